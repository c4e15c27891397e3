"""Bounds that could be read in more than one way."""

from typing import Any

import numpy as np

from .._options.options import warn
from .._types import Array
from .arrays import convert
from .constraints import Bounds


def opened(side: Any, infinity: float) -> Any:
    """One side of a `Bounds`, with `infinity` for each None."""
    if side is None:
        return infinity
    if isinstance(side, list | tuple) or (isinstance(side, np.ndarray) and side.dtype == object):
        return [opened(item, infinity) for item in side]
    return side


def is_left_out(bounds: Any, side: str) -> bool:
    """Whether one infinity stands for that whole side. SciPy's `Bounds` broadcasts it."""
    value = getattr(bounds, side, 0.0)
    if isinstance(value, np.ndarray) and value.size and not any(value.strides):
        value = value.flat[0]
    return value is None or (isinstance(value, float) and abs(value) == np.inf)


def sides_or_pairs(bounds: Any, x0: Array, may_be_sides: bool) -> Any:
    """The bounds of a fit, which SciPy gives as `(lb, ub)` and `minimize` as pairs.

    With two variables both have one shape. They are then pairs, unless they `may_be_sides` and only
    that reading holds the start.
    """
    if (
        not isinstance(bounds, tuple | list | np.ndarray)
        or getattr(bounds, "ndim", 1) == 0
        or len(bounds) != 2
    ):
        return bounds
    if len(x0) != 2 or any(np.ndim(side) == 0 for side in bounds):
        return Bounds(*bounds) if may_be_sides else bounds
    if any(len(side) != 2 or None in list(side) for side in bounds):
        return bounds

    def holds_start(lower: Array, upper: Array) -> bool:
        return bool(((lower <= x0) & (x0 <= upper) & (lower < upper)).all())

    table = convert(bounds, "bounds")[0].reshape(2, 2)
    as_sides, as_pairs = holds_start(*table), holds_start(*table.T)
    if as_sides and not as_pairs and may_be_sides and not isinstance(bounds, np.ndarray):
        return Bounds(*table)
    could_be_sides = (table[0] < table[1]).all() and table[0, 1] != table[1, 0]
    if could_be_sides and (as_sides or not as_pairs):
        warn(
            "bounds is read as a (lower, upper) pair for each of the two parameters, but could be "
            "(lb, ub). To make it plain, use Bounds(lb, ub)",
            UserWarning,
        )
    return Bounds(*table.T)
