"""What `curve_fit` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from .._input.constraints import Bounds
from .._input.definition import Definition
from .._options.options import Options
from .._output.result import Result
from .._prepared import Prepared
from .._types import Array
from . import picture, report
from .data import Data, as_points, numbers
from .losses import Loss
from .profile import crossing
from .quantiles import two_sided

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The step of a central difference of the model, as a share of the parameter's width.
_STEP = 1e-5


@dataclass(slots=True)
class Fitted:
    """What a `Fit` needs beside its result."""

    model: Callable[..., Any]
    data: Data
    given: Definition
    loss: Loss | None
    # The degrees of freedom, and whether sigma is known and not estimated from the residuals.
    freedom: int
    is_absolute: bool
    # The rise in twice the cost that one standard error stands for.
    variance: float


class Fit(tuple[Any, ...]):
    """`(popt, pcov)`, as SciPy's `curve_fit` gives them. It pickles as a plain tuple.

    Attributes:
        result: The `Result` of the solve, with `names`, `residuals` and `standard_errors`.
    """

    result: Result
    _fitted: Fitted

    @classmethod
    def _of(cls, items: tuple[Any, ...], result: Result, fitted: Fitted) -> Self:
        fit = cls(items)
        fit.result, fit._fitted = result, fitted
        return fit

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)

    def __repr__(self) -> str:
        own = self._fitted
        return report.text(self.result, own.freedom, own.data.sigma is not None, own.loss)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _quantile(self, level: float) -> float:
        return two_sided(level, np.inf if self._fitted.is_absolute else self._fitted.freedom)

    def band(self, x: Any = None, level: float = 0.95) -> tuple[NDArray[Any], NDArray[Any]]:
        """The lower and upper confidence limits of the model at `x`, or else at the data.

        They are for the curve and not for new data, and take the model as linear in the parameters.
        For complex data, each has the limits of the real and of the imaginary part.
        """
        quantile, result = self._quantile(level), self.result
        model = partial(self._fitted.model, self._fitted.data.x if x is None else as_points(x))
        centre, covariance = np.array(numbers(model(*result.x))), result.covariance
        assert covariance is not None
        moving = np.flatnonzero(covariance.diagonal() != 0)
        slopes = np.zeros((*centre.shape, len(moving)), centre.dtype)
        for k, j in enumerate(moving):
            ends = np.array([result.x, result.x])
            ends[:, j] = np.clip(
                result.x[j] + _STEP * result._widths[j] * np.array([-1, 1]),
                result._lower[j],
                result._upper[j],
            )
            low = np.array(numbers(model(*ends[0])))
            slopes[..., k] = (numbers(model(*ends[1])) - low) / (ends[1, j] - ends[0, j])
        covariance = covariance[np.ix_(moving, moving)]
        is_lost = ~np.isfinite(covariance.diagonal())

        def half_width(own: Array) -> Any:
            variance = np.sum(own @ np.nan_to_num(covariance, posinf=0) * own, axis=-1)
            return np.where(
                own[..., is_lost].any(axis=-1), np.inf, quantile * np.sqrt(abs(variance))
            )

        half = half_width(slopes.real).astype(centre.dtype)
        if centre.dtype.kind == "c":
            half.imag = half_width(slopes.imag)
        return centre - half, centre + half

    def intervals(self, level: float = 0.95) -> Array:
        """A row of lower and upper confidence limits for each parameter, from profiles of the cost.

        They need no linear model, and keep within the bounds and constraints. Each end takes a few
        fits. One that the data does not limit is the parameter's bound, which may be infinite.
        """
        own, result = self._fitted, self.result
        n, rise = len(result.x), own.variance * self._quantile(level) ** 2 / 2
        limits = np.column_stack((result._lower[:n], result._upper[:n]))
        if not np.isfinite(rise):
            return limits
        if rise == 0:
            is_lost = np.isinf(np.asarray(result.standard_errors))
            return np.where(is_lost[:, None], limits, result.x[:, None])
        options = Options(
            own.given.options, major_print_level=0, evaluation_limit=None, sensitivity=False
        )
        given = replace(own.given, options=options)
        prepared = Prepared(given if own.loss is None else own.loss.applied(given))

        def profile(j: int, value: float, near: Result) -> tuple[float, Result]:
            held, start = limits.copy(), near.x.copy()
            held[j] = start[j] = value
            try:
                with np.errstate(all="ignore"):
                    fit = prepared.solve(None, x0=start, bounds=Bounds(*held.T))
            except (ArithmeticError, ValueError):
                return np.inf, near
            # A fit that is feasible and low enough shows the value to be inside, even if it failed.
            if not np.isfinite(fit.fun) or (fit.states < 0).any():
                return np.inf, near
            return float(np.sqrt(max(fit.fun - result.fun, 0) / rise)), fit

        found = limits.copy()
        for j, step in enumerate(self._first_steps(level, rise)):
            for side, sign in enumerate((-1, 1)):
                if result.x[j] != limits[j, side]:
                    found[j, side] = crossing(
                        partial(profile, j), result, result.x[j], sign * step, limits[j, side]
                    )
        return found

    def _first_steps(self, level: float, rise: float) -> Array:
        """The half-widths for a linear model or, at a bound, with the other parameters held."""
        errors, jacobian = self.result.standard_errors, self.result.residual_jacobian
        assert errors is not None
        assert jacobian is not None
        with np.errstate(all="ignore"):
            alone = np.sqrt(2 * rise) / np.linalg.norm(jacobian, axis=0)
        steps = np.where(
            np.isfinite(errors), np.maximum(self._quantile(level) * errors, alone), alone
        )
        return np.where(np.isfinite(steps) & (steps > 0), steps, self.result._widths)

    def plot(self, level: float = 0.95) -> Figure:
        """The data, the curve and its band, over the residuals. It needs matplotlib."""
        own = self._fitted
        return picture.draw(
            own.data, lambda x: own.model(x, *self.result.x), partial(self.band, level=level), level
        )
