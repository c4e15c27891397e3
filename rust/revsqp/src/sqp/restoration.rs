//! Restoration: reducing the violation alone, when the QP subproblem is of no use.

use serde::{Deserialize, Serialize};

use super::least_violation::LeastViolation;
use super::linear::{displace, limited_step, make_feasible};
use super::{Purpose, Solver};
use crate::linalg::{Workspace, all_finite, clip, norm};
use crate::qp::{Outcome, Rows};
use crate::status::Cause;
use crate::watch::Watch;

/// How far, relative to `1 + |x|`, each attempt moves away from a stationary point.
const ESCAPES: [f64; 5] = [1e-2, 0.3, 1.0, 1.0, 3.0];
/// How often the iteration may go back to the best point.
const RETURNS: usize = 5;
/// Steps after which the QP is tried again, because Newton's step may jump a slow valley.
const PATIENCE: usize = 15;
const FIRST_DAMPING: f64 = 1e-2;
const LEAST_DAMPING: f64 = 1e-14;
const MOST_DAMPING: f64 = 1e20;
/// Three steps in a row with a smaller relative decrease show a stationary point.
const NO_DECREASE: f64 = 1e-7;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Restoration {
    pub subproblem: LeastViolation,
    /// The QP subproblems resume once the violation is down to this.
    target: Option<f64>,
    damping: f64,
    /// The factor by which the next failure raises the damping.
    growth: f64,
    /// The violation that the model predicts at the trial point.
    predicted: f64,
    steps: usize,
    slow_steps: usize,
    /// The least violation at which no step helped.
    stationary: Option<f64>,
    escapes: usize,
    returns: usize,
}

impl Restoration {
    pub fn new(n: usize, linear: usize, m: usize, workspace: &mut Workspace) -> Self {
        Self {
            subproblem: LeastViolation::new(n, linear, m, workspace),
            target: None,
            damping: FIRST_DAMPING,
            growth: 4.0,
            predicted: 0.0,
            steps: 0,
            slow_steps: 0,
            stationary: None,
            escapes: 0,
            returns: 0,
        }
    }

    fn restart(&mut self, target: f64) {
        self.target = Some(target);
        (self.damping, self.growth, self.steps, self.slow_steps) = (FIRST_DAMPING, 4.0, 0, 0);
    }
}

impl Solver {
    /// Takes one restoration step or, starting afresh, as many as bring the violation to this
    /// share.
    pub(super) fn begin_restoration(&mut self, share: Option<f64>, watch: &mut Watch) {
        if let (Some(restoration), Some(share)) = (&mut self.restoration, share) {
            restoration.restart(share * self.problem.violation(self.here.c()));
            self.forget();
        }
        self.restore(watch);
    }

    pub(super) fn must_go_on_restoring(&mut self) -> bool {
        let Some(target) = self.restoration.as_ref().and_then(|r| r.target) else { return false };
        let is_short = self.problem.violation(self.here.c()) > target && !self.is_feasible();
        let Some(r) = &mut self.restoration else { return false };
        r.steps += 1;
        r.target = r.target.filter(|_| is_short && r.steps <= PATIENCE);
        r.target.is_some()
    }

    /// Works from the present iterate to the trial point of a restoration step.
    pub(super) fn restore(&mut self, watch: &mut Watch) {
        self.measures.multipliers.fill(0.0);
        self.note_best();
        self.flags.infeasible = true;
        self.record(self.problem.violation(self.here.c()), watch);
        if self.is_at_iteration_limit() {
            self.finish(Cause::IterationLimit);
        } else if self.restoration.as_ref().is_some_and(|r| r.slow_steps >= 3) {
            self.on_stationary_violation(watch);
        } else {
            self.try_restoration_step(watch);
        }
    }

    fn try_restoration_step(&mut self, watch: &mut Watch) {
        let Some(r) = &mut self.restoration else { return self.finish(Cause::NoProgress) };
        let iterations =
            r.subproblem.solve(&self.here, r.damping, &self.problem, &self.settings, watch);
        self.counts.minor_iterations += iterations;
        self.minor_iterations += iterations;
        if watch.cause.is_some() {
            return self.interrupted(watch);
        }
        let LeastViolation { p, model, .. } = &mut r.subproblem;
        let step = limited_step(&self.settings, &self.here.x, norm(p)).min(1.0);
        for (j, x) in self.trial.x.iter_mut().enumerate() {
            *x = clip(self.here.x[j] + step * p[j], self.problem.lower[j], self.problem.upper[j]);
        }
        model.iter_mut().zip(self.here.c()).for_each(|(model, c)| *model = c + step * (*model - c));
        r.predicted = self.problem.violation(model);
        self.step = step;
        let violation = self.problem.violation(self.here.c());
        if self.trial.x == self.here.x || r.predicted >= (1.0 - 1e-14) * violation {
            self.on_stationary_violation(watch);
        } else if self.is_admissible() {
            self.evaluate(Purpose::Restore);
        } else {
            self.shorten_restoration_step(watch);
        }
    }

    /// The violation here and at the trial point, and the share of the predicted gain achieved.
    fn restoration_gain(&self) -> (f64, f64, f64) {
        let (before, after) =
            (self.problem.violation(self.here.c()), self.problem.violation(self.trial.c()));
        let gain = |violation: f64| (before - violation) * (before + violation);
        (before, after, self.restoration.as_ref().map_or(0.0, |r| gain(after) / gain(r.predicted)))
    }

    pub(super) fn judge_restoration_step(&mut self, watch: &mut Watch) {
        if all_finite(&self.trial.values) && self.restoration_gain().2 > 1e-4 {
            self.differentiate(Purpose::Restore, watch);
        } else {
            self.shorten_restoration_step(watch);
        }
    }

    /// The damping falls only here, when the derivatives too have proved to be defined.
    pub(super) fn take_restoration_step(&mut self, watch: &mut Watch) {
        let (before, after, ratio) = self.restoration_gain();
        if let Some(r) = &mut self.restoration {
            // Nielsen's rule, with a deeper cut for a good step.
            let factor = (1.0 - (2.0 * ratio - 1.0).powi(3)).max(0.1);
            (r.damping, r.growth) = ((r.damping * factor).max(LEAST_DAMPING), 4.0);
            let is_slow = before - after <= NO_DECREASE * before
                && (ratio < 0.9 || r.damping <= LEAST_DAMPING);
            r.slow_steps = if is_slow { r.slow_steps + 1 } else { 0 };
        }
        self.move_to_trial(watch);
    }

    pub(super) fn shorten_restoration_step(&mut self, watch: &mut Watch) {
        let Some(r) = &mut self.restoration else { return self.finish(Cause::NoProgress) };
        r.damping *= r.growth;
        r.growth *= 2.0;
        if r.damping < MOST_DAMPING {
            self.try_restoration_step(watch);
        } else {
            self.on_stationary_violation(watch);
        }
    }

    pub(super) fn move_to_trial(&mut self, watch: &mut Watch) {
        std::mem::swap(&mut self.here, &mut self.trial);
        self.counts.iterations += 1;
        self.measures.last_change = f64::INFINITY;
        self.iterate(watch);
    }

    /// No step reduces the violation. That may be a saddle, or a poor local minimum.
    pub(super) fn on_stationary_violation(&mut self, watch: &mut Watch) {
        let violation = self.problem.violation(self.here.c());
        let can_refine = self.can_refine_differences();
        let is_tolerable = self.is_within(Self::lenient_tolerance);
        let Some(r) = &mut self.restoration else { return self.finish(Cause::NoProgress) };
        r.restart(r.target.unwrap_or(violation).min(0.9 * violation));
        self.step = 0.0;
        if can_refine {
            return self.refine_differences(watch);
        }
        if is_tolerable && !self.recovery.is_lenient {
            self.recovery.is_lenient = true;
            return self.iterate(watch);
        }
        let stationary = r.stationary.map_or(violation, |earlier| earlier.min(violation));
        r.stationary = Some(stationary);
        let least = self.best.violation.unwrap_or(violation);
        if least < 0.99 * stationary && r.returns < RETURNS {
            // The iteration has been somewhere better, so go back and keep closer this time.
            r.returns += 1;
            r.restart(0.01 * least);
            self.recovery.violation_cap = (0.1 * self.recovery.violation_cap).min(0.5 * stationary);
            self.here.copy_from(&self.best.point);
            self.forget();
            self.iterate(watch)
        } else if least == 0.0 {
            self.finish(Cause::NoProgress)
        } else {
            self.escape(stationary, watch)
        }
    }

    fn escape(&mut self, stationary: f64, watch: &mut Watch) {
        let Some(r) = &mut self.restoration else { return self.finish(Cause::NoProgress) };
        r.restart(0.01 * stationary);
        while let Some(&radius) = ESCAPES.get(r.escapes) {
            r.escapes += 1;
            let (problem, x) = (&self.problem, &mut self.trial.x);
            displace(problem, &self.best.point.x, radius, r.escapes, x);
            r.subproblem.qp.reset(|_| 1.0);
            let rows = Rows { linear: &problem.linear, nonlinear: &[] };
            match make_feasible(&mut r.subproblem.qp, rows, problem, &self.settings, x, true, watch)
            {
                Outcome::Interrupted => return self.interrupted(watch),
                Outcome::Solved if *x != self.best.point.x => {
                    self.forget();
                    self.coarsen_differences();
                    return self.evaluate(Purpose::Escape);
                }
                _ => {}
            }
        }
        self.finish(Cause::NonlinearInfeasible);
    }

    /// Whether the best point is one at which no step reduced the violation.
    pub(super) fn is_best_stationary(&self) -> bool {
        let stationary = self.restoration.as_ref().and_then(|r| r.stationary);
        stationary.zip(self.best.violation).is_some_and(|(there, least)| least >= 0.999 * there)
    }
}
