//! The subproblem when `R` is made afresh at each iterate, and the way back to BFGS.

use super::Model;
use super::second_order::SecondOrder;
use crate::evaluation::Point;
use crate::linalg::all_finite;
use crate::options::Settings;
use crate::problem::State;
use crate::qp::Rows;
use crate::sqp::Context;
use crate::sqp::feasibility::Feasibility;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Next, Purpose, Then};
use crate::sqp::progress::Progress;

/// The most times that `R` is made at one iterate.
const PASSES: usize = 3;
/// Newton's method has gone astray if it takes this many iterations, as down an endless valley.
const ASTRAY: usize = 1000;

impl Model {
    /// Whether there is a Hessian to be had at `here` that `R` does not hold.
    pub fn is_stale(&mut self, here: &Point, cx: &Context) -> bool {
        let is_fit = here.fit.is_some();
        if !(is_fit || cx.evaluated.has_hessian) || self.has_fallen_back {
            self.second_order = None;
            return false;
        }
        let new = || Box::new(SecondOrder::new(here.x.len(), is_fit));
        !self.second_order.get_or_insert_with(new).is_current
    }

    /// Factorizes the working set, whose multipliers say which Hessian is wanted.
    pub fn refresh(
        &mut self,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let here = &iterates.here;
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        self.shift_bounds(here, feasibility, cx);
        if !self.qp.factorize(rows, cx.watch) {
            return Next::interrupted(cx.watch);
        }
        if here.fit.is_some() {
            return Next::SecondOrder;
        }
        self.qp.factors.set_gradient(here.gradient());
        self.qp.estimate_multipliers(rows, &mut self.multipliers);
        State::clear_wrong_signs(&self.qp.states, &mut self.multipliers);
        if !all_finite(&self.multipliers) {
            self.clear_multipliers();
        }
        iterates.again(Purpose::Hessian)
    }

    /// Makes `R` for the working set and solves the subproblem, and again if that changes the set.
    pub fn solve_afresh(
        &mut self,
        here: &Point,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let has_source = here.fit.is_some() || !cx.evaluated.hessian.is_empty();
        let Some(mut source) = self.second_order.take().filter(|_| has_source) else {
            return Next::Subproblem;
        };
        let mut next = Next::Unsolved;
        for _ in 0..PASSES {
            source.load(&mut self.qp.factors, here, cx);
            let states = self.qp.states.clone();
            self.qp.keep_factors();
            next = self.solve(here, feasibility, cx);
            if next != Next::Measure || self.qp.states == states || !source.is_outgrown(self.qp.p())
            {
                break;
            }
        }
        self.quasi_newton.trust();
        self.second_order = Some(source);
        next
    }

    /// Whether a supplied Hessian is in use, so that a failure is not yet the end.
    pub fn can_fall_back(&self, iterates: &Iterates, settings: &Settings) -> bool {
        let has_hessian = self.second_order.as_ref().is_some_and(|s| s.gauss_newton.is_none());
        has_hessian && iterates.count() < settings.major_iteration_limit
    }

    pub fn is_astray(&self, iterates: &Iterates, settings: &Settings) -> bool {
        iterates.count() >= ASTRAY && self.can_fall_back(iterates, settings)
    }

    /// Goes on with BFGS: from the first point, if Newton's method has gone astray.
    #[cold]
    pub fn fall_back(&mut self, iterates: &mut Iterates, progress: &mut Progress) -> Next {
        (self.second_order, self.has_fallen_back) = (None, true);
        iterates.renew();
        progress.renew();
        iterates.trial.x.copy_from_slice(self.evidence.first_x());
        Next::Forget(if iterates.count() < ASTRAY { Then::Iterate } else { Then::Escape })
    }
}
