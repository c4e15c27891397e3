"""Pyomo's models, in the same process and through the command, beside Ipopt."""

import os
import sys

import casadi as ca
import pyomo.environ as pe
import pytest
import revsqp.pyomo
from peer import IPOPT, flat
from pyomo import dae
from pyomo.contrib.parmest.examples.reactor_design.reactor_design import reactor_design_model
from pyomo.mpec import Complementarity, complements
from pyomo.repn.plugins.nl_writer import NLWriter
from pytest import approx


def disc():
    m = pe.ConcreteModel()
    m.x = pe.Var([0, 1], initialize=0.1)
    m.near = pe.Objective(expr=-((m.x[0] - 3) ** 2) - (m.x[1] - 4) ** 2, sense=pe.maximize)
    m.disc = pe.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    return m


def reactor():
    """It ships with Pyomo: the steady state of a stirred tank."""
    m = reactor_design_model()
    m.caf, m.sv = 10_000.0, 1.0
    for rate in (m.k1, m.k2, m.k3):
        rate.fix()
    return m


def hs71():
    m = pe.ConcreteModel()
    m.x = pe.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pe.Objective(expr=m.x[0] * m.x[3] * (m.x[0] + m.x[1] + m.x[2]) + m.x[2])
    m.product = pe.Constraint(expr=pe.prod(m.x.values()) >= 25)
    m.sphere = pe.Constraint(expr=sum(x**2 for x in m.x.values()) == 40)
    return m


def batch():
    """The temperatures that make the most of B in A -> B -> C, by collocation."""
    m = pe.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.a, m.b = (pe.Var(m.t, bounds=(0, 2), initialize=0.5) for _ in range(2))
    m.u = pe.Var(m.t, bounds=(0, 5), initialize=1)
    m.da, m.db = dae.DerivativeVar(m.a, initialize=0), dae.DerivativeVar(m.b, initialize=0)

    def after_the_start(rule):
        return pe.Constraint(m.t, rule=lambda m, t: rule(t) if t else pe.Constraint.Skip)

    m.loss = after_the_start(lambda t: m.da[t] == -(m.u[t] + m.u[t] ** 2 / 2) * m.a[t])
    m.gain = after_the_start(lambda t: m.db[t] == m.u[t] * m.a[t])
    m.a[0].fix(1)
    m.b[0].fix(0)
    pe.TransformationFactory("dae.collocation").apply_to(m, nfe=8, ncp=3)
    m.most = pe.Objective(expr=m.b[1], sense=pe.maximize)
    return m


def gases():
    """Chemical equilibrium, with a named expression, which becomes a defined variable."""
    m, energies, atoms = (
        pe.ConcreteModel(),
        [-6, -17, -34, -6, -25],
        [[1, 2, 2, 0, 1], [0, 0, 1, 1, 1]],
    )
    m.n = pe.Var(range(5), bounds=(1e-12, None), initialize=0.2)
    m.total = pe.Expression(expr=sum(m.n.values()))
    m.energy = pe.Objective(
        expr=sum(m.n[j] * (c / 5 + pe.log(m.n[j] / m.total)) for j, c in enumerate(energies))
    )
    m.balance = pe.Constraint(
        range(2), rule=lambda m, i: sum(a * m.n[j] for j, a in enumerate(atoms[i])) == 2 - i
    )
    return m


def dispatch():
    """With ranges, and rows that are not active."""
    m, costs = pe.ConcreteModel(), [20, 25, 31, 40]
    m.p = pe.Var(range(4), bounds=(10, 300), initialize=100)
    m.cost = pe.Objective(expr=sum(c * m.p[j] + 0.02 * m.p[j] ** 2 for j, c in enumerate(costs)))
    m.demand = pe.Constraint(expr=sum(p - 1e-4 * p**2 for p in m.p.values()) >= 600)
    m.line = pe.Constraint(expr=pe.inequality(-40, m.p[0] - m.p[1], 40))
    m.smoke = pe.Constraint(expr=sum(pe.exp(p / 200) for p in m.p.values()) <= 20)
    return m


def by_ipopt(m, path):
    """Each variable with its value, and each constraint with its dual."""
    plain = {"linear_presolve": False, "export_defined_variables": False}
    with path.open("w") as stream:
        written = NLWriter().write(m, stream, **plain)
    nl = ca.NlpBuilder()
    nl.import_nl(str(path))
    solver = ca.nlpsol("s", "ipopt", {"x": ca.vcat(nl.x), "f": nl.f, "g": ca.vcat(nl.g)}, IPOPT)
    found = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    assert solver.stats()["success"]
    duals = -int(written.objectives[0].sense) * flat(found["lam_g"])
    return written.variables, flat(found["x"]), written.constraints, duals


@pytest.fixture(params=["revsqp", "asl:revsqp"])
def solver(request, monkeypatch):
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    return pe.SolverFactory(request.param)


@pytest.mark.parametrize("make", [reactor, hs71, batch, gases, dispatch])
def test_ipopts_answers_and_duals(make, solver, tmp_path):
    m = make()
    variables, x, constraints, duals = by_ipopt(m, tmp_path / "model.nl")
    m.dual = pe.Suffix(direction=pe.Suffix.IMPORT)
    assert pe.check_optimal_termination(solver.solve(m, symbolic_solver_labels=True))
    assert [each.value for each in variables] == approx(x, rel=1e-4, abs=1e-5)
    assert [m.dual[each] for each in constraints] == approx(duals, rel=1e-4, abs=1e-5)


def test_termination_conditions(solver):
    def ending(m, **options):
        return solver.solve(m, load_solutions=False, options=options).solver.termination_condition

    m = disc()
    assert solver.available()
    assert revsqp.__version__.startswith("{}.{}.{}".format(*solver.version()))
    assert ending(m, major_iteration_limit=1) == pe.TerminationCondition.maxIterations
    m.far = pe.Constraint(expr=m.x[0] >= 2)
    assert ending(m) == pe.TerminationCondition.infeasible
    m.disc.deactivate()
    m.near.sense = pe.minimize
    assert ending(m) == pe.TerminationCondition.unbounded


def test_reduced_costs_and_tee_with_no_command_on_the_path(capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    m, solver = disc(), pe.SolverFactory("revsqp")
    m.x[0].setub(0)
    m.rc = pe.Suffix(direction=pe.Suffix.IMPORT)
    solver.solve(m)
    assert not capsys.readouterr().out
    assert [m.rc[m.x[0]], m.rc[m.x[1]]] == approx([6, 0])
    solver.solve(m, tee=True)
    assert "Merit Function" in capsys.readouterr().out


def test_kinks_and_choices():
    m = pe.ConcreteModel()
    m.x = pe.Var(initialize=3)
    m.cost = pe.Objective(expr=abs(m.x - 5) + pe.Expr_if(m.x >= 0, m.x**2, -m.x))
    pe.SolverFactory("revsqp").solve(m)
    assert m.x.value == approx(0.5)


def test_what_cannot_be_solved_is_refused_by_name():
    m, solver = disc(), pe.SolverFactory("revsqp")
    m.x[0].domain = pe.Integers
    with pytest.raises(ValueError, match="integer"):
        solver.solve(m)
    m = disc()
    m.pair = Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))
    with pytest.raises(ValueError, match="complementarity"):
        solver.solve(m)
