"""The derivatives that an analysis needs, and how it asks for the samples that they come from.

The *inputs* are the variables and then the parameters. The *functions* are the objective and then
the nonlinear rows.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._core import Model
from .._types import Array

T = TypeVar("T")


class Sample(NamedTuple):
    """The functions at one point and, if they were asked for, their derivatives by x."""

    values: Array
    slopes: Array | None = None


# It yields the inputs and whether it wants derivatives, so that a `Solver` can drive it too.
Asking: TypeAlias = Generator[tuple[Array, bool], Sample, T]


class Derivatives(NamedTuple):
    values: Array
    # Of each function by each input.
    slopes: Array
    # Of the Lagrangian, by each variable and each input, and the error in the first n columns.
    curvature: Array
    error: Array
    # How far each variable can move before those change much, and their relative accuracy.
    widths: Array
    accuracy: float


# Takes x and the weight of each function in the Lagrangian.
Source: TypeAlias = Callable[[Array, Array], Asking[Derivatives]]


def exact(model: Model, parameters: Array, widths: Array) -> Source:
    """The columns for the parameters are there if the model has them as variables."""

    def source(x: Array, weights: Array) -> Asking[Derivatives]:
        inputs, n = np.concatenate((x, parameters)), len(x)
        curvature = model.hessian(inputs, weights, n).reshape(n, -1)
        slopes = model.jacobian(inputs).reshape(len(weights), -1)
        yield from ()
        error = 1e-14 * abs(curvature[:, :n])
        return Derivatives(model.values(inputs), slopes, curvature, error, widths, 1e-12)

    return source
