"""Models in JAX, and derivatives through a solve. Expected values are from geometry."""

import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, Problem, solve_many
from revsqp.jax import problem, solution

TARGET, NEAREST = np.array([3.0, 4]), np.array([0.6, 0.8])
SLOPES = (np.eye(2) - np.outer(NEAREST, NEAREST)) / 5
TARGETS = np.random.default_rng(0).uniform(1, 3, (20, 2))


def distance(x, target):
    return jnp.sum((x - target) ** 2)


def square(x):
    return x @ x


def disc(fun=distance):
    rows = [NonlinearConstraint(square, ub=1, names="disc"), LinearConstraint([1, 1], ub=9)]
    return problem(fun, [0, 0], (TARGET,), constraints=rows)


def test_it_works_in_float64_and_leaves_the_setting_alone():
    result = disc().solve(args=jnp.asarray(TARGET), options={"sensitivity": True})
    assert result.x == approx(NEAREST)
    assert result.fun == approx(np.sum((result.x - TARGET) ** 2), rel=1e-14)
    assert result.multipliers == approx([-4, 0])
    assert result.names[2] == "disc"
    assert result.sensitivity.x == approx(SLOPES, abs=1e-7)
    assert jnp.zeros(1).dtype == np.float32


def test_an_array_can_be_shared_with_code_in_float32():
    before, after = np.array([0.1, 0.2]), np.array([0.3, 0.4])
    users = jax.jit(lambda x: x * before)
    users(np.ones(2))
    model = problem(lambda x: distance(x, before) + distance(x, after), [0, 0])
    assert model.solve().fun == approx(0.04, abs=1e-12)
    assert jax.jit(users)(after).dtype == np.float32


def test_it_compiles_once_and_once_more_for_lock_step():
    traces = []
    model = disc(lambda x, target: traces.append(1) or distance(x, target))
    model.solve()
    once = len(traces)
    for target in (TARGETS[0], jnp.asarray(TARGETS[1]), TARGETS[2].astype(np.float32)):
        assert model.solve(args=target).success
    assert len(traces) == once
    found = solve_many(model, args=TARGETS, vectorized=True).x
    assert found == approx(TARGETS / np.linalg.norm(TARGETS, axis=1, keepdims=True), abs=1e-6)
    assert len(traces) == 2 * once
    assert solve_many(model, TARGETS, vectorized=True).x == approx(np.tile(NEAREST, (20, 1)), 1e-5)


def test_an_array_that_is_refilled_is_read_again():
    radius = np.array([1.0])
    inside = NonlinearConstraint(lambda x, r: x @ x - r**2, ub=0, pass_args=True)
    model = problem(lambda x, r: distance(x, TARGET), [0, 0], (radius,), constraints=inside)
    first = model.solve()
    radius[0] = 2
    assert model.solve(warm_start=first).x == approx(2 * NEAREST)


def test_the_other_forms_of_a_problem():
    def both(x, data, power):
        return jnp.sum((x - data["target"]) ** power), x @ x

    combined = problem(both, [0, 0], ({"target": TARGET}, 2), nonlinear_bounds=Bounds(ub=[1]))
    assert combined.solve().x == approx(NEAREST)
    row = {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (4.0,)}
    assert problem(distance, [0, 0], TARGET, constraints=row).solve().x == approx(2 * NEAREST)
    fit = problem(lambda p: jnp.exp(p) - np.array([4, 6, 4, 6]), [0], residuals=True).solve()
    assert (*fit.x, *fit.standard_errors) == approx([np.log(5), 3**-0.5 / 5])
    assert pickle.loads(pickle.dumps(disc())).solve().x == approx(NEAREST)


def test_a_model_that_has_only_one_mode():
    def looping(x):
        return jax.lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] / 2), (0, x))[1]

    halved = jax.custom_vjp(lambda x: x / 2)
    halved.defvjp(lambda x: (x / 2, None), lambda _, slope: (slope / 2,))
    assert problem(lambda x: distance(looping(x), TARGET), [0, 0]).solve().x == approx(8 * TARGET)
    assert problem(lambda x: halved(x) - TARGET, [0, 0], residuals=True).solve().x == approx(
        2 * TARGET
    )


@pytest.mark.parametrize("is_double", [False, True])
def test_each_transformation(is_double):
    nearest, accuracy = solution(disc()), 1e-7 if is_double else 1e-6
    with jax.enable_x64(is_double):
        assert nearest(TARGET).dtype == (np.float64 if is_double else np.float32)
        for found, expected in [
            (nearest(), NEAREST),
            (jax.jit(nearest)(TARGET), NEAREST),
            (jax.vmap(nearest)(np.array([TARGET, -TARGET])), [NEAREST, -NEAREST]),
            (jax.jacfwd(nearest)(TARGET), SLOPES),
            (jax.jit(jax.grad(lambda a: nearest(2 * a)[0]))(TARGET / 2), 2 * SLOPES[0]),
            (jax.vmap(jax.jacrev(nearest))(np.array([TARGET, -TARGET])), [SLOPES, SLOPES]),
        ]:
            assert np.asarray(found) == approx(np.array(expected), abs=accuracy)


@pytest.mark.parametrize("make", [problem, lambda *given: Problem(*given).compile()])
def test_gradients_by_a_dict_among_other_arguments(make):
    def cost(x, power, data):
        return (x[0] - data["scale"] * data["offsets"][1]) ** power

    data = {"scale": 2.0, "offsets": np.array([1.0, 5])}
    answer = solution(make(cost, [0], (2, data)))
    found = jax.grad(lambda data: answer(2, data)[0])(data)
    assert [found["scale"], *found["offsets"]] == approx([5, 0, 2], abs=1e-5)


def test_a_failure_or_a_kink_gives_no_plausible_gradient():
    inside = NonlinearConstraint(lambda x, r: x @ x - r, ub=0, pass_args=True)
    answer = solution(problem(lambda x, r: jnp.sum(x), [0, 0], (1.0,), constraints=inside))
    x, slopes = jax.vmap(jax.value_and_grad(lambda r: answer(r)[0]))(np.array([2.0, -1]))
    assert (x[0], slopes[0]) == approx([-1, -0.25])
    assert np.isnan([x[1], slopes[1], *answer(-1.0)]).all()
    clipped = solution(problem(distance, [1], (0.0,), bounds=Bounds(0)))
    assert np.isnan(jax.jacfwd(clipped)(0.0))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_large_arguments_do_not_hang_a_process_with_one_core():
    code = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, numpy as np, revsqp.jax
data = np.linspace(0, 2, 200_001)
model = revsqp.jax.problem(lambda x, y: ((x - y) ** 2).mean(), [0], data)
mean = jax.jit(lambda y: revsqp.jax.solution(model)(jax.numpy.sqrt(y * y))[0])
found = [mean(k * data) for k in range(20)]
assert np.allclose(found, range(20), atol=1e-4)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
