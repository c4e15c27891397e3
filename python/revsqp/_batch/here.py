"""A batch in this process: in turn, on threads or in lock step."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from .. import _core
from .._input import native
from .._input.arrays import convert
from .._input.definition import as_tuple
from .._output.result import Result
from .._problem import Problem
from .._types import Array
from . import lock_step
from .batch import Batch

Progress: TypeAlias = Callable[[int], object]


def failure(problem: Problem, error: BaseException, x0: Array) -> Result:
    prepared = problem._prepared
    return Result._of_error(
        error, x0, sum(prepared.core.block_sizes()), bool(prepared.given.residuals)
    )


def solve_here(
    problem: Problem,
    batch: Batch,
    threads: int,
    vectorized: bool,
    show: Progress | None,
) -> list[Result]:
    prepared, starts, args = problem._prepared, batch.starts, batch.args
    threads = min(threads, len(batch))
    if not len(starts):
        return []
    if vectorized:
        outcomes = lock_step.solve(prepared, batch, threads, show)
    elif prepared.address and not prepared.given.options._is_monitored:
        if isinstance(args, np.ndarray):
            params = list(convert(args, "args")[0].reshape(len(args), -1))
        else:
            items = [prepared.given.args] if args is None else map(as_tuple, args)
            params = [native.parameters(item) for item in items]
        outcomes = prepared.core.solve_on_threads(
            batch, params=params, threads=threads, progress=show
        )
    else:
        return list(_solve_in_turn(problem, batch, show))
    results = [
        Result._unread(outcome)
        if type(outcome) is _core.Solution
        else failure(problem, outcome, starts[k])
        for k, outcome in enumerate(outcomes)
    ]
    if labels := prepared.labels():
        for result in results:
            result._labels = labels if len(labels) == len(result.states) else None
    return results


def _solve_in_turn(problem: Problem, batch: Batch, show: Progress | None) -> Iterator[Result]:
    for k, x0 in enumerate(batch.starts):
        args = None if batch.args is None else as_tuple(batch.args[k])
        try:
            yield problem.solve(x0, args, **batch.instances[k]._asdict() if batch.instances else {})
        except Exception as error:
            yield failure(problem, error, x0)
        if show is not None:
            show(k + 1)
