"""For each safeguard of docs/method.md that has no test of its own, solves that fail without it."""

from dataclasses import replace

import numpy as np
import pytest
from small_problems import PROBLEMS

from benches.cutest.conditions import CONDITIONS, Condition
from benches.solvers import run_revsqp

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def lifted(model, rng):
    constant = 10 ** rng.uniform(4, 7)
    return replace(model, f=lambda x: model.f(x) + constant), np.asarray


def with_rows_twice(model, rng):
    n, factor = len(model.x0), rng.uniform(2, 9)
    lower, upper = (np.r_[side, factor * side[n:]] for side in (model.lower, model.upper))
    twice = replace(model, c=lambda x: np.r_[model.c(x), factor * model.c(x)])
    return replace(twice, lower=lower, upper=upper), np.asarray


def from_afar(model, rng):
    return replace(
        model, x0=model.x0 + rng.uniform(-2, 2, len(model.x0)) * (1 + abs(model.x0))
    ), np.asarray


DISGUISES = CONDITIONS | {
    "constant": Condition(lifted, False, 10),
    "twice": Condition(with_rows_twice, False, 10),
    "afar": Condition(from_afar, False, 10),
}


def is_solved(name, condition, seed):
    (model, least), (disguise, is_exact, _, accuracy) = PROBLEMS[name], DISGUISES[condition]
    seen, true_x = disguise(model, np.random.default_rng(seed))
    x, is_claimed = run_revsqp(seen, exact=is_exact)[:2]
    return is_claimed and abs(model.f(true_x(x)) - least) <= accuracy * max(1, abs(least))


@pytest.mark.parametrize(
    ("name", "condition"),
    [
        pytest.param("brown", "origins-plain", id="the proximal bundle"),
        pytest.param("hs39", "twice", id="restoration after short steps"),
        pytest.param("hs26", "constant", id="the curvature of the inner parabola"),
        pytest.param("hs93", "afar", id="the watchdog on the violation"),
        pytest.param("far-pair", "noise", id="a short line for a small variable"),
    ],
)
def test_every_seed_is_solved(name, condition):
    assert [seed for seed in range(8) if not is_solved(name, condition, seed)] == []


def test_a_slope_that_vanishes_in_rounded_values_has_the_noise_measured():
    assert is_solved("quartics", "constant", 5)
