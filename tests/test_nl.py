""".nl files, and the command that speaks AMPL's protocol. The grammar is tested in Rust."""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from revsqp import Options, __version__, read_nl
from revsqp._ampl.command import main, read_options

# Maximise -v with x @ x <= 1 and 2 + x[0] - x[1] <= 5, where the file defines v = |x - (3, 4)|².
DISC = """g3 1 1 0
 2 2 1 0 0
 1 1
 0 0
 2 2 2
 0 0 0 1
 0 0 0 0 0
 4 2
 0 0
 0 0 0 0 1
V2 0 3
o0;o5;o1;v0;n3;n2;o5;o1;v1;n4;n2
C0
o0;o5;v0;n2;o5;v1;n2
C1
n2
O0 1
o16;v2
x2;0 0.1;1 0.2
r;1 1;1 5
b;0 -9 9;3
k1;2
J0 2;0 0;1 0
J1 2;0 1;1 -1
G0 2;0 0;1 0
""".replace(";", "\n")


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("revsqp_options", raising=False)

    def write(*changes, encoding="utf-8", end="\n"):
        text = DISC
        for old, new in changes:
            assert old in text
            text = text.replace(old, new, 1)
        Path("disc.nl").write_text(text, encoding, newline=end)
        return "disc.nl"

    return write


def test_a_maximum_with_a_linear_row(write):
    result = read_nl(write()).solve()
    assert result.x == approx([0.6, 0.8])
    assert (result.fun, *result.multipliers) == approx([16, -4, 0])
    assert result.names == ["x[0]", "x[1]", "N 1", "L 1"]


def test_a_constant_in_a_linear_row_moves_its_bounds(write):
    result = read_nl(write(("1 1\n1 5", "3\n4 4"))).solve()
    assert result.x == approx([4.5, 2.5])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_names_however_the_files_were_saved(write, encoding, end):
    path = write(encoding=encoding, end=end)
    Path("disc.col").write_text("x['Zürich']\nx[2, 3]\n", encoding, newline=end)
    Path("disc.row").write_text("disc\nfence\nnearness\n", encoding, newline=end)
    result = read_nl(path).solve(constraint_bounds={"disc": (0, 4)})
    assert result.names == ["x['Zürich']", "x[2, 3]", "disc", "fence"]
    assert result.x == approx([1.2, 1.6], abs=1e-5)


def test_stale_names_are_left_out(write):
    path = write()
    Path("disc.col").write_text("a\nb\nc\n")
    with pytest.warns(UserWarning, match="3 names, not 2"):
        assert read_nl(path).solve().names[0] == "x[0]"


def test_guesses_for_the_duals_are_a_warm_start_and_are_stored(write):
    problem = read_nl(write(("x2\n0 0.1\n1 0.2", "d1\n0 4\nx2\n0 0.6\n1 0.8")))
    for each in (problem, pickle.loads(pickle.dumps(problem))):
        assert each._warm_start.multipliers == approx([-4, 0])
        assert each.solve().nit == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((" 0 0 0 0 0\n 4", " 1 0 0 0 0\n 4"), "disc.nl, line 7: the model has integer"),
        (("n3", "n3,0"), "disc.nl, line 16: `3,0` is not a number"),
        (("0 -9 9", "0 9 -9"), "disc.nl: no value lies between the bounds of variable 0"),
        (("G0 2\n0 0\n1 0\n", ""), "linear terms of the objectives missing"),
    ],
)
def test_a_fault_names_the_file(write, change, message):
    with pytest.raises(ValueError, match=message):
        read_nl(write(change))


def test_too_many_variables_are_refused_before_any_matrix_is_made(write):
    n = 200_000
    text = f"g\n{n} {n} 0\n0 0\n0 0\n0 0\n0 0\n0 0\n0 0\n0 0\n0\n"
    text += "".join(f"C{i}\nv{i}\n" for i in range(n)) + "r\n" + "3\n" * n + "b\n" + "3\n" * n
    Path("large.nl").write_text(text)
    with pytest.raises(ValueError, match="200000 variables"):
        read_nl("large.nl")


def solution():
    """The words of the .sol file after its message."""
    message, _, rest = Path("disc.sol").read_text().partition("\n\nOptions\n")
    assert message.startswith("revsqp")
    return rest.split()


def test_the_sol_file_has_ampls_signs(write, capsys):
    write()
    assert main(["disc", "-AMPL"]) == 0
    words = solution()
    assert words[:8] + words[12:] == [*"31102222", "objno", "0", "0"]
    # A larger disc raises the maximum, at the rate 4.
    assert np.array(words[8:12], float) == approx([4, 0, 0.6, 0.8])
    assert float(capsys.readouterr().out.split()[-1]) == approx(-16)
    assert main([write(("O0 1\no16\n", "O0 0\n")), "-AMPL"]) == 0
    assert float(solution()[8]) == approx(-4)


@pytest.mark.parametrize(
    ("header", "expected"),
    [("g5 0 1 0 7 9", "5 0 1 0 7 9 2 2 2 2"), ("g3 1 3 0 1e-8", "5 1 3 0 2 2 2 2 1e-8")],
)
def test_the_options_of_the_header_go_back(write, header, expected):
    main([write(("g3 1 1 0", header)), "-AMPL"])
    assert " ".join(solution()).startswith(expected)


@pytest.mark.parametrize(
    ("changes", "options", "code"),
    [
        ([("0 -9 9\n3", "4 9\n4 0")], [], 200),
        ([("0 -9 9", "0 9 -9")], [], 200),
        ([("1 1\n1 5", "1 -1\n1 5")], [], 201),
        ([("O0 1", "O0 0"), ("1 1\n1 5", "3\n3")], [], 300),
        ([], ["iters=1"], 400),
        ([("o16\nv2", "o39\no16\nv2")], [], 502),
    ],
)
def test_each_outcome_has_ampls_code(write, changes, options, code):
    assert main([write(*changes), "-AMPL", *options]) == 0
    assert solution()[-1] == str(code)
    assert main(["disc.nl", *options]) == 1


def test_arguments_go_on_top_of_the_environment(monkeypatch):
    text = "iters 5 time_limit = 2 Step Limit=0.5 history yes monitoring_file='a b' verify"
    monkeypatch.setenv("revsqp_options", text)
    assert read_options(["iters=7", "crash_tolerance", "0.5"]) == Options(
        "History\nVerify\nIters 7",
        time_limit=2,
        step_limit=0.5,
        monitoring_file="a b",
        crash_tolerance=0.5,
    )
    assert read_options(["monitoring_file=my log.txt"]).monitoring_file == "my log.txt"


@given(st.lists(st.text("iters =_'\"-1e5\t", max_size=12) | st.sampled_from(["iters", "yes"])))
@pytest.mark.filterwarnings("ignore")
def test_any_arguments_give_options_or_a_value_error(arguments):
    try:
        options = read_options(arguments)
    except ValueError as error:
        options = Options(monitoring_file=str(error))
    assert Options(str(options)) == options


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["absent"], "absent.nl"), (["disc", "-AMPL", "itres=5"], "the nearest keyword")],
)
def test_faulty_input_gets_a_message_and_no_sol_file(write, arguments, message, capsys):
    write()
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert not Path("disc.sol").exists()


def test_the_installed_command(write):
    command = Path(sys.executable).with_name("revsqp")
    assert subprocess.check_output([command, "-v"], text=True).split() == ["revsqp", __version__]
    output = subprocess.check_output([sys.executable, "-m", "revsqp", write()], text=True)
    assert "Lagr Mult" in output
    assert "Optimal solution found" in output
    assert not Path("disc.sol").exists()


def test_no_tool_is_imported_with_the_package():
    program = "import sys, revsqp; assert not {'casadi', 'jax', 'pyomo'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
