"""`revsqp.slsqp`. A test that takes `method` runs on SciPy's SLSQP too, which is its source."""

import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
import revsqp
import scipy
from revsqp import slsqp
from scipy import optimize
from scipy.optimize import NonlinearConstraint, fmin_slsqp, minimize, rosen, rosen_der, shgo

from benches.libraries.__main__ import is_pinned, run

SCIPY = tuple(map(int, scipy.__version__.split(".")[:2]))
DISC = {"type": "ineq", "fun": lambda x: 2 - x @ x, "jac": lambda x: -2 * x}


@pytest.fixture(params=["scipy", "method", "patched"])
def method(request):
    if request.param == "patched":
        with slsqp.patched():
            yield "SLSQP"
    else:
        yield "SLSQP" if request.param == "scipy" else slsqp.minimize


def bowl(x):
    return ((x - 2) ** 2).sum()


def is_patched():
    return "revsqp" in minimize(bowl, [0.0], method="SLSQP")


@pytest.mark.skipif(SCIPY < (1, 16), reason="SLSQP had no multipliers")
def test_fields_and_their_types_are_slsqps():
    theirs, ours = (
        minimize(bowl, [0, 0], constraints=DISC, method=each) for each in ("SLSQP", slsqp.minimize)
    )
    assert type(ours) is optimize.OptimizeResult
    assert {k: type(v) for k, v in ours.items()} == {k: type(v) for k, v in theirs.items()} | {
        "revsqp": revsqp.Result
    }
    assert ours.message == theirs.message
    assert pickle.loads(pickle.dumps(ours)).revsqp.x == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ({"options": {"maxiter": 2.7}}, 9, "Iteration limit reached"),
        (
            {"bounds": [(2, 3), (2, 3)], "constraints": {"type": "ineq", "fun": lambda x: -x[0]}},
            4,
            "",
        ),
    ],
)
def test_status_numbers(arguments, status, message):
    result = minimize(rosen, [-1.2, 1], method=slsqp.minimize, **arguments)
    assert (result.status, result.success) == (status, False)
    assert message in result.message


def test_the_default_limit_is_100_iterations(method):
    result = minimize(rosen, [-1.2, 1] * 30, jac=rosen_der, method=method)
    assert (result.status, result.nit) == (9, 100)


@pytest.mark.skipif(SCIPY < (1, 16), reason="SLSQP had no multipliers")
def test_equalities_lead_the_multipliers_and_an_upper_bound_has_a_positive_one(method):
    constraints = [
        NonlinearConstraint(lambda x: x[0], -9, 1),
        {"type": "eq", "fun": lambda x: x[1] - 5},
    ]
    result = minimize(bowl, [0, 0], constraints=constraints, method=method)
    assert result.multipliers == pytest.approx([6, 0, 2], abs=1e-4)


def test_a_limit_gives_the_last_iterate_with_its_values():
    seen = []
    result = minimize(
        lambda x: x[1],
        [1.0, 1.0],
        constraints=DISC | {"type": "eq"},
        method=slsqp.minimize,
        callback=seen.append,
        options={"maxiter": 2},
    )
    assert result.x @ result.x > 2.01
    assert (result.x.tolist(), result.fun) == (seen[-1].tolist(), seen[-1][1])


@pytest.mark.parametrize("start", [0.0, 2.0])
def test_the_callback_sees_each_iteration_and_may_stop_it(method, start):
    seen = []
    result = minimize(bowl, [start], method=method, callback=seen.append)
    assert len(seen) == result.nit > 0
    assert all(type(x) is np.ndarray for x in seen)
    if SCIPY < (1, 17) and method == "SLSQP":
        with pytest.raises(StopIteration):
            minimize(bowl, [start], method=method, callback=lambda x: next(iter(())))
        return

    def stop(intermediate_result):
        assert intermediate_result.fun == bowl(intermediate_result.x)
        raise StopIteration

    result = minimize(bowl, [start], method=method, callback=stop)
    assert (result.status, result.success) == (99, False)


def test_a_callback_gets_the_whole_x_from_every_caller():
    seen = []
    with slsqp.patched():
        fmin_slsqp(bowl, [0, 0, 0], iprint=0, callback=seen.append)
        minimize(
            bowl, [0, 0, 0], method="SLSQP", bounds=[(0, 1), (0, 3), (1, 1)], callback=seen.append
        )
    assert {(type(x), len(x)) for x in seen} == {(np.ndarray, 3)}


@pytest.mark.skipif(SCIPY < (1, 16), reason="SLSQP refused these")
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"constraints": {"type": "eq", "fun": lambda x: 3 - x.sum(), "jac": lambda x: -1}}, 1.5),
        ({"constraints": DISC | {"jac": lambda x: -2 * x[None, None]}}, 1),
        ({"jac": lambda x: [*(2 * x - 4), 99]}, 2),
    ],
)
def test_the_shapes_of_derivatives(method, given, expected):
    result = minimize(bowl, [0, 0], method=method, **given)
    assert result.x == pytest.approx([expected] * 2, abs=1e-3)


def test_a_scipy_that_is_too_old_is_refused(monkeypatch):
    monkeypatch.setattr(scipy, "__version__", "1.10.1")
    with pytest.raises(RuntimeError, match=r"needs SciPy 1\.11 or later"), slsqp.patched():
        pass
    with pytest.raises(RuntimeError, match=r"not 1\.10\.1"):
        slsqp.minimize(bowl, [0.0])


def test_nan_is_no_bound_and_a_fixed_variable_has_no_slope(method):
    bounds = np.array([(0, None), (None, 1), (3, 3)], float)
    result = minimize(bowl, [0, 0, 0], bounds=bounds, method=method)
    assert result.x == pytest.approx([2, 1, 3], abs=1e-5)
    assert np.isnan(result.jac[2])
    assert minimize(bowl, [0], bounds=[(3, 3)], method=method).fun == 1


def test_eps_is_an_absolute_step(method):
    seen = []
    minimize(lambda x: seen.append(x) or bowl(x), [1e3, 1], method=method, options={"eps": 0.5})
    assert [x.tolist() for x in seen[:3]] == [[1e3, 1], [1000.5, 1], [1e3, 1.5]]


def test_ftol_is_absolute(method):
    result = minimize(lambda x: 1e3 * (x**4).sum(), [1.0, 2.0], method=method, tol=1e-8)
    assert result.success
    assert result.fun < 1e-6


@pytest.mark.skipif(SCIPY < (1, 12), reason="SciPy pointed at itself")
def test_warnings_point_at_the_caller(method):
    with pytest.warns(optimize.OptimizeWarning, match="Unknown solver options: h") as caught:
        minimize(bowl, [0], method=method, options={"h": 1})
    with pytest.warns(RuntimeWarning, match="does not use Hessian") as more:
        minimize(bowl, [0], method=method, hess=lambda x: 2)
    assert [each.filename for each in (*caught, *more)] == [__file__] * 2


def test_disp_prints_slsqps_summary(method, capsys):
    result = minimize(bowl, [0], method=method, options={"disp": True, "iprint": 2})
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split() == ["NIT", "FC", "OBJFUN", "GNORM"]
    assert lines[result.nit + 1] == "Optimization terminated successfully    (Exit mode 0)"


@pytest.mark.parametrize("has_jacobian", [True, False])
@pytest.mark.parametrize("has_gradient", [True, False])
def test_the_objective_leads_at_each_point_and_the_last_calls_are_at_the_answer(
    has_gradient, has_jacobian
):
    calls = []

    def noted(name, fun):
        return lambda x: calls.append((name, x.tolist())) or fun(x)

    row = {"type": "ineq", "fun": noted("c", DISC["fun"])}
    result = minimize(
        noted("f", bowl),
        [0.3, 0.2],
        jac=noted("g", lambda x: 2 * (x - 2)) if has_gradient else None,
        constraints=row | {"jac": noted("J", DISC["jac"]) if has_jacobian else None},
        method=slsqp.minimize,
    )
    last = {}
    for name, x in calls:
        last[name] = x
        assert last["f"] == x
        assert name != "J" or not has_gradient or last["g"] == x
    assert last["f"] == last["c"] == result.x.tolist() == pytest.approx([1, 1], abs=1e-4)
    assert result.nfev == sum(name == "f" for name, _ in calls)


@pytest.mark.parametrize("workers", [map, 2])
def test_workers_change_nothing(workers):
    alone, shared = (
        minimize(rosen, [1, 2, 3], method=slsqp.minimize, options={"workers": each})
        for each in (None, workers)
    )
    assert (alone.x.tolist(), alone.nfev) == (shared.x.tolist(), shared.nfev)


def test_a_start_of_1e50_is_not_infinite(method):
    assert minimize(lambda x: x @ x, [5e49, -5e49], method=method).fun < 1e70


def test_the_patch_reaches_every_caller(monkeypatch):
    monkeypatch.setattr(optimize._slsqp_py, "slsqp", None)
    with slsqp.patched():
        assert fmin_slsqp(bowl, [0, 0], ieqcons=[DISC["fun"]], iprint=0) == pytest.approx([1, 1])
        assert shgo(bowl, [(0, 1)] * 2).fun == pytest.approx(2)
        assert minimize(bowl, [0, 0], constraints=DISC).revsqp.success


def test_the_patch_nests_overlaps_and_is_undone():
    first, second = slsqp.patched(), slsqp.patched()
    with pytest.raises(ZeroDivisionError), first:  # noqa: PT012
        thread = threading.Thread(target=second.__enter__)
        thread.start()
        thread.join()
        raise ZeroDivisionError
    assert is_patched()
    second.__exit__(None, None, None)
    assert not is_patched()


@pytest.mark.parametrize("entry", [None, lambda x0, func: None])
def test_a_scipy_that_has_changed_is_named_and_left_alone(entry, monkeypatch):
    monkeypatch.setattr(optimize._slsqp_py, "_minimize_slsqp", entry)
    with pytest.raises(RuntimeError, match="cannot patch SciPy 1"), slsqp.patched():
        pass
    assert not is_patched()
    assert minimize(bowl, [0.0], method=slsqp.minimize).success


def test_scipy_is_imported_only_with_the_front():
    code = "import sys, revsqp; assert 'scipy' not in sys.modules; revsqp.slsqp.patched"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_scipys_own_tests_pass():
    modules = [f"scipy.optimize.tests.test_{name}" for name in ("slsqp", "constraint_conversion")]
    tests = run(modules, "revsqp")
    assert sum(bool(test["solves"]) for test in tests.values()) > 30
    if SCIPY < (1, 16):
        # It demands the warning that the Fortran code stepped outside the bounds.
        del tests["test_slsqp::TestSLSQP::test_parameters_stay_within_bounds"]
    assert [name for name, test in tests.items() if not (test["passed"] or is_pinned(name))] == []
