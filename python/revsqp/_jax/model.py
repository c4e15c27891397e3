"""All of a problem's functions and their derivatives, from one jitted call in float64."""

import gc
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from .._input.constraints import NonlinearConstraint
from .._input.definition import Definition
from .._prepared import Prepared
from .._types import Array

# In bytes. JAX copies a smaller array at once.
_ALIGNMENT, _LARGE = 64, 2**15
# The values of each function, and its Jacobian.
_Outputs: TypeAlias = tuple[list[Any], list[Any]]


def is_data(leaf: Any) -> bool:
    """Anything else in `args` is static, and another value of it compiles the call again."""
    return isinstance(leaf, float | np.floating | np.ndarray | jax.Array)


def in_double(leaf: Any) -> Any:
    array = np.asarray(leaf)
    return array.astype(float, copy=False) if jnp.issubdtype(array.dtype, jnp.floating) else array


def _aligned(array: Any) -> Any:
    """JAX reads this in place. Its own copy may wait for the thread that `solution` is using."""
    if array.nbytes < _LARGE or (array.ctypes.data % _ALIGNMENT == 0 and array.flags.c_contiguous):
        return array
    space = np.empty(array.nbytes + _ALIGNMENT, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, space, -space.ctypes.data % _ALIGNMENT)
    copy[...] = array
    return copy


def jitted_definition(prepared: Prepared) -> Definition:
    given = prepared.definition()
    blocks = [block for block in prepared.core.blocks() if block["fun"] is not None]
    model = _Model(given, [(block["fun"], block["args"]) for block in blocks])
    rows = iter(enumerate(blocks, model.own))
    for k, old in enumerate(given.constraints):
        if not hasattr(old, "A"):
            place, block = next(rows)
            given.constraints[k] = NonlinearConstraint(
                partial(model.part, 0, place),
                block["lb"],
                block["ub"],
                partial(model.part, 1, place),
                pass_args=True,
                names=getattr(old, "names", None),
            )
    return replace(given, fun=model.objective, jac=True, hess=None, vectorized=False)


class _Model:
    """The solver asks for the functions one by one, so the last outputs are kept."""

    def __init__(self, given: Definition, constraints: list[tuple[Any, Any]]) -> None:
        self.fun, self.args, self.constraints = given.fun, given.args, constraints
        # How many values `fun` returns, and whether its own derivatives follow them.
        self.own = 1 + (given.nonlinear_bounds is not None)
        self.is_tuple, self.is_fit = self.own > 1 or given.jac is True, bool(given.residuals)
        self._attach()

    def _attach(self) -> None:
        self._last = threading.local()
        self._compiled: dict[Any, Callable[..., _Outputs]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._attach()

    def _values(self, x: Any, args: tuple[Any, ...]) -> tuple[list[Any], list[Any]]:
        output = self.fun(x, *args)
        values = list(output[: self.own]) if self.is_tuple else [output]
        values += [fun(x, *(args if own is None else own)) for fun, own in self.constraints]
        values = [jnp.ravel(jnp.asarray(each, float)) for each in values]
        if not self.is_fit and values[0].size == 1:
            values[0] = values[0][0]
        return values, values

    def _with_derivatives(self, x: Any, args: tuple[Any, ...]) -> _Outputs:
        values = partial(self._values, args=args)
        rows = sum(each.size for each in jax.eval_shape(values, x)[0])
        better, other = (jax.jacrev, jax.jacfwd) if rows < x.size else (jax.jacfwd, jax.jacrev)
        try:
            jacobians, found = better(values, has_aux=True)(x)
        # A while_loop has no reverse mode, and a custom_vjp no forward mode.
        except (NotImplementedError, TypeError, ValueError):
            jacobians, found = other(values, has_aux=True)(x)
        return found, jacobians

    def _traced(self, form: Any, x: Any, data: list[Any]) -> _Outputs:
        tree, static, axis = form

        def one(x: Any, data: list[Any]) -> _Outputs:
            rest = iter(data)
            leaves = [next(rest) if leaf is None else leaf for leaf in static]
            return self._with_derivatives(x, tree.unflatten(leaves))

        call: Callable[..., _Outputs] = one if x.ndim == 1 else jax.vmap(one, (0, axis))
        return call(x, data)

    def _compile(self, form: Any, x: Array, data: list[Any]) -> Any:
        """JAX keeps a NumPy array in one precision for as long as any trace holds it as a constant.

        So our trace is let go at once, and if one of the user's stands in the way, it is cleared.
        """
        try:
            return jax.jit(partial(self._traced, form)).lower(x, data).compile()
        except ValueError:
            jax.clear_caches()
        gc.collect()
        return jax.jit(partial(self._traced, form)).lower(x, data).compile()

    def _outputs(self, x: Array, args: tuple[Any, ...]) -> _Outputs:
        """In lock step `x` has rows, and so has each argument that is not the problem's own."""
        leaves, tree = jax.tree.flatten(args)
        data = [in_double(leaf) for leaf in leaves if is_data(leaf)]
        is_own = x.ndim == 1 or list(map(id, args)) == list(map(id, self.args))
        form = (
            tree,
            tuple(None if is_data(leaf) else leaf for leaf in leaves),
            None if is_own else 0,
        )
        kind = form, x.shape, *((each.shape, each.dtype) for each in data)
        # By content, since an array may have been refilled since the last call.
        key = [kind, *(each.tobytes() for each in (x, *data))] if self.constraints else None
        if key is None or getattr(self._last, "key", None) != key:
            with jax.enable_x64(True):
                if (call := self._compiled.get(kind)) is None:
                    call = self._compiled[kind] = self._compile(form, x, data)
                self._last.outputs, self._last.key = (
                    call(_aligned(x), list(map(_aligned, data))),
                    key,
                )
        outputs: _Outputs = self._last.outputs
        return outputs

    def objective(self, x: Array, *args: Any) -> tuple[Any, ...]:
        values, jacobians = self._outputs(x, args)
        found = *values[: self.own], *jacobians[: self.own]
        # Lock step keeps its number of rows the same for a function that returns JAX's arrays.
        return found if x.ndim > 1 else tuple(map(np.asarray, found))

    def part(self, order: int, place: int, x: Array, *args: Any) -> Array:
        """The values or the Jacobian of one constraint."""
        return np.asarray(self._outputs(x, args)[order][place])
