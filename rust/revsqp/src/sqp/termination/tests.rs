//! The tests, on measures made by hand. The accuracy that goes with `TOLERANCES` is 1e-6.

use super::*;

const TOLERANCES: Tolerances = Tolerances { optimality: 1e-12, precision: 1e-15 };

/// `1 + x²/2` at `x`, with its exact Hessian, reached from `x = 1`.
fn bowl(x: f64) -> Measures {
    Measures {
        objective: 1.0 + 0.5 * x * x,
        norm_x: x,
        is_feasible: true,
        is_on_constraints: true,
        residual: x,
        norm_gf: x,
        length: x,
        curvature: x * x,
        steepest: 1.0,
        last_change: 0.5,
        ..Measures::default()
    }
}

fn grade(measures: Measures) -> Option<Success> {
    measures.certify(TOLERANCES).map(|certificate| certificate.0)
}

fn grade_at_stall(measures: Measures, is_exhausted: bool) -> Option<Success> {
    measures.certify_stall(is_exhausted, TOLERANCES).map(|certificate| certificate.0)
}

#[test]
fn success_needs_a_small_gradient_on_the_constraints() {
    assert_eq!(grade(bowl(1e-7)), Some(Success::Optimal));
    assert_eq!(grade(bowl(1e-5)), None);
    assert_eq!(grade(Measures { is_on_constraints: false, ..bowl(0.0) }), None);
    assert_eq!(grade(Measures { residual: f64::NAN, ..bowl(0.0) }), None);
}

#[test]
fn a_long_step_leaves_status_1_once_the_objective_has_settled() {
    let flat = Measures { length: 1e-3, ..bowl(1e-7) };
    assert_eq!(grade(flat), None);
    assert_eq!(grade(Measures { last_change: 1e-13, ..flat }), Some(Success::NotConverged));
    assert_eq!(grade_at_stall(flat, false), Some(Success::NotConverged));
}

#[test]
fn neither_a_constant_nor_tiny_units_pass_for_convergence() {
    let lifted = Measures { objective: 1e9, length: 0.0, ..bowl(1e-2) };
    assert_eq!(grade(lifted), None);
    assert_eq!(grade_at_stall(lifted, true), None);
    let tiny = Measures { objective: 1e-9, residual: 1e-9, norm_gf: 1e-9, ..bowl(0.0) };
    assert_eq!(grade(tiny), None);
    assert_eq!(grade(Measures { curvature: 2e-9, ..tiny }), Some(Success::Optimal));
}

#[test]
fn the_looser_test_needs_newtons_method_to_agree() {
    let blurred = Measures { objective: 1e3, derivatives: Derivatives::Central, ..bowl(1e-4) };
    assert_eq!(grade_at_stall(blurred, false), None);
    assert_eq!(grade_at_stall(blurred, true), Some(Success::PrecisionReached));
    assert_eq!(grade_at_stall(Measures { is_on_constraints: false, ..blurred }, true), None);
}

#[test]
fn one_steep_place_excuses_only_so_much() {
    let after_a_pole = |x| Measures { steepest: 1e30, ..bowl(x) };
    assert_eq!(grade_at_stall(after_a_pole(1e-4), true), Some(Success::PrecisionReached));
    assert_eq!(grade_at_stall(after_a_pole(1e-2), true), None);
}

#[test]
fn forward_differences_give_way_before_any_success() {
    let forward = |x| Measures { derivatives: Derivatives::Forward, ..bowl(x) };
    assert!(forward(0.0).needs_central_differences(TOLERANCES));
    assert!(forward(1e-5).needs_central_differences(TOLERANCES));
    assert!(!forward(1e-2).needs_central_differences(TOLERANCES));
    assert!(!bowl(0.0).needs_central_differences(TOLERANCES));
}

#[test]
fn a_promise_is_weighed_against_the_noise() {
    assert!(bowl(1e-4).promises_nothing(1e-7, TOLERANCES));
    assert!(!bowl(1e-4).promises_nothing(1e-9, TOLERANCES));
    assert!(is_rounding(&[1e-4, 0.0], &[1e9, 0.0]) && !is_rounding(&[0.0, 1e-4], &[1e9, 0.0]));
}

#[test]
fn only_a_huge_step_point_or_objective_runs_away() {
    assert!(is_running_away(101.0, 1.0, 0.0, 100.0));
    assert!(!is_running_away(1.0, 1e6, -1e200, 100.0));
    assert!(is_running_away(1.0, 1e21, 0.0, 100.0) && is_running_away(1.0, 1.0, -1e305, 100.0));
}
