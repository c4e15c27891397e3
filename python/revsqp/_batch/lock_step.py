"""Solves that advance together, with one call of each function for all their points."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._input.arrays import convert, stacked
from .._options.options import warn
from .._prepared import Prepared
from .._types import Array
from .batch import Batch

_Parts: TypeAlias = dict[str, Array | None]


class _ShapeError(ValueError):
    """A fault of the function as a whole, which no one solve is to blame for."""


class _Model:
    """Evaluates the vectorised functions into the parts of a response, a row for each solve."""

    def __init__(self, prepared: Prepared, args: Any) -> None:
        self.prepared, self.constraints = prepared, prepared.core.blocks()[1:]
        self.stacked = None if args is None else _stack(args)
        self.sizes: list[int] = []
        self.is_single = False
        self.errors: dict[int, Exception] = {}
        # JAX compiles anew for each shape, so it is always given as many rows as at first.
        self.padded_size = 0

    def evaluate(self, numbers: NDArray[np.intp], points: Array) -> _Parts | None:
        """The rows for these solves. One whose function raises is found by halving, and gets NaN.

        None if they all raise.
        """
        try:
            return self._evaluate(numbers, points)
        except _ShapeError:
            raise
        except Exception as error:
            if len(numbers) == 1:
                self.prepared.explain(error, (*(self.stacked or self.prepared.given.args),))
                self.errors[int(numbers[0])] = error
                return None
        parts = slice(len(numbers) // 2), slice(len(numbers) // 2, None)
        found = [(part, self.evaluate(numbers[part], points[part])) for part in parts]
        whole: _Parts = {}
        for part, half in found:
            for name, rows in (half or {}).items():
                if name not in whole:
                    shape = (len(numbers), 0 if rows is None else rows.shape[1])
                    whole[name] = None if rows is None else np.full(shape, np.nan)
                if (target := whole[name]) is not None:
                    target[part] = rows
        return whole or None

    def _evaluate(self, numbers: NDArray[np.intp], points: Array) -> _Parts:
        count, n = points.shape
        if count < self.padded_size:
            repeat = np.arange(self.padded_size) % count
            padded = self._evaluate(numbers[repeat], points[repeat])
            return {name: None if rows is None else rows[:count] for name, rows in padded.items()}
        prepared = self.prepared

        def call(fun: Callable[..., Any], own_args: tuple[Any, ...] | None = None) -> Any:
            if own_args is None and self.stacked is not None:
                return fun(points.copy(), *(arg[numbers] for arg in self.stacked))
            return fun(points.copy(), *(prepared.given.args if own_args is None else own_args))

        def read(output: Any, name: str, width: int | None, is_value: bool = True) -> Array:
            try:
                array, is_single = convert(output, name, is_value)
            except (TypeError, ValueError) as error:
                raise _ShapeError(str(error)) from None
            self.is_single |= is_single and is_value
            if array.shape[:1] != (count,) or (width is not None and array.size != count * width):
                each = "" if width is None else f" of {width} numbers"
                raise _ShapeError(f"{name} has shape {array.shape}, but needs {count} rows{each}")
            # A later call could overwrite the array that this one returned.
            return array.reshape(count, -1).copy()

        def with_slopes(values: Array, output: Any, name: str) -> tuple[Array, Array | None]:
            width = values.shape[1] * n
            return values, None if output is None else read(output, name, width, is_value=False)

        f, c, grad, jac = _unpack(prepared, call)
        if type(f).__module__.startswith("jax"):
            self.padded_size = max(self.padded_size, count)
        is_fit = bool(prepared.given.residuals)
        objective = with_slopes(
            read(f, "the value of fun", None if is_fit else 1), grad, "the gradient of fun"
        )
        last = [objective] if is_fit else []
        if prepared.core.is_combined:
            last.insert(0, with_slopes(read(c, "the c from fun", None), jac, "the Jacobian of c"))
        blocks = []
        for k, block in enumerate(self.constraints):
            if block["fun"] is not None:
                values = read(
                    call(block["fun"], block["args"]), f"the value of constraints[{k}]", None
                )
                output = None if block["jac"] is None else call(block["jac"], block["args"])
                blocks.append(with_slopes(values, output, f"the Jacobian of constraints[{k}]"))
        self.sizes = [values.shape[1] for values, _ in blocks + last]
        f, grad = (None, None) if is_fit else objective
        return {"f": f, "grad": grad} | _rows(blocks + last, n)


def _rows(blocks: list[tuple[Array, Array | None]], n: int) -> _Parts:
    """`c` and `jac`, from the values and any Jacobian of each block."""
    if len(blocks) <= 1:
        return dict(zip(("c", "jac"), blocks[0] if blocks else (None, None), strict=True))
    c = np.hstack([values for values, _ in blocks])
    if all(jac is None for _, jac in blocks):
        return {"c": c, "jac": None}
    jacobians = [np.full((len(c), v.shape[1] * n), np.nan) if j is None else j for v, j in blocks]
    return {"c": c, "jac": np.hstack(jacobians)}


def _unpack(prepared: Prepared, call: Callable[..., Any]) -> tuple[Any, Any, Any, Any]:
    """`(f, c, grad, jac)` from the objective's functions, with None for what they do not give."""

    def parts(output: Any, count: int) -> list[Any]:
        if count == 1:
            return [output]
        if not isinstance(output, tuple | list) or len(output) != count:
            raise _ShapeError(f"with these arguments, a function must return {count} arrays")
        return list(output)

    width = 1 + prepared.core.is_combined
    found = parts(call(prepared.given.fun), 2 * width if prepared.given.jac is True else width)
    if callable(prepared.given.jac):
        found = deepcopy(found)
        found += parts(call(prepared.given.jac), width)
    elif prepared.given.jac is not True:
        found += [None] * width
    if prepared.core.is_combined:
        return found[0], found[1], found[2], found[3]
    return found[0], None, found[1], None


def _stack(args: Any) -> list[NDArray[Any]]:
    """Each argument, with a leading axis over the solves."""
    if isinstance(args, np.ndarray) or not isinstance(args[0], tuple):
        return [args if type(args) is np.ndarray else stacked(args)]
    return [stacked(column) for column in zip(*args, strict=True)]


def _scout(model: _Model, given: Batch, threads: int) -> list[int] | None:
    """The rows of each constraint, which the bounds and warm start of each solve must fit."""
    core = model.prepared.core
    if core.knows_sizes or given.instances is None:
        return None
    plain = [each._replace(constraint_bounds=None, warm_start=None) for each in given.instances]
    scouts = _core.LockStep(core, replace(given, instances=plain), sizes=None, threads=threads)
    numbers, points = scouts.pending()
    rows = model.evaluate(numbers, points) if len(numbers) else None
    model.errors.clear()
    return None if rows is None else model.sizes


def solve(
    prepared: Prepared, given: Batch, threads: int, show: Callable[[int], object] | None
) -> list[_core.Solution | Exception]:
    if prepared.core.has_hessians:
        warn("hess is not used in lock step, and BFGS stands in")
    model = _Model(prepared, given.args)
    sizes = _scout(model, given, threads)
    batch = _core.LockStep(prepared.core, given, sizes=sizes, threads=threads)
    numbers, points = batch.pending()
    is_first = True
    while len(numbers):
        rows = model.evaluate(numbers, points)
        if rows is None:
            break
        if model.sizes != batch.sizes:
            if not is_first:
                raise ValueError(
                    "the number of constraint values or residuals changed from call to call"
                )
            # Scalar bounds did not show the sizes. The first points do not depend on them.
            batch = _core.LockStep(prepared.core, given, sizes=model.sizes, threads=threads)
        failed = np.flatnonzero(np.isin(numbers, list(model.errors))) if model.errors else ()
        batch.answer(**rows, failed=list(failed), single_precision=model.is_single)
        (numbers, points), is_first = batch.pending(), False
        if show is not None:
            show(len(given) - len(numbers))
    outcomes = batch.take_outcomes()
    for number, error in model.errors.items():
        outcomes[number] = error
    return outcomes
