"""How a solution moves, and the covariance of a likelihood. Expected values are from calculus."""

import copy
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import finish
from numba import cfunc, types
from pytest import approx
from revsqp import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    Problem,
    Response,
    Solver,
    minimize,
    solve_many,
)

ASK = {"sensitivity": True}
COUNTS = np.array([40.0, 25, 10, 5])


def entropy_problem(units=1.0, origins=0.0, scale=1.0, data_unit=1.0, has_gradient=False):
    """The most entropy with these costs, where the last share is held at 0.1.

    The others are 0.9 times the softmax of minus the costs.
    """

    def shares(y):
        return (y - origins) / units

    def fun(y, costs):
        return scale * np.sum(shares(y) * (np.log(shares(y)) + costs / data_unit))

    def jac(y, costs):
        return scale * (np.log(shares(y)) + 1 + costs / data_unit) / units

    def total(y):
        return np.sum(shares(y))

    row = NonlinearConstraint(total, 1, 1, (lambda y: np.ones(4) / units) if has_gradient else None)
    return Problem(
        fun,
        origins + units * np.array([0.3, 0.3, 0.3, 0.1]),
        (data_unit * np.array([0.0, 0.5, 1, -3]),),
        jac=jac if has_gradient else None,
        bounds=Bounds(
            origins + units * np.full(4, 1e-6), origins + units * np.array([1, 1, 1, 0.1])
        ),
        constraints=row,
        options=ASK,
    )


def check_entropy(found, accuracy, units=1.0, scale=1.0, data_unit=1.0):
    s = np.exp(-np.array([0, 0.5, 1]))
    s /= s.sum()
    by_costs, by_bounds, units = np.zeros((4, 4)), np.zeros((4, 5)), np.resize(units, (4, 1))
    by_costs[:3, :3] = 0.9 * (np.outer(s, s) - np.diag(s))
    by_bounds[:, 3], by_bounds[:3, 4] = [*-s, 1], s
    assert found.x * data_unit / units == approx(by_costs, abs=accuracy)
    assert found.fun * data_unit / scale == approx([*0.9 * s, 0.1], abs=accuracy)
    assert found.multipliers[0] * data_unit / scale == approx([*s, 0], abs=accuracy)
    assert found.x_by_bounds / units * np.append(units, 1) == approx(by_bounds, abs=accuracy)


@pytest.mark.parametrize("has_gradient", [False, True])
def test_measured_sensitivities(has_gradient):
    check_entropy(entropy_problem(has_gradient=has_gradient).solve().sensitivity, 1e-6)


def test_those_of_a_compiled_problem_are_exact():
    check_entropy(entropy_problem().compile().solve().sensitivity, 1e-11)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_four_figures_in_any_units(seed, has_gradient):
    rng = np.random.default_rng(seed)
    units, (scale, data_unit) = 10 ** rng.uniform(-9, 9, 4), 10 ** rng.uniform(-9, 9, 2)
    origins = units * 10 ** rng.uniform(0, 4, 4) * (rng.random(4) < 0.3)
    result = entropy_problem(units, origins, scale, data_unit, has_gradient).solve()
    assert result.success
    check_entropy(result.sensitivity, 5e-5, units, scale, data_unit)


def test_a_parameter_on_a_distant_axis_and_one_without_effect_at_the_solution():
    def fun(x, peak, ripple):
        return -np.exp(-(((x[0] - peak) / 1800) ** 2)) + x[1] ** 2 + x[1] * np.sin(1e3 * ripple)

    found = minimize(fun, [1.7e9 + 500, 0], (1.7e9, 0.0), sensitivity=True).sensitivity
    assert found.x == approx(np.diag([1, -500]), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_fit_moves_with_its_data(is_compiled):
    design = np.vander(np.linspace(0, 1, 7), 3)
    problem = Problem(
        lambda p, y: design @ p - y,
        np.ones(3),
        (np.cos(np.arange(7.0)),),
        residuals=True,
        options=ASK,
    )
    result = (problem.compile() if is_compiled else problem).solve()
    assert result.sensitivity.x == approx(np.linalg.pinv(design), abs=1e-6)


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize(
    ("fun", "more", "why"),
    [
        (lambda x, a: np.sum((x - a) ** 2), {"bounds": Bounds(1, 5)}, "degenerate"),
        (
            lambda x, a: np.sum(np.cosh(x - a)),
            {"constraints": LinearConstraint([1, 1], ub=2)},
            "degenerate",
        ),
        (
            lambda x, a: np.sum((x - a) ** 2),
            {"constraints": LinearConstraint([[1, 1], [2, 2]], 0, 0)},
            "degenerate",
        ),
        (
            lambda x, a: np.sum((x - a) ** 2),
            {"bounds": Bounds(2, 5), "constraints": LinearConstraint([1, 1], 4)},
            "degenerate",
        ),
        (lambda x, a: np.cosh(x.sum() - a), {}, "singular"),
        (lambda x, a: np.sum((x - a) ** 4), {}, "singular"),
        (lambda x, a: (x[0] - a) ** 2, {}, "singular"),
        (lambda x, a: a * x.sum(), {"constraints": LinearConstraint([1, 1], 1)}, "singular"),
    ],
)
def test_where_there_are_none_it_says_so(fun, more, why, is_compiled):
    problem = Problem(fun, [3, 2.5], (1.0,), options=ASK, **more)
    result = (problem.compile() if is_compiled else problem).solve()
    assert result.success
    assert why in result.sensitivity.message
    assert result.sensitivity.message in result.message
    assert result.sensitivity.x.shape == (2, 1)
    assert np.isnan(result.sensitivity.x).all()


def test_a_vertex_needs_no_curvature():
    row = NonlinearConstraint(lambda x, a: a * x[0] + x[1], ub=4, pass_args=True)
    result = minimize(
        lambda x, a: -x.sum(), [0, 0], (2.0,), bounds=Bounds(0, 3), constraints=row, options=ASK
    )
    assert result.sensitivity.x[:, 0] == approx([-0.25, 0], abs=1e-7)


def test_a_failure_has_nan_and_a_plain_solve_nothing():
    assert np.isnan(
        entropy_problem().solve(options={"major_iteration_limit": 0}).sensitivity.x
    ).all()
    plain = minimize(lambda x: x @ x, [1])
    assert (plain.sensitivity, plain.covariance, plain.conflict) == (None, None, None)


def test_no_point_leaves_the_bounds_and_every_call_is_counted():
    seen = []
    result = minimize(
        lambda x, a: seen.append(x) or (x - a) @ (x - a),
        [0.5, 0.5],
        (np.array([2, 0.999]),),
        bounds=Bounds(0, 1),
        options=ASK,
    )
    assert result.sensitivity.x == approx(np.diag([0, 1]), abs=1e-6)
    assert 0 <= np.min(seen) <= np.max(seen) <= 1
    assert result.nfev == len(seen)


def native_bowl():
    whole, many = types.intc, types.CPointer(types.float64)

    @cfunc(whole(whole, whole, many, many, whole, many, many, many, many))
    def bowl(n, m, x, a, derivatives, f, grad, c, jac):
        f[0], grad[0] = (x[0] - a[0] ** 2) ** 2, 2 * (x[0] - a[0] ** 2)
        return 0

    return Problem(bowl, [0], jac=True, options=ASK)


@pytest.mark.parametrize("route", ["in turn", "lock step", "compiled", "native"])
def test_in_a_batch(route):
    problem = Problem(
        lambda x, a: np.sum((x - a**2) ** 2, axis=-1), [0], (np.ones(1),), options=ASK
    )
    problem = {"compiled": problem.compile, "native": native_bowl}.get(route, lambda: problem)()
    data = np.array([[1.0], [2], [-3]])
    results = solve_many(problem, args=data, vectorized=route == "lock step")
    assert np.array([each.sensitivity.x[0] for each in results]) == approx(2 * data, rel=1e-6)


def test_they_are_stored_and_written_as_json():
    result = pickle.loads(pickle.dumps(entropy_problem().solve()))
    check_entropy(result.sensitivity, 1e-6)
    assert json.loads(result.to_json())["sensitivity"]["x"] == result.sensitivity.x.tolist()


def normal_likelihood(p, data):
    return len(data) * np.log(p[1]) + np.sum((data - p[0]) ** 2) / (2 * p[1] ** 2)


@pytest.mark.parametrize("is_compiled", [False, True])
@pytest.mark.parametrize(("mean", "deviation"), [(0, 1), (1.7e9, 600), (3e-19, 2e-21)])
def test_the_errors_of_a_normal_sample(mean, deviation, is_compiled):
    data = np.random.default_rng(0).normal(mean, deviation, 200)
    start, bounds = [mean + deviation / 3, 2 * deviation], Bounds([None, deviation / 100])
    problem = Problem(normal_likelihood, start, (data,), bounds=bounds, options="Covariance")
    result = (problem.compile() if is_compiled else problem).solve()
    assert result.standard_errors / data.std() == approx([200**-0.5, 400**-0.5], rel=1e-4)
    assert "+/-" in str(result)


def test_strongly_correlated_parameters():
    design = np.column_stack((np.ones(30), np.arange(1990.0, 2020)))
    counts = np.random.default_rng(0).poisson(20, 30)
    result = minimize(
        lambda b: np.sum(np.exp(design @ b) - counts * (design @ b)), [3, 0], covariance=True
    )
    information = design.T * np.exp(design @ result.x) @ design
    assert result.covariance == approx(np.linalg.inv(information), rel=1e-2)


def test_the_curvature_of_a_constraint_counts():
    """A direction on the circle, with von Mises's concentration of 5."""
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = minimize(lambda x: -5 * x[0], [0.6, 0.8], constraints=circle, covariance=True)
    assert result.covariance == approx(np.diag([0, 0.2]), abs=1e-6)


def test_a_bound_holds_only_if_it_has_a_multiplier_and_a_flat_direction_is_named():
    def fun(x):
        return (x[0] + 1) ** 2 + 2 * x[1] ** 2 + (x[2] + x[3] - 2) ** 2

    result = minimize(fun, np.ones(4), bounds=Bounds(0), covariance=True)
    assert result.standard_errors == approx([0, 0.5, np.inf, np.inf], rel=1e-5)
    assert "does not determine x[2], x[3]" in result.message


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize(
    "twin", [lambda s: s, copy.copy, lambda s: Solver.from_bytes(s.to_bytes())]
)
def test_a_solver_asks_for_what_its_covariance_needs(level, twin):
    options = {"covariance": True, "derivative_level": level}
    solver = Solver(
        np.full(4, 0.25), Bounds(1e-9), LinearConstraint(np.ones(4), 1, 1), options=options
    )
    request = solver.step()
    while request is not None:
        assert solver.result is None
        solver = twin(solver)
        gradient = -COUNTS / request.x if level else None
        request = solver.step(Response(-COUNTS @ np.log(request.x), gradient))
    p = COUNTS / 80
    assert solver.result.covariance == approx((np.diag(p) - np.outer(p, p)) / 80, rel=1e-4)


def test_a_solver_that_is_stopped_while_it_measures_keeps_its_solution():
    plain, solver = Solver([1.0]), Solver([1.0], options="Covariance")
    finish(plain, lambda r: Response(r.x @ r.x, 2 * r.x))
    request = solver.step()
    while solver._core.solution() is None:
        request = solver.step(Response(request.x @ request.x, 2 * request.x))
    with pytest.raises(ValueError, match="needs f, c and their derivatives"):
        solver.step(Response(1.0))
    solver.stop()
    assert solver.result.x.tolist() == plain.result.x.tolist()
    assert np.isnan(solver.result.covariance).all()
