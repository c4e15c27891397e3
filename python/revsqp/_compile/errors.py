"""Saying what cannot be traced, and where."""

import linecache
import sys
from collections.abc import Iterable
from types import FrameType

_LIBRARIES = {"revsqp", "numpy", "scipy", "pandas", *sys.stdlib_module_names}

BRANCH = (
    "this asks whether a value is true, which a compiled model cannot branch on. For `if`, write "
    "np.where(condition, a, b). For max and min, write np.maximum and np.minimum. For `and` and "
    "`or`, write & and |. Give a loop a fixed number of turns"
)
NUMBER = (
    "this turns a value into a plain number, which would freeze it. Leave out float(), and write "
    "np.exp for math.exp and so on. An array that is to hold values must be made in the function, "
    "by np.zeros_like(x), np.zeros or np.array"
)
INDEX = (
    "this uses a value as an integer, an index or a mask, on which no shape may depend. Write "
    "np.where(condition, a, b) to choose or np.interp to look up, and pass counts as integers"
)


class CompileError(TypeError):
    """A function cannot be compiled. The message gives the line, and what to write instead."""


def is_users(module: object) -> bool:
    """Whether a module of this name is the user's own, and not a library."""
    return str(module).partition(".")[0] not in _LIBRARIES


def located(reason: str, frames: Iterable[tuple[FrameType, int]]) -> CompileError:
    """At the first of these frames that is the user's."""
    for frame, line in frames:
        if is_users(frame.f_globals.get("__name__")):
            return at_line(reason, frame.f_code.co_filename, line)
    return CompileError(reason)


def at_line(reason: str, path: str, line: int) -> CompileError:
    source = linecache.getline(path, line).strip()
    return CompileError(f"{path}, line {line}: {reason}" + f"\n    {source}" * bool(source))
