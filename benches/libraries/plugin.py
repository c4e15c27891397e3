"""A pytest plugin that notes each test's outcome, and every SLSQP solve that it makes."""

import json
from contextlib import ExitStack
from functools import wraps
from pathlib import Path

import pytest
import revsqp.slsqp
from scipy.optimize import _minimize, _slsqp_py

TESTS: dict[str, dict] = {}
SOLVES: list[dict] = []


class Counted:
    """A class and not a closure, because `workers` pickles the objective."""

    def __init__(self, fun):
        self.fun, self.calls = fun, 0

    def __call__(self, x, *args):
        self.calls += 1
        return self.fun(x, *args)


def noted(solve):
    @wraps(solve)
    def solve_and_note(func, x0, args=(), jac=None, *rest, **options):
        func, jac = Counted(func), Counted(jac) if callable(jac) else jac
        result = solve(func, x0, args, jac, *rest, **options)
        calls = {"values": func.calls, "gradients": getattr(jac, "calls", 0)}
        SOLVES.append({"status": int(result.status), "fun": float(result.fun), **calls})
        return result

    return solve_and_note


def pytest_addoption(parser):
    parser.addoption("--solver", choices=["slsqp", "revsqp"], default="revsqp")
    parser.addoption("--notes", type=Path, help="where to write what was noted, as JSON")


@pytest.fixture(autouse=True)
def solver(request):
    with ExitStack() as stack:
        if request.config.option.solver == "revsqp":
            stack.enter_context(revsqp.slsqp.patched())
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for module in (_minimize, _slsqp_py) if request.config.option.notes else ():
            patch.setattr(module, "_minimize_slsqp", noted(module._minimize_slsqp))
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.when == "call":
        name = f"{item.path.stem}::{item.nodeid.partition('::')[2]}"
        TESTS[name] = {"passed": report.passed, "solves": SOLVES.copy()}
        SOLVES.clear()
    return report


def pytest_sessionfinish(session):
    if session.config.option.notes:
        session.config.option.notes.write_text(json.dumps(TESTS))
