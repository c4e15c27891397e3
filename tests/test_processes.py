"""Signals, forks and limits on memory, each in a process of its own."""

import subprocess
import sys
from textwrap import dedent

import pytest


def output_of(code):
    code = dedent(code)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_child_that_is_forked_inside_a_complex_step_can_take_its_own():
    code = """
        import os, signal, threading, revsqp
        entered, forked = threading.Event(), threading.Event()
        def waiting(x):
            if x.dtype == complex:
                entered.set()
                forked.wait()
            return x @ x
        threading.Thread(target=revsqp.minimize, args=(waiting, [1]), kwargs={"jac": "cs"}).start()
        entered.wait()
        if (child := os.fork()) == 0:
            signal.alarm(10)
            os._exit(revsqp.minimize(lambda x: x @ x, [1], jac="cs").status)
        forked.set()
        print(os.waitpid(child, 0)[1])
    """
    assert output_of(code) == "0"


@pytest.mark.parametrize("call", ["problem.solve()", "revsqp.solve_many(problem, [1, 2])"])
@pytest.mark.parametrize(
    "wrapper",
    [
        "ctypes.CFUNCTYPE(whole, whole, whole, many, many, whole, many, many, many, many)",
        "cffi.FFI().callback('int(int, int, double*, double*, int' + ', double*' * 4 + ')')",
    ],
    ids=["ctypes", "cffi"],
)
def test_ctrl_c_in_a_wrapped_function_comes_out(wrapper, call):
    code = f"""
        import ctypes, cffi, revsqp
        whole, many = ctypes.c_int, ctypes.POINTER(ctypes.c_double)
        def interrupted(*arguments):
            raise KeyboardInterrupt
        problem = revsqp.Problem(({wrapper})(interrupted), [1])
        try:
            {call}
        except KeyboardInterrupt:
            print("interrupted")
    """
    assert output_of(code) == "interrupted"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (
            "constraints=[Row(lambda x: x[0], 0, finite_diff_jac_sparsity=np.ones(n)),"
            "Row(lambda x: np.ones(4 * 10**6), 0)]",
            "MemoryError",
        ),
        ("jac=lambda x: 2 * x, hess=lambda x: huge", "ValueError the value of hess has shape"),
        ("jac=lambda x: huge", "ValueError the value of jac has shape"),
        ("constraints=revsqp.LinearConstraint(huge, 0)", "ValueError constraints[0].A has shape"),
    ],
    ids=["pattern", "hessian", "gradient", "matrix"],
)
def test_what_is_too_large_raises_under_a_cap_on_memory(given, expected):
    code = f"""
        import resource, numpy as np, scipy.sparse, revsqp
        from revsqp import NonlinearConstraint as Row
        resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
        n, huge = 600, scipy.sparse.eye(200_000)
        try:
            revsqp.minimize(lambda x: x @ x, np.ones(n), {given})
        except Exception as error:
            print(type(error).__name__, error)
    """
    assert output_of(code).startswith(expected)
