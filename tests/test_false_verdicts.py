"""Points that pass a test of the slope and are no minimum, and values that mislead."""

import zlib

import numpy as np
import pytest
import revsqp
import revsqp.slsqp
from models import complex_step, horizon, recorded, rosenbrock
from pytest import approx
from revsqp import Bounds, NonlinearConstraint, least_squares, minimize
from scipy import optimize

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def chance(x, salt=0):
    """From 0 to 1, and the same whenever `x` is."""
    return np.random.default_rng(zlib.crc32(np.asarray(x).tobytes(), salt)).random()


@pytest.mark.parametrize("marker", [1e10, 1e30])
def test_a_huge_value_that_marks_a_failed_run_is_neither_noise_nor_a_slope(marker):
    def solve(salt):
        def fun(x):
            return marker if chance(x, salt) < 0.1 and x.any() else np.cosh(x - [2, -1]).sum()

        return minimize(fun, [0, 0], bounds=Bounds(-4, 4))

    claims = [result.fun for result in map(solve, range(60)) if result.success]
    assert claims == approx([2] * len(claims), abs=1e-3)
    assert len(claims) >= 50


def test_no_success_stands_above_a_feasible_point_that_was_seen():
    """On the circle, the start is below the local minimum that a long first step can reach."""

    def height(x):
        return 5 * x[1] + 4 * np.cos(7 * x[0])

    circle = NonlinearConstraint(lambda x: x @ x, 4, 4, jac=lambda x: 2 * x)
    for angle in np.linspace(0, 6, 200):
        start = 2 * np.array([np.cos(angle), np.sin(angle)])
        result = minimize(height, start, jac=complex_step(height), constraints=circle)
        assert not result.success or result.fun <= height(start) + 1e-6


def test_a_fit_that_runs_off_along_a_valley_says_so():
    """A decay tends to a line as its rate goes to zero, and the data bends the other way."""
    t = np.arange(5.0)
    result = least_squares(lambda p: p[0] * np.exp(-p[1] * t) + p[2] - t**2, [1, 1, 1])
    assert result.status == revsqp.Status.NO_PROGRESS
    assert "runs off" in result.message


def test_a_minimum_that_is_far_from_the_start_is_not_running_off():
    result = minimize(lambda x: float(f"{1 + (x[0] / 1e6 - 1) ** 2:.7e}"), [1])
    assert result.success
    assert result.x == approx([1e6], rel=1e-2)


def test_states_that_start_near_zero_and_grow_are_not_running_off():
    steps, decay, weight = 4, 0.005, 0.3
    target = 0.01 * np.eye(2 * steps)[steps - 1]
    rows, sides, expected = horizon(decay, weight, target)
    result = minimize(
        lambda x: np.sum((x - target) ** 2),
        np.tile(decay ** np.arange(steps), 2),
        constraints=revsqp.NonlinearConstraint(lambda x: rows @ x, sides, sides),
    )
    assert result.success
    assert result.x == approx(expected, abs=1e-4)


def test_a_bound_with_no_slope_does_not_hide_the_way_down():
    """The radius enters squared, so its slope at zero is only the error of a difference."""
    t = np.array([-30.0, -15, -7, 3, 5, 9, 17, 31])

    def corner(p):
        return p[0] + p[1] * t + p[2] * np.sqrt(t**2 + p[3] ** 2)

    y, bounds = corner([-5, 1.2, -0.8, 4]), Bounds([-np.inf] * 3 + [0])
    for start in np.random.default_rng(0).normal(size=(10, 3)):
        assert least_squares(lambda p: corner(p) - y, [*start, 0], bounds=bounds).fun < 1e-8


def test_an_error_in_proportion_to_the_objective_is_measured_again_as_that_falls():
    def fun(x, salt):
        return (1 + ((x - 1) ** 4).sum()) * (1 + 1e-4 * chance(x, salt))

    for salt in range(10):
        result = minimize(
            lambda x, salt: (1 + ((x - 1) ** 4).sum()) * (1 + 1e-4 * chance(x, salt)),
            [60, -45],
            salt,
        )
        assert result.success
        assert result.fun < 1.01


def test_a_sharp_turn_is_not_taken_for_noise():
    """It shows on a line of one length, and on no other. Nothing at the start gives its width."""
    result = minimize(lambda x: np.hypot(x[0] - 1e5, 0.05) + np.hypot(x[1] - 1, 1), [0, 0])
    assert result.success
    assert result.fun == approx(1.05, abs=1e-4)
    assert "Noise" not in result.message


@pytest.mark.parametrize("size", [1e-2, 0.3, 3])
def test_jumps_like_those_of_an_adaptive_integrator_give_no_success_far_from_the_minimum(size):
    def solve(salt):
        def fun(x):
            return rosenbrock(x) + size * chance(np.floor(x * [3e3, 5e4]), salt)

        return minimize(fun, [-1.2, 1])

    results = [result for result in map(solve, range(25)) if result.success]
    assert sum(rosenbrock(result.x) > min(10 * size, 0.5) for result in results) <= 1


def test_the_stand_in_follows_a_gentle_ridge():
    def fun(x):
        return 1e3 * (x[0] + x[1] - 1) ** 2 + 3e-4 * x[0] + 400 * (x[2] - 0.3) ** 2

    result = optimize.minimize(
        fun, [0.7, 0.4, 0.2], method=revsqp.slsqp.minimize, bounds=[(0, 1)] * 3
    )
    assert result.success
    assert result.fun < 1e-5


def test_a_start_on_a_tail_that_underflows_is_cheap():
    points = []
    fun = recorded(lambda x: -np.exp(-((x[0] - 30) ** 2)), points)
    result = minimize(fun, [4], bounds=[(0, 40)])
    assert result.x == approx([30], abs=1e-3)
    assert len(points) < 200


def test_a_variable_that_bends_nothing_takes_its_width_from_the_others():
    """The deadline is in Unix time, and enters linearly."""
    now = 1.7e9

    def slack(x):
        return x[1] - now - np.cosh(x[0] - 2)

    row = NonlinearConstraint(slack, lb=0, jac=complex_step(slack))
    result = minimize(lambda x: x[1] - now, [0, now + 9], jac=lambda x: [0, 1], constraints=row)
    assert result.success
    assert result.x - [0, now] == approx([2, 1], abs=2e-3)
    assert result.nit < 20
