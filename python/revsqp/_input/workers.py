"""Evaluating the points of a difference gradient side by side."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias, TypedDict

from .._types import Array

Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Workers: TypeAlias = int | Map | None


class Task(TypedDict):
    """A point, and whether each function is needed there."""

    x: Array
    slots: list[bool]


class Call(NamedTuple):
    """A function, and the arguments that follow x."""

    fun: Callable[..., object]
    args: tuple[object, ...]


def count(workers: Any) -> int:
    """A number of workers, where -1 means one for each processor."""
    if not isinstance(workers, Integral) or (int(workers) < 1 and workers != -1):
        raise ValueError(f"workers must be a positive number or -1, not {workers!r:.60}")
    if workers != -1:
        return int(workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def mapper(workers: Workers) -> Iterator[Map | None]:
    """A map-like callable, or None if one worker is all there is."""
    if workers is None or callable(workers):
        yield workers
    elif count(workers) == 1:
        yield None
    else:
        with ProcessPoolExecutor(count(workers)) as pool:
            yield pool.map


@contextmanager
def evaluator(
    workers: Workers, calls: Sequence[Call]
) -> Iterator[Callable[[list[Task]], list[Any]] | None]:
    """A function from tasks to their outputs, or None if one worker is all there is."""
    evaluate = partial(_evaluate, calls)
    with mapper(workers) as spread:
        yield spread and (lambda tasks: _collect(spread(evaluate, tasks), len(tasks)))


def _collect(outputs: Iterable[Any], expected: int) -> list[Any]:
    found = list(outputs)
    if len(found) != expected:
        raise ValueError(f"workers returned {len(found)} results for {expected} points")
    return found


def _evaluate(calls: Sequence[Call], task: Task) -> list[Any]:
    # The copy guards against a function that returns the same array every time.
    return [
        deepcopy(fun(task["x"].copy(), *args)) if is_needed else None
        for (fun, args), is_needed in zip(calls, task["slots"], strict=True)
    ]
