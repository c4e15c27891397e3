//! One major iteration: the subproblem, the tests, the line search and the update.

use super::line_search::{Line, LineSearch, Verdict};
use super::linear::{shift_linear_bounds, take_qp_step};
use super::quasi_newton::recondition;
use super::{Purpose, Solver};
use crate::linalg::{Columns, all_finite, axpy, dot, norm};
use crate::qp::{Outcome, Rows};
use crate::status::Cause;
use crate::tune;
use crate::watch::Watch;

impl Solver {
    /// Works from the present iterate to the first trial point of its line search.
    pub(super) fn iterate(&mut self, watch: &mut Watch) {
        self.measures.note_gradient(norm(self.here.gradient()));
        if self.must_go_on_restoring() {
            return self.restore(watch);
        }
        if tune("PF", 0.0) > 0.0 && self.measures.scale == 0.0 && !self.is_feasible() {
            return self.begin_restoration(1.0, watch);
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
            None if self.is_crawling() => self.begin_restoration(tune("CRT", 0.5), watch),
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
        let size = tune("NS", 1.0) * self.measures.scale + here.f().abs() + self.merit.magnitude(here);
        let relative = |(p, x): (&f64, &f64)| (x / p).abs().max(f64::EPSILON);
        let least_change = self.qp.p().iter().zip(&here.x).filter(|(p, _)| **p != 0.0).map(relative);
        Line {
            value: self.merit.value(here, 0.0),
            slope,
            noise: self.settings.function_precision * size + tune("NG", 1.0) * f64::EPSILON * here.magnitude(here.m()),
            shortest: f64::EPSILON * least_change.fold(f64::INFINITY, f64::min),
            // Past the whole step, the slacks would leave their bounds.
            longest: if here.m() > 0 { 1.0 } else { self.qp.longest_step() },
            tolerance: self.settings.line_search_tolerance,
        }
    }

    /// The step along `p` that meets the Step Limit.
    pub(super) fn limited_step(&self, p: &[f64]) -> f64 {
        self.settings.step_limit * (1.0 + norm(&self.here.x)) / norm(p)
    }

    fn begin_search(&mut self, mut line: Line, watch: &mut Watch) {
        // Rounding can leave a slope just above zero, where the step is still worth trying.
        if !(line.slope <= line.noise && line.value.is_finite() && line.shortest <= 1.0) {
            self.search = LineSearch::default();
            return self.on_stall(watch);
        }
        line.slope = line.slope.min(-f64::MIN_POSITIVE);
        let length = norm(self.qp.p());
        line.longest = line.longest.min(self.settings.infinite_step_size / length * 2.0);
        self.search = LineSearch::new(line, self.limited_step(self.qp.p()).min(line.longest).min(1.0));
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

    /// Whether the trial point may be evaluated. Only an ill-conditioned QP makes one that may not.
    pub(super) fn is_admissible(&self) -> bool {
        let tolerance = self.settings.linear_feasibility_tolerance;
        all_finite(&self.trial.x) && self.problem.satisfies_linear_rows(&self.trial.x, tolerance)
    }

    pub(super) fn continue_search(&mut self, watch: &mut Watch) {
        let is_defined = all_finite(&self.trial.values);
        self.search.met_undefined |= !is_defined;
        if !is_defined {
            return self.follow(f64::NAN, watch);
        }
        let is_first = self.search.is_at_first_trial() && self.correction.iter().all(|&d| d == 0.0);
        let value = self.trial_merit();
        let is_bent = tune("SOC", 1.0) > 0.0 && is_first && !self.search.would_accept(value) && self.bend_search();
        if is_bent && self.search.would_accept(self.trial_merit()) {
            self.try_step(watch);
        } else if is_bent && tune("SOC", 1.0) == 2.0 {
            self.correction.fill(0.0);
            self.follow(value, watch);
        } else {
            self.follow(self.trial_merit(), watch);
        }
    }

    fn trial_merit(&self) -> f64 {
        let is_tame = self.problem.violation(self.trial.c()) <= self.recovery.violation_cap;
        if is_tame { self.merit.value(&self.trial, self.search.step) } else { f64::NAN }
    }

    /// The second-order correction: bends the search so that it follows the active constraints, and
    /// changes the trial values to what the derivatives predict on the arc. Returns whether it did.
    fn bend_search(&mut self) -> bool {
        let (first, step) = (self.problem.first_nonlinear(), self.search.step);
        let (here, trial, d) = (&self.here, &mut self.trial, &mut self.correction);
        for k in 0..here.m() {
            self.probe[k] = (here.values[k] + step * self.qp.values[first + k] - trial.values[k]) / (step * step);
        }
        self.qp.range_step(|i| i.checked_sub(first).map_or(0.0, |k| self.probe[k]), d);
        axpy(step * step, d, &mut trial.x);
        let is_inside = |j: usize| (self.problem.lower[j]..=self.problem.upper[j]).contains(&trial.x[j]);
        let is_usable = norm(d) > 0.0
            && step * norm(d) <= tune("SOCN", 1.0) * norm(self.qp.p())
            && (0..d.len()).all(is_inside)
            && self.problem.satisfies_linear_rows(&trial.x, self.settings.linear_feasibility_tolerance);
        if !is_usable {
            d.fill(0.0);
            return false;
        }
        for (i, value) in trial.values.iter_mut().enumerate() {
            *value += step * step * dot(here.derivatives.col(i), d);
        }
        true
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
        self.flags.limited = self.step >= self.limited_step(self.qp.p());
        self.merit.advance(self.step);
        let multipliers = &self.qp.multipliers[self.problem.first_nonlinear()..];
        let multipliers = if tune("LAM", 0.0) > 0.0 { &self.merit.multipliers } else { multipliers };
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
