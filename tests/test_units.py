"""The same answer in any units, and everything reported in the user's."""

import pickle

import models
import numpy as np
import pytest
import revsqp
from hypothesis import given
from hypothesis import strategies as st
from models import INF, complex_step, recorded
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy import optimize

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def powers(count, most):
    return st.lists(st.floats(-most, most), min_size=count, max_size=count).map(
        lambda powers: 10.0 ** np.array(powers)
    )


def hs71(units, row_units=(1, 1, 1), objective_unit=1, is_exact=True, points=None):
    """The arguments of Hock and Schittkowski's problem 71, with `x * units` for its `x`."""

    def fun(y):
        x = y / units
        return objective_unit * (x[0] * x[3] * x[:3].sum() + x[2])

    def rows(y):
        x = y / units
        return np.array([x @ x, x.prod()]) * row_units[1:]

    jac, rows_jac = [complex_step(f) if is_exact else None for f in (fun, rows)]
    return {
        "fun": fun if points is None else recorded(fun, points),
        "x0": models.X0 * units,
        "jac": jac,
        "bounds": Bounds(units, 5 * units),
        "constraints": [
            LinearConstraint([row_units[0] / units], ub=20 * row_units[0]),
            NonlinearConstraint(
                rows, [-INF, 25 * row_units[2]], [40 * row_units[1], INF], rows_jac
            ),
        ],
    }


@given(powers(4, 9), powers(3, 6), powers(1, 9), st.booleans())
def test_any_units_give_the_published_solution(units, row_units, objective_unit, is_exact):
    points = []
    result = minimize(**hs71(units, row_units, objective_unit[0], is_exact, points))
    assert result.success, result
    assert result.x / units == approx(models.X_STAR, abs=1e-4)
    assert result.multipliers * row_units / objective_unit == approx([0, -0.1615, 0.5523], abs=1e-3)
    assert result.x[0] == units[0]
    assert ((points >= units) & (points <= 5 * units)).all()


@given(powers(3, 8), st.lists(st.floats(0.2, 5), min_size=3, max_size=3), st.booleans())
def test_a_valley_without_bounds_in_any_units(units, start, is_exact):
    def fun(y):
        return 1 + models.rosenbrock(y / units)

    result = minimize(fun, start * units, jac=complex_step(fun) if is_exact else None)
    assert result.success, result
    assert result.x / units == approx([1, 1, 1], abs=1e-3)


@pytest.mark.parametrize("is_exact", [True, False])
def test_a_modulus_in_pascals(is_exact):
    load = np.linspace(100, 1000, 10)

    def misfit(x):
        return np.sum((load / (x[0] * 1e-6) - load / (2.1e11 * 1e-6)) ** 2)

    result = minimize(misfit, [7e10], jac=complex_step(misfit) if is_exact else None)
    assert result.success
    assert result.x == approx([2.1e11], rel=1e-5)


@pytest.mark.parametrize("n", [5, 6, 7, 8])
def test_variables_that_shrink_to_very_different_sizes(n):
    # The least relative entropy is at the prior, normalised.
    prior = np.logspace(0, -12, n)
    total = {"type": "eq", "fun": lambda p: p.sum() - 1}
    start = np.full(n, 1 / n)
    result = minimize(
        lambda p: p @ np.log(p / prior), start, bounds=Bounds(0, 1), constraints=total
    )
    assert result.success
    assert result.fun == approx(-np.log(prior.sum()), abs=1e-7)


def test_the_result_and_the_history_are_in_the_users_units():
    units = np.array([1e6, 1e-5, 1, 1e3])
    problem = hs71(units, np.array([1, 1e5, 1e-4]), 1e7)
    result = minimize(**problem, options="History")
    assert result.history[0].x.tolist() == problem["x0"].tolist()
    assert all(it.fun == problem["fun"](it.x) for it in result.history)
    assert result.jac.tolist() == problem["jac"](result.x).tolist()
    explained = result.multipliers @ result.constraint_jacobian + result.bound_multipliers
    assert explained == approx(result.jac, rel=1e-5)
    assert minimize(**problem | {"x0": result.x}, warm_start=result).nit <= 1


def test_a_tolerance_that_was_set_holds_in_the_users_units():
    problem = hs71(np.full(4, 1e3), np.array([1, 1e5, 1e5]))
    result = minimize(**problem, options="Nonlinear Feasibility Tolerance 1e-7")
    assert result.success
    assert result.violation <= 1e-7


def test_scaling_leaves_a_well_scaled_problem_alone_and_can_be_switched_off():
    models.assert_identical(models.solve(), models.solve("Automatic Scaling No"))
    problem = {"fun": lambda x: models.rosenbrock(x / [1e6, 1e-6]), "x0": [3e6, 2e-6]}
    on, off = (minimize(**problem, automatic_scaling=is_on) for is_on in (True, False))
    assert on.success
    assert on.nfev < off.nfev


def test_typical_sizes_serve_where_a_start_at_zero_shows_none():
    sizes = np.array([1e9, 1e-9])

    def fun(x):
        return np.cosh(x / sizes - [1, 2]).sum()

    problem = pickle.loads(pickle.dumps(revsqp.Problem(np.sum, [0, 0], x_scale=1e-3)))
    assert problem.__getstate__()["x_scale"] == [1e-3, 1e-3]
    solver = revsqp.Solver([0, 0], options="Derivative Level 0", x_scale=sizes)
    models.finish(solver, lambda request: revsqp.Response(f=fun(request.x)))
    for result in (
        minimize(fun, [0, 0], x_scale=sizes),
        revsqp.Problem(fun, [0, 0], x_scale=sizes).solve(),
        optimize.minimize(fun, [0, 0], method=revsqp.minimize, options={"x_scale": sizes}),
        solver.result,
    ):
        assert result.success
        assert result.x / sizes == approx([1, 2], abs=1e-4)


@given(st.floats(-9, 0), st.floats(1, 9), st.booleans())
def test_a_size_that_is_far_too_small_makes_no_false_success(power, start, is_exact):
    def fun(x):
        return 1 + (x[0] - 1) ** 2 + (x[1] - 1) ** 2 + (x[0] - x[1]) ** 2

    jac = complex_step(fun) if is_exact else None
    result = minimize(fun, [start, 0], jac=jac, x_scale=[1, 10**power])
    assert not result.success or result.fun == approx(1, abs=1e-6)


@pytest.mark.parametrize("sizes", [[1], [1, 0], [1, -1], [1, np.nan], INF, "large"])
def test_faulty_sizes_are_refused_by_name(sizes):
    with pytest.raises((ValueError, TypeError), match="x_scale"):
        minimize(np.sum, [0, 0], x_scale=sizes)


def test_a_scaled_solve_resumes_bit_for_bit():
    def respond(request):
        return revsqp.Response(f=models.rosenbrock(request.x / [1e7, 1e-6]))

    whole, pieces = (revsqp.Solver([3e7, 2e-6], options="Derivative Level 0") for _ in range(2))
    models.finish(whole, respond)
    pieces.step()
    while pieces.request is not None:
        pieces.step(respond(pieces.request))
        pieces = pickle.loads(pickle.dumps(pieces))
    assert whole.result.x == approx([1e7, 1e-6], rel=1e-4)
    models.assert_identical(whole.result, pieces.result)


def test_penalties_follow_an_objective_that_flattens_out():
    """Hock and Schittkowski's problem 100, from where its objective is 10,000 times the least."""

    def objective(x):
        squares = (x[0] - 10) ** 2 + 5 * (x[1] - 12) ** 2 + 3 * (x[3] - 11) ** 2 + 7 * x[5] ** 2
        powers = x[2] ** 4 + 10 * x[4] ** 6 + x[6] ** 4
        return squares + powers - 4 * x[5] * x[6] - 10 * x[5] - 8 * x[6]

    def rows(x):
        a, b, c, d, e, f, g = x
        return [
            2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
            7 * a + 3 * b + 10 * c**2 + d - e - 282,
            23 * a + b**2 + 6 * f**2 - 8 * g - 196,
            4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
        ]

    result = minimize(
        objective, [-10] * 7, bounds=Bounds(-10, 10), constraints=NonlinearConstraint(rows, ub=0)
    )
    assert result.fun == pytest.approx(680.6300573)
    assert result.nit < 80
