//! What the subproblem says of points beside the iterate, and what it learns from them.

use super::Subproblem;
use super::form::Form;
use crate::evaluation::Point;
use crate::linalg::{Projector, all_finite, axpy, dot, excess};
use crate::problem::{Problem, State};
use crate::qp::Rows;
use crate::records::Detail;
use crate::sqp::context::Context;
use crate::sqp::iterates::Iterates;
use crate::watch::Watch;

/// A constraint this far off is not one that the iterate is on, however small its multiplier.
const DISTANT: f64 = 1e-6;

impl Subproblem {
    /// Makes ready for projections on the working set. Returns false if only a whole QP allows them.
    #[inline(never)]
    pub fn prepare_projections(&mut self, here: &Point, problem: &Problem) -> bool {
        if let Form::Learnt(condenser) | Form::Supplied(condenser) = &mut self.form {
            return condenser.prepare_projector(&self.qp, here, problem);
        }
        // A border is for problems so small that this need not heed the clock.
        let rows = Rows { linear: &problem.linear, nonlinear: here.jacobian() };
        self.qp.border() == 0
            || self.qp.refactorize(rows, &mut Watch::new(Detail::Off, &mut || false))
    }

    /// Lets go of the constraints that the QP's step would reach but the iterate is not on, so that
    /// a measurement covers every direction in which it is free to move.
    pub fn release_distant(&mut self, here: &Point, cx: &Context) {
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        let (noise, mut has_changed) = (self.noise(here, cx), false);
        for i in 0..self.multipliers.len() {
            let gap = self.gap(i) - self.qp.tolerance[i];
            if self.qp.states[i] != State::Equality
                && gap > 0.0
                && (gap > DISTANT || gap * self.multipliers[i].abs() > noise)
            {
                self.qp.release(rows, i);
                has_changed = true;
            }
        }
        if has_changed {
            self.qp.factors.set_gradient(here.gradient());
            self.qp.estimate_multipliers(rows, &mut self.multipliers);
        }
    }

    /// Makes row `k` of `R` agree with the gradients at `probe`. Returns the curvature found.
    pub fn replace_row(&mut self, k: usize, here: &Point, probe: &Point) -> f64 {
        let first = self.multipliers.len() - here.m();
        self.hessian.observe(here, probe, &self.multipliers[first..]);
        self.hessian.replace_row(&mut self.qp.factors, k)
    }

    pub fn has_curved_constraints(&self, at: &Point) -> bool {
        self.qp.states[self.multipliers.len() - at.m()..].iter().any(|state| state.is_active())
    }

    /// A bound on the error in the Lagrangian.
    pub fn noise(&self, at: &Point, cx: &Context) -> f64 {
        self.noise_of(at, |i| cx.error(at, i))
    }

    pub fn noise_of(&self, at: &Point, error: impl Fn(usize) -> f64) -> f64 {
        let rows =
            self.row_multipliers(at).iter().enumerate().filter(|(_, lambda)| **lambda != 0.0);
        rows.fold(error(at.m()), |sum, (i, lambda)| sum + lambda.abs() * error(i))
    }

    /// How much higher the Lagrangian is at the trial point than at the iterate.
    pub fn rise(&self, iterates: &Iterates) -> f64 {
        let (Iterates { here, trial, .. }, multipliers) =
            (iterates, self.row_multipliers(&iterates.here));
        let rows = multipliers.iter().zip(trial.c().iter().zip(here.c()));
        let rise = rows
            .fold(trial.f() - here.f(), |rise, (lambda, (to, from))| rise - lambda * (to - from));
        if rise.is_finite() { rise } else { f64::NAN }
    }

    /// Whether the trial point violates no nonlinear row outside the working set by more than the iterate.
    pub fn keeps_free_rows(&self, iterates: &Iterates, cx: &Context) -> bool {
        let (first, (lower, upper)) = (cx.problem.first_nonlinear(), cx.problem.nonlinear_bounds());
        let is_kept = |k: usize| {
            excess(iterates.trial.values[k], lower[k], upper[k]).abs()
                <= self.qp.tolerance[first + k]
        };
        (0..lower.len())
            .all(|k| self.qp.states[first + k].is_active() || lower[k] == upper[k] || is_kept(k))
    }

    /// `out` = the change in the gradient of the Lagrangian.
    pub fn gradient_change(&mut self, here: &Point, there: &Point, out: &mut [f64]) {
        let first = self.multipliers.len() - here.m();
        self.hessian.observe(here, there, &self.multipliers[first..]);
        out.copy_from_slice(self.hessian.observed().1);
    }

    pub(super) fn projector(&self) -> Option<&Projector> {
        self.form.condensed()?.projector.as_ref()
    }

    /// As [`Qp::range_step`](crate::qp::Qp). This and the next two need [`Self::prepare_projections`].
    pub fn range_step(&mut self, change: impl Fn(usize) -> f64, out: &mut [f64]) {
        let Some(projector) = self.projector() else { return self.qp.range_step(change, out) };
        let of_row = |i: usize| if self.qp.states[i].is_active() { change(i) } else { 0.0 };
        projector.range_step(
            &mut (out.len()..self.qp.states.len()).map(of_row).collect::<Vec<_>>(),
            out,
        );
    }

    /// `v = Z Z' v`.
    pub fn project(&mut self, v: &mut [f64]) {
        if let Some(projector) = self.projector() {
            return projector.project(v);
        }
        let factors = &mut self.qp.factors;
        factors.transform(v, &mut self.work);
        factors.combine(0, &self.work[..factors.nullity()], v);
    }

    /// Makes a move keep to the rows of the working set. It may leave the bounds that are held.
    pub fn keep_to_rows(
        &mut self,
        direction: &mut [f64],
        work: &mut [f64],
        here: &Point,
        cx: &Context,
    ) {
        let (rows, n) =
            (Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() }, direction.len());
        self.range_step(|i| dot(rows.row(i - n), direction), work);
        axpy(-1.0, work, direction);
    }

    /// Changes the gradient so that it has these slopes along the directions `Z Rz⁻¹ e_k`.
    pub fn correct_gradient(&mut self, slopes: &mut [f64], here: &mut Point) {
        let (factors, nullity) = (&mut self.qp.factors, slopes.len());
        factors.transform(here.gradient(), &mut self.work);
        self.work.iter_mut().for_each(|g| *g = -*g);
        factors.r.add_transposed_product(1.0, slopes, &mut self.work);
        slopes.copy_from_slice(&self.work[..nullity]);
        factors.combine(0, slopes, &mut self.work);
        if all_finite(&self.work) {
            axpy(1.0, &self.work, here.gradient_mut());
        }
    }
}
