"""Functions that take their points as rows, and so a whole round of differences in one call."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._types import Array
from .arrays import stacked
from .workers import Call, Task


def at_point(fun: Callable[..., Any], x: Array, args: tuple[Any, ...]) -> Any:
    return _by_point(fun(x[None], *args), 1)[0]


def at_points(calls: Sequence[Call], tasks: list[Task]) -> list[list[Any]]:
    """What `workers` would give: for each task, the output of each function that it needs."""
    outputs: list[list[Any]] = [[None] * len(calls) for _ in tasks]
    for slot, (fun, args) in enumerate(calls):
        if places := [k for k, task in enumerate(tasks) if task["slots"][slot]]:
            found = _by_point(fun(np.array([tasks[k]["x"] for k in places]), *args), len(places))
            for k, output in zip(places, found, strict=True):
                outputs[k][slot] = output
    return outputs


def _by_point(output: Any, count: int) -> list[Any]:
    if isinstance(output, tuple):
        return list(zip(*(_by_point(part, count) for part in output), strict=True))
    # The copy guards against a function that returns the same array every time.
    array = stacked(output)
    if array.shape[:1] != (count,):
        raise ValueError(
            f"a vectorized function got {count} points as rows, but returned shape {array.shape}"
        )
    return list(array)
