"""Why there is no feasible point, and limits by name. SciPy's `linprog` judges the conflicts."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Problem, minimize, solve_many
from revsqp._conflict.nonnegative import nearest
from scipy import optimize

SEEDS = st.integers(0, 10**6)


def planted(rng, n, size, others):
    """Rows `a x >= b`, of which those at the places returned are the only conflict."""
    rows, weights = rng.normal(size=(size + others, n)), rng.uniform(0.2, 2, size)
    rows[size - 1] = -weights[:-1] @ rows[: size - 1] / weights[-1]
    centre = rng.normal(size=n)
    limits = rows @ centre + np.r_[rng.uniform(0.01, 0.1, size), -rng.uniform(50, 100, others)]
    order = rng.permutation(len(rows))
    return rows[order], limits[order], np.flatnonzero(order < size)


@settings(max_examples=40)
@given(SEEDS, st.integers(2, 9), st.booleans())
def test_a_planted_conflict_among_hundreds_of_rows(seed, size, is_linear):
    rng = np.random.default_rng(seed)
    rows, limits, places = planted(rng, 15, size, 300)
    units, weights = 10 ** rng.uniform(-2, 2, 15), 10 ** rng.uniform(-1, 2, len(rows))
    rows, limits = rows * weights[:, None] / units, limits * weights
    given = (
        LinearConstraint(rows, limits, names="row")
        if is_linear
        else NonlinearConstraint(lambda x: rows @ x, limits, jac=lambda x: rows, names="row")
    )
    result = minimize(lambda x: np.sum((x / units) ** 2), units, constraints=given)
    assert result.status == (2 if is_linear else 3)
    assert result.conflict == (15 + places).tolist()
    assert all(f"row[{k}] >=" in result.message for k in places)


@settings(max_examples=40)
@given(SEEDS)
def test_among_many_conflicts_it_gives_one_from_which_nothing_can_be_dropped(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(-2, 3, (30, 6)) * (rng.random((30, 6)) < 0.5)
    lower = np.r_[np.zeros(6), rng.integers(-6, 3, 30)]
    upper = lower + np.r_[np.full(6, 2), rng.choice([0, 5, 9, np.inf], 30)]
    result = minimize(
        np.sum,
        np.ones(6),
        bounds=Bounds(lower[:6], upper[:6]),
        constraints=LinearConstraint(rows, lower[6:], upper[6:]),
    )

    def can_hold(chosen):
        chosen, normals = np.array(chosen, int), np.vstack((np.eye(6), rows))
        a, b = np.vstack((normals[chosen], -normals[chosen])), np.r_[upper[chosen], -lower[chosen]]
        return optimize.linprog(
            np.zeros(6), a[b < np.inf], b[b < np.inf], bounds=(None, None)
        ).success

    if result.status == 2:
        assert not can_hold(result.conflict)
        assert all(can_hold([k for k in result.conflict if k != gone]) for gone in result.conflict)
    else:
        assert can_hold(range(36))


@given(SEEDS)
def test_nonnegative_least_squares_is_scipys(seed):
    rng = np.random.default_rng(seed)
    columns, target = rng.normal(size=(rng.integers(1, 20), 8)), rng.normal(size=8)
    weights, distance = nearest(columns, target, 0.0)
    assert weights.min() >= 0
    assert np.linalg.norm(weights @ columns - target) == approx(distance, abs=1e-9)
    assert distance == approx(optimize.nnls(columns.T, target)[1], abs=1e-9)


def plant():
    return Problem(
        lambda x: x @ x,
        np.ones(3),
        bounds=Bounds(0, 4, names=["gas", "coal", "wind"]),
        constraints=[
            NonlinearConstraint(lambda x: x[:2] ** 2, ub=99, names="heat"),
            LinearConstraint([1, 1, 1], 6, 6, names="demand"),
            LinearConstraint([1, -1, 0], ub=9),
        ],
    )


def test_the_message_gives_the_limits_and_the_miss():
    result = pickle.loads(pickle.dumps(plant().solve(constraint_bounds={"demand": (15, 15)})))
    assert [result.names[i] for i in result.conflict] == ["gas", "coal", "wind", "demand"]
    assert (
        "demand = 15, gas <= 4, coal <= 4, wind <= 4. They miss by 3 in demand." in result.message
    )


@pytest.mark.parametrize("has_jacobian", [False, True])
@pytest.mark.parametrize(("radii", "expected"), [([1, 1, 99], [2, 3]), ([99, -1, 99], [3])])
def test_discs_that_do_not_meet_and_one_that_is_empty(radii, expected, has_jacobian):
    centres = np.array([[0, 0], [3, 1], [1, 1]])
    jac = (lambda x: 2 * (x - centres)) if has_jacobian else None
    discs = NonlinearConstraint(lambda x: np.sum((x - centres) ** 2, axis=1), ub=radii, jac=jac)
    result = minimize(lambda x: x[1], [5, 5], constraints=discs)
    assert (result.status, result.conflict) == (3, expected)


def test_a_result_has_a_name_for_everything():
    names = ["gas", "coal", "wind", "heat[0]", "heat[1]", "demand", "L 2"]
    assert json.loads(plant().solve().to_json())["names"] == names
    assert minimize(lambda x: x @ x, [1, 2]).names == ["x[0]", "x[1]"]


@pytest.mark.parametrize("prepare", [lambda p: p, Problem.compile])
def test_limits_are_changed_by_name_for_one_solve(prepare):
    problem = prepare(plant())
    assert problem.solve(constraint_bounds={"heat": (None, 2.25)}).x == approx([1.5, 1.5, 3])
    changed = problem.solve(bounds={"wind": (0, 1)}, constraint_bounds={"heat[1]": (9, None)})
    assert changed.x == approx([2, 3, 1])
    assert problem.solve().x == approx([2, 2, 2])
    demands = [{"demand": (d, d)} for d in (3, 5)]
    results = solve_many(problem, bounds={"gas": (1, 1)}, constraint_bounds=demands)
    assert results.x == approx(np.array([[1, 1, 1], [1, 2, 2]]))


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"bounds": {"cole": (0, 1)}}, "the nearest is 'coal'"),
        ({"bounds": {"demand": (0, 1)}}, "belongs in constraint_bounds"),
        ({"constraint_bounds": {"demand": 5}}, "must be a .lower, upper. pair"),
        ({"constraint_bounds": {"demand": (5, 4)}}, "crossed"),
        ({"constraint_bounds": {"heat": (0, [1, 2, 3])}}, "3 limits for 2 places"),
    ],
)
def test_a_faulty_change(changes, text):
    with pytest.raises(ValueError, match=text):
        plant().solve(**changes)
