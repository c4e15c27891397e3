//! The tests that end a solve, as functions of what was measured.
//!
//! The numbers in brackets are those of the tests in the E04UFF manual.

#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use super::next::Next;
use crate::options::Settings;
use crate::status::{Cause, Failure, Success};

/// A violation above this is not the last error of a convergent iteration.
const CLEARLY_INFEASIBLE: f64 = 1e-4;
/// An objective within this factor of the scale of the gradient test is not tiny.
const TINY_OBJECTIVE: f64 = 10.0;
/// An objective is falling to zero if `p'Hp` is this share of it. For `|x|^k` the share is above 1.
const FALLING: f64 = 0.2;
/// Forward differences are wrong by about a tenth of the accuracy wanted, so from this multiple of
/// it they would soon mislead.
const FORWARD_RANGE: f64 = 30.0;
/// The rounding error of a gradient, in units of the precision of its largest value: a sum of
/// terms loses more than one term does.
const GRADIENT_ROUNDING: f64 = 20.0;
/// Rounding excuses no more than this multiple of the accuracy wanted, or else one steep place on
/// the way would excuse anything.
const MOST_ROUNDING: f64 = 300.0;
/// A relative step this short changes only the last four digits of `x`.
const ROUNDING_STEP: f64 = 1e-12;
/// No model has variables past this, whatever Infinite Step Size is.
const FARTHEST: f64 = 1e20;
/// One more step from here would overflow.
const LOWEST: f64 = -1e300;

/// Leave to report success. Only the tests in this module can give it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Certificate(Success);

impl Certificate {
    pub fn cause(self) -> Cause {
        Cause::Success(self.0)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Derivatives {
    #[default]
    Supplied,
    Forward,
    Central,
}

/// An iterate, beside the solution `p` of its subproblem.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Measures {
    pub objective: f64,
    pub norm_x: f64,
    pub violation: f64,
    pub is_feasible: bool,
    /// Test (18): feasible, and on every constraint that has a multiplier.
    pub is_on_constraints: bool,
    /// The norm of what the multipliers leave of the gradient.
    pub residual: f64,
    /// The norm of the gradient in the free variables.
    pub norm_gf: f64,
    /// The gradient is exactly zero.
    pub is_level: bool,
    /// The length of `p`.
    pub length: f64,
    /// `p'Hp`: twice the decrease that the QP predicts at a feasible point.
    pub curvature: f64,
    /// The largest gradient or curvature of the objective seen.
    pub steepest: f64,
    /// The change in the objective over the last step.
    pub last_change: f64,
    pub derivatives: Derivatives,
}

/// Optimality Tolerance and Function Precision.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tolerances {
    optimality: f64,
    precision: f64,
}

impl From<&Settings> for Tolerances {
    fn from(settings: &Settings) -> Self {
        Self { optimality: settings.optimality_tolerance, precision: settings.function_precision }
    }
}

impl Tolerances {
    /// The accuracy in `x` and in the gradient that goes with the accuracy wanted in `F`.
    fn accuracy(self) -> f64 {
        self.optimality.sqrt()
    }
}

/// Whether to stop at the measured iterate.
pub(super) fn verdict(measures: &Measures, is_at_limit: bool, settings: &Settings) -> Next {
    match measures.certify(settings.into()) {
        Some(certificate) => Next::Succeed(certificate),
        None if is_at_limit => Next::Fail(Failure::IterationLimit),
        None => Next::Review,
    }
}

impl Measures {
    /// The tests on the step, the gradient and the constraints.
    pub fn tests(&self, tolerances: Tolerances) -> [bool; 3] {
        [self.is_step_small(tolerances), self.is_stationary(tolerances), self.is_on_constraints]
    }

    pub fn is_clearly_infeasible(&self) -> bool {
        self.violation > CLEARLY_INFEASIBLE
    }

    /// Stands where the usual tests have 1, so that an objective in tiny units is not taken for a
    /// flat one.
    fn scale(&self) -> f64 {
        self.steepest.min(1.0)
    }

    fn gradient_scale(&self) -> f64 {
        self.scale() + self.scale().max(self.norm_gf)
    }

    /// Test (16), on the step that would come next.
    fn is_step_small(&self, tolerances: Tolerances) -> bool {
        self.length <= tolerances.accuracy() * (1.0 + self.norm_x)
    }

    /// Test (17) without its term in `|F|`, which a constant added to `F` would inflate.
    fn is_stationary(&self, tolerances: Tolerances) -> bool {
        self.residual <= tolerances.accuracy() * self.gradient_scale()
    }

    /// A tiny objective may be in tiny units, and then a gradient that passes the test is not
    /// small. There is no such doubt when the objective is tiny because it is falling to zero.
    fn is_doubtful(&self, tolerances: Tolerances) -> bool {
        let size = self.objective.abs();
        self.residual > tolerances.accuracy() * (TINY_OBJECTIVE * size).max(self.norm_gf)
            && self.curvature < FALLING * size
    }

    /// The first-order conditions, to the accuracy asked for.
    fn is_optimal(&self, tolerances: Tolerances) -> bool {
        self.is_stationary(tolerances) && self.is_on_constraints && !self.is_doubtful(tolerances)
    }

    /// Success, if the point is optimal and either `x` or the objective has settled.
    fn certify(&self, tolerances: Tolerances) -> Option<Certificate> {
        if !self.is_optimal(tolerances) {
            None
        } else if self.is_step_small(tolerances) || self.is_level {
            Some(Certificate(Success::Optimal))
        } else if self.last_change.max(self.curvature) <= tolerances.optimality * self.scale() {
            Some(Certificate(Success::NotConverged))
        } else {
            None
        }
    }

    /// Success where no step helps. If Newton's method agrees, (17) in full is enough.
    pub fn certify_stall(&self, is_exhausted: bool, tolerances: Tolerances) -> Option<Certificate> {
        if self.is_optimal(tolerances) {
            return Some(Certificate(Success::NotConverged));
        }
        let (accuracy, size) = (tolerances.accuracy(), self.objective.abs());
        // A constant in F blurs a gradient only if that comes from differences.
        let is_blurred = self.derivatives != Derivatives::Supplied;
        let size = if is_blurred { size } else { size.min(self.steepest) };
        let allowed = accuracy * (self.gradient_scale() + size);
        // An objective in huge units has a gradient whose rounding error alone can fail that test.
        let rounding = (GRADIENT_ROUNDING * tolerances.precision * self.steepest)
            .min(MOST_ROUNDING * accuracy);
        (is_exhausted && self.is_on_constraints && self.residual <= allowed.max(rounding))
            .then_some(Certificate(Success::PrecisionReached))
    }

    /// Forward differences are too coarse to judge or approach a point that is nearly optimal.
    pub fn needs_central_differences(&self, tolerances: Tolerances) -> bool {
        let accuracy = tolerances.accuracy();
        let is_near = || {
            self.residual <= FORWARD_RANGE * accuracy * self.gradient_scale()
                && self.length <= accuracy.sqrt() * (1.0 + self.norm_x)
                && self.violation <= accuracy.sqrt()
        };
        self.derivatives == Derivatives::Forward
            && (is_near() || self.certify(tolerances).is_some())
    }

    /// A gain that is not worth having, where a merit value is wrong by `noise`.
    pub fn negligible_gain(&self, noise: f64, tolerances: Tolerances) -> f64 {
        noise.max(tolerances.optimality * self.objective.abs().min(self.steepest))
    }

    pub fn promises_nothing(&self, noise: f64, tolerances: Tolerances) -> bool {
        let floor = tolerances.precision * self.scale();
        self.curvature <= self.negligible_gain(noise, tolerances) + floor
    }
}

/// Whether the step `p` is lost in the rounding of `x`.
pub(super) fn is_rounding(p: &[f64], x: &[f64]) -> bool {
    p.iter().zip(x).all(|(p, x)| p.abs() <= ROUNDING_STEP * (1.0 + x.abs()))
}

/// Whether a step of this length, to a point with this largest element, goes to infinity.
pub(super) fn is_running_away(length: f64, largest: f64, objective: f64, limit: f64) -> bool {
    length > limit || largest > limit.max(FARTHEST) || objective < LOWEST
}
