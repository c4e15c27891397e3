"""A variable's origin and unit change nothing: not the answer, the verdict or the error bars."""

import models
import numpy as np
import pytest
import revsqp
from hypothesis import given
from hypothesis import strategies as st
from models import complex_step, horizon, recorded
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, least_squares, minimize

from benches import curves

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def axes(count, farthest=8):
    """For each variable a unit from 1e-24 to 1e12, and an origin so many units away."""
    distance = st.one_of(st.just(0), st.floats(0, farthest).map(lambda power: 10**power))
    axis = st.tuples(st.floats(-24, 12).map(lambda power: 10**power), distance)
    return st.lists(axis, min_size=count, max_size=count).map(lambda all: np.array(all).T)


def moved(fun, units, origins, is_exact):
    """`fun` and its derivatives on these axes."""
    slopes = complex_step(fun)
    jac = (lambda y: slopes((y - origins * units) / units) / units) if is_exact else None
    return (lambda y: fun((y - origins * units) / units)), jac


@given(axes(2), st.booleans())
def test_a_narrow_well_is_found_on_any_axes(axes, is_exact):
    units, origins = axes
    fun, jac = moved(lambda x: -np.exp(-(x[0] ** 2) - (x[1] - x[0] - 1) ** 2), *axes, is_exact)
    result = minimize(fun, (origins + np.array([0.3, 0.8])) * units, jac=jac)
    assert result.success, result
    assert result.x / units - origins == approx([0, 1], abs=1e-3)


@given(axes(4, farthest=6), st.booleans())
def test_the_published_example_is_solved_on_any_axes(axes, is_exact):
    units, origins = axes
    (fun, jac), (rows, rows_jac) = (
        moved(each, *axes, is_exact) for each in (models.objective, models.rows)
    )
    result = minimize(
        fun,
        (origins + models.X0) * units,
        jac=jac,
        bounds=Bounds((origins + 1) * units, (origins + 5) * units),
        constraints=NonlinearConstraint(rows, models.ROW_BOUNDS.lb, models.ROW_BOUNDS.ub, rows_jac),
    )
    assert result.success, result
    assert result.x / units - origins == approx(models.X_STAR, abs=1e-3)


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize("route", ["`least_squares`", "`minimize`"])
def test_curves_on_the_axes_of_instruments(route, is_exact):
    assert {curves.judge(route, c, is_exact)[0] for c in curves.sample(6, seed=7)} == {"Right"}


def test_a_width_is_not_measured_off_the_linear_rows_when_derivatives_are_supplied():
    points = []
    result = minimize(
        recorded(lambda x: np.cosh(x - [5001, 7002]).sum(), points),
        [5000, 7003],
        jac=lambda x: np.sinh(x - [5001, 7002]),
        constraints=LinearConstraint([1, 1], 12003, 12003),
    )
    assert result.x == approx([5001, 7002], abs=1e-3)
    assert np.sum(points, axis=1) == approx(12003, abs=1e-7)


def test_a_warm_start_keeps_the_widths():
    problem = revsqp.Problem(lambda x, at: -np.exp(-((x[0] - at) ** 2)), [1.7e9 + 0.3])
    first = problem.solve(args=1.7e9)
    second = problem.solve(args=1.7e9 + 0.4, warm_start=first)
    assert second.success
    assert second.x[0] - 1.7e9 == approx(0.4, abs=1e-3)


def test_an_objective_that_starts_at_a_zero_minimum_does_not_make_its_variables_narrow():
    """The nearest point on a line, from the point itself."""
    at = np.array([500.0, 70.0])
    row = NonlinearConstraint(lambda x: x.sum(), 572, 572, jac=lambda x: np.ones(2))
    result = minimize(
        lambda x: (x - at) @ (x - at), at, jac=lambda x: 2 * (x - at), constraints=row
    )
    assert result.x == approx(at + 1)
    assert result.nit < 8


def test_a_variable_may_be_larger_than_infinite_step_size():
    result = minimize(lambda x: np.cosh(x[0] / 1e22 - 3), [1e22])
    assert result.success
    assert result.x == approx([3e22], rel=1e-4)


@pytest.mark.parametrize("start", [0, 1, -30])
@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize(("end", "degree"), [(1e-6, 2), (1, 3), (1e4, 3), (1e6, 2)])
def test_the_errors_of_a_polynomial_are_those_of_linear_algebra(end, degree, is_exact, start):
    t = np.linspace(0, end, 30)
    basis, y = np.vander(t, degree + 1), np.exp(t / end) + 0.01 * np.sin(50 * t / end)
    best, covariance = np.polyfit(t, y, degree, cov=True)
    jac = (lambda p: basis) if is_exact else None
    result = least_squares(lambda p: basis @ p - y, np.full(degree + 1, start), jac=jac)
    assert result.x == approx(best, rel=1e-3, abs=0)
    assert result.standard_errors == approx(np.sqrt(covariance.diagonal()), rel=0.01, abs=0)


@given(axes(3, farthest=0), st.booleans())
def test_only_the_parameters_that_enter_as_a_product_are_undetermined(axes, is_exact):
    t, units = np.linspace(0, 2, 20), axes[0]
    y = 3 * np.exp(-t) + 0.01 * np.cos(11 * t)
    fun, jac = moved(lambda p: p[0] * p[1] * np.exp(-p[2] * t) - y, units, 0, is_exact)
    result = least_squares(fun, [1.2, 2, 0.8] * units, jac=jac)
    assert list(np.isinf(result.standard_errors)) == [True, True, False]


@pytest.mark.parametrize("offset", [0, 1e-4, 1e-3])
def test_a_tiny_variable_that_starts_where_its_slope_is_small(offset):
    def f(x):
        return 1e-30 * (2 - np.exp(-((x[0] / 1e-14 - 3) ** 2)) + (x[1] / 1e-14 - 5) ** 2)

    result = minimize(f, [3e-14 * (1 + offset), 4e-14])
    assert result.success
    assert result.x / 1e-14 == approx([3, 5], rel=1e-5)
    assert result.nfev < 100


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
def test_the_move_onto_linear_rows_does_not_make_late_states_look_tiny(unit, is_exact):
    """From zeros, that move leaves states that die away to 1e-13 along the horizon."""
    steps = 25
    target = np.repeat([1.0, 0], steps)
    rows, sides, expected = horizon(0.6, 1, target)
    result = minimize(
        lambda x: np.sum((x / unit - target) ** 2),
        np.zeros(2 * steps),
        jac=(lambda x: 2 * (x / unit - target) / unit) if is_exact else None,
        constraints=LinearConstraint(rows, unit * sides, unit * sides),
    )
    assert result.success
    assert result.x / unit == approx(expected, abs=1e-4)
    # Its Hessian is a multiple of the identity. Values above the user's unit do count as sizes.
    assert result.nit <= 5 or unit > 1


@pytest.mark.parametrize("is_linear", [False, True])
@pytest.mark.parametrize("unit", [1, 1e4])
def test_nor_does_a_start_that_was_simulated(unit, is_linear):
    steps, decay = 14, -0.15
    target = 0.05 * np.eye(2 * steps)[steps - 1]
    rows, sides, expected = horizon(decay, 0.3, target)
    kind, fun = (LinearConstraint, rows) if is_linear else (NonlinearConstraint, rows.dot)
    result = minimize(
        lambda x: np.sum((x / unit - target) ** 2),
        unit * np.r_[decay ** np.arange(steps), np.zeros(steps)],
        constraints=kind(fun, unit * sides, unit * sides),
    )
    assert result.success
    assert result.x / unit == approx(expected, abs=1e-4)
    assert result.nit <= 15
