"""What `nlpsol` returns."""

import time
from collections.abc import Mapping
from math import inf
from operator import add, sub
from typing import Any

import casadi as ca
import numpy as np

from .._input.constraints import Bounds
from .._input.warm_start import WarmStart, of_multipliers
from .._options.options import OptionsLike
from .._options.slsqp import with_options
from .._output.result import Result
from .._output.status import Status
from .._types import Array
from .program import lam_p_function, program

# With the value of one that is left out.
_INPUTS = {"x0": 0.0, "p": 0.0, "lbx": -inf, "ubx": inf, "lbg": -inf, "ubg": inf}
_INPUTS |= {"lam_x0": 0.0, "lam_g0": 0.0}
_OUTPUTS = ["x", "f", "g", "lam_x", "lam_g", "lam_p"]
# Options of all CasADi's solvers that mean nothing to this one.
_IGNORED = ("equality", "expand", "print_time", "record_time", "show_eval_warnings", "verbose")
# The words that CasADi's solvers use, and its unified ones.
_STATUSES = {
    Status.OPTIMAL: ("Solve_Succeeded", "SUCCESS"),
    Status.OPTIMAL_NOT_CONVERGED: ("Solved_To_Acceptable_Level", "SUCCESS"),
    Status.LINEAR_INFEASIBLE: ("Infeasible_Problem_Detected", "INFEASIBLE"),
    Status.NONLINEAR_INFEASIBLE: ("Infeasible_Problem_Detected", "INFEASIBLE"),
    Status.ITERATION_LIMIT: ("Maximum_Iterations_Exceeded", "LIMITED"),
    Status.LIMIT_REACHED: ("Maximum_WallTime_Exceeded", "LIMITED"),
    Status.NO_PROGRESS: ("Search_Direction_Becomes_Too_Small", "UNKNOWN"),
    Status.WRONG_DERIVATIVES: ("Wrong_Derivatives", "UNKNOWN"),
    Status.UNBOUNDED: ("Diverging_Iterates", "UNKNOWN"),
    Status.UNDEFINED: ("Invalid_Number_Detected", "NAN"),
    Status.STOPPED: ("User_Requested_Stop", "UNKNOWN"),
}


class NlpSolver:
    """It is called as CasADi's solvers are, with numbers, from one thread at a time.

    Attributes:
        result: revsqp's own `Result` of the last call, or None before the first.
    """

    def __init__(self, nlp: Mapping[str, Any] | ca.Function, options: OptionsLike) -> None:
        generic, options = _generic_options(options)
        self._raises = bool(generic["error_on_fail"])
        function, (of_x, of_p, of_g) = _function(nlp)
        self._program = program(function, with_options(None, options))
        self._offsets = self._program.offsets.tolist() if self._program.offsets.any() else None
        self._lam_p = lam_p_function(self._program.function) if generic["calc_lam_p"] else None
        self._sizes = [a * b for a, b in (of_x, of_p, of_x, of_x, of_g, of_g, of_x, of_g)]
        # Its `nz_to_out` makes all the outputs for less than one call of `DM` costs.
        outputs = [ca.SX.zeros(shape) for shape in (of_x, (1, 1), of_g, of_x, of_g, of_p)]
        self._outputs = ca.Function("outputs", [], outputs)
        self.result: Result | None = None
        self._seconds, self._last = 0.0, [[0.0]] * 3

    def __call__(self, *inputs: Any, **named: Any) -> Any:
        """A dict of DM for arguments by name, and a tuple for all eight by position."""
        if inputs and named:
            raise TypeError("give the arguments by name or by position, not both")
        return tuple(self.call(inputs)) if inputs else self.call(named)

    def call(self, given: Any) -> Any:
        """A dict for a dict, and a list for a list."""
        if not isinstance(given, dict):
            if len(given) != len(_INPUTS):
                raise TypeError(f"the arguments by position are {', '.join(_INPUTS)}")
            found = self.call(dict(zip(_INPUTS, given, strict=True)))
            return [found[name] for name in _OUTPUTS]
        if unknown := given.keys() - _INPUTS:
            raise TypeError(f"{min(unknown)} is none of the arguments: {', '.join(_INPUTS)}")
        # Lists, since on a small model the calls of NumPy would cost as much as the solve.
        start, offsets = time.perf_counter(), self._offsets
        inputs = map(_numbers, map(given.get, _INPUTS), _INPUTS, self._sizes)
        x0, p, lbx, ubx, lbg, ubg, lam_x0, lam_g0 = inputs
        if offsets:
            lbg, ubg = [*map(sub, lbg, offsets)], [*map(sub, ubg, offsets)]
        parameters, warm_start = np.array(p), self._warm_start(x0, lam_x0, lam_g0)
        result = self._solve(x0, (parameters,), warm_start, (Bounds(lbx, ubx), Bounds(lbg, ubg)))
        x, field = result.x.tolist(), result._solution.field
        lam_x = [0.0 - each for each in field("bound_multipliers").tolist()]
        lam_g = [0.0 - each for each in field("multipliers").tolist()]
        self.result, self._last = result, [x, lam_x, lam_g]
        self._seconds = time.perf_counter() - start
        if self._raises and not result.success:
            raise RuntimeError(f"revsqp failed: {result.message}")
        g = field("constraint_values").tolist()
        g = map(add, g, offsets) if offsets else g
        lam_p = self._lam_p(x + lam_g, parameters)[0].tolist() if self._lam_p else [0.0] * len(p)
        outputs = self._outputs.nz_to_out([*x, result.fun, *g, *lam_x, *lam_g, *lam_p])
        return dict(zip(_OUTPUTS, outputs, strict=True))

    def _solve(
        self, x0: list[float], args: tuple[Array], warm_start: Any, limits: tuple[Bounds, Bounds]
    ) -> Result:
        problem = self._program.problem
        result = problem._prepared.solve_directly(x0, args, warm_start, limits)
        if result is not None:
            return result
        return problem.solve(
            x0, args, bounds=limits[0], constraint_bounds=limits[1], warm_start=warm_start
        )

    def _warm_start(
        self, x0: list[float], lam_x0: list[float], lam_g0: list[float]
    ) -> Result | WarmStart | None:
        """A call that goes on from the last one gets its Hessian, which CasADi cannot pass."""
        last = self.result if self.result is not None and self.result.success else None
        if not (any(lam_x0) or any(lam_g0)):
            return last if x0 == self._last[0] else None
        if last is not None and [lam_x0, lam_g0] == self._last[1:]:
            return last
        return of_multipliers(-np.array(lam_x0), -np.array(lam_g0), last)

    def stats(self) -> dict[str, Any]:
        """Of the last call, under CasADi's names. `message` is revsqp's own."""
        if (result := self.result) is None:
            raise RuntimeError("there are no stats before the first call")
        status, unified = _STATUSES[result.status]
        return {
            "success": result.success,
            "return_status": status,
            "unified_return_status": f"SOLVER_RET_{unified}",
            "message": result.message,
            "iter_count": result.nit,
            "n_call_nlp_f": result.nfev,
            "n_call_nlp_grad_f": result.njev,
            "t_wall_total": self._seconds,
        }


def _generic_options(options: OptionsLike) -> tuple[dict[str, Any], OptionsLike]:
    """Those that every solver in CasADi has, and the rest, which may stand under "revsqp"."""
    generic = {"calc_lam_p": True, "error_on_fail": False}
    if not isinstance(options, Mapping):
        return generic, options
    own = {name.removeprefix("revsqp."): value for name, value in options.items()}
    own |= own.pop("revsqp", {})
    if any(own.pop("discrete", ())):
        raise ValueError("the model has integer variables, which revsqp cannot solve")
    generic = {name: own.pop(name, default) for name, default in generic.items()}
    renamed = {"max_iter": "major_iteration_limit"}
    return generic, {renamed.get(k, k): v for k, v in own.items() if k not in _IGNORED}


def _function(nlp: Mapping[str, Any] | ca.Function) -> tuple[ca.Function, list[tuple[int, int]]]:
    """`(x, p) -> (f, g)` on dense columns, and the shapes of x, p and g."""
    if isinstance(nlp, ca.Function):
        inputs = nlp.sx_in() if nlp.is_a("SXFunction") else nlp.mx_in()
        nlp = dict(zip("xpfg", [*inputs, *nlp.call(inputs)], strict=True))
    if nlp.keys() - set("xpfg") or not isinstance(nlp.get("x"), ca.SX | ca.MX):
        raise TypeError("nlp must have the symbols x, and may have p, f and g")
    kind = type(nlp["x"])
    x, p, f, g = (kind(nlp.get(name, kind(0, 1))) for name in "xpfg")
    if f.numel() > 1 or not (x.is_dense() and p.is_dense()):
        raise ValueError("f must be a scalar, and x and p must be dense")
    outputs = [ca.vec(ca.densify(each)) for each in (f if f.numel() else kind(0), g)]
    function = ca.Function("nlp", [ca.vec(x), ca.vec(p)], outputs)
    return function, [x.shape, p.shape if "p" in nlp else (0, 0), g.shape]


def _numbers(value: Any, name: str, size: int) -> list[float]:
    """By columns. As in CasADi, one number serves for all, and none for the default."""
    found: list[float]
    if type(value) is ca.DM:
        found = value.elements()
    elif value is None:
        found = []
    elif type(value) in (ca.SX, ca.MX):
        raise TypeError(f"{name} is symbolic, but this solver can be called only with numbers")
    else:
        try:
            array: Array = np.asarray(value, float)
        # A list of DM.
        except (TypeError, ValueError):
            array = ca.vcat(value).full()
        found = (array if array.ndim == 1 else array.ravel("F")).tolist()
    if len(found) == size:
        return found
    if len(found) > 1:
        raise ValueError(f"{name} has {len(found)} elements, but {size} are expected")
    return (found or [_INPUTS[name]]) * size
