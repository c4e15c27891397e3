"""Giving a result what its options ask for."""

from collections.abc import Callable

import numpy as np

from .._options.options import Options
from .._output.data import ResultData, Sensitivity
from .._types import Array
from .derivatives import Asking, Sample, Source
from .differences import Differences
from .optimum import examine


def is_wanted(result: ResultData, options: Options) -> bool:
    """A fit has its covariance anyway."""
    return options.sensitivity or (options.covariance and result.residuals is None)


def leave_unknown(result: ResultData, options: Options, parameters: int, reason: str) -> None:
    if options.sensitivity:
        result.sensitivity = Sensitivity.unknown(result, parameters, reason)
    if options.covariance and result.residuals is None:
        result.covariance = np.full((len(result.x),) * 2, np.nan)


def answer(
    result: ResultData, options: Options, parameters: int, source: Callable[[], Source]
) -> Asking[None]:
    if not result.success:
        return leave_unknown(result, options, parameters, "")
    optimum = yield from examine(result, source())
    if optimum is None:
        return leave_unknown(result, options, parameters, "the derivatives are not finite at x")
    if options.sensitivity:
        result.sensitivity = optimum.sensitivity()
    if options.covariance and result.residuals is None:
        result.covariance = optimum.covariance()
    return None


def measured(
    result: ResultData, options: Options, parameters: Array, has_gradients: bool
) -> Source:
    """By differences."""
    n, is_curved = len(result.x), ~result._is_linear
    lower, upper = result._lower[:n], result._upper[:n]
    slopes = np.vstack((result.jac, result.constraint_jacobian[is_curved]))
    values = np.append(result.fun, result.constraint_values[is_curved])
    noise = options.function_precision / 10 * abs(values) + np.finfo(float).eps * abs(slopes) @ abs(
        result.x
    )
    if len(levels := result._solution.field("_noise")):
        noise = np.maximum(noise, np.roll(levels, 1))
        if result.residuals is not None:
            noise[0] *= np.linalg.norm(result.residuals)
    are_used = np.append(True, result.states[n:][is_curved] > 0)
    are_moved = (lower < upper) | options.sensitivity
    return Differences(
        parameters, lower, upper, result._widths, are_moved, noise, are_used, has_gradients
    )


def drive(asking: Asking[None], sample: Callable[[Array, bool], Sample]) -> int:
    """Returns how many samples it took."""
    count = 0
    with np.errstate(all="ignore"):
        asked = next(asking, None)
        while asked is not None:
            found, count = sample(*asked), count + 1
            try:
                asked = asking.send(found)
            except StopIteration:
                break
    return count
