"""The lines of monitoring output, made from the engine's records."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from .._options.text import title
from . import table
from .iteration import Iteration

Record: TypeAlias = Mapping[str, Any]
Sizes: TypeAlias = tuple[int, int, int]
# A heading, a width and the text under it.
Columns: TypeAlias = list[tuple[str, int, str]]

_SIDES = {1: "L", 2: "U", 3: "E"}
ELEMENT_HEADING = (
    "\n Function    Variable        x(j)   Interval        Supplied      Difference  Check"
)


def heading(columns: Columns) -> str:
    return "\n" + "".join(f" {name:>{width}}" for name, width, _ in columns).rstrip()


def line(columns: Columns) -> str:
    return "".join(f" {text:>{width}}" for _, width, text in columns).rstrip()


def parameters(sizes: Sizes, memory: int, settings: Record) -> str:
    counted = ("variables", "linear_constraints", "nonlinear_constraints")
    shown: dict[str, Any] = dict(zip(counted, sizes, strict=True))
    shown |= {**settings, "workspace_in_bytes": memory}
    lines = ["", " Parameters"]
    for name, value in shown.items():
        if value is None:
            value = "Computed" if name.endswith("interval") else "None"
        elif isinstance(value, bool):
            value = "Yes" if value else "No"
        elif isinstance(value, float):
            value = f"{value:.2E}"
        lines.append(f"   {title(name):.<38}{value:>12}")
    return "\n".join(lines)


def major(it: Iteration, has_nonlinear: bool, is_long: bool) -> Columns:
    # Each column, and whether it is only for the long line or only for nonlinear constraints.
    columns = [
        ("Maj", 4, f"{it.nit}", False, False),
        ("Mnr", 4, f"{it.minor_iterations}", False, False),
        ("Step", 7, f"{it.step:.1E}", False, False),
        ("Nfun", 5, f"{it.evaluations}", True, False),
        ("Merit Function" if has_nonlinear else "Objective", 14, f"{it.merit:.6E}", False, False),
        ("Norm Gz", 7, f"{it.norm_gz:.1E}", False, False),
        ("Violtn", 7, f"{it.violation:.1E}", False, True),
        ("Nz", 4, f"{it.nullity}", True, False),
        ("Bnd", 4, f"{it.bounds}", True, False),
        ("Lin", 4, f"{it.linear}", True, False),
        ("Nln", 4, f"{it.nonlinear}", True, True),
        ("Penalty", 7, f"{it.penalty:.1E}", True, True),
        ("Cond H", 7, f"{it.cond_h:.1E}", True, False),
        ("Cond Hz", 7, f"{it.cond_hz:.1E}", False, False),
        ("Cond T", 7, f"{it.cond_t:.1E}", True, False),
        ("Conv", 4, "".join("FT"[holds] for holds in it.converged), True, False),
        ("", 0, it.flags, False, False),
    ]
    return [
        (name, width, text)
        for name, width, text, long_only, nonlinear_only in columns
        if long_only <= is_long and nonlinear_only <= has_nonlinear
    ]


def major_details(record: Record, sizes: Sizes) -> list[str]:
    """What print levels 20 and 30 add."""
    lines = []
    if (values := record["constraint_values"]) is not None:
        lines += [
            f" Objective {record['objective']:.8E}   Violation {record['violation']:.8E}",
            _vector("Nonlinear constraints", values[sizes[1] :]),
            _vector("Linear constraints", values[: sizes[1]]),
            _vector("Variables", record["x"]),
        ]
    return [text for text in lines + _diagonals(record) if text]


def minor(record: Record, is_long: bool) -> Columns:
    deleted, added = record["deleted"], record["added"]
    columns = [
        ("Itn", 4, f"{record['iteration']}", False),
        ("Jdel", 5, "0" if deleted is None else f"{deleted[0] + 1}{_SIDES[deleted[1]]}", True),
        ("Jadd", 5, "0" if added is None else f"{added[0] + 1}{_SIDES.get(added[1], '')}", True),
        ("Step", 7, f"{record['step']:.1E}", False),
        ("Ninf", 4, f"{record['infeasibilities']}", False),
        ("Sinf/Objective", 14, f"{record['objective']:.6E}", False),
        ("Bnd", 4, f"{record['bounds']}", True),
        ("Lin", 4, f"{record['rows']}", True),
        # The Hessian is positive definite, so no artificial constraints are ever needed.
        ("Art", 4, "0", True),
        ("Zr", 4, f"{record['nullity']}", True),
        ("Norm Gz", 7, f"{record['norm_gz']:.1E}", False),
        ("Norm Gf", 7, f"{record['norm_gf']:.1E}", True),
        ("Cond T", 7, f"{record['cond_t']:.1E}", True),
        ("Cond Rz", 7, f"{record['cond_rz']:.1E}", True),
    ]
    return [(name, width, text) for name, width, text, long_only in columns if long_only <= is_long]


def minor_details(record: Record, sizes: Sizes) -> list[str]:
    """What print levels 20 and 30 add."""
    lines = []
    if (constraints := record["constraints"]) is not None:
        lines += [
            _vector("QP multipliers", constraints["multipliers"]),
            _vector("QP search direction", constraints["values"][: sizes[0]]),
            _vector("QP constraint values", constraints["values"][sizes[0] :]),
            " QP states\n   " + " ".join(table.STATES[state] for state in constraints["states"]),
        ]
    return [text for text in lines + _diagonals(record) if text]


def subproblem(record: Record, sizes: Sizes, tolerance: float) -> str:
    data = record["constraints"]
    kinds = "V" * sizes[0] + "L" * sizes[1] + "N" * sizes[2]
    columns = [data[name] for name in ("states", "values", "lower", "upper", "multipliers")]
    entries = [
        table.Entry(kinds[i], None, state, value, lower, upper, multiplier, tolerance)
        for i, (state, value, lower, upper, multiplier) in enumerate(zip(*columns, strict=True))
    ]
    outcome = "QP solution" if record["feasible"] else "QP without a feasible point"
    return f"\n {outcome}\n{table.layout(entries)}"


def direction(record: Record) -> str:
    verdict = "OK" if record["ok"] else "in doubt"
    return f"\n Derivatives along one direction: {verdict} (relative error {record['error']:.1E})"


def element(record: Record, sizes: Sizes) -> str:
    row, rows = record["row"], sizes[2]
    function = "Objective" if row is None else f"N {row + 1}" if row < rows else f"r[{row - rows}]"
    place = f" {function:<10}{record['variable'] + 1:>10}{record['x']:>12.2E}"
    values = f"{record['interval']:>11.2E}{record['supplied']:>16.7E}{record['estimate']:>16.7E}"
    return f"{place}{values}  {'OK' if record['ok'] else 'BAD?'}"


def _diagonals(record: Record) -> list[str]:
    diagonals = record["diagonals"] or {}
    return [_vector(f"Diagonal of {name.upper()}", values) for name, values in diagonals.items()]


def _vector(name: str, values: Sequence[float]) -> str:
    rows = ("".join(f" {v:15.7E}" for v in values[k : k + 5]) for k in range(0, len(values), 5))
    return "\n".join([f" {name}", *rows]) if values else ""
