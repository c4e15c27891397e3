//! What the steps so far have shown: whether they gain anything, and whether any could.

use serde::{Deserialize, Serialize};

use super::iterates::Iterates;
use super::next::{Next, Step};
use super::termination::{Derivatives, Measures};
use crate::evaluation::Point;
use crate::linalg::norm;
use crate::options::Settings;

/// Steps that gain nothing measurable, in value or in gradient, before the iteration has stalled.
pub(super) const IDLE_STEPS: usize = 5;
/// Two steps in a row that are shorter than this are a crawl.
const SHORT_STEP: f64 = 0.03;
/// The share of the violation that restoration leaves, after a crawl.
const AFTER_CRAWL: f64 = 0.5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    /// The largest gradient or curvature of the objective seen.
    steepest: f64,
    /// The change in the objective over the last step.
    last_change: f64,
    idle_steps: usize,
    short_steps: usize,
    /// The least KKT residual and violation since the last step that gained something.
    idle_record: Option<(f64, f64)>,
    /// If the Hessian has just been measured, whether it showed a saddle.
    measured_saddle: Option<bool>,
    /// Newton's step promised no more than rounding error, and no step has gained since.
    is_exhausted: bool,
}

impl Progress {
    /// An earlier solve's curvature and convergence stand until a step says otherwise.
    pub fn new(known_curvature: Option<f64>) -> Self {
        let last_change = if known_curvature.is_some() { 0.0 } else { f64::INFINITY };
        Self { steepest: known_curvature.unwrap_or(0.0), last_change, ..Self::default() }
    }

    pub fn steepest(&self) -> f64 {
        self.steepest
    }

    pub fn last_change(&self) -> f64 {
        self.last_change
    }

    pub fn is_exhausted(&self) -> bool {
        self.is_exhausted
    }

    pub fn arrive(&mut self, here: &Point, is_restoring: bool) -> Next {
        self.steepest = self.steepest.max(norm(here.gradient()));
        if is_restoring { Next::Restore } else { Next::Subproblem }
    }

    pub fn note_step(
        &mut self,
        step: Step,
        (old, new): (f64, f64),
        curvature: f64,
        settings: &Settings,
    ) {
        self.steepest = self.steepest.max(curvature);
        self.last_change = (new - old).abs();
        self.short_steps = if step.share < SHORT_STEP { self.short_steps + 1 } else { 0 };
        if step.is_idle {
            self.idle_steps += 1;
        } else {
            self.end_idling();
            self.is_exhausted &= self.last_change <= settings.optimality_tolerance * old.abs();
        }
    }

    pub fn jump(&mut self, iterates: &mut Iterates) -> Next {
        iterates.advance();
        self.last_change = f64::INFINITY;
        Next::Iterate
    }

    pub fn end_idling(&mut self) {
        (self.idle_steps, self.idle_record) = (0, None);
    }

    /// Decides whether another line search is worth making.
    pub fn review(&mut self, measures: &Measures) -> Next {
        // Very short steps at infeasible points show a subproblem that is all but infeasible. Its
        // multipliers and the Hessian then feed each other without limit.
        if self.short_steps >= 2 && measures.is_clearly_infeasible() {
            self.short_steps = 0;
            return Next::Infeasible { share: AFTER_CRAWL };
        }
        // Below the noise in the values, steps are worth taking only while the residuals fall.
        let now = (measures.residual, measures.violation);
        let record = self.idle_record.get_or_insert(now);
        if now.0 < 0.5 * record.0 || now.1 < 0.5 * record.1 {
            *record = (now.0.min(record.0), now.1.min(record.1));
            self.idle_steps = 0;
        }
        let patience = if measures.derivatives == Derivatives::Forward { 1 } else { IDLE_STEPS };
        if self.idle_steps >= patience { Next::Stall } else { Next::Search }
    }

    /// The Hessian has been measured, so the next subproblem gives Newton's step.
    pub fn expect_newton_step(&mut self, is_saddle: bool) -> Next {
        self.measured_saddle = Some(is_saddle);
        Next::Iterate
    }

    /// If the subproblem gave Newton's step, notes whether that has anything to offer.
    pub fn judge_newton_step(&mut self, is_futile: impl FnOnce() -> bool) {
        if let Some(is_saddle) = self.measured_saddle.take() {
            self.is_exhausted = !is_saddle && is_futile();
        }
    }

    /// The subproblem gave no step at all.
    pub fn miss_newton_step(&mut self) {
        self.measured_saddle = None;
    }

    /// The Hessian is a guess again.
    pub fn forget(&mut self) {
        self.is_exhausted = false;
    }
}
