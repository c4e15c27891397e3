"""Least squares: the answers, and their errors."""

import re

import numpy as np
import pytest
from models import complex_step, recorded
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Status, least_squares
from scipy.integrate import solve_ivp

T = np.linspace(0, 4, 40)
DESIGN = np.column_stack([np.ones_like(T), T, T**2])
TRUTH = np.array([2.0, 1.3, 0.5])
either_way = pytest.mark.parametrize("jac", [complex_step, lambda _: None], ids=["exact", "none"])


def decay(p):
    return p[0] * np.exp(-p[1] * T) + p[2]


def noise(seed, size=0.02):
    return np.random.default_rng(seed).normal(0, size, len(T))


@either_way
def test_a_linear_fit_has_the_textbook_covariance(jac):
    y = DESIGN @ TRUTH + noise(0)

    def fun(p):
        return DESIGN @ p - y

    result = least_squares(fun, np.zeros(3), jac=jac(fun))
    best, (squares,), *_ = np.linalg.lstsq(DESIGN, y)
    assert result.status is Status.OPTIMAL
    assert result.x == approx(best, rel=1e-7)
    assert result.fun == approx(squares / 2)
    assert result.residuals == approx(fun(result.x))
    assert result.covariance == approx(squares / 37 * np.linalg.inv(DESIGN.T @ DESIGN), rel=1e-5)


@either_way
@pytest.mark.parametrize("kind", ["bound", "linear", "nonlinear"])
def test_the_nearest_point_under_each_kind_of_constraint(jac, kind):
    def fun(x):
        return x - [3, 4]

    given, nearest, multiplier = {
        "bound": ({"bounds": Bounds(ub=[1, 9])}, [1, 4], []),
        "linear": ({"constraints": LinearConstraint([1, 1], ub=1)}, [0, 1], [-3]),
        "nonlinear": (
            {"constraints": NonlinearConstraint(lambda x: x @ x, ub=1)},
            [0.6, 0.8],
            [-2],
        ),
    }[kind]
    result = least_squares(fun, [-1, 0.3], jac=jac(fun), **given)
    assert result.success
    assert result.x == approx(nearest, abs=1e-6)
    assert result.multipliers == approx(multiplier, rel=1e-5)


@pytest.mark.parametrize(
    "given",
    [
        {"constraints": LinearConstraint([1, 0, 1], 2.5, 2.5)},
        {"constraints": NonlinearConstraint(lambda p: p[0] * p[1], 2.6, 2.6)},
        {"bounds": Bounds([0, 0, 0.5], [9, 9, 0.5])},
    ],
    ids=["linear", "nonlinear", "fixed"],
)
def test_the_covariance_under_a_constraint_is_that_of_refits(given):
    fits = [
        least_squares(lambda p, y: decay(p) - y, [1, 1, 1], decay(TRUTH) + noise(seed), **given)
        for seed in range(1500)
    ]
    assert all(fit.success for fit in fits)
    predicted, found = (
        np.mean([f.covariance for f in fits], 0),
        np.cov([f.x for f in fits], rowvar=False),
    )
    # A sample variance of 1500 has a relative deviation of 3.7%.
    scale = np.sqrt(np.outer(found.diagonal(), found.diagonal()))
    assert (abs(predicted - found) <= 0.11 * scale + 1e-20).all()
    assert np.linalg.matrix_rank(predicted, 1e-3 * predicted.max()) == 2


def test_an_active_inequality_holds_and_an_idle_one_does_not():
    def fit(**given):
        return least_squares(lambda p: decay(p) - decay(TRUTH) - noise(1), [1, 1, 0], **given)

    held, fixed = fit(bounds=Bounds(ub=[9, 9, 0.4])), fit(bounds=Bounds([0, 0, 0.4], [9, 9, 0.4]))
    assert held.standard_errors[2] == 0
    assert held.covariance == approx(fixed.covariance, rel=1e-4)
    assert fit(bounds=Bounds(ub=9)).covariance == approx(fit().covariance, rel=1e-4)


@either_way
@pytest.mark.parametrize(
    ("model", "hidden"),
    [
        (lambda p: p[0] + (p[1] + p[2]) * T, [1, 2]),
        (lambda p: p[0] + p[1] * p[2] * T, [1, 2]),
        (lambda p: p[0] + p[1] * T + 0 * p[2], [2]),
    ],
    ids=["sum", "product", "unused"],
)
def test_a_parameter_that_the_data_cannot_determine_is_named(jac, model, hidden):
    y = 1 + 2 * T + noise(2)

    def fun(p):
        return model(p) - y

    result = least_squares(fun, [0.5, 0.7, 1.1], jac=jac(fun), bounds=Bounds(names=list("abc")))
    line, covariance = np.polyfit(T, y, 1, cov=True)
    assert result.success
    assert result.x[0] == approx(line[1], rel=1e-6)
    assert result.standard_errors[0] == approx(covariance[1, 1] ** 0.5, rel=1e-4)
    assert np.flatnonzero(np.isinf(result.standard_errors)).tolist() == hidden
    assert f"cannot determine {', '.join('abc'[j] for j in hidden)}." in result.message


@either_way
def test_fewer_residuals_than_variables(jac):
    def fun(x):
        return np.array([x @ x - 1, x[0] - x[1]])

    result = least_squares(fun, [1.0, 2, 3, 4], jac=jac(fun))
    assert result.success
    assert result.residuals == approx([0, 0], abs=1e-7)
    assert np.isinf(result.standard_errors).all()


@either_way
def test_large_residuals(jac):
    """Brown and Dennis's function, from Moré, Garbow and Hillstrom (1981)."""
    t = np.arange(1, 21) / 5

    def fun(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = least_squares(fun, [25, 5, -5, -1], jac=jac(fun))
    assert result.success
    assert 2 * result.fun == approx(85822.2, rel=1e-6)
    assert result.nit < 50


@pytest.mark.parametrize("seed", range(12))
def test_the_answer_and_its_errors_do_not_depend_on_units(seed):
    rng = np.random.default_rng(seed)
    units, size, y = 10 ** rng.uniform(-9, 9, 3), 10 ** rng.uniform(-9, 9), decay(TRUTH) + noise(3)
    plain = least_squares(lambda p: decay(p) - y, np.ones(3))
    odd = least_squares(lambda p: size * (decay(p / units) - y), units)
    assert odd.success
    assert odd.x / units == approx(plain.x, rel=1e-5)
    assert odd.standard_errors / units == approx(plain.standard_errors, rel=1e-3)


def integrated(p, **tolerances):
    found = solve_ivp(lambda _, u: -p[1] * u, (0, 4), [p[0]], t_eval=T, **tolerances)
    return found.y[0] + p[2]


@pytest.mark.parametrize(
    "model",
    [
        integrated,
        lambda p: integrated(p, rtol=1e-8, atol=1e-10),
        lambda p: decay(p).astype(np.float32),
        lambda p: decay(p).round(6),
        lambda p: decay(p) + 1e-6 * np.sin(1e12 * p.sum() + 1e3 * T),
    ],
    ids=["loose-ode", "tight-ode", "single", "rounded", "noisy"],
)
def test_an_inexact_model_is_fitted_well_within_its_errors(model):
    y = decay(TRUTH) + noise(4)
    exact = least_squares(lambda p: decay(p) - y, np.ones(3))
    result = least_squares(lambda p: model(p) - y, np.ones(3))
    assert result.success
    assert (abs(result.x - exact.x) < 0.2 * exact.standard_errors).all()
    assert result.standard_errors == approx(exact.standard_errors, rel=0.03)


def test_a_start_at_which_a_column_is_zero_and_a_bound_is_active():
    points = []
    fun = recorded(lambda p: decay(p) - decay(TRUTH), points)
    result = least_squares(fun, [0, 0, 0], bounds=(0, np.inf))
    assert result.success
    assert result.x == approx(TRUTH, rel=1e-6)
    assert np.min(points) >= 0


def test_a_failure_has_no_errors():
    result = least_squares(lambda p: decay(p) - decay(TRUTH), [9, 9, 9], options={"maxiter": 1})
    assert result.status is Status.ITERATION_LIMIT
    assert np.isnan(result.standard_errors).all()


def test_a_nan_in_the_data_is_named():
    y = decay(TRUTH)
    y[17] = np.nan
    with pytest.raises(ValueError, match=r"17.*NaN"):
        least_squares(lambda p: decay(p) - y, np.ones(3))


def test_residuals_that_change_length_are_named():
    with pytest.raises(ValueError, match=r"returned \d+ residuals, but 40 are expected"):
        least_squares(lambda p: (decay(p) - decay(TRUTH))[4.1 * p[2] > T], np.ones(3))


def test_a_wrong_jacobian_is_named():
    def jac(p):
        right = complex_step(decay)(p)
        right[5, 1] *= -1
        return right

    result = least_squares(lambda p: decay(p) - decay(TRUTH), np.ones(3), jac=jac)
    assert result.status == 7
    assert re.search(r"residual.*5.*x\[1\]", result.message)


def test_print_and_plot_show_the_errors_and_the_residuals():
    y = 5 + np.array([-1.0, 1, -1, 1])
    result = least_squares(lambda p: p - y, [0], bounds=Bounds(names="level"))
    # The mean is 5, and its error is the root of 4 / 3 / 4.
    assert any("level" in line and "+/- 0.577" in line for line in str(result).splitlines())
    drawn = [line.get_ydata() for axes in result.plot().axes for line in axes.lines]
    assert any(len(values) == 4 and np.allclose(values, 5 - y) for values in drawn)
