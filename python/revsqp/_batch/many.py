"""Many solves of one problem: in turn, on threads, in lock step or on an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._input.arrays import convert
from .._input.workers import count
from .._problem import Problem
from .._types import Array
from .executor import solve_on
from .here import Instances, Progress, solve_here
from .results import Results


def solve_many(
    problem: Problem,
    x0: ArrayLike | None = None,
    args: Instances | None = None,
    *,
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
        problem: What to solve. It supplies whichever of `x0` and `args` is not given.
        x0: A row for each start.
        args: An item for each solve: a tuple of arguments, or a single argument.
        workers: The threads for a native function or lock step, with -1 for one on each processor.
        vectorized: The functions take all pending points as rows, and each argument stacked alike.
            They return their usual values with one more leading axis.
        executor: A `concurrent.futures` executor or a Dask client, to solve chunks on.
        chunk_size: The solves in one task of the executor.
        progress: Shows a progress bar, which needs tqdm.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a revsqp.Problem, not {type(problem).__name__}")
    if vectorized and problem._prepared.address:
        raise TypeError("a native function cannot be vectorized")
    if hasattr(args, "to_numpy"):
        args = np.asarray(args)
    starts, threads = _read_starts(problem, x0, args), count(workers)
    with _progress_bar(len(starts), progress) as show:
        if executor is None:
            results = solve_here(problem, starts, args, threads, vectorized, show)
        else:
            results = solve_on(executor, problem, starts, args, vectorized, chunk_size, show)
        if show is not None:
            show(len(starts))
    return Results(results)


def _read_starts(problem: Problem, x0: ArrayLike | None, args: Instances | None) -> Array:
    n = len(problem._x0)
    if x0 is None:
        if args is None:
            raise TypeError("solve_many needs x0, args or both")
        return np.broadcast_to(problem._x0, (len(args), n))
    starts = convert(x0, "x0")[0]
    if starts.ndim == 1 and (n == 1 or not starts.size):
        starts = starts.reshape(-1, n)
    if starts.ndim != 2 or starts.shape[1] != n:
        raise ValueError(
            f"x0 has shape {starts.shape}, but a row of {n} for each start is expected"
        )
    if args is not None and len(args) != len(starts):
        raise ValueError(f"x0 has {len(starts)} rows, but args has {len(args)} items")
    return starts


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
