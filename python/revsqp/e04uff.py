"""The calling convention of NAG's E04UFF, for programs that are ported from it.

`docs/e04uff.md` maps each argument, and lists the differences.
"""

from __future__ import annotations

from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._input.arrays import real_array
from ._input.constraints import Bounds, LinearConstraint
from ._input.warm_start import WarmStart
from ._options import file
from ._options.options import Options
from ._output.result import Result
from ._output.status import Status
from ._solver import Request, Response, Solver

__all__ = ["nlp1_init", "nlp1_option_file", "nlp1_option_string", "nlp1_rcomm"]

# Where E04UFF's defaults differ from ours.
_DEFAULTS = {"major_print_level": 10, "scale_hessian": False}
# The nearest IFAIL to each status that E04UFF does not have.
_IFAIL = {Status.UNBOUNDED: 6, Status.UNDEFINED: 6, Status.LIMIT_REACHED: 4, Status.STOPPED: -1}
_INVALID_INPUT = 9


def nlp1_init(rname: str = "nlp1_rcomm") -> dict[str, Any]:
    """Makes `comm`, which holds the options and the state between calls.

    With "e04ufa" nothing is printed by default, as in that routine.
    """
    if rname.strip().lower() not in ("nlp1_rcomm", "e04uff", "e04ufa", "e04uf"):
        raise ValueError(f"rname must be 'nlp1_rcomm', not {rname!r}")
    return {"options": Options(), "_is_silent": rname.strip().lower() == "e04ufa"}


def nlp1_option_string(
    optstr: str, comm: dict[str, Any], io_manager: IO[str] | None = None
) -> None:
    """Sets an option, for this solve and later ones."""
    _options(comm, io_manager).update(optstr)


def nlp1_option_file(
    ioptns: file.Source, comm: dict[str, Any], io_manager: IO[str] | None = None
) -> None:
    """Sets the options in a file, given as a path or a stream."""
    _options(comm, io_manager).update(file.read(ioptns))


def nlp1_rcomm(
    irevcm: int,
    nclin: int,
    a: ArrayLike | None,
    bl: ArrayLike,
    bu: ArrayLike,
    itera: int,
    istate: NDArray[Any],
    c: NDArray[Any],
    cjac: NDArray[Any],
    clamda: NDArray[Any],
    objf: float,
    objgrd: NDArray[Any],
    r: NDArray[Any],
    x: NDArray[Any],
    comm: dict[str, Any],
    io_manager: IO[str] | None = None,
) -> tuple[int, int, float, NDArray[np.int64]]:
    """One step of reverse communication. Returns `(irevcm, itera, objf, needc)`.

    Start with `irevcm = 0`, and call again until it is 0 once more. In between, at `x`, set `objf`
    (1), `objgrd` (2) or both (3); or, for the rows where `needc > 0`, set `c` (4), `cjac` (5) or
    both (6). A negative `irevcm` stops the solve. The arrays are changed in place.

    At the end `comm["ifail"]` is IFAIL and `comm["result"]` is the full `Result`. Invalid input
    sets IFAIL to 9 and raises ValueError. `io_manager` is a text stream for the printed output.
    """
    options = _options(comm, io_manager)
    try:
        if irevcm == 0:
            for key in ("result", "ifail", "_run"):
                comm.pop(key, None)
            arrays = (istate, c, cjac, clamda, objgrd, r, x)
            solver = _set_up(nclin, a, bl, bu, *arrays, options, comm.get("_is_silent", False))
            run = comm["_run"] = _Run(solver, options.derivative_level)
        else:
            run = _resume(comm, irevcm)
            if irevcm < 0:
                run.solver.stop()
            else:
                run.take(objf, objgrd, c, cjac)
            comm.pop("ifail", None)
    except (TypeError, ValueError) as error:
        comm["ifail"] = _INVALID_INPUT
        raise ValueError(str(error)) from None

    result = run.solver.result
    if result is None:
        needc = run.ask(x, objgrd, cjac)
        return run.irevcm, run.solver._core.iterations(), objf, needc
    _copy_out(result, options.hessian, istate, c, cjac, clamda, objgrd, r, x)
    del comm["_run"]
    comm["result"] = result
    comm["ifail"] = int(irevcm) if irevcm < 0 else _IFAIL.get(result.status, int(result.status))
    return 0, result.nit, result.fun, np.zeros(max(1, run.m), np.int64)


class _Run:
    """Splits each request of the solver into E04UFF's exits: constraints first, then objective."""

    def __init__(self, solver: Solver, derivative_level: int) -> None:
        self.solver, self.derivative_level = solver, derivative_level
        self.n, _, self.m = solver._core.sizes()
        self._begin(solver.step())

    def _begin(self, request: Request | None) -> None:
        self.response, self.irevcm = Response(), 0
        if request is not None:
            self.request = request
            constraints = request.need_c + 2 * request.need_jac
            self.irevcm = 3 + constraints if constraints else self._objective_code()

    def _objective_code(self) -> int:
        return self.request.need_f + 2 * self.request.need_grad

    def ask(self, x: NDArray[Any], objgrd: NDArray[Any], cjac: NDArray[Any]) -> NDArray[np.int64]:
        """Prepares the caller's arrays. NaN marks a derivative as unassigned, where it may be."""
        x[:] = self.request.x
        if self.irevcm in (2, 3) and not self.derivative_level & 1:
            objgrd[: self.n] = np.nan
        if self.irevcm in (5, 6) and not self.derivative_level & 2:
            cjac[: self.m, : self.n] = np.nan
        needc = np.zeros(max(1, self.m), np.int64)
        if self.irevcm >= 4:
            needc[:] = self.request.rows
        return needc

    def take(self, objf: float, objgrd: NDArray[Any], c: NDArray[Any], cjac: NDArray[Any]) -> None:
        response = self.response
        if self.irevcm in (1, 3):
            response.f = objf
        if self.irevcm in (2, 3):
            response.grad = objgrd[: self.n]
        if self.irevcm in (4, 6):
            response.c = np.array(c[: self.m])
        if self.irevcm in (5, 6):
            response.jac = np.array(cjac[: self.m, : self.n])
        if self.irevcm >= 4 and self._objective_code():
            self.irevcm = self._objective_code()
        else:
            self._begin(self.solver.step(response))


def _options(comm: dict[str, Any], io_manager: IO[str] | None) -> Options:
    options = comm.get("options") if isinstance(comm, dict) else None
    if not isinstance(options, Options):
        raise ValueError("comm must come from nlp1_init")
    if io_manager is not None:
        options.output = io_manager
    return options


def _resume(comm: dict[str, Any], irevcm: int) -> _Run:
    run: _Run | None = comm.get("_run")
    if run is None:
        raise ValueError(f"irevcm is {irevcm}, but must be 0 to begin a solve")
    if irevcm > 0 and irevcm != run.irevcm:
        raise ValueError(f"irevcm is {irevcm}, but must be left at {run.irevcm} or made negative")
    return run


def _check_array(name: str, array: Any, *shape: int) -> None:
    """An array that results are written to. It may be larger than needed, as in Fortran."""
    if 0 in shape:
        return
    is_array = isinstance(array, np.ndarray) and array.flags.writeable
    if not is_array or not (
        array.dtype == np.float64 or (name == "istate" and array.dtype.kind == "i")
    ):
        kind = "integers" if name == "istate" else "float64"
        raise ValueError(f"{name} is changed in place, so it must be a NumPy array of {kind}")
    if array.ndim != len(shape) or any(np.less(array.shape, shape)):
        raise ValueError(f"{name} has shape {array.shape}, but {shape} is expected")


def _set_up(
    nclin: int,
    a: ArrayLike | None,
    bl: ArrayLike,
    bu: ArrayLike,
    istate: NDArray[Any],
    c: NDArray[Any],
    cjac: NDArray[Any],
    clamda: NDArray[Any],
    objgrd: NDArray[Any],
    r: NDArray[Any],
    x: NDArray[Any],
    options: Options,
    is_silent: bool,
) -> Solver:
    lower, upper, n = real_array(bl, "bl").ravel(), real_array(bu, "bu").ravel(), np.size(x)
    total, first = len(lower), n + nclin
    if nclin < 0 or total < first or len(upper) != total:
        raise ValueError(
            f"bl and bu have {total} and {len(upper)} elements, but each needs n + nclin + ncnln, "
            f"with n = {n} and nclin = {nclin} (at least 0)"
        )
    for j in np.flatnonzero(~(lower <= upper))[:1]:
        raise ValueError(f"bl[{j}] = {lower[j]} and bu[{j}] = {upper[j]} admit no value")
    _check_array("x", x, n)
    _check_array("objgrd", objgrd, n)
    _check_array("r", r, n, n)
    _check_array("istate", istate, total)
    _check_array("clamda", clamda, total)
    _check_array("c", c, total - first)
    _check_array("cjac", cjac, total - first, n)
    linear = None
    if nclin:
        matrix = np.atleast_2d(real_array(a, "a"))
        _check_array("a", matrix, nclin, n)
        linear = LinearConstraint(matrix[:nclin, :n], lower[n:first], upper[n:first])
    warm = WarmStart(istate[:total], clamda[n:total], r[:n, :n]) if options.warm_start else None
    limit = max(50, 3 * first + 10 * (total - first))
    settings = Options(_DEFAULTS, major_iteration_limit=limit)
    settings.update({"major_print_level": 0} if is_silent else None)
    settings.update(options)
    settings._set_private(reports_last_iterate=True)
    bounds, nonlinear = Bounds(lower[:n], upper[:n]), Bounds(lower[first:], upper[first:])
    return Solver(x, bounds, linear, nonlinear, settings, warm)


def _working_set(result: Result) -> NDArray[np.int64]:
    """ISTATE, which marks a row as violated only where no feasible point was found."""
    if result._unfinished is not None:
        return result._unfinished[0]
    states = result.states
    if result.status in (Status.LINEAR_INFEASIBLE, Status.NONLINEAR_INFEASIBLE):
        return states
    # A QP holds a violated row at the bound that it violates.
    return np.where(states < 0, np.where(result._lower == result._upper, 3, states + 3), states)


def _copy_out(
    result: Result,
    natural_hessian: bool,
    istate: NDArray[Any],
    c: NDArray[Any],
    cjac: NDArray[Any],
    clamda: NDArray[Any],
    objgrd: NDArray[Any],
    r: NDArray[Any],
    x: NDArray[Any],
) -> None:
    n, total, nonlinear = len(result.x), len(result.states), ~result._is_linear
    x[:], objgrd[:n], istate[:total] = result.x, result.jac, _working_set(result)
    clamda[:n], clamda[n:total] = result.bound_multipliers, result.multipliers
    if m := nonlinear.sum():
        c[:m] = result.constraint_values[nonlinear]
        # Constants that the caller loaded must outlive a solve that never evaluated anything.
        jacobian = result.constraint_jacobian[nonlinear]
        np.copyto(cjac[:m, :n], jacobian, where=~np.isnan(jacobian))
    field = "hessian_factor" if natural_hessian else "_transformed_hessian_factor"
    r[:n, :n] = result._solution.field(field)
