"""Differences for missing derivatives, and checks of supplied ones."""

import re

import models
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from models import F_STAR, X0, answer, finish, recorded
from pytest import approx
from revsqp import Bounds, NonlinearConstraint, Response, Solver, Status, minimize


def probes(requests):
    """The variable moved, the distance and the request, for each point of a difference."""
    centre = None
    for request in requests:
        if request.need_grad or request.need_jac:
            centre = request.x
        elif centre is not None and len(moved := np.flatnonzero(request.x != centre)) == 1:
            yield moved[0], (request.x - centre)[moved[0]], request


@pytest.mark.parametrize("level", range(4))
def test_each_derivative_level(level):
    solver = models.solver({"derivative_level": level, "verify_level": -1})
    seen = [r for _, _, r in probes(finish(solver, lambda request: answer(request, level)))]
    assert solver.result.fun == approx(F_STAR)
    assert solver.result.jac == approx(models.gradient(solver.result.x), rel=1e-8)
    assert any(r.need_f for r in seen) == (level in (0, 2))
    assert any(r.need_c for r in seen) == (level in (0, 1))


def test_only_the_missing_elements_are_differenced():
    def respond(request):
        response = answer(request)
        if request.need_jac:
            response.jac[0, 1] = response.jac[:, 2] = np.nan
        if request.need_c:
            response.c[~request.rows] = np.nan
        return response

    solver = models.solver("Derivative Level 1")
    asked = {(j, *r.rows) for j, _, r in probes(finish(solver, respond))}
    assert asked == {(1, True, False), (2, True, True)}
    assert solver.result.fun == approx(F_STAR)


def test_nan_where_all_derivatives_are_promised_is_undefined():
    assert models.solve(jac=lambda x: [np.nan] * 4).status == Status.UNDEFINED
    assert models.solve("Derivative Level 2", jac=lambda x: [np.nan] * 4).success


def test_given_intervals_are_used_and_the_log_shows_the_switch():
    options = "Derivative Level 2\nDifference Interval 1e-7\nCentral Difference Interval 1e-5"
    solver = models.solver([options, "Verify No", "History"])
    found = [(j, h) for j, h, _ in probes(finish(solver, lambda r: answer(r, 2))) if j == 1]
    assert {f"{h / (1 + X0[j]):.3g}" for j, h in found} == {"-1e-07", "1e-07", "1e-05", "-1e-05"}
    flags = ["C" in it.flags for it in solver.history]
    assert (flags[0], flags[-1]) == (False, True)


def test_automatic_intervals_suit_variables_of_any_size():
    sizes = np.array([1e-5, 1.0, 1e5])
    result = minimize(lambda x: np.exp(x / sizes).sum(), sizes, options="Iters 0")
    assert result.jac == approx(np.e / sizes, rel=1e-5)


def test_constant_elements_are_not_differenced_again():
    def respond(request):
        x = request.x
        return Response(
            f=models.rosenbrock(x), grad=np.full(2, np.nan), c=[x @ [2, 3], x[0] * x[1]]
        )

    options = "Derivative Level 0\nIters 99"
    solver = Solver([-1.2, 1], nonlinear_bounds=Bounds(-np.inf, [50, 50]), options=options)
    requests = [r for r in finish(solver, respond) if r.need_c and r.rows[1]]
    assert solver.result.x == approx([1, 1], abs=1e-5)
    assert sum(not r.rows[0] for r in requests) > 30
    # The product is linear in each variable, but not constant.
    assert solver.result.constraint_jacobian == approx(np.array([[2, 3], [1, 1]]), abs=1e-4)


@given(st.floats(-1e3, 1e3), st.sampled_from([0, 1e-14, 1e-9, 1e-6, 1]), st.sampled_from([-1, 3]))
def test_differences_stay_within_narrow_bounds(lower, width, level):
    points, upper = [], lower + width
    result = minimize(
        recorded(lambda x: (x[0] - 2e3) ** 2 + (x[1] - 1) ** 2, points),
        [lower, 0],
        jac=lambda x: [2 * (x[0] - 2e3), np.nan],
        bounds=[(lower, upper), (None, None)],
        constraints=NonlinearConstraint(recorded(lambda x: x[1] + 0 * x[0], points), ub=0.5),
        options={"derivative_level": 0, "verify_level": level},
    )
    assert all(lower <= x[0] <= upper for x in points)
    assert result.success
    assert result.x[1] == approx(0.5)


def test_a_difference_goes_round_an_undefined_side():
    result = minimize(lambda x: (x[0] + 1) ** 2 if x[0] <= 1 else np.nan, [1.0])
    assert result.x == approx([-1])


def spoilt(fun, index, factor):
    def wrong(x):
        value = fun(x)
        value[index] *= factor
        return value

    return wrong


@pytest.mark.parametrize("level", [0, 1, 3, 10, 11, 13])
@pytest.mark.parametrize("factor", [-1, 0, 2])
def test_a_wrong_gradient_element_is_named(level, factor):
    result = models.solve({"verify_level": level}, jac=spoilt(models.gradient, 2, factor))
    assert (result.status, result.nit) == (Status.WRONG_DERIVATIVES, 0)
    supplied, estimate = re.search(
        r"x\[2\] is given as (\S+), .* give (\S+)\.$", result.message
    ).groups()
    assert (float(supplied), float(estimate)) == approx((2 * factor, 2), abs=1e-6)


@pytest.mark.parametrize("level", [0, 1, 2, 3, 12])
def test_a_wrong_jacobian_element_is_named(level):
    result = models.solve({"verify_level": level}, c_jac=spoilt(models.jacobian, (1, 3), 3))
    assert "of row N 2 by x[3] is given as 75, but differences give 25" in result.message


def test_level_minus_one_checks_nothing_and_zero_costs_one_point():
    assert models.solve("Verify No", jac=spoilt(models.gradient, 2, 2)).status != 7
    assert models.solve("Verify Level 0").nfev == models.solve("Verify No").nfev + 1


def table(output):
    rows = re.findall(r"^ (Objective|N \d) +(\d) +\S+ +(\S+) .* (OK|BAD\?)$", output, re.MULTILINE)
    return [(function, int(j), interval, verdict) for function, j, interval, verdict in rows]


def test_the_published_intervals(capsys):
    models.solve("Verify Level 11\nPrint Level 1")
    intervals = [row[2] for row in table(capsys.readouterr().out)]
    assert intervals == ["3.86E-07", "7.94E-06", "7.94E-06", "2.65E-06"]


def test_ranges_and_a_slightly_wrong_element(capsys):
    ranges = ["Start obj 2", "Stop obj 3", "Start con 4", "STOP CONSTRAINT CHECK AT COL 4"]
    result = models.solve([*ranges, "Verify", "Print 1"], jac=spoilt(models.gradient, 2, 1.01))
    assert [(*row[:2], row[3]) for row in table(capsys.readouterr().out)][:4] == [
        ("Objective", 2, "OK"),
        ("Objective", 3, "BAD?"),
        ("N 1", 4, "OK"),
        ("N 2", 4, "OK"),
    ]
    assert result.status != Status.WRONG_DERIVATIVES


@pytest.mark.parametrize(("level", "first"), [(3, [1, 5, 5, 1]), (13, [0, 6, 5, 1])])
def test_where_the_check_is_made(level, first):
    assert models.solver({"verify_level": level}, x0=[0, 6, 5, 1]).step().x.tolist() == first


SHAPES = [
    (np.exp, np.exp),
    (np.sin, np.cos),
    (np.square, lambda t: 2 * t),
    (lambda t: t**7, lambda t: 7 * t**6),
    (lambda t: (1e6 + t) - 1e6, np.ones_like),
    (lambda t: np.arctan(1e3 * t), lambda t: 1e3 / (1 + 1e6 * t**2)),
]
POWER = st.integers(-9, 9).map(lambda k: 10.0**k)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.sampled_from(SHAPES), POWER, POWER, POWER, st.floats(-2, 2), st.sampled_from([0, 3]))
@example(SHAPES[1], 1e-4, 1e-5, 1e9, 0.0, 3)
def test_a_correct_derivative_is_never_rejected(shape, x_unit, f_unit, constant, start, level):
    fun, derivative = shape
    result = minimize(
        lambda x: constant + f_unit * fun(x[0] / x_unit) + x[1] ** 2,
        [start * x_unit, 1],
        jac=lambda x: [f_unit * derivative(x[0] / x_unit) / x_unit, 2 * x[1]],
        options={"verify_level": level, "iters": 0},
    )
    assert result.status != Status.WRONG_DERIVATIVES, result.message
