//! The end of a solve, as the caller gets it.

use super::{Phase, Solver};
use crate::counts::Counts;
use crate::linalg::{Hessian, excess};
use crate::problem::{State, WarmStart};
use crate::qp::Rows;
use crate::records::{Constraints, ElementCheck};
use crate::sqp::Standing;
use crate::status::{Cause, Failure, Status};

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
        let ((status, message), standing) = (cause.explain(), self.reported());
        let (point, constraints) =
            (standing.point, self.constraints(standing, status.is_success()));
        let Constraints { values, lower, upper, multipliers, .. } = &constraints;
        let violations = (0..values.len()).map(|i| excess(values[i], lower[i], upper[i]).abs());
        let derivatives = point.known_derivatives();
        let (jacobian, gradient) = derivatives.split_at(point.jacobian().len());
        let rows = Rows { linear: &self.problem.linear, nonlinear: jacobian };
        Some(Solution {
            status,
            message,
            x: point.x.clone(),
            f: point.f(),
            gradient: gradient.to_vec(),
            jacobian: [self.problem.linear.as_slice(), jacobian].concat(),
            violation: violations.fold(0.0, f64::max),
            kkt_residual: rows.residual(gradient, multipliers, &mut vec![0.0; gradient.len()]),
            constraints,
            counts: self.counts(),
            wrong_derivative: self.evaluator.wrong_derivative(),
            tolerances: self.tolerances(),
            hessian: self.method.hessian(),
        })
    }

    /// The last iterate or, after a failure, the best one.
    pub(super) fn reported(&self) -> Standing<'_> {
        match self.phase {
            Phase::Done(Cause::Failure(Failure::Stopped | Failure::Unbounded)) => {
                self.method.last()
            }
            Phase::Done(Cause::Failure(_)) => self.method.best().unwrap_or(self.method.last()),
            _ => self.method.last(),
        }
    }

    fn tolerances(&self) -> (f64, f64) {
        (self.settings.linear_feasibility_tolerance, self.settings.nonlinear_feasibility_tolerance)
    }

    fn constraints(&self, standing: Standing, is_feasible: bool) -> Constraints {
        let Standing { point, states, multipliers } = standing;
        let (lower, upper) = (self.problem.lower.clone(), self.problem.upper.clone());
        let values = self.problem.constraint_values(&point.x, point.c());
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
}
