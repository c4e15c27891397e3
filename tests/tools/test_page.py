"""The code on the manual's page for other tools, and how the tools are imported."""

import os
import re
import subprocess
import sys

from test_examples import ROOT, run_page


def test_its_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    page = ROOT / "docs" / "other-tools.md"
    run_page(page)
    (commands,) = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    subprocess.run(["bash", "-ec", commands], check=True)
    assert (tmp_path / "disc.sol").read_text().endswith("objno 0 0\n")


def test_each_front_is_imported_when_it_is_first_used():
    code = """
import sys, revsqp
for name in ("casadi", "jax", "pyomo"):
    assert name not in sys.modules
for name in ("casadi", "jax", "pyomo"):
    assert getattr(revsqp, name).__name__ == f"revsqp.{name}"
"""
    subprocess.run([sys.executable, "-c", code], check=True)
