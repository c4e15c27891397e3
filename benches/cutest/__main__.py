"""Runs solvers on 775 CUTEst problems, and prints the tables of docs/benchmarks.md."""

import argparse
import pickle
import re
import warnings
from collections.abc import Iterable, Iterator
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from ..model import ACCURACY
from ..solvers import SOLVERS
from .conditions import CONDITIONS
from .runs import CACHE, Run, best_known, build, run_all, variables

Runs = dict[str, Run]
PROFILED = ("revsqp", "slsqp", "nlopt", "uno", "ipopt")


def solved(runs: Runs, best: dict[str, float], accuracy: float = ACCURACY) -> set[str]:
    """Only the problems with a known feasible point count."""
    claims = {k: run.quality for k, run in runs.items() if run.claimed and np.isfinite(best[k])}
    return {k for k, quality in claims.items() if quality.is_solution(best[k], accuracy)}


def row(
    runs: Runs, base: Runs, best: dict[str, float], accuracy: float = ACCURACY
) -> dict[str, object]:
    def ratio(field: str) -> str:
        pairs = [(getattr(runs[k], field), getattr(base[k], field)) for k in shared]
        logs = [np.log(ours / theirs) for ours, theirs in pairs if ours and theirs]
        return f"{np.exp(np.mean(logs)):.2f}" if logs else "-"

    shared = solved(runs, best, accuracy) & solved(base, best, accuracy)
    claims = [(run.quality, best[name]) for name, run in runs.items() if run.claimed]
    return {
        "Solved": len(solved(runs, best, accuracy)),
        "Best": sum(run.quality.is_best(best[name], accuracy) for name, run in runs.items()),
        "False": sum(quality.is_clearly_wrong(least, accuracy) for quality, least in claims),
        "Outside": sum(run.went_outside for run in runs.values()),
        "Died": sum(run.status == "died" for run in runs.values()),
        "Values": ratio("values"),
        "Derivatives": ratio("derivatives"),
    }


def print_table(rows: Iterable[dict[str, object]]) -> None:
    for k, cells in enumerate(rows):
        if k == 0:
            print(f"| {' | '.join(cells)} |\n{'|---' * len(cells)}|")
        print(f"| {' | '.join(map(str, cells.values()))} |", flush=True)


def under_conditions(best: dict[str, float], seed: int) -> Iterator[dict[str, object]]:
    """revsqp beside SLSQP, both with their default options."""
    sizes = {name: variables(name) for name, value in best.items() if np.isfinite(value)}
    for title, (_, has_derivatives, most, accuracy) in CONDITIONS.items():
        names = [name for name, size in sizes.items() if size <= most]
        ours, theirs = (
            dict(run_all(solver + ("" if has_derivatives else "-differences"), names, title, seed))
            for solver in ("revsqp", "slsqp-default")
        )
        rows = [row(runs, theirs, best, accuracy) for runs in (ours, theirs)]
        pairs = {key: f"{rows[0][key]} / {rows[1][key]}" for key in ("Solved", "False", "Died")}
        yield {"Condition": title, "Problems": len(names), **pairs, "Values": rows[0]["Values"]}


def plot_profile(results: dict[str, Runs], best: dict[str, float], path: Path) -> None:
    """Dolan and Moré's performance profile, on the points at which values were asked for."""
    from matplotlib import pyplot

    solvers = [solver for solver in PROFILED if solver in results]
    names = [name for name, value in best.items() if np.isfinite(value)]
    wins = [solved(results[solver], best) for solver in solvers]
    costs = np.array(
        [
            [max(results[solver][name].values, 1) if name in won else np.inf for name in names]
            for solver, won in zip(solvers, wins, strict=True)
        ]
    )
    factors = np.geomspace(1, 64, 300)
    figure, axes = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    for solver, ratios in zip(solvers, costs / costs.min(axis=0), strict=True):
        axes.plot(factors, (ratios <= factors[:, None]).mean(axis=1), label=solver)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, 64), ylim=(0, 1), ylabel=f"Share solved, of {len(names)} problems")
    axes.set_xlabel("Evaluations, as a multiple of the fewest that any solver needed")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=list(SOLVERS), help=", ".join(SOLVERS))
    parser.add_argument("--only", default="", help="a regular expression for the problem names")
    parser.add_argument("--reuse", action="store_true", help="take the peers' runs from the cache")
    parser.add_argument("--failures", action="store_true", help="list the first solver's failures")
    parser.add_argument("--profile", type=Path, help="draw the performance profile in this file")
    parser.add_argument("--conditions", action="store_true", help="try units, noise and rounding")
    parser.add_argument("--seed", type=int, default=0, help="of those units and that noise")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    best = {name: value for name, value in best_known().items() if re.search(args.only, name)}
    build("HS71")
    with get_context("fork").Pool() as pool:
        pool.map(build, best, chunksize=1)
    if args.conditions:
        return print_table(under_conditions(best, args.seed))

    results: dict[str, Runs] = {}
    for solver in args.solvers:
        path = CACHE / f"{solver}.runs"
        is_reused = args.reuse and path.exists() and not solver.startswith("revsqp")
        runs = pickle.loads(path.read_bytes()) if is_reused else {}
        runs.update(run_all(solver, [name for name in best if name not in runs]))
        path.write_bytes(pickle.dumps(runs))
        results[solver] = {name: runs[name] for name in best}

    def base(solver: str) -> Runs:
        return results.get("slsqp-differences" if solver.endswith("differences") else "slsqp", {})

    print_table({"Solver": name} | row(runs, base(name), best) for name, runs in results.items())
    if ours := results.get("revsqp"):
        open_ones = [ours[name] for name, value in best.items() if np.isnan(value)]
        said = sum(run.status in ("2", "3") for run in open_ones)
        found = sum(run.quality.violation <= 1e-6 and run.claimed for run in open_ones)
        print(f"\nOf {len(open_ones)} with no known feasible point, revsqp ends", end=" ")
        print(f"{said} as infeasible and finds a feasible point for {found}.")
    if ours and (newton := results.get("revsqp-hessian")):
        both = solved(ours, best) & solved(newton, best)
        counts = np.array([[runs[name].iterations for runs in (newton, ours)] for name in both])
        mean = np.exp(np.log(counts.clip(1)).mean(axis=0))
        print(f"With Hessians it takes {mean[0] / mean[1]:.2f} times the iterations of BFGS.")
    if args.failures:
        first = results[args.solvers[0]]
        for name in sorted(first.keys() - solved(first, best)):
            print(
                f"{name:12} status {first[name].status}, {first[name].quality}, best {best[name]}"
            )
    if args.profile:
        plot_profile(results, best, args.profile)


if __name__ == "__main__":
    main()
