"""Real numbers in any of the forms that users have them in."""

from collections.abc import Sequence
from math import prod
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._types import Array


def convert(
    given: Any, name: str, are_values: bool = False, shape: tuple[int | None, int] | None = None
) -> tuple[Array, bool]:
    """A float64 array in C order, and whether `given` had 32 bits or fewer.

    The extension calls this for whatever is not already such an array or a float. `are_values` says
    that a function returned it. A sparse matrix that cannot be of `shape` is never made dense.
    """
    if are_values and given is None:
        raise TypeError(f"{name} must be a real number, not None: is a `return` missing?")
    if hasattr(given, "toarray") or hasattr(given, "matmat"):
        given = _dense(given, name, shape)
    elif isinstance(given, list | tuple) and _has_masks(given):
        given = [convert(item, name, are_values)[0] for item in given]
    elif isinstance(given, np.ma.MaskedArray) and given.dtype.kind in "fiu":
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        array = np.asarray(given)
    except ValueError:
        array = _flatten_ragged(given, name)
    if are_values and _has_truth_values(given, array):
        raise TypeError(
            f"{name} is True or False, which has no slope to follow. Return a number: for "
            "`a <= b`, a constraint of type 'ineq' returns `b - a`"
        )
    if array.dtype.kind == "O":
        array = _from_objects(array, name)
    if array.dtype.kind not in "fiub":
        what = "complex numbers" if array.dtype.kind == "c" else f"data of type {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, not {what}")
    is_single = array.dtype.kind == "f" and array.dtype.itemsize < 8
    array = np.asarray(array, dtype=np.float64, order="C")
    return (array if array.flags.aligned else array.copy()), is_single


def _dense(given: Any, name: str, shape: tuple[int | None, int] | None) -> Any:
    """Of a sparse matrix or a `LinearOperator`."""
    found = tuple(map(int, getattr(given, "shape", ())))
    if shape is not None and found:
        rows, columns = shape
        if prod(found) > (found[0] if rows is None else rows) * columns:
            expected = f"({'any' if rows is None else rows}, {columns})"
            raise ValueError(f"{name} has shape {found}, but {expected} is expected")
    if hasattr(given, "toarray"):
        return given.toarray()
    identity = np.eye(found[1])
    # `matmat` would hand `matvec` columns, which one that was written for vectors can misread.
    if hasattr(given, "matvec"):
        return np.column_stack([np.array(given.matvec(column)) for column in identity])
    return given.matmat(identity)


def _has_masks(items: Sequence[Any]) -> bool:
    return not {*map(type, items)}.isdisjoint((np.ma.MaskedArray, type(np.ma.masked)))


def stacked(given: Any) -> NDArray[Any]:
    """A copy as one array, which keeps any masks."""
    if isinstance(given, np.ma.MaskedArray):
        return given.copy()
    if isinstance(given, list | tuple) and _has_masks(given):
        return np.ma.stack(given)
    return np.array(given)


def real_array(given: Any, name: str) -> Array:
    """A copy of `given` as a float64 array."""
    return convert(given, name)[0].copy()


def _has_truth_values(given: Any, array: NDArray[Any]) -> bool:
    """NumPy turns those that stand among numbers into numbers."""
    if array.dtype.kind == "b":
        return array.size > 0
    items = (
        given if isinstance(given, list | tuple) else array.flat if array.dtype == object else ()
    )
    return any(
        item.dtype == bool if isinstance(item, np.ndarray) else isinstance(item, bool | np.bool_)
        for item in items
        if not isinstance(item, float)
    )


def _flatten_ragged(given: Any, name: str) -> NDArray[Any]:
    """A list that mixes scalars and length-1 arrays, as `[x[0] - 1, x[1:2]]` does."""
    try:
        return np.array([np.asarray(item).reshape(()) for item in given])
    except (TypeError, ValueError):
        raise ValueError(f"{name} has rows of different lengths") from None


def _from_objects(array: NDArray[Any], name: str) -> Array:
    for index, item in np.ndenumerate(array):
        is_complex = isinstance(item, Complex) and not isinstance(item, Real)
        if is_complex or isinstance(item, str | bytes) or not hasattr(item, "__float__"):
            place = f"[{', '.join(map(str, index))}]" if index else ""
            raise TypeError(f"{name}{place} must be a real number, not {item!r:.60}")
    try:
        return array.astype(np.float64)
    except (OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot be read as real numbers: {error}") from None


def typical_sizes(x_scale: ArrayLike | None, x0: ArrayLike) -> list[float] | None:
    """A size for each variable. One number serves for all."""
    if x_scale is None:
        return None
    sizes = real_array(x_scale, "x_scale")
    return [float(size) for size in np.repeat(sizes, 1 if sizes.ndim else np.size(x0))]


def residual_count(residuals: object) -> int | None:
    """None for no fit, and zero for one whose function is to show the number."""
    if residuals is None or isinstance(residuals, bool):
        return 0 if residuals else None
    if not isinstance(residuals, Integral) or not 0 < int(residuals) < 2**31:
        raise ValueError(f"residuals must be a positive number or True, not {residuals!r:.60}")
    return int(residuals)
