use super::least_violation::{LeastViolation, is_convex};
use crate::sqp::testing::{Fixture, INF, assert_near};

fn step(fixture: &Fixture, values: &[f64], derivatives: &[f64]) -> Vec<f64> {
    let at = fixture.point(&vec![0.0; fixture.problem.variables()], values, derivatives);
    let mut place = None;
    let subproblem = LeastViolation::of(&mut place, &fixture.problem).unwrap();
    fixture.run(|cx| subproblem.solve(&at, 1e-10, cx));
    subproblem.p.clone()
}

#[test]
fn restoration_takes_the_shortest_step_to_a_row() {
    let fixture = Fixture::new(2, &[(5.0, 5.0)]);
    assert_near(&step(&fixture, &[0.0; 2], &[1.0, 2.0, 0.0, 0.0]), &[1.0, 2.0], 1e-5);
}

#[test]
fn rows_in_conflict_share_the_violation() {
    // x >= 3 and x <= 1. The second holds at the start, so the model has two pieces.
    let fixture = Fixture::new(1, &[(3.0, INF), (-INF, 1.0)]);
    assert_near(&step(&fixture, &[0.0; 3], &[1.0, 1.0, 0.0]), &[2.0], 1e-6);
}

#[test]
fn only_a_convex_violation_rules_out_a_feasible_point_elsewhere() {
    let fixture = Fixture::new(1, &[(-INF, -1.0)]);
    let bowl = |x: f64| fixture.point(&[x], &[x * x, 0.0], &[2.0 * x, 0.0]);
    let wave = |x: f64| fixture.point(&[x], &[x * x.sin(), 0.0], &[x.sin() + x * x.cos(), 0.0]);
    assert!(is_convex(&bowl(0.0), &bowl(3.0), &fixture.problem));
    assert!(!is_convex(&wave(0.0), &wave(3.0), &fixture.problem));
}
