"""Daily rebalancing for the highest Sharpe ratio, with each day warm-started from the last."""

import numpy as np
import revsqp
from numpy.typing import NDArray

Array = NDArray[np.float64]
ASSETS, SECTORS, DAYS = 50, 5, 60


def negative_sharpe(weights: Array, mean: Array, covariance: Array) -> float:
    return -(mean @ weights) / np.sqrt(weights @ covariance @ weights)


def main() -> tuple[int, int]:
    """Returns the evaluations that warm and cold starts took."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(0, 0.1, (ASSETS, 5))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.09, ASSETS))
    mean = rng.normal(0.03, 0.04, ASSETS)
    in_sector = np.arange(ASSETS) % SECTORS == np.arange(SECTORS)[:, None]
    problem = revsqp.Problem(
        negative_sharpe,
        np.full(ASSETS, 1 / ASSETS),
        args=(mean, covariance),
        bounds=revsqp.Bounds(0, 0.2),
        constraints=[
            revsqp.LinearConstraint(np.ones(ASSETS), 1, 1, names="budget"),
            revsqp.LinearConstraint(in_sector, ub=0.3, names="sector"),
        ],
    ).compile()
    result, warm, cold = None, 0, 0
    for _ in range(DAYS):
        mean += rng.normal(0, 5e-4, ASSETS)
        result = problem.solve(args=(mean, covariance), warm_start=result)
        assert result.success, result.message
        warm += result.nfev
        cold += problem.solve(args=(mean, covariance)).nfev
    print(f"Sharpe ratio {-result.fun:.4f} with {np.count_nonzero(result.x)} assets held")
    print(f"Evaluations over {DAYS} days: {warm} warm, {cold} cold")
    return warm, cold


if __name__ == "__main__":
    main()
