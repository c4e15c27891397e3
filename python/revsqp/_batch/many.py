"""Many solves of one problem: in turn, on threads, in lock step or on an executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.constraints import Bounds
from .._input.definition import as_tuple
from .._input.warm_start import WarmStart
from .._input.workers import count
from .._output.result import Result
from .._problem import Problem
from .batch import Arguments, read_batch
from .executor import solve_on
from .here import Progress, solve_here
from .results import Results


def solve_many(
    problem: Problem,
    x0: ArrayLike | None = None,
    args: Arguments | None = None,
    *,
    bounds: Bounds | Mapping[str, Any] | Sequence[Any] | None = None,
    constraint_bounds: Bounds | Mapping[str, Any] | Sequence[Any] | None = None,
    warm_start: Sequence[Result | WarmStart | None] | Result | WarmStart | None = None,
    workers: int = -1,
    vectorized: bool = False,
    executor: Executor | Any = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> Results:
    """Solves `problem` from each start, or for each set of arguments, or for each pair of them.

    A solve that raises gives a failed result with the exception in `error`, and the rest go on.
    Ctrl-C stops the whole batch.

    Args:
        problem: What to solve. It supplies whatever is not given.
        x0: A row for each start.
        args: An item for each solve: a tuple of arguments, or a single argument.
        bounds, constraint_bounds: An item for each solve, as `Problem.solve` takes it, or one
            `Bounds` whose `lb` and `ub` have a row for each, or one dict for all.
        warm_start: An item for each solve, such as earlier `Results`, or one for all. Without
            `x0`, a solve starts where its warm start ended.
        workers: The threads for a native function or lock step, with -1 for one on each processor.
        vectorized: The functions take all pending points as rows, and each argument stacked alike.
            They return their usual values with one more leading axis.
        executor: A `concurrent.futures` executor or a Dask client, to solve chunks on.
        chunk_size: The solves in one task of the executor.
        progress: Shows a progress bar, which needs tqdm.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a revsqp.Problem, not {type(problem).__name__}")
    if vectorized and problem._prepared.is_native and problem._prepared.compiled is None:
        raise TypeError("a native function cannot be vectorized")
    prepared = problem._prepared
    # Any one solve's arguments will do to find the sizes of the constraints.
    sample = (
        prepared.given.args
        if args is None or not len(args)
        else as_tuple(np.asarray(args)[0] if hasattr(args, "to_numpy") else args[0])
    )
    bounds = _each(
        bounds,
        lambda own: prepared.by_name(own, "bounds", sample) if isinstance(own, Mapping) else own,
    )
    constraint_bounds = _each(constraint_bounds, lambda own: prepared.read_row_bounds(own, sample))
    batch = read_batch(problem._x0, x0, args, bounds, constraint_bounds, warm_start)
    threads = count(workers)
    with _progress_bar(len(batch), progress) as show:
        if executor is None:
            results = solve_here(problem, batch, threads, vectorized, show)
        else:
            results = solve_on(executor, problem, batch, vectorized, chunk_size, show)
        if show is not None:
            show(len(batch))
    return Results(results)


def _each(given: Any, read: Callable[[Any], Any]) -> Any:
    if isinstance(given, Sequence):
        return [own if own is None else read(own) for own in given]
    return given if given is None else read(given)


@contextmanager
def _progress_bar(total: int, is_wanted: bool) -> Iterator[Progress | None]:
    """Gives a function that takes the number of solves finished so far."""
    if not is_wanted:
        yield None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress needs tqdm, which the `progress` extra installs") from error
    with tqdm(total=total, unit="solve") as bar:
        yield lambda finished: bar.update(finished - bar.n)
