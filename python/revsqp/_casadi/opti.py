"""Solving the problem that an `Opti` holds."""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from .._options.options import OptionsLike
from .bounds import SimpleBounds
from .solver import NlpSolver


class OptiSolution:
    """It is read as CasADi's `OptiSol` is.

    Attributes:
        result: revsqp's own `Result`, whose rows lack the simple bounds.
    """

    def __init__(self, opti: ca.Opti, x: ca.DM, lam_g: ca.DM, solver: NlpSolver) -> None:
        assert solver.result is not None
        self.opti, self.result, self._stats = opti, solver.result, solver.stats()
        self._variables, self._duals = _equations(opti.x, x), _equations(opti.lam_g, lam_g)
        self._parameters = list(opti.value_parameters())

    def value(self, expression: Any, values: Any = ()) -> Any:
        """A float or an array. `values` are equations that stand in for the solution's own."""
        known = [*self._parameters, *self._variables, *self._duals, *values]
        return self.opti.value(expression, known)

    def value_variables(self) -> list[ca.MX]:
        """For `opti.set_initial`."""
        return list(self._variables)

    def value_parameters(self) -> list[ca.MX]:
        return list(self._parameters)

    def stats(self) -> dict[str, Any]:
        return dict(self._stats)


def _equations(symbols: ca.MX, values: ca.DM) -> list[ca.MX]:
    own = ca.symvar(symbols)
    parts = ca.Function("parts", [symbols], own).call([values]) if own else []
    return [symbol == part for symbol, part in zip(own, parts, strict=True)]


class _Prepared:
    """What stays the same while only the values of the parameters and the start change."""

    def __init__(self, opti: ca.Opti, options: OptionsLike) -> None:
        self.bounds = SimpleBounds(opti)
        g = ca.vec(opti.g)[self.bounds.others.tolist(), 0]
        self.solver = NlpSolver({"x": opti.x, "p": opti.p, "f": opti.f, "g": g}, options)


_LAST: WeakKeyDictionary[ca.Opti, tuple[object, _Prepared]] = WeakKeyDictionary()


def _prepared(opti: ca.Opti, options: OptionsLike) -> _Prepared:
    key: object = object()
    # A Callback cannot be serialised, and its problem is prepared each time.
    with suppress(RuntimeError):
        whole = ca.Function("whole", [opti.x, opti.p], [opti.f, opti.g])
        key = whole.serialize(), repr(options)
    if opti not in _LAST or _LAST[opti][0] != key:
        _LAST[opti] = key, _Prepared(opti, options)
    return _LAST[opti][1]


def solve(opti: ca.Opti, options: OptionsLike = None) -> OptiSolution:
    """Stands in for `opti.solve()`. Simple bounds are taken as bounds, and never overstepped.

    Raises:
        RuntimeError: If the solve fails. Its `solution` has the best point that was reached.
    """
    view = opti.advanced
    if any(view.get_meta(each).domain != ca.OPTI_DOMAIN_REAL for each in ca.symvar(opti.x)):
        raise ValueError("the model has integer variables, which revsqp cannot solve")
    prepared, initial = _prepared(opti, options), opti.initial()
    x0, p, lam_g0, lbg, ubg = (
        np.ravel(opti.value(each, initial)) if each.numel() else np.zeros(0)
        for each in (opti.x, opti.p, opti.lam_g, opti.lbg, opti.ubg)
    )
    bounds, others = prepared.bounds, prepared.bounds.others
    lbx, ubx = bounds.limits(lbg, ubg)
    if (lbx > ubx).any() or (lbg > ubg).any():
        raise RuntimeError("revsqp failed: Infeasible_Problem_Detected. Some bounds are crossed")
    found = prepared.solver(
        x0=x0,
        p=p,
        lbx=lbx,
        ubx=ubx,
        lbg=lbg[others],
        ubg=ubg[others],
        lam_x0=bounds.lam_x(lam_g0),
        lam_g0=lam_g0[others],
    )
    lam_x, of_others = (found[name].full().ravel() for name in ("lam_x", "lam_g"))
    lam_g = ca.DM(bounds.lam_g(lam_x, of_others, lbg, ubg))
    solution = OptiSolution(opti, found["x"], lam_g, prepared.solver)
    if not solution.result.success:
        status = solution.stats()["return_status"]
        error = RuntimeError(f"revsqp failed: {status}. {solution.result.message}")
        vars(error)["solution"] = solution
        raise error
    return solution
