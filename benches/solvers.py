"""Each solver behind one call, which returns its point, whether it claims success, and its status.

revsqp has its default options, and the others get 1000 iterations unless they are named default.
All are told which rows are linear if they have a way to hear it.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import revsqp

from .model import Array, Function, Model

ITERATIONS = 1000
# revsqp gives its iterations too.
Outcome = tuple[Array, bool, str] | tuple[Array, bool, str, int]


def run_revsqp(model: Model, exact: bool = True, has_hessians: bool = False) -> Outcome:
    n, first = len(model.x0), len(model.x0) + len(model.a)
    lower, upper, constraints = model.lower, model.upper, []
    if first > n:
        constraints.append(revsqp.LinearConstraint(model.a, lower[n:first], upper[n:first]))
    if len(lower) > first:
        jac = model.jac if exact else None
        hess = (lambda x, v: model.hess(x, np.append(0.0, v))) if has_hessians else None
        constraints.append(
            revsqp.NonlinearConstraint(model.c, lower[first:], upper[first:], jac, hess=hess)
        )
    result = revsqp.minimize(
        model.f,
        model.x0,
        jac=model.grad if exact else None,
        bounds=revsqp.Bounds(lower[:n], upper[:n]),
        constraints=constraints,
        hess=(lambda x: model.hess(x, np.ones(1))) if has_hessians else None,
    )
    return result.x, result.success, str(int(result.status)), result.nit


def run_compiled(model: Model) -> Outcome:
    n, first = len(model.x0), len(model.x0) + len(model.a)
    lower, upper = model.lower, model.upper
    rows = [
        revsqp.LinearConstraint(model.a, lower[n:first], upper[n:first]),
        revsqp.Bounds(lower[first:], upper[first:]),
    ]
    bounds = revsqp.Bounds(lower[:n], upper[:n])
    result = revsqp.Problem._of_model(model.graph, model.x0, bounds, rows).solve()
    return result.x, result.success, str(int(result.status)), result.nit


def _all_rows(model: Model) -> tuple[Function, Function]:
    a = model.a
    if len(model.lower) == len(model.x0) + len(a):
        return (lambda x: a @ x), (lambda x: a)
    if not len(a):
        return model.c, model.jac
    return (lambda x: np.concatenate((a @ x, model.c(x)))), (lambda x: np.vstack((a, model.jac(x))))


def _standard_rows(model: Model) -> Iterator[tuple[str, int, Function, Function]]:
    """The rows as one block that must be zero and one that must be at least zero."""
    values, jacobian = _all_rows(model)
    lower, upper = model.lower[len(model.x0) :], model.upper[len(model.x0) :]
    equal = np.flatnonzero(lower == upper)
    below, above = (np.flatnonzero(np.isfinite(side) & (lower < upper)) for side in (lower, upper))
    for kind, from_below, from_above in (("eq", equal, equal[:0]), ("ineq", below, above)):
        rows = np.concatenate((from_below, from_above))
        signs = np.repeat([1.0, -1.0], [len(from_below), len(from_above)])
        edges = np.concatenate((lower[from_below], upper[from_above]))
        if len(rows):
            yield (
                kind,
                len(rows),
                lambda x, rows=rows, signs=signs, edges=edges: signs * (values(x)[rows] - edges),
                lambda x, rows=rows, signs=signs: signs[:, None] * jacobian(x)[rows],
            )


def run_slsqp(model: Model, exact: bool = True, is_tight: bool = True) -> Outcome:
    from scipy import optimize

    n = len(model.x0)
    result = optimize.minimize(
        model.f,
        model.x0,
        method="SLSQP",
        jac=model.grad if exact else None,
        bounds=optimize.Bounds(model.lower[:n], model.upper[:n]),
        constraints=[
            {"type": kind, "fun": fun, "jac": jac if exact else None}
            for kind, _, fun, jac in _standard_rows(model)
        ],
        options={"maxiter": ITERATIONS, "ftol": 1e-10} if is_tight else None,
    )
    return result.x, bool(result.success), str(result.status)


def run_nlopt(model: Model) -> Outcome:
    import nlopt

    n = len(model.x0)
    latest = model.x0.clip(model.lower[:n], model.upper[:n])

    def objective(x: Array, gradient: Array) -> float:
        latest[:] = x
        if gradient.size:
            gradient[:] = model.grad(x)
        return model.f(x)

    def negated(fun: Function, jac: Function) -> Callable[[Array, Array, Array], None]:
        def rows(out: Array, x: Array, jacobian: Array) -> None:
            out[:] = -fun(x)
            if jacobian.size:
                jacobian[:] = -jac(x)

        return rows

    solver = nlopt.opt(nlopt.LD_SLSQP, n)
    solver.set_min_objective(objective)
    solver.set_lower_bounds(model.lower[:n])
    solver.set_upper_bounds(model.upper[:n])
    solver.set_xtol_rel(1e-8)
    solver.set_maxeval(5 * ITERATIONS)
    adders = {"eq": solver.add_equality_mconstraint, "ineq": solver.add_inequality_mconstraint}
    for kind, size, fun, jac in _standard_rows(model):
        adders[kind](negated(fun, jac), [1e-8] * size)
    # NLopt reports a failure by raising.
    with contextlib.suppress(Exception):
        latest = solver.optimize(latest.copy())
    return latest, 0 < solver.last_optimize_result() < 5, str(solver.last_optimize_result())


def _sparse(model: Model) -> tuple[tuple[Any, Any], Callable, Callable, Callable]:
    """The places of the Jacobian, and functions that write the gradient, rows and Jacobian."""
    places = np.nonzero(np.vstack((model.a != 0, model.pattern)))
    values, jacobian = _all_rows(model)

    def writing(fun: Function) -> Callable:
        def write(x: Array, out: Array) -> Array:
            out[:] = fun(np.array(x))
            return out

        return write

    return places, writing(model.grad), writing(values), writing(lambda x: jacobian(x)[places])


_IPOPT = {"print_level": 0, "sb": "yes", "max_iter": ITERATIONS, "bound_relax_factor": 0.0}


def run_ipopt(model: Model) -> Outcome:
    import ipyopt

    n, (places, *functions) = len(model.x0), _sparse(model)
    variables = (n, model.lower[:n], model.upper[:n])
    rows = (len(model.lower) - n, model.lower[n:], model.upper[n:])
    options = _IPOPT | {"hessian_approximation": "limited-memory", "limited_memory_max_history": 20}
    no_hessian = (np.zeros(0, int),) * 2
    problem = ipyopt.Problem(
        *variables, *rows, places, no_hessian, model.f, *functions, ipopt_options=options
    )
    x, _, status = problem.solve(model.x0.copy())
    return x, status in (0, 1, 6), str(status)


def run_ipopt_hessian(model: Model) -> Outcome:
    import casadi

    n = len(model.x0)
    x = casadi.SX.sym("x", n)
    f, *c = model.symbolic(x)
    rows = casadi.vertcat(
        casadi.mtimes(casadi.sparsify(casadi.DM(model.a.reshape(-1, n))), x)
        if len(model.a)
        else casadi.SX(0, 1),
        *c,
    )
    options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False}
    solver = casadi.nlpsol("ipopt", "ipopt", {"x": x, "f": f, "g": casadi.densify(rows)}, options)
    found = solver(
        x0=model.x0,
        lbx=model.lower[:n],
        ubx=model.upper[:n],
        lbg=model.lower[n:],
        ubg=model.upper[n:],
    )
    return np.ravel(found["x"].full()), solver.stats()["success"], solver.stats()["return_status"]


def run_uno(model: Model) -> Outcome:
    import unopy

    n, (places, gradient, values, jacobian) = len(model.x0), _sparse(model)
    lower, upper = model.lower, model.upper
    problem = unopy.Model(
        unopy.PROBLEM_NONLINEAR, n, lower[:n], upper[:n], unopy.ZERO_BASED_INDEXING
    )
    problem.set_objective(unopy.MINIMIZE, lambda x: model.f(np.array(x)), gradient)
    if m := len(lower) - n:
        problem.set_constraints(m, values, lower[n:], upper[n:], len(places[0]), *places, jacobian)
    problem.set_initial_primal_iterate(model.x0)
    solver = unopy.UnoSolver()
    solver.set_preset("filtersqp")
    solver.set_option("logger", "SILENT")
    solver.set_option("hessian_model", "LBFGS")
    solver.set_option("quasi_newton_memory_size", 20)
    solver.set_option("max_iterations", ITERATIONS)
    result = solver.optimize(problem)
    status = result.solution_status.name
    return np.array(result.primal_solution)[:n], status == "FEASIBLE_KKT_POINT", status


SOLVERS: dict[str, Callable[[Model], Outcome]] = {
    "revsqp": run_revsqp,
    "revsqp-hessian": partial(run_revsqp, has_hessians=True),
    "revsqp-compiled": run_compiled,
    "slsqp": run_slsqp,
    "slsqp-default": partial(run_slsqp, is_tight=False),
    "nlopt": run_nlopt,
    "uno": run_uno,
    "ipopt": run_ipopt,
    "ipopt-hessian": run_ipopt_hessian,
    "revsqp-differences": partial(run_revsqp, exact=False),
    "slsqp-differences": partial(run_slsqp, exact=False),
    "slsqp-default-differences": partial(run_slsqp, exact=False, is_tight=False),
}
