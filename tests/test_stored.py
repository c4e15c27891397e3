"""What released versions stored. These files are never made again."""

import pickle
from pathlib import Path

import models
import numpy as np
import pytest
from models import F_STAR, answer, finish
from pytest import approx
from revsqp import NonlinearConstraint, Options, Problem, Response, Results, Solver, Status

FIXTURES = Path(__file__).parent / "fixtures"


def unpickled(name):
    return pickle.loads((FIXTURES / name).read_bytes())


@pytest.mark.parametrize(
    ("name", "level", "iterates", "pending"),
    [
        ("line-search", 3, 2, [1, 4.74921541, 3.8570895, 1.34907853]),
        ("differences", 0, 2, [1, 4.72375028, 3.85346429, 1.369137]),
        ("verification", 3, 0, [1, 4.99998413, 5, 1]),
        ("restoration", 3, 1, [4.33330627, 4.33330627, 4.33330627, 4.66188405]),
    ],
)
def test_a_version_1_checkpoint_goes_on_from_each_stage(name, level, iterates, pending):
    solver = Solver.load(FIXTURES / f"checkpoint-v1-{name}.revsqp")
    assert len(solver.history) == iterates
    assert solver.request.x == approx(pending, abs=1e-8)
    finish(solver, lambda request: answer(request, level))
    assert solver.result.success
    assert solver.result.fun == approx(F_STAR)
    assert [it.nit for it in solver.history] == list(range(solver.result.nit + 1))


def test_the_version_1_result_opens():
    result = unpickled("result-v1.pickle")
    assert result.status is Status.OPTIMAL
    assert result.x == approx(models.X_STAR, abs=1e-5)
    assert result.multipliers == approx([0, -0.1615, 0.5523], abs=1e-4)
    assert result.history[0].x.tolist() == models.X0
    assert "width" in result.table()
    assert result.last_x.tolist() == result.x.tolist()
    assert models.solve(x0=result.x, warm_start=result).nit <= 1


def test_the_version_2_result_goes_on_from_its_last_iterate():
    result = unpickled("result-v2.pickle")
    assert result.status is Status.ITERATION_LIMIT
    assert result.x.tolist() == [1, 0]
    assert result.last_x[1] < 0
    disc = NonlinearConstraint(lambda x: x @ x, ub=1)
    problem = Problem(lambda x: x[1], [1, 0], constraints=disc, options="History")
    resumed = problem.solve(warm_start=result)
    assert resumed.history[0].x.tolist() == result.last_x.tolist()
    assert resumed.x == approx([0, -1], abs=1e-5)


def test_the_version_1_results_open():
    results = unpickled("results-v1.pickle")
    assert type(results) is Results
    assert [result.success for result in results] == [True, False, True]
    assert "x0[0] is NaN" in str(results[1].error)
    assert [result.fun for result in results.minima()] == approx([F_STAR])


def test_the_version_3_result_has_its_errors():
    """The mean of 4, 6, 4 and 6."""
    result = unpickled("result-v3.pickle")
    assert result.residuals == approx([1, -1, 1, -1])
    assert result.standard_errors == approx([3**-0.5])
    assert unpickled("result-v2.pickle").standard_errors is None


@pytest.mark.parametrize("version", [1, 2])
def test_a_problem_opens_and_can_be_stored_again(version):
    first = unpickled(f"problem-v{version}.pickle")
    for problem in (first, pickle.loads(pickle.dumps(first))):
        result = problem.solve()
        assert result.x == approx(models.X_STAR, abs=1e-5)
        assert result.constraint_values == approx([10.9436, 40, 25, 10.9436], abs=1e-4)
        assert np.array_equal(result.history[0].x, models.X0)
        assert all(name in result.table() for name in ("side[3]", "sum", "ball", "product"))


def test_the_version_3_problem_is_a_fit():
    """The rows of the example are its residuals, and are least at its lower bounds."""
    assert unpickled("problem-v3.pickle").solve().residuals == approx([4, 1])


def test_the_version_4_problem_is_compiled():
    """The point of the unit disc that is nearest to a target."""
    problem = unpickled("problem-v4.pickle")
    assert problem.solve().x == approx([0.6, 0.8])
    result = problem.solve(args=np.array([0.0, 3]), constraint_bounds={"disc": (0, 4)})
    assert result.x == approx([0, 2], abs=1e-6)


def test_the_version_4_result_has_its_sensitivity():
    """Of that problem, where x is the target over its length."""
    result = unpickled("result-v4.pickle")
    assert result.sensitivity.x == approx((np.eye(2) - np.outer([0.6, 0.8], [0.6, 0.8])) / 5)
    assert result.names == ["east", "north", "disc", "fence"]
    assert unpickled("result-v3.pickle").sensitivity is None


def test_a_fit_goes_on_from_a_version_1_checkpoint():
    solver = Solver.load(FIXTURES / "checkpoint-v1-fit.revsqp")
    finish(solver, lambda request: Response(f=np.exp(request.x) - [4, 6, 4, 6]))
    assert solver.result.x == approx([np.log(5)])
    assert solver.result.standard_errors == approx([3**-0.5 / 5], rel=1e-5)


def test_a_solve_with_hessians_goes_on_from_a_version_1_checkpoint():
    solver = Solver.load(FIXTURES / "checkpoint-v1-hessian.revsqp")
    assert solver.request.need_hess
    finish(solver, lambda r: Response(np.cosh(r.x), np.sinh(r.x), hess=np.cosh(r.x)))
    assert solver.result.x == approx([0], abs=1e-6)


def test_the_version_1_options_open():
    lines = ["Iters 77", "Verify", "Warm Start", "Step Limit 0.5", "Scale Hessian No"]
    assert unpickled("options-v1.pickle") == Options(lines, monitoring_file="long.log")
