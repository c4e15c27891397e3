"""Runs each suite both ways. It fails if revsqp loses a test that does not pin SLSQP's digits."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean

SUITES = {
    "scipy": [
        f"scipy.optimize.tests.test_{name}"
        for name in ("slsqp", "optimize", "constraint_conversion", "_shgo")
    ],
    "openmdao": ["openmdao.drivers.tests.test_scipy_optimizer"],
    "control": ["control.tests.optimal_test", "control.tests.flatsys_test"],
}
# Each asks for more figures of x than its own ftol does, and SLSQP happens to land on them.
PINNED = {
    "test_minimize_unbounded_approximated",
    "test_minimize_inequality_given_vector_constraints",
    "test_nested_minimization",
    "test_18_bounds_class",
}


def run(modules: list[str], solver: str) -> dict[str, dict]:
    """What the plugin noted of each test."""
    root = str(Path(__file__).parents[2])
    inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    path = os.pathsep.join([root, *map(os.path.abspath, inherited)])
    environment = os.environ | {"PYTHONPATH": path, "MPLBACKEND": "Agg", "OPENMDAO_REPORTS": "0"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pytest", "-p", "benches.libraries.plugin"]
        command += [f"--solver={solver}", "--notes=notes.json", "--pyargs", *modules]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode > 1:
            raise RuntimeError(f"pytest could not run {modules}:\n{done.stdout}{done.stderr}")
        return json.loads(Path(folder, "notes.json").read_text())


def is_pinned(test: str) -> bool:
    return test.rpartition("::")[2] in PINNED


def compare(suite: str) -> bool:
    with ThreadPoolExecutor(2) as pool:
        theirs, ours = pool.map(run, [SUITES[suite]] * 2, ["slsqp", "revsqp"])
    passed = [test for test in theirs if theirs[test]["passed"]]
    lost = [test for test in passed if not ours[test]["passed"]]
    ratios, failed = {}, []
    for test in theirs:
        both = theirs[test]["solves"], ours[test]["solves"]
        if all(both):
            before, after = (sum(solve["values"] for solve in solves) for solves in both)
            ratios[test] = max(after, 1) / max(before, 1)
        if len(both[0]) == len(both[1]):
            pairs = zip(*both, strict=True)
            failed += [(test, a, b) for a, b in pairs if a["status"] == 0 != b["status"]]
    in_passed = [ratios[test] for test in passed if test in ratios]
    print(
        f"{suite}: {len(passed) - len(lost)} of SLSQP's {len(passed)} passes. Objective calls are "
        f"{geometric_mean(in_passed):.2f} times SLSQP's in the {len(in_passed)} of those that call "
        f"it, and {geometric_mean(ratios.values()):.2f} times in all {len(ratios)} that do."
    )
    for test in lost:
        print(f"  {'pins digits' if is_pinned(test) else 'LOST'}: {test}")
    for test, a, b in failed:
        print(f"  status {b['status']} at {b['fun']:.4g}, SLSQP 0 at {a['fun']:.4g}: {test}")
    return all(map(is_pinned, lost))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=list(SUITES), help=", ".join(SUITES))
    outcomes = [compare(suite) for suite in parser.parse_args().suites]
    sys.exit(not all(outcomes))
