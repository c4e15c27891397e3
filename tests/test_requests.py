"""What a service changes for one request, stores between two, and sends back."""

import io
import json
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from revsqp import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    Problem,
    Response,
    Result,
    Results,
    Solver,
    Status,
    minimize,
    solve_many,
)
from scipy.optimize import rosen, rosen_der

I32, F64 = numba.types.intc, numba.types.CPointer(numba.types.float64)


def bowl(x):
    return ((x - 3) ** 2).sum(axis=-1)


def square(x):
    return (x * x).sum(axis=-1)


def drive(solver, steps=-1):
    solver.request or solver.step()
    while solver.request is not None and steps:
        solver.step(Response(f=rosen(solver.request.x), grad=rosen_der(solver.request.x)))
        steps -= 1
    return solver


def test_options_hold_for_one_solve_on_top_of_the_problems():
    problem = Problem(rosen, [-1.2, 1], options={"history": True, "maxiter": 3})
    assert problem.solve(options={"time_limit": 1e-9}).status == Status.LIMIT_REACHED
    longer = problem.solve(options={"major_iteration_limit": None})
    assert longer.success
    assert len(longer.history) > 4
    assert problem.solve().nit == 3


def test_linear_rows_hold_for_one_solve_and_keep_their_places():
    rows = [LinearConstraint([1, 0], ub=1), NonlinearConstraint(square, ub=99, names="disc")]
    problem = Problem(bowl, [0, 0], constraints=rows)
    new = [LinearConstraint([[0, 1], [1, 1]], ub=[2, 9]), LinearConstraint([1, 0], ub=0)]
    result = problem.solve(linear=new)
    assert result.multipliers == approx([-2, 0, 0, -6], abs=1e-3)
    assert "disc" in result.table()
    assert problem.solve(linear=[None]).x == approx([3, 3])
    warm = problem.solve(linear=LinearConstraint([2, 0], ub=1), warm_start=problem.solve())
    assert warm.x == approx([0.5, 3], abs=1e-5)
    with pytest.raises(TypeError, match="linear takes a LinearConstraint"):
        problem.solve(linear=np.eye(2))


def test_a_checkpoint_as_bytes_or_in_a_stream_goes_on_bit_for_bit():
    solver, stream = drive(Solver([-1.2, 1]), 9), io.BytesIO()
    solver.save(stream)
    stream.seek(0)
    copies = Solver.load(stream), Solver.from_bytes(memoryview(solver.to_bytes()))
    assert {drive(each).result.x.tobytes() for each in copies} == {drive(solver).result.x.tobytes()}
    with pytest.raises(TypeError, match="a checkpoint is bytes"):
        Solver.load(io.StringIO("REVSQP"))


def test_options_and_the_log_can_be_changed_on_loading(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    options = {"monitoring_file": old, "major_print_level": 5, "summary_file": 0, "maxiter": 9}
    data = drive(Solver([-1.2, 1], options=options, x_scale=1), 5).to_bytes()
    size = old.stat().st_size
    changes = {"monitoring_file": new, "major_iteration_limit": None}
    assert drive(Solver.from_bytes(data, options=changes)).result.success
    assert drive(Solver.from_bytes(data, options={"monitoring_file": None})).result.nit == 9
    assert old.stat().st_size == size < new.stat().st_size
    with pytest.raises(ValueError, match="Derivative Level cannot change"):
        Solver.from_bytes(data, options="Derivative Level 0")


def test_a_lost_log_folder_does_not_end_a_resumed_solve(tmp_path):
    log = tmp_path / "logs" / "log"
    options = {"monitoring_file": log, "major_print_level": 5, "summary_file": 0}
    with pytest.raises(FileNotFoundError):
        drive(Solver([-1.2, 1], options=options))
    data = Solver([-1.2, 1], options=options).to_bytes()
    with pytest.warns(RuntimeWarning, match="without its Monitoring File") as caught:
        assert drive(Solver.from_bytes(data)).result.success
    assert len(caught) == 1


@pytest.mark.skipif(os.name != "posix", reason="file modes")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_save_keeps_the_mode_of_the_file(mode, tmp_path):
    (path := tmp_path / "solve").touch()
    path.chmod(mode)
    Solver([1.0]).save(path)
    assert path.stat().st_mode & 0o777 == mode


def test_a_solver_can_be_saved_while_another_thread_steps_it():
    solver, saved = Solver([-1.2, 1] * 10), []
    saver = threading.Thread(target=lambda: saved.extend(solver.to_bytes() for _ in range(50)))
    saver.start()
    drive(solver)
    saver.join()
    assert drive(Solver.from_bytes(saved[-1])).result.fun == solver.result.fun


def test_the_best_point_of_a_running_solver():
    solver = Solver([-1.2, 1])
    assert solver.best is None
    values = [drive(solver, 4).best.fun for _ in range(5)]
    assert values == sorted(values, reverse=True)
    assert (solver.best.success, solver.best.fun) == (False, rosen(solver.best.x))
    assert drive(solver).best is solver.result
    assert solver.result.nfev == drive(Solver([-1.2, 1])).result.nfev


@pytest.fixture(scope="module", params=["in turn", "lock step", "threads", "executor"])
def route(request):
    """Solves many of: the nearest point to (3, 3) in a disc."""
    problem = Problem(bowl, [0, 0], constraints=NonlinearConstraint(square, ub=99))
    if request.param == "threads":

        @numba.cfunc(I32(I32, I32, F64, F64, I32, F64, F64, F64, F64))
        def compiled(n, m, x, params, derivatives, f, grad, c, jac):
            f[0], c[0] = (x[0] - 3) ** 2 + (x[1] - 3) ** 2, x[0] ** 2 + x[1] ** 2
            return 0

        problem = Problem(compiled, [0, 0], nonlinear_bounds=Bounds(ub=[99]))
    with ThreadPoolExecutor(2) as pool:
        more = {"lock step": {"vectorized": True}, "executor": {"executor": pool, "chunk_size": 2}}
        yield lambda **given: solve_many(problem, **given, **more.get(request.param, {}))


def test_each_item_has_its_own_bounds(route):
    results = route(bounds=Bounds(0, [[1, 9], [9, 2], [-1, 0]]))
    assert results.x[:2] == approx(np.array([[1, 3], [3, 2]]), abs=1e-5)
    assert results.success.tolist() == [True, True, False]
    assert "crossed" in str(results[2].error)
    assert route(bounds=[None, [(4, 5), (4, 5)]]).fun == approx([0, 2], abs=1e-9)
    with pytest.raises(ValueError, match="not single pairs"):
        route(bounds=[(0, 1), (0, 1)])


def test_each_item_has_its_own_warm_start(route):
    radii = Bounds(ub=[[2], [8], [0.5]])
    cold = route(constraint_bounds=radii)
    warm = route(constraint_bounds=radii, warm_start=cold)
    assert warm.x == approx(np.outer([1, 2, 0.5], [1, 1]), abs=1e-6)
    assert (warm.stack("nit") <= 1).all()
    assert warm.stack("multipliers").shape == (3, 1)
    with pytest.raises(ValueError, match="x0 has 1 rows, but warm_start has 3"):
        route(x0=[[0, 0]], warm_start=cold)


def test_lock_step_learns_the_rows_before_it_reads_their_bounds():
    problem = Problem(bowl, [0, 0], constraints=NonlinearConstraint(lambda x: x**3, ub=99))
    results = solve_many(problem, constraint_bounds=[Bounds(ub=[1, 8])], vectorized=True)
    assert results.x[0] == approx([1, 2])


def test_a_problem_that_cannot_travel_raises():
    with ProcessPoolExecutor(1) as pool, pytest.raises(Exception, match="lambda"):
        solve_many(Problem(lambda x: x @ x, [0.0]), [1, 2], executor=pool)


@given(st.lists(st.tuples(*[st.sampled_from([0, 1e-4, 1.5e-4, -2e-4, 1, 1e9, 1e9 + 9])] * 2)))
def test_minima_are_those_that_no_better_one_is_near(points):
    results, expected = Results(), []
    for k, x in enumerate(np.array(points, float)):
        results.append(Result.__new__(Result))
        vars(results[-1]).update(x=x, fun=k, success=True)
        if all((abs(x - best.x) > 1e-4 * (1 + abs(best.x))).any() for best in expected):
            expected.append(results[-1])
    assert results.minima() == expected


def test_a_result_as_json():
    result = minimize(bowl, [0, 0], bounds=Bounds(ub=1), options={"history": True})
    plain = json.loads(result.to_json())
    assert plain == result.to_dict()
    assert list(plain) == list(result)
    assert (plain["x"], plain["status"], plain["states"]) == ([1, 1], 0, [2, 2])
    assert plain["history"][0]["x"] == [0, 0]
    failed = solve_many(Problem(lambda x: 1 / 0, [0]), [1])[0]
    assert json.loads(failed.to_json(["fun", "jac", "error"])) == {
        "fun": None,
        "jac": [None],
        "error": "ZeroDivisionError('division by zero')",
    }
