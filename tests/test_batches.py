"""Native callbacks, and `solve_many` by each of its routes."""

import ctypes
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cffi
import models
import numba
import numpy as np
import pytest
from distributed import Client, LocalCluster
from models import assert_identical
from pytest import approx
from revsqp import Bounds, NonlinearConstraint, Problem, Status, minimize, solve_many

INT, DOUBLES = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
C_TYPE = ctypes.CFUNCTYPE(INT, INT, INT, DOUBLES, DOUBLES, INT, *[DOUBLES] * 4)
DISC = Bounds(ub=[1.0])
TARGETS = np.random.default_rng(0).uniform(1, 3, (40, 2))
NEAREST = TARGETS / np.linalg.norm(TARGETS, axis=1, keepdims=True)


def nearest_in_disc(n, m, x, target, derivatives, f, grad, c, jac):
    f[0] = (x[0] - target[0]) ** 2 + (x[1] - target[1]) ** 2
    c[0] = x[0] ** 2 + x[1] ** 2
    if derivatives:
        for j in range(n):
            grad[j], jac[j] = 2 * (x[j] - target[j]), 2 * x[j]
    return -1 if target[0] == 99 else 1 if target[0] == 77 else 0


@pytest.fixture(scope="module")
def compiled():
    integer, doubles = numba.types.intc, numba.types.CPointer(numba.types.float64)
    signature = integer(integer, integer, doubles, doubles, integer, *[doubles] * 4)
    return numba.cfunc(signature)(nearest_in_disc)


@pytest.mark.parametrize("jac", [True, None])
def test_numba_ctypes_and_cffi(compiled, jac):
    declaration = "int(int, int, double *, double *, int, double *, double *, double *, double *)"
    target = np.array([3.0, 4.0])
    for fun in (
        compiled,
        C_TYPE(nearest_in_disc),
        cffi.FFI().cast(declaration.replace("int(", "int(*)("), compiled.address),
    ):
        for args in ((target,), (3, 4), ctypes.c_void_p(target.ctypes.data)):
            result = minimize(fun, [0, 0], args, jac, nonlinear_bounds=DISC, options="History")
            assert result.x == approx([0.6, 0.8], abs=1e-5)
            assert len(result.history) == result.nit + 1


def test_the_return_code_and_a_wrong_signature(compiled):
    problem = Problem(compiled, [0, 0], jac=True, nonlinear_bounds=DISC)
    assert problem.solve(args=(99, 0)).status == Status.STOPPED
    assert problem.solve(args=(77, 0)).status == Status.UNDEFINED
    with pytest.raises(TypeError, match="C signature"):
        minimize(ctypes.CFUNCTYPE(ctypes.c_double, DOUBLES)(lambda x: 0), [0])


def test_threads_give_the_serial_bits_and_a_bad_start_costs_only_itself(compiled):
    problem, starts = Problem(compiled, [0, 0], jac=True, nonlinear_bounds=DISC), -TARGETS
    starts[3, 1] = np.nan
    results = solve_many(problem, starts, TARGETS, workers=2)
    assert "x0[1] is NaN" in str(results[3].error)
    for k in set(range(40)) - {3}:
        assert_identical(results[k], problem.solve(starts[k], TARGETS[k]))


def distance(x, target):
    """Works on one point, or on a row for each."""
    if (target[..., 0] == 99).any():
        raise KeyError("bad target")
    return ((x - target) ** 2).sum(axis=-1)


def slope(x, target):
    return 2 * (x - target)


def twice_the_disc(x):
    return np.stack([(x * x).sum(axis=-1)] * 2, axis=-1)


def projection(fun=distance, jac=slope):
    return Problem(fun, [0, 0], jac=jac, constraints=NonlinearConstraint(twice_the_disc, ub=1))


def assert_all_but_one_solved(results, lost=7):
    assert [k for k, result in enumerate(results) if not result.success] == [lost]
    found = np.array([result.x for result in results])
    assert np.delete(found, lost, 0) == approx(np.delete(NEAREST, lost, 0), abs=1e-5)
    assert isinstance(results[lost].error, KeyError)
    assert "bad target" in str(results[lost])


def with_a_bad_target():
    targets = TARGETS.copy()
    targets[7, 0] = 99
    return targets


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("jac", [slope, None])
def test_one_failure_never_costs_the_rest(vectorized, jac, capsys):
    problem = projection(jac=jac)
    results = solve_many(problem, args=with_a_bad_target(), vectorized=vectorized, progress=True)
    assert_all_but_one_solved(results)
    assert_identical(results[0], problem.solve(args=TARGETS[0]))
    assert "40/40" in capsys.readouterr().err


def test_lock_step_makes_one_call_for_all():
    sizes = []

    def model(x, a, b):
        sizes.append(len(x))
        target = np.stack([a, b], axis=1)
        return distance(x, target), (x * x).sum(axis=1), slope(x, target), 2 * x

    problem = Problem(model, [0, 0], jac=True, nonlinear_bounds=DISC)
    results = solve_many(problem, args=[tuple(target) for target in TARGETS], vectorized=True)
    assert np.array([result.x for result in results]) == approx(NEAREST, abs=1e-5)
    assert (sizes[0], len(sizes)) == (40, max(result.nfev for result in results))
    with pytest.raises(ValueError, match="needs 40 rows"):
        solve_many(Problem(np.sum, [0, 0]), TARGETS, vectorized=True)


@pytest.mark.parametrize(
    "make", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("fork"))]
)
def test_executors(make):
    with make(2) as executor:
        results = solve_many(
            projection(), args=with_a_bad_target(), executor=executor, chunk_size=6
        )
    assert_all_but_one_solved(results)


def test_a_dask_worker_killed_part_way_loses_nothing(tmp_path):
    marker, fatal, parent = tmp_path / "killed", TARGETS[20, 0], os.getpid()

    def fun(x, target):
        if target[0] == fatal and os.getpid() != parent and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return ((x - target) ** 2).sum()

    problem = Problem(fun, [0, 0], constraints=NonlinearConstraint(lambda x: x @ x, ub=1))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        results = solve_many(problem, args=TARGETS, executor=client, chunk_size=4)
    assert marker.exists()
    assert np.array([result.x for result in results]) == approx(NEAREST, abs=1e-5)


def test_multistart_finds_the_four_minima_of_himmelblau():
    def tilted(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + 1e-3 * x[0]

    starts = np.random.default_rng(0).uniform(-5, 5, (60, 2))
    minima = solve_many(Problem(tilted, [0, 0]), starts).minima()
    assert [result.x[0] for result in minima] == approx([-3.7793, -2.8051, 3, 3.5844], abs=1e-3)


def test_empty_and_mismatched_batches():
    problem = Problem(**models.arguments())
    assert solve_many(problem, []) == []
    with pytest.raises(ValueError, match="x0 has shape"):
        solve_many(problem, np.ones((3, 2)))
    with pytest.raises(ValueError, match="args has 2 items"):
        solve_many(problem, np.ones((3, 4)), [(), ()])
