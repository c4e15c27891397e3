//! From the caller's start to the first point that satisfies the bounds and linear constraints.

use super::linear::{displace, make_feasible};
use super::{Purpose, Solver};
use crate::linalg::{Columns, dot, max_abs, norm};
use crate::problem::{Problem, State, WarmStart};
use crate::qp::{Outcome, Rows};
use crate::status::Cause;
use crate::watch::Watch;

/// How far, relative to `1 + |x|`, to look for a start at which the functions are defined.
const NUDGES: [f64; 6] = [1e-6, 1e-2, 1e-2, 0.3, 0.3, 2.0];
/// How many times its first value, or one, the violation may grow. The merit function need not be
/// bounded below far from the constraints.
const VIOLATION_GROWTH: f64 = 10.0;

impl Solver {
    pub(super) fn load_start(&mut self, warm_start: Option<&WarmStart>) {
        self.qp.reset(|_| 1.0);
        let Some(warm) = warm_start else { return };
        let Problem { lower, upper, .. } = &self.problem;
        let repair = |(i, state): (usize, &State)| state.repaired(lower[i], upper[i]);
        let states: Vec<State> = warm.states.iter().enumerate().map(repair).collect();
        let first = self.problem.first_nonlinear();
        for (i, lambda) in (first..).zip(&mut self.merit.multipliers) {
            let given = warm.multipliers[i];
            *lambda = if given.is_finite() && !states[i].rejects(given) { given } else { 0.0 };
        }
        self.warm_states = Some(states);
        // A singular factor says nothing that could be used.
        let mut diagonal = warm.hessian_factor.iter().step_by(self.problem.variables() + 1);
        if !warm.hessian_factor.is_empty() && diagonal.all(|d| d.is_normal()) {
            self.qp.load_hessian(&warm.hessian_factor);
            self.quasi_newton.is_guess = false;
            // The earlier solve's curvature and convergence stand until a step says otherwise.
            let root = self.qp.factors.r.largest_diagonal();
            self.measures.note_gradient(root * root);
            self.measures.last_change = 0.0;
        }
    }

    pub(super) fn start(&mut self, watch: &mut Watch) {
        if self.settings.verify_level >= 10 && !self.is_verified {
            self.evaluate(Purpose::Check);
        } else {
            self.start_from_feasible_point(watch);
        }
    }

    pub(super) fn start_from_feasible_point(&mut self, watch: &mut Watch) {
        let is_cold = self.warm_states.is_none();
        let first = self.problem.first_nonlinear();
        if let Some(states) = &self.warm_states {
            self.qp.states[..first].copy_from_slice(&states[..first]);
        }
        self.here.clear();
        let rows = Rows { linear: &self.problem.linear, nonlinear: self.here.jacobian() };
        let x = &mut self.trial.x;
        let outcome =
            make_feasible(&mut self.qp, rows, &self.problem, &self.settings, x, is_cold, watch);
        self.counts.minor_iterations += self.qp.iterations;
        self.here.x.copy_from_slice(x);
        match outcome {
            Outcome::Solved | Outcome::Unfinished => self.evaluate(Purpose::First),
            Outcome::Infeasible => self.finish(Cause::LinearInfeasible),
            Outcome::Failed => self.finish(Cause::FeasibilityLimit),
            Outcome::Interrupted => self.interrupted(watch),
        }
    }

    /// The first point is undefined, which is often only because it lies on a bound or at zero.
    pub(super) fn try_another_start(&mut self, watch: &mut Watch) {
        if self.recovery.nudges == 0 {
            self.here.copy_from(&self.trial);
            self.best.point.copy_from(&self.trial);
            self.best.point.clear();
        }
        while let Some(&radius) = NUDGES.get(self.recovery.nudges) {
            self.recovery.nudges += 1;
            let origin = &self.best.point;
            displace(&self.problem, &origin.x, radius, self.recovery.nudges, &mut self.trial.x);
            let rows = Rows { linear: &self.problem.linear, nonlinear: origin.jacobian() };
            let (problem, x) = (&self.problem, &mut self.trial.x);
            match make_feasible(&mut self.qp, rows, problem, &self.settings, x, true, watch) {
                Outcome::Interrupted => return self.interrupted(watch),
                Outcome::Solved if *x != origin.x => return self.evaluate(Purpose::First),
                _ => {}
            }
        }
        self.finish(Cause::UndefinedStart);
    }

    /// The first point is evaluated: chooses the first working set and the first Hessian.
    pub(super) fn begin_iterations(&mut self, watch: &mut Watch) {
        std::mem::swap(&mut self.here, &mut self.trial);
        let first = self.problem.first_nonlinear();
        match &self.warm_states {
            Some(states) => self.qp.states[first..].copy_from_slice(&states[first..]),
            None => self.crash(),
        }
        if self.quasi_newton.is_guess {
            self.guess_hessian();
        }
        self.recovery.violation_cap =
            VIOLATION_GROWTH * self.problem.violation(self.here.c()).max(1.0);
        self.iterate(watch);
    }

    /// Guesses that the constraints within Crash Tolerance of a bound will be active.
    fn crash(&mut self) {
        let (problem, x) = (&self.problem, &self.here.x);
        let linear = (0..problem.linear_rows()).map(|k| dot(problem.linear.col(k), x));
        let values = x.iter().copied().chain(linear).chain(self.here.c().iter().copied());
        for (i, value) in values.enumerate() {
            let (lower, upper) = (problem.lower[i], problem.upper[i]);
            let (state, bound) = if value - lower <= upper - value {
                (State::AtLower, lower)
            } else {
                (State::AtUpper, upper)
            };
            let is_near =
                (value - bound).abs() <= self.settings.crash_tolerance * (1.0 + bound.abs());
            self.qp.states[i] = if is_near { state } else { State::Free }.repaired(lower, upper);
        }
    }

    /// A multiple of the identity, made small if the gradient is, so that the step is long enough
    /// to measure the curvature.
    pub(super) fn guess_hessian(&mut self) {
        let slope = norm(self.here.gradient()) / (1.0 + max_abs(&self.here.x));
        let is_scaled = self.settings.scale_hessian && slope > 1e-200;
        let root = if is_scaled { slope.min(1.0).sqrt() } else { 1.0 };
        self.qp.reset(|_| root);
        self.quasi_newton.is_guess = true;
    }
}
