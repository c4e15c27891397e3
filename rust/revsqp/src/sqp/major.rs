//! One major iteration: the subproblem, the tests, the line search and the update.

use super::line_search::{Line, LineSearch, Verdict};
use super::linear::{shift_linear_bounds, take_qp_step};
use super::quasi_newton::recondition;
use super::{Purpose, Solver};
use crate::linalg::{all_finite, axpy, dot, max_abs, norm};
use crate::qp::{Outcome, Rows};
use crate::status::Cause;
use crate::watch::Watch;

impl Solver {
    /// Works from the present iterate to the first trial point of its line search.
    pub(super) fn iterate(&mut self, watch: &mut Watch) {
        self.measures.note_gradient(norm(self.here.gradient()));
        if self.must_go_on_restoring() {
            return self.restore(watch);
        }
        match self.solve_subproblem(watch) {
            Outcome::Solved | Outcome::Unfinished => {}
            Outcome::Interrupted => return self.interrupted(watch),
            Outcome::Infeasible | Outcome::Failed => return self.on_failed_subproblem(watch),
        }
        self.measure();
        self.note_best();
        if self.needs_central_differences() {
            return self.refine_differences(watch);
        }
        let line = self.aim();
        self.record(line.value, watch);
        match self.verdict() {
            Some(cause) => self.finish(cause),
            None if self.is_crawling() => self.begin_restoration(Some(0.5), watch),
            None if self.is_idling() => self.on_stall(watch),
            None => self.begin_search(line, watch),
        }
    }

    fn solve_subproblem(&mut self, watch: &mut Watch) -> Outcome {
        shift_linear_bounds(&mut self.qp, &self.problem, &self.settings, &self.here.x);
        for (k, i) in (self.problem.first_nonlinear()..self.qp.lower.len()).enumerate() {
            self.qp.lower[i] = self.problem.lower[i] - self.here.values[k];
            self.qp.upper[i] = self.problem.upper[i] - self.here.values[k];
            self.qp.tolerance[i] = self.feasibility_tolerance(k);
        }
        let outcome = self.run_qp(watch);
        if matches!(outcome, Outcome::Infeasible | Outcome::Failed) && self.is_feasible() {
            // Only residuals within the tolerances are in conflict, so let them stand.
            self.qp.admit_zero();
            return self.run_qp(watch);
        }
        outcome
    }

    fn run_qp(&mut self, watch: &mut Watch) -> Outcome {
        let rows = Rows { linear: &self.problem.linear, nonlinear: self.here.jacobian() };
        let limit = self.settings.minor_iteration_limit;
        let outcome = self.qp.solve(rows, self.here.gradient(), limit, watch);
        self.counts.minor_iterations += self.qp.iterations;
        self.minor_iterations += self.qp.iterations;
        outcome
    }

    /// Points the merit function along the QP's solution.
    fn aim(&mut self) -> Line {
        let (first, here) = (self.problem.first_nonlinear(), &self.here);
        let model = (dot(here.gradient(), self.qp.p()), self.measures.curvature);
        let (rates, multipliers) = (&self.qp.values[first..], &self.qp.multipliers[first..]);
        let slope = self.merit.aim(&self.problem, here.c(), model, rates, multipliers);
        let size = here.f().abs() + self.merit.magnitude(here);
        let noise =
            self.settings.function_precision * size + f64::EPSILON * here.magnitude(here.m());
        let relative = |(p, x): (&f64, &f64)| (x / p).abs().max(f64::EPSILON);
        let least_change =
            self.qp.p().iter().zip(&here.x).filter(|(p, _)| **p != 0.0).map(relative);
        Line {
            value: self.merit.value(here, 0.0),
            slope,
            shortest: f64::EPSILON * least_change.fold(f64::INFINITY, f64::min),
            // Past the whole step, the slacks would leave their bounds.
            longest: if here.m() > 0 { 1.0 } else { self.qp.longest_step() },
            tolerance: self.settings.line_search_tolerance,
            noise: self.judge_newton_step(noise),
        }
    }

    fn begin_search(&mut self, mut line: Line, watch: &mut Watch) {
        // Rounding can leave a slope just above zero, where the step is still worth trying.
        if !(line.slope <= line.noise && line.value.is_finite() && line.shortest <= 1.0) {
            self.search = LineSearch::default();
            return self.on_stall(watch);
        }
        line.slope = line.slope.min(-f64::MIN_POSITIVE);
        line.longest =
            line.longest.min(2.0 * self.settings.infinite_step_size / self.measures.length);
        let step = self.measures.limited_step.min(line.longest).min(1.0);
        self.search = LineSearch::new(line, step);
        self.correction.fill(0.0);
        self.try_step(watch);
    }

    fn try_step(&mut self, watch: &mut Watch) {
        self.trial.x.copy_from_slice(&self.here.x);
        axpy(self.search.step.powi(2), &self.correction, &mut self.trial.x);
        take_qp_step(&self.qp, &self.problem, self.search.step, &mut self.trial.x);
        if self.trial.x == self.here.x {
            self.on_stall(watch);
        } else if self.is_admissible() {
            self.evaluate(Purpose::Search);
        } else {
            self.follow(f64::NAN, watch);
        }
    }

    /// Whether the trial point, which is within the bounds, may be evaluated.
    pub(super) fn is_admissible(&self) -> bool {
        let tolerance = self.settings.linear_feasibility_tolerance;
        all_finite(&self.trial.x) && self.problem.satisfies_linear_rows(&self.trial.x, tolerance)
    }

    pub(super) fn continue_search(&mut self, watch: &mut Watch) {
        if !all_finite(&self.trial.values) {
            self.search.met_undefined = true;
            return self.follow(f64::NAN, watch);
        }
        let is_first = self.search.is_at_first_trial() && max_abs(&self.correction) == 0.0;
        let is_bent =
            is_first && !self.search.would_accept(self.trial_merit()) && self.bend_search();
        if is_bent && self.search.would_accept(self.trial_merit()) {
            self.try_step(watch);
        } else {
            self.follow(self.trial_merit(), watch);
        }
    }

    fn trial_merit(&self) -> f64 {
        let is_tame = self.problem.violation(self.trial.c()) <= self.recovery.violation_cap;
        if is_tame { self.merit.value(&self.trial, self.search.step) } else { f64::NAN }
    }

    fn follow(&mut self, value: f64, watch: &mut Watch) {
        let verdict = self.search.absorb(value);
        if matches!(verdict, Verdict::KeepAndTry | Verdict::AcceptKept) {
            std::mem::swap(&mut self.trial, &mut self.kept);
        }
        match verdict {
            Verdict::Accept | Verdict::AcceptKept => self.differentiate(Purpose::Search, watch),
            Verdict::Try | Verdict::KeepAndTry => self.try_step(watch),
            Verdict::Fail => self.on_stall(watch),
        }
    }

    pub(super) fn retract_step(&mut self, watch: &mut Watch) {
        self.search.met_undefined = true;
        match self.search.retract() {
            Verdict::Try => self.try_step(watch),
            _ => self.on_stall(watch),
        }
    }

    /// Makes the accepted trial point the iterate, and learns from the step.
    pub(super) fn take_step(&mut self, watch: &mut Watch) {
        self.step = self.search.step;
        self.flags.limited = self.step >= self.measures.limited_step;
        self.merit.advance(self.step);
        let multipliers = &self.qp.multipliers[self.problem.first_nonlinear()..];
        let curvature = self.quasi_newton.observe(&self.here, &self.trial, multipliers);
        self.measures.note_gradient(curvature);
        let factors = &mut self.qp.factors;
        self.flags.modified = self.quasi_newton.update(factors, self.settings.scale_hessian);
        self.flags.refactorized = recondition(factors);
        self.note_step();
        std::mem::swap(&mut self.here, &mut self.trial);
        self.counts.iterations += 1;
        if self.is_unbounded() { self.finish(Cause::Unbounded) } else { self.iterate(watch) }
    }
}
