"""Least squares with non-negative weights (Lawson and Hanson, 1974).

SciPy has it, but is no dependency. Columns enter one at a time, so those in use are independent.
"""

import numpy as np

from .._types import Array

_ROUNDING = 1e-13


class _Factors:
    """`Q` and `R⁻¹` of the columns in use, with room for more."""

    def __init__(self, length: int, most: int) -> None:
        self.q, self.inverse, self.count = np.zeros((most, length)), np.zeros((most, most)), 0

    def append(self, column: Array) -> bool:
        """Returns False, and does nothing, if it depends on the others."""
        k, q = self.count, self.q[: self.count]
        first = q @ column
        rest = column - first @ q
        second = q @ rest
        rest -= second @ q
        length = np.linalg.norm(rest)
        if k == len(self.q) or length <= _ROUNDING * np.linalg.norm(column):
            return False
        self.q[k], self.count = rest / length, k + 1
        self.inverse[:k, k] = self.inverse[:k, :k] @ (first + second) / -length
        self.inverse[k, k] = 1 / length
        return True

    def solve(self, target: Array) -> Array:
        return self.inverse[: self.count, : self.count] @ (self.q[: self.count] @ target)

    def residual(self, target: Array) -> Array:
        q = self.q[: self.count]
        rest = target - (q @ target) @ q
        return rest - (q @ rest) @ q


def nearest(columns: Array, target: Array, enough: float) -> tuple[Array, float]:
    """The weights of the rows of `columns`, and the distance that is left from `target`.

    It stops once that is down to `enough`.
    """
    factors = _Factors(len(target), min(columns.shape))
    weights, used = np.zeros(len(columns)), []
    lengths, residual = np.linalg.norm(columns, axis=1), target
    is_open = lengths > 0
    for _ in range(3 * len(columns) + 10):
        distance = np.linalg.norm(residual)
        pulls = np.where(is_open, columns @ residual, 0) / np.where(is_open, lengths, 1)
        best = int(np.argmax(pulls))
        if distance <= enough or pulls[best] <= _ROUNDING * distance:
            break
        is_open[best] = False
        if not factors.append(columns[best]):
            continue
        used.append(best)
        while (wanted := factors.solve(target)).min(initial=1) <= 0:
            now = weights[used]
            shares = np.where(wanted <= 0, now / np.maximum(now - wanted, 1e-300), np.inf)
            first = int(np.argmin(shares))
            weights[used] = now + shares[first] * (wanted - now)
            gone = used.pop(first)
            weights[gone], is_open[gone], factors.count = 0, gone != best, first
            used[first:] = [k for k in used[first:] if factors.append(columns[k])]
        weights[:] = 0
        weights[used], residual = wanted, factors.residual(target)
    return weights, float(np.linalg.norm(residual))
