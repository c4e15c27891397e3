"""The callback front, with SciPy's conventions."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._input.constraints import Bounds
from ._input.definition import Definition, Jacobian
from ._input.warm_start import WarmStart, resumed
from ._input.workers import Workers
from ._options.options import OptionsLike
from ._options.slsqp import read_options, with_keywords, with_tolerance
from ._output.data import STATUSES
from ._output.result import Result
from ._prepared import Prepared

_solve_once = _core.Prepared.solve_once


def minimize(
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
    hess: Any = None,
    nonlinear_bounds: Bounds | Any = None,
    workers: Workers = None,
    x_scale: ArrayLike | None = None,
    vectorized: bool = False,
    **keywords: Any,
) -> Result:
    """Minimises a smooth function under bounds, linear and nonlinear constraints.

    It also serves as the `method` of `scipy.optimize.minimize`. A solve that fails returns a
    result; bad input raises ValueError or TypeError; an exception in a function comes out as it is.

    Args:
        fun: The objective, `fun(x, *args)`, or a compiled function (`docs/many-solves.md`).
        x0: The start, which need not be feasible.
        args: Further arguments of `fun` and `jac`.
        jac: The gradient, `jac(x, *args)`; True if `fun` returns `(f, grad)`; None for differences;
            "cs" for complex steps.
        bounds: A `Bounds`, or a `(lower, upper)` pair for each variable with None for no bound.
        constraints: One or more of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts.
        tol: The Optimality Tolerance: roughly, the relative accuracy wanted in the objective.
        callback: Called after each iteration as `callback(x)` or, if that is the name of its
            parameter, `callback(intermediate_result)`. It may raise StopIteration.
        options: An `Options`, or anything that makes one. A mapping may hold SLSQP's options too.
        warm_start: The result of a related solve, or a `WarmStart`. The start is still `x0`
            unless that is the `x` of a solve that met a limit, which then goes on from `last_x`.
        hess: The Hessian, `hess(x, *args)`. Each nonlinear constraint then needs one too. With
            `nonlinear_bounds`, `hess(x, multipliers, *args)` is that of `f - multipliers @ c`.
            Anything that is not callable means BFGS.
        nonlinear_bounds: The bounds of constraints that `fun` computes too, which follow all other
            rows. `fun` then returns `(f, c)` and `jac` returns `(grad, jacobian)`; with
            `jac=True`, `fun` returns `(f, c, grad, jacobian)`.
        workers: A number of processes or a map-like callable, to evaluate differences side by side.
        x_scale: The typical size of each variable, where the start and the bounds do not show it.
        vectorized: The functions, but not the Hessians, take points as the rows of `x` and return
            one more leading axis. All the points of a difference gradient then go in one call.
        **keywords: More options, which is how SciPy passes them.
    """
    options = read_options(options)
    if keywords:
        options = with_keywords(options, keywords, minimize.__annotations__)
    if tol is not None:
        options = with_tolerance(options, tol)
    core = None
    if (
        (callback is None and warm_start is None and nonlinear_bounds is None and workers is None)
        and (x_scale is None and hess is None and type(fun) is FunctionType and type(args) is tuple)
        and not (
            vectorized or options._is_monitored or options._is_analysed or options._may_conflict
        )
    ):
        engine = options._engine or options._for_engine()
        try:
            found = _solve_once(fun, x0, args, jac, bounds, constraints, engine, STATUSES)
        except TypeError as error:
            with suppress(TypeError):
                given = Definition(fun=fun, x0=x0, constraints=constraints, options=options)
                Prepared(given).explain(error, args)
            raise
        if isinstance(found, dict):
            result = Result.__new__(Result)
            result.__dict__ = found
            return result
        core = found
    given = Definition(
        fun=fun,
        x0=resumed(x0, warm_start),
        args=args,
        jac=jac,
        hess=hess,
        bounds=bounds,
        constraints=constraints,
        nonlinear_bounds=nonlinear_bounds,
        options=options,
        x_scale=x_scale,
        vectorized=vectorized,
    )
    prepared = Prepared(given, core)
    return prepared.solve(given.args, warm_start=warm_start, callback=callback, workers=workers)
