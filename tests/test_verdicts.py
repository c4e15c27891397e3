"""Saddles, plateaus, kinks and limits: where a small gradient or a large one misleads."""

import pickle

import models
import numpy as np
import pytest
import revsqp
from hypothesis import given
from hypothesis import strategies as st
from models import complex_step, rosenbrock
from pytest import approx
from revsqp import Bounds, NonlinearConstraint, Status, minimize

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
SPHERE = NonlinearConstraint(lambda x: x @ x, 3, 3)


@pytest.mark.parametrize("is_exact", [True, False])
@pytest.mark.parametrize(
    ("fun", "start", "more", "least"),
    [
        (lambda x: (x @ x - 1) ** 2, [0, 0, 0], {}, 0),
        (lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [2, 0], {}, 0),
        (lambda x: (x.sum() - 2) ** 2 + ((x[0] - x[1]) ** 2 - 1) ** 2, [3, 3], {}, 0),
        (lambda x: x[0] * x[1], [0, 0], {"bounds": Bounds(-1, 1)}, -1),
        (lambda x: -x @ x, [0, 0], {"bounds": Bounds(0, 1)}, -2),
        (lambda x: x[0] ** 3, [0], {"bounds": Bounds(-2, 2)}, -8),
        (np.sum, [2, 2, 2], {"constraints": SPHERE}, -3),
    ],
    ids=["maximum", "axis", "diagonal", "saddle", "corner", "inflection", "sphere"],
)
def test_a_symmetric_start_goes_on_to_a_minimum(fun, start, more, least, is_exact):
    result = minimize(fun, start, jac=complex_step(fun) if is_exact else None, **more)
    assert result.success
    assert result.fun == approx(least, abs=1e-6)


def test_a_plateau_is_no_minimum():
    times = np.linspace(1, 5, 9)
    result = minimize(lambda x: np.sum((np.exp(-x[0] * times) - np.exp(-times)) ** 2), [60.0])
    assert result.x == approx([1], abs=1e-4)


def test_a_variable_without_effect_is_named():
    bounds = Bounds(-9, 9, names=["used", "forgotten"])
    result = minimize(lambda x: np.cosh(x[0] - 1), [3, 4], bounds=bounds)
    assert result.success
    assert "changes in forgotten have no effect" in result.message
    assert "in x[1] have no" in minimize(lambda x: x[0] ** 2 + round(x[1]) ** 2, [1, 4]).message
    assert "effect" not in minimize(lambda x: x @ x, [1, 0]).message


@given(st.lists(st.floats(-5, 5), min_size=2, max_size=2), st.floats(2.5, 50))
def test_a_minimum_on_a_kink(start, weight):
    # The slope of the smooth part at (0, 1) is (-2, 0), which the kink outweighs.
    result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 1) ** 2 + weight * abs(x[0]), start)
    assert result.success, result
    assert result.nfev < 1000
    # Gradients are mixed over a radius of 3e-5, within which the slope is up to weight + 2.
    assert result.fun == approx(1, abs=3e-5 * (weight + 2)), result


@pytest.mark.parametrize(
    ("fun", "solution"),
    [
        (lambda x: abs(x[0] - 1) + 2 * abs(x[1] + 2), [1, -2]),
        (lambda x: max(x @ x, (x - 2) @ (x - 2)), [1, 1]),
        (lambda x: np.interp(x[0], [-9, 1, 9], [7, 2, 30]) + (x[1] - x[0]) ** 2, [1, 1]),
    ],
    ids=["abs", "max", "table"],
)
def test_a_kink_is_status_1_and_is_named(fun, solution):
    result = minimize(fun, [3.3, 0.7])
    assert result.status == Status.OPTIMAL_NOT_CONVERGED
    assert "not smooth" in result.message
    assert result.x == approx(solution, abs=1e-3)
    assert result.nfev < 500


def test_a_derivative_that_is_wrong_only_later_is_blamed():
    result = minimize(lambda x: (x - 1) @ (x - 1) + x @ x, [0, 0], jac=lambda x: 2 * (x - 1))
    assert result.status == Status.WRONG_DERIVATIVES


def test_a_slightly_wrong_derivative_is_reported():
    result = minimize(rosenbrock, [-1.2, 1], jac=lambda x: 1.01 * complex_step(rosenbrock)(x))
    assert result.x == approx([1, 1], abs=1e-4)
    assert "The derivative of the objective by x[0]" in result.message


def test_the_default_limit_lets_progress_go_on():
    def valley(x):
        return 1e6 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2

    result = minimize(valley, [-1.2, 1], jac=complex_step(valley))
    assert result.success
    assert result.nit > 100
    assert result.x == approx([1, 1], abs=1e-4)


@pytest.mark.parametrize("front", ["minimize", "Problem"])
def test_a_warm_start_goes_on_from_where_a_limit_stopped(front):
    # The first steps leave the disc, so the start stays the best point.
    disc = NonlinearConstraint(lambda x: x @ x, ub=1, jac=lambda x: 2 * x)
    given = {"fun": lambda x: x[1], "constraints": disc, "options": "Iters 2"}
    result = minimize(x0=[1, 0], **given)
    assert result.x.tolist() == [1, 0]
    assert result.last_x[1] < 0
    for _ in range(10):
        result = pickle.loads(pickle.dumps(result))
        if front == "minimize":
            result = minimize(x0=result.x, warm_start=result, **given)
        else:
            result = revsqp.Problem(x0=[1, 0], **given).solve(warm_start=result)
    assert result.success
    assert result.x == approx([0, -1], abs=1e-5)
    assert result.last_x.tolist() == result.x.tolist()


def test_a_loose_tolerance_saves_differences():
    problem = models.dense(10)
    rows = NonlinearConstraint(problem["constraints"].fun, ub=0.3)
    problem |= {"jac": None, "constraints": rows}
    tight, loose = (minimize(**problem, tol=tol) for tol in (None, 1e-3))
    assert loose.success
    assert loose.fun == approx(tight.fun, rel=1e-3)
    assert loose.nfev < 0.7 * tight.nfev


def test_a_turnover_cap_with_abs_has_the_optimum_of_its_smooth_form():
    rng = np.random.default_rng(3)
    held = rng.random(10)
    held, risk = held / held.sum(), np.cov(rng.normal(size=(10, 156)))
    trades = np.hstack([np.eye(10), -np.eye(10)])
    smooth = revsqp.minimize(
        lambda z: (held + trades @ z) @ risk @ (held + trades @ z),
        np.zeros(20),
        bounds=revsqp.Bounds(0, 1),
        constraints=[
            revsqp.LinearConstraint([trades.sum(axis=0), np.ones(20)], 0, [0, 0.2]),
            revsqp.LinearConstraint(trades, -held, 0.3 - held),
        ],
    )
    rows = revsqp.NonlinearConstraint(lambda w: [w.sum(), abs(w - held).sum()], [1, -1], [1, 0.2])
    kinked = revsqp.minimize(
        lambda w: w @ risk @ w, held, bounds=revsqp.Bounds(0, 0.3), constraints=rows
    )
    assert kinked.fun == pytest.approx(smooth.fun, abs=1e-5)
