"""Values with errors that nobody declared."""

import re
import zlib

import models
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import rosenbrock
from pytest import approx
from revsqp import Bounds, NonlinearConstraint, Status, minimize
from scipy.integrate import solve_ivp

STARTS = st.lists(st.floats(-2, 2), min_size=2, max_size=2)


def noisy(fun, level, seed=0):
    """An error of at most `level` that depends on `x` alone, as a simulator's does."""

    def call(x):
        value = fun(x)
        rng = np.random.default_rng(zlib.crc32(x.tobytes(), seed))
        return value + level * rng.uniform(-1, 1, np.shape(value))

    return call


def level_reported(result):
    return float(re.search(r"error is about (\S+) in", result.message)[1])


@given(STARTS, st.floats(-10, -6), st.integers(0, 999))
def test_an_added_error_costs_only_the_accuracy_that_it_must(start, power, seed):
    level = 10**power
    result = minimize(noisy(rosenbrock, level, seed), start)
    assert result.success, result
    assert rosenbrock(result.x) < 100 * level


@given(st.integers(0, 999), st.lists(st.integers(-6, 6), min_size=4, max_size=4))
def test_noisy_rows_in_any_units_are_not_infeasible(seed, powers):
    units = 10.0 ** np.array(powers)
    fun = noisy(lambda y: models.objective(y / units), 1e-7, seed)
    rows = noisy(lambda y: np.array([np.sum((y / units) ** 2), np.prod(y / units)]), 1e-7, seed + 1)
    constraint = NonlinearConstraint(rows, [40, 25], [40, np.inf])
    result = minimize(
        fun, models.X0 * units, bounds=Bounds(units, 5 * units), constraints=constraint
    )
    assert result.success, result
    assert result.x / units == approx(models.X_STAR, abs=1e-2)


@given(STARTS, st.sampled_from([lambda v: float(f"{v:.5e}"), lambda v: float(np.float32(v))]))
def test_values_of_few_figures(start, shorten):
    result = minimize(lambda x: shorten(1 + rosenbrock(x)), start)
    assert not result.success or rosenbrock(result.x) < 1e-3, result


def test_the_message_gives_the_level_and_the_function():
    result = minimize(noisy(rosenbrock, 1e-7), [-1.2, 1])
    assert result.status == Status.OPTIMAL_NOT_CONVERGED
    assert 1e-8 < level_reported(result) < 1e-6
    assert "in the objective" in result.message
    disc = NonlinearConstraint(noisy(lambda x: x @ x, 1e-6), ub=2, names="disc")
    result = minimize(np.sum, [1, 0], constraints=disc)
    assert result.success
    assert result.x == approx([-1, -1], abs=1e-2)
    assert "feasibility" in result.message
    assert "in disc" in result.message
    assert 1e-7 < level_reported(result) < 1e-5
    assert "Noise" not in minimize(rosenbrock, [-1.2, 1]).message


def test_a_fit_through_an_adaptive_integrator():
    times = np.linspace(0, 5, 11)

    def misfit(x):
        course = solve_ivp(lambda _, y: -x[0] * y, (0, 5), [x[1]], t_eval=times, rtol=1e-6)
        return np.sum((course.y[0] - 3 * np.exp(-0.7 * times)) ** 2)

    result = minimize(misfit, [2, 1])
    assert result.success
    assert result.x == approx([0.7, 3], rel=1e-3)


def test_a_row_that_is_the_difference_of_two_large_numbers():
    def margin(area):
        return 2.5e8 - float(f"{1e5 / area[0]:.7e}")

    bar = {"type": "ineq", "fun": margin}
    result = minimize(lambda area: 7850 * area[0], [1e-2], bounds=[(1e-6, 1)], constraints=bar)
    assert result.success
    assert result.x == approx([4e-4], rel=1e-5)


@pytest.mark.parametrize("interval", [1e-8, 1e-6])
def test_a_supplied_derivative_that_is_a_difference(interval):
    def jac(x):
        return [(rosenbrock(x + interval * e) - rosenbrock(x)) / interval for e in np.eye(2)]

    result = minimize(rosenbrock, [-1.2, 1], jac=jac)
    assert result.success, result
    assert result.x == approx([1, 1], abs=1e-2)


def test_an_interval_that_was_set_is_kept():
    points = []
    fun = models.recorded(noisy(lambda x: (x[0] - 1) ** 2, 1e-7), points)
    minimize(fun, [3.0], options="Difference Interval 1e-3")
    assert points[1] - points[0] == approx(1e-3 * (1 + 3))
