"""The analysis of a problem whose functions can be called."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._input import arguments
from .._input.compiled import Compiled
from .._options.options import Options
from .._output.data import ResultData
from .._types import Array
from .answers import answer, drive, is_wanted, measured
from .derivatives import Sample, Source, exact


def analyse_compiled(
    result: ResultData, options: Options, compiled: Compiled, parameters: Array
) -> None:
    def source() -> Source:
        rows = int(np.count_nonzero(~result._is_linear))
        model = compiled.with_free_parameters(rows) if options.sensitivity else compiled.model
        return exact(model, parameters, result._widths)

    if is_wanted(result, options):
        with np.errstate(all="ignore"):
            next(answer(result, options, len(parameters), source), None)


def analyse(
    result: ResultData,
    options: Options,
    core: _core.Prepared,
    args: tuple[Any, ...],
    passed: Callable[[tuple[Any, ...]], Any],
) -> None:
    """`passed` turns `args` into what the extension takes."""
    if not is_wanted(result, options):
        return
    n, rows = len(result.x), int(np.count_nonzero(~result._is_linear))
    residuals = 0 if result.residuals is None else len(result.residuals)
    parameters = arguments.flattened(args) if options.sensitivity else np.zeros(0)

    def sample(inputs: Array, with_slopes: bool) -> Sample:
        is_moved = not np.array_equal(inputs[n:], parameters)
        own = arguments.with_numbers(args, inputs[n:]) if is_moved else args
        try:
            values, slopes = core.sample(passed(own), inputs[:n], residuals, with_slopes)
        # The solve is over, and data that the model refuses is only a step too long.
        except Exception:
            values = np.full(1 + rows + residuals, np.nan)
            slopes = np.full(len(values) * n, np.nan)
        slopes = slopes.reshape(len(values), n) if with_slopes else slopes
        if residuals:
            own_values = values[1 + rows :]
            values[0] = own_values @ own_values / 2
            if with_slopes:
                slopes[0] = own_values @ slopes[1 + rows :]
        return Sample(values[: 1 + rows], slopes[: 1 + rows] if with_slopes else None)

    def source() -> Source:
        return measured(result, options, parameters, core.has_derivatives)

    result.nfev += drive(answer(result, options, len(parameters), source), sample)
