"""Input as users have it, input that is wrong, and misuse of `step`."""

import models
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import example, given
from hypothesis import strategies as st
from models import INF, answer, assert_identical, finish
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Response, Status, minimize


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def unaligned(values):
    array = np.array(values, float)
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


FORMS = [
    lambda v: np.array(v).tolist(),
    lambda v: np.repeat(np.array(v, float), 2, axis=-1)[..., ::2],
    lambda v: np.array(v, ">f8", order="F"),
    lambda v: np.array(v, object),
    lambda v: pd.DataFrame(v) if np.ndim(v) == 2 else pd.Series(v, index=range(9, 9 + len(v))),
    lambda v: scipy.sparse.csr_matrix(v) if np.ndim(v) == 2 else tuple(v),
    read_only,
    unaligned,
]


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_array_gives_the_same_bits(form):
    nonlinear = NonlinearConstraint(
        lambda x: form(models.rows(x)),
        form([-INF, 25]),
        form([40, INF]),
        lambda x: form(models.jacobian(x)),
    )
    result = minimize(
        lambda x: form([models.objective(x)]),
        form([1, 5, 5, 1]),
        jac=lambda x: form(models.gradient(x)),
        bounds=Bounds(form([1] * 4), form([5])),
        constraints=[LinearConstraint(form([[1, 1, 1, 1]]), None, 20), nonlinear],
    )
    assert_identical(result, models.solve())


def test_the_users_arrays_are_never_changed():
    x0, a, lb = np.array([0.0, 9, 5, 1]), np.ones((1, 4)), np.array([1.0, 1, 1, -1e30])
    models.solve(x0=x0, bounds=Bounds(lb, 5), constraints=LinearConstraint(a, 2, 9))
    assert (x0.tolist(), a.tolist(), lb[3]) == ([0, 9, 5, 1], [[1] * 4], -1e30)


def test_a_scalar_start_and_empty_constraints():
    empty = [LinearConstraint(np.zeros((0, 1)), [], []), {"type": "eq", "fun": lambda x: []}]
    assert minimize(lambda x: (x - 2) ** 2, 0, constraints=empty).x == approx([2])


@pytest.mark.parametrize(
    ("change", "error", "complaint"),
    [
        ({"x0": [1, np.nan, 1, 1]}, ValueError, r"x0\[1\] is NaN"),
        ({"x0": []}, ValueError, "x0 has 0 variables"),
        ({"x0": np.zeros(10_001)}, ValueError, "1 to 10000"),
        ({"x0": np.ones((2, 2))}, ValueError, r"x0 has shape \(2, 2\)"),
        ({"x0": [1j, 1, 1, 1]}, TypeError, "x0 must hold real numbers, not complex"),
        ({"x0": ["1", "5", "5", "1"]}, TypeError, "x0 must hold real numbers"),
        ({"x0": [1, None, 1, 1]}, TypeError, r"x0\[1\] must be a real number"),
        ({"bounds": Bounds([1, 1, 6, 1], 5)}, ValueError, r"bounds has lb\[2\].*crossed"),
        ({"bounds": Bounds(1, [5, np.nan, 5, 5])}, ValueError, r"ub\[1\] = NaN"),
        ({"bounds": [(1, 5)] * 3}, ValueError, "bounds.lb has 3 elements, but 4"),
        ({"bounds": [1, 5]}, ValueError, r"bounds\[0\] must be a \(lower, upper\) pair"),
        ({"bounds": Bounds(1, 5, names=["a", "b"])}, ValueError, "names has 2"),
        ({"constraints": LinearConstraint(np.ones((2, 3)))}, ValueError, r"\[0\].A has shape"),
        ({"constraints": LinearConstraint([[1, 1, INF, 1]])}, ValueError, r"A\[0, 2\] is inf"),
        ({"constraints": [models.LINEAR, 3]}, TypeError, r"constraints\[1\] must be"),
        ({"constraints": {"type": "le", "fun": sum}}, ValueError, "'eq' or 'ineq'"),
        ({"fun": lambda x: x}, ValueError, "value of fun has shape .* scalar"),
        ({"fun": lambda x: None}, TypeError, "value of fun must be a real number"),
        ({"fun": lambda x: 1j}, TypeError, "value of fun.*complex"),
        ({"jac": lambda x: x[:3]}, ValueError, r"value of jac has shape \(3,\)"),
        ({"jac": True}, TypeError, r"must return \(f, grad\)"),
        ({"c": lambda x: x}, ValueError, r"value of constraints\[1\] has shape"),
        ({"c_jac": lambda x: np.ones((4, 2))}, ValueError, r"Jacobian of .* \(2, 4\) is expected"),
        ({"warm_start": [1]}, TypeError, "warm_start"),
    ],
)
def test_wrong_input_is_named(change, error, complaint):
    with pytest.raises(error, match=complaint):
        models.solve(**change)


def test_misuse_of_step_leaves_the_request_pending():
    solver = models.solver()
    with pytest.raises(ValueError, match="first step"):
        solver.step(Response(f=1))
    good = answer(solver.step())
    for bad in (None, {}, Response(), Response(1, [1], good.c, good.jac), [], [good] * 2):
        with pytest.raises((TypeError, ValueError)):
            solver.step(bad)
    finish(solver)
    assert_identical(solver.result, models.solve())
    assert (solver.step(), solver.request, solver.requests) == (None, None, [])
    with pytest.raises(RuntimeError, match="ended"):
        solver.step(good)


def test_answering_more_than_was_asked_saves_requests():
    def everything(request):
        x = request.x
        return Response(models.objective(x), models.gradient(x), models.rows(x), models.jacobian(x))

    solver = models.solver()
    assert all(request.need_f for request in finish(solver, everything))
    assert_identical(solver.result, models.solve())


@pytest.mark.parametrize("steps", range(7))
def test_stop_ends_at_the_last_iterate(steps):
    solver, request = models.solver("History"), None
    for _ in range(steps):
        request = solver.step(request and answer(request))
    solver.stop()
    assert (solver.result.status, solver.result.success) == (Status.STOPPED, False)
    assert solver.result.x.tolist() == (
        solver.history[-1].x.tolist() if solver.history else models.X0
    )


NUMBERS = st.floats(-5, 5) | st.sampled_from(
    [0, 1e-300, 1e-9, 1e9, -1e19, 1e300, INF, -INF, np.nan]
)
PAIRS = st.lists(NUMBERS, min_size=2, max_size=2).map(np.array)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(PAIRS, PAIRS, PAIRS, PAIRS, st.lists(NUMBERS, min_size=3, max_size=3), st.booleans())
@example(*np.array([[0, -1e19], [1, 0], [0, 0], [0, 0]]), [0, 0, 0], False)
@example(*np.array([[0, 1e300], [0, 0], [0, -1], [0, 0]]), [0, -1, 0], False)
@example(*np.full((4, 2), -1e19), [0, 0, -1], False)
def test_extreme_data_is_refused_or_honestly_judged(x0, lb, a, target, numbers, is_exact):
    edge, radius, weight = numbers
    rows = [LinearConstraint(a, edge), NonlinearConstraint(lambda x: x @ x, ub=radius)]
    jac = (lambda x: 2 * weight * (x - target)) if is_exact else None
    try:
        result = minimize(
            lambda x: weight * np.sum((x - target) ** 2), x0, (), jac, Bounds(lb), rows
        )
    except ValueError:
        assert not np.all(np.abs([*x0, *lb, *a, edge, radius]) < 1e20)
        return
    assert result.message in str(result)
    assert result.table()
    if result.success:
        x = result.x
        assert np.isfinite(result.fun)
        assert (x >= lb).all()
        assert a @ x >= edge - 1e-7 - 1e-14 * abs(a) @ abs(x)
        assert x @ x <= radius + 1e-5 * max(1, abs(radius))
