"""Closed-loop model predictive control, beside CasADi's SQP, Fatrop and Ipopt.

Every solver calls the same model as compiled C, by multiple shooting, and starts each tick from its
own last answer. It needs a C compiler.
"""

import ctypes
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import revsqp

from .model import Array
from .timing import Table, ms

TICKS, ROUNDS = 40, 7
# Takes the state, and whether to start cold. Gives the plan and its cost.
Controller = Callable[[Array, bool], tuple[Array, float]]


class Plant(NamedTuple):
    rates: Callable[[Any, Any], list[Any]]
    start: list[float]
    # Of the states, and last of the control.
    weights: list[float]
    limit: float
    step: float


def _pole(state: Any, force: Any) -> list[Any]:
    """A pole of 0.8 m and 0.1 kg, on a cart of 1 kg."""
    _, angle, speed, spin = ca.vertsplit(state)
    lean, upright = ca.sin(angle), ca.cos(angle)
    acceleration = (force + 0.1 * lean * (0.8 * spin**2 - 9.81 * upright)) / (1 + 0.1 * lean**2)
    return [speed, spin, acceleration, (9.81 * lean - acceleration * upright) / 0.8]


PLANTS = {
    "oscillator": Plant(
        lambda s, u: [s[1], u - s[0] + s[1] * (1 - s[0] ** 2)], [1.5, 0], [1, 1, 0.5], 1, 0.1
    ),
    "cart": Plant(_pole, [0.5, 0.5, 0, 0], [10, 10, 0.1, 0.1, 0.01], 12, 0.04),
}
HORIZONS = [("oscillator", n) for n in (15, 50, 100)] + [("cart", n) for n in (20, 50, 100)]
_SILENT = dict.fromkeys(["print_header", "print_iter", "print_info", "error_on_fail"], False)
PEERS: dict[str, dict[str, Any]] = {
    "sqpmethod": dict.fromkeys(["print_header", "print_iteration", "print_status"], False)
    | {"qpsol": "qrqp", "qpsol_options": _SILENT, "tol_pr": 1e-8, "tol_du": 1e-6},
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"tol": 1e-7, "mu_init": 1e-4, "print_level": 0},
    },
    "ipopt": {
        "ipopt": {"tol": 1e-7, "mu_init": 1e-6, "warm_start_init_point": "yes"}
        | {"print_level": 0, "sb": "yes"}
    },
}
_CALLBACKS = """
static void spread(const casadi_int *pattern, const double *nonzeros, double *dense) {
    const casadi_int *starts = pattern + 2, *places = starts + pattern[1] + 1;
    for (casadi_int i = 0; i < pattern[1]; i++)
        for (casadi_int k = starts[i]; k < starts[i + 1]; k++)
            dense[i * pattern[0] + places[k]] = nonzeros[k];
}
static double nonzeros[1 << 14];
int fun(int n, int m, const double *x, const double *state, int derivatives,
        double *f, double *grad, double *c, double *jac) {
    first((const double *[]){x, state}, (double *[]){f, c, grad, nonzeros}, 0, 0, 0);
    spread(first_sparsity_out(3), nonzeros, jac);
    return 0;
}
int hess(int n, int m, const double *x, const double *state, const double *v, double *out) {
    second((const double *[]){x, state, v}, (double *[]){nonzeros}, 0, 0, 0);
    spread(second_sparsity_out(0), nonzeros, out);
    return 0;
}
"""


def buffered(solver: ca.Function) -> tuple[dict[str, Array], dict[str, Array], Callable[[], bool]]:
    """Its inputs and outputs, and a call that spares CasADi the conversion of every argument."""
    buffer, solve = solver.buffer()
    given = {name: np.zeros(solver.nnz_in(name)) for name in solver.name_in()}
    found = {name: np.zeros(solver.nnz_out(name)) for name in solver.name_out()}
    for arrays, attach in (given, buffer.set_arg), (found, buffer.set_res):
        for place, array in enumerate(arrays.values()):
            attach(place, memoryview(array))

    def call() -> bool:
        solve()
        return buffer.ret() == 0

    return given, found, call


class Horizon:
    """The variables are the state and the control at each step, and the last state."""

    def __init__(self, plant: Plant, steps: int, folder: Path) -> None:
        self.plant, self.folder, self.width = plant, folder, len(plant.weights)
        stage, now = ca.SX.sym("stage", self.width), ca.SX.sym("now", self.width - 1)
        middle = stage[:-1] + plant.step / 2 * ca.vcat(plant.rates(stage[:-1], stage[-1]))
        after = stage[:-1] + plant.step * ca.vcat(plant.rates(middle, stage[-1]))
        self.advance = ca.Function("advance", [stage], [after])
        x = ca.SX.sym("x", (steps + 1) * self.width - 1)
        stages = [x[k : min(k + self.width, x.numel())] for k in range(0, x.numel(), self.width)]
        rows = [stages[k + 1][: self.width - 1] - self.advance(stages[k]) for k in range(steps)]
        # Fatrop wants the rows of a stage after its dynamics.
        rows.insert(1, stages[0][:-1] - now)
        cost = ca.dot(np.resize(plant.weights, x.numel()), x**2)
        self.nlp = {"x": x, "p": now, "f": cost, "g": ca.vcat(rows)}
        self.limits = np.resize([np.inf] * (self.width - 1) + [plant.limit], x.numel())
        self.zeros = np.zeros(self.nlp["g"].numel())

    def compile(self, name: str, functions: list[ca.Function], more: str = "") -> str:
        generator, library = ca.CodeGenerator(name), str(self.folder / f"{name}.so")
        for function in functions:
            generator.add(function)
        command = ["cc", "-O1", "-fPIC", "-shared", "-xc", "-", "-lm", "-o", library]
        subprocess.run(command, input=generator.dump() + more, text=True, check=True)
        return library

    def ours(self) -> dict[str, Controller]:
        x, now, f, c = self.nlp.values()
        v = ca.SX.sym("v", c.numel())
        first = [f, c, ca.densify(ca.gradient(f, x)), ca.jacobian(c, x).T]
        functions = [
            ca.Function("first", [x, now], first),
            ca.Function("second", [x, now, v], [ca.hessian(f - ca.dot(v, c), x)[0]]),
        ]
        library = ctypes.CDLL(self.compile("ours", functions, _CALLBACKS))
        return {
            "hess": self._ours(library.fun, library.hess),
            "bfgs": self._ours(library.fun, None),
        }

    def _ours(self, fun: object, hess: object) -> Controller:
        problem, last = (
            revsqp.Problem(
                fun,
                np.zeros(len(self.limits)),
                jac=True,
                hess=hess,
                bounds=revsqp.Bounds(-self.limits, self.limits),
                nonlinear_bounds=revsqp.Bounds(self.zeros, 0),
            ),
            None,
        )

        def control(state: Array, is_cold: bool) -> tuple[Array, float]:
            nonlocal last
            last = problem.solve(args=state, warm_start=None if is_cold else last)
            return last.x, last.fun if last.success else np.nan

        return control

    def peer(self, plugin: str) -> Controller:
        options = PEERS[plugin] | {"equality": [True] * len(self.zeros), "print_time": False}
        options["show_eval_warnings"] = False
        symbolic = ca.nlpsol("symbolic", plugin, self.nlp, options)
        functions = [symbolic.oracle()] + [
            symbolic.get_function(f) for f in symbolic.get_function()
        ]
        solver = ca.nlpsol("compiled", plugin, self.compile(plugin, functions), options)
        given, found, solve = buffered(solver)
        given["lbx"][:], given["ubx"][:] = -self.limits, self.limits

        def control(state: Array, is_cold: bool) -> tuple[Array, float]:
            given["p"][:] = state
            for name in "x", "lam_x", "lam_g":
                given[f"{name}0"][:] = 0 if is_cold else found[name]
            is_solved = solve()
            return found["x"], found["f"][0] if is_solved else np.nan

        return control

    def run(self, control: Controller) -> tuple[float, list[float]]:
        """The mean time of a warm tick, and the cost of each plan."""
        state, seconds, costs = np.array(self.plant.start, float), 0.0, []
        for tick in range(TICKS):
            start = time.perf_counter()
            plan, cost = control(state, tick == 0)
            seconds += (time.perf_counter() - start) * (tick > 0)
            costs.append(cost)
            state = self.advance(np.append(state, plan[self.width - 1])).full().ravel()
        return seconds / (TICKS - 1), costs


def control() -> Table:
    ours = "With `hess`", "Against the fastest", "BFGS", "Against Ipopt"
    yield "Plant and steps", "n", "CasADi's SQP", "Fatrop", "Ipopt", *ours
    for name, steps in HORIZONS:
        with TemporaryDirectory() as folder:
            horizon = Horizon(PLANTS[name], steps, Path(folder))
            solvers = {plugin: horizon.peer(plugin) for plugin in PEERS} | horizon.ours()
            rounds = [{k: horizon.run(s) for k, s in solvers.items()} for _ in range(ROUNDS)]
        # A solver that is ever wrong has no time.
        *peers, hess, bfgs = (
            min(each[solver][0] for each in rounds)
            if np.allclose(rounds[0][solver][1], rounds[0]["ipopt"][1], 1e-4, 1e-6)
            else np.inf
            for solver in solvers
        )
        times = [ms(seconds) if seconds < np.inf else "wrong" for seconds in (*peers, hess, bfgs)]
        ratios = f"{min(peers) / hess:.2f}x", f"{peers[-1] / bfgs:.2f}x"
        yield f"{name}-{steps}", len(horizon.limits), *times[:-1], ratios[0], times[-1], ratios[1]
