"""A CasADi function `(x, p) -> (f, g)` as a problem: compiled if it can be, and else called."""

from contextlib import suppress
from typing import NamedTuple

import casadi as ca
import numpy as np

from .._input.constraints import Bounds
from .._input.graphs import Separated
from .._options.options import Options
from .._problem import Problem
from .._types import Array
from .instructions import translated


class Program(NamedTuple):
    """The problem takes `p` for its `args`, has no limits of its own, and gives `g - offsets`."""

    problem: Problem
    offsets: Array
    # The function, in the quickest form that CasADi has for it.
    function: ca.Function


def program(function: ca.Function, options: Options) -> Program:
    """Its inputs and outputs are dense columns."""
    expanded = function
    with suppress(RuntimeError):
        expanded = function.expand() if function.is_a("MXFunction") else function
    x0, p = np.zeros(function.nnz_in(0)), np.zeros(function.nnz_in(1))
    open_side = np.full(function.nnz_out(1), np.inf)
    if expanded.is_a("SXFunction") and (found := translated(expanded)):
        parts = Separated(*found, len(x0), len(p))
        rows = parts.constraints(-open_side, open_side)
        problem = Problem._of_model(parts.model, x0, Bounds(), rows, (p,), options)
        return Program(problem, parts.offsets, expanded)
    problem = Problem(
        _Buffered(function, [(), open_side.shape]),
        x0,
        (p,),
        jac=_derivatives(function),
        nonlinear_bounds=Bounds(-open_side, open_side),
        options=options,
    )
    return Program(problem, np.zeros(len(open_side)), function)


def _derivatives(function: ca.Function) -> "_Buffered | None":
    """None if some part has none, as a plain Callback does."""
    x, p = function.mx_in()
    f, g = function(x, p)
    try:
        # CasADi stores by columns, and the solver by rows.
        parts = [ca.densify(each) for each in (ca.gradient(f, x), ca.jacobian(g, x).T)]
        shapes = [(x.numel(),), (g.numel(), x.numel())]
        return _Buffered(ca.Function("derivatives", [x, p], parts), shapes)
    except RuntimeError:
        return None


def lam_p_function(function: ca.Function) -> "_Buffered | None":
    """CasADi's `lam_p`, from `x` and `lam_g` end to end, and `p`. It is NaN with no derivatives."""
    if not function.nnz_in(1):
        return None
    x, p = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
    (f, g), kind = function(x, p), type(x)
    lam_g = kind.sym("lam_g", g.numel())
    try:
        lam_p = ca.densify(ca.gradient(-f - ca.dot(lam_g, g), p))
    except RuntimeError:
        lam_p = np.nan * kind.ones(p.numel())
    return _Buffered(ca.Function("lam_p", [ca.vertcat(x, lam_g), p], [lam_p]), [(p.numel(),)])


class _Buffered:
    """Calls a function with no conversion of its arguments. Where it fails, it gives NaN."""

    def __init__(self, function: ca.Function, shapes: list[tuple[int, ...]]) -> None:
        self._function, (self._buffer, self._run) = function, function.buffer()
        self._inputs = [np.zeros(function.nnz_in(k)) for k in range(2)]
        self._outputs = [np.zeros(shape) for shape in shapes]
        for k, array in enumerate(self._inputs):
            self._buffer.set_arg(k, array.data)
        for k, array in enumerate(self._outputs):
            self._buffer.set_res(k, array.reshape(-1).data)

    def __call__(self, x: Array | list[float], p: Array) -> tuple[Array, ...]:
        self._inputs[0][:], self._inputs[1][:] = x, p
        try:
            self._run()
            has_failed = bool(self._buffer.ret())
        except RuntimeError:
            has_failed = True
        return tuple([each * np.nan if has_failed else each.copy() for each in self._outputs])
