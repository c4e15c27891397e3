"""The programs in examples/, and the code in the manual."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from revsqp import Options

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    ("name", "expected"), [("first_solve", "17.01401"), ("e04uff_port", "IFAIL = 0")]
)
def test_scripts(name, expected, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize("name", ["portfolio", "mpc"])
def test_warm_starts_halve_the_evaluations(name):
    warm, cold = runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]()
    assert 2 * warm <= cold


def test_the_ode_fit_finds_the_truth_within_its_errors():
    example = runpy.run_path(str(EXAMPLES / "ode_fit.py"))
    result = example["main"]()
    assert result.success
    assert (abs(result.x - example["TRUTH"]) < 3 * result.standard_errors).all()
    assert (result.standard_errors < 0.1 * result.x).all()


def test_the_dispatch_says_what_moves_it_and_what_stops_it():
    example = runpy.run_path(str(EXAMPLES / "dispatch.py"))
    plan, shortage = example["main"]()
    # By the envelope theorem, a price moves the cost by the fuel that is burnt.
    burnt = np.bincount(example["FUEL_OF"], example["HEAT"] * plan.x)
    assert plan.sensitivity.fun == pytest.approx(burnt)
    assert {"demand", "gas supply"} <= {shortage.names[k] for k in shortage.conflict}


def test_the_simulator_survives_being_killed(tmp_path):
    command = [sys.executable, EXAMPLES / "simulator.py", tmp_path / "can"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert [process.stdout.readline() for _ in range(5)] == ["Saved\n"] * 5
        process.kill()
    output = subprocess.check_output(command, text=True)
    assert output.startswith("Resumed")
    assert "fun: 98.43249" in output


def run_page(page):
    code = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    exec("\n".join(code), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # That one needs the tools, and tests/tools runs it.
    if page.name != "other-tools.md":
        run_page(page)
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (page.parent / target).exists()


def test_the_reference_has_every_option():
    reference = (ROOT / "docs" / "options.md").read_text(encoding="utf-8")
    names = {name for name in dir(Options) if name[0] != "_"} - {"from_file", "update"}
    assert {name for name in names if f"`{name}`" not in reference} == set()
