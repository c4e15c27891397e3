"""The solve of an .nl file in AMPL's terms, and the .sol file that reports it."""

from typing import NamedTuple

import numpy as np

from .._core import VERSION
from .._options.options import Options
from .._output.result import Result
from .._output.status import Status
from .._types import Array
from .model import NlFile

# The hundreds say: 0 solved, 2 infeasible, 3 unbounded, 4 at a limit, 5 failed.
_CODES = {
    Status.OPTIMAL: 0,
    Status.OPTIMAL_NOT_CONVERGED: 1,
    Status.LINEAR_INFEASIBLE: 200,
    Status.NONLINEAR_INFEASIBLE: 201,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.LIMIT_REACHED: 401,
    Status.NO_PROGRESS: 500,
    Status.WRONG_DERIVATIVES: 501,
    Status.UNDEFINED: 502,
    Status.STOPPED: 503,
}
# The kind of a suffix that has a real number for each variable.
_OF_VARIABLES = 4


class Answer(NamedTuple):
    """A dual is the slope of the file's own objective by the active bound."""

    model: NlFile
    code: int
    message: str
    x: Array
    duals: Array
    reduced_costs: Array
    # None if there was nothing to solve.
    result: Result | None = None

    def write(self, with_reduced_costs: bool = False) -> None:
        """AMPL works out the reduced costs itself, and Pyomo takes them from a suffix."""
        n, m = self.model.n, self.model.m
        lines: list[object] = [
            self.message,
            "",
            "Options",
            *_option_lines(self.model.options, n, m),
        ]
        lines += [*self.duals.tolist(), *self.x.tolist(), f"objno 0 {self.code}"]
        if with_reduced_costs:
            lines += [f"suffix {_OF_VARIABLES} {n} 3 0 0", "rc"]
            lines += [f"{j} {cost}" for j, cost in enumerate(self.reduced_costs.tolist())]
        text = "".join(f"{line}\n" for line in lines)
        self.model.path.with_suffix(".sol").write_text(text, "ascii", "backslashreplace")


def _option_lines(words: list[str], n: int, m: int) -> list[object]:
    """Those of the header go back, round the sizes. A second option of 3 adds a tolerance."""
    count, *options = words or ["0"]
    kept = int(count) if count.isdigit() else 0
    options, tolerance = options[:kept] or ["1", "1", "0"], options[kept : kept + 1]
    if options[1:2] != ["3"]:
        tolerance = []
    return [len(options) + 2 * len(tolerance), *options, m, m, n, n, *tolerance]


def solve(model: NlFile, options: Options) -> Answer:
    if fault := model.crossing():
        message = f"revsqp {VERSION}: The problem is infeasible: {fault}."
        code = _CODES[Status.LINEAR_INFEASIBLE]
        return Answer(model, code, message, model.x0, np.zeros(model.m), np.zeros(model.n))
    result = model.problem().solve(options=options)
    totals = f"{result.nit} iterations, objective {model.sign * result.fun + 0.0:.15g}"
    duals, reduced_costs = (
        np.nan_to_num(model.sign * each) + 0.0
        for each in (result.multipliers, result.bound_multipliers)
    )
    message = f"revsqp {VERSION}: {result.message}\n{totals}"
    return Answer(model, _CODES[result.status], message, result.x, duals, reduced_costs, result)
