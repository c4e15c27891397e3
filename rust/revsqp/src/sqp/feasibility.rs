//! How far the nonlinear rows may be violated: at a solution, and on the way to one.

use serde::{Deserialize, Serialize};

use super::iterates::Iterates;
use super::next::{Next, Then};
use crate::evaluation::Point;
use crate::options::Settings;
use crate::problem::Problem;

/// How many times its first value, or one, the violation may grow. The merit function need not be
/// bounded below far from the constraints.
const GROWTH: f64 = 10.0;
/// Rounding excuses no more than this share of a row, or else a huge `x` would excuse anything.
const MOST_ROUNDING: f64 = 1e-6;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Feasibility {
    /// The tight tolerance has proved out of reach.
    is_lenient: bool,
    /// A line search rejects any point with a larger violation.
    ceiling: f64,
}

impl Feasibility {
    pub fn begin(&mut self, first_violation: f64) {
        self.ceiling = GROWTH * first_violation.max(1.0);
    }

    pub fn is_lenient(&self) -> bool {
        self.is_lenient
    }

    pub fn relax(&mut self, then: Then) -> Next {
        self.is_lenient = true;
        then.into()
    }

    /// Goes back to the best point, to keep closer to the constraints this time.
    pub fn retreat(&mut self, ceiling: f64, iterates: &mut Iterates) -> Next {
        self.ceiling = (0.1 * self.ceiling).min(ceiling);
        iterates.return_to_best();
        Next::Forget(Then::Iterate)
    }

    pub fn admits_trial(&self, violation: f64) -> bool {
        violation <= self.ceiling
    }

    /// The violation allowed in nonlinear row `k`.
    pub fn tolerance(&self, point: &Point, k: usize, settings: &Settings) -> f64 {
        if self.is_lenient {
            lenient_tolerance(point, k, settings)
        } else {
            settings.feasibility_aim
        }
    }

    pub fn holds(&self, point: &Point, problem: &Problem, settings: &Settings) -> bool {
        is_within(point, problem, |k| self.tolerance(point, k, settings))
    }
}

/// The tolerance or, for a row so large that rounding alone exceeds it, that rounding error.
fn lenient_tolerance(point: &Point, k: usize, settings: &Settings) -> f64 {
    let precision = settings.function_precision;
    let cap = (10.0 * precision).max(MOST_ROUNDING) * point.values[k].abs().max(1.0);
    let rounding = (precision * point.magnitude(k)).min(cap);
    settings.nonlinear_feasibility_tolerance.max(rounding)
}

/// Whether the point would be feasible to the lenient tolerance.
pub(super) fn is_tolerable(point: &Point, problem: &Problem, settings: &Settings) -> bool {
    is_within(point, problem, |k| lenient_tolerance(point, k, settings))
}

/// Whether the violations are small beside the terms of their rows, as on a ray to infinity.
pub(super) fn is_roughly_feasible(point: &Point, problem: &Problem, settings: &Settings) -> bool {
    let accuracy = settings.optimality_tolerance.sqrt();
    let tolerance = |k| lenient_tolerance(point, k, settings).max(accuracy * point.magnitude(k));
    is_within(point, problem, tolerance)
}

fn is_within(point: &Point, problem: &Problem, tolerance: impl Fn(usize) -> f64) -> bool {
    problem.violations(point.c()).enumerate().all(|(k, v)| v == 0.0 || v.abs() <= tolerance(k))
}
