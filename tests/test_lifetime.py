"""What must hold in a process that runs for months: memory, exits and compiled functions."""

import ctypes
import gc
import subprocess
import sys
import weakref

import cffi
import numba
import numpy as np
import pytest
from revsqp import Bounds, NonlinearConstraint, Problem, minimize, solve_many

I32, F64 = numba.types.intc, numba.types.CPointer(numba.types.float64)
NUMBA = numba.cfunc(I32(I32, I32, F64, F64, I32, F64, F64, F64, F64))
CFFI = "int(int, int, double *, double *, int, double *, double *, double *, double *)"


def entropy(n, m, x, params, derivatives, f, grad, c, jac):
    """x - 2 sqrt(x), least at 1. At 0 the value is written, and then the slope raises."""
    f[0] = x[0] - 2 * x[0] ** 0.5
    grad[0] = 1 - 1 / x[0] ** 0.5
    return 0


@pytest.mark.parametrize("compile", [NUMBA, cffi.FFI().callback(CFFI)], ids=["numba", "cffi"])
def test_an_exception_in_a_compiled_function_is_reported_and_makes_the_point_undefined(
    compile, monkeypatch
):
    heard = []
    monkeypatch.setattr(sys, "unraisablehook", hook := lambda report: heard.append(report.exc_type))
    problem = Problem(compile(entropy), [0.0], jac=True, bounds=Bounds(0, 9))
    results = [problem.solve(), *solve_many(problem, [0, 0, 0], workers=2)]
    assert [result.fun for result in results] == pytest.approx([-1] * 4)
    assert heard.count(ZeroDivisionError) >= 4
    assert sys.unraisablehook is hook


def test_numpys_pointers_are_a_right_signature():
    compiled, i, d = NUMBA(entropy), ctypes.c_int, np.ctypeslib.ndpointer(np.float64)
    fun = ctypes.CFUNCTYPE(i, i, i, d, d, i, d, d, d, d)(compiled.address)
    assert minimize(fun, [4.0], jac=True, bounds=Bounds(0.1, 9)).fun == pytest.approx(-1)


@pytest.mark.parametrize(
    "arguments",
    [
        lambda method: {"fun": method},
        lambda method: {"fun": sum, "jac": method},
        lambda method: {"fun": sum, "constraints": NonlinearConstraint(method, 0)},
        lambda method: {"fun": sum, "constraints": NonlinearConstraint(sum, 0, 1, method)},
        lambda method: {"fun": sum, "constraints": {"type": "eq", "fun": sum, "args": (method,)}},
    ],
)
def test_a_problem_that_its_model_holds_is_freed(arguments):
    class Model:
        def __init__(self):
            self.problem = Problem(x0=[0.0], **arguments(self.value))

        def value(self, x):
            return x @ x

    model = weakref.ref(Model())
    gc.collect()
    assert model() is None


def test_an_x_that_is_weakly_referenced_keeps_its_values():
    seen = []

    def objective(x):
        assert all(reference() is None or reference()[0] == value for reference, value in seen)
        seen.append((weakref.ref(x), x[0]))
        return (x[0] - 1) ** 2

    assert minimize(objective, [5.0]).x == pytest.approx([1])


@pytest.mark.parametrize("solve", ["problem.solve", "lambda: solve_many(problem, [1, 2])"])
def test_a_daemon_thread_ends_quietly_with_the_process(solve):
    code = f"""if True:
        import ctypes, threading, time
        from revsqp import Problem, solve_many
        # usleep(n) serves as a slow model that never writes its outputs.
        problem = Problem(ctypes.CDLL(None).usleep, [0.0] * 3000)
        solve_many = lambda problem, starts, real=solve_many: real(problem, args=starts * 50)
        threading.Thread(target=lambda: [({solve})() for _ in range(999)], daemon=True).start()
        time.sleep(0.3)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
