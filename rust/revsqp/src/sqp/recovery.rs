//! What to try when the iteration stalls, and the best point to fall back on.

use serde::{Deserialize, Serialize};

use super::{Purpose, Solver};
use crate::linalg::norm;
use crate::point::Point;
use crate::problem::State;
use crate::status::Cause;
use crate::tune;
use crate::watch::Watch;

/// Steps that gain nothing measurable, in value or in gradient, before the iteration has stalled.
const IDLE_STEPS: usize = 5;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Recovery {
    /// Other starts tried because the first was undefined.
    pub nudges: usize,
    /// The tight feasibility tolerance has proved out of reach.
    pub is_lenient: bool,
    /// A line search rejects any point with a larger violation.
    pub violation_cap: f64,
    idle_steps: usize,
    /// Very short steps in a row.
    short_steps: usize,
    /// The least KKT residual and violation since the last step that gained something.
    idle_record: Option<(f64, f64)>,
    /// The objective and the violation where the Hessian was last reset.
    last_reset: Option<(f64, f64)>,
    /// The iteration at which the intervals were last chosen for central differences.
    last_refinement: Option<usize>,
}

/// The iterate with the least violation or, among feasible ones, the least objective.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Best {
    pub point: Point,
    pub states: Vec<State>,
    pub multipliers: Vec<f64>,
    /// Zero if within the tolerances, and `None` before the first iterate.
    pub violation: Option<f64>,
}

impl Best {
    pub fn new(point: Point, constraints: usize) -> Self {
        let (states, multipliers) = (vec![State::Free; constraints], vec![0.0; constraints]);
        Self { point, states, multipliers, violation: None }
    }
}

impl Solver {
    pub(super) fn note_best(&mut self) {
        let is_feasible = self.is_within(Self::lenient_tolerance);
        let violation = if is_feasible { 0.0 } else { self.problem.violation(self.here.c()) };
        let best = &mut self.best;
        if best.violation.is_none_or(|least| (violation, self.here.f()) <= (least, best.point.f())) {
            best.point.copy_from(&self.here);
            best.states.copy_from_slice(&self.qp.states);
            best.multipliers.copy_from_slice(&self.measures.multipliers);
            best.violation = Some(violation);
        }
    }

    /// Notes whether the step to the trial point gained anything.
    pub(super) fn note_step(&mut self) {
        self.measures.last_change = (self.trial.f() - self.here.f()).abs();
        self.recovery.short_steps = if self.step < tune("SHORT", 0.03) { self.recovery.short_steps + 1 } else { 0 };
        if self.search.was_idle() {
            self.recovery.idle_steps += 1;
        } else {
            (self.recovery.idle_steps, self.recovery.idle_record) = (0, None);
        }
    }

    /// Very short steps at infeasible points show a subproblem that is all but infeasible. Its
    /// multipliers and the Hessian then feed each other without limit.
    pub(super) fn is_crawling(&mut self) -> bool {
        let is_crawling = self.recovery.short_steps >= tune("NSHORT", 2.0) as usize
            && self.problem.violation(self.here.c()) > tune("CRV", 1e-4);
        if is_crawling {
            self.recovery.short_steps = 0;
        }
        is_crawling
    }

    /// Below the noise in the values, steps are worth taking only while the residuals fall.
    pub(super) fn is_idling(&mut self) -> bool {
        let now = (norm(&self.measures.residual), self.problem.violation(self.here.c()));
        let record = self.recovery.idle_record.get_or_insert(now);
        if now.0 < 0.5 * record.0 || now.1 < 0.5 * record.1 {
            *record = (now.0.min(record.0), now.1.min(record.1));
            self.recovery.idle_steps = 0;
        }
        let patience = if self.uses_forward_differences() { 1 } else { tune("IDLE", IDLE_STEPS as f64) as usize };
        self.recovery.idle_steps >= patience
    }

    /// No step along the QP's direction improves the merit function.
    pub(super) fn on_stall(&mut self, watch: &mut Watch) {
        if tune("DBG", 0.0) > 0.0 { eprintln!("stall {:?}", self.search); }
        (self.step, self.recovery.idle_steps, self.recovery.idle_record) = (0.0, 0, None);
        if self.can_refine_differences() {
            self.refine_differences(watch);
        } else if self.is_stationary() && self.is_on_constraints() {
            self.finish(Cause::NotConverged);
        } else if !self.is_feasible() {
            self.begin_restoration(0.1, watch);
        } else if self.reset() {
            self.iterate(watch);
        } else if !self.recovery.is_lenient && self.here.m() > 0 {
            self.recovery.is_lenient = true;
            self.iterate(watch);
        } else if self.is_optimal_to_precision() {
            self.finish(Cause::PrecisionReached);
        } else if self.search.met_undefined {
            self.finish(Cause::UndefinedAhead);
        } else {
            self.finish(Cause::NoProgress);
        }
    }

    /// The QP is infeasible, or its arithmetic broke down.
    pub(super) fn on_failed_subproblem(&mut self, watch: &mut Watch) {
        self.measures.multipliers.fill(0.0);
        self.measures.norm_gz = norm(self.here.gradient());
        if !self.is_feasible() {
            return self.begin_restoration(tune("RTARGET", 1.0), watch);
        }
        self.note_best();
        if self.reset() { self.iterate(watch) } else { self.finish(Cause::NoProgress) }
    }

    /// Forgets the Hessian, multipliers and penalties. Returns false if that has been tried here.
    fn reset(&mut self) -> bool {
        let now = (self.here.f(), self.problem.violation(self.here.c()));
        let margin = self.settings.optimality_tolerance * (self.measures.scale + now.0.abs());
        let has_gained = |(f, violation): (f64, f64)| now.0 < f - margin || now.1 < 0.1 * violation && violation > self.settings.feasibility_aim;
        if !self.recovery.last_reset.is_none_or(has_gained) {
            return false;
        }
        self.recovery.last_reset = Some(now);
        self.forget();
        true
    }

    pub(super) fn forget(&mut self) {
        self.merit.reset();
        if tune("DIAG", 0.0) > 0.0 {
            let d = &mut self.measures.residual;
            self.qp.factors.hessian_diagonal(d);
            self.qp.reset(|j| d[j].sqrt());
            self.quasi_newton.is_guess = true;
        } else {
        self.guess_hessian();
        }
        self.flags.refactorized = true;
    }

    pub(super) fn uses_forward_differences(&self) -> bool {
        self.differences.as_ref().is_some_and(|d| !d.central) && self.here.missing.contains(&true)
    }

    /// Whether the differences are forward ones, or their intervals were chosen some way back.
    pub(super) fn can_refine_differences(&self) -> bool {
        let is_stale = |then: usize| self.counts.iterations > then + 2 * IDLE_STEPS;
        self.here.missing.contains(&true) && self.recovery.last_refinement.is_none_or(is_stale)
    }

    /// Estimates the missing derivatives here again, centrally and with new intervals.
    pub(super) fn refine_differences(&mut self, watch: &mut Watch) {
        if let Some(differences) = &mut self.differences {
            (differences.central, differences.reselect) = (true, true);
        }
        self.recovery.last_refinement = Some(self.counts.iterations);
        self.trial.copy_from(&self.here);
        self.counts.gradients += 1;
        self.difference(Purpose::Refine, true, watch);
    }
}
