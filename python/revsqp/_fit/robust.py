"""A fit with a robust loss, and its result in terms of the residuals themselves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._input.definition import Definition
from .._options.options import Options
from .._output.result import Result
from .._prepared import Prepared
from .._types import Array
from .losses import Loss


def solve_robustly(given: Definition, loss: Loss, solve: Callable[[Prepared], Result]) -> Result:
    plain = Prepared(given)
    if plain.is_native:
        raise TypeError("a native fun cannot have a loss: apply it to the residuals there")
    given = plain.definition()
    result = solve(Prepared(loss.applied(given)))
    # No iteration, and nothing to move the start: only the residuals and their Jacobian at x.
    level = given.options.derivative_level
    options = Options(
        major_iteration_limit=0, crash_tolerance=0, verify_level=-1, derivative_level=level
    )
    there = Prepared(replace(given, x0=result.x, constraints=(), options=options)).solve(None)
    result.residuals, result.residual_jacobian = there.residuals, there.residual_jacobian
    result.nfev += there.nfev
    if result.success and there.residuals is not None:
        inverse, rank = normal_inverse(result, is_robust=True)
        result.covariance = scaled(inverse, loss.spread(there.residuals, rank)[0])
    return result


def normal_inverse(result: Result, is_robust: bool) -> tuple[Array, int]:
    """The covariance for residuals of unit variance, and the rank of their Jacobian."""
    n = len(result.x)
    found = result._solution.normal_inverse(result.residual_jacobian if is_robust else None)
    matrix, rank = found or (np.full(n * n, np.nan), n)
    return np.reshape(matrix, (n, n)), rank


def scaled(inverse: Array, variance: float) -> Array:
    """What is undetermined stays so, even if the variance is zero."""
    if not np.isfinite(variance):
        return np.where(np.eye(len(inverse)), np.inf, np.nan)
    return np.multiply(inverse, variance, out=inverse.copy(), where=np.isfinite(inverse))
