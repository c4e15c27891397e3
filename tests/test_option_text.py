"""Option strings and files."""

import copy
import io
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from revsqp import Options, OptionWarning

MAJOR, MINOR = "major_iteration_limit", "minor_iteration_limit"


@pytest.mark.parametrize(
    ("lines", "name", "value"),
    [
        ("Ce 1e-5|Central Difference Interval = 1d-5", "central_difference_interval", 1e-5),
        ("Cr .5|crash tol 0.5", "crash_tolerance", 0.5),
        ("Der 1|DERIVATIVE LEVEL = 000001", "derivative_level", 1),
        ("Diff 1e-7", "difference_interval", 1e-7),
        ("Fe 1e-6|Non F 1e-6", "nonlinear_feasibility_tolerance", 1e-6),
        ("Fe 1e-6|Linear F 1e-6", "linear_feasibility_tolerance", 1e-6),
        ("Fu 1.0-6", "function_precision", 1e-6),
        ("H Yes|Hessian = Yes|Hessian", "hessian", True),
        ("In B 1.0D+25|Infinite Bound Size = 1E25", "infinite_bound_size", 1e25),
        ("In S 5", "infinite_step_size", 5),
        ("Line .1|Linesearch Tolerance .1|Line Search Tolerance=.1", "line_search_tolerance", 0.1),
        ("Ma It 7|Itera 7|Iter 7|Iters 7|Itns 7|Iteration limit 7|Major iterations 7", MAJOR, 7),
        (
            "major_iteration_limit=7|Iters 7.0|\tIters\u00a07 * note|" + "Iters 7".ljust(72),
            MAJOR,
            7,
        ),
        ("Min Itera 9|Minor iterations limit 9", MINOR, 9),
        ("Ma P 5|Print 5|Print Level 5", "major_print_level", 5),
        ("Min P 5", "minor_print_level", 5),
        ("Mo 9|Print file 9", "monitoring_file", 9),
        ("Print file 0|Monitoring File -1", "monitoring_file", -1),
        ('Monitoring File = My Log.txt|Mo = "My Log.txt" * note', "monitoring_file", "My Log.txt"),
        ("Summary file 0", "summary_file", 0),
        ("Op 1e-6", "optimality_tolerance", 1e-6),
        ("Sta O 2|Start objective check 2", "start_objective_check_at_variable", 2),
        ("Sto O 2", "stop_objective_check_at_variable", 2),
        ("Sta C 2", "start_constraint_check_at_variable", 2),
        ("Sto C 4|STOP CONSTRAINT CHECK AT COL 4", "stop_constraint_check_at_variable", 4),
        ("St 3", "step_limit", 3),
        ("Ve|Verify Yes|Verify = Yes|Ve G|Ve L 3|Verify 3", "verify_level", 3),
        ("Ve O|Verify Objective Gradients", "verify_level", 1),
        ("Ve C", "verify_level", 2),
        ("Verify No|Verify Level \u22121", "verify_level", -1),
        ("W|Warm Start", "warm_start", True),
        ("Col|Cold Start", "warm_start", False),
        ("Time limit 2", "time_limit", 2),
        ("Evaluation limit 20", "evaluation_limit", 20),
    ],
)
def test_spellings(lines, name, value):
    for line in lines.split("|"):
        options = Options(line)
        assert getattr(options, name) == value, line
        assert options.major_print_level == (value if name == "major_print_level" else 0)


def test_defaults():
    options = Options("Iters 3\nHessian Yes\nDefaults")
    assert options == Options()
    printed = [
        options.feasibility_tolerance,
        options.function_precision,
        options.optimality_tolerance,
    ]
    assert printed == approx([1.05e-8, 4.37e-15, 3.26e-12], rel=5e-3, abs=0)
    assert Options("Der 1").nonlinear_feasibility_tolerance == approx(2 ** (-53 * 0.33))
    assert Options("Inf Bound 1e25").infinite_step_size == 1e25


@pytest.mark.parametrize(
    "line",
    "Ce 0|Cr 1.5|Cr -1|Der 4|Diff -1|Fe 1|Fe 1e-17|Fu 1|In B -1|In S 0|Line 1|Linear F 2|Non F 0|"  # noqa: SIM905
    "Iters -1|Min Iter 0|Op 1|Sta O 0|Sto C -1|St 0|Ve L 4|Ve L 14|Ve L -2|Ti 0|Ev 0".split("|"),
)
def test_out_of_range_takes_the_default_with_a_warning(line):
    with pytest.warns(OptionWarning, match="the default is used") as caught:
        assert Options(line) == Options()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("Major Iteration Limt 5", "nearest keyword is Major Iteration Limit"),
        ("Optimalty tolerance 1e-6", "nearest keyword is Optimality Tolerance"),
        ("Infinite 5", "ambiguous.*Infinite Bound Size or Infinite Step Size"),
        ("Lin 0.5", "ambiguous"),
        ("Step Limit 0,5", "decimal comma"),
        ("Iters 1,000", "comma"),
        ("Iters 1 000", "not a number"),
        ("Iters 2.5", "whole number"),
        ("Iters", "missing"),
        ("Iters Yes", "number is expected"),
        ("Step Limit 10\u00b2", "not a number"),
        ("Hessian 7", "Yes or No"),
    ],
)
def test_a_faulty_line_is_named_and_sets_nothing(line, complaint):
    options = Options()
    with pytest.raises(ValueError, match=f"line 2, '{line}'.*{complaint}"):
        options.update(["Crash 0.5", line])
    assert options == Options()


def test_mappings_and_attributes():
    options = Options(
        {"Major Iteration Limit": 5, "verify": True, "cold_start": True}, step_limit="1d0"
    )
    assert options == Options("Iters 5\nVerify\nStep 1\nCold")
    options.step_limit = None
    assert options.step_limit == 2
    with pytest.raises(ValueError, match="nearest keyword is Step Limit"):
        Options(step_limt=1)
    with pytest.raises(AttributeError):
        options.step_limt = 1
    with pytest.raises(TypeError, match="step_limit"):
        Options(step_limit=[1])


def test_list_echoes_until_nolist(capsys):
    Options("Iters 1\nList\nIters 2\nNolist\nIters 3")
    assert capsys.readouterr().out == "Iters 2\n"


FILE = (
    "R\u00e9glages du solveur\n\nBegin * caf\u00e9 \x85 1,5\n"
    "\tIters\u00a0=\u00a07\n Step 0.5\nEnd of it\nnotes\n"
)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"]
)
def test_files_as_people_save_them(tmp_path, encoding, newline):
    path = tmp_path / "options.txt"
    path.write_bytes(FILE.replace("\n", newline).encode(encoding))
    assert Options.from_file(path) == Options(major_iteration_limit=7, step_limit=0.5)


def test_a_text_stream_gives_one_block_at_a_time():
    stream = io.StringIO("\ufeffBegin\nIters 1\nEnd\nBegin\nIters 2\nEnd\n")
    assert [Options.from_file(stream).major_iteration_limit for _ in range(2)] == [1, 2]


def test_files_that_would_mislead():
    with pytest.raises(ValueError, match="no End"):
        Options("Begin\nIters 10")
    with pytest.warns(OptionWarning, match="above Begin"):
        assert Options("Iters 10\nBegin\nEnd") == Options()
    for stream in (io.BytesIO(b"*" * 2_000_000), io.StringIO("*\n" * 600_000)):
        with pytest.raises(ValueError, match="1 MB"):
            Options.from_file(stream)


VALUES = {
    "step_limit": st.floats(min_value=5e-324),
    "major_iteration_limit": st.integers(0, 10**30),
    "verify_level": st.sampled_from([-1, 0, 13]),
    "monitoring_file": st.integers(-5, 99) | st.text(max_size=30),
    "hessian": st.booleans(),
    "warm_start": st.booleans(),
    "feasibility_tolerance": st.floats(1e-15, 0.9),
}


@given(st.fixed_dictionaries({}, optional=VALUES))
def test_printed_options_read_back_equal(values):
    options = Options(values)
    assert (
        Options(str(options))
        == options
        == pickle.loads(pickle.dumps(options))
        == copy.copy(options)
    )


PIECES = ["Begin", "End", "Ma", "Iter", "Print", "File", "Ve", "Mo", "Col", "Defaults", "Fe", "Yes"]
PIECES += [
    "=",
    "*",
    '"',
    "\\",
    "_",
    "\n",
    "1",
    "-",
    "1e999",
    "9" * 400,
    ".",
    ",",
    "inf",
    "\0",
    "nan",
]


@pytest.mark.filterwarnings("ignore::revsqp.OptionWarning")
@given(st.lists(st.sampled_from(PIECES)).map(lambda words: " ".join(words).encode()) | st.binary())
def test_any_file_is_read_or_refused(data):
    try:
        options = Options.from_file(io.BytesIO(data))
    except ValueError as error:
        refusal = str(error)
    else:
        refusal = "line" if Options(str(options)) == options else "does not read back"
    assert refusal.startswith("line")
