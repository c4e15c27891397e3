"""The solves that a wheel is profiled on, before it is optimised: see `make wheel`.

Code that never runs here is compiled for size, so every route that should be fast takes a turn.
The starts and the sizes differ from those that are timed. It must need NumPy alone.
"""

from dataclasses import replace

import numpy as np
import revsqp

from .model import Array
from .solvers import run_revsqp
from .workloads import dense, hs71, portfolio


def dense_problems(rng: np.random.Generator) -> None:
    for x0 in rng.uniform(1, 5, (4000, 4)):
        run_revsqp(replace(hs71(), x0=x0), exact=rng.random() < 0.6)
    for n in [*rng.integers(10, 20, 150), *rng.integers(21, 60, 60), 90, 130, 180, 300]:
        for model in dense(n), portfolio(n):
            run_revsqp(model)
            if n < 40:
                run_revsqp(model, exact=False)


def control(steps: int, has_hessian: bool) -> None:
    """A pendulum in closed loop. Each step has a torque, and the angle and speed that follow."""
    h, k, weights = 0.08, np.arange(steps), np.tile([0.1, 2, 0.3], steps)

    def model(z: Array, now: Array) -> tuple[float, Array, Array, Array]:
        plan, jacobian = z.reshape(steps, 3), np.zeros((steps, 2, steps, 3))
        angle, speed = np.vstack([now, plan[:-1, 1:]]).T
        after = np.stack([angle + h * speed, speed + h * (np.sin(angle) + plan[:, 0])], axis=1)
        jacobian[k, :, k] = [[0, 1, 0], [-h, 0, 1]]
        jacobian[k[1:], :, k[:-1], 1:] = [[-1, -h], [0, -1]]
        jacobian[k[1:], 1, k[:-1], 1] = -h * np.cos(angle[1:])
        defects = (plan[:, 1:] - after).ravel()
        return weights @ z**2 / 2, defects, weights * z, jacobian.reshape(2 * steps, -1)

    def hess(z: Array, multipliers: Array, _: Array) -> Array:
        diagonal = weights.copy()
        diagonal[1:-3:3] -= h * np.sin(z[1:-3:3]) * multipliers[3::2]
        return np.diag(diagonal)

    limit = np.tile([1.2, np.inf, np.inf], steps)
    problem = revsqp.Problem(
        model,
        np.zeros(3 * steps),
        jac=True,
        hess=hess if has_hessian else None,
        bounds=revsqp.Bounds(-limit, limit),
        nonlinear_bounds=revsqp.Bounds(np.zeros(2 * steps), 0),
    )
    state, result = np.array([0.9, 0.2]), None
    for _ in range(100):
        result = problem.solve(args=state, warm_start=result)
        state = result.x[1:3]


def fits(rng: np.random.Generator) -> None:
    def residuals(p: Array, y: Array) -> Array:
        t = np.linspace(0, 5, y.shape[-1])
        return p[..., :1] * t / (p[..., 1:2] + t) + p[..., 2:] - y

    problem = revsqp.Problem(residuals, np.ones(3), bounds=revsqp.Bounds(0.01), residuals=True)
    for count, length in (1000, 20), (10, 20_000):
        data = residuals(rng.uniform(0.5, 3, (count, 3)), rng.normal(0, 0.02, (count, length)))
        for is_lock_step in False, True:
            revsqp.solve_many(problem, args=data, vectorized=is_lock_step)


def main() -> None:
    rng = np.random.default_rng(1)
    dense_problems(rng)
    for steps in 12, 25, 40, 70:
        for has_hessian in False, True:
            control(steps, has_hessian)
    fits(rng)


if __name__ == "__main__":
    main()
