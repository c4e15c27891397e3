use super::{Hessian, Knowledge};
use crate::linalg::{Factors, Workspace, dot};
use crate::qp::{Qp, Rows};
use crate::sqp::context::Context;
use crate::sqp::next::Step;
use crate::sqp::testing::{Fixture, assert_near};

const WHOLE: Step = Step {
    share: 1.0,
    length: 1.0,
    relative_length: 1.0,
    noise: 0.0,
    is_idle: false,
    was_cut: false,
    gain: 0.5,
};

/// Those of two free variables, with `H = I`.
fn identity(cx: &mut Context) -> Factors {
    let mut qp = Qp::new(2, 0, &mut Workspace::default());
    qp.clear();
    qp.reset(|_| 1.0);
    assert!(qp.factorize(Rows { linear: &cx.problem.linear, nonlinear: &[] }, cx.watch));
    qp.factors
}

fn product(factors: &Factors, v: [f64; 2]) -> [f64; 2] {
    let r = factors.hessian().natural();
    let image = [dot(&r[..2], &v), r[3] * v[1]];
    [r[0] * image[0], r[1] * image[0] + r[3] * image[1]]
}

/// `H s` after a step `s` from the origin, over which the gradient changed by `y`.
fn updated(s: [f64; 2], y: [f64; 2]) -> [f64; 2] {
    let fixture = Fixture::new(2, &[]);
    let (old, new) = (fixture.point(&[0.0; 2], &[0.0], &[0.0; 2]), fixture.point(&s, &[0.0], &y));
    fixture.run(|cx| {
        let (mut hessian, mut factors) = (Hessian::new(2), identity(cx));
        hessian.observe(&old, &new, &[]);
        hessian.update(WHOLE, [&old, &new], false, &mut factors, cx);
        product(&factors, s)
    })
}

fn supplied(matrix: [f64; 4]) -> (Hessian, Factors) {
    let mut fixture = Fixture::new(2, &[]);
    fixture.hessian.append(&matrix, 2, None);
    let here = fixture.point(&[0.0; 2], &[0.0], &[1.0, 1.0]);
    fixture.run(|cx| {
        let (mut hessian, mut factors) = (Hessian::new(2), identity(cx));
        assert!(hessian.is_stale(&here, cx));
        hessian.load(&mut factors, &here, cx);
        assert!(!hessian.is_stale(&here, cx));
        (hessian, factors)
    })
}

#[test]
fn bfgs_satisfies_the_secant_equation() {
    assert_near(&updated([1.0, 2.0], [4.0, 3.0]), &[4.0, 3.0], 1e-12);
}

#[test]
fn negative_curvature_leaves_it_positive_definite() {
    let s = [1.0, 2.0];
    assert!(dot(&updated(s, [-4.0, -3.0]), &s) > 0.1);
}

#[test]
fn a_convex_supplied_hessian_is_taken_as_it_is() {
    let (hessian, factors) = supplied([4.0, 1.0, 1.0, 3.0]);
    assert_eq!(hessian.knowledge(), Knowledge::Exact);
    assert_near(&product(&factors, [1.0, 2.0]), &[6.0, 7.0], 1e-12);
}

#[test]
fn an_indefinite_one_is_shifted_by_a_multiple_of_the_identity() {
    let (hessian, factors) = supplied([1.0, 0.0, 0.0, -2.0]);
    assert_eq!(hessian.knowledge(), Knowledge::Indefinite);
    let [first, second] = product(&factors, [1.0, 1.0]);
    assert!(second > 0.0);
    assert_near(&[first - second], &[3.0], 1e-12);
}
