"""Writes THIRD-PARTY-LICENSES from the crates that the extension links. `--check` only compares."""

import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
TARGET = ROOT / "THIRD-PARTY-LICENSES"
NOTICE = re.compile(r"licen[cs]e|copying|copyright|notice", re.IGNORECASE)
PREFACE = """\
The revsqp extension links the crates below, and Rust's standard library (MIT OR Apache-2.0,
copyright The Rust Project Contributors). Each text follows the crates that ship it. A crate that
ships none is listed with its authors, and the standard text of its licence stands among the rest.
"""


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], cwd=ROOT, text=True)


def notices() -> str:
    edges = ["--edges=normal,no-proc-macro", "--target=all", "--prefix=none"]
    tree = cargo("tree", "--package=revsqp-bindings", *edges)
    linked = {" ".join(line.split()[:2]) for line in tree.splitlines()}
    owners: dict[str, list[str]] = {}
    for crate in json.loads(cargo("metadata", "--format-version=1"))["packages"]:
        title = f"{crate['name']} v{crate['version']}"
        if title in linked and crate["source"] is not None:
            files = sorted(Path(crate["manifest_path"]).parent.iterdir())
            files = [path for path in files if path.is_file() and NOTICE.match(path.name)]
            texts = [path.read_text(encoding="utf-8").strip("\n") for path in files]
            authors = ", ".join(name.split(" <")[0] for name in crate["authors"])
            for text in texts or [f"By {authors or 'its contributors'}: {crate['repository']}"]:
                owners.setdefault(text, []).append(f"{title} ({crate['license']})")
    parts = ("\n".join([*crates, "", text, ""]) for text, crates in owners.items())
    return f"\n{'=' * 79}\n".join([PREFACE, *parts])


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        TARGET.write_text(notices(), encoding="utf-8")
    elif TARGET.read_text(encoding="utf-8") != notices():
        sys.exit(f"{TARGET.name} is out of date: run python .ci/licences.py")
