//! What to try when the iteration stalls, and the best point to fall back on.

use serde::{Deserialize, Serialize};

use super::{Purpose, Solver};
use crate::linalg::norm;
use crate::point::Point;
use crate::problem::State;
use crate::status::Cause;
use crate::watch::Watch;

/// Steps that gain nothing measurable, in value or in gradient, before the iteration has stalled.
const IDLE_STEPS: usize = 5;
/// Two steps in a row that are shorter than this are a crawl.
const SHORT_STEP: f64 = 0.03;
/// A violation above this is not the last error of a convergent iteration.
const CLEARLY_INFEASIBLE: f64 = 1e-4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Recovery {
    /// Other starts tried because the first was undefined.
    pub nudges: usize,
    /// The tight feasibility tolerance has proved out of reach.
    pub is_lenient: bool,
    /// A line search rejects any point with a larger violation.
    pub violation_cap: f64,
    /// The least and the greatest curvature found when the Hessian was last measured.
    pub curvatures: (f64, f64),
    /// The Hessian has just been measured, so the next subproblem gives Newton's step.
    pub is_newton: bool,
    /// Newton's step promised no more than rounding error, and no step has gained since.
    pub is_exhausted: bool,
    idle_steps: usize,
    short_steps: usize,
    /// The least KKT residual and violation since the last step that gained something.
    idle_record: Option<(f64, f64)>,
    /// The objective at the last stall, and the remedies tried since it last fell.
    last_stall: Option<f64>,
    remedies: usize,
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
        if best.violation.is_none_or(|least| (violation, self.here.f()) <= (least, best.point.f()))
        {
            best.point.copy_from(&self.here);
            best.states.copy_from_slice(&self.qp.states);
            best.multipliers.copy_from_slice(&self.measures.multipliers);
            best.violation = Some(violation);
        }
    }

    /// Notes whether the step to the trial point gained anything.
    pub(super) fn note_step(&mut self) {
        self.measures.last_change = (self.trial.f() - self.here.f()).abs();
        self.recovery.short_steps =
            if self.step < SHORT_STEP { self.recovery.short_steps + 1 } else { 0 };
        if self.search.was_idle() {
            self.recovery.idle_steps += 1;
        } else {
            (self.recovery.idle_steps, self.recovery.idle_record) = (0, None);
            self.recovery.is_exhausted &= self.measures.last_change
                <= self.settings.optimality_tolerance * self.here.f().abs();
        }
    }

    /// Very short steps at infeasible points show a subproblem that is all but infeasible. Its
    /// multipliers and the Hessian then feed each other without limit.
    pub(super) fn is_crawling(&mut self) -> bool {
        let is_crawling = self.recovery.short_steps >= 2
            && self.problem.violation(self.here.c()) > CLEARLY_INFEASIBLE;
        if is_crawling {
            self.recovery.short_steps = 0;
        }
        is_crawling
    }

    /// Below the noise in the values, steps are worth taking only while the residuals fall.
    pub(super) fn is_idling(&mut self) -> bool {
        let now = (self.measures.residual, self.problem.violation(self.here.c()));
        let record = self.recovery.idle_record.get_or_insert(now);
        if now.0 < 0.5 * record.0 || now.1 < 0.5 * record.1 {
            *record = (now.0.min(record.0), now.1.min(record.1));
            self.recovery.idle_steps = 0;
        }
        let patience = if self.uses_forward_differences() { 1 } else { IDLE_STEPS };
        self.recovery.idle_steps >= patience
    }

    /// No step along the QP's direction improves the merit function.
    pub(super) fn on_stall(&mut self, watch: &mut Watch) {
        (self.step, self.recovery.idle_steps, self.recovery.idle_record) = (0.0, 0, None);
        let is_near = self.problem.violation(self.here.c()) <= CLEARLY_INFEASIBLE;
        if is_near && self.can_refine_differences() {
            self.refine_differences(watch);
        } else if self.is_optimal() {
            self.finish(Cause::NotConverged);
        } else if !self.is_feasible() {
            self.begin_restoration(Some(0.1), watch);
        } else if self.is_optimal_to_precision() {
            self.finish(Cause::PrecisionReached);
        } else {
            self.try_remedy(watch);
        }
    }

    /// The QP is infeasible, or its arithmetic broke down.
    pub(super) fn on_failed_subproblem(&mut self, watch: &mut Watch) {
        self.measures.multipliers.fill(0.0);
        self.measures.norm_gz = norm(self.here.gradient());
        self.recovery.is_newton = false;
        if self.is_feasible() {
            self.note_best();
            self.try_remedy(watch);
        } else {
            self.begin_restoration(None, watch);
        }
    }

    /// At a feasible point, tries the next remedy that has not failed at this level of the
    /// objective.
    fn try_remedy(&mut self, watch: &mut Watch) {
        let (f, recovery) = (self.here.f(), &mut self.recovery);
        let margin = 10.0 * self.settings.function_precision * f.abs();
        if recovery.last_stall.is_none_or(|last| f < last - margin) {
            (recovery.last_stall, recovery.remedies) = (Some(f), 0);
        }
        recovery.remedies += 1;
        match recovery.remedies {
            1 | 3 => self.measure_curvature(watch),
            2 => {
                recovery.is_lenient = true;
                self.forget();
                self.iterate(watch);
            }
            _ if self.search.met_undefined => self.finish(Cause::UndefinedAhead),
            _ => self.finish(Cause::NoProgress),
        }
    }

    /// Resets the Hessian, the multipliers and the penalties.
    pub(super) fn forget(&mut self) {
        self.merit.reset();
        self.guess_hessian();
        (self.recovery.is_exhausted, self.flags.refactorized) = (false, true);
    }

    pub(super) fn uses_forward_differences(&self) -> bool {
        self.differences.as_ref().is_some_and(|d| !d.central) && self.here.missing.contains(&true)
    }

    /// Whether the differences are forward ones, or their intervals were chosen some way back.
    pub(super) fn can_refine_differences(&self) -> bool {
        let is_stale = |then: usize| self.counts.iterations > then + 2 * IDLE_STEPS;
        self.here.missing.contains(&true) && self.recovery.last_refinement.is_none_or(is_stale)
    }

    /// Goes back to forward differences, for a fresh start far from any solution.
    pub(super) fn coarsen_differences(&mut self) {
        if let Some(differences) = &mut self.differences {
            (differences.central, differences.reselect) = (false, true);
        }
        self.recovery.last_refinement = None;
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
