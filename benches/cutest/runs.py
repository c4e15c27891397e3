"""The problems in their cache, and one solver's run on one of them."""

import csv
import os
import pickle
import signal
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..model import Array, Model, Quality, judge
from ..solvers import SOLVERS
from . import graphs
from .conditions import CONDITIONS
from .trace import trace

CACHE = Path(__file__).parent.parent / ".cache"
SECONDS = 10


class Run(NamedTuple):
    status: str
    claimed: bool = False
    quality: Quality = Quality()
    # Distinct points at which values and derivatives were asked for.
    values: int = 0
    derivatives: int = 0
    went_outside: bool = False
    iterations: int = 0


def best_known() -> dict[str, float]:
    with Path(__file__).with_name("best_known.csv").open() as lines:
        rows = csv.reader(line for line in lines if line[0] != "#")
        return {name: float(best or "nan") for name, best in rows}


def build(name: str) -> None:
    path = CACHE / f"{name}.graphs.npz"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        np.savez_compressed(partial := path.with_suffix(".partial.npz"), **trace(name))
        partial.replace(path)


def variables(name: str) -> int:
    return len(load(name).x0)


def load(name: str) -> Model:
    with np.load(CACHE / f"{name}.graphs.npz") as data:
        return graphs.model(dict(data))


def _run(solver: str, name: str, condition: str, seed: int) -> Run:
    truth, rng = load(name), np.random.default_rng([seed, zlib.crc32(name.encode())])
    model, true_x = CONDITIONS[condition].disguise(truth, rng)
    n, values, derivatives, outside = len(model.x0), set(), set(), []

    def note(points: set[bytes], x: Array) -> None:
        points.add(x.tobytes())
        if ((x < model.lower[:n]) | (x > model.upper[:n])).any():
            outside.append(x)

    signal.alarm(SECONDS)
    watched = model.watched(lambda _, x: note(values, x), lambda _, x: note(derivatives, x))
    x, claimed, status, *iterations = SOLVERS[solver](watched)
    signal.alarm(12 * SECONDS)
    quality = judge(truth, true_x(x))
    return Run(status, claimed, quality, len(values), len(derivatives), bool(outside), *iterations)


def run_all(
    solver: str, names: list[str], condition: str = "defaults", seed: int = 0
) -> Iterator[tuple[str, Run]]:
    """A process for each run, so that a crash or a hang costs only that run."""
    waiting, running = list(names), {}
    # Imports and compilation are then inherited, and count against no run's time.
    first = load("HS71")
    judge(first, SOLVERS[solver](first)[0])
    while waiting or running:
        if waiting and len(running) < (os.cpu_count() or 1):
            name, out = waiting.pop(), tempfile.TemporaryFile()  # noqa: SIM115
            if (pid := os.fork()) == 0:
                try:
                    pickle.dump(_run(solver, name, condition, seed), out)
                    out.flush()
                    os._exit(0)
                finally:
                    os._exit(1)
            running[pid] = name, out
            continue
        pid, code = os.wait()
        name, out = running.pop(pid)
        with out:
            out.seek(0)
            yield name, Run("died") if code else pickle.load(out)
