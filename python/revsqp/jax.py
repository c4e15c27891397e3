"""revsqp for models in JAX, and a solve that JAX can differentiate. See `docs/other-tools.md`."""

from typing import Any

from numpy.typing import ArrayLike

from ._jax.model import jitted_definition
from ._jax.solution import solution
from ._problem import Problem

__all__ = ["problem", "solution"]


def problem(fun: Any, x0: ArrayLike, *more: Any, **keywords: Any) -> Problem:
    """A `Problem`, from its arguments, whose functions are written in JAX.

    One jitted call gives all their values and derivatives, in float64 whatever JAX is set to. It is
    compiled once for each shape of `args`, and for each value of what in them is no array or float.
    In lock step it runs under `vmap`. Any `jac` or `hess` is not used.
    """
    return Problem._of(jitted_definition(Problem(fun, x0, *more, **keywords)._prepared))
