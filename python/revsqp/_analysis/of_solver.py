"""The analysis of a `Solver`, which goes on asking its caller once the solve has ended."""

from collections.abc import Iterable

import numpy as np

from .._options.options import Options
from .._output.data import ResultData
from .._types import Array
from .answers import answer, leave_unknown, measured
from .derivatives import Sample


class Inquiry:
    """Its state is the list of the answers so far, from which it can be run again."""

    def __init__(
        self, result: ResultData, options: Options, answers: Iterable[list[float]] = ()
    ) -> None:
        self.result, self._options = result, options
        self.answers: list[list[float]] = []
        self._functions = 1 + int(np.count_nonzero(~result._is_linear))
        # The residuals of a fit would have to be summed here, and values alone will do.
        has_gradients = (
            result.residuals is None
            and options.derivative_level & 1 == 1
            and (options.derivative_level == 3 or self._functions == 1)
        )
        self._asking = answer(
            result, options, 0, lambda: measured(result, options, np.zeros(0), has_gradients)
        )
        with np.errstate(all="ignore"):
            self.asked: tuple[Array, bool] | None = next(self._asking, None)
        for each in answers:
            self._send(each)

    def take(self, values: list[float], slopes: list[float]) -> None:
        """As `Solver.sample` of the extension gives them."""
        self._send(values + (slopes if self.asked and self.asked[1] else []))

    def _send(self, numbers: list[float]) -> None:
        m, n = self._functions, len(self.result.x)
        if self.asked is None or len(numbers) != m * (1 + n * self.asked[1]):
            wanted = "f, c and their derivatives" if self.asked and self.asked[1] else "f and c"
            raise ValueError(f"the request needs {wanted}")
        found = Sample(
            np.array(numbers[:m], float),
            np.array(numbers[m:], float).reshape(m, n) if self.asked[1] else None,
        )
        self.answers.append(numbers)
        self.result.nfev += 1
        try:
            with np.errstate(all="ignore"):
                self.asked = self._asking.send(found)
        except StopIteration:
            self.asked = None

    def stop(self) -> None:
        self.asked = None
        leave_unknown(self.result, self._options, 0, "the solver was stopped")
