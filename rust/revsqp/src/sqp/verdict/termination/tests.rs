//! The tests, on measures made by hand. The accuracy that goes with `TOLERANCES` is 1e-6.

use super::*;

const TOLERANCES: Tolerances = Tolerances { optimality: 1e-12, precision: 1e-15, gain: None };
const SETTLED: Newton = Newton::Settled { is_saddle: false };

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
        relative_length: x,
        unexplained: x,
        nullity: 1,
        stiffest: 1.0,
        unit: 1.0,
        span: 1.0,
        noise: 1e-15,
        objective_noise: 1e-15,
        last_change: 0.5,
        last_length: 1e-3,
        ..Measures::default()
    }
}

fn grade(measures: Measures) -> Option<Success> {
    measures.certify(TOLERANCES).map(|certificate| certificate.grade)
}

fn grade_at_stall(measures: Measures, newton: Newton) -> Option<Success> {
    measures.certify_stall(newton, TOLERANCES).map(|certificate| certificate.grade)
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
    assert_eq!(grade_at_stall(flat, Newton::Unknown), Some(Success::NotConverged));
}

#[test]
fn neither_a_constant_nor_tiny_units_pass_for_convergence() {
    let lifted = Measures { objective: 1e9, length: 0.0, ..bowl(1e-2) };
    assert_eq!(grade(lifted), None);
    assert_eq!(grade_at_stall(lifted, Newton::Unknown), None);
    let tiny = Measures { objective: 1e-9, residual: 1e-9, norm_gf: 1e-9, span: 1e-9, ..bowl(0.0) };
    assert_eq!(grade(tiny), None);
    assert_eq!(grade(Measures { curvature: 2e-9, ..tiny }), Some(Success::Optimal));
}

#[test]
fn a_small_gradient_needs_evidence_for_each_variable() {
    assert_eq!(grade(Measures { unexplained: 1e-2, ..bowl(1e-7) }), None);
    assert_eq!(grade(Measures { users_residual: 1e-2, ..bowl(1e-7) }), None);
    assert_eq!(grade(Measures { last_length: 1.0, ..bowl(1e-6) }), None);
}

#[test]
fn poor_differences_prove_nothing_until_slopes_are_measured() {
    let central = Measures { derivatives: Derivatives::Central, ..bowl(0.0) };
    assert_eq!(grade(central), Some(Success::Optimal));
    for is_noisy in [false, true] {
        let blurred = Measures { is_noisy, noise: 1e-7, objective_noise: 1e-7, ..central };
        assert_eq!(grade_at_stall(blurred, Newton::Unknown), None);
        assert_eq!(grade_at_stall(blurred, Newton::Rough), None);
        assert_eq!(grade_at_stall(blurred, SETTLED), Some(Success::PrecisionReached));
        assert_eq!(grade_at_stall(Measures { slack_gain: 1e-3, ..blurred }, SETTLED), None);
    }
}

#[test]
fn huge_multipliers_explain_nothing() {
    let vertex = Measures { derivatives: Derivatives::Central, nullity: 0, ..bowl(0.0) };
    assert_eq!(grade(vertex), Some(Success::Optimal));
    assert_eq!(grade_at_stall(Measures { noise: 1e-4, ..vertex }, SETTLED), None);
}

#[test]
fn noise_must_be_small_beside_the_objective_and_beside_its_fall() {
    let noisy = |noise| Measures {
        derivatives: Derivatives::Central,
        is_noisy: true,
        noise,
        objective_noise: noise,
        range: 1.0,
        ..bowl(0.0)
    };
    assert_eq!(grade_at_stall(noisy(1e-5), SETTLED), Some(Success::PrecisionReached));
    assert_eq!(grade_at_stall(noisy(1e-1), SETTLED), None);
    let lifted = Measures { objective: 1e6, span: 1e6, ..noisy(1e-1) };
    assert_eq!(grade_at_stall(lifted, Newton::Settled { is_saddle: true }), None);
}

#[test]
fn curved_constraints_must_explain_the_gradient_whatever_newton_promises() {
    let steep = Measures { curvature: 0.0, ..bowl(0.5) };
    assert_eq!(grade_at_stall(Measures { is_curved: true, ..steep }, SETTLED), None);
}

#[test]
fn an_absolute_gain_asks_more_of_the_slope_where_a_ridge_could_hide() {
    let loose = Tolerances { optimality: 1e-6, gain: Some(1e-6), ..TOLERANCES };
    assert!(bowl(5e-4).certify(loose).is_some());
    assert!(Measures { nullity: 2, ..bowl(5e-4) }.certify(loose).is_none());
}

#[test]
fn forward_differences_give_way_unless_they_were_borne_out() {
    let forward = |x| Measures { derivatives: Derivatives::Forward, ..bowl(x) };
    let borne_out = Measures { is_consistent: true, ..forward(0.0) };
    assert!(forward(0.0).needs_central_differences(TOLERANCES));
    assert!(!borne_out.needs_central_differences(TOLERANCES));
    assert!(Measures { stiffest: 1e3, ..borne_out }.needs_central_differences(TOLERANCES));
    assert!(!forward(1e-2).needs_central_differences(TOLERANCES));
    assert!(!bowl(0.0).needs_central_differences(TOLERANCES));
}

#[test]
fn a_promise_is_weighed_against_the_noise() {
    let promises = [1e-5, 1e-7, 1e-8, 1e-10].map(|noise| bowl(1e-4).promise(noise, TOLERANCES));
    assert_eq!(promises, [Promise::Nothing, Promise::Noise, Promise::Marginal, Promise::Real]);
}

#[test]
fn a_kink_needs_a_short_step_and_gradients_that_cancel() {
    assert!(certify_kink(0.5, 1e-6, TOLERANCES).is_some());
    assert!(certify_kink(2.0, 1e-6, TOLERANCES).is_none());
    assert!(certify_kink(0.5, 1e-3, TOLERANCES).is_none());
}

#[test]
fn only_a_huge_step_point_or_objective_runs_away() {
    assert!(is_running_away(101.0, 1.0, 0.0, 100.0));
    assert!(!is_running_away(1.0, 1e6, -1e200, 100.0));
    assert!(is_running_away(1.0, 1e21, 0.0, 100.0) && is_running_away(1.0, 1.0, -1e305, 100.0));
}
