//! Restoration: Levenberg-Marquardt steps on the violation, within the linear constraints.
//!
//! With `v(c)` the violations of the nonlinear rows, a step minimises
//! `|v(c + J p)|² + damping |v(c)|² sum (p_j / (1 + |x_j|))²`. Damping in proportion to the violation
//! gives fast convergence even where the constraints are dependent (Yamashita and Fukushima).

use serde::{Deserialize, Serialize};

use super::linear::{displace, make_feasible, shift_linear_bounds, take_qp_step};
use super::{Purpose, Solver};
use crate::linalg::{Columns, Workspace, all_finite, all_sized, axpy, clip, excess, gemv_transposed};
use crate::options::Settings;
use crate::point::Point;
use crate::problem::Problem;
use crate::qp::{Outcome, Qp, Rows};
use crate::status::Cause;
use crate::tune;
use crate::watch::Watch;

/// How far, relative to `1 + |x|`, each attempt moves away from a stationary point.
const ESCAPES: [f64; 5] = [1e-2, 0.3, 1.0, 1.0, 3.0];
/// How often the iteration may go back to the best point.
const RETURNS: usize = 5;
/// Passes in which the set of violated rows may change, for one step.
const PASSES: usize = 6;
const FIRST_DAMPING: f64 = 1e-2;
const LEAST_DAMPING: f64 = 1e-14;
const MOST_DAMPING: f64 = 1e20;
/// A relative decrease in the violation that counts as none.
const NO_DECREASE: f64 = 1e-9;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Restoration {
    pub qp: Qp,
    /// The QP subproblems resume once the violation is down to this.
    target: Option<f64>,
    damping: f64,
    /// The factor by which the next failure raises the damping.
    growth: f64,
    /// The violation that the model predicts at the trial point.
    predicted: f64,
    slow_steps: usize,
    /// The least violation at which no step helped.
    stationary: Option<f64>,
    escapes: usize,
    returns: usize,
    p: Vec<f64>,
    gradient: Vec<f64>,
    weights: Vec<f64>,
    /// `c + J p`, and the same at the solution of the QP.
    model: Vec<f64>,
    candidate: Vec<f64>,
}

impl Restoration {
    pub fn new(n: usize, linear: usize, m: usize, workspace: &mut Workspace) -> Self {
        Self {
            qp: Qp::new(n, linear, workspace),
            target: None,
            damping: tune("D0", FIRST_DAMPING),
            growth: 4.0,
            predicted: 0.0,
            slow_steps: 0,
            stationary: None,
            escapes: 0,
            returns: 0,
            p: vec![0.0; n],
            gradient: vec![0.0; n],
            weights: vec![0.0; n],
            model: vec![0.0; m],
            candidate: vec![0.0; m],
        }
    }

    pub fn fits(&self, n: usize, linear: usize, m: usize) -> bool {
        self.qp.fits(n, linear)
            && all_sized(n, &[&self.p, &self.gradient, &self.weights])
            && all_sized(m, &[&self.model, &self.candidate])
    }

    fn restart(&mut self, target: f64) {
        self.target = Some(target);
        (self.damping, self.growth, self.slow_steps) = (tune("D0", FIRST_DAMPING), 4.0, 0);
    }

    /// Minimises the model, which is piecewise quadratic, one piece at a time. Leaves the step in `p`.
    fn solve(&mut self, at: &Point, problem: &Problem, settings: &Settings, watch: &mut Watch) -> usize {
        let (lower, upper) = problem.nonlinear_bounds();
        let (n, violation) = (at.x.len(), problem.violation(at.c()));
        self.weights.fill(0.0);
        for i in 0..at.m() {
            self.weights.iter_mut().zip(at.derivatives.col(i)).for_each(|(w, a)| *w = a.abs().max(*w));
        }
        for (w, x) in self.weights.iter_mut().zip(&at.x) {
            // The floor keeps rounding error in the gradient from swamping the step.
            *w = (self.damping.sqrt() * (violation / (1.0 + x.abs())).max(tune("MQ", 0.0) * *w)).max(tune("FLOOR", 1e-8) * *w);
        }
        shift_linear_bounds(&mut self.qp, problem, settings, &at.x);
        self.qp.admit_zero();
        self.p.fill(0.0);
        self.model.copy_from_slice(at.c());
        let side = |i: usize, value: f64| {
            let bound = clip(value, lower[i], upper[i]);
            (bound != value || lower[i] == upper[i]).then_some(bound)
        };
        let (mut value, mut iterations) = (violation * violation, 0);
        for _ in 0..PASSES {
            self.qp.reset(|j| self.weights[j]);
            self.gradient.fill(0.0);
            for i in 0..at.m() {
                let Some(bound) = side(i, self.model[i]) else { continue };
                if watch.is_interrupted(n * n) {
                    return iterations;
                }
                self.qp.factors.add_curvature(at.derivatives.col(i));
                axpy(at.values[i] - bound, at.derivatives.col(i), &mut self.gradient);
            }
            let rows = Rows { linear: &problem.linear, nonlinear: &[] };
            let outcome = self.qp.solve(rows, &self.gradient, settings.minor_iteration_limit, watch);
            iterations += self.qp.iterations;
            if !matches!(outcome, Outcome::Solved | Outcome::Unfinished) {
                break;
            }
            gemv_transposed(at.jacobian(), n, self.qp.p(), &mut self.candidate);
            axpy(1.0, at.c(), &mut self.candidate);
            let is_same_piece = (0..at.m()).all(|i| side(i, self.model[i]) == side(i, self.candidate[i]));
            let between = |from: f64, to: f64, t: f64| from + t * (to - from);
            let value_at = |t: f64| {
                let v = |i: usize| excess(between(self.model[i], self.candidate[i], t), lower[i], upper[i]);
                let d = |j: usize| self.weights[j] * between(self.p[j], self.qp.p()[j], t);
                (0..at.m()).map(v).chain((0..n).map(d)).map(|term| term * term).sum::<f64>()
            };
            let mut shares = (0..30).map(|k| 0.5_f64.powi(k)).map(|t| (t, value_at(t)));
            let Some((t, lower_value)) = shares.find(|(_, found)| *found < value) else { break };
            value = lower_value;
            self.p.iter_mut().zip(self.qp.p()).for_each(|(p, to)| *p = between(*p, *to, t));
            self.model.iter_mut().zip(&self.candidate).for_each(|(c, to)| *c = between(*c, *to, t));
            if is_same_piece {
                break;
            }
        }
        iterations
    }
}

impl Solver {
    /// Takes restoration steps until the violation is down to this share of what it is.
    pub(super) fn begin_restoration(&mut self, share: f64, watch: &mut Watch) {
        if let Some(restoration) = &mut self.restoration {
            restoration.target = Some(share * self.problem.violation(self.here.c()));
            if share < 1.0 {
                restoration.restart(share * self.problem.violation(self.here.c()));
                self.forget();
            }
        }
        self.restore(watch);
    }

    pub(super) fn must_go_on_restoring(&mut self) -> bool {
        let Some(target) = self.restoration.as_ref().and_then(|r| r.target) else { return false };
        let goes_on = self.problem.violation(self.here.c()) > target && !self.is_feasible();
        if let (false, Some(restoration)) = (goes_on, &mut self.restoration) {
            restoration.target = None;
        }
        goes_on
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
        let iterations = r.solve(&self.here, &self.problem, &self.settings, watch);
        self.counts.minor_iterations += iterations;
        self.minor_iterations += iterations;
        if watch.cause.is_some() {
            return self.interrupted(watch);
        }
        let _ = take_qp_step;
        let step = (self.settings.step_limit * (1.0 + crate::linalg::norm(&self.here.x)) / crate::linalg::norm(&r.p)).min(1.0);
        for (j, x) in self.trial.x.iter_mut().enumerate() {
            *x = clip(self.here.x[j] + step * r.p[j], self.problem.lower[j], self.problem.upper[j]);
        }
        r.model.iter_mut().zip(self.here.c()).for_each(|(model, c)| *model = c + step * (*model - c));
        r.predicted = self.problem.violation(&r.model);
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

    pub(super) fn judge_restoration_step(&mut self, watch: &mut Watch) {
        let Some(r) = &mut self.restoration else { return self.finish(Cause::NoProgress) };
        let (before, after) = (self.problem.violation(self.here.c()), self.problem.violation(self.trial.c()));
        let gain = |violation: f64| (before - violation) * (before + violation);
        let ratio = gain(after) / gain(r.predicted);
        if !(all_finite(&self.trial.values) && ratio > 1e-4) {
            return self.shorten_restoration_step(watch);
        }
        // Nielsen's rule, with a deeper cut for a good step.
        r.damping = (r.damping * (1.0 - (2.0 * ratio - 1.0).powi(3)).max(tune("CUT", 0.1))).max(LEAST_DAMPING);
        r.growth = 4.0;
        let is_slow = before - after <= tune("SLOW", NO_DECREASE) * before && (ratio < 0.9 || r.damping <= LEAST_DAMPING);
        r.slow_steps = if is_slow { r.slow_steps + 1 } else { 0 };
        self.differentiate(Purpose::Restore, watch);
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

    pub(super) fn take_restoration_step(&mut self, watch: &mut Watch) {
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
            r.qp.reset(|_| 1.0);
            let rows = Rows { linear: &problem.linear, nonlinear: &[] };
            match make_feasible(&mut r.qp, rows, problem, &self.settings, x, true, watch) {
                Outcome::Interrupted => return self.interrupted(watch),
                Outcome::Solved if *x != self.best.point.x => {
                    self.forget();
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
