"""Saving a solve and resuming it, now and in later releases."""

import copy
import pickle
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import models
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import F_STAR, answer, assert_identical, finish
from pytest import approx
from revsqp import Bounds, Response, Solver

FIXTURES = Path(__file__).parent / "fixtures"
SAVED = (FIXTURES / "checkpoint-v1.revsqp").read_bytes()


def through_a_file(solver, path):
    solver.save(path)
    return Solver.load(path)


def impossible(request):
    return Response(f=request.x.sum(), c=[request.x @ request.x + 50, request.x[0]])


@pytest.mark.parametrize(
    "restore",
    [through_a_file, lambda s, _: pickle.loads(pickle.dumps(s)), lambda s, _: copy.deepcopy(s)],
)
@pytest.mark.parametrize(
    ("options", "respond"),
    [
        ("Verify Level 13\nLine Search 0.01\nHistory", answer),
        ("Derivative Level 1\nVerify\nStep Limit 0.05", lambda request: answer(request, 1)),
        ("Derivative Level 0\nIters 12", impossible),
    ],
)
def test_restoring_at_every_request_gives_the_same_bits(restore, options, respond, tmp_path):
    plain, solver, path = models.solver(options), models.solver(options), tmp_path / "saved"
    expected = finish(plain, respond)
    solver = restore(solver, path)
    solver.step()
    for request in expected:
        solver = restore(solver, path)
        assert solver.request.x.tobytes() == request.x.tobytes()
        solver.step(respond(solver.request))
    result = restore(solver, path).result
    assert_identical(result, plain.result)
    assert [it.merit for it in result.history or ()] == [it.merit for it in plain.history or ()]


def test_a_large_solve_resumes_bit_for_bit():
    given, ends = models.dense(200), []
    rows = given["constraints"]
    for restore in (lambda solver: solver, lambda solver: pickle.loads(pickle.dumps(solver))):
        solver = Solver(given["x0"], given["bounds"], None, Bounds(ub=rows.ub), "Iters 4")
        request = solver.step()
        while request:
            x, solver = request.x, restore(solver)
            request = solver.step(
                Response(given["fun"](x), given["jac"](x), rows.fun(x), rows.jac(x))
            )
        ends.append(solver.result)
    assert_identical(*ends)


def python(code, *args):
    command = [sys.executable, "-c", code, *map(str, args)]
    return subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)


def test_another_process_resumes(tmp_path):
    solver = models.solver()
    solver.step(answer(solver.step(answer(solver.step()))))
    solver.save(tmp_path / "saved")
    finish(solver)
    code = "import sys, models, revsqp; s = revsqp.Solver.load(sys.argv[1]); models.finish(s)"
    assert (
        python(f"{code}; print(s.result.fun)", tmp_path / "saved").stdout
        == f"{solver.result.fun}\n"
    )


def test_a_process_killed_while_saving_leaves_the_old_file(tmp_path):
    path = tmp_path / "saved"
    path.write_bytes(SAVED)
    # The kernel kills the process when its write passes the size limit.
    code = """if True:
        import resource, signal, sys, models
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
        models.solver().save(sys.argv[1])"""
    assert python(code, path).returncode < 0
    assert path.read_bytes() == SAVED


def load(data):
    solver = Solver.__new__(Solver)
    solver.__setstate__(bytes(data))
    return solver


def sealed(body):
    return SAVED[:12] + struct.pack("<QI", len(body), zlib.crc32(body)) + body


def as_if_from_another_revision(data):
    """The revision is the first value of the lasting part. The exact part is then never read."""
    body = bytearray(data[24:])
    body[body.index(b"revision") + len("revision")] = 0
    return sealed(bytes(body[:-50]))


@pytest.mark.parametrize("change", [bytes, as_if_from_another_revision])
def test_the_version_1_checkpoint_opens(change):
    solver = load(change(SAVED))
    assert [it.nit for it in solver.history] == [0, 1, 2]
    finish(solver, lambda request: answer(request, 1))
    assert solver.result.success
    assert solver.result.fun == approx(F_STAR)
    assert "width" in solver.result.table()


def test_another_revision_goes_on_from_any_request():
    solver = models.solver("Derivative Level 0")
    request = None
    while solver.result is None:
        later = load(as_if_from_another_revision(solver.__getstate__()))
        assert request is None or later.request.x.tolist() == request.x.tolist()
        finish(later, lambda request: answer(request, 0))
        assert later.result.fun == approx(F_STAR)
        request = solver.step(request and answer(request, 0))
    later = load(as_if_from_another_revision(solver.__getstate__()))
    for name, value in solver.result.items():
        assert later.result[name] == approx(value, abs=1e-12), name


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "truncated"),
        (SAVED[:-1], "truncated"),
        (SAVED + b"\0", "damaged"),
        (pickle.dumps(np.zeros(9)), "not a revsqp checkpoint"),
        (SAVED[:8] + b"\2" + SAVED[9:], "newer"),
        (SAVED[:12] + b"\xff" * 8 + SAVED[20:], "truncated"),
        (sealed(b"\xa1\x61x\x9b" + b"\x7f" * 8), "damaged"),
        (sealed(b"\xa1\x61?" + b"\x81" * 100_000), "damaged"),
    ],
    ids=range(8),
)
def test_bad_files_get_a_clear_error(data, complaint, tmp_path):
    (tmp_path / "bad").write_bytes(data)
    with pytest.raises(ValueError, match=complaint):
        Solver.load(tmp_path / "bad")


@given(st.integers(0, len(SAVED) - 1), st.integers(1, 255))
def test_any_changed_byte_is_noticed(place, flip):
    data = bytearray(SAVED)
    data[place] ^= flip
    with pytest.raises(ValueError, match="checkpoint"):
        load(data)
