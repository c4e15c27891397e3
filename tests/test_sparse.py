"""Problems with many sparse equalities, whose subproblems are condensed."""

import io
import pickle

import numpy as np
import pytest
from models import assert_identical, dense, finish
from pytest import approx
from revsqp import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    Problem,
    Response,
    Solver,
    minimize,
)

# A log of the minor iterations is one of the whole QP, so this asks for the dense route.
WHOLE = {"minor_print_level": 1, "output": io.StringIO()}
either_way = pytest.mark.parametrize("has_hessian", [False, True], ids=["bfgs", "newton"])


class Plant:
    """`s' = growth s + h (u - bend s³)`. The variables are `u, s` for each step in turn."""

    def __init__(self, steps=30, growth=1.0, bend=1.0, h=0.1):
        self.steps, self.growth, self.bend, self.h = steps, growth, bend, h
        self.rows = Bounds(np.zeros(steps), 0)

    def __call__(self, z, now):
        u, s = z.reshape(-1, 2).T
        before, k = np.append(now, s[:-1]), np.arange(self.steps)
        jac = np.zeros((self.steps, len(z)))
        jac[k, 2 * k], jac[k, 2 * k + 1] = -self.h, 1
        jac[k[1:], 2 * k[1:] - 1] = 3 * self.h * self.bend * s[:-1] ** 2 - self.growth
        c = s - self.growth * before - self.h * (u - self.bend * before**3)
        return z @ z / 2, c, z, jac

    def hess(self, z, multipliers, now):
        diagonal = np.ones(len(z))
        diagonal[1:-1:2] -= 6 * self.h * self.bend * z[1:-1:2] * multipliers[1:]
        return np.diag(diagonal)

    def problem(self, has_hessian=False, **given):
        hess = self.hess if has_hessian else None
        x0 = np.zeros(2 * self.steps)
        return Problem(self, x0, 1.5, True, nonlinear_bounds=self.rows, hess=hess, **given)

    def riccati(self):
        """The cost to go from a state of one, when the plant is linear."""
        p = 0.0
        for _ in range(self.steps):
            p = self.growth**2 * (1 + p) / (1 + self.h**2 * (1 + p))
        return p / 2


def assert_kkt(result):
    assert result.success
    explained = result.multipliers @ result.constraint_jacobian + result.bound_multipliers
    assert explained == approx(result.jac, abs=2e-5)
    assert result.violation < 1e-7
    signs = np.select([result.states == 1, result.states == 2, result.states == 0], [1, -1, 0], 2)
    for sign, multiplier in zip(
        signs, [*result.bound_multipliers, *result.multipliers], strict=True
    ):
        assert sign == 2 or (sign * multiplier >= 0 and (sign or not multiplier))


@either_way
@pytest.mark.parametrize("growth", [0.9, 1.2, 3], ids=["stable", "unstable", "wild"])
def test_the_linear_regulator_has_riccatis_cost(has_hessian, growth):
    plant = Plant(growth=growth, bend=0)
    result = plant.problem(has_hessian).solve()
    assert_kkt(result)
    assert result.fun == approx(1.5**2 * plant.riccati(), rel=1e-8)


@either_way
def test_a_long_unstable_horizon_with_saturated_controls(has_hessian):
    limit = np.tile([3.5, np.inf], 120)
    problem = Plant(120, growth=1.2, bend=0).problem(has_hessian, bounds=Bounds(-limit, limit))
    result = problem.solve()
    assert_kkt(result)
    # At full effort s' = 1.2 s - 0.35, until the regulator itself asks for less.
    plant, state, cost = Plant(120, growth=1.2), 1.5, 0.0
    while 1.2 * 0.1 * (1 + 2 * plant.riccati()) / (1.01 + 0.02 * plant.riccati()) * state > 3.5:
        state = 1.2 * state - 0.35
        cost += (3.5**2 + state**2) / 2
    assert cost > 0
    assert result.fun == approx(cost + state**2 * plant.riccati(), rel=1e-8)


@either_way
@pytest.mark.parametrize("seed", range(12))
def test_any_mixture_of_constraints_ends_where_the_whole_qp_does(has_hessian, seed):
    rng, n = np.random.default_rng(seed), 60
    lower = np.where(rng.random(n) < 0.6, np.tile([-0.4, 0.15], n // 2), -np.inf)
    upper = np.where(rng.random(n) < 0.5, 2.0, np.inf)
    lower[10] = upper[10] = 0.1
    rates = np.eye(n)[:20:2] - np.eye(n)[2:22:2]
    rows = [
        LinearConstraint(rates, -0.3, 0.3),
        LinearConstraint(np.eye(n)[40] + np.eye(n)[44], 0, 0),
    ]
    problem = Plant().problem(
        has_hessian, bounds=Bounds(lower, upper), constraints=rows[: seed % 3]
    )
    result = problem.solve()
    assert_kkt(result)
    assert result.x == approx(problem.solve(options=WHOLE).x, abs=1e-4)


@either_way
def test_a_square_system(has_hessian):
    """The differences of `y'' = 2` are met exactly by `y = t²`, and the term in `y³` cancels."""
    t = np.linspace(0, 1, 52)

    def fun(y):
        whole = np.concatenate(([0], y, [1]))
        return np.diff(whole, 2) - 2 * t[1] ** 2 - (y**3 - t[1:-1] ** 6) / 100

    def jac(y):
        return np.eye(50, k=1) + np.eye(50, k=-1) - np.diag(2 + 3 * y**2 / 100)

    hess = (lambda y, v: np.diag(-6 * y * v / 100)) if has_hessian else None
    result = minimize(
        lambda _: 0.0,
        np.zeros(50),
        jac=np.zeros_like,
        hess=hess and (lambda _: np.zeros((50, 50))),
        constraints=NonlinearConstraint(fun, 0, 0, jac, hess=hess),
    )
    assert result.success
    assert result.nit < 10
    assert result.x == approx(t[1:-1] ** 2, abs=1e-6)


@either_way
def test_dependent_equalities(has_hessian):
    plant = Plant(bend=0)
    twice = LinearConstraint(plant(np.zeros(60), 0)[3][5:8], 0, 0)
    result = plant.problem(has_hessian, constraints=twice).solve()
    assert result.success
    assert result.fun == approx(1.5**2 * plant.riccati(), rel=1e-8)


@either_way
def test_a_state_that_cannot_be_reached_is_infeasible(has_hessian):
    lower, upper = np.tile([-1, -np.inf], 30), np.tile([1, np.inf], 30)
    upper[5] = 0
    assert Plant().problem(has_hessian, bounds=Bounds(lower, upper)).solve().status == 3


@pytest.mark.parametrize("kind", ["bfgs", "newton", "differences"])
def test_a_checkpoint_at_every_step_changes_no_bit(kind):
    plant = Plant(16)

    def respond(request):
        f, c, grad, jac = plant(request.x, 2.5)
        if kind == "differences":
            return Response(f=f, c=c)
        is_asked = kind == "newton" and request.need_hess
        return Response(
            f, grad, c, jac, plant.hess(request.x, request.multipliers, 0) if is_asked else None
        )

    def new():
        options = {"derivative_level": 0 if kind == "differences" else 3}
        return Solver(np.zeros(32), Bounds(np.tile([-0.5, -9], 16)), None, plant.rows, options)

    whole, resumed = new(), new()
    finish(whole, respond)
    request, steps = resumed.step(), 0
    while request is not None:
        if kind != "differences" or steps % 17 == 0:
            resumed = Solver.from_bytes(resumed.to_bytes())
        request, steps = resumed.step(respond(request)), steps + 1
    assert whole.result.success
    assert_identical(whole.result, resumed.result)


@either_way
def test_history_and_a_used_workspace_change_no_bit(has_hessian):
    problem = Plant().problem(has_hessian)
    first = problem.solve()
    assert_identical(first, problem.solve())
    assert_identical(first, problem.solve(options="History"))


@either_way
def test_the_factor_of_the_hessian_serves_a_pickled_warm_start(has_hessian):
    first = pickle.loads(pickle.dumps(Plant().problem(has_hessian).solve()))
    assert np.array_equal(first.hessian_factor, np.triu(first.hessian_factor))
    assert Plant().problem().solve(warm_start=first).nit <= 1


@either_way
def test_a_closed_loop_follows_cold_solves(has_hessian):
    problem = Plant().problem(has_hessian, bounds=Bounds(np.tile([-0.5, -np.inf], 30)))
    now, result = 1.5, None
    for tick in range(12):
        result = problem.solve(args=now, warm_start=result, shift=(2, 1) if tick % 2 else None)
        assert_kkt(result)
        assert result.x == approx(problem.solve(args=now).x, abs=1e-4)
        now = result.x[1]


def test_a_shift_moves_the_start_and_repeats_the_last_stage():
    problem = Plant(4).problem(options="History")
    first = problem.solve()
    for shift in [(2, 1), ([2, 3, 4, 5, 6, 7, 6, 7], [1, 2, 3, 3])]:
        start = problem.solve(warm_start=first, shift=shift).history[0].x
        assert start.tolist() == [*first.x[2:], *first.x[6:]]


@pytest.mark.parametrize(
    "shift", [2, (2,), (2.0, 1), (9, 1), (-1, 0), (2, [0, 1]), (2, [0, 1, 2, 4])]
)
def test_a_shift_that_does_not_fit_is_refused(shift):
    problem = Plant(4).problem()
    with pytest.raises((TypeError, ValueError), match="shift"):
        problem.solve(warm_start=problem.solve(), shift=shift)


def test_dense_rows_as_a_border_end_where_the_whole_qp_does():
    result, whole = minimize(**dense(80)), minimize(**dense(80), options=WHOLE)
    assert_kkt(result)
    assert result.x == approx(whole.x, abs=1e-5)


def test_a_result_that_was_changed_is_the_warm_start_that_it_has_become():
    problem = Problem(**dense(12))
    first = problem.solve()
    assert problem.solve(np.zeros(12), warm_start=first).nit < 8
    first.hessian_factor[:] = 1e3 * np.eye(12)
    copy = pickle.loads(pickle.dumps(first))
    assert_identical(*(problem.solve(np.zeros(12), warm_start=each) for each in (first, copy)))


def test_a_long_chain_of_warm_starts_stays_accurate():
    arguments = dense(20)
    rows, result = arguments.pop("constraints"), None
    problem = Problem(**arguments, constraints=rows)
    for tick in range(400):
        result = problem.solve(
            constraint_bounds=Bounds(ub=0.3 + 0.1 * np.sin(tick)), warm_start=result
        )
    assert_kkt(result)
