"""CasADi's models beside Ipopt, and CasADi as the oracle for our derivatives."""

import casadi as ca
import expressions
import numpy as np
import pytest
from peer import IPOPT, flat
from pytest import approx
from revsqp import Problem
from revsqp._casadi.instructions import translated
from revsqp.casadi import nlpsol, solve


def disc(kind=ca.SX):
    x, p = kind.sym("x", 3), kind.sym("p", 2)
    rows = ca.vertcat(x[0] + 2, ca.sumsqr(x[:2]), x[2] - x[0])
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x[:2] - p) + x[2], "g": rows}
    return nlp, {"x0": 0, "p": [3, 4], "lbx": [-5, -5, 1], "ubg": [2.5, 1, 9]}


def rocket():
    """Single shooting in MX, with a function for the step."""
    state, thrust = ca.MX.sym("state", 3), ca.MX.sym("thrust")
    rates = ca.vertcat(state[1], (thrust - 0.05 * state[1] ** 2) / state[2], -0.1 * thrust**2)
    step = ca.Function("step", [state, thrust], [state + 0.4 * rates])
    plan = ca.MX.sym("plan", 25)
    end = step.fold(25)([0, 0, 1], plan.T)
    given = {"x0": 0.4, "lbx": -0.5, "ubx": 0.5, "lbg": [10, 0], "ubg": [10, 0]}
    return {"x": plan, "f": ca.sumsqr(plan), "g": end[:2]}, given


def chain():
    """Links that hang over a sloping floor."""
    points, gravity = ca.SX.sym("points", 2, 12), ca.SX.sym("gravity")
    links = ca.diff(ca.horzcat([-2, 1], points, [2, 1]), 1, 1)
    rows = ca.vertcat(ca.sum1(links**2).T, (points[1, :] - 0.1 * points[0, :]).T)
    given = {
        "x0": np.column_stack([np.linspace(-1.8, 1.8, 12), np.full(12, 0.5)]).ravel(),
        "p": 9.81,
    }
    given |= {"lbg": [0] * 13 + [0.1] * 12, "ubg": [0.14] * 13 + [np.inf] * 12}
    return {
        "x": ca.vec(points),
        "p": gravity,
        "f": gravity * ca.sum2(points[1, :]),
        "g": rows,
    }, given


def integrated():
    """An adaptive integrator, which cannot be expanded."""
    s, u = ca.SX.sym("s", 3), ca.SX.sym("u")
    ode = ca.vertcat((1 - s[1] ** 2) * s[0] - s[1] + u, s[0], ca.sumsqr(s[:2]) + u**2)
    tight = {"abstol": 1e-11, "reltol": 1e-11}
    step = ca.integrator("step", "cvodes", {"x": s, "p": u, "ode": ode}, 0, 1, tight)
    plan, first = ca.MX.sym("plan", 4), ca.MX.sym("first")
    state, rows = ca.vertcat(0, first, 0), []
    for k in range(4):
        state = step(x0=state, p=plan[k])["xf"]
        rows.append(state[0])
    nlp = {"x": plan, "p": first, "f": state[2], "g": ca.vcat(rows)}
    return nlp, {"p": 1, "lbx": -1, "ubx": 1, "lbg": -0.25}


@pytest.mark.parametrize("make", [disc, lambda: disc(ca.MX), rocket, chain, integrated])
def test_ipopts_answers_and_duals(make):
    nlp, given = make()
    loose = {"ipopt": IPOPT["ipopt"] | {"tol": 1e-9}}
    solver, peer = nlpsol(nlp), ca.nlpsol("peer", "ipopt", nlp, IPOPT | loose)
    ours, theirs = solver(**given), peer(**given)
    assert ours.keys() == theirs.keys()
    for key in ours:
        assert ours[key].full() == approx(theirs[key].full(), rel=1e-4, abs=2e-5), key
    for key in ("success", "unified_return_status"):
        assert solver.stats()[key] == peer.stats()[key]


def test_each_way_to_give_the_problem_and_to_call():
    nlp, given = disc()
    function = ca.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]])
    solver, expected = nlpsol(function), [0.5, 0.75**0.5, 1]
    inputs = [[], ca.DM([3, 4]), np.array([-5, -5, 1]), np.inf, [], [ca.DM([2.5, 1]), 9], 0, 0]
    for x in (solver(*inputs)[0], solver.call(inputs)[0], solver.call(given)["x"]):
        assert flat(x) == approx(expected)
    with pytest.raises(ValueError, match="p has 3 elements, but 2"):
        solver(p=[1, 2, 3])
    with pytest.raises(TypeError, match="lbz is none of"):
        solver(lbz=0)
    with pytest.raises(TypeError, match="symbolic"):
        solver(p=ca.MX.sym("p", 2))
    assert float(nlpsol({"x": nlp["x"][0], "f": ca.cosh(nlp["x"][0] - 2)})()["x"]) == approx(2)


def test_warm_starts_from_its_own_answer_and_from_ipopts():
    nlp, given = chain()
    solver = nlpsol(nlp)
    for first in (ca.nlpsol("peer", "ipopt", nlp, IPOPT)(**given), solver(**given)):
        solver(**given | {f"{key}0": first[key] for key in ("x", "lam_x", "lam_g")})
        assert solver.stats()["success"]
        assert solver.stats()["iter_count"] <= 1


def test_failures_and_casadis_own_options():
    nlp, given = disc()
    solver = nlpsol(nlp, {"max_iter": 1, "print_time": False, "revsqp": {"history": True}})
    solver(**given)
    assert solver.stats()["return_status"] == "Maximum_Iterations_Exceeded"
    assert len(solver.result.history) == 2
    with pytest.raises(RuntimeError, match="cannot all hold"):
        nlpsol(nlp, {"error_on_fail": True})(**given | {"lbg": [4, 0, 0], "ubg": [5, 1, 9]})
    with pytest.raises(ValueError, match="integer"):
        nlpsol(nlp, {"discrete": [True, False, False]})


def test_a_callback_with_no_derivatives_gets_differences():
    class Distance(ca.Callback):
        def eval(self, arguments):
            return [(arguments[0] - 2) ** 2]

    distance, x, p = Distance(), ca.MX.sym("x"), ca.MX.sym("p")
    distance.construct("distance", {})
    found = nlpsol({"x": x, "p": p, "f": distance(x - p)})(p=1)
    assert float(found["x"]) == approx(3)


def race():
    """The least time round a track with a speed limit, by multiple shooting."""
    opti, steps = ca.Opti(), 30
    states, throttle, time = opti.variable(2, steps + 1), opti.variable(1, steps), opti.variable()
    opti.minimize(time)
    for k in range(steps):
        middle = states[:, k] + time / steps / 2 * ca.vertcat(
            states[1, k], throttle[k] - states[1, k]
        )
        rates = ca.vertcat(middle[1], throttle[k] - middle[1])
        opti.subject_to(states[:, k + 1] == states[:, k] + time / steps * rates)
    opti.subject_to(states[1, :] <= 1 - ca.sin(2 * np.pi * states[0, :]) / 2)
    opti.subject_to(
        [opti.bounded(0, throttle, 1), states[:, 0] == 0, states[0, -1] == 1, time >= 0]
    )
    opti.set_initial(states[1, :], 1)
    opti.set_initial(time, 1)
    return opti


def entropy():
    """With bounds that are scaled, reversed, repeated and given by parameters."""
    opti = ca.Opti()
    x, most = opti.variable(4), opti.parameter()
    opti.minimize(ca.dot(x, ca.log(x) + ca.DM([0, 1, 2, 3])))
    opti.subject_to([ca.sum1(x) == 1, x >= 1e-9, 2 * x[0] <= most, -x[3] + 0.1 <= 0])
    opti.set_value(most, 0.8)
    opti.set_initial(x, 0.25)
    return opti


def scaled():
    opti = entropy()
    opti.set_linear_scale(ca.symvar(opti.x)[0], 0.1, 0.05)
    opti.subject_to(ca.sumsqr(opti.x) <= 0.3, 10)
    return opti


@pytest.mark.parametrize("make", [race, entropy, scaled])
def test_opti_gives_ipopts_answers_and_duals(make):
    opti = make()
    ours = solve(opti)
    opti.solver("ipopt", IPOPT)
    theirs = opti.solve()
    assert ours.stats()["success"]
    for expression in (opti.x, opti.f, opti.lam_g, opti.g):
        assert ours.value(expression) == approx(theirs.value(expression), rel=1e-4, abs=1e-5)


def test_opti_in_a_loop_with_its_bounds_as_bounds():
    opti = ca.Opti()
    x, target, other = opti.variable(2), opti.parameter(2), opti.parameter()
    opti.minimize(ca.sumsqr(x - target))
    opti.subject_to([inside := ca.sumsqr(x) <= 1, opti.bounded(-5, x, 5)])
    opti.set_value(other, 10)
    opti.set_value(target, [3, 4])
    first = solve(opti)
    assert len(first.result.multipliers) == 1
    opti.set_initial(first.value_variables())
    opti.set_value(target, [0, -2])
    assert solve(opti).value(x) == approx([0, -1], abs=1e-6)
    assert first.value(other * x - target) == approx([3, 4], abs=1e-4)
    assert first.value(opti.dual(inside)) == approx(4)
    assert first.value(2 * x, [x == ca.DM([1, 2])]) == approx([2, 4])
    opti.subject_to(x[0] >= 2)
    with pytest.raises(RuntimeError, match="Infeasible_Problem_Detected") as caught:
        solve(opti)
    assert caught.value.solution.value(x) == approx([2, 0], abs=1e-4)
    opti.subject_to(x[0] <= 1)
    with pytest.raises(RuntimeError, match="crossed"):
        solve(opti)


def test_opti_finds_its_bounds_beside_an_integrator():
    s, rate = ca.SX.sym("s"), ca.SX.sym("rate")
    grown = ca.integrator("grown", "cvodes", {"x": s, "p": rate, "ode": rate * s}, 0, 1)
    opti = ca.Opti()
    x = opti.variable(2)
    opti.minimize(-ca.sum1(x))
    opti.subject_to([grown(x0=1, p=x[0])["xf"] <= 2, 2 * x[1] <= 3])
    found = solve(opti)
    assert found.value(x) == approx([np.log(2), 1.5], abs=1e-4)
    assert len(found.result.multipliers) == 1


def test_opti_with_no_constraints_and_with_integers():
    opti = ca.Opti()
    x = opti.variable()
    opti.minimize((x - 1.5) ** 2)
    assert solve(opti).value(x) == approx(1.5)
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="integer"):
        solve(opti)


def test_every_instruction_means_what_it_does_in_casadi():
    x = ca.SX.sym("x", 2)
    a, b = ca.vertsplit(x)
    unary = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh erf erfinv log1p "
    unary += "expm1 floor ceil fabs sign inv logic_not"
    binary = "atan2 hypot fmin fmax fmod remainder copysign logic_and logic_or lt le eq ne"
    rows = [getattr(ca, name)(a) for name in unary.split()]
    rows += [getattr(ca, name)(b, a) for name in binary.split()]
    rows += [a + b, a - b, a * b, a / b, a**b, a**2, a**0.3, 2 * a, -a, ca.acosh(b**2)]
    rows = ca.vertcat(*rows, ca.if_else(a > b, a, ca.log(b)))
    graph, outputs = translated(ca.Function("f", [x, ca.SX(0, 1)], [a, rows]))
    model, point = graph.model(outputs[1:]), [0.3, -1.7]
    values, jacobian = ca.Function("f", [x], [rows, ca.jacobian(rows, x)])(point)
    assert model.values(point) == approx(flat(values), rel=1e-12)
    assert model.jacobian(point) == approx(flat(jacobian), rel=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_compiled_derivatives_agree_with_casadis(seed):
    point, n, weights = expressions.X, expressions.N, np.array([0, 1, -2, 0.5, 3])
    traced = Problem(expressions.expression(seed, np), point, residuals=True).compile()
    model, x = traced._prepared.compiled.model, ca.SX.sym("x", n)
    rows = ca.vertcat(0, *expressions.expression(seed, ca)(x))
    derivatives = [ca.jacobian(rows, x), ca.hessian(ca.dot(weights, rows), x)[0]]
    jacobian, hessian = ca.Function("f", [x], derivatives)(point)
    assert model.jacobian(point) == approx(flat(jacobian), rel=1e-11, abs=1e-13)
    assert model.hessian(point, weights, n) == approx(flat(hessian), rel=1e-10, abs=1e-12)
