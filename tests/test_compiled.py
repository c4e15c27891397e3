"""What a compiled problem does once it is made. Expected values are from geometry."""

import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import expressions
import numpy as np
import pytest
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from models import assert_identical
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Problem, Status, solve_many

TARGETS = np.random.default_rng(0).uniform(1, 3, (24, 2))
NEAREST = TARGETS / np.linalg.norm(TARGETS, axis=1, keepdims=True)


def disc(watch=lambda: None):
    """The point of the unit disc that is nearest to a target."""

    def distance(x, target):
        watch()
        return np.sum((x - target) ** 2)

    return Problem(
        distance,
        [0, 0],
        (np.array([3.0, 4]),),
        bounds=Bounds(-2, 2, names=["east", "north"]),
        constraints=[
            NonlinearConstraint(lambda x: x @ x, ub=1, names="disc"),
            LinearConstraint([1, 1], ub=10, names="fence"),
        ],
    ).compile()


def test_a_solve_never_calls_python():
    calls = []
    problem = disc(lambda: calls.append(1))
    before, result = len(calls), problem.solve()
    assert len(calls) == before
    assert result.x == approx([0.6, 0.8])
    assert result.multipliers == approx([-4, 0])
    assert result.names == ["east", "north", "disc", "fence"]


def test_changes_hold_for_one_solve():
    problem = disc()
    assert problem.solve(args=np.array([0.0, -2])).x == approx([0, -1], abs=1e-6)
    assert problem.solve(bounds={"east": (-2, 0)}).x == approx([0, 1], abs=1e-6)
    assert problem.solve(constraint_bounds={"disc": (0, 0.25)}).x == approx([0.3, 0.4], abs=1e-6)
    assert problem.solve(linear=LinearConstraint([0, 1], ub=0)).x == approx([1, 0], abs=1e-6)
    assert problem.solve(options={"major_iteration_limit": 1}).status is Status.ITERATION_LIMIT
    assert problem.solve().x == approx([0.6, 0.8])


def test_a_warm_start_from_the_answer_ends_at_once():
    problem = disc()
    assert problem.solve(warm_start=problem.solve()).nit <= 1


def test_data_of_another_shape_is_refused():
    with pytest.raises(ValueError, match=r"shape \(3,\), but was compiled with shape \(2,\)"):
        disc().solve(args=np.ones(3))


def test_a_fit_has_its_errors():
    fit = Problem(lambda p, y: np.exp(p) - y, [0], (np.zeros(4),), residuals=True).compile()
    result = fit.solve(args=np.array([4.0, 6, 4, 6]))
    assert result.x == approx([np.log(5)])
    assert result.standard_errors == approx([3**-0.5 / 5], rel=1e-6)


def test_a_long_horizon_gets_newtons_steps():
    """The cheapest way to move 1 by steps of sin(u) takes them all alike."""
    n = 60

    def defects(z):
        u, x = z.reshape(n, 2).T
        return np.diff(x, prepend=0) - np.sin(u)

    lower = np.append(np.full(2 * n - 1, -np.inf), 10)
    problem = Problem(
        lambda z: np.sum(z[::2] ** 2),
        np.zeros(2 * n),
        bounds=Bounds(lower),
        constraints=NonlinearConstraint(defects, 0, 0),
    )
    result = problem.compile().solve()
    assert result.x[::2] == approx(np.full(n, np.arcsin(10 / n)))
    assert result.nit <= 5


def test_threads_give_the_serial_bits():
    problem = disc()
    serial = [problem.solve(args=target) for target in TARGETS]
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(lambda target: problem.solve(args=target), TARGETS))
    for results in (shared, solve_many(problem, args=TARGETS, workers=2)):
        for ours, theirs in zip(results, serial, strict=True):
            assert_identical(ours, theirs)


def test_other_processes_need_no_model_code():
    problem = disc()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert solve_many(problem, args=TARGETS, executor=pool).x == approx(NEAREST, abs=1e-5)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **loopback) as cluster, Client(cluster) as client:
        assert solve_many(problem, args=TARGETS, executor=client).x == approx(NEAREST, abs=1e-5)
    program = "import pickle, sys; print(round(pickle.load(sys.stdin.buffer).solve().fun, 6))"
    output = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(problem))
    assert float(output) == 16


def test_a_pickled_one_gives_the_same_bits():
    problem = disc()
    assert_identical(pickle.loads(pickle.dumps(problem)).solve(), problem.solve())


STATE = disc().__getstate__()


@given(st.sampled_from(["graph", "defaults"]), st.integers(0, 10_000), st.integers(0, 255))
def test_a_damaged_one_is_refused(part, place, mask):
    data = bytearray(STATE["compiled"][part])
    place %= len(data)
    if mask:
        data[place] ^= mask
    else:
        del data[place:]
    with pytest.raises(ValueError, match="damaged"):
        disc().__setstate__(STATE | {"compiled": STATE["compiled"] | {part: bytes(data)}})


@pytest.mark.parametrize("seed", range(40))
def test_derivatives_agree_with_complex_steps(seed):
    fun, x, n = expressions.expression(seed, np), expressions.X, expressions.N
    model = Problem(fun, x, residuals=True).compile()._prepared.compiled.model

    def jacobian(x):
        return np.array([fun(x + step) for step in 1e-30j * np.eye(n)]).imag.T / 1e-30

    assert model.jacobian(x).reshape(-1, n)[1:] == approx(jacobian(x), rel=1e-11, abs=1e-13)
    weights = np.array([0, 1, -2, 0.5, 3])
    bends = [weights[1:] @ (jacobian(x + h) - jacobian(x - h)) / 2e-6 for h in 1e-6 * np.eye(n)]
    assert model.hessian(x, weights, n) == approx(np.ravel(bends), rel=1e-6, abs=1e-7)
