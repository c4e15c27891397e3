//! The subproblem when `R` is made afresh at each iterate.

use super::Subproblem;
use super::condenser::PASSES;
use super::form::Form;
use crate::evaluation::Point;
use crate::linalg::all_finite;
use crate::problem::State;
use crate::qp::Rows;
use crate::sqp::context::Context;
use crate::sqp::feasibility::Feasibility;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Next, Purpose, Rescuing, Solving};

impl Subproblem {
    /// Finds the multipliers that say which Hessian is wanted.
    #[inline(never)]
    pub(super) fn refresh(
        &mut self,
        iterates: &mut Iterates,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        if self.try_chord(&iterates.here, feasibility, cx) {
            return Next::Measure;
        }
        let here = &iterates.here;
        if !(self.form.condenser().is_some_and(|condenser| condenser.is_worthwhile(true, here, cx))
            && self.price_condensed(here, feasibility, cx))
        {
            self.shift_bounds(here, feasibility, cx);
            let Some(rows) = self.factorize(here, cx) else { return Next::interrupted(cx.watch) };
            if here.fit.is_some() {
                return Next::Subproblem(Solving::Afresh);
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

    /// Returns whether the subproblem was solved with the factors of an earlier one.
    fn try_chord(&mut self, here: &Point, feasibility: &Feasibility, cx: &mut Context) -> bool {
        let Some(distance) = self.form.condenser_mut().and_then(|c| c.take_chord(cx)) else {
            return false;
        };
        self.shift_bounds(here, feasibility, cx);
        let multipliers = &self.multipliers[cx.problem.first_nonlinear()..];
        let parts = self.form.condenser_mut().zip(self.hessian.second_order_mut());
        parts.is_some_and(|(condenser, source)| {
            condenser.try_chord(
                distance,
                (&mut self.qp, &mut self.work),
                source,
                multipliers,
                here,
                cx,
            )
        })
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
        self.form.change(Form::Supplied);
        self.forget_projector();
        if self.form.condensed().is_some_and(|condensed| condensed.trusts_multipliers)
            || here.m() == 0
        {
            return true;
        }
        self.shift_bounds(here, feasibility, cx);
        self.prepare_projections(here, cx.problem);
        self.multipliers.fill(0.0);
        let projector = self.form.condenser().and_then(|c| c.projector.as_ref());
        projector
            .map(|projector| projector.multipliers(here.gradient(), &mut self.multipliers))
            .is_some()
    }

    /// Makes `R` for the working set and solves the subproblem, and again if that changes the set.
    #[inline(never)]
    pub(super) fn solve_afresh(
        &mut self,
        here: &Point,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let has_source = here.fit.is_some() || cx.evaluated.hessian.rows() > 0;
        if !has_source || self.hessian.second_order().is_none() {
            self.hessian.release();
            return Next::Subproblem(Solving::Begin);
        }
        self.shift_bounds(here, feasibility, cx);
        let next = match self.solve_condensed(here, feasibility, cx) {
            Some(next) => next,
            None if self.is_condensed() && self.factorize(here, cx).is_none() => {
                Next::interrupted(cx.watch)
            }
            None => self.solve_in_passes(here, feasibility, cx),
        };
        self.hessian.trust();
        next
    }

    fn solve_in_passes(
        &mut self,
        here: &Point,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let mut next = Next::Rescue(Rescuing::Unsolved);
        for _ in 0..PASSES {
            self.hessian.load(&mut self.qp.factors, here, cx);
            let states = self.qp.states.clone();
            self.qp.keep_factors();
            self.shift_bounds(here, feasibility, cx);
            next = self.solve_whole(here, feasibility, cx);
            if next != Next::Measure
                || self.qp.states == states
                || !self
                    .hessian
                    .second_order()
                    .is_some_and(|source| source.is_outgrown(self.qp.p()))
            {
                break;
            }
        }
        next
    }
}
