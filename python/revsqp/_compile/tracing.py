"""Calling a function with symbols."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from traceback import walk_tb
from typing import Any

import numpy as np

from .._core import Graph
from . import functions, linalg, shapes, special  # noqa: F401  They enter their rules.
from .errors import CompileError, located
from .namespace import Twins
from .symbols import CURRENT, Trace


@contextmanager
def tracing(variables: int, parameters: int) -> Iterator[tuple[Trace, Callable[[Any], Any]]]:
    """Gives a new trace, and the function that makes a user's function fit to be called in it.

    Whatever goes wrong inside comes out as a CompileError, even if the user's code caught it.
    """
    trace, token = None, None
    try:
        trace = Trace(variables, parameters)
        token = CURRENT.set(trace)
        with np.errstate(all="ignore"):
            yield trace, Twins().of
    except (CompileError, MemoryError):
        raise
    except Exception as error:
        if trace is not None and trace.refusal is not None:
            raise trace.refusal from None
        raise located(_reason(error), reversed(list(walk_tb(error.__traceback__)))) from error
    finally:
        if token is not None:
            CURRENT.reset(token)
    if trace.refusal is not None:
        raise trace.refusal


def _reason(error: Exception) -> str:
    if isinstance(error, OverflowError):
        return f"the model has more than {Graph.MOST_OPERATIONS:,} operations. Solve it uncompiled"
    return (
        f"this works on numbers but not on symbols ({type(error).__name__}: {error}). Write it "
        "with the NumPy functions that can be traced (docs/compiling.md), or solve it uncompiled"
    )
