"""Robust losses, named and scaled as in SciPy: the cost is `sum(C² rho((r / C)²)) / 2`.

The solver is given the signed roots of the terms, and so still has a sum of squares.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._input.arrays import convert
from .._input.definition import Definition
from .._types import Array

# Gives rho and its first two derivatives.
Rho: TypeAlias = Callable[[Array], Any]


def _soft_l1(z: Array) -> Any:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / root**3


def _huber(z: Array) -> Any:
    root = np.sqrt(np.maximum(z, 1))
    return np.where(z <= 1, z, 2 * root - 1), 1 / root, (z > 1) * -0.5 / root**3


_LOSSES: dict[str, Rho] = {
    "soft_l1": _soft_l1,
    "huber": _huber,
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z), -1 / (1 + z) ** 2),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z * z), -2 * z / (1 + z * z) ** 2),
}


class Loss(NamedTuple):
    rho: str | Rho
    scale: float

    @classmethod
    def named(cls, loss: str | Rho, f_scale: float) -> Self | None:
        """None for plain least squares."""
        if not callable(loss) and loss not in ("linear", *_LOSSES):
            raise ValueError(
                f"loss must be a callable or one of {['linear', *_LOSSES]}, not {loss!r:.60}"
            )
        if not 0 < f_scale < np.inf:
            raise ValueError(f"f_scale must be positive and finite, not {f_scale}")
        return None if loss == "linear" else cls(loss, float(f_scale))

    def _terms(self, residuals: Array) -> tuple[Array, Array, Array, Array]:
        with np.errstate(all="ignore"):
            z = (residuals / self.scale) ** 2
            rho, first, second = (self.rho if callable(self.rho) else _LOSSES[self.rho])(z)
        return z, rho, first, second

    def roots(self, residuals: Array) -> tuple[Array, Array]:
        """With their derivatives by the residuals."""
        z, rho, first, _ = self._terms(residuals)
        with np.errstate(all="ignore"):
            shrinkage = np.sqrt(np.where(z > 0, rho / z, first))
            return residuals * shrinkage, first / shrinkage

    def spread(self, residuals: Array, rank: int) -> tuple[float, float]:
        """What stands for the variance of a residual: in the covariance, and in the cost's rise.

        This is Huber's estimate, with his correction for small samples (Robust Statistics, 7.6).
        """
        z, _, first, second = self._terms(residuals)
        influence, slope = first * residuals, first + 2 * z * second
        mean, freedom = float(slope.mean()), len(z) - rank
        if mean <= 0 or freedom <= 0:
            return np.inf, np.inf
        correction = 1 + rank / len(z) * slope.var() / mean**2
        variance = float(correction**2 * (influence @ influence) / freedom / mean**2)
        return variance, variance * mean

    def applied(self, given: Definition) -> Definition:
        """The same fit, with the roots for its residuals."""
        robust = _Robust(self, given.fun, given.jac, given.nonlinear_bounds is not None)
        jac = robust.jacobian if callable(given.jac) else True if given.jac is True else None
        return replace(given, fun=robust.values, jac=jac)


class _Robust:
    """A class, so that `workers` can pickle it."""

    def __init__(self, loss: Loss, fun: Any, jac: Any, is_combined: bool) -> None:
        self.loss, self.fun, self.jac, self.is_combined = loss, fun, jac, is_combined
        self._last: tuple[bytes, Array] = b"", np.zeros(0)

    def values(self, x: Array, *args: Any) -> Any:
        key, output = x.tobytes(), self.fun(x, *args)
        is_several = self.is_combined or self.jac is True
        parts = list(output) if is_several else [output]
        residuals, is_single = convert(parts[0], "the value of fun", are_values=True)
        roots, slopes = self.loss.roots(residuals)
        parts[0], self._last = roots.astype(np.float32) if is_single else roots, (key, slopes)
        if self.jac is True:
            parts[1 + self.is_combined] = _scaled(parts[1 + self.is_combined], slopes)
        return tuple(parts) if is_several else parts[0]

    def jacobian(self, x: Array, *args: Any) -> Any:
        if self._last[0] != x.tobytes():
            self.values(x.copy(), *args)
        output, slopes = self.jac(x, *args), self._last[1]
        return (
            (_scaled(output[0], slopes), *output[1:])
            if self.is_combined
            else _scaled(output, slopes)
        )


def _scaled(jacobian: Any, slopes: Array) -> Array:
    """One of the wrong shape is left for the usual error."""
    rows = convert(jacobian, "the Jacobian of the residuals")[0]
    if rows.shape[:-1] == slopes.shape:
        return rows * slopes[..., None]
    if rows.shape[:1] == (slopes.size,):
        return (rows.T * slopes.ravel()).T
    return rows * slopes.item() if slopes.size == 1 else rows
