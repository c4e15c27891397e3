"""A fit works wherever an objective does."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import assert_identical, finish
from numba import cfunc, types
from pytest import approx
from revsqp import Bounds, Problem, Response, Solver, least_squares, solve_many

T = np.linspace(0, 4, 12)
# The data are exact, and p0 p1 <= 3 holds at the truth.
TRUTHS = np.random.default_rng(0).uniform(1, 1.7, (30, 2))
DATA = TRUTHS[:, :1] * np.exp(-TRUTHS[:, 1:] * T)
ROWS = Bounds(ub=[3])
INT, DOUBLES = types.intc, types.CPointer(types.float64)


def model(p, y):
    a, k = p[..., :1], p[..., 1:]
    e = np.exp(-k * T)
    return a * e - y, a * k, np.stack([e, -a * T * e], -1), p[..., ::-1]


def values(p, y):
    return model(p, y)[:2]


@cfunc(INT(INT, INT, DOUBLES, DOUBLES, INT, DOUBLES, DOUBLES, DOUBLES, DOUBLES))
def compiled(n, m, p, y, derivatives, f, grad, c, jac):
    c[0], jac[0], jac[1] = p[0] * p[1], p[1], p[0]
    for i in range(1, m):
        e = np.exp(-p[1] * T[i - 1])
        c[i], jac[2 * i], jac[2 * i + 1] = p[0] * e - y[i - 1], e, -p[0] * T[i - 1] * e
    return 0


def problem(is_native=False, jac=True):
    fun, count = (compiled, len(T)) if is_native else (model if jac else values, True)
    return Problem(fun, [0.5, 3], jac=jac, nonlinear_bounds=ROWS, residuals=count)


def answer(request, level=3):
    r, c, slopes, jac = model(request.x, DATA[0] + 0.01 * np.cos(9 * T))
    return Response(
        f=r if request.need_f else None,
        grad=slopes if request.need_grad and level & 1 else None,
        c=c if request.need_c else None,
        jac=jac if request.need_jac and level & 2 else None,
    )


@pytest.mark.parametrize("jac", [True, None])
@pytest.mark.parametrize("route", ["turn", "native", "lock step", "executor"])
def test_a_batch(route, jac):
    data = DATA.copy()
    data[3, 7] = np.nan
    with ThreadPoolExecutor(2) as pool:
        results = solve_many(
            problem(route == "native", jac),
            args=data,
            vectorized=route == "lock step",
            executor=pool if route == "executor" else None,
        )
    assert np.flatnonzero(~results.success).tolist() == [3]
    assert "7" in results[3].message
    assert np.delete(results.x, 3, 0) == approx(np.delete(TRUTHS, 3, 0), rel=1e-6)
    assert results.stack("standard_errors").shape == (30, 2)
    assert results.stack("residuals").shape == (30, 12)


@pytest.mark.parametrize("level", range(4))
def test_a_solver_goes_on_from_a_checkpoint_at_every_step(level):
    def new():
        options = {"derivative_level": level}
        return Solver([0.5, 3], None, None, Bounds(ub=[1]), options, residuals=len(T))

    whole, resumed = new(), new()
    finish(whole, lambda request: answer(request, level))
    request = resumed.step()
    while request is not None:
        resumed = Solver.from_bytes(resumed.to_bytes())
        request = resumed.step(answer(request, level))
    assert whole.result.success
    assert whole.result.x.prod() == approx(1)
    assert_identical(whole.result, resumed.result)
    assert_identical(whole.result, Solver.from_bytes(resumed.to_bytes()).result)


def test_a_warm_start_saves_values_and_data_may_change_length():
    fit = Problem(lambda p, t: p[0] * np.exp(-p[1] * t) - 2 / (1 + t), [9, 9], residuals=True)
    cold = fit.solve(args=T)
    warm = fit.solve(args=T[:-1], warm_start=cold)
    assert warm.success
    assert len(warm.residuals) == len(T) - 1
    assert warm.x == approx(fit.solve(args=T[:-1]).x, rel=1e-5)
    assert warm.nfev < cold.nfev


def test_a_fit_and_its_result_can_be_pickled():
    result = problem().solve(args=DATA[0])
    assert_identical(result, pickle.loads(pickle.dumps(problem())).solve(args=DATA[0]))
    assert_identical(result, pickle.loads(pickle.dumps(result)))


def test_workers_change_no_bit():
    def fit(**given):
        return least_squares(values, [0.5, 3], DATA[0], nonlinear_bounds=ROWS, **given)

    assert_identical(fit(), fit(workers=map))


def test_many_residuals_make_no_square_matrix():
    t = np.linspace(0, 1, 200_000)
    result = least_squares(lambda p: p[0] + p[1] * t - t**2, [0, 0])
    # The best line for t² on [0, 1].
    assert result.x == approx([-1 / 6, 1], rel=1e-4)
