"""The calling convention of E04UFF."""

import io
import re
from types import SimpleNamespace

import models
import numpy as np
import pytest
from pytest import approx
from revsqp.e04uff import nlp1_init, nlp1_option_file, nlp1_option_string, nlp1_rcomm


def caller(*options):
    comm = nlp1_init("nlp1_rcomm")
    for option in options:
        nlp1_option_string(option, comm)
    return SimpleNamespace(
        comm=comm,
        bl=np.array([1, 1, 1, 1, -1e25, -1e25, 25]),
        bu=np.array([5, 5, 5, 5, 20, 40, 1e25]),
        x=np.array(models.X0),
        istate=np.zeros(7, np.int32),
        c=np.zeros(2),
        cjac=np.zeros((2, 4), order="F"),
        clamda=np.zeros(7),
        objgrd=np.zeros(4),
        r=np.zeros((4, 4)),
    )


def run(
    p, columns=slice(None), stop_at=None, objective=models.objective, rows=models.rows, constant=()
):
    irevcm, itera, objf, codes = 0, 0, 0.0, []
    while True:
        arrays = (p.istate, p.c, p.cjac, p.clamda, objf, p.objgrd, p.r, p.x)
        irevcm, itera, objf, needc = nlp1_rcomm(
            irevcm, 1, np.ones((1, 4)), p.bl, p.bu, itera, *arrays, p.comm
        )
        if irevcm == 0:
            return SimpleNamespace(itera=itera, objf=objf, codes=codes, ifail=p.comm["ifail"])
        codes.append(irevcm)
        if irevcm in (1, 3):
            objf = objective(p.x)
        if irevcm in (2, 3):
            p.objgrd[columns] = models.gradient(p.x)[columns]
        for i in np.flatnonzero(needc > 0):
            if irevcm in (4, 6):
                p.c[i] = rows(p.x)[i]
            if irevcm in (5, 6) and i not in constant:
                p.cjac[i, columns] = models.jacobian(p.x)[i, columns]
        if len(codes) == stop_at:
            irevcm = -7


def test_default_options_reproduce_the_published_run(capsys):
    p = caller()
    end = run(p)
    assert (end.ifail, end.itera, set(end.codes)) == (0, 5, {1, 2, 3, 4, 5, 6})
    assert p.istate.tolist() == [1, 0, 0, 0, 0, 2, 1]
    assert p.clamda == approx([1.088, 0, 0, 0, 0, -0.1615, 0.5523], abs=2e-4)
    assert (*p.x, *p.c, end.objf) == approx((*models.X_STAR, 40, 25, models.F_STAR), abs=1e-5)
    assert p.cjac == approx(models.jacobian(p.x))
    output = capsys.readouterr().out
    for line in [
        "  Maj  Mnr    Step Merit Function Norm Gz  Violtn Cond Hz\n",
        " 0.0E+00   1.738281E+01 7.1E-01 1.2E+01 1.0E+00\n",
        "    1    1 1.0E+00   1.703169E+01 4.6E-02 1.9E+00 1.0E+00\n",
        " 2.1E-02 8.8E-02 1.0E+00\n",
        "    3    1 1.0E+00   1.701402E+01 3.1E-04 5.4E-04 1.0E+00\n",
        "    4    1 1.0E+00   1.701402E+01 7.0E-06 9.9E-08 1.0E+00\n",
        "    5    1 1.0E+00   1.701402E+01 1.1E-08 4.6E-11 1.0E+00\n",
    ]:
        assert line in output


def test_unassigned_elements_are_estimated():
    p = caller("Derivative Level = 0")
    assert run(p, columns=slice(2)).objf == approx(models.F_STAR)
    assert p.objgrd == approx(models.gradient(p.x))


def test_constant_jacobian_elements_are_loaded_once():
    p = caller()
    p.cjac[0] = 1
    assert run(p, rows=lambda x: [x.sum(), x.prod()], constant=[0]).ifail == 0
    assert p.cjac[0].tolist() == [1] * 4


def test_a_negative_irevcm_stops_at_the_last_iterate():
    p = caller()
    end = run(p, stop_at=9)
    assert (end.ifail, end.objf) == (-7, models.objective(p.x))


def test_warm_start_hessian_and_options_that_outlive_a_solve(capsys):
    p, transformed = caller(), caller()
    nlp1_option_file(io.StringIO("Begin\nHessian Yes\nPrint Level 0\nEnd"), p.comm)
    run(p)
    assert p.r == approx(p.comm["result"].hessian_factor)
    nlp1_option_string("Warm Start", p.comm)
    p.r[np.tril_indices(4, -1)] = np.nan
    assert run(p).itera <= 1
    assert not capsys.readouterr().out
    run(transformed)
    assert transformed.r != approx(p.r)
    assert np.linalg.svd(transformed.r)[1] == approx(np.linalg.svd(p.r)[1])
    nlp1_option_string("Cold Start", p.comm)
    p.x[:] = models.X0
    assert run(p).itera == 5


def test_the_iteration_limit_is_the_manuals(capsys):
    run(caller())
    assert re.search(r"Major Iteration Limit\.+ +50\b", capsys.readouterr().out)


def test_our_own_statuses_become_values_of_the_manual():
    assert run(caller(), objective=lambda x: np.nan).ifail == 6
    assert run(caller("Evaluation Limit 2")).ifail == 4


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"bl": np.full(7, 9.0)}, r"bl\[0\]"),
        ({"bu": np.ones(3)}, "bl and bu"),
        ({"x": [1.0, 5, 5, 1]}, "x is changed in place"),
        ({"cjac": np.zeros((1, 4))}, "cjac has shape"),
        ({"istate": np.full(7, 5)}, r"states\[0\]"),
    ],
)
def test_invalid_input_is_ifail_9(change, complaint):
    p = caller("Warm Start")
    vars(p).update(change)
    with pytest.raises(ValueError, match=complaint):
        run(p)
    assert p.comm["ifail"] == 9


def test_ifail_4_gives_the_last_iterate_and_its_working_set():
    p = caller("Major Iteration Limit 2", "Hessian Yes", "Print Level 0", "History")
    assert run(p).ifail == 4
    assert p.x.tolist() == p.comm["result"].history[-1].x.tolist()
    assert p.c == approx(models.rows(p.x))
    assert p.istate.tolist() == [1, 0, 0, 0, 0, 2, 1]
    # All that a rerun needs is in the arrays.
    p.comm = caller("Major Iteration Limit 4", "Warm Start", "Print Level 0").comm
    assert run(p).ifail == 0


def test_istate_names_the_bound_that_x_is_on():
    p = caller("Print Level 0")
    p.bl[6] = 700
    assert run(p).ifail == 3
    assert (p.x[p.istate[:4] == 1] == 1).all()
    assert (p.x[p.istate[:4] == 2] == 5).all()
    assert p.istate[6] == -2


def test_e04ufa_is_silent_even_after_defaults(capsys):
    p = caller()
    p.comm = nlp1_init("E04UFA")
    nlp1_option_string("Defaults", p.comm)
    assert (run(p).ifail, capsys.readouterr().out) == (0, "")
