//! The subproblem when `R` is made afresh at each iterate, and the way back to BFGS.

use super::Model;
use super::condensing::Route;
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
pub(super) const PASSES: usize = 3;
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

    /// Finds the multipliers that say which Hessian is wanted.
    #[inline(never)]
    pub fn refresh(
        &mut self,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        if self.try_chord(&iterates.here, feasibility, cx) {
            return Next::Measure;
        }
        let here = &iterates.here;
        if !(self.may_condense(Route::Supplied, here, cx)
            && self.price_condensed(here, feasibility, cx))
        {
            self.shift_bounds(here, feasibility, cx);
            let Some(rows) = self.factorize(here, cx) else { return Next::interrupted(cx.watch) };
            if here.fit.is_some() {
                return Next::SecondOrder;
            }
            self.qp.factors.set_gradient(here.gradient());
            self.qp.estimate_multipliers(rows, &mut self.multipliers);
        }
        State::clear_wrong_signs(&self.qp.states, &mut self.multipliers);
        if !all_finite(&self.multipliers) {
            self.clear_multipliers();
        }
        iterates.again(Purpose::Hessian)
    }

    /// Factorizes the working set of the whole QP, and returns its rows unless interrupted.
    fn factorize<'a, 'c: 'a>(
        &mut self,
        here: &'a Point,
        cx: &mut Context<'c, '_>,
    ) -> Option<Rows<'a>> {
        self.leave_condensed();
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        self.qp.factorize(rows, cx.watch).then_some(rows)
    }

    /// Keeps the last QP's multipliers after a whole step of Newton's, and otherwise takes least-squares ones.
    /// Returns false if there are none to be had.
    fn price_condensed(&mut self, here: &Point, feasibility: &Feasibility, cx: &Context) -> bool {
        self.set_route(Route::Supplied);
        self.forget_projector();
        if self.condensed().is_some_and(|condensed| condensed.trusts_multipliers) || here.m() == 0 {
            return true;
        }
        self.shift_bounds(here, feasibility, cx);
        self.prepare_projections(here, cx.problem);
        self.multipliers.fill(0.0);
        let projector = self.condensing.as_ref().and_then(|c| c.projector.as_ref());
        projector
            .map(|projector| projector.multipliers(here.gradient(), &mut self.multipliers))
            .is_some()
    }

    /// Makes `R` for the working set and solves the subproblem, and again if that changes the set.
    #[inline(never)]
    pub fn solve_afresh(
        &mut self,
        here: &Point,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let has_source = here.fit.is_some() || cx.evaluated.hessian.rows() > 0;
        let Some(mut source) = self.second_order.take().filter(|_| has_source) else {
            return Next::Subproblem;
        };
        self.shift_bounds(here, feasibility, cx);
        let is_feasible = |cx: &Context| feasibility.holds(here, cx);
        let next = match self.solve_condensed(Some(&mut source), here, is_feasible, cx) {
            Some(next) => next,
            None if self.is_condensed() && self.factorize(here, cx).is_none() => {
                Next::interrupted(cx.watch)
            }
            None => self.solve_in_passes(&mut source, here, feasibility, cx),
        };
        self.quasi_newton.trust();
        self.second_order = Some(source);
        next
    }

    fn solve_in_passes(
        &mut self,
        source: &mut SecondOrder,
        here: &Point,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let mut next = Next::Unsolved;
        for _ in 0..PASSES {
            source.load(&mut self.qp.factors, here, cx);
            let states = self.qp.states.clone();
            self.qp.keep_factors();
            self.shift_bounds(here, feasibility, cx);
            next = self.solve_whole(here, feasibility, cx);
            if next != Next::Measure || self.qp.states == states || !source.is_outgrown(self.qp.p())
            {
                break;
            }
        }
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

    /// Goes on with BFGS: from here or, by way of [`Then::Escape`], from the first point.
    #[cold]
    pub fn fall_back(
        &mut self,
        then: Then,
        iterates: &mut Iterates,
        progress: &mut Progress,
    ) -> Next {
        (self.second_order, self.has_fallen_back) = (None, true);
        self.leave_condensed();
        iterates.renew();
        progress.renew();
        iterates.trial.x.copy_from_slice(self.evidence.first_x());
        Next::Forget(then)
    }
}
