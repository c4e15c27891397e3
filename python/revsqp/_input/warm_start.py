"""What a solve can start from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import Solution
from .._output.result import Result
from .._types import Array

# An interior-point method gives an inactive limit a multiplier, under this share of the largest.
_NEGLIGIBLE = 1e-6


@dataclass(slots=True, eq=False)
class WarmStart:
    """A warm start from raw data, laid out as in `Result`. Any part may be None.

    A state that the bounds rule out is dropped, and so is a multiplier of the wrong sign. Only the
    upper triangle of `hessian_factor` is read, and a singular one is ignored.
    """

    states: ArrayLike | None = None
    multipliers: ArrayLike | None = None
    hessian_factor: ArrayLike | None = None


class _Following(WarmStart):
    """In place of `hessian_factor` it has the engine's own solution, which saves O(n³) time.

    The solution also stands in for any part that is None.
    """

    __slots__ = ()

    def __reduce__(self) -> tuple[type[WarmStart], tuple[object, ...]]:
        earlier = Result(cast(Solution, self.hessian_factor))
        working_set = (
            _working_set(earlier) if self.states is None else (self.states, self.multipliers)
        )
        return WarmStart, (*working_set, _if_finite(earlier.hessian_factor))


def _working_set(result: Result) -> tuple[NDArray[np.int64], Array]:
    return result._unfinished or (result.states, result.multipliers)


def _if_finite(factor: Array) -> Array | None:
    return factor if np.isfinite(factor).all() else None


def untouched_solution(given: object) -> Solution | None:
    """That of a result, unless a field of the warm start was read, and so may have been changed."""
    fields = given.__dict__ if type(given) is Result else {}
    is_read = "states" in fields or "multipliers" in fields or "hessian_factor" in fields
    return None if is_read else fields.get("_solution")


def read_warm_start(given: Result | WarmStart | None) -> WarmStart | None:
    if given is None or isinstance(given, WarmStart):
        return given
    if not isinstance(given, Result):
        raise TypeError(f"warm_start must be a Result or a WarmStart, not {type(given).__name__}")
    # A pickled result has no solution, and a field that was read may since have been changed.
    fields = vars(given)
    solution, factor = fields.get("_solution"), fields.get("hessian_factor")
    if not solution or not (
        factor is None or np.array_equal(factor, solution.field("hessian_factor"))
    ):
        return WarmStart(*_working_set(given), _if_finite(given.hessian_factor))
    if "states" in fields or "multipliers" in fields:
        return _Following(*_working_set(given), solution)
    return _Following(None, None, solution)


def of_multipliers(of_bounds: Array, of_rows: Array, earlier: Result | None = None) -> WarmStart:
    """With the active set that their signs show, and the Hessian of any `earlier` result."""
    every = np.concatenate((of_bounds, of_rows))
    least = _NEGLIGIBLE * abs(every).max()
    states = (every > least) + 2 * (every < -least)
    if earlier is None:
        return WarmStart(states, of_rows)
    return _Following(states, of_rows, cast(ArrayLike, earlier._solution))


def shifted(earlier: Result, shift: Any) -> tuple[Array, WarmStart | None]:
    """The start and the warm start, moved along a horizon. The Hessian stays where it is."""
    if not isinstance(shift, tuple) or len(shift) != 2:
        raise TypeError("shift must be a tuple: one for the variables, and one for the rows")
    warm, x = read_warm_start(earlier), np.asarray(resumed(earlier.x, earlier))
    assert warm is not None
    states, multipliers = _working_set(earlier)
    variables, rows = (
        _sources(shift[0], len(x), "variables"),
        _sources(shift[1], len(multipliers), "rows"),
    )
    warm.states = np.concatenate((states[variables], states[len(x) + rows]))
    warm.multipliers = multipliers[rows]
    return x[variables], warm


def _sources(shift: ArrayLike, count: int, name: str) -> NDArray[np.intp]:
    """Where each element comes from. After a shift by a number, the last ones stay as they were."""
    given = np.asarray(shift)
    if given.size and given.dtype.kind not in "iu":
        raise TypeError(f"the shift of the {name} must be an integer, or an index for each")
    if given.ndim == 0 and 0 <= given <= count:
        sources = np.arange(count)
        sources[: count - int(given)] += int(given)
        return sources
    if given.shape != (count,) or ((given < 0) | (given >= count)).any():
        raise ValueError(f"the shift of the {name} does not fit their number, which is {count}")
    return given.astype(np.intp)


def resumed(x0: ArrayLike, earlier: object) -> ArrayLike:
    """The start to use. To start from the best point of an unfinished solve is to go on with it."""
    if not isinstance(earlier, Result) or earlier.success:
        return x0
    return earlier.last_x if earlier._unfinished and np.array_equal(x0, earlier.x) else x0
