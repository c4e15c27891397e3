//! What Newton's method has to offer, once the Hessian has been measured.

use serde::{Deserialize, Serialize};

use super::{Measures, NOTICEABLE, Tolerances};

/// What a step is expected to gain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sqp) enum Promise {
    /// Less than even the measured slopes can tell.
    Nothing,
    /// No more than the error in a value.
    Noise,
    /// A few times that.
    Marginal,
    /// No more than the tolerance.
    Negligible,
    Real,
}

/// What the last measurement of the Hessian showed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::sqp) enum Newton {
    #[default]
    Unknown,
    /// The functions are not smooth enough to have a Hessian.
    Rough,
    /// Newton's step is not worth taking, though it may still reduce the gradient.
    Exhausted { is_saddle: bool },
    /// The slopes too were measured, and are lost in the noise.
    Settled { is_saddle: bool },
    /// The same, once Newton's step is taken. It gains less than the noise, but is more accurate.
    Settling { is_saddle: bool },
    /// Newton's step gains little, and the slopes are to be measured again after it.
    Nearing,
}

impl Newton {
    /// If there is nothing left to gain, whether the curvature is in doubt.
    pub(super) fn end(self) -> Option<bool> {
        match self {
            Self::Exhausted { is_saddle }
            | Self::Settled { is_saddle }
            | Self::Settling { is_saddle } => Some(is_saddle),
            Self::Unknown | Self::Rough | Self::Nearing => None,
        }
    }

    pub fn is_exhausted(self) -> bool {
        self.end().is_some()
    }
}

impl Measures {
    /// A gain that is not worth having, where a merit value is wrong by `noise`.
    pub fn negligible_gain(&self, noise: f64, tolerances: Tolerances) -> f64 {
        // An absolute tolerance means nothing to an objective in tiny units.
        let given = tolerances.gain.map_or(0.0, |gain| (gain * self.unit).min(1e-6 * self.span));
        noise.max(given).max(tolerances.optimality * self.objective.abs().min(self.steepest))
    }

    /// A fall in the objective for which a point that has passed the tests is worth leaving.
    pub fn worthwhile_gain(&self, tolerances: Tolerances) -> f64 {
        10.0 * self.noise + (100.0 * tolerances.optimality).min(1e-6) * self.scale()
    }

    /// How far above a point that was seen a success may stand.
    pub fn unexplained_gap(&self, tolerances: Tolerances) -> f64 {
        let gain = tolerances.gain.map_or(0.0, |gain| gain * self.unit);
        self.worthwhile_gain(tolerances).max(gain)
            + tolerances.accuracy().min(NOTICEABLE)
                * (self.objective.abs().min(self.steepest) + self.scale())
    }

    /// What the step along `p` promises, where a merit value is wrong by `noise`.
    pub fn promise(&self, noise: f64, tolerances: Tolerances) -> Promise {
        // A step too short to change any figure that was asked for needs no more than the tolerance.
        let is_short = self.relative_length <= 1e-2 * tolerances.accuracy();
        let floor =
            if is_short { tolerances.optimality } else { tolerances.precision } * self.scale();
        if self.curvature <= 0.01 * noise || self.is_rounding {
            Promise::Nothing
        } else if self.curvature <= 0.3 * noise {
            Promise::Noise
        } else if self.curvature <= 10.0 * noise {
            Promise::Marginal
        } else if self.curvature <= self.negligible_gain(noise, tolerances) + floor {
            Promise::Negligible
        } else {
            Promise::Real
        }
    }
}
