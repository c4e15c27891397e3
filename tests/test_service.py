"""Life inside a long-running process: exceptions, threads, fork, Ctrl-C and scarce memory."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import get_context

import models
import numpy as np
import pytest
from models import assert_identical
from pytest import approx
from revsqp import Problem, minimize, solve_many


@pytest.mark.parametrize("where", ["fun", "jac", "c", "c_jac"])
def test_an_exception_comes_out_unchanged_and_leaves_the_problem_usable(where):
    error, calls = ZeroDivisionError("mine"), []
    real = {"fun": models.objective, "jac": models.gradient, "c": models.rows}.get(
        where, models.jacobian
    )

    def flaky(x):
        calls.append(x)
        if len(calls) == 3:
            raise error
        return real(x)

    problem = Problem(**models.arguments(**{where: flaky}))
    with pytest.raises(ZeroDivisionError) as caught:
        problem.solve()
    assert caught.value is error
    assert_identical(problem.solve(), models.solve())


def test_a_problem_can_be_solved_inside_its_own_callback():
    def fun(x, depth):
        inner = problem.solve(args=0).x[0] if depth else 1
        return (x[0] - inner - 1) ** 2

    problem = Problem(fun, [0.0])
    assert problem.solve(args=1).x == approx([3])


@pytest.mark.parametrize("given", [models.arguments(), models.dense(90)])
def test_eight_threads_share_a_problem(given):
    problem = Problem(**given)
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: problem.solve(), range(24)))
    for result in results:
        assert_identical(result, results[0])
    assert_identical(results[0], minimize(**given))


def solve_alone():
    return minimize(**models.dense(200)).x


def solve_on_the_thread_pool():
    problem = Problem(lambda x: np.cosh(x - 1).sum(axis=1), [0, 0])
    starts = np.linspace(-2, 2, 40).reshape(20, 2)
    return [result.x for result in solve_many(problem, starts, workers=2, vectorized=True)]


@pytest.mark.parametrize("solve", [solve_alone, solve_on_the_thread_pool])
def test_a_forked_child_gives_the_same_answer(solve):
    context = get_context("fork")
    expected, queue = solve(), context.Queue()
    child = context.Process(target=lambda: queue.put(solve()), daemon=True)
    child.start()
    assert np.array_equal(queue.get(timeout=60), expected)
    child.join()


def output_of(code):
    prelude = "import ctypes, os, resource, signal, threading, numpy as np, revsqp\n"
    done = subprocess.run(
        [sys.executable, "-c", prelude + code], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


# Each would run for many minutes.
LONG_RUNS = [
    """
rows = revsqp.LinearConstraint(np.random.default_rng(0).normal(size=(9000, 3000)), 1)
run = lambda: revsqp.minimize(np.sum, np.zeros(3000), constraints=rows)""",
    """
i, d = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
fun = ctypes.CFUNCTYPE(i, i, i, d, d, i, d, d, d, d)(lambda *_: threading.Event().wait(0.01) + 1)
run = lambda: revsqp.solve_many(revsqp.Problem(fun, [0]), np.zeros(50_000), workers=2)""",
    """
problem = revsqp.Problem(np.linalg.norm, np.ones(99))
run = lambda: revsqp.solve_many(problem, np.ones((10**5, 99)))""",
]


@pytest.mark.parametrize("setup", LONG_RUNS, ids=["qp", "threads", "in turn"])
def test_ctrl_c(setup):
    code = f"""{setup}
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    run()
except KeyboardInterrupt:
    print("interrupted")"""
    assert output_of(code) == "interrupted"


def test_short_memory_is_an_exception():
    code = """
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
rows = revsqp.NonlinearConstraint(lambda x: np.zeros(10**6), 0)
for n, constraints in ((9000, ()), (500, rows), (500, ())):
    try:
        print(revsqp.minimize(lambda x: x @ x, np.ones(n), constraints=constraints).success)
    except MemoryError:
        print("MemoryError")"""
    assert output_of(code).split() == ["MemoryError", "MemoryError", "True"]
