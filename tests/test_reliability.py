"""The kinds of problem that users report against SQP solvers."""

import models
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import INF, complex_step, recorded, rosenbrock
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Status, minimize
from scipy.optimize import linprog

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def square(x):
    return x @ x


def eq(fun):
    return {"type": "eq", "fun": fun}


def ineq(fun):
    return {"type": "ineq", "fun": fun}


def assert_solved(result, optimum, tolerance=1e-6):
    assert result.success, result.message
    assert result.fun == approx(optimum, rel=tolerance, abs=tolerance)


@pytest.mark.parametrize("budget", [50, 5000, 5e6])
def test_small_gradient_with_large_variables(budget):
    def loss(x):
        return -(0.05 * x[0] ** 0.64 + 0.4 * x[1] ** 0.36)

    grid = np.linspace(0, budget, 200_001)
    constraint = eq(lambda x: x.sum() - budget)
    result = minimize(loss, [budget / 2] * 2, bounds=Bounds(0, budget), constraints=constraint)
    assert_solved(result, loss([grid, budget - grid]).min())


@pytest.mark.parametrize("start", [1.5608, 1.55, -1.56])
@pytest.mark.parametrize(
    ("first", "side", "corner"), [([-1.82, -1.73], (-5, -0.5), -1), ([0.5, 0.4], (0, 10), 1)]
)
def test_start_beside_a_pole(first, side, corner, start):
    # The rows leave two regions. The bounds pick one, whose nearest point to (2, 2) is its corner.
    result = minimize(
        lambda x: (x[0] - 2) ** 2 + (x[1] - 2) ** 2 + (1.23 + np.tan(x[2])) ** 2,
        [*first, start],
        bounds=[side, side, (-np.pi / 2, np.pi / 2)],
        constraints=ineq(lambda x: [x[0] - x[1] ** 3, x[1] - x[0] ** 3]),
    )
    assert_solved(result, 2 * (2 - corner) ** 2)
    assert result.x == approx([corner, corner, -np.arctan(1.23)], abs=1e-5)


@pytest.mark.parametrize("start", [20.42, np.pi / 2 + 1e-4, np.pi / 2 - 1e-6])
def test_start_beside_a_maximum(start):
    assert_solved(minimize(lambda x: np.sin(x[0]), [start]), -1)


@pytest.mark.parametrize("start", [[1.3, 0.7, 0.8, 1.9, 1.2], [0.5, 0.5], [1.1] * 3])
def test_objective_in_float32(start):
    assert_solved(minimize(lambda x: rosenbrock(x.astype(np.float32)), start), 0, 1e-2)


@pytest.mark.parametrize(
    ("options", "shown"), [("", "3.15E-07"), ("Function Prec 1e-5", "1.00E-05")]
)
def test_float32_sets_function_precision_unless_the_user_has(options, shown, capsys):
    minimize(lambda x: np.float32(square(x)), [1.0], options=[options, "Print Level 10"])
    assert f"Function Precision{'.' * 20}    {shown}" in capsys.readouterr().out


@pytest.mark.parametrize("dtype", [np.float32, np.float16, np.int8])
def test_start_of_a_narrow_type(dtype):
    assert_solved(minimize(lambda x: square(x - 1), np.zeros(3, dtype)), 0, 1e-10)


@pytest.mark.parametrize(("power", "edge"), [(5, 1000), (3, 1e5), (8, 30)])
def test_huge_objective_at_the_solution(power, edge):
    result = minimize(lambda x: x[0] ** power, [0], constraints=ineq(lambda x: x[0] - edge))
    assert_solved(result, float(edge) ** power)


@pytest.mark.parametrize("factors", [(1, 1), (1, -3, 1e4), (1, 0)])
def test_an_equality_listed_again(factors):
    nonlinear = [eq(lambda x, k=k: k * (x[0] + x[1] - 1)) for k in factors]
    linear = [LinearConstraint([[k, k]], k, k) for k in factors]
    for constraints in (nonlinear, linear):
        assert_solved(minimize(square, [2, 0], constraints=constraints), 0.5)


@pytest.mark.parametrize("third", [lambda x: x[0] + x[1] - 3, lambda x: x[0] * x[1] - 2])
def test_more_equalities_than_variables(third):
    constraint = eq(lambda x: [x[0] - 1, x[1] - 2, third(x)])
    assert_solved(minimize(square, [2, 0], constraints=constraint), 5)


@pytest.mark.parametrize("start", [[0.2] * 5, [3.0, 0.1], [0.0] * 3])
def test_every_feasible_point_is_optimal(start):
    on_sphere = eq(lambda x: square(x) - 1)
    assert_solved(minimize(square, start, bounds=Bounds(0), constraints=on_sphere), 1)


@pytest.mark.parametrize("width", [0, 5e-324, 1e-15, 1e-9])
def test_fixed_or_nearly_fixed_variable(width):
    def f(x):
        assert 0 <= x[0] <= width
        return 0.4 * x[0] ** 2 + 0.6 * x[0] * x[1] + 0.85 * x[1] ** 2 - 5 * x[1]

    assert_solved(minimize(f, [0, 0], bounds=[(0, width), (None, None)]), -125 / 17)


@pytest.mark.parametrize("start", [[0.9, 0.5], [0.01, 1], [-3, 7]])
def test_undefined_outside_the_bounds(start):
    root = NonlinearConstraint(lambda x: np.sqrt(x[0]) + x[1], 0, 1.5)
    result = minimize(lambda x: x[1] ** 2 - (x[0] + 1) ** 2, start, (), None, Bounds(0, 1), root)
    assert_solved(result, -4)


@pytest.mark.parametrize("bad", [np.nan, INF, -INF])
@pytest.mark.parametrize("slope", [10, 1e4])
def test_undefined_beyond_a_step(bad, slope):
    result = minimize(lambda x: slope * x[0] - np.log(x[0]) if x[0] > 0 else bad, [1.0])
    assert_solved(result, 1 + np.log(slope))


def test_a_derivative_that_is_infinite_on_a_bound():
    for start in (0.0, 4.0):
        result = minimize(
            lambda x: x[0] - np.sqrt(x[0]), [start], (), lambda x: 1 - 0.5 / np.sqrt(x), Bounds(0)
        )
        assert_solved(result, -0.25)


@pytest.mark.parametrize("keep", [lambda x: x, lambda x: x[:1]])
def test_functions_may_keep_x(keep):
    kept = []
    minimize(lambda x: kept.append((keep(x), x[0])) or rosenbrock(x), [-1.2, 1])
    assert all(x[0] == first for x, first in kept)


def test_functions_may_freeze_or_reshape_x():
    def fun(x):
        assert (x.flags.writeable, x.shape) == (True, (2,))
        value = square(x - 1)
        if x[0] > 1:
            x.flags.writeable = False
        else:
            x.resize((2, 1), refcheck=False)
        return value

    assert_solved(minimize(fun, [3, 3]), 0)


def test_functions_may_overwrite_x_and_reuse_their_output():
    output = np.zeros(1)

    def spoil(value, x):
        output[0] = value
        x *= 2
        return output

    constraints = [eq(lambda x: spoil(x[0] + x[1] - 1, x)), ineq(lambda x: spoil(x[0] + 9, x))]
    assert_solved(minimize(lambda x: spoil(square(x), x), [2, 0], constraints=constraints), 0.5)


@given(st.integers(0, 10_000))
def test_contradictory_rows_end_at_the_least_sum_of_infeasibilities(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(7, 3)), 3 * rng.normal(size=7)
    result = minimize(
        square, np.zeros(3), bounds=Bounds(-1, 1), constraints=LinearConstraint(a, b, b)
    )
    assert (result.status, result.nfev) == (Status.LINEAR_INFEASIBLE, 0)
    normals, limits = np.vstack((a, -a, np.eye(3), -np.eye(3))), np.r_[b, -b, np.ones(6)]
    costs, signs = np.r_[np.zeros(3), np.ones(20)], [(None, None)] * 3 + [(0, None)] * 20
    least = linprog(costs, np.hstack((normals, -np.eye(20))), limits, bounds=signs).fun
    assert np.maximum(normals @ result.x - limits, 0).sum() == approx(least)


@pytest.mark.parametrize(("shortfall", "status"), [(2e-6, 2), (1e-7, 2), (1e-10, 0), (-1e-6, 0)])
def test_barely_infeasible_rows(shortfall, status):
    # The least mean that these weights allow is 0.2 * 0.03439 + 0.8 * 0.06468.
    mean = 0.058622 - shortfall
    rows = [[1] * 5, [0.12964, 0.11086, 0.03439, 0.11594, 0.06468]]
    bounds = [(0, 1), (0, 1), (0.2, 0.2), (0, 1), (0, 1)]
    constraint = LinearConstraint(rows, [1, mean], [1, mean])
    assert minimize(square, [0.2] * 5, (), None, bounds, constraint).status == status


def test_contradictory_functions_are_named_at_the_least_violation():
    rows = NonlinearConstraint(lambda x: [-3 - x[0] - x[1], x[1] + x[2] - 2], 0, names=["a", "b"])
    result = minimize(lambda x: 1.0, [-1.9, -0.6, -0.8], bounds=Bounds(-2, 2), constraints=rows)
    assert result.status == Status.NONLINEAR_INFEASIBLE
    assert result.x == approx([-2, -0.5, 2], abs=1e-5)
    assert "a is 0.5 below its lower bound" in result.message
    assert "b is 0.5 below its lower bound" in result.message


@pytest.mark.parametrize("sign", [1, -1])
def test_a_start_at_a_stationary_point_of_the_violation(sign):
    hyperbola = eq(lambda x: x[0] * x[1] - sign)
    assert_solved(minimize(square, [0, 0], constraints=hyperbola), 2)


def test_restoration_ends_when_every_step_has_an_undefined_jacobian():
    rows = NonlinearConstraint(
        lambda x: [x[0] - 1, x[0] - 2], 0, 0, lambda x: [[1], [1 if x[0] == 9 else np.nan]]
    )
    assert minimize(square, [9], constraints=rows).x == [9]


def test_disjoint_discs_end_between_them():
    discs = ineq(lambda x: [1 - square(x - [2, 0]), 1 - square(x + [2, 0])])  # noqa: RUF005
    result = minimize(lambda x: x[1], [5, 3], constraints=discs)
    assert result.status == Status.NONLINEAR_INFEASIBLE
    assert result.x == approx([0, 0], abs=1e-2)


@pytest.mark.parametrize(
    ("fun", "constraints"),
    [
        (lambda x: -x[0] + x[1] ** 2, ()),
        (lambda x: -square(x), ()),
        (lambda x: -x.sum(), LinearConstraint([1, -1], 0, 0)),
        (lambda x: -x[0], ineq(lambda x: 4 - x[1] ** 2)),
    ],
)
def test_unbounded(fun, constraints):
    assert minimize(fun, [0, 1], constraints=constraints).status == Status.UNBOUNDED


@pytest.mark.parametrize("bad", [np.nan, INF])
def test_undefined_everywhere(bad):
    assert minimize(lambda x: bad, [1.0]).status == Status.UNDEFINED
    assert minimize(square, [1.0], constraints=eq(lambda x: bad)).status == Status.UNDEFINED


def test_a_wall_of_nan_is_no_success_and_leaves_the_best_point():
    result = minimize(
        lambda x: x[0] if x[0] >= 1 else np.nan, [3.0], jac=lambda x: [1], options="Iters 999"
    )
    assert result.status == Status.UNDEFINED
    assert result.x == approx([1])


def test_the_iteration_limit_returns_the_best_point():
    # The first step follows the tangent out of the disc, so the start stays the best point.
    disc = NonlinearConstraint(square, ub=1, jac=lambda x: 2 * x)
    result = minimize(lambda x: x[1], [1, 0], constraints=disc, options="Iters 2\nHistory")
    assert (result.status, result.nit) == (Status.ITERATION_LIMIT, 2)
    assert all(square(it.x) > 1.01 and it.fun < 0 for it in result.history[1:])
    assert (result.x.tolist(), result.fun, result.violation) == ([1, 0], 0, 0)
    assert "Major Iteration Limit" in result.message


def valley(x):
    """Badly scaled, with its minimum of 1 at (1, 1)."""
    return 1 + 1e6 * (x[0] - x[1]) ** 2 + np.cosh(x[0] + x[1] - 2) - 1


@given(
    st.sampled_from([rosenbrock, valley, lambda x: square(x - 1)]),
    st.sampled_from([(1e-8, 0), (1e8, 0), (1, 1e8), (1e-14, 0), (1, 0)]),
    st.lists(st.floats(-3, 3), min_size=2, max_size=2),
    st.sampled_from([(), ineq(lambda x: 9 - square(x)), eq(lambda x: square(x) - 2 * x[0])]),
    st.booleans(),
)
def test_a_factor_or_a_constant_in_the_objective_changes_nothing(
    fun, units, start, constraints, is_exact
):
    factor, constant = units

    def changed(x):
        return factor * fun(x) + constant

    jac = complex_step(changed) if is_exact else None
    result = minimize(changed, start, (), jac, None, constraints, options="Iters 500")
    least = fun(np.ones(2))
    if constraints and constraints["type"] == "eq":
        # The circle has other local minima, so take the least value on the arc beside the point.
        angles = np.arctan2(result.x[1], result.x[0] - 1) + np.linspace(-1e-2, 1e-2, 2001)
        least = min(fun(np.array([1 + np.cos(t), np.sin(t)])) for t in angles)
    is_right = fun(result.x) <= least + 1e-5 * max(1, least) and result.violation < 1e-7
    assert result.success, result
    assert is_right, result


@given(st.integers(0, 10_000))
def test_evaluations_keep_to_the_bounds_and_linear_rows(seed):
    rng, points = np.random.default_rng(seed), []
    a, inside = rng.normal(size=(3, 5)) * [[1], [1e3], [1e-2]], rng.uniform(-1, 1, 5)
    lower, upper = a @ inside - [0, 0, 1], a @ inside + [0, 1, 0]
    result = minimize(
        recorded(rosenbrock, points),
        rng.normal(size=5) * 5,
        jac=complex_step(rosenbrock),
        bounds=Bounds(-1, 1),
        constraints=[
            NonlinearConstraint(
                recorded(square, points), -INF, square(inside) + 0.1, lambda x: 2 * x
            ),
            LinearConstraint(a, lower, upper),
        ],
        options="Iters 200",
    )
    assert result.success
    values = np.array(points) @ a.T
    assert np.abs(points).max() <= 1
    assert max((lower - values).max(), (values - upper).max()) <= 1.06e-8


def test_a_large_problem_satisfies_the_first_order_conditions():
    given = models.dense(200)
    result, rows = minimize(**given), given["constraints"]
    assert result.success
    slack = rows.ub - rows.fun(result.x)
    assert slack.min() > -1e-7
    assert (result.multipliers <= 0).all()
    assert abs(result.multipliers @ slack) < 1e-6
    assert (result.bound_multipliers * result.x == -abs(result.bound_multipliers)).all()
    explained = result.multipliers @ rows.jac(result.x) + result.bound_multipliers
    assert given["jac"](result.x) == approx(explained, abs=1e-4)
