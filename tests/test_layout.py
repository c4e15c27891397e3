"""The shape of the package."""

import ast
import subprocess
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
import revsqp

ROOT = Path(revsqp.__file__).parent
PROJECT = Path(__file__).parent.parent


def imports():
    """Each module with those that it imports, for typing or inside a function too."""
    paths = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name(
                    "." * node.level + (node.module or ""), module.rpartition(".")[0]
                )
                for name in (base, *(f"{base}.{alias.name}" for alias in node.names)):
                    if name in paths:
                        yield module, name


@pytest.mark.parametrize("depth", [2, 3], ids=["packages", "modules"])
def test_there_is_no_import_cycle(depth):
    graph = TopologicalSorter()
    for pair in imports():
        user, used = (tuple(name.split(".")[:depth]) for name in pair)
        if user != used:
            graph.add(user, used)
    assert list(graph.static_order())[-1] == ("revsqp", "__init__")


@pytest.mark.parametrize(("tag", "code"), [(f"v{revsqp.__version__}", 0), ("v99.0.0", 1)])
def test_a_release_needs_the_tag_of_its_version(tag, code):
    assert subprocess.run(["bash", PROJECT / ".ci/check-tag", tag]).returncode == code


def test_the_crate_has_the_projects_licence():
    assert (PROJECT / "rust/revsqp/LICENSE").read_text() == (PROJECT / "LICENSE").read_text()
