"""The front for programs that fit with SciPy's `curve_fit`."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._fit.data import Data
from ._fit.fit import Fit, Fitted
from ._fit.losses import Loss, Rho
from ._fit.robust import normal_inverse, scaled, solve_robustly
from ._input.arrays import real_array
from ._input.bounds import opened
from ._input.constraints import Bounds
from ._input.definition import Definition
from ._options.options import Options, OptionsLike, warn
from ._options.slsqp import with_keywords, with_options
from ._output.result import Result
from ._prepared import Prepared
from ._types import Array

# These tune SciPy's methods, and mean nothing to this one.
_IGNORED = {
    "ftol",
    "xtol",
    "gtol",
    "epsfcn",
    "diff_step",
    "factor",
    "diag",
    "verbose",
    "tr_solver",
    "tr_options",
    "jac_sparsity",
}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Callable[..., Any] | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: Any = (),
    loss: str | Rho = "linear",
    f_scale: float = 1.0,
    options: OptionsLike = None,
    **keywords: Any,
) -> Fit:
    """Fits `f(xdata, *parameters)` to `ydata`, as SciPy's `curve_fit` does.

    What it returns unpacks as `popt, pcov`. It also prints a report, and has `result`, `band`,
    `intervals` and `plot`. A fit that fails raises RuntimeError, and bad input ValueError.

    Args:
        ydata: Of any shape. It may be masked, or complex.
        p0: The start. By default, ones or a point inside the bounds.
        sigma: The standard deviation of each value, or the covariance matrix of them all.
        absolute_sigma: Whether `sigma` is known, and not only its proportions.
        bounds: `(lb, ub)`, or a `Bounds`. A parameter with equal bounds is fixed.
        method: Checked as in SciPy, and otherwise ignored.
        jac: `jac(xdata, *parameters)`, with a column for each parameter.
        full_output: Adds SciPy's `infodict`, `mesg` and `ier`.
        nan_policy: "raise", or "omit" to leave those points out.
        constraints: On the vector of parameters, as in `minimize`.
        loss, f_scale: A robust loss, as in `least_squares`.
        options, **keywords: revsqp's options, `maxfev`, `x_scale`, `callback` and `workers`.
            SciPy's tolerances are ignored.
    """
    if "args" in keywords:
        raise ValueError("'args' is not a supported keyword argument.")
    names = _parameter_names(f)
    if p0 is None and not names:
        raise ValueError("Unable to determine number of fit parameters.")
    start = None if p0 is None else real_array(p0, "p0").ravel()
    n = len(names if start is None else start)
    limits = _read_bounds(bounds, n, names)
    start = _inside(limits) if start is None else start
    lower, upper = np.asarray(limits.lb), np.asarray(limits.ub)
    robust, is_bounded = Loss.named(loss, f_scale), bool(np.isfinite([lower, upper]).any())
    if method not in (None, "lm", "trf", "dogbox"):
        raise ValueError("`method` must be 'trf', 'dogbox' or 'lm'.")
    if method == "lm" and is_bounded:
        raise ValueError("Method 'lm' only works for unconstrained problems. Leave `method` out.")
    if ((start < lower) | (start > upper)).any():
        raise ValueError("Initial guess is outside of provided bounds")
    is_like_lm = method in (None, "lm") and not is_bounded
    data = Data(xdata, ydata, sigma, check_finite, nan_policy)
    curve = _Curve(
        f,
        jac,
        data,
        fewest=n if is_like_lm and constraints == () else 0,
        is_transposed=keywords.pop("col_deriv", False),
    )

    x_scale, callback, workers = (
        keywords.pop(name, None) for name in ("x_scale", "callback", "workers")
    )
    given = Definition(
        fun=curve.residuals,
        x0=start,
        jac=curve.jacobian if callable(jac) else None,
        bounds=limits,
        constraints=constraints,
        options=_read_options(options, keywords, 1 if is_like_lm or callable(jac) else n + 1),
        x_scale=None if isinstance(x_scale, str) else x_scale,
        residuals=True,
    )
    prepared = Prepared(given)
    given, solve = (
        prepared.definition(),
        partial(Prepared.solve, args=None, callback=callback, workers=workers),
    )
    result = solve(prepared) if robust is None else solve_robustly(replace(given), robust, solve)
    if not result.success:
        raise RuntimeError(f"Optimal parameters not found: {result.message}")

    assert result.residuals is not None
    inverse, rank = normal_inverse(result, is_robust=robust is not None)
    freedom, is_absolute = len(result.residuals) - rank, bool(absolute_sigma) and robust is None
    if robust is not None:
        variance = robust.spread(result.residuals, rank)[1]
    else:
        variance = 1.0 if is_absolute else 2 * result.fun / freedom if freedom > 0 else np.inf
        result.covariance = scaled(inverse, variance)
    items = (result.x.copy(), _pcov(result), *(_full_output(result) if full_output else ()))
    return Fit._of(items, result, Fitted(f, data, given, robust, freedom, is_absolute, variance))


class _Curve:
    """A class, so that `workers` can pickle it."""

    def __init__(
        self, f: Callable[..., Any], jac: Any, data: Data, fewest: int, is_transposed: bool
    ) -> None:
        if not (jac is None or callable(jac) or jac in ("2-point", "3-point", "cs")):
            raise ValueError("`jac` must be '2-point', '3-point', 'cs' or callable.")
        self.f, self.jac, self.data, self.fewest, self.is_transposed = (
            f,
            jac,
            data,
            fewest,
            is_transposed,
        )

    def residuals(self, parameters: Array) -> Array:
        found = self.data.residuals(self.f(self.data.x, *parameters))
        if len(found) < self.fewest:
            raise TypeError(
                f"The number of func parameters={self.fewest} must not exceed the number of "
                f"data points={len(found)}"
            )
        return found

    def jacobian(self, parameters: Array) -> Array:
        slopes = self.jac(self.data.x, *parameters)
        return self.data.jacobian(
            np.transpose(slopes) if self.is_transposed else slopes, len(parameters)
        )


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    """Those that can be given by position, after the first."""
    try:
        parameters = inspect.signature(f).parameters.values()
    except ValueError:
        return []
    return [
        each.name
        for each in parameters
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ][1:]


def _read_bounds(bounds: Any, n: int, names: list[str]) -> Bounds:
    sides = (
        (bounds.lb, bounds.ub)
        if hasattr(bounds, "lb")
        else (None, None)
        if bounds is None
        else bounds
    )
    if len(sides) != 2:
        raise ValueError("`bounds` must contain 2 elements: (lb, ub)")
    lower, upper = (
        real_array(opened(side, end), "bounds").ravel()
        for side, end in zip(sides, (-np.inf, np.inf), strict=True)
    )
    if {len(lower), len(upper)} - {1, n}:
        raise ValueError(f"Inconsistent shapes between bounds and the {n} parameters")
    if not (lower <= upper).all():
        raise ValueError("Each lower bound must be less than its upper bound, or equal to fix it")
    own = getattr(bounds, "names", None) or [*names, *(f"p[{j}]" for j in range(len(names), n))][:n]
    return Bounds(np.resize(lower, n), np.resize(upper, n), names=own)


def _inside(limits: Bounds) -> Array:
    """SciPy's start: the middle of a range, one inside a single bound, or else one."""
    lower, upper = np.asarray(limits.lb), np.asarray(limits.ub)
    below, above = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        return np.select(
            [below & above, below, above], [lower / 2 + upper / 2, lower + 1, upper - 1], 1.0
        )


def _read_options(options: OptionsLike, keywords: dict[str, Any], values_each: int) -> Options:
    """With bounds, SciPy's `maxfev` does not count differences, and so allows `values_each`."""
    most = keywords.pop("max_nfev", None) or keywords.pop("maxfev", None)
    rest = {
        name: value for name, value in keywords.items() if name not in _IGNORED and name != "maxfev"
    }
    try:
        found = with_keywords(with_options(None, options), rest, curve_fit.__annotations__)
    except ValueError as error:
        raise (TypeError if any(not Options._knows(name) for name in rest) else ValueError)(
            str(error)
        ) from None
    if most:
        found.evaluation_limit = int(min(most * values_each, 2**62))
    return found


def _pcov(result: Result) -> Array:
    """SciPy's is infinite throughout if any part is unknown. The result keeps the rest."""
    assert result.covariance is not None
    if np.isfinite(result.covariance).all():
        return result.covariance.copy()
    category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
    lost = ", ".join(
        result._name(j) for j in np.flatnonzero(~np.isfinite(result.covariance.diagonal())).tolist()
    )
    warn(
        f"Covariance of the parameters could not be estimated: the data does not determine {lost}",
        category,
    )
    return np.full_like(result.covariance, np.inf)


def _full_output(result: Result) -> tuple[dict[str, Any], str, int]:
    """As MINPACK leaves it, the transpose of `fjac` has R in its upper triangle."""
    jacobian, residuals = result.residual_jacobian, result.residuals
    assert jacobian is not None
    assert residuals is not None
    q, r = np.linalg.qr(jacobian)
    fjac = np.zeros(jacobian.T.shape)
    fjac[:, : len(r)] = r.T
    order = np.arange(len(result.x), dtype=np.int32)
    details = {
        "nfev": result.nfev,
        "fvec": residuals.copy(),
        "fjac": fjac,
        "ipvt": order,
        "qtf": q.T @ residuals,
    }
    return details, result.message, 1
