//! The last subproblems of Newton's method, solved with the factors of an earlier one.
//!
//! The gradient is corrected for the change in the Jacobian (Bock and others, 2007), so such a step
//! vanishes at a solution and nowhere else. It is taken only if it is as good as Newton's, and saves
//! a Hessian and a condensing.

use super::Model;
use super::condensing::Condensing;
use super::second_order::SecondOrder;
use crate::evaluation::Point;
use crate::qp::Outcome;
use crate::sqp::Context;
use crate::sqp::feasibility::Feasibility;

/// The factors serve within this relative distance of the iterate that they were made at.
const NEAR: f64 = 1e-2;
/// A step is wrong by about its length times that distance. This much of the accuracy is harmless.
const HARMLESS: f64 = 0.02;

impl Model {
    /// Returns whether the subproblem was solved that way.
    pub(super) fn try_chord(
        &mut self,
        here: &Point,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> bool {
        let distance = self.condensing.as_mut().and_then(|condensing| condensing.chord.take());
        let allowed = HARMLESS * cx.settings.optimality_tolerance.sqrt();
        // The next step is seldom far below the square of the last.
        let is_near = |&distance: &f64| distance < NEAR && 0.01 * distance.powi(3) < allowed;
        let Some(distance) = distance.filter(is_near).filter(|_| cx.evaluated.hessian.rows() > 0)
        else {
            return false;
        };
        self.shift_bounds(here, feasibility, cx);
        let (mut condensing, mut source) = (self.condensing.take(), self.second_order.take());
        let wished = self.qp.states.clone();
        let is_solved =
            condensing.as_mut().zip(source.as_mut()).is_some_and(|(condensing, source)| {
                source.is_current = self.solve_chord(condensing, source, here, cx)
                    && self.qp.states == wished
                    && distance * cx.relative_length(self.qp.p(), &here.x) <= allowed;
                condensing.chord =
                    (source.is_current && self.qp.iterations == 1).then_some(distance);
                condensing.forget_projector();
                source.is_current
            });
        cx.journal.count_minor(usize::from(is_solved));
        (self.condensing, self.second_order, self.qp.states) = (condensing, source, wished);
        is_solved
    }

    fn solve_chord(
        &mut self,
        condensing: &mut Condensing,
        source: &SecondOrder,
        here: &Point,
        cx: &mut Context,
    ) -> bool {
        let (qp, hessian, n) = (&mut condensing.qp, cx.evaluated.hessian, here.x.len());
        // A checkpoint keeps only the rows, which give the same factors again.
        if qp.offset.is_empty() {
            if !(qp.normals.rows() + n == self.multipliers.len()
                && qp.reduce(&self.qp)
                && qp.factorize(cx.watch))
            {
                return false;
            }
            let reduced = qp.space.reduce_sparse(hessian);
            source.reload(&mut qp.reduced.factors, &reduced, &qp.space);
        }
        let (mut g, first) = (here.gradient().to_vec(), cx.problem.linear_rows());
        for (i, lambda) in self.row_multipliers(here).iter().enumerate() {
            here.normal(i).add_to(-lambda, &mut g);
            qp.normals.row(first + i).for_each(|(j, a)| g[j] += lambda * a);
        }
        qp.shift(&self.qp);
        self.work.copy_from_slice(&g);
        source.add_product(hessian, &qp.offset, &mut self.work);
        qp.reduced.keep_factors();
        let is_solved = qp.solve(&mut self.qp, &self.work, 1, cx.watch) == Outcome::Solved;
        self.price_supplied(condensing, source, &g, cx);
        is_solved
    }
}
