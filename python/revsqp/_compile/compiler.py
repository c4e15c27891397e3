"""From a problem's functions to one model, which is checked against them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._core import Model
from .._input import arguments
from .._input.arrays import convert
from .._input.compiled import Compiled, hessians_pay
from .._input.constraints import Bounds
from .._input.definition import Definition
from .._prepared import Prepared
from .._types import Array
from .errors import CompileError, at_line
from .symbols import ids_of
from .tracing import tracing

# How far each point of the check is from the start, as a share of each variable's size.
_DISTANCES = (0.0, 1e-3, 0.1, 0.5)
# The model may differ from a function by these shares of the largest value of that element and of
# any element. Only rounding should part them.
_AGREEMENT = 1e-8, 1e-13


class _Part(NamedTuple):
    """The objective, or one constraint."""

    name: str
    fun: Any
    # None if it gets those of the solve.
    args: tuple[Any, ...] | None


def compiled_definition(prepared: Prepared) -> Definition:
    if prepared.is_native:
        raise CompileError("a native function is compiled already, and cannot be traced")
    given, (box, *blocks) = prepared.definition(), prepared.core.blocks()
    parts = [_Part("fun", given.fun, None)]
    parts += [
        _Part(f"constraints[{k}]", each["fun"], each["args"])
        for k, each in enumerate(blocks)
        if each["fun"] is not None
    ]
    x0, defaults = np.clip(given.x0, box["lb"], box["ub"]), arguments.flattened(given.args)
    # The functions see numbers before symbols, so that a fault of their own comes out as it is.
    try:
        samples = list(_samples(given, parts, x0, defaults, box["lb"], box["ub"]))
    except TypeError as error:
        prepared.explain(error, given.args)
        raise
    with tracing(len(x0), len(defaults)) as (trace, twin):
        args = tuple(map(twin, arguments.with_numbers(given.args, trace.parameters)))
        twins = [_Part(name, twin(fun), own and tuple(map(twin, own))) for name, fun, own in parts]
        outputs = _outputs(given, twins, trace.x, args, lambda value, _: ids_of(value).flatten())
    model = trace.graph.model(np.concatenate(outputs))
    owners = [*parts, *[parts[0]] * (len(outputs) - len(parts))]
    _compare(model, [len(ids) for ids in outputs], owners, samples)

    sizes = iter(map(len, outputs[1:]))
    for k, (block, names) in enumerate(
        zip(blocks, (prepared.names or [None] * (1 + len(blocks)))[1:], strict=True)
    ):
        if block["matrix"] is None:
            rows = _rows(block["lb"], block["ub"], next(sizes), names, k)
            if k < len(given.constraints):
                given.constraints[k] = rows
            else:
                given.nonlinear_bounds = rows
    residuals = next(sizes, None)
    if given.residuals not in (None, True, residuals):
        raise ValueError(f"fun returned {residuals} residuals, but {given.residuals} are expected")
    has_hessians = residuals is None and (prepared.core.has_hessians or hessians_pay(model))
    fun = Compiled(model, arguments.form_of(given.args), defaults, has_hessians)
    return replace(
        given, fun=fun, args=(), jac=True, hess=None, residuals=residuals, vectorized=False
    )


def _rows(lb: Array, ub: Array, size: int, names: Any, k: int) -> Bounds:
    if {len(lb), len(ub)} - {1, size}:
        raise ValueError(f"constraints[{k}] has {size} values, which do not fit its bounds")
    return Bounds(np.resize(lb, size), np.resize(ub, size), names=names)


def _outputs(
    given: Definition, parts: list[_Part], x: Any, args: Any, read: Callable[[Any, str], Any]
) -> list[Any]:
    """As vectors: the objective, each constraint, any rows that `fun` computes, any residuals."""

    def call(part: _Part) -> Any:
        return part.fun(
            x[None].copy() if given.vectorized else x.copy(),
            *(args if part.args is None else part.args),
        )

    output, is_combined = call(parts[0]), given.nonlinear_bounds is not None
    own = output[: 1 + is_combined] if is_combined or given.jac is True else [output]
    first, *last = (read(each, "the value of fun") for each in own)
    if given.residuals:
        first, last = read(0.0, ""), [*last, first]
    elif len(first) != 1:
        raise ValueError(f"fun returned {len(first)} values: is a sum missing, or residuals=True?")
    return [first, *(read(call(part), f"the value of {part.name}") for part in parts[1:]), *last]


def _samples(
    given: Definition, parts: list[_Part], x0: Array, defaults: Array, lower: Array, upper: Array
) -> Iterator[tuple[Array, list[Array]]]:
    """Some inputs within the bounds, each with what the functions give there."""
    rng = np.random.default_rng(0)
    sizes = np.minimum(np.where(x0, abs(x0), 1.0), upper - lower)

    def read(value: Any, name: str) -> Array:
        return convert(value, name, are_values=True)[0].flatten()

    for distance in _DISTANCES:
        step = distance * sizes * rng.uniform(-1, 1, len(x0))
        x = np.clip(
            np.where((lower <= x0 + step) & (x0 + step <= upper), x0 + step, x0 - step),
            lower,
            upper,
        )
        # Data that is zero or one is often a switch, which the last point leaves as it is.
        shares = rng.uniform(0, distance if distance < _DISTANCES[-1] else 0, len(defaults))
        numbers = defaults * (1 - 0.1 * shares) + (defaults == 0) * 0.1 * shares
        try:
            with np.errstate(all="ignore"):
                args = arguments.with_numbers(given.args, numbers.copy())
                found = _outputs(given, parts, x, args, read)
        except Exception:
            if not distance:
                raise
        else:
            yield np.concatenate((x, numbers)), found


def _compare(
    model: Model, sizes: list[int], owners: list[_Part], samples: list[tuple[Array, list[Array]]]
) -> None:
    ours = np.split(np.array([model.values(inputs) for inputs, _ in samples]), np.cumsum(sizes), 1)
    for k, (owner, size) in enumerate(zip(owners, sizes, strict=True)):
        if any(len(found[k]) != size for _, found in samples):
            raise _disagreement(owner, "the number of its values changes from call to call")
        theirs = np.array([found[k] for _, found in samples])
        is_defined = np.isfinite(theirs)
        largest = np.where(is_defined, abs(theirs), 0).max(axis=0)
        allowed = _AGREEMENT[0] * largest + _AGREEMENT[1] * largest.max(initial=0)
        with np.errstate(invalid="ignore"):
            is_wrong = is_defined & ~(abs(ours[k] - theirs) <= allowed)
        if is_wrong.any():
            pair = f"{theirs[is_wrong][0]:.12g} where its trace gives {ours[k][is_wrong][0]:.12g}"
            raise _disagreement(owner, f"it gives {pair}")
        if size and not is_defined.any():
            raise _disagreement(owner, "it is not finite at or near x0, so nothing can be compared")


def _disagreement(part: _Part, what: str) -> CompileError:
    reason = (
        f"{part.name} cannot be compiled: {what}. It must depend on its arguments alone, with no "
        "state, noise or test of their type, and work in float64"
    )
    code = getattr(part.fun, "__code__", None)
    return at_line(reason, code.co_filename, code.co_firstlineno) if code else CompileError(reason)
