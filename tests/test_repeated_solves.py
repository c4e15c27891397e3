"""Warm starts, prepared problems, combined callbacks and parallel differences."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import models
import numpy as np
import pytest
from models import F_STAR, ROW_BOUNDS, answer, assert_identical, finish, recorded
from pytest import approx
from revsqp import Bounds, NonlinearConstraint, Problem, WarmStart, minimize


@pytest.mark.parametrize(
    "given",
    [
        models.arguments(),
        models.arguments(jac=None, c_jac=None),
        models.dense(30),
        {"fun": models.rosenbrock, "x0": [-1.2, 1], "jac": models.complex_step(models.rosenbrock)},
        {"fun": lambda x: np.cosh(x - 1).sum(), "x0": [3.0, 0]},
    ],
)
@pytest.mark.parametrize(
    "carry",
    [
        lambda result: result,
        lambda result: pickle.loads(pickle.dumps(result)),
        lambda result: WarmStart(result.states, result.multipliers, result.hessian_factor),
    ],
    ids=["result", "pickled", "raw"],
)
def test_a_warm_start_from_the_solution_ends_within_an_iteration(given, carry):
    first = minimize(**given)
    again = minimize(**given | {"x0": first.x}, warm_start=carry(first))
    assert again.success
    assert again.nit <= 1


@pytest.mark.parametrize(
    "warm",
    [
        WarmStart(),
        WarmStart([3, 4, -1, -2, 1, 1, 2], [np.nan, 5, -5], np.zeros((4, 4))),
        WarmStart([2] * 7, [1e9] * 3, 1e3 * np.ones((4, 4))),
    ],
)
def test_a_poor_raw_warm_start_is_repaired(warm):
    result = models.solve(warm_start=warm)
    assert result.success
    assert result.kkt_residual < 1e-4


def test_each_part_of_a_warm_start_is_used():
    assert models.solver(
        x0=[2.0] * 4, warm_start=WarmStart([1, 2, 0, 0, 0, 0, 0])
    ).step().x.tolist() == [1, 5, 2, 2]
    factor = np.array([[2.0, 1], [0, 3]])
    exact = WarmStart(hessian_factor=factor)
    result = minimize(lambda x: np.sum((factor @ x) ** 2) / 2, [0.5, 0.5], warm_start=exact)
    assert result.history is None
    assert result.hessian_factor == approx(factor, abs=1e-4)
    states = [0, 0, 0, 0, 0, 2, 1]
    merits = [
        models.solve("History", warm_start=WarmStart(states, multipliers)).history[0].merit
        for multipliers in ([0, -0.16, 0.55], [0, 0, 0], [0, 0.16, -0.55])
    ]
    assert merits[0] != merits[1] == merits[2]


def test_a_problem_solves_like_minimize_and_keeps_no_state():
    lb = np.ones(4)
    problem = Problem(**models.arguments(bounds=Bounds(lb, 5)))
    lb[:] = 3
    problem.solve([2, 2, 2, 2], bounds=Bounds(2, 4), constraint_bounds=Bounds(0, 99))
    for each in (problem, pickle.loads(pickle.dumps(problem))):
        assert_identical(each.solve(), models.solve())


def test_a_problem_takes_new_arguments_and_bounds():
    disc = NonlinearConstraint(lambda x, centre: np.sum((x - centre) ** 2), ub=1, pass_args=True)
    problem = Problem(lambda x, _: x[0], [0, 0], np.zeros(2), constraints=disc)
    assert problem.solve().x == approx([-1, 0], abs=1e-5)
    assert problem.solve(args=np.array([5, 5])).x == approx([4, 5], abs=1e-5)
    assert problem.solve(constraint_bounds=Bounds(ub=4)).fun == approx(-2)
    assert problem.solve(bounds=Bounds(-0.5)).fun == -0.5
    with pytest.raises(ValueError, match="crossed"):
        Problem(np.sum, [0], bounds=Bounds(1, 0))


def values(x):
    return models.objective(x), models.rows(x)


def derivatives(x):
    return models.gradient(x), models.jacobian(x)


@pytest.mark.parametrize(
    ("fun", "jac"),
    [(values, derivatives), (lambda x: values(x) + derivatives(x), True), (values, None)],
)
def test_one_callback_for_everything_is_never_called_twice_at_a_point(fun, jac):
    points = []
    result = models.solve(
        fun=recorded(fun, points), jac=jac, constraints=models.LINEAR, nonlinear_bounds=ROW_BOUNDS
    )
    assert_identical(result, models.solve() if jac else models.solve(jac=None, c_jac=None))
    assert not any((a == b).all() for a, b in itertools.pairwise(points))


def test_learning_the_size_of_a_constraint_costs_no_call():
    points = []
    constraint = {
        "type": "ineq",
        "fun": recorded(lambda x: x - 1, points),
        "jac": lambda x: np.eye(3),
    }
    result = minimize(lambda x: x @ x, [3, 4, 5], (), lambda x: 2 * x, None, constraint)
    assert result.multipliers == approx([2, 2, 2])
    assert len(points) == result.nfev


def test_a_solver_hands_out_a_whole_difference_gradient():
    serial, solver, sizes = (
        models.solver("Derivative Level 0"),
        models.solver("Derivative Level 0"),
        set(),
    )
    finish(serial, lambda request: answer(request, 0))
    solver.step()
    while batch := solver.requests:
        sizes.add(len(batch))
        solver.step([answer(request, 0) for request in batch])
    assert {4, 8} <= sizes
    assert_identical(solver.result, serial.result)


def test_workers_give_the_serial_answer():
    serial, sizes = models.solve(jac=None, c_jac=None), []
    assert serial.fun == approx(F_STAR)
    with ThreadPoolExecutor(2) as pool:

        def on_threads(fun, points):
            sizes.append(len(points))
            return pool.map(fun, points)

        for workers in (on_threads, 2, 1):
            assert_identical(models.solve(jac=None, c_jac=None, workers=workers), serial)
    assert {4, 8} <= set(sizes)
