"""Designing a can with an external simulator, in a way that survives being killed.

    python simulator.py CHECKPOINT

Kill it at any time and run it again: it goes on from the run of the simulator that was pending.
"""

import json
import subprocess
import sys
from pathlib import Path

import revsqp

# Stands for any program that reads a design and writes its responses, with no derivatives.
SIMULATOR = """
import json, math, sys
height, diameter = json.load(sys.stdin)
area = 0.644 * math.pi * diameter**2 + 1.04 * math.pi * diameter * height
json.dump({"area": area, "volume": math.pi * diameter**2 * height / 4}, sys.stdout)
"""


def simulate(design: list[float]) -> dict[str, float]:
    command = [sys.executable, "-S", "-c", SIMULATOR]
    return json.loads(subprocess.check_output(command, input=json.dumps(design), text=True))


def main(checkpoint: Path) -> None:
    if checkpoint.exists():
        solver = revsqp.Solver.load(checkpoint)
        print("Resumed")
    else:
        solver = revsqp.Solver(
            [4.5, 4.5],
            bounds=revsqp.Bounds(0, names=["height", "diameter"]),
            nonlinear_bounds=revsqp.Bounds(63.525, 63.525, names="volume"),
            options="Derivative Level = 0",
        )
        solver.step()
    while (request := solver.request) is not None:
        response = revsqp.Response()
        if request.need_f or request.need_c:
            outputs = simulate(request.x.tolist())
            response.f, response.c = outputs["area"], outputs["volume"]
        solver.step(response)
        solver.save(checkpoint)
        print("Saved", flush=True)
    print(solver.result)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
