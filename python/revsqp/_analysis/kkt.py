"""The KKT equations of an active set, by the null-space method (Fiacco, 1976).

    H dx - A' dλ = -force    in the free variables
            A dx = the moves of the active rows' bounds

`Z` spans the moves that the active set allows. The work is done in variables of like curvature.
"""

import numpy as np
from numpy.typing import NDArray

from .._types import Array
from .derivatives import Derivatives

# An eigenvalue of Z'HZ counts only if it is so many times its error.
_CLEAR = 3.0
# A variable is undetermined if it has this share of a direction that does not count.
_MOVED = 1e-4


class Kkt:
    def __init__(
        self, found: Derivatives, drift: Array, normals: Array, is_free: NDArray[np.bool_]
    ) -> None:
        """`drift` is the change in H since the last estimate: large at a singular minimum."""
        n = len(is_free)
        self.hessian, self.normals, self.is_free = found.curvature[:, :n], normals, is_free
        free = np.ix_(is_free, is_free)
        hessian, error = self.hessian[free], found.error[free]
        self.scales = scales = _scales(hessian, error, found.widths[is_free])
        hessian, error, drift = (
            each * np.outer(scales, scales) for each in (hessian, error, drift[free])
        )
        rows = normals[:, is_free] * scales
        lengths = np.linalg.norm(rows, axis=1)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        left, values, right = np.linalg.svd(rows / self.lengths[:, None])
        rank = int(np.count_nonzero(values > 10 * found.accuracy))
        self.are_independent = rank == len(rows)
        self.inverse_rows = right[:rank].T / values[:rank] @ left[:, :rank].T
        z = right[rank:].T
        values, vectors = np.linalg.eigh(z.T @ hessian @ z)
        directions = z @ vectors
        doubt = np.sqrt(np.einsum("ik,ik->k", directions**2, error**2 @ directions**2))
        doubt += abs(np.einsum("ik,ik->k", directions, drift @ directions))
        counts = values > _CLEAR * doubt + 1e-14 * abs(hessian).max(initial=0)
        self.is_definite = bool(counts.all())
        self.is_undetermined = np.zeros(n, bool)
        self.is_undetermined[is_free] = (abs(directions[:, ~counts]) > _MOVED).any(axis=1)
        self.scaled_hessian = hessian
        self.scaled_inverse = directions[:, counts] / values[counts] @ directions[:, counts].T

    def inverse(self) -> Array:
        """Z (Z'HZ)⁻¹ Z'."""
        whole = np.zeros((len(self.is_free),) * 2)
        whole[np.ix_(self.is_free, self.is_free)] = self.scaled_inverse * np.outer(
            self.scales, self.scales
        )
        return (whole + whole.T) / 2

    def solve(self, force: Array, moves: Array) -> tuple[Array, Array]:
        """dx and dλ, with a column for each of those given. Variables that are held stay put."""
        force = force[self.is_free] * self.scales[:, None]
        step = self.inverse_rows @ (moves / self.lengths[:, None])
        step -= self.scaled_inverse @ (force + self.scaled_hessian @ step)
        multipliers = self.inverse_rows.T @ (force + self.scaled_hessian @ step)
        whole = np.zeros((len(self.is_free), step.shape[1]))
        whole[self.is_free] = step * self.scales[:, None]
        return whole, multipliers / self.lengths[:, None]


def _scales(hessian: Array, error: Array, widths: Array) -> Array:
    """A variable with no curvature of its own goes by its width, in proportion to the others."""
    diagonal = abs(hessian.diagonal())
    is_curved = diagonal > _CLEAR * error.diagonal()
    if not is_curved.any():
        return widths
    own = diagonal[is_curved] ** -0.5
    scales = widths * np.median(own / widths[is_curved])
    # One that is all but straight must not swamp the rows.
    scales[is_curved] = np.minimum(own, 1e3 * scales[is_curved])
    return np.asarray(scales)
