"""The rules for NumPy's ufuncs and their methods, and the operators that lead to them."""

from collections.abc import Callable
from functools import partial
from math import log, pi, prod
from typing import Any

import numpy as np

from .symbols import (
    METHODS,
    ONE,
    OPERATIONS,
    UFUNCS,
    Ids,
    Rule,
    Scalar,
    Symbol,
    Tensor,
    apply,
    call_ufunc,
    check_size,
    current,
    fixed,
    flat,
    ids_of,
    lift,
    refuse,
    symbol,
)


def where(condition: Any, yes: Any = None, no: Any = None) -> Any:
    if yes is None:
        return np.where(fixed(condition))
    return apply(
        "add", apply("gate", condition, yes), apply("gate", apply("equal", condition, 0.0), no)
    )


def contract(a: Ids, b: Ids) -> Any:
    """The sum of the products along the last axis, with the others broadcast."""
    shape = np.broadcast_shapes(a.shape, b.shape)
    check_size(shape)
    found = current().graph.dots(flat(a, shape), flat(b, shape), prod(shape[:-1]))
    return symbol(found.reshape(shape[:-1]))


def _truth(a: Any) -> Any:
    return apply("notequal", a, 0.0)


def _floor_divide(a: Any, b: Any) -> Any:
    return apply("floor", apply("divide", a, b))


def _nan_ignoring(name: str) -> Rule:
    return lambda a, b: where(
        apply("notequal", a, a), b, where(apply("notequal", b, b), a, apply(name, a, b))
    )


UFUNCS |= {name: partial(apply, name) for name in OPERATIONS if name != "gate"}
UFUNCS |= {
    "true_divide": UFUNCS["divide"],
    "float_power": UFUNCS["power"],
    "fabs": UFUNCS["absolute"],
    "less_equal": UFUNCS["lessequal"],
    "not_equal": UFUNCS["notequal"],
    "greater": lambda a, b: apply("less", b, a),
    "greater_equal": lambda a, b: apply("lessequal", b, a),
    "logical_not": lambda a: apply("equal", a, 0.0),
    "logical_and": lambda a, b: apply("multiply", _truth(a), _truth(b)),
    "logical_or": lambda a, b: apply("maximum", _truth(a), _truth(b)),
    "logical_xor": lambda a, b: apply("notequal", _truth(a), _truth(b)),
    "isnan": lambda a: apply("notequal", a, a),
    "isinf": lambda a: apply("equal", apply("absolute", a), np.inf),
    "isfinite": lambda a: apply("less", apply("absolute", a), np.inf),
    "positive": lambda a: symbol(ids_of(a).copy()),
    "reciprocal": lambda a: apply("divide", 1.0, a),
    "exp2": lambda a: apply("power", 2.0, a),
    "log2": lambda a: apply("log", a) / log(2),
    "log10": lambda a: apply("log", a) / log(10),
    "deg2rad": lambda a: apply("multiply", a, pi / 180),
    "rad2deg": lambda a: apply("multiply", a, 180 / pi),
    "floor_divide": _floor_divide,
    "remainder": lambda a, b: lift(a) - _floor_divide(a, b) * lift(b),
    "fmod": lambda a, b: lift(a) - apply("trunc", apply("divide", a, b)) * lift(b),
    "fmax": _nan_ignoring("maximum"),
    "fmin": _nan_ignoring("minimum"),
    "copysign": lambda a, b: apply("absolute", a) * (1 - 2 * apply("less", b, 0.0)),
    "heaviside": lambda a, middle: where(apply("equal", a, 0.0), middle, apply("less", 0.0, a)),
    "clip": lambda a, lower, upper: apply("minimum", apply("maximum", a, lower), upper),
}
for _alias, _name in {
    "invert": "logical_not",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "conjugate": "positive",
    "radians": "deg2rad",
    "degrees": "rad2deg",
}.items():
    UFUNCS[_alias] = UFUNCS[_name]


def _running(ufunc: np.ufunc, ids: Ids) -> Ids:
    """The partial results along the last axis."""
    name = {"logical_and": "multiply", "logical_or": "maximum"}.get(ufunc.__name__, ufunc.__name__)
    if name != ufunc.__name__:
        ids = ids_of(_truth(symbol(ids)))
    if name not in OPERATIONS:
        refuse(f"np.{name} cannot be traced along an axis. Write a loop")
    return (
        current().graph.accumulate(OPERATIONS[name], ids.ravel(), ids.shape[-1]).reshape(ids.shape)
    )


def reduce(
    ufunc: np.ufunc,
    array: Any,
    axis: Any = 0,
    dtype: Any = None,
    out: None = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    if where is not True:
        array = _masked(where, array, ufunc.identity if ufunc.identity is not None else initial)
    ids = ids_of(array)
    axes = tuple(range(ids.ndim)) if axis is None or not ids.ndim else tuple(np.atleast_1d(axis))
    moved = np.moveaxis(ids, axes, range(-len(axes), 0))
    kept = moved.shape[: ids.ndim - len(axes)]
    rows = moved.reshape(*kept, prod(moved.shape[len(kept) :]))
    if ufunc is np.add:
        result = contract(rows, np.array([ONE]))
    elif rows.shape[-1]:
        result = symbol(_running(ufunc, rows)[..., -1])
    else:
        result = ufunc.reduce(np.zeros(rows.shape), axis=-1, initial=initial or ufunc.identity)
    result = result if initial is None else ufunc(result, initial)
    return symbol(np.expand_dims(ids_of(result), axes)) if keepdims else result


_masked = where


def accumulate(ufunc: np.ufunc, array: Any, axis: int = 0, dtype: Any = None) -> Any:
    return symbol(np.moveaxis(_running(ufunc, np.moveaxis(ids_of(array), axis, -1)), -1, axis))


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    return ufunc(a[(..., *[None] * b.ndim)], b)


def _at(ufunc: np.ufunc, target: Any, index: Any, values: Any) -> None:
    if not isinstance(target, Tensor):
        refuse(f"the array that np.{ufunc.__name__}.at changes must be made in the function")
    places = np.arange(target.size).reshape(target.shape)[fixed(index)]
    for place, value in zip(places.flat, flat(ids_of(values), places.shape), strict=True):
        key = np.unravel_index(place, target.shape)
        target[key] = ufunc(target[key], symbol(value))


METHODS |= {"reduce": reduce, "accumulate": accumulate, "outer": _outer, "at": _at}


def _operator(ufunc: np.ufunc, is_reflected: bool = False, is_in_place: bool = False) -> Rule:
    def method(self: Symbol, *other: Any) -> Any:
        if other and (other[0] is None or isinstance(other[0], str)):
            return NotImplemented
        inputs = (*other, self) if is_reflected else (self, *other)
        return call_ufunc(ufunc, "__call__", inputs, {"out": self} if is_in_place else {})

    return method


def _scalar_operator(name: str, is_reflected: bool, general: Rule) -> Callable[[Scalar, Any], Any]:
    """Loops in Python spend their time here, so it goes straight to the graph."""
    code = OPERATIONS[name]

    def method(self: Scalar, other: Any) -> Any:
        trace = self.owner
        if trace is not current():
            return general(self, other)
        if type(other) is Scalar and other.owner is trace:
            second = other.id
        elif isinstance(other, float | int):
            second = trace.graph.constant(other)
        else:
            return general(self, other)
        a, b = (second, self.id) if is_reflected else (self.id, second)
        return Scalar(trace, trace.graph.apply(code, a, b))

    return method


_ARITHMETIC = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "pow": np.power,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "matmul": np.matmul,
    "and": np.logical_and,
    "or": np.logical_or,
    "xor": np.logical_xor,
}
_OTHERS = {
    "neg": np.negative,
    "pos": np.positive,
    "abs": np.absolute,
    "invert": np.logical_not,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}


def _add_operators() -> None:
    ufunc: Any
    for name, ufunc in _OTHERS.items():
        setattr(Symbol, f"__{name}__", _operator(ufunc))
    for name, ufunc in _ARITHMETIC.items():
        setattr(Tensor, f"__i{name}__", _operator(ufunc, is_in_place=True))
        for is_reflected in (False, True):
            attribute, general = f"__{'r' * is_reflected}{name}__", _operator(ufunc, is_reflected)
            setattr(Symbol, attribute, general)
            if ufunc.__name__ in OPERATIONS:
                setattr(Scalar, attribute, _scalar_operator(ufunc.__name__, is_reflected, general))
    # On an array of objects, a ufunc calls each element's method of the same name.
    for name in UFUNCS.keys() - {"clip"}:
        if isinstance(getattr(np, name, None), np.ufunc):
            setattr(Scalar, name, _operator(getattr(np, name)))


_add_operators()
