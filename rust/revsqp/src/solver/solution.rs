//! The end of a solve, as the caller gets it.

use std::borrow::Cow;
use std::sync::Arc;

use super::covariance::Fitted;
use super::{Phase, Solver};
use crate::counts::Counts;
use crate::evaluation::{Point, Undefined, WrongHessian};
use crate::linalg::{Hessian, Sparse, axpy, clip, dot, excess, norm};
use crate::problem::{State, WarmStart};
use crate::qp::{Rows, transformed_factor};
use crate::records::{Constraints, ElementCheck};
use crate::sqp::Standing;
use crate::status::{Cause, Failure, Status};
use crate::units::Units;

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
    /// A supplied derivative that was found wrong. One with no correct figure ends the solve.
    pub wrong_derivative: Option<ElementCheck>,
    /// The violation that counts as none, in a linear and in a nonlinear constraint.
    pub tolerances: (f64, f64),
    /// The last iterate, which after a failure need not be `x`.
    pub last_x: Vec<f64>,
    /// Its working set and multipliers, if a limit ended the solve.
    pub unfinished: Option<(Vec<State>, Vec<f64>)>,
    /// The error measured in each nonlinear row and then in the objective, where that is more than
    /// rounding explains. Empty if no function is noisy.
    pub noise: Vec<f64>,
    /// The variables that changed no function when they were moved from `x`.
    pub without_effect: Vec<usize>,
    /// What was NaN or infinite, if that ended the solve.
    #[doc(hidden)]
    pub undefined: Option<Undefined>,
    /// A supplied Hessian that was found wrong, after which the solve went on without them.
    #[doc(hidden)]
    pub wrong_hessian: Option<WrongHessian>,
    /// A nonlinear row and a variable that the pattern wrongly left out.
    #[doc(hidden)]
    pub outside_pattern: Option<(usize, usize)>,
    /// Those of a least-squares problem. Otherwise empty.
    pub residuals: Vec<f64>,
    fitted: Option<Box<Fitted>>,
    /// Of a fit, whose last derivatives are those of the residuals.
    functions: Option<Arc<Point>>,
    pub(super) hessian: Hessian,
    /// It is in the basis of the working set, and in the user's units.
    is_transformed: bool,
    pub(super) units: Units,
    /// The rows that `jacobian` leaves out, in a lean solution.
    sparse_jacobian: Sparse,
}

/// A [`Standing`] in the user's units.
pub(super) struct Reported<'a> {
    pub point: Cow<'a, Point>,
    pub states: &'a [State],
    pub multipliers: Cow<'a, [f64]>,
}

impl Solution {
    /// The upper triangular `R`, by rows, for which `R'R` approximates the Hessian of the
    /// Lagrangian. Takes O(n³) time.
    pub fn hessian_factor(&self) -> Vec<f64> {
        users_factor(&self.hessian, &self.units)
    }

    /// The same for the transformed and reordered Hessian, `Q'HQ`.
    pub fn transformed_hessian_factor(&self) -> Vec<f64> {
        let as_it_stands = self.is_transformed.then(|| self.hessian.transformed()).flatten();
        as_it_stands.unwrap_or_else(|| {
            transformed_factor(&self.hessian_factor(), &self.whole_jacobian(), &self.constraints)
        })
    }

    /// `jacobian`, with any rows that a lean solution has left out of it.
    #[doc(hidden)]
    pub fn whole_jacobian(&self) -> Cow<'_, [f64]> {
        match self.sparse_jacobian.rows() {
            0 => Cow::Borrowed(&self.jacobian),
            _ => [&self.jacobian[..], &self.sparse_jacobian.to_dense(self.x.len())].concat().into(),
        }
    }

    /// The covariance of `x` by rows, for a least-squares problem that was solved. Takes O(n³) time.
    ///
    /// It keeps to the active constraints. A parameter that the data cannot determine has an
    /// infinite variance, and NaN in the rest of its row and column.
    pub fn covariance(&self) -> Option<Vec<f64>> {
        let (mut matrix, rank) = self.normal_inverse(None)?;
        let freedom = self.residuals.len().saturating_sub(rank);
        let (n, variance) = (self.x.len(), dot(&self.residuals, &self.residuals) / freedom as f64);
        for (k, element) in matrix.iter_mut().enumerate().filter(|(_, e)| rank > 0 && e.is_finite())
        {
            // With no degrees of freedom, nothing says how large the errors in the data are.
            let unknown = if k / n == k % n { f64::INFINITY } else { f64::NAN };
            *element = if variance.is_finite() { variance * *element } else { unknown };
        }
        Some(matrix)
    }

    /// The covariance for residuals of unit variance, and the rank of their Jacobian. Another
    /// `jacobian`, by rows, may take the place of that.
    #[doc(hidden)]
    pub fn normal_inverse(&self, jacobian: Option<&[f64]>) -> Option<(Vec<f64>, usize)> {
        let (fitted, length) = (self.fitted.as_deref()?, norm(&self.residuals));
        let other = jacobian.map(|jacobian| fitted.with_jacobian(jacobian));
        other.as_ref().unwrap_or(fitted).normal_inverse(length, &self.constraints, &self.jacobian)
    }

    /// The Jacobian of the residuals, by rows. Empty unless it is a least-squares problem.
    pub fn residual_jacobian(&self) -> Vec<f64> {
        let mut all = Vec::new();
        self.functions.iter().for_each(|functions| functions.append_known_derivatives(&mut all));
        all.drain(..all.len() - self.residuals.len() * self.x.len());
        all
    }

    /// How far each variable can move before the functions change much, as far as the solve knows.
    #[doc(hidden)]
    pub fn widths(&self) -> Vec<f64> {
        self.x.iter().enumerate().map(|(j, &x)| self.units.users_width(j, x)).collect()
    }

    /// What a solve of a related problem can start from. After a limit, it goes with `last_x`.
    pub fn warm_start(&self) -> WarmStart {
        let Constraints { states, multipliers, .. } = &self.constraints;
        let (states, multipliers) =
            self.unfinished.as_ref().map_or((states, multipliers), |(s, m)| (s, m));
        WarmStart::learnt(states, multipliers, self.hessian_factor())
    }
}

pub(super) fn users_factor(hessian: &Hessian, units: &Units) -> Vec<f64> {
    let mut factor = hessian.natural();
    if !units.is_identity() {
        units.inverse().scale_factor(&mut factor);
    }
    factor
}

impl Solver {
    pub(super) fn in_users_units<'a>(&self, standing: Standing<'a>) -> Reported<'a> {
        let (Standing { point, states, multipliers }, units) = (standing, self.scaling.units());
        let (mut point, mut multipliers) = (Cow::Borrowed(point), Cow::Borrowed(multipliers));
        if !units.is_identity() {
            point.to_mut().convert(units, true);
            units.inverse().scale_multipliers(multipliers.to_mut());
            // A bound so small that its conversion underflowed must hold all the same.
            let (lower, upper) = (&self.problem.lower, &self.problem.upper);
            for (j, x) in point.to_mut().x.iter_mut().enumerate().filter(|(_, x)| x.abs() < 1e-200)
            {
                *x = if self.method.best().is_some() { clip(*x, lower[j], upper[j]) } else { *x };
            }
        }
        Reported { point, states, multipliers }
    }

    /// The solution, once the solve has ended.
    pub fn solution(&self) -> Option<Solution> {
        let Phase::Done(cause) = self.phase else { return None };
        Some(self.report(cause.explain(), self.reported(), false))
    }

    /// The same, but sparse nonlinear rows are left for [`Solution::whole_jacobian`] to write out.
    #[doc(hidden)]
    pub fn lean_solution(&self) -> Option<Solution> {
        let Phase::Done(cause) = self.phase else { return None };
        Some(self.report(cause.explain(), self.reported(), true))
    }

    pub(super) fn hessian(&self) -> Hessian {
        self.method.hessian(self.evaluator.hessian())
    }

    /// The best point so far, with the status of a solve that was stopped, or the solution once the
    /// solve has ended. There is none before the first iterate. The solve is not disturbed.
    pub fn best(&self) -> Option<Solution> {
        let running = (Status::Stopped, "The solve has not ended. This is its best point so far.");
        self.solution().or_else(|| Some(self.report(running, self.method.best()?, false)))
    }

    fn report(
        &self,
        (status, message): (Status, &'static str),
        standing: Standing,
        is_lean: bool,
    ) -> Solution {
        let reported = self.in_users_units(standing);
        let (point, constraints) = (&*reported.point, self.constraints(&reported, status));
        let (last, noise) = (self.method.last(), self.evaluator.noise());
        let other = (!std::ptr::eq(last.point, standing.point)).then(|| self.in_users_units(last));
        let last = other.as_ref().unwrap_or(&reported);
        let is_unfinished = matches!(status, Status::IterationLimit | Status::LimitReached);
        let functions = 0..point.values.len();
        let (m, k) = (point.m(), point.residuals().len().max(1));
        let level = |i: usize| {
            let parts = (i..i + if i == m { k } else { 1 }).filter(|&i| noise.is_noisy(i));
            parts.map(|i| noise.level(i)).fold(0.0, f64::max)
        };
        let fitted = point.fit.as_ref().filter(|_| status.is_success()).map(|fit| {
            Box::new(Fitted {
                factor: fit.factor.clone(),
                errors: fit.column_errors.clone(),
                is_estimated: point.is_estimated(),
            })
        });
        let Constraints { values, lower, upper, multipliers, .. } = &constraints;
        let violations = (0..values.len()).map(|i| excess(values[i], lower[i], upper[i]).abs());
        let (mut jacobian, mut sparse_jacobian) =
            (self.problem.linear.as_slice().to_vec(), Sparse::default());
        let gradient = if is_lean && point.is_sparse() && point.has_derivatives() {
            point.append_jacobian(&mut sparse_jacobian);
            point.gradient().to_vec()
        } else {
            point.append_known_derivatives(&mut jacobian);
            jacobian.split_off(jacobian.len() - point.x.len())
        };
        let (of_dense, of_sparse) =
            multipliers.split_at(multipliers.len() - sparse_jacobian.rows());
        let rows = Rows {
            linear: &self.problem.linear,
            nonlinear: &jacobian[self.problem.linear.len()..],
        };
        let mut residual = vec![0.0; gradient.len()];
        rows.combine(of_dense, &mut residual);
        sparse_jacobian.add_transposed_product(1.0, of_sparse, &mut residual);
        axpy(-1.0, &gradient, &mut residual);
        Solution {
            status,
            message,
            x: point.x.clone(),
            f: point.f(),
            gradient,
            jacobian,
            violation: violations.fold(0.0, f64::max),
            kkt_residual: norm(&residual),
            constraints,
            counts: self.counts(),
            wrong_derivative: self.evaluator.wrong_derivative(),
            tolerances: self.tolerances(),
            last_x: last.point.x.clone(),
            unfinished: is_unfinished.then(|| {
                let Constraints { states, multipliers, .. } = self.working_set(last, status);
                (states, multipliers)
            }),
            undefined: (status == Status::Undefined).then(|| self.evaluator.undefined().clone()),
            noise: if noise.is_any_noisy() { functions.map(level).collect() } else { Vec::new() },
            without_effect: if status.is_success() {
                self.method.without_effect().to_vec()
            } else {
                Vec::new()
            },
            wrong_hessian: self.evaluator.wrong_hessian(),
            outside_pattern: self.evaluator.outside_pattern(),
            residuals: point.residuals().to_vec(),
            fitted,
            functions: point.fit.as_ref().map(|fit| fit.shared_functions()),
            hessian: self.hessian(),
            is_transformed: self.method.is_factorized() && self.scaling.units().is_identity(),
            sparse_jacobian,
            units: self.scaling.units().clone(),
        }
    }

    /// The last iterate or, after a failure, the best one.
    pub(super) fn reported(&self) -> Standing<'_> {
        match self.phase {
            Phase::Done(Cause::Failure(Failure::Stopped | Failure::Unbounded)) => {
                self.method.last()
            }
            Phase::Done(Cause::Failure(
                Failure::IterationLimit | Failure::TimeLimit | Failure::EvaluationLimit,
            )) if self.options.reports_last_iterate => self.method.last(),
            Phase::Done(Cause::Failure(_)) => self.method.best().unwrap_or(self.method.last()),
            _ => self.method.last(),
        }
    }

    fn tolerances(&self) -> (f64, f64) {
        (self.settings.linear_feasibility_tolerance, self.settings.nonlinear_feasibility_tolerance)
    }

    fn tolerance(&self, i: usize) -> f64 {
        let (linear, nonlinear) = self.tolerances();
        let tolerance = if i < self.problem.first_nonlinear() { linear } else { nonlinear };
        tolerance * self.scaling.units().of(i).min(1.0)
    }

    /// The working set, with each violated constraint marked as such.
    fn constraints(&self, reported: &Reported, status: Status) -> Constraints {
        let mut all = self.working_set(reported, status);
        for i in (0..all.values.len()).filter(|_| !status.is_success()) {
            let excess = excess(all.values[i], all.lower[i], all.upper[i]);
            match State::of_excess(excess, self.tolerance(i)) {
                State::Free => {}
                violated => all.states[i] = violated,
            }
        }
        all
    }

    fn working_set(&self, reported: &Reported, status: Status) -> Constraints {
        let (point, mut multipliers) = (&reported.point, reported.multipliers.to_vec());
        let (lower, upper) = (self.problem.lower.clone(), self.problem.upper.clone());
        let values = self.problem.constraint_values(&point.x, point.c());
        // Short of a solution, the last QP may hold a bound that the point is nowhere near. Only a
        // nonlinear row is expected to lie off its bound, and only while the QPs are feasible.
        let doubted = match status {
            _ if status.is_success() => 0,
            Status::NonlinearInfeasible => values.len(),
            _ => self.problem.first_nonlinear(),
        };
        let state = |i: usize| {
            let held = match reported.states[i] {
                // The QP sees an equality where the bounds differ by less than its rounding.
                State::Equality if lower[i] < upper[i] && multipliers[i] < 0.0 => State::AtUpper,
                State::Equality if lower[i] < upper[i] => State::AtLower,
                held => held.repaired(lower[i], upper[i]),
            };
            let is_on = |bound: f64| (values[i] - bound).abs() <= self.tolerance(i);
            let (own, other, opposite) = match held {
                State::AtLower if i < doubted => (lower[i], upper[i], State::AtUpper),
                State::AtUpper if i < doubted => (upper[i], lower[i], State::AtLower),
                _ => return held,
            };
            if is_on(own) {
                return held;
            }
            multipliers[i] = 0.0;
            if is_on(other) { opposite } else { State::Free }
        };
        let states = (0..values.len()).map(state).collect();
        Constraints { values, lower, upper, states, multipliers }
    }
}
