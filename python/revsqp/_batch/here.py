"""A batch in this process: in turn, on threads or in lock step."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._input.arrays import convert, stacked
from .._input.definition import as_tuple
from .._output.result import Result
from .._prepared import Prepared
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


def _parameters(prepared: Prepared, item: Any) -> Any:
    """Data that a compiled model refuses fails its own solve, and no other."""
    try:
        return prepared.parameters(as_tuple(item))
    except (TypeError, ValueError) as error:
        if prepared.compiled is None:
            raise
        return error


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
    if vectorized and prepared.compiled is None:
        outcomes = lock_step.solve(prepared, batch, threads, show)
    elif prepared.is_native and not prepared.given.options._is_monitored:
        if isinstance(args, np.ndarray) and prepared.compiled is None:
            params = list(convert(args, "args")[0].reshape(len(args), -1))
        else:
            params = (
                [prepared.parameters(None)]
                if args is None
                else [_parameters(prepared, item) for item in args]
            )
        # With no parameters at all, a solve that was refused its own ends at once.
        usable = [np.zeros(0) if isinstance(own, Exception) else own for own in params]
        outcomes = prepared.core.solve_on_threads(
            batch, params=usable, threads=threads, progress=show
        )
        for k, own in enumerate(params):
            if isinstance(own, Exception):
                outcomes[k] = own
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
    if prepared.given.options._is_analysed:
        _analyse(prepared, results, args, is_stacked=vectorized and prepared.compiled is None)
    return results


def _analyse(prepared: Prepared, results: list[Result], args: Any, is_stacked: bool) -> None:
    """In lock step the functions take rows, so each solve is analysed as a batch of one."""
    if is_stacked:
        prepared = Prepared(replace(prepared.definition(), vectorized=True))
    for k, result in enumerate(results):
        if result.error is None:
            own = None if args is None else as_tuple(args[k])
            if is_stacked:
                own = own and tuple(stacked([each]) for each in own)
                prepared.core.find_sizes(prepared.given.args if own is None else own)
            prepared.analyse(result, own)


def _solve_in_turn(problem: Problem, batch: Batch, show: Progress | None) -> Iterator[Result]:
    for k, x0 in enumerate(batch.starts):
        args = None if batch.args is None else as_tuple(batch.args[k])
        try:
            yield problem.solve(x0, args, **batch.instances[k]._asdict() if batch.instances else {})
        except Exception as error:
            yield failure(problem, error, x0)
        if show is not None:
            show(k + 1)
