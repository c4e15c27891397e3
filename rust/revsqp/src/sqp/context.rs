//! What every stage may read, and where it may report.

use super::journal::Journal;
use crate::evaluation::{Noise, Point};
use crate::linalg::{Sparse, norm};
use crate::options::Settings;
use crate::problem::Problem;
use crate::units::Units;
use crate::watch::Watch;

/// No model has variables past this, whatever Infinite Step Size is.
pub(super) const FARTHEST: f64 = 1e20;
/// A probe may go this many measured widths.
const WIDER: f64 = 1e3;

/// What came of the last need, and what is known of the functions.
#[derive(Clone, Copy)]
pub(crate) struct Evaluated<'a> {
    pub is_defined: bool,
    /// Missing derivatives now come from central differences.
    pub is_central: bool,
    /// The count that goes into the records.
    pub search_values: usize,
    pub noise: &'a Noise,
    /// The last Hessian that was asked for. It has no rows before the first.
    pub hessian: &'a Sparse,
    /// The caller supplies Hessians, and none has been found wrong.
    pub has_hessian: bool,
    /// For the few things that hold in the user's units: tolerances, limits and records.
    pub units: &'a Units,
    pub first_units: &'a Units,
}

pub(super) struct Context<'a, 'w> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub evaluated: Evaluated<'a>,
    pub watch: &'a mut Watch<'w>,
    pub journal: &'a mut Journal,
}

impl Context<'_, '_> {
    /// The error that was measured in function `i`, or zero.
    pub fn measured_error(&self, i: usize) -> f64 {
        self.evaluated.noise.level(i) / self.evaluated.units.of_function(i)
    }

    /// A bound on the error in function `i`.
    pub fn error(&self, point: &Point, i: usize) -> f64 {
        if let Some(fit) = point.fit.as_ref().filter(|_| i == point.m()) {
            return fit.error;
        }
        let precision = self.settings.function_precision;
        let presumed = match i == point.m() {
            true => precision * point.f().abs() + f64::EPSILON * point.magnitude(i),
            false => precision * point.magnitude(i),
        };
        presumed.max(self.measured_error(i))
    }

    /// Whether some function has more error than rounding explains.
    pub fn is_noisy(&self) -> bool {
        self.evaluated.noise.is_any_noisy()
    }

    /// The width of variable `j` at `x`.
    #[inline]
    pub fn width(&self, j: usize, x: &[f64]) -> f64 {
        self.evaluated.units.width(j, x[j])
    }

    pub fn relative_length(&self, step: &[f64], x: &[f64]) -> f64 {
        self.evaluated.units.relative_length(step, x)
    }

    /// The step along `direction` that moves some variable by its size. A unit below the user's is
    /// only a guess, and a width that was measured beside a minimum is far too small, so neither
    /// may keep a probe short.
    pub fn longest_probe(&self, direction: &[f64], x: &[f64]) -> f64 {
        let size = |j: usize| x[j].abs() + self.evaluated.units.of(j).recip().max(1.0);
        let size = |j: usize| match self.evaluated.units.span(j) {
            Some(_) => size(j).min(WIDER * self.width(j, x)),
            None => size(j),
        };
        direction
            .iter()
            .enumerate()
            .fold(f64::INFINITY, |least, (j, d)| least.min(size(j) / d.abs()))
    }

    /// Infinite Step Size. The default makes room for variables that began in huge units.
    pub fn infinite_step(&self) -> f64 {
        let (limit, units) = (self.settings.infinite_step_size, self.evaluated.first_units);
        let sizes =
            (0..self.problem.variables()).take_while(|_| limit >= FARTHEST && !units.is_identity());
        sizes.fold(limit, |limit, j| limit.max(FARTHEST.sqrt() * units.of(j)))
    }

    /// The share of the step `p` from `x` that meets the Step Limit.
    pub fn limited_step(&self, x: &[f64], p: &[f64]) -> f64 {
        let (limit, units) = (self.settings.step_limit, self.evaluated.units);
        if self.settings.given.step_limit {
            return limit * (1.0 + units.length(x)) / units.length(p);
        }
        // One large variable must not let a small one jump.
        let each = self.relative_length(p, x).recip();
        limit * ((1.0 + units.distance(x)) / norm(p)).min(each)
    }
}
