"""What stands in for x while a function is traced.

A `Tensor` holds the ids of its nodes in a real array, so NumPy itself does all the indexing,
broadcasting and views. The rules for NumPy's functions are entered here by the other modules.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from math import prod
from numbers import Real
from traceback import walk_stack
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core import Graph
from .._input.arrays import convert
from .errors import BRANCH, INDEX, NUMBER, CompileError, located

Ids: TypeAlias = NDArray[np.uint32]
Rule: TypeAlias = Callable[..., Any]

OPERATIONS = {name.lower(): code for code, name in enumerate(Graph.operations())}
ONE = np.uint32(1)
# By the name of a ufunc, of a ufunc's method, and of any other function with its package.
UFUNCS: dict[str, Rule] = {}
METHODS: dict[str, Rule] = {}
FUNCTIONS: dict[str, Rule] = {}


class Trace:
    """One graph, and the first thing that was refused while it was made."""

    def __init__(self, variables: int, parameters: int) -> None:
        self.graph = Graph(variables, parameters)
        self.refusal: CompileError | None = None
        ids = np.arange(variables + parameters, dtype=np.uint32) + np.uint32(Graph.FIRST_INPUT)
        self.x, self.parameters = Tensor(self, ids[:variables]), Tensor(self, ids[variables:])


CURRENT: ContextVar[Trace] = ContextVar("trace")


def refuse(reason: str) -> NoReturn:
    """Raises, and remembers it in case the function catches the error."""
    error, trace = located(reason, walk_stack(sys._getframe())), CURRENT.get(None)
    if trace is not None and trace.refusal is None:
        trace.refusal = error
    raise error


def current() -> Trace:
    return CURRENT.get(None) or refuse("a symbol is used outside compile(), or on another thread")


def check_size(shape: tuple[int, ...]) -> None:
    if prod(shape) > Graph.MOST_OPERATIONS:
        raise OverflowError


def ids_of(value: Any) -> Ids:
    """The nodes of symbols, numbers or any nesting of them. Those of a `Tensor` are not a copy."""
    trace = current()
    if isinstance(value, Symbol):
        if value.owner is not trace:
            refuse("a symbol has been kept from an earlier compile(). Clear that cache")
        return value.ids
    if has_symbols(value):
        if isinstance(value, np.ndarray):
            return ids_of(value.tolist())
        return np.array(
            [
                each.id if type(each) is Scalar and each.owner is trace else ids_of(each)
                for each in value
            ],
            np.uint32,
        )
    check_size(getattr(value, "shape", ()))
    if np.iscomplexobj(value):
        refuse("complex numbers cannot be traced. Write the real and imaginary parts apart")
    numbers = convert(value, "a constant")[0]
    return trace.graph.constants(numbers.ravel()).reshape(numbers.shape)


def has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_symbols, value.flat))
    if isinstance(value, list | tuple):
        return any(map(has_symbols, value))
    return isinstance(value, Symbol)


def symbol(ids: Any) -> Any:
    """A `Tensor` of these nodes or, for a single one, a `Scalar` or a plain number."""
    trace = current()
    if ids.ndim:
        return Tensor(trace, ids)
    number = trace.graph.number(int(ids))
    return Scalar(trace, int(ids)) if number is None else np.float64(number)


def lift(value: Any) -> Any:
    """As a `Tensor`, even if it is a constant or has no axes."""
    return Tensor(current(), ids_of(value))


def flat(ids: Ids, shape: tuple[int, ...]) -> Ids:
    """Broadcast, in the form that the extension takes."""
    return (ids if ids.shape == shape else np.broadcast_to(ids, shape)).ravel()


def apply(name: str, a: Any, b: Any = None) -> Any:
    """An operation of the graph, element by element."""
    first = ids_of(a)
    second = first if b is None else ids_of(b)
    shape = (
        first.shape
        if first.shape == second.shape
        else np.broadcast_shapes(first.shape, second.shape)
    )
    check_size(shape)
    found = current().graph.apply_each(OPERATIONS[name], flat(first, shape), flat(second, shape))
    return symbol(found.reshape(shape))


def known(value: Any) -> Any:
    """With plain numbers for any symbols that are constants. Raises LookupError at any other."""
    if isinstance(value, Symbol):
        numbers = value.owner.graph.numbers(value.ids.ravel())
        if numbers is None:
            raise LookupError
        return numbers.reshape(value.shape)[()]
    if not has_symbols(value):
        return value
    if isinstance(value, np.ndarray):
        return known(lift(value))
    return (tuple if isinstance(value, tuple) else list)(map(known, value))


def fixed(value: Any, reason: str = INDEX) -> Any:
    """The same, for what must not depend on the inputs."""
    try:
        return known(value)
    except LookupError:
        pass
    refuse(reason)


def writable(value: Any) -> Any:
    """An array of floats as a `Tensor`, so that symbols can be put in it later."""
    if type(value) is np.ndarray and value.dtype == float and value.ndim:
        return lift(value)
    return tuple(map(writable, value)) if type(value) is tuple else value


def call(function: Any, rule: Rule | None, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Calls a function on constants as it is, and on other symbols by its rule."""
    try:
        plain = known(args), {name: known(value) for name, value in keywords.items()}
    except LookupError:
        plain = None
    if plain is not None:
        return writable(function(*plain[0], **plain[1]))
    if rule is not None:
        return rule(*args, **keywords)
    name = getattr(function, "__qualname__", function)
    refuse(
        f"{name} cannot be traced. Write it in terms of the functions that can (docs/compiling.md)"
    )


def call_ufunc(
    ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], keywords: dict[str, Any]
) -> Any:
    rule, out = UFUNCS.get(ufunc.__name__), keywords.pop("out", None)
    if method == "at":
        return METHODS[method](ufunc, *inputs)
    if method != "__call__":
        rule = rule and METHODS.get(method) and (lambda *a, **k: METHODS[method](ufunc, *a, **k))
        return _store(call(getattr(ufunc, method), rule, inputs, keywords), out)
    if len(inputs) > ufunc.nin:
        inputs, out = inputs[: ufunc.nin], inputs[ufunc.nin :]
    out, mask = out[0] if isinstance(out, tuple) else out, keywords.get("where", True)
    result = call(ufunc, rule, inputs, {})
    if mask is not True:
        result = FUNCTIONS["numpy.where"](mask, result, 0.0 if out is None else out)
    return _store(result, out)


def _store(result: Any, out: Any) -> Any:
    """A real array cannot take symbols, but `a += b` binds `a` to whatever is returned."""
    out = out[0] if isinstance(out, tuple) else out
    if out is None:
        return result
    if isinstance(out, np.ndarray) and out.dtype != object:
        try:
            result = known(result)
        except LookupError:
            return symbol(np.broadcast_to(ids_of(result), out.shape).copy())
    out[...] = result
    return out


def full_name(function: Any) -> str:
    if type(getattr(function, "__self__", None)).__name__ == "norm_gen":
        return f"norm.{function.__name__}"
    package = str(getattr(function, "__module__", "")).split(".")[:2]
    return ".".join([*package, getattr(function, "__name__", "")])


def call_function(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    name = full_name(function)
    if name in ON_IDS:
        return FUNCTIONS[name](*args, **keywords)
    out, rule = keywords.pop("out", None), FUNCTIONS.get(name)
    if rule is None and hasattr(function, "_implementation"):
        rule = lambda *a, **k: _on_objects(function, a, k)  # noqa: E731
    return _store(call(function, rule, args, keywords), out)


# The functions that only move elements, and so must give views of constants too.
ON_IDS: set[str] = set()


def _on_objects(function: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Lets NumPy's own code work on arrays of scalar symbols, which is slow but general."""

    def objects(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(objects, value))
        return np.asarray(value) if isinstance(value, Symbol) else value

    def tensors(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [tensors(each) for each in value]
        return symbol(ids_of(value)) if has_symbols(value) else value

    trace = current()
    earlier = trace.refusal
    try:
        return tensors(function(*objects(args), **{k: objects(v) for k, v in keywords.items()}))
    except (AttributeError, TypeError):
        trace.refusal = earlier
    return call(function, None, args, keywords)


class Symbol:
    """What scalars and tensors share. `ufuncs` adds the operators, and `functions` the methods."""

    __slots__ = ("owner",)
    __hash__ = None  # type: ignore[assignment]
    __array_priority__ = __pandas_priority__ = 5000
    dtype = np.dtype(float)
    owner: Trace
    ids: Ids

    shape = property(lambda self: self.ids.shape)
    ndim = property(lambda self: self.ids.ndim)
    size = property(lambda self: self.ids.size)
    T = property(lambda self: symbol(self.ids.T))
    mT = property(lambda self: symbol(self.ids.swapaxes(-1, -2)))
    real = property(lambda self: self)
    flat = property(lambda self: symbol(self.ids.reshape(-1)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return call_ufunc(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        return call_function(function, args, dict(keywords))

    def __getitem__(self, key: Any) -> Any:
        return symbol(self.ids[key if type(key) is int else _plain_key(key)])

    def __bool__(self) -> bool:
        return bool(fixed(self, BRANCH))

    def __float__(self) -> float:
        return float(fixed(self, NUMBER))

    def __int__(self) -> int:
        return int(fixed(self))

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return f"<symbols of shape {self.shape}>"

    def __copy__(self) -> Any:
        return symbol(self.ids.copy())

    def __deepcopy__(self, memo: object) -> Any:
        return self.__copy__()

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        if np.dtype(dtype) in (float, object, np.longdouble):
            return self.__copy__()
        if np.dtype(dtype).kind == "f":
            return fixed(self, "a compiled model works in float64 alone").astype(dtype)
        try:
            return known(self).astype(dtype)
        except LookupError:
            return apply("notequal", self, 0.0) if np.dtype(dtype) == bool else apply("trunc", self)

    def item(self, *index: Any) -> Any:
        return symbol(np.uint32(self.ids.item(*index)))

    def tolist(self) -> Any:
        return (
            [each.tolist() for each in self]
            if isinstance(self, Tensor) and self.ndim
            else self.item()
        )


class Scalar(Symbol):
    __slots__ = ("id",)

    def __init__(self, trace: Trace, id: int) -> None:
        self.owner, self.id = trace, id

    @property
    def ids(self) -> Ids:  # type: ignore[override]
        return np.array(self.id, np.uint32)

    def __index__(self) -> int:
        return int(self)

    def __round__(self, digits: int = 0) -> Any:
        return FUNCTIONS["numpy.round"](self, digits)

    def __iter__(self) -> NoReturn:
        raise TypeError("a scalar is not iterable")


class Tensor(Symbol):
    __slots__ = ("ids",)

    def __init__(self, trace: Trace, ids: Ids) -> None:
        self.owner, self.ids = trace, ids

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        try:
            return np.asarray(known(self), dtype)
        except LookupError:
            if dtype is not None and np.dtype(dtype) != object:
                refuse(NUMBER)
        out = np.empty(self.size, object)
        # Constants stay symbols, because NumPy asks each element for its own `exp` and the like.
        out[:] = [Scalar(self.owner, id) for id in self.ids.ravel().tolist()]
        return out.reshape(self.shape)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Any]:
        return map(symbol, self.ids)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Tensor) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., FUNCTIONS["numpy.where"](key, value, self)
        self.ids[_plain_key(key)] = ids_of(value)

    def fill(self, value: Any) -> None:
        self[...] = value


def _plain_key(key: Any) -> Any:
    return fixed(key) if has_symbols(key) else key


Real.register(Scalar)
