//! What the rarer stages need of a working set that the whole QP has not factorized.

use super::Model;
use super::condensing::{Route, gather};
use crate::evaluation::Point;
use crate::linalg::Sparse;
use crate::problem::Problem;
use crate::qp::Rows;
use crate::records::Detail;
use crate::sqp::Context;
use crate::sqp::next::Next;
use crate::watch::Watch;

impl Model {
    /// Makes ready for projections on the working set. Returns false if only a whole QP allows them.
    #[inline(never)]
    pub fn prepare_projections(&mut self, here: &Point, problem: &Problem) -> bool {
        let Some(condensing) = self.condensing.as_mut().filter(|c| c.route != Route::Whole) else {
            // A border is for problems so small that this need not heed the clock.
            let rows = Rows { linear: &problem.linear, nonlinear: here.jacobian() };
            return self.qp.border() == 0
                || self.qp.refactorize(rows, &mut Watch::new(Detail::Off, &mut || false));
        };
        if condensing.projector.is_none() {
            let mut normals = Sparse::default();
            gather(&mut normals, here, problem);
            condensing.projector = self.qp.projector(&normals);
        }
        condensing.has_projector = condensing.projector.is_some();
        condensing.has_projector
    }

    /// Puts back what a checkpoint left out.
    pub fn resume(&mut self, here: &Point, problem: &Problem) {
        self.qp.wake();
        if self.condensing.as_ref().is_some_and(|condensing| condensing.has_projector) {
            self.prepare_projections(here, problem);
        }
    }

    /// Gives the whole QP its working set for good, as a measurement of the Hessian needs, and
    /// goes on to `next`.
    #[cold]
    pub fn expand(&mut self, next: Next, here: &Point, cx: &mut Context) -> Next {
        let is_supplied = self.route() == Route::Supplied;
        self.leave_condensed();
        self.condensing.iter_mut().for_each(|condensing| condensing.give_up());
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        if !self.qp.refactorize(rows, cx.watch) {
            return Next::interrupted(cx.watch);
        }
        let has_hessian = is_supplied && cx.evaluated.hessian.rows() > 0;
        if let Some(source) = self.second_order.as_mut().filter(|_| has_hessian) {
            source.load(&mut self.qp.factors, here, cx);
        }
        next
    }

    /// The whole QP is to be used next.
    pub(super) fn leave_condensed(&mut self) {
        if self.route() == Route::Supplied {
            self.qp.wake();
            self.qp.reset(|_| 1.0);
        }
        self.set_route(Route::Whole);
        self.forget_chord();
        self.condensing.iter_mut().for_each(|condensing| condensing.forget_projector());
    }
}
