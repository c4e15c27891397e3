//! The last subproblems of Newton's method, solved with the factors of an earlier one.
//!
//! The gradient is corrected for the change in the Jacobian (Bock and others, 2007), so such a step
//! vanishes at a solution and nowhere else. It is taken only if it is as good as Newton's, and saves
//! a Hessian and a condensing.

use super::condenser::Condenser;
use crate::evaluation::Point;
use crate::qp::{Outcome, Qp};
use crate::sqp::context::Context;
use crate::sqp::hessian::SecondOrder;

/// The factors serve within this relative distance of the iterate that they were made at.
const NEAR: f64 = 1e-2;
/// A step is wrong by about its length times that distance. This much of the accuracy is harmless.
const HARMLESS: f64 = 0.02;

impl Condenser {
    /// How far the iterate has come since the factors were made, if they may serve again.
    pub fn take_chord(&mut self, cx: &Context) -> Option<f64> {
        // The next step is seldom far below the square of the last.
        let is_near = |&distance: &f64| distance < NEAR && 0.01 * distance.powi(3) < allowed(cx);
        self.chord.take().filter(is_near).filter(|_| cx.evaluated.hessian.rows() > 0)
    }

    /// Returns whether the `whole` QP was solved that way. `multipliers` are the nonlinear rows'.
    pub fn try_chord(
        &mut self,
        distance: f64,
        (whole, work): (&mut Qp, &mut [f64]),
        source: &mut SecondOrder,
        multipliers: &[f64],
        here: &Point,
        cx: &mut Context,
    ) -> bool {
        let wished = whole.states.clone();
        source.is_current = self.solve_chord(whole, work, source, multipliers, here, cx)
            && whole.states == wished
            && distance * cx.relative_length(whole.p(), &here.x) <= allowed(cx);
        self.chord = (source.is_current && whole.iterations == 1).then_some(distance);
        self.forget_projector();
        cx.journal.count_minor(usize::from(source.is_current));
        whole.states = wished;
        source.is_current
    }

    fn solve_chord(
        &mut self,
        whole: &mut Qp,
        work: &mut [f64],
        source: &SecondOrder,
        multipliers: &[f64],
        here: &Point,
        cx: &mut Context,
    ) -> bool {
        let (qp, hessian, n) = (&mut self.qp, cx.evaluated.hessian, here.x.len());
        // A checkpoint keeps only the rows, which give the same factors again.
        if qp.offset.is_empty() {
            if !(qp.normals.rows() + n == whole.states.len()
                && qp.reduce(whole)
                && qp.factorize(cx.watch))
            {
                return false;
            }
            let reduced = qp.space.reduce_sparse(hessian);
            source.reload(&mut qp.reduced.factors, &reduced, &qp.space);
        }
        let (mut g, first) = (here.gradient().to_vec(), cx.problem.linear_rows());
        for (i, lambda) in multipliers.iter().enumerate() {
            here.normal(i).add_to(-lambda, &mut g);
            qp.normals.row(first + i).for_each(|(j, a)| g[j] += lambda * a);
        }
        qp.shift(whole);
        work.copy_from_slice(&g);
        source.add_product(hessian, &qp.offset, work);
        qp.reduced.keep_factors();
        let is_solved = qp.solve(whole, work, 1, cx.watch) == Outcome::Solved;
        self.price_supplied(whole, work, source, &g, cx);
        is_solved
    }
}

fn allowed(cx: &Context) -> f64 {
    HARMLESS * cx.settings.optimality_tolerance.sqrt()
}
