//! How far the nonlinear rows may be violated: at a solution, and on the way to one.

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::iterates::Iterates;
use super::next::{Next, Rescuing, Then};
use crate::evaluation::Point;
use crate::problem::Problem;

/// How many times its first value, or one, the violation may grow. The merit function need not be
/// bounded below far from the constraints.
const GROWTH: f64 = 10.0;
/// Rounding excuses no more than this share of a row, or else a huge `x` would excuse anything.
const MOST_ROUNDING: f64 = 1e-6;
/// Nor does noise excuse more than this share.
const MOST_NOISE: f64 = 1e-3;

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
        self.lower_ceiling(ceiling);
        iterates.return_to_best();
        Next::Rescue(Rescuing::Forget(Then::Iterate))
    }

    pub fn lower_ceiling(&mut self, ceiling: f64) {
        self.ceiling = (0.1 * self.ceiling).min(ceiling);
    }

    pub fn admits_trial(&self, violation: f64) -> bool {
        violation <= self.ceiling
    }

    /// The violation allowed in nonlinear row `k`.
    pub fn tolerance(&self, point: &Point, k: usize, cx: &Context) -> f64 {
        tolerance(point, k, self.is_lenient, cx)
    }

    pub fn holds(&self, point: &Point, cx: &Context) -> bool {
        is_within(point, cx.problem, |k| self.tolerance(point, k, cx))
    }
}

/// The tolerance or, for a row whose error alone exceeds that, the error.
#[inline]
fn tolerance(point: &Point, k: usize, is_lenient: bool, cx: &Context) -> f64 {
    let (settings, unit) = (cx.settings, cx.evaluated.units.of_function(k));
    let wanted = if is_lenient {
        settings.nonlinear_feasibility_tolerance
    } else {
        settings.feasibility_aim
    };
    if unit == 1.0 && !is_lenient && !settings.given.precision && !cx.evaluated.noise.is_measured()
    {
        return wanted;
    }
    measured_tolerance(point, k, is_lenient, wanted, cx)
}

#[inline(never)]
fn measured_tolerance(point: &Point, k: usize, is_lenient: bool, wanted: f64, cx: &Context) -> f64 {
    let (settings, unit) = (cx.settings, cx.evaluated.units.of_function(k));
    let (precision, magnitude) = (settings.function_precision, point.magnitude(k));
    // A unit that grew with x must not excuse what a huge x does.
    let size = point.values[k].abs().max(cx.evaluated.first_units.of_function(k) / unit);
    let rounding =
        match is_lenient || settings.given.precision && !settings.given.nonlinear_feasibility {
            true => (precision * magnitude).min((10.0 * precision).max(MOST_ROUNDING) * size),
            false => (f64::EPSILON * magnitude).min(wanted * size),
        };
    if settings.given.nonlinear_feasibility {
        return (wanted / unit).max(rounding);
    }
    let terms = magnitude.max(unit.recip());
    // Only noise is measured again as a row changes. Rounding may date from when it was far larger,
    // and an error above all the terms was measured on another scale than this point's.
    let most = if cx.evaluated.noise.is_noisy(k) { MOST_NOISE } else { MOST_ROUNDING };
    let error = Some(cx.measured_error(k)).filter(|&error| error <= terms);
    let noise = error.unwrap_or(0.0).min(most * size.min(terms));
    // The default would mean nothing to a row in tiny units.
    (wanted / unit.max(1.0)).max(rounding).max(noise)
}

/// Whether the point is feasible with no allowance for errors.
pub(super) fn is_strictly_feasible(point: &Point, cx: &Context) -> bool {
    let (aim, units) = (cx.settings.feasibility_aim, cx.evaluated.units);
    is_within(point, cx.problem, |k| aim / units.of_function(k).max(1.0))
}

/// Whether the point would be feasible to the lenient tolerance.
pub(super) fn is_tolerable(point: &Point, cx: &Context) -> bool {
    is_within(point, cx.problem, |k| tolerance(point, k, true, cx))
}

/// Whether the violations are small beside the terms of their rows, as on a ray to infinity.
pub(super) fn is_roughly_feasible(point: &Point, cx: &Context) -> bool {
    let accuracy = cx.settings.optimality_tolerance.sqrt();
    is_within(point, cx.problem, |k| {
        tolerance(point, k, true, cx).max(accuracy * point.magnitude(k))
    })
}

fn is_within(point: &Point, problem: &Problem, tolerance: impl Fn(usize) -> f64) -> bool {
    problem.violations(point.c()).enumerate().all(|(k, v)| v == 0.0 || v.abs() <= tolerance(k))
}
