"""What a batch returns."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._output.result import Result
from .._types import Array


class Results(list[Result]):
    """The results of `solve_many`, in the order of its input."""

    @property
    def x(self) -> Array:
        """A row for each solve."""
        return self.stack("x")

    @property
    def fun(self) -> Array:
        return self.stack("fun")

    @property
    def success(self) -> NDArray[np.bool_]:
        return self.stack("success").astype(bool)

    @property
    def status(self) -> NDArray[np.int64]:
        return self.stack("status").astype(np.int64)

    def stack(self, field: str) -> NDArray[Any]:
        """Any field of `Result`, with a leading axis over the solves."""
        values = [result[field] for result in self]
        shape = next((np.shape(values[k]) for k, r in enumerate(self) if r.error is None), ())
        for k, result in enumerate(self):
            # A solve may have raised before the number of rows was known.
            if result.error is not None and shape and np.shape(values[k]) != shape:
                values[k] = np.resize(values[k], shape)
        return np.array(values)

    def minima(self, tolerance: float = 1e-4) -> list[Result]:
        """The distinct local minima among the successes, best first.

        Two points are the same if no element differs by more than `tolerance * (1 + |x|)`.
        """
        successes = sorted((result for result in self if result.success), key=lambda r: r.fun)
        if not successes:
            return []
        points = np.array([result.x for result in successes])
        radii = tolerance * (1 + abs(points))
        order, firsts, lasts = _neighbours(points, radii)
        distinct, is_new = [], np.ones(len(points), bool)
        for k, result in enumerate(successes):
            if is_new[k]:
                distinct.append(result)
                near = order[firsts[k] : lasts[k]]
                is_new[near] &= (abs(points[near] - points[k]) > radii[k]).any(axis=1)
        return distinct

    def __repr__(self) -> str:
        return f"<{len(self)} results, {sum(result.success for result in self)} successful>"


def _neighbours(points: Array, radii: NDArray[Any]) -> tuple[NDArray[np.intp], ...]:
    """The points in order along a line, and for each the stretch that holds all within its radii.

    The line is oblique, so that the points of a lattice do not pile up on it.
    """
    weights = np.sqrt(np.arange(points.shape[1]) + np.pi) / (1 + np.median(abs(points), axis=0))
    places = points @ weights
    reach = (radii + 1e-12 * abs(points)) @ weights
    order = np.argsort(places)
    firsts = np.searchsorted(places[order], places - reach)
    return order, firsts, np.searchsorted(places[order], places + reach, side="right")
