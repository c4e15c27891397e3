"""A solve as a function that JAX can transform."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback

from .._input import arguments
from .._options.options import Options
from .._problem import Problem
from .._types import Array
from .model import in_double, is_data


def _is_real(leaf: Any) -> bool:
    return bool(jnp.issubdtype(jnp.result_type(leaf), jnp.floating))


def _with_sensitivity(problem: Problem, is_wanted: bool) -> Problem:
    given = problem._prepared.definition()
    given.options = Options(given.options, sensitivity=is_wanted)
    return Problem._of(given)


def _on_host(fun: Callable[..., Any], shapes: Any, *data: Any) -> Any:
    """`pure_callback` copies large arguments on another thread, and on one core waits for ever."""
    if jax.default_backend() != "cpu":
        return jax.pure_callback(fun, shapes, *data, vmap_method="sequential")

    def fill(_: Any, buffers: Any, *data: Any) -> None:
        found = fun(*(np.asarray(each).copy() for each in data))
        for buffer, values in zip(jax.tree.leaves(buffers), jax.tree.leaves(found), strict=True):
            np.asarray(buffer)[...] = values

    return buffer_callback(fill, shapes, vmap_method="sequential")(*data)


def solution(problem: Problem) -> Callable[..., Any]:
    """A function from the problem's `args` to its `x`, for `jit`, `vmap`, `grad` and `jacfwd`.

    Each call solves from the problem's start. A failed solve gives NaN, and so does a derivative
    that does not exist. Second derivatives are refused. The result has JAX's own precision.
    """
    plain, sensitive = _with_sensitivity(problem, False), _with_sensitivity(problem, True)
    n, compiled = len(problem._x0), problem._prepared.compiled

    def solve(*args: Any) -> Any:
        leaves, tree = jax.tree.flatten(args)
        dtype = jnp.result_type(float)
        of_x = jax.ShapeDtypeStruct((n,), dtype)

        def own_args(data: Any) -> tuple[Any, ...] | None:
            rest = map(in_double, data)
            return tree.unflatten([next(rest) if is_data(a) else a for a in leaves]) or None

        def find_x(*data: Any) -> Array:
            result = plain.solve(args=own_args(data))
            return np.where(result.success, result.x, np.nan).astype(dtype)

        def find_slopes(places: Any, *data: Any) -> tuple[Array, Array]:
            result = sensitive.solve(args=own_args(data))
            assert result.sensitivity is not None
            x = np.where(result.success, result.x, np.nan)
            return x.astype(dtype), result.sensitivity.x[:, places].astype(dtype)

        def columns(data: Any) -> Any:
            """Where the solver has each real number of `data`: a dict may be in another order."""
            ends = np.cumsum([np.size(each) * _is_real(each) for each in data])
            numbered = own_args(
                np.arange(end - np.size(each), end, dtype=float).reshape(np.shape(each))
                if _is_real(each)
                else np.zeros(np.shape(each), int)
                for each, end in zip(data, ends, strict=True)
            )
            order = arguments.flattened(
                arguments.in_order(compiled.form, numbered) if compiled else numbered
            )
            if len(order) != ends[-1]:
                raise TypeError("to differentiate, args must hold arrays in tuples, lists or dicts")
            return np.argsort(order)

        def slopes(data: Any, tangents: Any) -> tuple[Any, Any]:
            places = columns(data)
            of_slopes = jax.ShapeDtypeStruct((n, len(places)), dtype)
            x, matrix = _on_host(partial(find_slopes, places), (of_x, of_slopes), *data)
            moves = [jnp.ravel(t) for t, each in zip(tangents, data, strict=True) if _is_real(each)]
            return x, matrix @ jnp.concatenate(moves).astype(dtype)

        transformable = jax.custom_jvp(lambda *data: _on_host(find_x, of_x, *data))
        transformable.defjvp(slopes)
        return transformable(*filter(is_data, leaves))

    return solve
