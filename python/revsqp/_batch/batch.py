"""What each solve of a batch has of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._input.arrays import convert
from .._input.bounds import opened
from .._input.constraints import Bounds
from .._input.warm_start import WarmStart, read_warm_start, resumed
from .._output.result import Result
from .._types import Array

Arguments: TypeAlias = Sequence[Any] | np.ndarray[Any, Any]


class Instance(NamedTuple):
    """Keywords of `Problem.solve`."""

    bounds: Any
    constraint_bounds: Any
    warm_start: WarmStart | None


@dataclass(frozen=True, slots=True)
class Batch:
    starts: Array
    args: Arguments | None
    instances: list[Instance] | None

    def __len__(self) -> int:
        return len(self.starts)

    def part(self, chunk: range) -> "Batch":
        part = slice(chunk.start, chunk.stop)
        args = None if self.args is None else self.args[part]
        return Batch(self.starts[part], args, self.instances and self.instances[part])


def read_batch(
    default_x0: Array,
    x0: ArrayLike | None,
    args: Arguments | None,
    bounds: Any,
    constraint_bounds: Any,
    warm_start: Any,
) -> Batch:
    """From the arguments of `solve_many`."""
    if isinstance(warm_start, Result | WarmStart):
        warm_start = _Shared(warm_start)
    given = {
        "x0": None if x0 is None else _read_starts(x0, len(default_x0)),
        "args": np.asarray(args) if hasattr(args, "to_numpy") else args,
        "bounds": _bounds_of_each(bounds, "bounds"),
        "constraint_bounds": _bounds_of_each(constraint_bounds, "constraint_bounds"),
        "warm_start": warm_start,
    }
    count = _common_length(given)
    starts = np.broadcast_to(default_x0, (count, len(default_x0))) if x0 is None else given["x0"]
    if bounds is None and constraint_bounds is None and warm_start is None:
        return Batch(starts, given["args"], None)
    starts, instances = starts.copy(), []
    columns = (_items(given[name], count) for name in Instance._fields)
    for k, (own, of_rows, earlier) in enumerate(zip(*columns, strict=True)):
        if isinstance(earlier, Result) and earlier.error is not None:
            earlier = None
        if isinstance(earlier, Result) and earlier.x.shape == default_x0.shape:
            starts[k] = resumed(earlier.x if x0 is None else starts[k], earlier)
        instances.append(Instance(own, of_rows, read_warm_start(earlier)))
    return Batch(starts, given["args"], instances)


@dataclass(frozen=True)
class _Shared:
    """One item for every solve."""

    item: object


def _items(given: Any, count: int) -> Sequence[Any]:
    if given is None or isinstance(given, _Shared):
        return [given and given.item] * count
    return list(given)


def _common_length(given: dict[str, Any]) -> int:
    lengths = [(name, len(each)) for name, each in given.items() if hasattr(each, "__len__")]
    if not lengths:
        raise TypeError("solve_many needs x0, args or both, or else bounds or warm starts")
    (first, count), *others = lengths
    for name, length in others:
        if length != count:
            unit = "rows" if first == "x0" else "items"
            raise ValueError(f"{first} has {count} {unit}, but {name} has {length} items")
    return count


def _read_starts(x0: ArrayLike, n: int) -> Array:
    starts = convert(x0, "x0")[0]
    if starts.ndim == 1 and (n == 1 or not starts.size):
        starts = starts.reshape(-1, n)
    if starts.ndim != 2 or starts.shape[1] != n:
        raise ValueError(
            f"x0 has shape {starts.shape}, but a row of {n} for each start is expected"
        )
    return starts


def _bounds_of_each(given: Any, name: str) -> Any:
    """A sequence as it is, and a `Bounds` split into its rows if it has any."""
    if hasattr(given, "lb"):
        lb = convert(opened(given.lb, -np.inf), f"{name}.lb")[0]
        ub = convert(opened(given.ub, np.inf), f"{name}.ub")[0]
        if max(lb.ndim, ub.ndim) < 2:
            return _Shared(given)
        try:
            return list(map(Bounds, *map(np.array, np.broadcast_arrays(lb, ub))))
        except ValueError:
            raise ValueError(f"{name}.lb has shape {lb.shape}, but ub has {ub.shape}") from None
    first: Any = given[0] if given is not None and len(given) else None
    if hasattr(first, "__iter__") and all(end is None or isinstance(end, Real) for end in first):
        raise ValueError(f"{name} needs the bounds of each solve as an item, and not single pairs")
    return given
