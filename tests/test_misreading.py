"""Input that could be read in a way that the caller did not mean."""

import inspect
from functools import partial

import numpy as np
import pytest
import revsqp
from pytest import approx
from revsqp import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    Problem,
    least_squares,
    minimize,
    solve_many,
)
from scipy import optimize
from scipy.sparse.linalg import LinearOperator

pytestmark = pytest.mark.filterwarnings("error")
HOLED = np.ma.masked_less([1.0, -999, 3], 0)


def bowl(x):
    return ((x - 3) ** 2).sum(axis=-1)


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("form", [lambda r: r, list], ids=["array", "list"])
def test_a_masked_residual_is_undefined(form, vectorized):
    with pytest.raises(ValueError, match=r"residuals\[1\]"):
        least_squares(lambda p: form(p - HOLED), [0], vectorized=vectorized)


@pytest.mark.parametrize("args", [np.ma.stack([HOLED] * 2), [HOLED] * 2, [(HOLED,)] * 2])
def test_lock_step_hands_on_the_masks_of_its_arguments(args):
    problem = Problem(lambda p, y: np.ma.filled(p - y, 0), [0], residuals=True)
    assert solve_many(problem, args=args, vectorized=True).x == approx(np.full((2, 1), 2))


def test_a_fit_and_its_constraint_may_share_an_array():
    work = np.zeros(2)
    row = NonlinearConstraint(lambda x: np.add(x, [100, 200], out=work), lb=0)
    first = least_squares(
        lambda x: np.subtract(x, [1, 5], out=work), [0], constraints=row, history=True
    )
    assert first.history[0].fun == 13
    assert first.x == approx([3])


def test_in_lock_step_the_values_and_the_gradient_may_share_an_array():
    work = np.zeros((4, 1))

    def fun(x):
        return np.square(x - 3, out=work[: len(x)])

    def jac(x):
        return np.multiply(2, x - 3, out=work[: len(x)])

    results = solve_many(Problem(fun, [0], jac=jac), [0, 1, 7, 9], vectorized=True)
    assert results.success.all()
    assert results.x == approx(np.full((4, 1), 3))


@pytest.mark.parametrize("form", [tuple, list, np.array])
@pytest.mark.parametrize("x0", [[1, 30], [-1, -1]])
@pytest.mark.parametrize("fit", [least_squares, partial(Problem, residuals=True)])
def test_bounds_of_two_parameters_that_could_be_sides(fit, x0, form):
    with pytest.warns(UserWarning, match=r"use Bounds\(lb, ub\)"):
        fit(lambda p: p - 8, x0, bounds=form([[0, 5], [10, 40]]))


@pytest.mark.parametrize(
    ("bounds", "x0", "expected"),
    [
        (([0, 0], [5, 6]), [1, 1], [5, 6]),
        ([(0, 5), (0, 6)], [1, 1], [5, 6]),
        (Bounds([0, 5], [10, 40]), [1, 30], [8, 8]),
    ],
)
def test_bounds_that_leave_no_doubt(bounds, x0, expected):
    assert least_squares(lambda p: p - 8, x0, bounds=bounds).x == approx(expected)


def test_fewer_linear_constraints():
    rows = [LinearConstraint([1, 0], ub=1), LinearConstraint([0, 1], ub=1)]
    problem, new = Problem(bowl, [0, 0], constraints=rows), LinearConstraint([1, 0], ub=2)
    with pytest.warns(UserWarning, match="1 of the problem's 2"):
        assert problem.solve(linear=new).x == approx([2, 3])
    assert problem.solve(linear=[new, None]).x == approx([2, 3])


@pytest.mark.parametrize("kind", [Bounds, optimize.Bounds])
def test_row_bounds_with_a_side_left_out(kind):
    problem = Problem(bowl, [0, 0], constraints=LinearConstraint(np.eye(2), [5, 0], [5, 1]))
    with pytest.warns(UserWarning, match="has no lb"):
        assert problem.solve(constraint_bounds=kind(ub=[6, 2])).x == approx([3, 2])
    with pytest.warns(UserWarning, match="has no ub"):
        solve_many(problem, [[0, 0]], constraint_bounds=kind(lb=[6, 2]), vectorized=True)
    assert problem.solve(constraint_bounds=kind([-np.inf] * 2, [6, 2])).x == approx([3, 2])


def test_none_among_bounds():
    row = LinearConstraint(np.eye(3), [None, None, 4], (None, 2, None))
    problem = Problem(bowl, [0, 0, 0], bounds=Bounds(None, [1, None, None]), constraints=row)
    assert problem.solve().x == approx([1, 2, 4])
    each = Bounds(ub=[[0, None, None], [None, 1, None]])
    assert solve_many(problem, bounds=each).x == approx(np.array([[0, 2, 4], [3, 1, 4]]))


def test_an_operator_is_given_vectors():
    def hess(x):
        return LinearOperator((2, 2), matvec=lambda v: v * [2, 8], dtype=float)

    result = minimize(lambda x: x @ (x * [1, 4]), [1, 1], jac=lambda x: x * [2, 8], hess=hess)
    assert (result.success, result.nit) == (True, 1)


@pytest.mark.parametrize("more", [{}, {"history": True}, {"vectorized": True}])
@pytest.mark.parametrize(
    "row", [NonlinearConstraint(lambda x, a: x - a, 0), {"type": "eq", "fun": lambda x, a: x - a}]
)
def test_a_constraint_that_lacks_the_arguments_is_told_how_to_get_them(row, more):
    with pytest.raises(TypeError, match=r"constraints\[0\] does not get.*pass_args=True"):
        minimize(lambda x, a: bowl(x), [0], (1,), constraints=row, **more)


def test_every_public_signature_can_be_read():
    public = [getattr(revsqp, name) for name in ("minimize", "least_squares", "solve_many")]
    for each in (*public, Problem, Problem.solve, revsqp.Solver, Bounds, revsqp.WarmStart):
        assert "numpy._typing" not in str(inspect.signature(each))
