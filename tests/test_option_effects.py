"""Each option does what it says. Those for derivatives and output are tested elsewhere."""

import re
import time

import models
import numpy as np
import pytest
from models import INF, complex_step, recorded, rosenbrock
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, OptionWarning, Status, minimize


def banana(options, fun=rosenbrock, **more):
    return minimize(fun, [-1.2, 1], jac=complex_step(rosenbrock), options=options, **more)


def test_crash_tolerance_chooses_the_first_working_set():
    def first_qp(tolerance):
        options = {"crash_tolerance": tolerance, "history": True}
        result = minimize(np.sum, [0.05] * 6, jac=np.ones_like, bounds=Bounds(0), options=options)
        return result.history[0].minor_iterations

    assert (first_qp(0.1), first_qp(0.01)) == (1, 6)


def test_linear_feasibility_tolerance():
    rows = LinearConstraint([[1, 1], [1, 1]], [1, 1.0001], [1, 1.0001])
    assert banana("", constraints=rows).status == Status.LINEAR_INFEASIBLE
    assert banana("Linear Feasibility 1e-3", constraints=rows).success


def test_nonlinear_feasibility_tolerance():
    rows = NonlinearConstraint(lambda x: [x @ x, x @ x], [1, 1.0001], [1, 1.0001])
    assert banana("Iters 300", constraints=rows).status == Status.NONLINEAR_INFEASIBLE
    assert banana("Nonlinear Feasibility 1e-3", constraints=rows).success
    assert banana("Feasibility 1e-3", constraints=rows).success


def test_function_precision_stands_in_for_a_measurement():
    def noisy(x):
        return (x - 1) @ (x - 1) + 1e-7 * np.sin(1e9 * x).sum() + 1

    told = minimize(noisy, [3.0, 4.0], options="Function Precision 1e-6")
    untold = minimize(noisy, [3.0, 4.0])
    for result in (told, untold):
        assert result.success
        assert result.x == approx([1, 1], abs=1e-2)
    assert "Noise" in untold.message
    assert "Noise" not in told.message


def test_infinite_bound_size():
    def solve(options):
        return minimize(lambda x: -x[0], [0], bounds=Bounds(ub=1e6), options=options)

    assert solve("").x == [1e6]
    assert solve("Infinite Bound 1e6").status == Status.UNBOUNDED
    with pytest.raises(ValueError, match="Infinite Bound Size"):
        minimize(np.sum, [0], bounds=Bounds(1e20, 1e20))


def test_infinite_step_size():
    def solve(options):
        return minimize(lambda x: (x[0] - 1e6) ** 2, [0], options=options)

    assert solve("").x == approx([1e6])
    assert solve("Infinite Step 100").status == Status.UNBOUNDED


@pytest.mark.parametrize("tolerance", [0.1, 1e-3])
def test_line_search_tolerance_bounds_the_remaining_slope(tolerance):
    def remaining(options):
        result = minimize(lambda x: np.cosh(x[0]), [0.5], jac=lambda x: np.sinh(x), options=options)
        return abs(result.jac[0] / np.sinh(0.5))

    # An unscaled first step overshoots a little, which the default accepts.
    options = {"iters": 1, "scale_hessian": False, "step_limit": 0.2}
    assert remaining(options | {"line_search_tolerance": tolerance}) <= 1.5 * tolerance
    assert remaining(options) > 0.2


def test_the_default_limits(capsys):
    rows = [LinearConstraint(np.ones((2, 30))), NonlinearConstraint(lambda x: x[:3])]
    minimize(np.sum, np.zeros(30), bounds=Bounds(0), constraints=rows, options="Print 10")
    listed = re.findall(r"(M..or) Iteration Limit\.+ +(\d+)", capsys.readouterr().out)
    assert listed == [("Major", "3000"), ("Minor", f"{3 * (30 + 2 + 3)}")]


def test_iteration_limits():
    assert banana("Iters 0").nit == 0
    rows = LinearConstraint(np.eye(6) + 0.1, np.arange(6) * 10, np.arange(6) * 10 + 1)
    assert minimize(rosenbrock, np.zeros(6), constraints=rows, options="Iters 0").status == 4
    result = minimize(rosenbrock, np.zeros(6), constraints=rows, options="Minor Iterations 1")
    assert result.status == Status.LINEAR_INFEASIBLE
    assert "Minor Iteration Limit" in result.message


def test_optimality_tolerance():
    loose, tight = (
        models.solve("Optimality 1e-2\nFeasibility 1e-1"),
        models.solve("Feasibility 1e-1"),
    )
    assert loose.success
    assert loose.nit < tight.nit
    with pytest.warns(OptionWarning, match="below Function Precision"):
        assert models.solve("Function Precision 1e-9\nOptimality 1e-10").success


def test_a_range_past_the_last_variable_warns():
    with pytest.warns(OptionWarning, match="at most 4"):
        assert models.solve("Stop Objective Check 9").success


def test_step_limit():
    points = []
    result = banana("Step Limit 0.01\nVerify No\nHistory", recorded(rosenbrock, points))
    assert np.linalg.norm(points[1] - points[0]) == approx(0.01 * (1 + np.hypot(1.2, 1)))
    assert "L" in result.history[1].flags


def test_scale_hessian_fits_the_first_curvature():
    def factor(is_scaled):
        options = {"iters": 1, "scale_hessian": is_scaled}
        result = minimize(lambda x: 50 * x @ x + x[0] ** 4, [0.01, 0], options=options)
        return result.hessian_factor[1, 1]

    assert (factor(True), factor(False)) == approx((10, 1), rel=1e-3)


@pytest.mark.parametrize("limit", [1, 3, 20])
def test_evaluation_limit(limit):
    points = []
    result = minimize(recorded(rosenbrock, points), [-1.2, 1], options={"evaluation_limit": limit})
    assert (result.status, result.nfev, len(points)) == (Status.LIMIT_REACHED, limit, limit)
    assert result.fun == rosenbrock(result.x) <= rosenbrock(points[0])


def test_time_limit():
    result = banana("Time Limit 0.02", lambda x: (time.sleep(0.005), rosenbrock(x))[1])
    assert result.status == Status.LIMIT_REACHED
    assert result.nfev <= 4


def test_time_limit_inside_a_qp():
    a = np.random.default_rng(0).normal(size=(300, 600))
    rows = LinearConstraint(a, 1, INF)
    result = minimize(np.sum, np.zeros(600), constraints=rows, options="Time Limit 1e-9")
    assert (result.status, result.nfev) == (Status.LIMIT_REACHED, 0)
    assert result.minor_iterations < 50
