"""revsqp as the `method` of `scipy.optimize.minimize`."""

import models
import numpy as np
import pytest
import revsqp
from pytest import approx
from scipy import optimize


def solve(fun=optimize.rosen, x0=(-1.2, 1), **arguments):
    return optimize.minimize(fun, x0, method=revsqp.minimize, **arguments)


def test_the_example_of_nocedal_and_wright():
    rows = [(1, -2, 2), (-1, -2, 6), (-1, 2, 2)]
    result = solve(
        lambda x, a, b: ((x[0] - a) ** 2 + (x[1] - b) ** 2, 2 * (x - (a, b))),
        (2, 0),
        args=(1, 2.5),
        jac=True,
        bounds=((0, None), (0, None)),
        constraints=[
            {"type": "ineq", "fun": lambda x, a, b, c: a * x[0] + b * x[1] + c, "args": row}
            for row in rows
        ],
    )
    assert result["x"] == approx([1.4, 1.7])
    assert result.multipliers == approx([0.8, 0, 0])


def test_scipys_own_classes():
    constraints = [
        optimize.LinearConstraint([[1] * 4], ub=20),
        optimize.NonlinearConstraint(models.rows, [-np.inf, 25], [40, np.inf]),
    ]
    result = solve(
        models.objective, models.X0, bounds=optimize.Bounds(1, 5), constraints=constraints
    )
    assert result.fun == approx(models.F_STAR)


def test_both_forms_of_callback():
    points, values = [], []

    def stop(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 3:
            raise StopIteration

    result = solve(callback=points.append)
    assert (len(points), points[-1].tolist()) == (result.nit, result.x.tolist())
    result = solve(callback=stop)
    assert (result.status, result.success, result.nit, result.fun) == (99, False, 3, values[-1])


def test_the_options_of_slsqp(capsys):
    assert solve(options={"maxiter": 3}).nit == 3
    assert revsqp.minimize(optimize.rosen, [-1.2, 1], options={"maxiter": 3}).nit == 3
    assert solve(x0=[-1.2, 1] * 4).success, "SLSQP allows 100 iterations"
    assert (
        solve(options={"ftol": 1e-4}).nit
        == solve(tol=1e-4).nit
        < solve(options={"ftol": 1e-30}).nit
    )
    for name in ("eps", "finite_diff_rel_step"):
        result = solve(lambda x: x @ x, [0.0], bounds=[(-9, 9)], options={name: 0.5, "maxiter": 0})
        assert result.jac == approx([0.5])
    calls = []
    solve(options={"workers": lambda f, points: calls.append(1) or map(f, points), "iprint": 2})
    assert calls
    assert not capsys.readouterr().out
    for iprint in (0, 1, 2):
        solve(options={"disp": True, "iprint": iprint})
        output = capsys.readouterr().out
        assert ("Optimal" in output, "Maj" in output) == (iprint >= 1, iprint >= 2)


def test_unknown_keywords_warn_only_on_scipys_path():
    with pytest.warns(revsqp.OptionWarning, match="unknown solver option: maxfoo"):
        assert solve(options={"maxfoo": 1, "major_iteration_limit": 2}).nit == 2
    with pytest.warns(revsqp.OptionWarning, match="hessp"):
        solve(hessp=optimize.rosen_hess_prod)
    with pytest.raises(ValueError, match="constriants"):
        revsqp.minimize(optimize.rosen, [0, 0], constriants=())


def test_basinhopping():
    def wiggly(x):
        return np.cos(14.5 * x[0] - 0.3) + (x[0] + 0.2) * x[0]

    method = {"method": revsqp.minimize}
    result = optimize.basinhopping(wiggly, [1.0], minimizer_kwargs=method, niter=100, seed=0)
    assert result.x == approx([-0.1951], abs=1e-4)
