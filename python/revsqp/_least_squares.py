"""Fitting a model to data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from ._fit.losses import Loss, Rho
from ._fit.robust import solve_robustly
from ._input.arrays import convert
from ._input.bounds import sides_or_pairs
from ._input.constraints import Bounds
from ._input.definition import Definition, Jacobian
from ._input.warm_start import WarmStart, resumed
from ._input.workers import Workers
from ._options.options import OptionsLike
from ._options.slsqp import read_options, with_keywords, with_tolerance
from ._output.result import Result
from ._prepared import Prepared


def least_squares(
    fun: Any,
    x0: ArrayLike,
    args: Any = (),
    jac: Jacobian = None,
    bounds: Bounds | Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    options: OptionsLike = None,
    warm_start: Result | WarmStart | None = None,
    *,
    nonlinear_bounds: Bounds | Any = None,
    workers: Workers = None,
    x_scale: ArrayLike | None = None,
    residuals: int | None = None,
    vectorized: bool = False,
    loss: str | Rho = "linear",
    f_scale: float = 1.0,
    **keywords: Any,
) -> Result:
    """Minimises `r @ r / 2` for the residuals `r = fun(x, *args)`, under bounds and constraints.

    The result has `residuals`, `covariance` and `standard_errors`. Residuals that are NaN at and
    around the start raise ValueError. The arguments are those of `minimize`, and:

    Args:
        jac: The Jacobian of the residuals, a row for each; True if `fun` returns `(r, jacobian)`;
            None for differences.
        bounds: As in `minimize`, or `(lb, ub)` as in SciPy's `least_squares`.
        residuals: Their number. Only a native `fun` needs it.
        loss, f_scale: As in SciPy: "soft_l1", "huber", "cauchy", "arctan" or a function, and the
            size of a residual beyond which it counts for less. `fun` of the result is that cost.
    """
    x0, options = resumed(x0, warm_start), read_options(options)
    if keywords:
        options = with_keywords(options, keywords, least_squares.__annotations__)
    given = Definition(
        fun=fun,
        x0=x0,
        args=args,
        jac=jac,
        bounds=sides_or_pairs(bounds, convert(x0, "x0")[0].ravel(), may_be_sides=True),
        constraints=constraints,
        nonlinear_bounds=nonlinear_bounds,
        options=with_tolerance(options, tol),
        x_scale=x_scale,
        residuals=True if residuals is None else residuals,
        vectorized=vectorized,
    )
    solve = partial(
        Prepared.solve, args=None, warm_start=warm_start, callback=callback, workers=workers
    )
    robust = Loss.named(loss, f_scale)
    return solve(Prepared(given)) if robust is None else solve_robustly(given, robust, solve)
