"""The final table of variables and constraints, as text and as HTML."""

from collections.abc import Iterator, Sequence
from html import escape
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from .data import ResultData

STATES = {-2: "--", -1: "++", 0: "FR", 1: "LL", 2: "UL", 3: "EQ"}
_HEADINGS = {"V": "Varbl", "L": "L Con", "N": "N Con"}
_COLUMNS = ("State", "Value", "Lower Bound", "Upper Bound", "Lagr Mult", "Slack")
_HTML_ROWS = 200


class Entry(NamedTuple):
    """A variable (kind V), a linear row (L) or a nonlinear row (N)."""

    kind: str
    label: str | None
    state: int
    value: float
    lower: float
    upper: float
    multiplier: float
    tolerance: float


def _entries(result: ResultData) -> list[Entry]:
    kinds = ["V"] * len(result.x) + ["L" if linear else "N" for linear in result._is_linear]
    columns = (
        kinds,
        map(result._label, range(len(kinds))),
        result.states.tolist(),
        np.concatenate((result.x, result.constraint_values)).tolist(),
        result._lower.tolist(),
        result._upper.tolist(),
        np.concatenate((result.bound_multipliers, result.multipliers)).tolist(),
        [result._tolerances[kind == "N"] for kind in kinds],
    )
    return [Entry(*fields) for fields in zip(*columns, strict=True)]


def _number(value: float, digits: int) -> str:
    return "." if value == 0 else f"{value:#.{digits}G}" if isfinite(value) else f"{value}"


def _cells(entry: Entry, negligible: float) -> list[str]:
    slack = min(entry.value - entry.lower, entry.upper - entry.value)
    is_unbounded = (entry.lower, entry.upper) == (-inf, inf)
    key = " "
    if entry.state < 0:
        key = "I"
    elif entry.state == 0 and abs(slack) <= entry.tolerance:
        key = "D"
    elif entry.state in (1, 2) and abs(entry.multiplier) <= negligible:
        key = "A"
    return [
        f"{key} {STATES[entry.state]}",
        _number(entry.value, 6),
        *(_number(bound, 6) if isfinite(bound) else "None" for bound in (entry.lower, entry.upper)),
        "" if is_unbounded else _number(entry.multiplier, 4),
        "" if is_unbounded else _number(slack, 4),
    ]


def _sections(entries: Sequence[Entry]) -> Iterator[list[list[str]]]:
    """For each kind, its heading and then its rows."""
    largest = max((abs(entry.multiplier) for entry in entries), default=0.0)
    negligible = 1e-8 * largest
    for kind, heading in _HEADINGS.items():
        chosen = enumerate((entry for entry in entries if entry.kind == kind), 1)
        if rows := [[e.label or f"{kind} {i:3d}", *_cells(e, negligible)] for i, e in chosen]:
            yield [[heading, *_COLUMNS], *rows]


def layout(entries: Sequence[Entry]) -> str:
    sections = list(_sections(entries))
    width = max(len(row[0]) for section in sections for row in section)

    def line(row: list[str]) -> str:
        numbers = "".join(
            f" {cell:>{w}}" for cell, w in zip(row[2:], (13, 13, 13, 11, 11), strict=True)
        )
        return f" {row[0]:<{width}} {row[1]:>5}{numbers}".rstrip()

    return "\n\n".join("\n".join(map(line, section)) for section in sections)


def text(result: ResultData) -> str:
    return layout(_entries(result))


def html(result: ResultData) -> str:
    def line(tag: str, row: list[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell.strip())}</{tag}>' for cell in row)}</tr>"

    lines = [f"<p>{escape(result.message)} Objective: {result.fun:.10g}</p>", "<table>"]
    for heading, *rows in _sections(_entries(result)):
        lines += [line("th", heading), *(line("td", row) for row in rows[:_HTML_ROWS])]
        if len(rows) > _HTML_ROWS:
            lines.append(f'<tr><td colspan="7">{len(rows) - _HTML_ROWS} more in table()</td></tr>')
    return "\n".join([*lines, "</table>"])
