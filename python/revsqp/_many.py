"""Many solves of one problem: in turn, on threads, in lock step or on an executor."""

import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _lock_step, _native, _workers
from ._arrays import Array, convert
from ._problem import Problem
from ._result import Result

Progress: TypeAlias = Callable[[int], object]
Instances: TypeAlias = Sequence[Any] | np.ndarray[Any, Any]


class Results(list[Result]):
    """The results of `solve_many`, in the order of its input."""

    def minima(self, tolerance: float = 1e-4) -> list[Result]:
        """The distinct local minima among the successes, best first.

        Two points are the same if no element differs by more than `tolerance * (1 + |x|)`.
        """
        successes = sorted((result for result in self if result.success), key=lambda r: r.fun)
        points = np.array([result.x for result in successes])
        distinct, is_new = [], np.ones(len(points), bool)
        for k, result in enumerate(successes):
            if is_new[k]:
                distinct.append(result)
                is_new &= (abs(points - result.x) > tolerance * (1 + abs(result.x))).any(axis=1)
        return distinct

    def __repr__(self) -> str:
        return f"<{len(self)} results, {sum(result.success for result in self)} successful>"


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
    starts, threads = _read_starts(problem, x0, args), _workers.count(workers)
    with _progress_bar(len(starts), progress) as show:
        if executor is None:
            results = _solve_here(problem, starts, args, threads, vectorized, show)
        else:
            results = _solve_on(executor, problem, starts, args, vectorized, chunk_size, show)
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


def _as_tuple(item: Any) -> tuple[Any, ...]:
    return item if isinstance(item, tuple) else (item,)


def _failure(problem: Problem, error: BaseException, x0: Array) -> Result:
    return Result._of_error(error, x0, sum(problem._prepared.core.block_sizes()))


def _solve_here(
    problem: Problem,
    starts: Array,
    args: Instances | None,
    threads: int,
    vectorized: bool,
    show: Progress | None,
) -> list[Result]:
    prepared = problem._prepared
    if not len(starts):
        return []
    if vectorized:
        outcomes = _lock_step.solve(prepared, starts, args, min(threads, len(starts)), show)
    elif prepared.address and not prepared.options._is_monitored:
        if isinstance(args, np.ndarray):
            params = list(convert(args, "args")[0].reshape(len(args), -1))
        else:
            items = [prepared.args] if args is None else map(_as_tuple, args)
            params = [_native.parameters(item) for item in items]
        threads = min(threads, len(starts))
        outcomes = prepared.core.solve_on_threads(len(starts), starts, params, threads, show)
    else:
        return list(_solve_in_turn(problem, starts, args, show))
    results = [
        Result(outcome)
        if type(outcome) is _core.Solution
        else _failure(problem, outcome, starts[k])
        for k, outcome in enumerate(outcomes)
    ]
    if labels := prepared.labels():
        for result in results:
            result._labels = labels if len(labels) == len(result.states) else None
    return results


def _solve_in_turn(
    problem: Problem, starts: Array, args: Instances | None, show: Progress | None
) -> Iterator[Result]:
    for k, x0 in enumerate(starts):
        try:
            yield problem.solve(x0, None if args is None else _as_tuple(args[k]))
        except Exception as error:
            yield _failure(problem, error, x0)
        if show is not None:
            show(k + 1)


def _solve_chunk(
    problem: Problem, starts: Array, args: Instances | None, vectorized: bool
) -> list[Result]:
    results = _solve_here(problem, starts, args, 1, vectorized, None)
    for result in results:
        if result.error is not None:
            try:
                pickle.loads(pickle.dumps(result.error))
            except Exception:
                # An exception that cannot travel would take the whole chunk with it.
                result.error = RuntimeError(repr(result.error))
    return results


def _solve_on(
    executor: Any,
    problem: Problem,
    starts: Array,
    args: Instances | None,
    vectorized: bool,
    chunk_size: int | None,
    show: Progress | None,
) -> list[Result]:
    if chunk_size is None:
        chunk_size = min(max(math.ceil(len(starts) / 32), 1), 1000)
    elif chunk_size < 1:
        raise ValueError(f"chunk_size must be positive, not {chunk_size}")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    results: dict[int, Result] = {}
    pending: dict[Future[list[Result]], range] = {}

    def fail(chunk: range, error: BaseException) -> None:
        results.update((k, _failure(problem, error, starts[k])) for k in chunk)

    def submit(chunk: range) -> None:
        part = slice(chunk.start, chunk.stop)
        task = (problem, starts[part], None if args is None else args[part], vectorized)
        pending[executor.submit(_solve_chunk, *task)] = chunk

    def retry(chunk: range, error: BaseException) -> None:
        """A task that died is split, so that only the solve that kills it is lost."""
        if len(chunk) == 1:
            return fail(chunk, error)
        for half in (chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :]):
            try:
                submit(half)
            except RuntimeError:
                fail(half, error)

    try:
        for first in range(0, len(starts), chunk_size):
            submit(range(first, min(first + chunk_size, len(starts))))
        while pending:
            for future in wait(pending, timeout=1, return_when=FIRST_COMPLETED).done:
                chunk = pending.pop(future)
                try:
                    results.update(zip(chunk, future.result(), strict=True))
                except Exception as error:
                    retry(chunk, error)
            if show is not None:
                show(len(results))
    finally:
        for future in pending:
            future.cancel()
    return [results[k] for k in range(len(starts))]
