"""The ways in which real models differ from published test problems."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..model import ACCURACY, Array, Function, Model

# The model that a solver sees, and the map from its points to the true model's.
Disguised = tuple[Model, Function]


def unchanged(model: Model, _: np.random.Generator) -> Disguised:
    return model, np.asarray


def in_other_units(model: Model, rng: np.random.Generator) -> Disguised:
    n, linear = len(model.x0), len(model.a)
    units, objective = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4)
    rows = 10 ** rng.uniform(0, 4, len(model.lower) - n)
    factors, nonlinear = np.concatenate((units, rows)), rows[linear:]

    def true_x(y: Array) -> Array:
        # Rounding must not carry a point across a bound.
        return (y / units).clip(model.lower[:n], model.upper[:n])

    return Model(
        x0=model.x0 * units,
        f=lambda y: objective * model.f(true_x(y)),
        grad=lambda y: objective * model.grad(true_x(y)) / units,
        a=np.outer(rows[:linear], 1 / units) * model.a,
        c=lambda y: nonlinear * model.c(true_x(y)),
        jac=lambda y: np.outer(nonlinear, 1 / units) * model.jac(true_x(y)),
        lower=factors * model.lower,
        upper=factors * model.upper,
    ), true_x


def from_other_origins(model: Model, rng: np.random.Generator) -> Disguised:
    n, rows = len(model.x0), len(model.lower) - len(model.x0) - len(model.a)
    origins = np.where(rng.random(n) < 0.5, np.round(10 ** rng.uniform(1, 4, n)), 0)
    offsets = np.concatenate((origins, model.a @ origins, np.zeros(rows)))

    def true_x(y: Array) -> Array:
        return (y - origins).clip(model.lower[:n], model.upper[:n])

    return Model(
        x0=model.x0 + origins,
        f=lambda y: model.f(true_x(y)),
        grad=lambda y: model.grad(true_x(y)),
        a=model.a,
        c=lambda y: model.c(true_x(y)),
        jac=lambda y: model.jac(true_x(y)),
        lower=model.lower + offsets,
        upper=model.upper + offsets,
    ), true_x


def _spoilt(model: Model, spoil: Callable[[Any, Array], Any]) -> Disguised:
    def f(x: Array) -> float:
        return float(spoil(np.array([model.f(x)]), x)[0])

    return replace(model, f=f, c=lambda x: spoil(model.c(x), -x)), np.asarray


def with_noise(model: Model, rng: np.random.Generator) -> Disguised:
    seed, table = int(rng.integers(2**31)), rng.uniform(-1e-7, 1e-7, 2**16)

    def spoil(values: Array, x: Array) -> Array:
        # Like a simulator's, the error is the same at the same point.
        places = zlib.crc32(x.tobytes(), seed) + np.arange(len(values))
        return values + (1 + abs(values)) * table[places % len(table)]

    return _spoilt(model, spoil)


def as_printed(model: Model, _: np.random.Generator) -> Disguised:
    return _spoilt(model, lambda values, _: np.array([float(f"{v:.8g}") for v in values]))


class Condition(NamedTuple):
    disguise: Callable[[Model, np.random.Generator], Disguised]
    has_derivatives: bool
    most_variables: int
    accuracy: float = ACCURACY


CONDITIONS = {
    "defaults": Condition(unchanged, True, 200),
    "plain": Condition(unchanged, False, 10),
    "units": Condition(in_other_units, True, 50),
    "units-plain": Condition(in_other_units, False, 10),
    "origins": Condition(from_other_origins, True, 50),
    "origins-plain": Condition(from_other_origins, False, 10),
    "noise": Condition(with_noise, False, 10, 1e-3),
    "digits": Condition(as_printed, False, 10, 1e-3),
}
