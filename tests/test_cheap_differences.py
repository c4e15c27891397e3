"""Paying less for derivatives: sparsity, vectorised functions and complex steps."""

import math
import pickle

import models
import numpy as np
import pytest
import revsqp
from models import assert_identical, recorded
from pytest import approx
from revsqp import NonlinearConstraint, OptionWarning, Problem, least_squares, minimize
from scipy import optimize, sparse

N = 100
H = 1 / (N - 1)
BAND = sparse.diags_array([1.0, 1.0], offsets=[0, 1], shape=(N - 1, N))
PATTERN = sparse.vstack([sparse.hstack([BAND, BAND]), sparse.eye_array(1, 2 * N)])


def cost(z):
    return np.trapezoid(z[:N] ** 2 + z[N:] ** 2, dx=H) / 2


def defects(z):
    """The trapezoid rule for `y' = u`, with `y(0) = 1`, times a factor that is never zero."""
    y, u = z[:N], z[N:]
    return np.append((np.diff(y) - H * (u[1:] + u[:-1]) / 2) * np.exp(y[1:] / 10), y[0] - 1)


def collocate(pattern, rows=defects, kind=NonlinearConstraint):
    points = []
    constraint = kind(recorded(rows, points), 0, 0, finite_diff_jac_sparsity=pattern)
    return minimize(cost, np.ones(2 * N), constraints=constraint), len(points)


@pytest.mark.parametrize("kind", [NonlinearConstraint, optimize.NonlinearConstraint])
def test_a_pattern_takes_a_fifth_of_slsqps_evaluations(kind):
    result, calls = collocate(PATTERN, kind=kind)
    assert result.success
    assert result.fun == approx(math.tanh(1) / 2, rel=1e-4)
    points = []
    rows = {"type": "eq", "fun": recorded(defects, points)}
    assert optimize.minimize(cost, np.ones(2 * N), method="SLSQP", constraints=rows).success
    assert 5 * calls <= len(points)


@pytest.mark.parametrize("place", [(0, 0), (40, 41), (70, N + 70)])
def test_a_wrong_pattern_is_named_and_dropped(place):
    pattern = PATTERN.toarray()
    pattern[place] = 0
    result, _ = collocate(pattern)
    assert result.success
    assert result.fun == approx(math.tanh(1) / 2, rel=1e-4)
    assert f"row N {place[0] + 1} depends on x[{place[1]}]" in result.message


def test_noise_does_not_cost_a_pattern():
    result, calls = collocate(PATTERN, lambda z: defects(z).round(9))
    assert result.fun == approx(math.tanh(1) / 2, rel=1e-3)
    assert calls < collocate(None, lambda z: defects(z).round(9))[1] - N * result.njev


def test_a_pattern_of_the_wrong_shape_is_not_used():
    with pytest.warns(OptionWarning, match="must be 100 by 200"):
        assert collocate(BAND)[0].success


def test_zeros_that_have_been_seen_share_evaluations():
    def residuals(x):
        return np.append(10 * (x[1:] - x[:-1] ** 2), 1 - x)

    result = least_squares(residuals, np.full(60, -0.5))
    assert result.x == approx(np.ones(60), abs=1e-6)
    assert result.nfev < 60 * result.njev / 3


def vectorised(x):
    a, b, c, d = x.T
    return a * d * (a + b + c) + c


def test_a_vectorised_function_gets_a_gradient_in_one_call():
    calls = []
    rows = NonlinearConstraint(
        lambda x: np.array(list(map(models.rows, x))), [-np.inf, 25], [40, np.inf]
    )
    given = {"bounds": models.BOUNDS, "constraints": [models.LINEAR, rows]}
    result = minimize(recorded(vectorised, calls), models.X0, vectorized=True, **given)
    assert_identical(result, models.solve(jac=None, c_jac=None))
    assert {len(x) for x in calls} <= {1, 2, 3, 4, 8}
    assert sum(map(len, calls)) == result.nfev > 2 * len(calls)


def test_a_vectorised_fit_can_be_pickled_and_solved_in_a_batch():
    problem = Problem(np.subtract, [0, 0], np.array([1.0, 2]), residuals=True, vectorized=True)
    assert pickle.loads(pickle.dumps(problem)).solve().x == approx([1, 2])
    for is_lock_step in (False, True):
        results = revsqp.solve_many(problem, args=np.eye(2), vectorized=is_lock_step)
        assert results.x == approx(np.eye(2), abs=1e-7)


def test_a_function_that_is_not_vectorised_is_told_so():
    with pytest.raises(ValueError, match="points as rows"):
        minimize(lambda x: (x**2).sum(), [1, 2], vectorized=True)


def test_complex_steps_give_exact_derivatives():
    points = []
    result = models.solve(fun=recorded(models.objective, points), jac="cs", c_jac="cs")
    assert result.jac == approx(models.gradient(result.x), rel=1e-14)
    assert result.constraint_jacobian[1:] == approx(models.jacobian(result.x), rel=1e-14)
    assert result.nit == models.solve().nit
    assert result.nfev == len(points)


@pytest.mark.parametrize("is_vectorised", [False, True])
def test_complex_steps_of_a_fit_that_computes_its_rows_too(is_vectorised):
    def fun(x):
        return np.exp(x) - [3, 4], (x * x).sum(axis=-1)

    disc = revsqp.Bounds(ub=[1])
    result = least_squares(fun, [0.0, 0], jac="cs", nonlinear_bounds=disc, vectorized=is_vectorised)
    assert result.success
    assert result.jac == approx(np.exp(result.x) * result.residuals, rel=1e-14)
    assert result.constraint_jacobian[0] == approx(2 * result.x, rel=1e-14)


def refuses(x):
    if x.dtype != float:
        raise TypeError("real numbers only")
    return (x - [1, 2]) @ (x - [1, 2])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fun",
    [
        refuses,
        lambda x: math.cosh(x[0] - 1) + (x[1] - 2) ** 2,
        lambda x: np.linalg.norm(x - [1, 2]) ** 2,
        lambda x: abs(x[0] - 1) ** 2 + (x[1] - 2) ** 2,
        # At the start, the part that complex steps cannot see has no slope.
        lambda x: (x[0] - 2) ** 2 + abs(x[0]) ** 2 + (x[1] - 2) ** 2,
    ],
    ids=["raises", "casts", "real", "abs", "abs-later"],
)
def test_a_function_that_cannot_take_complex_steps_gets_differences(fun):
    result = minimize(fun, [0.0, 0], jac="cs")
    assert result.success
    assert result.x == approx([1, 2], abs=1e-5)


def test_a_pickled_problem_keeps_its_complex_steps_and_its_pattern():
    rows = [
        NonlinearConstraint(models.rows, [-np.inf, 25], [40, np.inf], "cs"),
        NonlinearConstraint(np.square, ub=22, finite_diff_jac_sparsity=np.eye(4)),
    ]
    problem = Problem(**models.arguments(jac="cs", constraints=rows))
    assert_identical(problem.solve(), pickle.loads(pickle.dumps(problem)).solve())
