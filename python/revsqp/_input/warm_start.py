"""What a solve can start from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._output.result import Result


@dataclass(slots=True, eq=False)
class WarmStart:
    """A warm start from raw data, laid out as in `Result`. Any part may be None.

    A state that the bounds rule out is dropped, and so is a multiplier of the wrong sign. Only the
    upper triangle of `hessian_factor` is read, and a singular one is ignored.
    """

    states: ArrayLike | None = None
    multipliers: ArrayLike | None = None
    hessian_factor: ArrayLike | None = None


def read_warm_start(given: Result | WarmStart | None) -> WarmStart | None:
    if given is None or isinstance(given, WarmStart):
        return given
    if not isinstance(given, Result):
        raise TypeError(f"warm_start must be a Result or a WarmStart, not {type(given).__name__}")
    factor = given.hessian_factor
    states, multipliers = given._unfinished or (given.states, given.multipliers)
    return WarmStart(states, multipliers, factor if np.isfinite(factor).all() else None)


def resumed(x0: ArrayLike, earlier: object) -> ArrayLike:
    """The start to use. To start from the best point of an unfinished solve is to go on with it."""
    if isinstance(earlier, Result) and earlier._unfinished and np.array_equal(x0, earlier.x):
        return earlier.last_x
    return x0
