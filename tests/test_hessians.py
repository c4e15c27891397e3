"""Supplied Hessians."""

import pickle
from itertools import pairwise

import models
import nist
import numpy as np
import pytest
import revsqp
from models import F_STAR, ROW_BOUNDS, X_STAR, assert_identical, complex_step, finish
from numba import cfunc, types
from pytest import approx
from revsqp import Bounds, NonlinearConstraint, OptionWarning, Problem, Solver, minimize
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

INT, DOUBLES = types.intc, types.CPointer(types.float64)
hessian = complex_step(models.gradient)


def rows_hessian(x, v):
    return complex_step(lambda x: v @ models.jacobian(x))(x)


def lagrangian(x, multipliers):
    return hessian(x) - rows_hessian(x, multipliers)


def solve(hess=hessian, of_rows=rows_hessian, **more):
    rows = NonlinearConstraint(
        models.rows, ROW_BOUNDS.lb, ROW_BOUNDS.ub, models.jacobian, hess=of_rows
    )
    return models.solve(constraints=[models.LINEAR, rows], hess=hess, **more)


def answer(request):
    response = models.answer(request)
    response.hess = lagrangian(request.x, request.multipliers) if request.need_hess else None
    return response


def test_a_convex_quadratic_takes_one_step():
    matrix = np.diag(np.logspace(0, 4, 8)) + 0.5
    target = np.linspace(0.1, 0.4, 8)
    result = minimize(
        lambda x: (x - target) @ matrix @ (x - target) / 2,
        np.ones(8) / 2,
        jac=lambda x: matrix @ (x - target),
        hess=lambda x: matrix,
    )
    assert result.nit == 1
    assert result.x == approx(target, rel=1e-10)


def test_convergence_is_quadratic_under_curved_constraints():
    result = solve(options="History")
    assert result.x == approx(X_STAR, abs=1e-5)
    errors = [np.abs(it.x - result.x).max() for it in result.history[1:-1]]
    assert all(after <= 10 * before**2 for before, after in pairwise(errors))


@pytest.mark.parametrize("x0", [[0, 0], [1e-3, 1], [0, 3]])
def test_an_indefinite_hessian_leads_away_from_the_saddle(x0):
    result = minimize(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2,
        x0,
        jac=lambda x: [4 * x[0] * (x[0] ** 2 - 1), 2 * x[1]],
        hess=lambda x: np.diag([12 * x[0] ** 2 - 4, 2]),
    )
    assert result.success
    assert abs(result.x) == approx([1, 0], abs=1e-6)


def test_a_hessian_need_be_definite_only_on_the_null_space():
    result = minimize(
        lambda x: x[0] ** 2 - 5 * x[1] ** 2 + x[0] * x[1],
        [0, 1],
        jac=lambda x: [2 * x[0] + x[1], x[0] - 10 * x[1]],
        hess=lambda x: [[2, 1], [1, -10]],
        constraints=revsqp.LinearConstraint([0, 1], 1, 1),
    )
    assert result.nit == 1
    assert result.x == approx([-0.5, 1])


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ({"hess": lambda x: 2 * hessian(x)}, "the objective"),
        ({"of_rows": lambda x, v: rows_hessian(x, v * [1, -1])}, "row N 2"),
        ({"of_rows": lambda x, v: rows_hessian(x, v * [0, 1])}, "row N 1"),
    ],
)
def test_a_wrong_hessian_is_named_and_the_solve_goes_on(given, name):
    result = solve(**given)
    assert f"Hessian of {name} is wrong" in result.message
    assert result.success
    assert result.fun == approx(F_STAR)


def test_a_singularity_at_a_bound_is_no_wrong_hessian():
    result = minimize(
        lambda x: x @ np.log(x),
        [1e-12, 1],
        jac=lambda x: 1 + np.log(x),
        hess=lambda x: np.diag(1 / x),
        bounds=Bounds(1e-12),
    )
    assert "wrong" not in result.message
    assert result.x == approx([1 / np.e] * 2)


@pytest.mark.parametrize(
    ("given", "name"), [({"hess": None}, "fun"), ({"of_rows": None}, r"constraints\[1\]")]
)
def test_if_some_function_has_none_it_is_named_once_and_bfgs_is_used(given, name):
    with pytest.warns(OptionWarning, match=f"{name} has no hess") as caught:
        result = solve(bounds=Bounds(1, 5, names="side"), **given)
    assert len(caught) == 1
    assert_identical(result, models.solve(bounds=Bounds(1, 5, names="side")))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hess", ["2-point", "cs", optimize.BFGS(), optimize.SR1()])
def test_a_string_or_a_strategy_means_bfgs(hess):
    assert_identical(solve(hess, hess), models.solve())


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
def test_every_form_that_scipy_allows(form):
    rows = optimize.NonlinearConstraint(
        models.rows,
        ROW_BOUNDS.lb,
        ROW_BOUNDS.ub,
        models.jacobian,
        lambda x, v: form(rows_hessian(x, v)),
    )
    given = models.arguments(constraints=[models.LINEAR, rows], hess=lambda x: form(hessian(x)))
    assert optimize.minimize(**given, method=revsqp.minimize).x == approx(solve().x, abs=1e-12)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, 1e300])
def test_a_useless_hessian_does_not_stop_the_solve(value):
    result = solve(lambda x: np.full((4, 4), value), options="Verify Level -1")
    assert result.success
    assert result.fun == approx(F_STAR)


def test_a_hessian_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"hess has shape \(3, 3\)"):
        solve(lambda x: np.eye(3))


def test_through_step_with_a_checkpoint_at_each():
    solver = models.solver()
    request = solver.step()
    while request is not None:
        solver = Solver.from_bytes(solver.to_bytes())
        request = solver.step(answer(request))
    assert solver.result.x == approx(solve().x, abs=1e-12)


def test_a_caller_that_gives_none_at_first_is_not_asked_again():
    assert [r.need_hess for r in finish(models.solver())].count(True) == 1


def test_a_caller_that_gave_one_must_go_on():
    solver = models.solver()
    solver.step(answer(solver.step()))
    with pytest.raises(ValueError, match="needs hess"):
        finish(solver)


def test_a_pickled_problem_keeps_its_hessians():
    problem = Problem(optimize.rosen, [-1.2, 1], jac=optimize.rosen_der, hess=optimize.rosen_hess)
    assert_identical(problem.solve(), pickle.loads(pickle.dumps(problem)).solve())


def test_natively_and_in_a_batch():
    @cfunc(INT(INT, INT, DOUBLES, DOUBLES, INT, DOUBLES, DOUBLES, DOUBLES, DOUBLES))
    def fun(n, m, x, slope, derivatives, f, grad, c, jac):
        f[0], c[0] = slope[0] * x[0] + slope[1] * x[1], x[0] ** 2 + x[1] ** 2
        grad[0], grad[1], jac[0], jac[1] = slope[0], slope[1], 2 * x[0], 2 * x[1]
        return 0

    @cfunc(INT(INT, INT, DOUBLES, DOUBLES, DOUBLES, DOUBLES))
    def hess(n, m, x, slope, multipliers, out):
        out[0] = out[3] = -2 * multipliers[0]
        return 0

    problem = Problem(fun, [1, 0], jac=True, hess=hess, nonlinear_bounds=Bounds([1], [1]))
    results = revsqp.solve_many(problem, args=np.array([[-3.0, 4], [-12, 5]]))
    assert results.x == approx(np.array([[3 / 5, -4 / 5], [12 / 13, -5 / 13]]))
    assert all("wrong" not in result.message for result in results)
    # The Hessian of the Lagrangian is the length of the slope, and R holds it along the circle.
    assert np.sum((results[0].hessian_factor @ [0.8, 0.6]) ** 2) == approx(5, rel=1e-5)


def test_newtons_method_starts_again_if_it_goes_down_an_endless_valley():
    """Osborne's first function. NIST has it as MGH17, with a sum of squares of 5.4648946971e-5."""
    t, y = np.loadtxt(nist.FOLDER / "MGH17.dat", skiprows=60, unpack=True)[::-1]

    def residuals(b):
        return nist.MODELS["MGH17"](b, t) - y

    def gradient(b):
        e, f = np.exp(-t * b[3]), np.exp(-t * b[4])
        return 2 * np.array([t**0, e, f, -t * b[1] * e, -t * b[2] * f]) @ residuals(b)

    with np.errstate(all="ignore"):
        result = minimize(
            lambda b: residuals(b) @ residuals(b),
            [0.5, 1.5, -1, 0.01, 0.02],
            jac=gradient,
            hess=complex_step(gradient),
        )
    assert result.success
    assert result.fun == approx(5.4648946971e-5, rel=1e-6)


def rosenbrock(hess):
    return Problem(optimize.rosen, [-1.2, 1] * 5, jac=optimize.rosen_der, hess=hess)


def test_a_hessian_of_nan_gives_way_at_once():
    result = rosenbrock(lambda x: np.full((10, 10), np.nan)).solve()
    assert result.success
    assert result.nit < 2 * rosenbrock(None).solve().nit
    assert "The Hessian is not finite" in result.message


@pytest.mark.parametrize("is_stored", [False, True])
def test_a_warm_start_does_not_go_back_to_a_wrong_hessian_for_long(is_stored):
    problem = rosenbrock(lambda x: 1e3 * np.eye(10))
    first = pickle.loads(pickle.dumps(problem.solve())) if is_stored else problem.solve()
    result = problem.solve(np.full(10, 0.5), warm_start=first)
    assert result.success
    assert result.nit < 150
    assert "is wrong, so BFGS was used" in result.message
