"""The command `revsqp`."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._core import VERSION
from .._options.options import Options
from .._options.table import OPTIONS
from .answer import solve
from .model import NlFile

# A keyword, and a value after an equals sign or a blank. The last keyword needs none.
_SETTING = re.compile(
    r"""\s*+([a-z][a-z_ ]*?)(?:\s*+=\s*+("[^"]*"|'[^']*'|\S+)|\s++([-+.\d]\S*|yes\b|no\b)|\s*+$)""",
    re.IGNORECASE,
)


def settings(text: str) -> Iterator[str]:
    """The option lines in a string such as `iters=50 time_limit 5`."""
    place, end = 0, len(text.rstrip())
    while place < end:
        if not (match := _SETTING.match(text, place)):
            raise ValueError(f"{text[place:].strip()[:80]!r} is no option: write name=value")
        value = (match[2] or match[3] or "").strip("'")
        yield f"{match[1]} = {value}" if value else match[1]
        place = match.end()


def read_options(arguments: Sequence[str]) -> Options:
    """Those of `revsqp_options`, and on top of them the arguments."""
    # The shell has taken the quotes from a value with blanks.
    quoted = (re.sub(r"""=([^"'=]* [^"'=]*)$""", r'="\1"', each) for each in arguments)
    options = Options()
    for text in (os.environ.get("revsqp_options", ""), " ".join(quoted)):  # noqa: SIM112
        for line in settings(text):
            try:
                options.update(line)
            except ValueError as error:
                raise ValueError(str(error).replace("line 1,", "option", 1)) from None
    return options


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "revsqp", description="Solves the smooth nonlinear program in an .nl file."
    )
    parser.add_argument("model", help="the file, with or without .nl")
    parser.add_argument(
        "options", nargs="*", default=[], metavar="name=value", help="on top of $revsqp_options"
    )
    parser.add_argument("-AMPL", action="store_true", help="write a .sol file, and print no table")
    parser.add_argument("-v", "--version", action="version", version=f"revsqp {VERSION}")
    parser.epilog = "The options are " + ", ".join(name for name in OPTIONS if name != "output")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 2 for faulty input. A failed solve is 1, unless a .sol file reports it."""
    given = _parser().parse_intermixed_args(arguments)
    path, stub = Path(given.model), Path(f"{given.model}.nl")
    if path.suffix != ".nl" and (stub.exists() or not path.exists()):
        path = stub
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"revsqp: {text}", file=sys.stderr)
            options = read_options(given.options)
            answer = solve(NlFile(path), options)
        if given.AMPL:
            answer.write()
    except (MemoryError, OSError, ValueError) as error:
        print(f"revsqp: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    if answer.result is not None and not given.AMPL:
        if answer.model.sign < 0:
            print("The objective is to be maximised, so the table is for its negative.\n")
        print(answer.result.table(), end="\n\n")
    print(answer.message)
    return int(not (given.AMPL or (answer.result is not None and answer.result.success)))
