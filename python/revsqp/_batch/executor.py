"""A batch in chunks, on an executor."""

import math
import pickle
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from multiprocessing.reduction import ForkingPickler
from typing import Any

from .._output.result import Result
from .._problem import Problem
from .batch import Batch
from .here import Progress, failure, solve_here


def _solve_chunk(problem: Problem, batch: Batch, vectorized: bool) -> list[Result]:
    results = solve_here(problem, batch, 1, vectorized, None)
    for result in results:
        if result.error is not None:
            try:
                pickle.loads(pickle.dumps(result.error))
            except Exception:
                # An exception that cannot travel would take the whole chunk with it.
                result.error = RuntimeError(repr(result.error))
    return results


def solve_on(
    executor: Any,
    problem: Problem,
    batch: Batch,
    vectorized: bool,
    chunk_size: int | None,
    show: Progress | None,
) -> list[Result]:
    if chunk_size is None:
        chunk_size = min(max(math.ceil(len(batch) / 32), 1), 1000)
    elif chunk_size < 1:
        raise ValueError(f"chunk_size must be positive, not {chunk_size}")
    if isinstance(executor, ProcessPoolExecutor):
        # A problem that cannot travel is the caller's fault, and not that of each solve.
        ForkingPickler.dumps(problem)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    results: dict[int, Result] = {}
    pending: dict[Future[list[Result]], range] = {}

    def fail(chunk: range, error: BaseException) -> None:
        results.update((k, failure(problem, error, batch.starts[k])) for k in chunk)

    def submit(chunk: range) -> None:
        pending[executor.submit(_solve_chunk, problem, batch.part(chunk), vectorized)] = chunk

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
        for first in range(0, len(batch), chunk_size):
            submit(range(first, min(first + chunk_size, len(batch))))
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
    return [results[k] for k in range(len(batch))]
