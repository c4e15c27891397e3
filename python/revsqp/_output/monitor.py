"""Sends the engine's records where they are wanted: to print, to the history, to a callback."""

import sys
from collections.abc import Callable, Iterable
from typing import IO, Any

from .._options.options import Options, warn
from . import log
from .iteration import Iteration
from .log import Columns, Record, Sizes
from .result import Result

_STANDARD_OUTPUT_UNIT = 6
_LISTED = ("hessian", "major_print_level", "minor_print_level")


class _Channel:
    """Gathers lines for a stream or a path, and repeats a heading when the kind of line changes."""

    def __init__(self, target: IO[str] | str | None, is_under_way: bool = False) -> None:
        self.target, self.is_under_way, self.has_warned = target, is_under_way, False
        self.lines: list[str] = []
        self.heading = ""

    def add(self, text: str, heading: str = "") -> None:
        if heading and heading != self.heading:
            self.lines.append(heading)
        self.heading = heading
        self.lines.append(text)

    def add_row(self, columns: Columns, details: Iterable[str] = ()) -> None:
        self.add(log.line(columns), log.heading(columns))
        for text in details:
            self.add(text)

    def flush(self) -> None:
        text, self.lines = "".join(f"{line}\n" for line in self.lines), []
        if not text or self.target is None:
            return
        if isinstance(self.target, str):
            self._append(self.target, text)
        else:
            self.target.write(text)
            if hasattr(self.target, "flush"):
                self.target.flush()

    def _append(self, path: str, text: str) -> None:
        """A path that is bad from the start is an error. Losing it later must not end the solve."""
        try:
            # Opened for each write, so that a solver holds no file while it waits or is saved.
            with open(path, "a", encoding="utf-8") as stream:
                stream.write(text)
        except OSError as error:
            if not self.is_under_way:
                raise
            if not self.has_warned:
                self.has_warned = True
                warn(f"the solve goes on without its Monitoring File: {error}", RuntimeWarning)
        self.is_under_way = True


class Monitor:
    """Watches one solve. Calling it with new records returns whether the callback asks to stop."""

    def __init__(
        self,
        options: Options,
        callback: Callable[[Iteration], object] | None = None,
        *,
        is_resumed: bool = False,
    ) -> None:
        self.options, self.callback = options, callback
        self.history: list[Iteration] | None = [] if options.history else None
        self.sizes: Sizes = (0, 0, 0)
        self._last_reported = 0
        self._should_stop = False
        stream = options.output or sys.stdout
        self._summary = _Channel(stream if options.summary_file else None)
        target = _monitoring_target(options.monitoring_file, stream)
        is_shared = target is self._summary.target
        self._long = (
            None if target is None else self._summary if is_shared else _Channel(target, is_resumed)
        )

    def __call__(self, records: list[dict[str, Any]]) -> bool:
        try:
            for record in records:
                for kind, content in record.items():
                    getattr(self, f"_on_{kind}")(content)
        finally:
            self._flush()
        return self._should_stop

    def finish(self, result: Result) -> None:
        """Prints the end of the solve."""
        level = self.options.major_print_level
        if level >= 10 or 0 < level < 5:
            self._summary.add(
                f"\n Exit after {result.nit} major and {result.minor_iterations} minor iterations."
                f"\n\n{result.table()}\n\n {result.message}"
                f"\n\n Final objective value = {result.fun:.7G}"
            )
        self._flush()

    def _flush(self) -> None:
        self._summary.flush()
        if self._long is not None:
            self._long.flush()

    def _on_start(self, record: Record) -> None:
        self.sizes, memory, settings = record["sizes"], record["bytes"], record["settings"]
        level = self.options.major_print_level
        if level >= 10 or (level > 0 and settings["major_iteration_limit"] == 0):
            shown = {**settings} | {name: getattr(self.options, name) for name in _LISTED}
            self._summary.add(log.parameters(self.sizes, memory, dict(sorted(shown.items()))))

    def _on_major(self, record: Record) -> None:
        iteration, has_nonlinear = Iteration._from_record(record), self.sizes[2] > 0
        if self.options.major_print_level >= 5:
            if self._long is not self._summary:
                self._summary.add_row(log.major(iteration, has_nonlinear, is_long=False))
            if self._long is not None:
                details = log.major_details(record, self.sizes)
                self._long.add_row(log.major(iteration, has_nonlinear, is_long=True), details)
        # An iteration that is tried again keeps its first record, which has its step.
        if self.history is not None and (not self.history or self.history[-1].nit < iteration.nit):
            self.history.append(Iteration._from_record(record))
        if self.callback is not None and iteration.nit > self._last_reported:
            self._last_reported = iteration.nit
            self._flush()
            try:
                self.callback(iteration)
            except StopIteration:
                self._should_stop = True

    def _on_minor(self, record: Record) -> None:
        if self.options.minor_print_level >= 5:
            if self._long is not self._summary:
                self._summary.add_row(log.minor(record, is_long=False))
            if self._long is not None:
                details = log.minor_details(record, self.sizes)
                self._long.add_row(log.minor(record, is_long=True), details)

    def _on_subproblem(self, record: Record) -> None:
        if not 5 <= self.options.minor_print_level < 10:
            tolerance = self.options.linear_feasibility_tolerance
            self._summary.add(log.subproblem(record, self.sizes, tolerance))

    def _on_direction(self, record: Record) -> None:
        if self.options.major_print_level >= 10:
            self._summary.add(log.direction(record))

    def _on_element(self, record: Record) -> None:
        if self.options.major_print_level > 0:
            self._summary.add(log.element(record, self.sizes), log.ELEMENT_HEADING)


def _monitoring_target(given: Any, output: IO[str]) -> IO[str] | str | None:
    """A unit number means what it does to gfortran."""
    if not isinstance(given, int):
        target: IO[str] | str = given
        return target
    if given < 0:
        return None
    return {0: sys.stderr, _STANDARD_OUTPUT_UNIT: output}.get(given, f"fort.{given}")
