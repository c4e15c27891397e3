"""Importing this gives Pyomo `SolverFactory("revsqp")`, which solves in the same process."""

import sys
import time
from pathlib import Path
from typing import Any

from pyomo.opt import SolverFactory
from pyomo.solvers.plugins.solvers.ASL import ASL

from ._ampl.answer import solve
from ._ampl.command import read_options
from ._ampl.model import NlFile
from ._core import VERSION
from ._options.slsqp import with_options

__all__: list[str] = []


class _InProcess(ASL):  # type: ignore[misc]
    """Pyomo writes the .nl file and reads the .sol file, as it does for a command."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords | {"type": "revsqp"})
        self.options.solver = "revsqp"
        self._metasolver = False
        self._capabilities.update(dict.fromkeys(("integer", "sos1", "sos2"), False))

    def _default_executable(self) -> str:
        return sys.executable

    def _get_version(self) -> tuple[int, ...]:
        return (*(int(part) for part in VERSION.partition("-")[0].split(".")), 0)

    def create_command_line(self, executable: str, problem_files: list[str]) -> Any:
        self._path = Path(problem_files[0])
        return super().create_command_line(executable, problem_files)

    def _execute_command(self, command: Any) -> tuple[int, str]:
        start, options = time.perf_counter(), read_options([])
        if self._tee:
            options.major_print_level = 10
        if self._timelimit:
            options.time_limit = self._timelimit
        given = {name: value for name, value in self.options.items() if name != "solver"}
        answer = solve(NlFile(self._path), with_options(options, given))
        answer.write(with_reduced_costs=True)
        if self._tee:
            print(answer.message)
        self._last_solve_time = time.perf_counter() - start
        return 0, answer.message


SolverFactory.register("revsqp", doc="The dense SQP solver revsqp")(_InProcess)
