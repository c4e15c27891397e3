"""A solution with its second derivatives: how it moves, and its covariance."""

import numpy as np
from numpy.typing import NDArray

from .._output.data import ResultData, Sensitivity
from .._types import Array
from .derivatives import Asking, Derivatives, Source
from .kkt import Kkt

# Newton's step is worth a second measurement if it is so many times the accuracy of the first.
_WORTH_A_STEP = 1e3


class Optimum:
    """The limits are those of the variables and then of the rows, as in `Result.states`."""

    def __init__(
        self, result: ResultData, x: Array, multipliers: Array, found: Derivatives, drift: Array
    ) -> None:
        self.result, self.x, self.found, self.drift = result, x, found, drift
        n, self.is_curved = len(x), ~result._is_linear
        self.normals = result.constraint_jacobian.copy()
        self.normals[self.is_curved] = found.slopes[1:, :n]
        self.values = np.concatenate((x, self.normals @ x))
        self.values[n:][self.is_curved] = found.values[1:]
        self.is_active = result.states > 0
        self.kkt = self._system(self.is_active)

        # Newton's step, and the multipliers after it.
        is_held = self.is_active[n:]
        targets = np.where(result.states == 2, result._upper, result._lower)[n:][is_held]
        force = found.slopes[0, :n] - multipliers @ self.normals
        step, change = self.kkt.solve(force[:, None], (targets - self.values[n:][is_held])[:, None])
        self.step, self.change = step[:, 0], np.zeros(len(self.values))
        self.change[n:][is_held] = change[:, 0]
        free = self.kkt.is_free
        self.change[:n] = (
            self.kkt.hessian[:, free] @ self.step[free] - self.change[n:] @ self.normals
        )
        self.multipliers = np.concatenate((force, multipliers)) + self.change

    def _system(self, is_active: NDArray[np.bool_]) -> Kkt:
        n = len(self.x)
        return Kkt(self.found, self.drift, self.normals[is_active[n:]], ~is_active[:n])

    def _idle(self) -> NDArray[np.bool_]:
        """The active inequalities whose multipliers are zero, as far as can be told."""
        n, found, states = len(self.x), self.found, self.result.states
        terms = abs(found.slopes[0, :n]) + abs(self.multipliers[n:]) @ abs(self.normals)
        bends = np.nan_to_num(abs(self.kkt.hessian.diagonal()), posinf=0)
        errors = found.accuracy * (terms + bends * found.widths)
        errors += np.nan_to_num(found.error.diagonal(), posinf=0) * found.widths / 100
        with np.errstate(divide="ignore", invalid="ignore"):
            of_rows = np.where(self.normals != 0, errors / abs(self.normals), np.inf).min(axis=1)
        strengths = np.where(states == 2, -self.multipliers, self.multipliers)
        least = np.concatenate((errors, of_rows)) + 0.1 * abs(self.change)
        return np.asarray(((states == 1) | (states == 2)) & (strengths <= least))

    def _touching(self) -> NDArray[np.bool_]:
        """The limits that are met without being active."""
        moves = np.concatenate((self.step, self.normals @ self.step))
        errors = self.found.accuracy * self.found.widths + 1e-15 * abs(self.x)
        least = np.concatenate((errors, abs(self.normals) @ errors)) + 0.1 * abs(moves)
        values = self.values + moves
        slacks = np.minimum(values - self.result._lower, self.result._upper - values)
        return np.asarray(~self.is_active & (slacks <= least))

    def sensitivity(self) -> Sensitivity:
        n, found, kkt, result = len(self.x), self.found, self.kkt, self.result
        count = found.slopes.shape[1] - n
        if (weak := np.flatnonzero(self._idle() | self._touching())).size:
            why = f"{result._name(weak[0])} is at a limit with a multiplier of zero"
            return Sensitivity.unknown(result, count, f"the active set is degenerate: {why}")
        if not kkt.are_independent:
            why = "the active set is degenerate: its constraints are not independent"
            return Sensitivity.unknown(result, count, why)
        if not kkt.is_definite:
            return Sensitivity.unknown(result, count, "the Hessian is singular on the active set")

        is_held, bounded = self.is_active[n:], np.flatnonzero(self.is_active[:n])
        rates = np.zeros((len(self.normals), count))
        rates[self.is_curved] = found.slopes[1:, n:]
        x, change = kkt.solve(found.curvature[:, n:], -rates[is_held])
        multipliers = np.zeros_like(rates)
        multipliers[is_held] = change
        fun = found.slopes[0, n:] - self.multipliers[n:][is_held] @ rates[is_held]

        by_bounds, rows = np.zeros((n, len(self.values))), len(kkt.normals)
        force = np.hstack((kkt.hessian[:, bounded], np.zeros((n, rows))))
        moves = np.hstack((-kkt.normals[:, bounded], np.eye(rows)))
        by_bounds[:, self.is_active] = kkt.solve(force, moves)[0]
        by_bounds[bounded, bounded] = 1
        return Sensitivity(x, fun, multipliers, by_bounds, "")

    def covariance(self) -> Array:
        """A limit that is idle holds nothing in place."""
        idle = self._idle()
        kkt = self._system(self.is_active & ~idle) if idle.any() else self.kkt
        covariance, lost = kkt.inverse(), np.flatnonzero(kkt.is_undetermined)
        covariance[lost] = covariance[:, lost] = np.nan
        covariance[lost, lost] = np.inf
        return covariance


def _is_usable(found: Derivatives, result: ResultData) -> bool:
    n = len(result.x)
    is_free = result.states[:n] <= 0
    parts = found.values, found.slopes[:, :n][:, is_free], found.curvature[np.ix_(is_free, is_free)]
    return all(np.isfinite(part).all() for part in parts)


def examine(result: ResultData, source: Source) -> Asking[Optimum | None]:
    """None if the functions have no finite derivatives there.

    The solve stops once the objective is accurate, so one Newton's step is taken first. If the
    Hessian changes much over that step, the minimum is singular.
    """
    x, multipliers, n = result.x, result.multipliers, len(result.x)
    optimum, earlier = None, None
    for _ in range(2):
        found = yield from source(x, np.append(1.0, -multipliers[~result._is_linear]))
        if not _is_usable(found, result):
            break
        hessian = found.curvature[:, :n]
        drift = hessian - (hessian if earlier is None else earlier)
        optimum, earlier = Optimum(result, x, multipliers, found, drift), hessian
        if (abs(optimum.step) <= _WORTH_A_STEP * found.accuracy * found.widths).all():
            break
        x = np.clip(x + optimum.step, result._lower[:n], result._upper[:n])
        multipliers = optimum.multipliers[n:]
    return optimum
