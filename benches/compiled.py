"""Compiled models: the time for a request beside CasADi's SQP, and how compiling grows."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import casadi as ca
import numpy as np
import revsqp
import revsqp.casadi

from .control import PEERS, buffered
from .cutest.graphs import replay
from .model import Array
from .requests import SERVICES, Service, logistic, pendulum
from .timing import Table, fastest, ms, peak_bytes

REQUESTS = 20
# Answers these requests, each from the last answer and the first from the start. Gives the costs.
Server = Callable[[Array], list[float]]


def _problem(service: Service) -> revsqp.Problem:
    cuts = np.cumsum([len(service.x0), len(service.a)])
    box, sides, limits = zip(
        np.split(service.lower, cuts), np.split(service.upper, cuts), strict=True
    )
    rows: list[Any] = [revsqp.LinearConstraint(service.a, *sides)]
    if service.rows:
        rows.append(revsqp.NonlinearConstraint(service.rows, *limits, pass_args=True))
    return revsqp.Problem(
        service.cost, service.x0, (service.data,), bounds=revsqp.Bounds(*box), constraints=rows
    )


def _ours(problem: revsqp.Problem) -> Server:
    def serve(requests: Array) -> list[float]:
        last, costs = None, []
        for data in requests:
            last = problem.solve(args=data, warm_start=last)
            costs.append(last.fun if last.success else np.nan)
        return costs

    return serve


def _symbolic(service: Service, fast: revsqp.Problem) -> dict[str, Any]:
    x, p = ca.SX.sym("x", len(service.x0)), ca.SX.sym("p", len(service.data))
    f, *rows = replay(fast._prepared.compiled.model, ca.vertcat(x, p))
    return {"x": x, "p": p, "f": f, "g": ca.vertcat(ca.DM(service.a) @ x, *rows)}


def _given(service: Service) -> dict[str, Array]:
    n = len(service.x0)
    limits = {"lbx": service.lower[:n], "ubx": service.upper[:n]}
    return limits | {"lbg": service.lower[n:], "ubg": service.upper[n:], "x0": service.x0}


def _peer(service: Service, solver: ca.Function) -> Server:
    given, found, solve = buffered(solver)

    def serve(requests: Array) -> list[float]:
        costs = []
        for name, values in (_given(service) | {"lam_x0": 0, "lam_g0": 0}).items():
            given[name][:] = values
        for data in requests:
            given["p"][:] = data
            costs.append(found["f"][0] if solve() else np.nan)
            for name in "x", "lam_x", "lam_g":
                given[f"{name}0"][:] = found[name]
        return costs

    return serve


def _called(service: Service, solver: Any) -> Server:
    """By the ordinary call, with DM in and out."""
    given = {name: ca.DM(values) for name, values in _given(service).items()}

    def serve(requests: Array) -> list[float]:
        last, costs = {}, []
        for data in requests:
            found = solver(**given | last, p=data)
            last = {f"{name}0": found[name] for name in ("x", "lam_x", "lam_g")}
            costs.append(float(found["f"]))
        return costs

    return serve


def _casadis(nlp: dict[str, Any], plugin: str) -> ca.Function:
    quiet = {"print_time": False, "show_eval_warnings": False}
    return ca.nlpsol("peer", plugin, nlp, PEERS[plugin] | quiet)


def _times(servers: dict[str, Server], service: Service) -> list[float]:
    """For a warm request. A solver that ever disagrees with the last has no time."""
    shape = 1 + REQUESTS, len(service.data)
    requests = service.data * np.random.default_rng(0).normal(1, 0.01, shape)
    whole = fastest({name: partial(serve, requests) for name, serve in servers.items()})
    cold = fastest({name: partial(serve, requests[:1]) for name, serve in servers.items()}, 0.5)
    costs = [serve(requests) for serve in servers.values()]
    return [
        (whole[name] - cold[name]) / REQUESTS if np.allclose(own, costs[-1], 1e-5, 1e-6) else np.inf
        for name, own in zip(servers, costs, strict=True)
    ]


def _cell(seconds: float) -> str:
    return ms(seconds) if seconds < np.inf else "wrong"


def service() -> Table:
    peers = "CasADi's SQP", "Ipopt"
    yield "Model", "`compile()`", "Uncompiled", "Compiled", *peers, "Against the faster"
    for name, make in SERVICES.items():
        model = make()
        problem = _problem(model)
        fast, compiling = problem.compile(), fastest({"": problem.compile}, 0.2)[""]
        nlp = _symbolic(model, fast)
        servers = {"uncompiled": _ours(problem), "compiled": _ours(fast)}
        servers |= {each: _peer(model, _casadis(nlp, each)) for each in ("sqpmethod", "ipopt")}
        times = _times(servers, model)
        yield name, ms(compiling), *map(_cell, times), f"{min(times[2:]) / times[1]:.1f}x"


def through_nlpsol() -> Table:
    yield "Model", "`revsqp.casadi.nlpsol`", "CasADi's SQP", "Ipopt", "Against the faster"
    for name, make in SERVICES.items():
        model = make()
        nlp = _symbolic(model, _problem(model).compile())
        solvers = {"revsqp": revsqp.casadi.nlpsol(nlp)}
        solvers |= {each: _casadis(nlp, each) for each in ("sqpmethod", "ipopt")}
        times = _times({each: _called(model, solver) for each, solver in solvers.items()}, model)
        yield name, *map(_cell, times), f"{min(times[1:]) / times[0]:.1f}x"


def _decay(count: int) -> revsqp.Problem:
    t = np.linspace(0, 5, count)
    y = 2 * np.exp(-1.3 * t) + 0.5 + np.random.default_rng(0).normal(0, 0.05, count)
    return revsqp.Problem(
        lambda p, y: p[0] * np.exp(-p[1] * t) + p[2] - y, np.ones(3), (y,), residuals=True
    )


_GROWING: dict[str, tuple[int, Callable[[int], revsqp.Problem]]] = {
    "A loop, by its steps": (100, lambda steps: _problem(pendulum(steps))),
    "A regression, by its cases": (2000, lambda cases: _problem(logistic(cases=cases))),
    "A fit, by its residuals": (10_000, _decay),
}


def _cost_of_graph(name: str, size: int) -> tuple[float, float, int]:
    """Seconds to compile and for the values with the Jacobian, and the peak memory of compiling."""
    problem = _GROWING[name][1](size)
    peak = peak_bytes(problem.compile)
    start, compiled = time.perf_counter(), problem.compile()._prepared.compiled
    compiling, inputs = time.perf_counter() - start, np.append(problem._x0, compiled.defaults)
    return compiling, fastest({"": partial(compiled.model.jacobian, inputs)}, 0.3)[""], peak


def graph_growth() -> Table:
    yield "Model", "Size", "`compile()`", "Its peak memory", "Values and Jacobian"
    for name, (first, _) in _GROWING.items():
        for size in (first, 10 * first):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
                compiling, once, peak = fresh_process.submit(_cost_of_graph, name, size).result()
            yield name, f"{size:,}", ms(compiling), f"{peak / 1e6:.1f} MB", ms(once)
