"""Complex steps through functions that are not analytic, and beside other threads."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from revsqp import NonlinearConstraint, Problem, least_squares, minimize


def test_a_warm_start_does_not_trust_them():
    problem = Problem(lambda x, a: x[0] ** 2 + np.linalg.norm(x - a) ** 2, [1, 1], jac="cs")
    result = None
    for a in ([2.0, 1], [4.0, -3], [6.0, 5]):
        result = problem.solve(args=np.array(a), warm_start=result)
        assert result.success
        assert result.x == approx([a[0] / 2, a[1]], abs=1e-5)


def test_a_rate_that_they_cannot_see_is_fitted_all_the_same():
    t = np.linspace(0, 2, 15)
    result = least_squares(
        lambda p: p[0] * np.exp(-abs(p[1]) * t) - 3 * np.exp(-t), [1, 0], jac="cs"
    )
    assert result.success
    assert abs(result.x) == approx([3, 1], abs=1e-5)


def test_a_row_that_stops_being_analytic_on_the_way():
    def row(x):
        return x[0] + (abs(x[1]) ** 2 if x[1].real > 1 else x[1] ** 2)

    limit = NonlinearConstraint(row, ub=3, jac="cs")
    result = minimize(lambda x: (x[0] - 1) ** 2 - 8 * x[1], [0, 0.1], jac="cs", constraints=limit)
    assert result.success
    # Stationarity: 2 (x0 - 1) = -8 / (2 x1).
    assert (1 - result.x[0]) * result.x[1] == approx(2, abs=1e-4)


@pytest.mark.parametrize("term", [np.linalg.norm, np.sum])
def test_nfev_counts_every_call(term):
    calls = []
    result = minimize(lambda x: calls.append(x) or x @ x - term(x), [1, 2], jac="cs")
    assert result.nfev == len(calls)


def test_a_solve_on_another_thread_does_not_wait_for_this_one():
    def nested(x):
        with ThreadPoolExecutor(1) as pool:
            inner = pool.submit(minimize, lambda y: (y - 2) @ (y - 2), [0], jac="cs").result(10)
        return (x - inner.x) @ (x - inner.x)

    assert minimize(nested, [0], jac="cs").x == approx([2])


def test_a_cast_on_another_thread_stays_a_warning():
    def cast():
        casts.append(np.array([1j]).astype(float))

    def f(x):
        thread = threading.Thread(target=cast)
        calls.append(thread.start() or thread.join())
        return x @ x

    casts, calls = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = list(warnings.filters)
        minimize(f, [1], jac="cs")
        assert warnings.filters == before
    assert len(casts) == len(calls)
