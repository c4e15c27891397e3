"""The rules for NumPy's reductions, choices, differences and polynomials."""

from functools import partial
from math import pi
from typing import Any

import numpy as np

from .symbols import (
    FUNCTIONS,
    Rule,
    Symbol,
    apply,
    call_function,
    fixed,
    ids_of,
    known,
    lift,
    refuse,
    symbol,
)
from .ufuncs import accumulate, contract, reduce, where


def _reduction(ufunc: np.ufunc) -> Rule:
    return lambda a, axis=None, *args, **keywords: reduce(ufunc, a, axis, *args, **keywords)


def _cumulative(ufunc: np.ufunc, a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    return accumulate(ufunc, np.ravel(lift(a)) if axis is None else a, axis or 0)


def _count(a: Any, total: Any) -> int:
    return int(np.size(a) // max(np.size(total), 1))


def _mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    total = reduce(np.add, a, axis, keepdims=keepdims)
    return total / _count(lift(a), total)


def _var(
    a: Any, axis: Any = None, dtype: Any = None, *, ddof: float = 0, keepdims: bool = False
) -> Any:
    a = lift(a)
    total = reduce(np.add, (a - _mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return total / (_count(a, total) - ddof)


def _average(a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    a, weights = ids_of(a), ids_of(weights)
    if weights.shape != a.shape:
        a, axis = np.moveaxis(a, axis, -1), -1
    return np.sum(symbol(a) * symbol(weights), axis) / np.sum(symbol(weights), axis)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for name, limit in (("maximum", a_min), ("maximum", min), ("minimum", a_max), ("minimum", max)):
        a = a if limit is None else apply(name, a, limit)
    return a


def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    values = [each(x, *args) if callable(each) else each for each in funclist]
    count = len(conditions)
    return _select(conditions[::-1], values[:count][::-1], *values[count:])


def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    ids = np.moveaxis(ids_of(a), axis, -1)

    def end(given: Any) -> Any:
        own = ids_of(given)
        return np.moveaxis(own, axis, -1) if own.ndim else np.full((*ids.shape[:-1], 1), own)

    parts = [ids if part is a else end(part) for part in (prepend, a, append) if part is not None]
    found = symbol(np.concatenate(parts, -1))
    for _ in range(n):
        found = found[..., 1:] - found[..., :-1]
    return np.moveaxis(found, -1, axis)


def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = np.moveaxis(lift(y), axis, -1)
    if x is not None:
        dx = _diff(x) if lift(x).ndim == 1 else np.moveaxis(_diff(x, axis=axis), axis, -1)
    return np.sum(dx * (y[..., 1:] + y[..., :-1]) / 2, axis=-1)


def _gradient(f: Any, *spacing: Any, axis: Any = None, edge_order: Any = 1) -> Any:
    """It is linear in `f`, so NumPy's own result on unit vectors gives the weights."""
    ids = ids_of(f)
    axes = range(ids.ndim) if axis is None else np.atleast_1d(axis)
    steps, found = fixed(spacing) * (len(axes) if len(spacing) == 1 else 1), []
    for k, own in enumerate(axes):
        moved = np.moveaxis(ids, own, -1)
        places, teeth = np.arange(moved.shape[-1]), min(moved.shape[-1], 3)
        # Each result uses three neighbours, so three combs of ones tell all the weights apart.
        combs = (places % 3 == np.arange(3)[:, None]).astype(float)
        weights = np.gradient(combs, *steps[k : k + 1], axis=1, edge_order=edge_order)
        near = np.clip(places - 1, 0, len(places) - teeth)[:, None] + np.arange(teeth)
        slopes = contract(moved[..., near], ids_of(weights[near % 3, places[:, None]]))
        found.append(np.moveaxis(slopes, -1, own))
    return found[0] if len(found) == 1 else tuple(found)


def _polyval(p: Any, x: Any) -> Any:
    x, total = lift(x), 0.0
    for coefficient in lift(p):
        total = total * x + coefficient
    return total


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = lift(x), lift(xp), lift(fp)
    slopes = _diff(fp) / _diff(xp)
    try:
        points, knots = known(x), known(xp)
    except LookupError:
        x = x[..., None]
        is_inside = (x >= xp[:-1]) & ((x < xp[1:]) | (np.arange(len(slopes)) == len(slopes) - 1))
        found, x = np.sum(where(is_inside, fp[:-1] + slopes * (x - xp[:-1]), 0.0), -1), x[..., 0]
    else:
        k = np.clip(np.searchsorted(knots, points, "right") - 1, 0, len(knots) - 2)
        found = fp[k] + slopes[k] * (x - xp[k])
    found = where(x < xp[0], fp[0] if left is None else left, found)
    return where(x > xp[-1], fp[-1] if right is None else right, found)


def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    a, v = sorted((ids_of(a).ravel(), ids_of(v).ravel()), key=len, reverse=True)
    width = {"full": len(v) - 1, "same": len(v) // 2, "valid": 0}[mode]
    padded = np.pad(a, (width, len(v) - 1 - width if mode == "same" else width))
    return contract(np.lib.stride_tricks.sliding_window_view(padded, len(v)), v[::-1])


def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    places = np.asarray(fixed(x))
    totals = lift(np.zeros(max(minlength, places.max() + 1)))
    np.add.at(totals, places, weights)
    return totals


def _linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    shares = np.linspace(0, 1, fixed(num), endpoint)
    return start + np.multiply.outer(shares, lift(stop) - start)


def _sinc(x: Any) -> Any:
    angle = pi * lift(x)
    # The quotient loses its derivatives to rounding near zero.
    series = 1 - angle**2 / 6 * (1 - angle**2 / 20 * (1 - angle**2 / 42))
    return where(abs(angle) < 0.02, series, np.sin(angle) / angle)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(lift(a) - b) <= atol + rtol * abs(lift(b))


def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    x, most = lift(x), np.finfo(float).max
    ends = [nan, most if posinf is None else posinf, -most if neginf is None else neginf]
    return _select([np.isnan(x), x == np.inf, x == -np.inf], ends, x)


def _nanmean(a: Any, axis: Any = None) -> Any:
    is_number = ~np.isnan(lift(a))
    return np.sum(where(is_number, a, 0.0), axis) / np.sum(is_number, axis)


def _ordering(name: str, *_: Any, **__: Any) -> Any:
    refuse(f"np.{name} branches on the values. np.max, np.min and np.where can be traced")


_RULES: dict[str, Rule] = {
    "sum": _reduction(np.add),
    "prod": _reduction(np.multiply),
    "max": _reduction(np.maximum),
    "min": _reduction(np.minimum),
    "any": _reduction(np.logical_or),
    "all": _reduction(np.logical_and),
    "cumsum": partial(_cumulative, np.add),
    "cumprod": partial(_cumulative, np.multiply),
    "mean": _mean,
    "var": _var,
    "std": lambda *args, **keywords: np.sqrt(_var(*args, **keywords)),
    "ptp": lambda a, axis=None: np.max(a, axis) - np.min(a, axis),
    "average": _average,
    "nansum": lambda a, axis=None: np.sum(where(np.isnan(lift(a)), 0.0, a), axis),
    "nanmean": _nanmean,
    "count_nonzero": lambda a, axis=None: np.sum(apply("notequal", a, 0.0), axis),
    "where": where,
    "select": _select,
    "piecewise": _piecewise,
    "clip": _clip,
    "diff": _diff,
    "ediff1d": lambda ary: _diff(np.ravel(ary)),
    "trapezoid": _trapezoid,
    "gradient": _gradient,
    "polyval": _polyval,
    "interp": _interp,
    "convolve": _convolve,
    "bincount": _bincount,
    "linspace": _linspace,
    "sinc": _sinc,
    "isclose": _isclose,
    "nan_to_num": _nan_to_num,
    "round": lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals,
    "apply_along_axis": lambda f, axis, arr, *args: _along_axis(f, axis, lift(arr), args),
}
_RULES |= {
    alias: _RULES[name]
    for alias, name in [
        ("amax", "max"),
        ("amin", "min"),
        ("trapz", "trapezoid"),
        ("around", "round"),
    ]
}
for _name in [
    "sort",
    "argsort",
    "argmax",
    "argmin",
    "median",
    "percentile",
    "quantile",
    "unique",
    "nonzero",
]:
    _RULES[_name] = partial(_ordering, _name)
FUNCTIONS |= {f"numpy.{name}": rule for name, rule in _RULES.items()}
FUNCTIONS["scipy.integrate.trapezoid"] = _trapezoid


def _along_axis(f: Any, axis: int, array: Any, args: tuple[Any, ...]) -> Any:
    return symbol(np.apply_along_axis(lambda ids: ids_of(f(symbol(ids), *args)), axis, array.ids))


def _method(function: Any) -> Rule:
    return lambda *args, **keywords: call_function(function, args, keywords)


_METHODS = """
    sum prod max min any all cumsum cumprod mean var std clip round dot trace argmax argmin argsort
    nonzero
"""
for _name in _METHODS.split():
    setattr(Symbol, _name, _method(getattr(np, _name)))
Symbol.conj = Symbol.__copy__  # type: ignore[attr-defined]
