use super::Subproblem;
use crate::linalg::Workspace;
use crate::sqp::feasibility::Feasibility;
use crate::sqp::next::{Next, Purpose, Rescuing, Solving};
use crate::sqp::testing::{Fixture, INF, assert_near};

/// Runs these steps at the origin, with `H = I` unless the fixture has a Hessian.
fn solve(
    fixture: &Fixture,
    values: &[f64],
    derivatives: &[f64],
    steps: &[Solving],
) -> (Subproblem, Vec<Next>) {
    let x = vec![0.0; fixture.problem.variables()];
    let mut iterates = fixture.iterates(fixture.point(&x, values, derivatives));
    fixture.run(|cx| {
        let mut sub = Subproblem::new(cx.problem, cx.settings, &mut Workspace::default());
        sub.guess_hessian(&iterates.here, cx.evaluated.units, cx.settings);
        let run = |step: &Solving| sub.run(*step, &mut iterates, &Feasibility::default(), cx);
        let outcomes = steps.iter().map(run).collect();
        (sub, outcomes)
    })
}

#[test]
fn the_step_meets_the_linearised_row() {
    // The least of p0 + |p|² / 2 with p0 + p1 >= 2.
    let fixture = Fixture::new(2, &[(2.0, INF)]);
    let (sub, next) = solve(&fixture, &[0.0, 0.0], &[1.0, 1.0, 1.0, 0.0], &[Solving::Begin]);
    assert_eq!(next, [Next::Measure]);
    assert_near(sub.qp.p(), &[0.5, 1.5], 1e-12);
    assert_near(&sub.qp.multipliers, &[0.0, 0.0, 1.5], 1e-12);
}

#[test]
fn rows_that_contradict_each_other_call_for_rescue() {
    let fixture = Fixture::new(1, &[(1.0, INF), (-INF, -1.0)]);
    let (_, next) = solve(&fixture, &[0.0; 3], &[1.0; 3], &[Solving::Begin]);
    assert_eq!(next, [Next::Rescue(Rescuing::Unsolved)]);
}

#[test]
fn a_supplied_hessian_is_asked_for_and_gives_newtons_step() {
    let mut fixture = Fixture::new(2, &[]);
    fixture.hessian.append(&[2.0, 0.0, 0.0, 8.0], 2, None);
    let (sub, next) = solve(&fixture, &[0.0], &[1.0, 2.0], &[Solving::Begin, Solving::Afresh]);
    assert_eq!(next, [Next::Evaluate(Purpose::Hessian), Next::Measure]);
    assert_near(sub.qp.p(), &[-0.5, -0.25], 1e-12);
}
