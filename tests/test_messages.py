"""Slips that users make, and what they are told."""

import numpy as np
import pytest
from revsqp import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    Options,
    OptionWarning,
    Problem,
    Response,
    Solver,
    minimize,
    solve_many,
)


def bowl(x):
    return ((x - 3) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    "row",
    [
        lambda x: x @ x <= 1,
        lambda x: bool(x @ x <= 1),
        lambda x: x <= 1,
        lambda x: [x[0], x[1] <= 1],
        lambda x: (x[0], x[1:] <= 1),
        lambda x: np.array([x[0], x[1] <= 1], object),
    ],
)
@pytest.mark.parametrize("lb", [0, [0, 0]])
def test_true_or_false_is_no_value(row, lb):
    with pytest.raises(TypeError, match=r"constraints\[0\] is True or False"):
        minimize(bowl, [0.1, 0.2], constraints=NonlinearConstraint(row, lb))


def test_true_or_false_is_refused_on_every_route():
    with pytest.raises(TypeError, match="fun is True or False"):
        minimize(lambda x: x[0] > 0, [1.0])
    solver = Solver([1.0], nonlinear_bounds=Bounds([0]))
    solver.step()
    with pytest.raises(TypeError, match=r"response\.c is True or False"):
        solver.step(Response(f=1.0, grad=[1], c=[True], jac=[[0]]))
    problem = Problem(bowl, [0.0], constraints=NonlinearConstraint(lambda x: x <= 1, 0))
    with pytest.raises(ValueError, match="True or False"):
        solve_many(problem, [[0.0]], vectorized=True)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"fun": lambda x: (bowl(x), 2 * (x - 3))}, "pass jac=True"),
        ({"fun": lambda x: (x - 3) ** 2}, "is a sum missing"),
        ({"fun": lambda x: None}, "is a `return` missing"),
        ({"constraint": []}, "is constraints meant"),
        ({"bound": None}, "is bounds meant"),
        ({"bounds": ([0, 0, 0], [1, 1, 1])}, r"use Bounds\(lb, ub\)"),
        ({"constraints": LinearConstraint(np.ones((3, 2)), 0)}, r"constraints\[0\]\.A has shape"),
        (
            {"constraints": NonlinearConstraint(lambda x: x[:2], 0, 1, lambda x: np.eye(3, 2))},
            "is it transposed",
        ),
        ({"options": "History maybe"}, "History takes .* not 'maybe'"),
    ],
)
def test_the_likely_slip_is_named(arguments, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        minimize(**{"fun": bowl, "x0": [0, 0, 0]} | arguments)


@pytest.mark.parametrize(
    ("jac", "advice"), [(lambda x: 2 * (3 - x), "sign"), (lambda x: x - 3, "2 missing")]
)
def test_the_likely_slip_in_a_derivative_is_named(jac, advice):
    assert advice in minimize(bowl, [1.0], jac=jac).message


def test_lb_and_ub_of_two_variables_are_read_as_pairs_with_a_warning():
    with pytest.warns(UserWarning, match=r"Bounds\(lb, ub\)") as caught:
        assert minimize(bowl, [1, 1], bounds=([0, 0], [5, 5])).x.tolist() == [0, 5]
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pairs", [([0, 2], [1, 5]), [(0, 1), (2, 5)], ([0, 5], [0, 5])])
def test_real_pairs_give_no_warning(pairs):
    assert minimize(bowl, [0.5, 3], bounds=pairs).success


@pytest.mark.parametrize("value", ["5*60", "5 * 60 * a comment", "5**-2"])
def test_arithmetic_in_an_option_is_read_as_a_comment_with_a_warning(value):
    with pytest.warns(OptionWarning, match="a star starts a comment"):
        assert Options(f"Time Limit = {value}").time_limit == 5


@pytest.mark.filterwarnings("error")
def test_words_in_options():
    options = Options(["History on", "Monitoring File = None", "Time Limit 5 * 2nd try"])
    assert (options.history, options.monitoring_file, options.time_limit) == (True, -1, 5)
    assert Options('Monitoring File = "none"').monitoring_file == "none"


@pytest.mark.parametrize(
    ("row", "jac", "expected"),
    [
        (lambda x: np.nan, None, "the value of row N 2"),
        (np.sum, lambda x: [np.inf], "the derivatives of row N 2"),
    ],
)
def test_the_function_that_is_not_finite_is_named(row, jac, expected):
    rows = [
        NonlinearConstraint(np.sum, ub=9, jac=np.ones_like),
        LinearConstraint([1], ub=9),
        NonlinearConstraint(row, ub=9, jac=jac),
    ]
    assert f"Not finite: {expected}." in minimize(bowl, [0.0], constraints=rows).message


def test_rows_are_numbered_as_in_the_table():
    rows = [NonlinearConstraint(np.sum), LinearConstraint([1]), LinearConstraint([1], lb=2)]
    result = minimize(bowl, [0.0], bounds=[(0, 1)], constraints=rows)
    assert "row L 2 is 1 below" in result.message
    assert " L   2  I --" in result.table()


def test_names_stay_plain_text():
    row = NonlinearConstraint(bowl, ub=-1, names="σ\x1b[2J\n\u202ex")  # noqa: RUF001
    result = minimize(bowl, [0.0], constraints=row)
    for text in (result.message, result.table()):
        assert "\u03c3\\x1b[2J\\n\\u202ex" in text
