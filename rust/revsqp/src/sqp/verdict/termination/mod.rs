//! The tests that end a solve, as functions of what was measured.
//!
//! The numbers in brackets are those of the tests in the E04UFF manual. The *accuracy* is the square
//! root of Optimality Tolerance: the error in `x` or in the gradient that goes with it.

mod measures;
mod newton;
#[cfg(test)]
mod tests;

pub(in crate::sqp) use measures::{Derivatives, Measures};
pub(in crate::sqp) use newton::{Newton, Promise};

use serde::{Deserialize, Serialize};

use crate::options::Settings;
use crate::sqp::context::FARTHEST;
use crate::sqp::hessian::Knowledge;
use crate::status::{Cause, Success};

/// An objective within this factor of the scale of the gradient test is not tiny.
const TINY_OBJECTIVE: f64 = 50.0;
/// An objective is falling to zero if `p'Hp` is this share of it. For `|x|^k` the share is above 1.
const FALLING: f64 = 0.2;
/// How many accuracies an element of the residual may be, beside the evidence for its variable.
const EVIDENCE: f64 = 100.0;
/// A relative slope that a user would notice. Nothing but a measurement excuses one as large.
const NOTICEABLE: f64 = 1e-4;
/// Noise may be this share of the objective, which counts as at least the second share of its range.
const FEWEST_FIGURES: f64 = 1e-3;
const RANGE_SHARE: f64 = 1e-5;
/// The share of the usual slope that may be left, when the gain is to be small in absolute terms.
const RIDGE: f64 = 0.05;
/// A fit's step is nothing if its change to the model, squared, is this share of the tolerance.
const VANISHED: f64 = 1e-6;
/// One more step from here would overflow.
const LOWEST: f64 = -1e300;

/// Leave to report success. Only the tests in this module can give it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::sqp) struct Certificate {
    grade: Success,
    doubts_curvature: bool,
}

impl Certificate {
    fn new(grade: Success) -> Self {
        Self { grade, doubts_curvature: false }
    }

    pub fn cause(self) -> Cause {
        Cause::Success(self.grade)
    }

    pub fn is_weak(self) -> bool {
        self.grade != Success::Optimal
    }

    /// Whether a curvature was measured at the point that was not clearly positive.
    pub fn doubts_curvature(self) -> bool {
        self.doubts_curvature
    }
}

/// Optimality Tolerance, Function Precision and any absolute limit on the gain left.
#[derive(Clone, Copy, Debug)]
pub(in crate::sqp) struct Tolerances {
    optimality: f64,
    precision: f64,
    gain: Option<f64>,
}

impl From<&Settings> for Tolerances {
    fn from(settings: &Settings) -> Self {
        Self {
            optimality: settings.optimality_tolerance,
            precision: settings.function_precision,
            gain: settings.gain_tolerance,
        }
    }
}

impl Tolerances {
    fn accuracy(self) -> f64 {
        self.optimality.sqrt()
    }
}

/// Success at a kink. `length` is that of the step, as a share of the radius in which gradients
/// are mixed, and `mixture` the norm of their best mixture, as a share of the largest.
pub(in crate::sqp) fn certify_kink(
    length: f64,
    mixture: f64,
    tolerances: Tolerances,
) -> Option<Certificate> {
    let is_balanced = mixture <= 10.0 * tolerances.accuracy().min(NOTICEABLE);
    (length < 1.0 && is_balanced).then(|| Certificate::new(Success::Kink))
}

/// Whether a step of this length, to a point with this largest element, goes to infinity.
pub(in crate::sqp) fn is_running_away(
    length: f64,
    largest: f64,
    objective: f64,
    limit: f64,
) -> bool {
    length > limit || largest > limit.max(FARTHEST) || objective < LOWEST
}

/// The parts of the tests.
impl Measures {
    /// The tests on the step, the gradient and the constraints.
    pub fn tests(&self, tolerances: Tolerances) -> [bool; 3] {
        [self.is_step_small(tolerances), self.is_stationary(tolerances), self.is_on_constraints]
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
    fn lacks_relative_accuracy(&self, tolerances: Tolerances) -> bool {
        let size = self.objective.abs();
        self.residual > tolerances.accuracy() * (TINY_OBJECTIVE * size).max(self.norm_gf)
            && self.curvature < FALLING * size
            && size > tolerances.optimality * self.span
    }

    /// Whether differences are so poor that they could come out as zero by chance.
    fn has_cancellation(&self, tolerances: Tolerances) -> bool {
        let is_rounded = self.steepest > 0.0
            && self.blur() > NOTICEABLE.max(tolerances.accuracy()) * self.gradient_scale();
        self.is_estimated() && self.nullity > 0 && (self.is_noisy || is_rounded)
    }

    /// Whether the noise is more than this share of all that the objective has done.
    fn is_noise_above(&self, share: f64) -> bool {
        self.is_noisy && self.noise > share * self.range.max(self.objective.abs().min(self.unit))
    }

    /// Whether the objective has so few figures here that any point nearby would pass.
    fn lacks_figures(&self) -> bool {
        let size = self.objective.abs().max(self.unit).max(RANGE_SHARE * self.range);
        self.is_noisy && self.objective_noise > FEWEST_FIGURES * size
    }

    /// Huge multipliers can explain any gradient by the error in the rows, as when differences make
    /// two copies of one row look independent.
    fn are_multipliers_unbounded(&self) -> bool {
        let is_large = self.is_noise_above(1e-2) || self.blur() > 0.1 * self.gradient_scale();
        is_large && self.steepest > 0.0 && self.noise > 1e3 * self.objective_noise
    }

    /// The first-order conditions, to the accuracy asked for.
    fn is_optimal(&self, tolerances: Tolerances) -> bool {
        self.is_stationary(tolerances)
            && self.is_on_constraints
            && self.unexplained <= EVIDENCE * tolerances.accuracy()
            && !(self.lacks_relative_accuracy(tolerances)
                || self.has_cancellation(tolerances)
                || self.are_multipliers_unbounded()
                || self.lacks_figures())
    }

    /// Whether the gradient is small in the user's units too, or as small as a step can make it.
    fn is_stationary_unscaled(&self, tolerances: Tolerances) -> bool {
        let accuracy = tolerances.accuracy();
        let is_spent = self.curvature <= self.noise || self.relative_length <= 1e-2 * accuracy;
        self.users_residual <= 5.0 * accuracy || (self.users_residual <= NOTICEABLE && is_spent)
    }

    fn is_gain_small(&self, tolerances: Tolerances) -> bool {
        // BFGS overrates the curvature along a ridge that no step has followed.
        let may_be_ridge = self.nullity > 1
            && self.residual > RIDGE * tolerances.accuracy() * self.gradient_scale();
        let is_small = |gain: f64| self.curvature <= (gain * self.unit).max(self.noise);
        tolerances.gain.is_none_or(|gain| is_small(gain) && !may_be_ridge)
    }

    /// After a long step the curvature is an average, which says little of this point.
    fn is_local(&self, tolerances: Tolerances) -> bool {
        self.last_length < 1e-2
            || self.relative_length <= 0.05 * tolerances.accuracy()
            || self.curvature <= self.noise
    }
}

/// The certificates.
impl Measures {
    pub fn verdict(&self, newton: Newton, tolerances: Tolerances) -> Option<Certificate> {
        let settled = || match newton {
            Newton::Settled { .. } => self.certify_stall(newton, tolerances),
            _ => None,
        };
        self.certify(tolerances).or_else(settled)
    }

    /// Success, if the point is optimal and either `x` or the objective has settled.
    fn certify(&self, tolerances: Tolerances) -> Option<Certificate> {
        let mut certificate = match self.fit_terms {
            Some(terms) => self.certify_fit(terms, tolerances),
            None => self.certify_gradient(tolerances),
        }?;
        certificate.doubts_curvature = self.knowledge == Knowledge::Indefinite;
        Some(certificate)
    }

    /// The tests of a fit have no units in them. The step to the minimum of the model, undamped,
    /// must change the residuals by next to nothing: beside themselves, or beside the model.
    fn certify_fit(&self, terms: f64, tolerances: Tolerances) -> Option<Certificate> {
        let (tolerance, squares) = (tolerances.optimality, 2.0 * self.objective);
        let is_orthogonal = self.curvature <= tolerance * squares;
        let is_small = self.curvature <= VANISHED * tolerance * terms
            || squares <= tolerance.powi(2) * self.span;
        // The model may be so large that the user would notice what is small beside it.
        let is_unseen = self.curvature <= tolerance * self.unit.max(tolerance * terms);
        let is_settled = self.relative_length <= tolerances.accuracy() && is_small && is_unseen;
        let is_sound =
            self.is_on_constraints && !self.is_noisy && !self.are_multipliers_unbounded();
        let is_newton = matches!(self.knowledge, Knowledge::Exact | Knowledge::Singular)
            && (is_orthogonal || is_settled);
        if is_sound && (is_newton || squares == 0.0) {
            return Some(Certificate::new(Success::Optimal));
        }
        self.certify_gradient(tolerances).filter(|_| is_orthogonal)
    }

    fn certify_gradient(&self, tolerances: Tolerances) -> Option<Certificate> {
        if !(self.is_optimal(tolerances)
            && self.is_stationary_unscaled(tolerances)
            && self.is_local(tolerances)
            && self.is_gain_small(tolerances))
        {
            None
        } else if self.is_step_small(tolerances) || self.is_level {
            Some(Certificate::new(Success::Optimal))
        } else if self.last_change.max(self.curvature) <= tolerances.optimality * self.scale() {
            Some(Certificate::new(Success::NotConverged))
        } else {
            None
        }
    }

    /// Success where no step helps: the point is optimal, or Newton's method has nothing to add.
    pub fn certify_stall(&self, newton: Newton, tolerances: Tolerances) -> Option<Certificate> {
        if self.is_optimal(tolerances) {
            let is_converged = self.is_step_small(tolerances);
            return Some(Certificate::new(if is_converged {
                Success::Optimal
            } else {
                Success::NotConverged
            }));
        }
        let doubts_curvature = newton.end()?;
        let is_on =
            self.is_feasible && self.slack_gain <= self.negligible_gain(self.noise, tolerances);
        let is_resolved = !doubts_curvature && !matches!(newton, Newton::Exhausted { .. });
        let is_unresolved = (!is_resolved && self.is_noise_above(FEWEST_FIGURES))
            || self.are_multipliers_unbounded();
        // Large multipliers can make the curvature so large that any slope promises nothing.
        let is_rough =
            self.is_estimated() || self.objective_noise > tolerances.optimality * self.span;
        let slope =
            if self.is_noisy && is_rough { 3e-2 } else { 1e-3 } * (self.norm_gf + self.scale());
        let is_balanced = !self.is_curved || self.residual <= slope;
        let certificate = Certificate { grade: Success::PrecisionReached, doubts_curvature };
        (is_on && is_balanced && !is_unresolved && !self.lacks_figures()).then_some(certificate)
    }
}

/// What is worth paying for, on the way to a certificate.
impl Measures {
    /// Whether the residuals of a fit are as good as zero, so that there can be no lower ground.
    pub fn is_perfect_fit(&self, tolerances: Tolerances) -> bool {
        let most =
            |terms: f64| tolerances.optimality * terms.max(tolerances.optimality * self.span);
        self.fit_terms.is_some_and(|terms| {
            self.objective <= most(terms).min(tolerances.optimality * self.unit)
        })
    }

    /// Whether there is next to no step left, and yet no certificate.
    pub fn lacks_only_multipliers(&self, tolerances: Tolerances) -> bool {
        self.is_feasible && self.is_step_small(tolerances) && self.certify(tolerances).is_none()
    }

    /// Whether the evidence is worth weighing.
    pub fn is_near_end(&self, tolerances: Tolerances) -> bool {
        let gain = 1e3 * self.negligible_gain(self.noise, tolerances)
            + tolerances.precision * self.scale();
        let is_fit = self.fit_terms.is_some();
        is_fit || self.is_stationary(tolerances) || self.curvature <= gain || self.is_rounding
    }

    /// Whether the step along `p` should end within the accuracy wanted, given the one before.
    pub fn expects_last_step(&self, last_length: f64, tolerances: Tolerances) -> bool {
        let next = self.relative_length * (self.relative_length / last_length.min(1.0)).min(1.0);
        self.derivatives == Derivatives::Forward
            && self.nullity > 0
            && self.relative_length < 1e-3
            && next <= 0.3 * tolerances.accuracy()
            && !(self.is_noisy || self.is_clearly_infeasible())
    }

    /// Forward differences may judge a vertex, or a point at which the last step has borne them out
    /// and their error is within the test on the gradient.
    pub fn needs_central_differences(&self, tolerances: Tolerances) -> bool {
        if self.derivatives != Derivatives::Forward {
            return false;
        }
        let interval = tolerances.precision.sqrt();
        let error = interval * self.stiffest + self.noise / interval;
        let is_borne_out = self.is_consistent
            && self.stiffest > 0.0
            && error <= tolerances.accuracy() * self.gradient_scale();
        let is_vertex =
            self.nullity == 0 && self.noise / interval <= NOTICEABLE * self.gradient_scale();
        // The error bars of a fit rest on its last Jacobian.
        let is_doubted = self.is_noisy || self.is_interval_given || self.fit_terms.is_some();
        let is_enough = !is_doubted && (is_vertex || is_borne_out);
        !is_enough && self.certify(tolerances).is_some()
    }
}
