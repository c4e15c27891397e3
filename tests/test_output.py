"""Monitoring, and the ways to look at a result."""

import io
import pickle
import re

import models
import numpy as np
import pytest
from revsqp import Bounds, LinearConstraint, NonlinearConstraint, minimize

SUMMARY = "  Maj  Mnr    Step Merit Function Norm Gz  Violtn Cond Hz"
LONG = "Nfun Merit Function Norm Gz Violtn Nz Bnd Lin Nln Penalty Cond H Cond Hz Cond T Conv"
MINOR = "Itn Step Ninf Sinf/Objective Norm Gz"
MINOR_LONG = "Itn Jdel Jadd Step Ninf Sinf/Objective Bnd Lin Art Zr Norm Gz Norm Gf Cond T Cond Rz"


def printed(**options):
    """The output and the monitoring file, with runs of blanks made single."""
    streams = {"output": io.StringIO(), "monitoring_file": io.StringIO()}
    models.solve(streams | options)
    return [re.sub(" +", " ", stream.getvalue()) for stream in streams.values()]


def test_nothing_prints_by_default(capfd):
    assert models.solve().history is None
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("level", [0, 1, 5, 10, 20, 30])
def test_major_levels(level):
    output, file = printed(major_print_level=level)
    assert ("Varbl State" in output) == (level not in (0, 5))
    assert ("Maj Mnr Step Merit" in output) == (LONG in file) == (level >= 5)
    assert ("Parameters" in output) == (level >= 10)
    assert ("Nonlinear constraints" in file) == (level >= 20)
    assert ("Diagonal of T" in file) == ("Diagonal of R" in file) == (level >= 30)
    assert ("TTT" in file) == (level >= 5)


@pytest.mark.parametrize("level", [0, 1, 5, 10, 20, 30])
def test_minor_levels(level):
    output, file = printed(minor_print_level=level)
    assert ("QP solution" in output) == (level not in (0, 5))
    assert (f"{MINOR}\n 0 " in output) == (MINOR_LONG in file) == (level >= 5)
    assert ("QP multipliers" in file) == (level >= 20)
    assert ("Diagonal of R" in file) == (level >= 30)


def test_the_long_line_replaces_the_summary_on_one_stream(capsys):
    models.solve("Print Level 5\nMonitoring File 6")
    output = capsys.readouterr().out
    assert "Nfun" in output
    assert SUMMARY not in output


def test_files_and_a_silenced_summary(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    models.solve({"print_level": 10, "monitoring_file": tmp_path / "log", "summary_file": 0})
    models.solve("Print Level 10\nPrint File 9\nSummary File 0")
    assert "Nfun" in (tmp_path / "log").read_text() == (tmp_path / "fort.9").read_text()
    assert not capsys.readouterr().out


def test_lines_appear_as_the_solve_goes():
    stream, sizes = io.StringIO(), []
    models.solve(
        {"print_level": 5, "output": stream}, callback=lambda _: sizes.append(stream.tell())
    )
    assert len(sizes) == len(set(sizes)) > 3
    assert max(map(len, stream.getvalue().splitlines())) < 80


def test_flags_and_the_heading_without_nonlinear_rows(capsys):
    result = minimize(lambda x: np.cos(x[0]), [0.1], bounds=[(0, 1)], options="Print 5\nHistory")
    assert "Step      Objective Norm Gz Cond Hz" in capsys.readouterr().out
    assert "M" in result.history[1].flags
    impossible = NonlinearConstraint(lambda x: x @ x, ub=-1)
    result = minimize(np.sum, [1.0], constraints=impossible, options="History")
    assert set("".join(it.flags for it in result.history)) >= {"I", "R"}


def test_keys_of_the_final_table():
    bounds = Bounds([0, 0, 2, -np.inf], [1, 1, 2, np.inf], names=list("abcd"))
    rows = LinearConstraint([[1, 0, 0, 0], [2, 0, 0, 0]], 0)
    table = minimize(lambda x: x[0], [0, 0, 2, 0], (), lambda x: [1, 0, 0, 0], bounds, rows).table()
    cells = [line.split() for line in table.splitlines()]
    assert cells[1:5] == [
        ["a", "LL", ".", ".", "1.00000", "1.000", "."],
        ["b", "A", "LL", ".", ".", "1.00000", ".", "."],
        ["c", "EQ", "2.00000", "2.00000", "2.00000", ".", "."],
        ["d", "FR", ".", "None", "None"],
    ]
    assert cells[-1][:4] == ["L", "2", "D", "FR"]
    table = minimize(
        np.sum, [0], constraints=LinearConstraint([[1]] * 3, [1, 1, -9], [2, 2, 0])
    ).table()
    assert "I ++" in table


def test_summary_mapping_and_html():
    nonlinear = NonlinearConstraint(models.rows, [0, 25], [40, np.inf], names="<b>")
    result = models.solve(constraints=[nonlinear, models.LINEAR])
    assert len(str(result).splitlines()) < 10
    assert "fun: 17.01401" in str(result)
    assert dict(result)["x"] is result.x
    assert result.multipliers == pytest.approx([-0.1615, 0.5523, 0], abs=1e-4)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert "<td>&lt;b&gt;[1]</td><td>LL</td>" in each._repr_html_()
        assert "<b>" not in each._repr_html_()


def test_plot():
    result = models.solve("History")
    lines = [axes.lines[0].get_ydata().tolist() for axes in result.plot().axes]
    assert lines == [
        [it[name] for it in result.history] for name in ("fun", "violation", "norm_gz")
    ]
    with pytest.raises(ValueError, match="history"):
        models.solve().plot()
