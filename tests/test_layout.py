"""The shape of the package."""

import ast
import re
import subprocess
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
import revsqp
from scipy.sparse.csgraph import connected_components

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


def rust_imports(source):
    """Each file of a crate with those that it names in a path, outside its tests."""
    paths = [path for path in source.rglob("*.rs") if not path.stem.startswith("test")]
    modules = {
        tuple(
            p for p in path.relative_to(source).with_suffix("").parts if p not in ("mod", "lib")
        ): path
        for path in paths
    }
    for module, path in modules.items():
        text = re.sub(r"//.*|(?s:#\[cfg\(test\)\]\s*mod tests \{.*)", "", path.read_text("utf-8"))
        for start, rest in re.findall(
            r"(?<!\(in )\b(crate|super|self)::([\w:]*(?:\{[^}]*\})?)", text
        ):
            base = {"crate": (), "super": module[:-1], "self": module}[start]
            prefix, _, names = rest.partition("{")
            for name in names.strip("}").split(","):
                target = (*base, *(prefix + name.strip()).split("::"))
                while target not in modules:
                    target = target[:-1]
                yield path, modules[target]
        for child in re.findall(r"\bmod (\w+);", text):
            yield path, modules.get((*module, child), path)


@pytest.mark.parametrize("crate", sorted(p.name for p in (PROJECT / "rust").iterdir()))
def test_no_rust_file_imports_in_a_circle_across_folders(crate):
    pairs = set(rust_imports(PROJECT / "rust" / crate / "src"))
    files = sorted({path for pair in pairs for path in pair})
    _, circles = connected_components(
        np.array([[(a, b) in pairs for b in files] for a in files]), connection="strong"
    )
    for circle in set(circles):
        members = [path for path, own in zip(files, circles, strict=True) if own == circle]
        assert len({path.parent for path in members}) == 1, members


@pytest.mark.parametrize(("tag", "code"), [(f"v{revsqp.__version__}", 0), ("v99.0.0", 1)])
def test_a_release_needs_the_tag_of_its_version(tag, code):
    assert subprocess.run(["bash", PROJECT / ".ci/check-tag", tag]).returncode == code


def test_the_crate_has_the_projects_licence():
    assert (PROJECT / "rust/revsqp/LICENSE").read_text() == (PROJECT / "LICENSE").read_text()
