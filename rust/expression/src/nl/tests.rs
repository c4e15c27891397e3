use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::Program;
use crate::{Evaluator, Model};

const HEADER: &str =
    "g3 1 1 0\n 2 2 1 1 0\n 1 1\n 0 0\n 2 2 2\n 0 0 0 1\n 0 0 0 0 0\n 4 2\n 0 0\n 1 0 0 0 0\n";
/// With v = 2 x + y², maximise sin(v) + 3 y, where x v <= 4 and 1 <= x - y <= 2.5.
const SEGMENTS: &str = "S0 1 priority\n0 7\nV2 1 0\n0 2.0\no5\nv1\nn2.0\nC0\no2\nv0\nv2\nC1\nn0.0\n\
    O0 1\no41\nv2\nd1\n1 -0.5\nx1\n1 1.5\nr\n1 4.0\n0 1.0 2.5\nb\n3\n2 -1.0\nk1\n2\n\
    J0 2\n0 0.0\n1 0.0\nJ1 2\n0 1.0\n1 -1.0\nG0 2\n0 0.0\n1 3.25\n";

fn text() -> Vec<u8> {
    format!("{HEADER}{SEGMENTS}").into_bytes()
}

/// The same file. A word with a point is a double.
fn binary(is_big_endian: bool) -> Vec<u8> {
    let arithmetic = format!(" 0 0 {} 1\n", 1 + u8::from(is_big_endian));
    let mut out = HEADER.replace('g', "b").replace(" 0 0 0 1\n", &arithmetic).into_bytes();
    let mut is_in_bounds = false;
    for line in SEGMENTS.lines() {
        let has_letter = line.starts_with(char::is_alphabetic);
        let (key, rest) = line.split_at(usize::from(has_letter || is_in_bounds));
        is_in_bounds = if has_letter { rest.is_empty() } else { is_in_bounds };
        out.extend(key.bytes());
        for word in rest.split_whitespace() {
            let (mut bytes, name) = match (word.parse::<i32>(), word.parse::<f64>()) {
                (Ok(integer), _) => (integer.to_le_bytes().to_vec(), ""),
                (_, Ok(double)) => (double.to_le_bytes().to_vec(), ""),
                _ => ((word.len() as i32).to_le_bytes().to_vec(), word),
            };
            if is_big_endian {
                bytes.reverse();
            }
            out.extend(bytes.into_iter().chain(name.bytes()));
        }
    }
    out
}

/// Of the objective and then the rows.
fn values(program: &Program, x: &[f64]) -> Vec<f64> {
    let outputs = [&[program.objective], &program.rows[..]].concat();
    let (model, mut out) =
        (Model::new(&program.graph, &outputs).unwrap(), vec![0.0; outputs.len()]);
    let mut evaluator = Evaluator::new(&model, &[]).unwrap();
    evaluator.move_to(x);
    evaluator.values(&mut out);
    out
}

fn fault(bytes: &[u8]) -> String {
    Program::read(bytes).unwrap_err().to_string()
}

fn with_objective(expression: &str) -> Vec<u8> {
    let header = "g\n2 0 1\n0 1\n0 0\n0 2\n0 0\n0 0\n0 0\n0 0\n0\nb\n3\n3\nO0 0\n";
    format!("{header}{}\n", expression.replace(' ', "\n")).into_bytes()
}

#[test]
fn every_form_of_a_file_gives_the_same_program() {
    let plain = String::from_utf8(text()).unwrap();
    let commented = plain.replace('\n', "\t# a note\n") + "\n\n";
    let spellings = [plain.replace('\n', "\r\n"), plain.replace('\n', "\r"), commented];
    let marked = format!("\u{feff}{plain}").into_bytes();
    let others = [text(), marked, binary(false), binary(true)];
    for bytes in spellings.map(String::into_bytes).into_iter().chain(others) {
        let program = Program::read(&bytes).unwrap();
        assert_eq!(values(&program, &[3.0, 2.0]), [-(10.0_f64.sin() + 6.5), 30.0, 1.0]);
        let inf = f64::INFINITY;
        assert_eq!(program.limits, [[-inf, inf], [-1.0, inf], [-inf, 4.0], [1.0, 2.5]]);
        assert_eq!((program.x0, program.duals), (vec![0.0, 1.5], vec![0.0, -0.5]));
        assert!(program.is_maximum);
        assert_eq!(program.options, ["3", "1", "1", "0"]);
    }
}

#[test]
fn each_operator_has_its_meaning() {
    let (x, y) = (0.5_f64, -2.25_f64);
    for (expression, expected) in [
        ("o0 v0 o1 v1 o2 v0 o3 v1 s4", x + y - x * y / 4.0),
        ("o4 v1 l2", -0.25),
        ("o55 v1 n2", -1.0),
        ("o0 o76 v0 n3 o0 o77 v1 o78 n4 v0", 0.125 + y * y + 2.0),
        ("o0 o6 v0 v1 o6 v1 v0", 2.75),
        ("o1 o11 3 v0 v1 n0 o12 2 v0 v1", y - x),
        ("o54 4 o13 v1 o14 v0 o15 v1 o16 v0", -3.0 + 1.0 + 2.25 - x),
        ("o54 0", 0.0),
        ("o35 o21 o22 v1 v0 o28 v0 v0 v0 o43 v1", x),
        ("o35 o20 o29 v1 v0 o34 o23 v1 v0 o39 v1 v1", y),
        ("o59 4 o24 v0 v0 o30 v0 v0 o70 2 v0 v1 o71 2 n0 n0", 2.0),
        ("o72 o73 v0 v1 n3 n4", 3.0),
        ("o54 3 o37 v0 o38 v0 o39 v0", x.tanh() + x.tan() + x.sqrt()),
        ("o54 3 o40 v0 o41 v0 o42 v0", x.sinh() + x.sin() + x.log10()),
        ("o54 3 o44 v0 o45 v0 o46 v0", x.exp() + x.cosh() + x.cos()),
        ("o54 3 o47 v0 o48 v0 v1 o49 v0", x.atanh() + x.atan2(y) + x.atan()),
        ("o54 3 o50 v0 o51 v0 o52 n2", x.asinh() + x.asin() + 2.0_f64.acosh()),
        ("o2 o53 v0 o43 v0", x.acos() * x.ln()),
        ("o1 o57 n1.26 n1 o58 n1.26 n1", 0.1),
        // Slopes of 4, 1 and -3, which change at -1 and at 0.25.
        ("o64 3 n4 n-1 n1 n0.25 n-3 v1", -1.0 - 4.0 * 1.25),
        ("o64 3 n4 n-1 n1 n0.25 n-3 v0", 0.25 - 3.0 * 0.25),
    ] {
        let found = values(&Program::read(&with_objective(expression)).unwrap(), &[x, y])[0];
        assert!((found - expected).abs() < 1e-14, "{expression}: {found}");
    }
}

#[test]
fn a_file_that_is_cut_anywhere_is_refused_with_the_place() {
    for bytes in [text(), binary(false)] {
        for length in 0..bytes.len() {
            let text = fault(&bytes[..length]);
            assert!(text.starts_with("line ") || text.starts_with("byte "), "{text}");
        }
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (old, new, expected) in [
        (" 2 2 1 1 0", " 2 2 1 1 0 1", "line 2: the model has logical"),
        ("\n 1 1\n", "\n 1 1 1 0\n", "line 3: the model has complementarity"),
        (" 0 0 0 0 0\n", " 0 0 0 0 1\n", "line 7: the model has integer"),
        (" 2 2 1 1 0", " 2000000000 2 1 1 0", "line 10: the header claims more"),
        ("S0 1 priority", "F0 1 -1 gsl_bessel", "line 11: the model has the external function gsl"),
        ("priority", "sosno", "line 11: the model has special ordered sets"),
        ("v1\nn2.0", "v2\nn2.0", "line 16: variable 2 is used before"),
        ("n2.0", "n2,5", "line 17: `2,5` is not a number"),
        ("o2\n", "o200\n", "line 19: operator 200"),
        ("C1", "C0", "line 22: this segment comes twice"),
        ("C1", "C2", "line 22: 2 is not one of the 2 constraints"),
    ] {
        let changed = String::from_utf8(text()).unwrap().replacen(old, new, 1);
        for bytes in [changed.replace('\n', "\r\n"), changed] {
            assert!(fault(bytes.as_bytes()).starts_with(expected), "{}", fault(bytes.as_bytes()));
        }
    }
}

#[test]
fn deep_nesting_needs_no_stack() {
    let bytes = with_objective(&("o0 v0 ".repeat(300_000) + "v1"));
    assert_eq!(values(&Program::read(&bytes).unwrap(), &[1.0, 0.5]), [300_000.5]);
}

proptest! {
    #![proptest_config(Config {
        cases: Config::default().cases.max(5000),
        rng_seed: RngSeed::Fixed(22),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_damaged_file_is_refused_or_can_be_evaluated(
        is_binary: bool,
        changes in prop::collection::vec((
            any::<prop::sample::Index>(),
            0..3_usize,
            prop_oneof![any::<u8>(), prop::sample::select(&b"0123456789-. \nonvlsCOVJGrbxdkS"[..])],
            0..3_usize,
        ), 1..4),
    ) {
        let mut bytes = if is_binary { binary(false) } else { text() };
        for (place, removed, byte, added) in changes {
            let start = place.index(bytes.len() - removed);
            bytes.splice(start..start + removed, std::iter::repeat_n(byte, added));
        }
        if let Ok(program) = Program::read(&bytes) && !program.x0.is_empty() {
            prop_assert_eq!(program.x0.len() + program.duals.len(), program.limits.len());
            prop_assert_eq!(values(&program, &program.x0).len(), 1 + program.duals.len());
        }
    }

    #[test]
    fn any_sequence_of_operators_is_refused_or_can_be_evaluated(
        items in prop::collection::vec((0..5_usize, 0..80_usize), 1..12),
    ) {
        let item = |(kind, k): &(usize, usize)| match kind {
            0 | 1 => format!("o{k}"),
            2 => format!("v{}", k % 2),
            3 => format!("n{}", k % 3),
            _ => format!("{}", k % 4),
        };
        let expression = items.iter().map(item).collect::<Vec<_>>().join(" ");
        if let Ok(program) = Program::read(&with_objective(&expression)) {
            prop_assert_eq!(values(&program, &[0.5, 2.0]).len(), 1);
        }
    }
}
