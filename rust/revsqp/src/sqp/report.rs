//! What a solve tells: a record of each major iteration, and the solution.

use super::termination::kkt_residual;
use super::{Counts, Phase, Solver};
use crate::linalg::{Hessian, excess, norm, spread};
use crate::point::Point;
use crate::problem::{State, WarmStart};
use crate::qp::Rows;
use crate::records::{Constraints, Detail, ElementCheck, Flags, MajorIteration, Record};
use crate::status::{Cause, Status};
use crate::watch::Watch;

/// The end of a solve. After a failure it holds the best point reached; what was never evaluated
/// there is NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve ended.
    pub status: Status,
    /// The cause, and what to try.
    pub message: &'static str,
    /// The point.
    pub x: Vec<f64>,
    /// The objective.
    pub f: f64,
    /// Its gradient.
    pub gradient: Vec<f64>,
    /// The linear rows and then the gradients of the nonlinear constraints, one after another.
    pub jacobian: Vec<f64>,
    /// The values, bounds, states and multipliers of all the constraints.
    pub constraints: Constraints,
    /// The largest violation of any constraint.
    pub violation: f64,
    /// The norm of the gradient less the sum of multiplier times normal.
    pub kkt_residual: f64,
    /// The work done.
    pub counts: Counts,
    /// With [`Status::WrongDerivatives`], the first element that is wrong.
    pub wrong_derivative: Option<ElementCheck>,
    /// The violation that counts as none, in a linear and in a nonlinear constraint.
    pub tolerances: (f64, f64),
    hessian: Hessian,
}

impl Solution {
    /// The upper triangular `R`, by rows, for which `R'R` approximates the Hessian of the
    /// Lagrangian. Takes O(n³) time.
    pub fn hessian_factor(&self) -> Vec<f64> {
        self.hessian.natural()
    }

    /// The same for the transformed and reordered Hessian, `Q'HQ`.
    pub fn transformed_hessian_factor(&self) -> Vec<f64> {
        self.hessian.transformed()
    }

    /// What a solve of a related problem can start from.
    pub fn warm_start(&self) -> WarmStart {
        let Constraints { states, multipliers, .. } = &self.constraints;
        WarmStart::learnt(states, multipliers, self.hessian_factor())
    }
}

impl Solver {
    /// The solution, once the solve has ended.
    pub fn solution(&self) -> Option<Solution> {
        let Phase::Done(cause) = self.phase else { return None };
        let (status, message) = cause.explain();
        let (point, states, multipliers) = self.reported();
        let constraints = self.constraints(point, states, multipliers, status.is_success());
        let Constraints { values, lower, upper, .. } = &constraints;
        let violations = (0..values.len()).map(|i| excess(values[i], lower[i], upper[i]).abs());
        let mut gradient = point.gradient().to_vec();
        if !point.has_gradient {
            gradient.fill(f64::NAN);
        }
        let rows = Rows { linear: &self.problem.linear, nonlinear: point.jacobian() };
        let mut residual = vec![0.0; gradient.len()];
        let mut jacobian = [self.problem.linear.as_slice(), point.jacobian()].concat();
        if !point.has_jacobian {
            jacobian[self.problem.linear.len()..].fill(f64::NAN);
        }
        Some(Solution {
            status,
            message,
            x: point.x.clone(),
            f: point.f(),
            jacobian,
            violation: violations.fold(0.0, f64::max),
            kkt_residual: kkt_residual(rows, &gradient, &constraints.multipliers, &mut residual),
            gradient,
            constraints,
            counts: self.counts,
            wrong_derivative: self.verification.wrong,
            tolerances: self.tolerances(),
            hessian: self.qp.factors.hessian(),
        })
    }

    /// The last iterate with its states and multipliers or, after a failure, the best one.
    pub(super) fn reported(&self) -> (&Point, &[State], &[f64]) {
        let has_failed = match self.phase {
            Phase::Done(Cause::Stopped | Cause::Unbounded) => false,
            Phase::Done(cause) => !cause.explain().0.is_success(),
            _ => false,
        };
        if has_failed && self.best.violation.is_some() {
            (&self.best.point, &self.best.states, &self.best.multipliers)
        } else {
            (&self.here, &self.qp.states, &self.measures.multipliers)
        }
    }

    fn tolerances(&self) -> (f64, f64) {
        (self.settings.linear_feasibility_tolerance, self.settings.nonlinear_feasibility_tolerance)
    }

    /// `(x, A x, c(x))`.
    fn constraint_values(&self, point: &Point) -> Vec<f64> {
        let first = self.problem.first_nonlinear();
        let mut values = vec![0.0; self.problem.lower.len()];
        values[..point.x.len()].copy_from_slice(&point.x);
        Rows { linear: &self.problem.linear, nonlinear: &[] }.extend(&mut values[..first]);
        values[first..].copy_from_slice(point.c());
        values
    }

    fn constraints(
        &self,
        at: &Point,
        states: &[State],
        multipliers: &[f64],
        is_feasible: bool,
    ) -> Constraints {
        let (lower, upper) = (self.problem.lower.clone(), self.problem.upper.clone());
        let values = self.constraint_values(at);
        let (linear, nonlinear) = self.tolerances();
        let state = |i: usize| {
            let tolerance = if i < self.problem.first_nonlinear() { linear } else { nonlinear };
            match (State::of_excess(excess(values[i], lower[i], upper[i]), tolerance), states[i]) {
                (violated, _) if violated != State::Free && !is_feasible => violated,
                // The QP sees an equality where the bounds differ by less than its rounding.
                (_, State::Equality) if lower[i] < upper[i] => {
                    if multipliers[i] < 0.0 {
                        State::AtUpper
                    } else {
                        State::AtLower
                    }
                }
                (_, held) => held.repaired(lower[i], upper[i]),
            }
        };
        let states = (0..values.len()).map(state).collect();
        Constraints { values, lower, upper, states, multipliers: multipliers.to_vec() }
    }

    /// Closes the account of the present iterate, in a record if those are wanted.
    pub(super) fn record(&mut self, merit: f64, watch: &mut Watch) {
        if self.options.major_detail > Detail::Off {
            self.flags.central = self.differences.as_ref().is_some_and(|d| d.central);
            watch.records.push(Record::Major(Box::new(self.major_iteration(merit))));
        }
        (self.flags, self.minor_iterations) = (Flags::default(), 0);
    }

    #[cold]
    fn major_iteration(&self, merit: f64) -> MajorIteration {
        let (n, first) = (self.problem.variables(), self.problem.first_nonlinear());
        let (factors, detail) = (&self.qp.factors, self.options.major_detail);
        let active = |states: &[State]| states.iter().filter(|state| state.is_active()).count();
        let has_qp = !self.flags.infeasible;
        let residual =
            |(k, v): (usize, f64)| if has_qp { v.abs().max(self.gap(first + k)) } else { v };
        let residuals: Vec<f64> =
            self.problem.violations(self.here.c()).enumerate().map(residual).collect();
        MajorIteration {
            iteration: self.counts.iterations,
            minor_iterations: self.minor_iterations,
            step: self.step,
            evaluations: self.counts.search_values,
            merit,
            objective: self.here.f(),
            norm_gz: self.measures.norm_gz,
            violation: norm(&residuals),
            nullity: n.saturating_sub(active(&self.qp.states)),
            bounds: active(&self.qp.states[..n]),
            linear: active(&self.qp.states[n..first]),
            nonlinear: active(&self.qp.states[first..]),
            penalty: norm(&self.merit.penalties),
            cond_h: spread(factors.r.diagonal()).powi(2),
            cond_hz: spread(factors.r.diagonal().take(factors.nullity())).powi(2),
            cond_t: spread(factors.t_diagonal()),
            converged: [self.is_step_small(), self.is_stationary(), self.is_on_constraints()]
                .map(|holds| holds && has_qp),
            flags: self.flags,
            x: self.here.x.clone(),
            constraint_values: (detail >= Detail::Vectors)
                .then(|| self.constraint_values(&self.here).split_off(n)),
            diagonals: (detail >= Detail::Factors).then(|| self.qp.diagonals()),
        }
    }
}
