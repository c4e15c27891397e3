"""Timing, memory, and tables of them."""

import resource
import time
from collections.abc import Callable, Iterator
from pathlib import Path

Table = Iterator[tuple[object, ...]]


def fastest(runs: dict[str, Callable[[], object]], seconds: float = 2) -> dict[str, float]:
    """The best time of each. They take turns, so that they meet the same machine."""
    best, end = dict.fromkeys(runs, float("inf")), time.perf_counter() + seconds
    while time.perf_counter() < end:
        for name, run in runs.items():
            start = time.perf_counter()
            run()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def ms(seconds: float) -> str:
    return f"{float(f'{1e3 * seconds:.3g}'):g} ms"


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def peak_bytes(run: Callable[[], object]) -> int:
    """How far `run` raises the memory of this process."""
    Path("/proc/self/clear_refs").write_text("5")
    before = resident_bytes()
    run()
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if "VmHWM" in line).split()[1]) - before
