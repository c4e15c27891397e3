"""The rows of an `Opti` that only bound one variable."""

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .._input.graphs import Separated
from .._types import Array
from .instructions import translated


class SimpleBounds:
    """Row `rows[k]` is `slopes[k] * x[columns[k]] + offsets[k]`, unlike the `others`."""

    def __init__(self, opti: ca.Opti) -> None:
        self.n = opti.nx
        rows, function = _candidates(opti)
        found = translated(function, is_lenient=True)
        assert found is not None
        parts = Separated(*found, self.n, opti.np + 1)
        is_simple = np.count_nonzero(parts.matrix, axis=1) == 1
        self.rows, matrix = rows[parts.is_linear][is_simple], parts.matrix[is_simple]
        self.offsets = parts.offsets[parts.is_linear][is_simple]
        self.columns, self.slopes = matrix.nonzero()[1], matrix.sum(axis=1)
        self.others = np.setdiff1d(np.arange(opti.ng), self.rows)

    def _sides(self, lbg: Array, ubg: Array) -> tuple[Array, Array]:
        a, b = ((side[self.rows] - self.offsets) / self.slopes for side in (lbg, ubg))
        return np.where(self.slopes > 0, a, b), np.where(self.slopes > 0, b, a)

    def limits(self, lbg: Array, ubg: Array) -> tuple[Array, Array]:
        """The tightest on each variable."""
        (lower, upper), lbx = self._sides(lbg, ubg), np.full(self.n, -np.inf)
        ubx = -lbx
        np.maximum.at(lbx, self.columns, lower)
        np.minimum.at(ubx, self.columns, upper)
        return lbx, ubx

    def lam_x(self, lam_g: Array) -> Array:
        return np.bincount(self.columns, self.slopes * lam_g[self.rows], self.n).astype(float)

    def lam_g(self, lam_x: Array, of_others: Array, lbg: Array, ubg: Array) -> Array:
        """A bound's multiplier goes to the first row that gives that bound."""
        (lower, upper), (lbx, ubx) = self._sides(lbg, ubg), self.limits(lbg, ubg)
        own = lam_x[self.columns]
        is_tightest = np.where(own > 0, upper == ubx[self.columns], lower == lbx[self.columns])
        tightest = np.flatnonzero(is_tightest)
        first = tightest[np.unique(self.columns[tightest], return_index=True)[1]]
        found = np.zeros(len(lbg))
        found[self.others], found[self.rows[first]] = of_others, own[first] / self.slopes[first]
        return found


def _candidates(opti: ca.Opti) -> tuple[NDArray[np.intp], ca.Function]:
    """The rows that hold one variable, and an SX function from `(x, p)` to zero and those."""
    x, p = opti.x, opti.p
    try:
        whole = ca.Function("g", [x, p], [opti.g]).expand()
    # A constraint that cannot be expanded must not hide the bounds in the rest.
    except RuntimeError:
        view = opti.advanced
        pieces = [ca.vec(view.get_meta_con(each).canon) for each in view.constraints()]
        whole = ca.Function("g", [x, p], [ca.vcat([_expandable(g) for g in pieces])]).expand()
    inputs = whole.sx_in()
    g = ca.vec(ca.densify(whole(*inputs)))
    counts = np.bincount(np.array(ca.jacobian_sparsity(g, inputs[0]).row(), int), None, opti.ng)
    rows = np.flatnonzero(counts == 1)
    return rows, ca.Function("rows", inputs, [ca.SX(0), g[rows.tolist(), 0]])


def _expandable(rows: ca.MX) -> ca.MX:
    """They, or zeros in their place."""
    try:
        ca.Function("rows", ca.symvar(rows), [rows]).expand()
    except RuntimeError:
        return ca.MX.zeros(rows.numel())
    return rows
