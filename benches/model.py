"""A problem as the benchmarks hold it, and a judge of points that trusts no solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = Callable[[Array], Array]
ACCURACY = 1e-5


@dataclass(slots=True)
class Model:
    """Minimise `f(x)` subject to `lower <= (x, a @ x, c(x)) <= upper`."""

    x0: Array
    f: Callable[[Array], float]
    grad: Function
    a: Array
    c: Function
    jac: Function
    lower: Array
    upper: Array
    # For the sparse solvers: where the Jacobian of c can be nonzero.
    pattern: NDArray[np.bool_] | None = None
    # The Hessian of `weights @ (f, c)`, as a function of x and of the leading weights.
    hess: Callable[[Array, Array], Array] | None = None
    # For Ipopt with exact Hessians: f and c of CasADi's symbols.
    symbolic: Callable[..., list] | None = None
    # f and c as `Problem.compile` would leave them.
    graph: object = None

    def watched(self, on_value: Callable, on_derivative: Callable) -> "Model":
        """A twin that shows each function and point to a watcher first."""

        def wrap(fun: Callable, watcher: Callable) -> Callable:
            return lambda x: (watcher(fun, x), fun(x))[1]

        values = {name: wrap(getattr(self, name), on_value) for name in ("f", "c")}
        slopes = {name: wrap(getattr(self, name), on_derivative) for name in ("grad", "jac")}
        return replace(self, **values, **slopes)


class Quality(NamedTuple):
    """The objective, the worst relative violation and the relative KKT residual of a point."""

    f: float = np.inf
    violation: float = np.inf
    kkt: float = np.inf

    def gap(self, best: float) -> float:
        return (self.f - best) / max(1.0, abs(best))

    def is_best(self, best: float, accuracy: float = ACCURACY) -> bool:
        return self.violation <= accuracy / 10 and self.gap(best) <= accuracy

    def is_solution(self, best: float, accuracy: float = ACCURACY) -> bool:
        is_stationary = self.violation <= accuracy / 10 and self.kkt <= accuracy
        return is_stationary or self.is_best(best, accuracy)

    def is_clearly_wrong(self, best: float, accuracy: float = ACCURACY) -> bool:
        wrong = max(1e-3, 10 * accuracy)
        return self.violation > wrong / 10 or (self.kkt > wrong and self.gap(best) > wrong)


def judge(model: Model, x: Array) -> Quality:
    from scipy.optimize import nnls

    x = np.array(x, float)
    f, values = float(model.f(x)), np.concatenate((x, model.a @ x, model.c(x)))
    if not np.isfinite([f, *values]).all():
        return Quality()
    slacks = np.concatenate((values - model.lower, model.upper - values))
    sizes = np.abs(np.nan_to_num(np.concatenate((model.lower, model.upper)), posinf=1, neginf=1))
    relative = slacks / np.maximum(sizes, 1)
    violation, is_near = max(0.0, -float(relative.min())), relative < 1e-3
    gradient, normals = model.grad(x), np.vstack((np.eye(len(x)), model.a, model.jac(x)))
    normals = np.vstack((normals, -normals))[is_near]
    if violation > 1e-3 or not (np.isfinite(gradient).all() and np.isfinite(normals).all()):
        return Quality(f, violation)
    residual = size = float(np.linalg.norm(gradient))
    if len(normals):
        # The non-negative multipliers that best satisfy stationarity and complementarity together.
        system = np.vstack((normals.T, np.diag(slacks[is_near].clip(0))))
        system /= np.linalg.norm(system, axis=0).clip(1e-300)
        wanted = np.concatenate((gradient, np.zeros(len(normals))))
        residual = float(nnls(system, wanted, maxiter=50 * len(system))[1])
    return Quality(f, violation, residual / max(1.0, size))
