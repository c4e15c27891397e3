"""An .nl file, with the names beside it, as a problem."""

import os
import re
from pathlib import Path

import numpy as np

from .. import _core
from .._input.constraints import Bounds
from .._input.graphs import Separated
from .._input.warm_start import of_multipliers
from .._options.file import decode
from .._options.options import warn
from .._problem import Problem


def read_nl(path: str | os.PathLike[str]) -> Problem:
    """A compiled problem from an .nl file in text or binary, as AMPL, Pyomo and JuMP write it.

    The variables and rows keep the file's order, and take their names from any .col and .row files
    beside it. To maximise F is to minimise -F, so `fun` and the multipliers are those of -F.

    Raises:
        ValueError: With the place of a fault, or the name of what revsqp cannot solve.
    """
    return NlFile(Path(path)).problem()


class NlFile:
    """`lower` and `upper` are those of the variables and then of the rows."""

    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        # In UTF-16 or UTF-32. A binary file has its zeros further on.
        if 0 in data[:4]:
            data = decode(data).encode()
        try:
            program = _core.read_nl(data)
        except (OverflowError, ValueError) as error:
            raise ValueError(f"{path}, {error}") from None
        self.path, self._program = path, program
        self.x0, self.options = program["x0"], program["options"]
        self.lower, self.upper = program["limits"].reshape(-1, 2).T
        self.sign = -1.0 if program["is_maximum"] else 1.0
        self.n, self.m = len(self.x0), len(program["duals"])
        self.columns, self.rows = self._names(".col", self.n), self._names(".row", self.m)

    def _names(self, suffix: str, count: int) -> list[str] | None:
        path = self.path.with_suffix(suffix)
        if not path.is_file():
            return None
        lines = re.split(r"\r\n?|\n", decode(path.read_bytes()).strip("\ufeff\x1a"))
        names = [name for line in lines if (name := line.strip())]
        # The objectives follow the rows.
        if len(names) < count or (suffix == ".col" and len(names) > count):
            warn(f"{path} is not used: it has {len(names)} names, not {count}", UserWarning)
            return None
        return names[:count]

    def crossing(self) -> str | None:
        """Says which bounds are crossed, if any are."""
        is_empty = (self.lower > self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
        if not is_empty.any():
            return None
        i = int(is_empty.argmax())
        kind, names, k = (
            ("variable", self.columns, i) if i < self.n else ("row", self.rows, i - self.n)
        )
        limits = f"{self.lower[i]:g} and {self.upper[i]:g}"
        return f"no value lies between the bounds of {kind} {names[k] if names else k}, {limits}"

    def problem(self) -> Problem:
        program, n, lower, upper = self._program, self.n, self.lower, self.upper
        try:
            if fault := self.crossing():
                raise ValueError(fault)
            parts = Separated(program["graph"], program["outputs"], n, 0)
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None
        problem = Problem._of_model(
            parts.model,
            self.x0,
            Bounds(lower[:n], upper[:n], names=self.columns),
            parts.constraints(lower[n:], upper[n:], self.rows),
        )
        if program["duals"].any():
            problem._warm_start = of_multipliers(np.zeros(n), self.sign * program["duals"])
        return problem
