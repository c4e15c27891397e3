"""A graph from a modelling tool, with the rows that prove linear taken out of it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .._core import MAX_VARIABLES, Graph
from .._types import Array
from .constraints import Bounds, LinearConstraint


class Separated:
    """`model` has the objective and the nonlinear rows. A linear row lacks its `offset`."""

    def __init__(self, graph: Graph, outputs: NDArray[np.uint32], n: int, parameters: int) -> None:
        """`outputs` are the objective and then every row."""
        if not 1 <= n <= MAX_VARIABLES:
            raise ValueError(
                f"the model has {n} variables, but revsqp takes 1 to {MAX_VARIABLES}: its method "
                "is dense"
            )
        rows, origin = outputs[1:], np.zeros(n + parameters)
        self.is_linear = np.array(graph.are_affine(rows.tolist()), bool)
        affine = graph.model(rows[self.is_linear])
        matrix, values = affine.jacobian(origin).reshape(-1, n), affine.values(origin)
        # One that is not finite is left for the solve to report.
        is_finite = np.isfinite(matrix).all(axis=1) & np.isfinite(values)
        self.is_linear[self.is_linear] = is_finite
        self.matrix, self.offsets = matrix[is_finite], np.zeros(len(rows))
        self.offsets[self.is_linear] = values[is_finite]
        self.model = graph.model(outputs[np.append(True, ~self.is_linear)])

    def constraints(
        self, lower: Array, upper: Array, names: Sequence[str] | None = None
    ) -> list[LinearConstraint | Bounds]:
        """Those of a compiled problem, with the rows in their own order."""
        changes = np.flatnonzero(np.diff(self.is_linear, prepend=-1, append=-1))
        before = self.is_linear.cumsum() - self.is_linear
        found: list[LinearConstraint | Bounds] = []
        for first, end in pairwise(changes.tolist()):
            lb, ub = (side[first:end] - self.offsets[first:end] for side in (lower, upper))
            own = names and names[first:end]
            if self.is_linear[first]:
                rows = self.matrix[before[first] :][: end - first]
                found.append(LinearConstraint(rows, lb, ub, names=own))
            else:
                found.append(Bounds(lb, ub, names=own))
        return found
