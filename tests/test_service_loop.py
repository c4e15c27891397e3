"""What one request costs among others, on a convex dispatch of 24 generators."""

import numpy as np
import pytest
import revsqp
from models import INF
from revsqp import Bounds, NonlinearConstraint

RNG = np.random.default_rng(3)
SIZES, PRICES, BENDS, DIRT = RNG.uniform([50, 20, 0.01, 0.4], [250, 35, 0.04, 1], (24, 4)).T
DEMAND = 0.55 * SIZES.sum()


def dispatch(is_exact):
    def given(jac):
        return jac if is_exact else None

    return revsqp.Problem(
        lambda x, prices: prices @ x + BENDS @ x**2,
        SIZES / 2,
        (PRICES,),
        jac=given(lambda x, prices: prices + 2 * BENDS * x),
        bounds=Bounds(SIZES / 10, SIZES),
        constraints=NonlinearConstraint(
            lambda x: [x.sum() - 2e-4 * x @ x, DIRT @ x + 1e-4 * x @ x],
            [DEMAND, -INF],
            [DEMAND, DEMAND],
            jac=given(lambda x: [1 - 4e-4 * x, DIRT + 2e-4 * x]),
        ),
    )


def prices(count):
    return PRICES + np.random.default_rng(0).normal(0, 0.4, (count, len(PRICES)))


def test_a_chain_of_warm_starts_keeps_its_hessian_sound():
    """The true one is diagonal, with a condition number below 4."""
    problem, last = dispatch(False), None
    for each in prices(100):
        last = problem.solve(args=each, warm_start=last)
    assert np.linalg.cond(last.hessian_factor) ** 2 < 1e4


@pytest.mark.parametrize("is_exact", [False, True])
def test_the_last_answer_is_as_good_a_start_as_the_middle_of_the_bounds(is_exact):
    problem = dispatch(is_exact)
    near, middle = (
        sum(problem.solve(x0, each).nit for each in prices(10))
        for x0 in (problem.solve().x, SIZES / 2)
    )
    assert near <= 1.1 * middle


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize(("demand", "emissions"), [(1, 0.45), (1, 0.2), (2.5, 9)])
def test_an_infeasible_request_costs_under_seven_feasible_ones(demand, emissions, is_exact):
    problem = dispatch(is_exact)
    limits = Bounds([demand * DEMAND, -INF], [demand * DEMAND, emissions * DEMAND])
    result = problem.solve(constraint_bounds=limits)
    assert result.status == revsqp.Status.NONLINEAR_INFEASIBLE
    assert result.nfev < 7 * problem.solve().nfev
