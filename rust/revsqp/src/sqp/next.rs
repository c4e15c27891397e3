//! The words in which a stage says what comes next.

use serde::{Deserialize, Serialize};

use super::Pause;
use super::termination::Certificate;
use crate::evaluation::Need;
use crate::status::Failure;
use crate::watch::Watch;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Next {
    Start,
    /// Begin work at the present iterate.
    Iterate,
    Subproblem,
    /// The same, with `R` made afresh from a Hessian or a fit's Jacobian.
    SecondOrder,
    /// The same, whole and no longer condensed.
    Expand,
    Measure,
    /// Point the merit function along the QP's solution.
    Aim,
    Certify,
    /// Ask whether the last steps were good enough to go on as before.
    Review,
    Search,
    Update(Step),

    /// No step along the QP's direction improves the merit function.
    Stall,
    /// The QP is infeasible, or its arithmetic broke down.
    Unsolved,
    Remedy,
    /// Estimate the missing derivatives here again, more accurately.
    Refine,
    /// Measure the reduced Hessian.
    Curvature,
    /// Measure the noise, check the derivatives and choose the intervals afresh.
    Survey,
    /// Measure the slopes and the reduced Hessian from values.
    Parabolas,
    Measured {
        finding: Finding,
        by_values: bool,
    },
    /// Go on by the method for kinks.
    Bundle,
    /// Give up the tight feasibility tolerance.
    Relax(Then),
    /// Reset the Hessian, the multipliers and the penalties.
    Forget(Then),

    /// Restore until the violation is down to this share.
    Infeasible {
        share: f64,
    },
    Restore,
    /// No step reduces the violation.
    Stationary,
    /// Go back to the best point, and keep the violation below this.
    Retreat {
        ceiling: f64,
    },
    /// Move to the trial point, and learn nothing from the step.
    Jump,

    /// The tests are passed, but the directions that no step took have yet to be looked at.
    Certified(Certificate),
    /// Check the supplied derivatives again.
    Recheck,
    Evaluate(Purpose),
    Defined(Purpose),
    Undefined(Purpose),
    Succeed(Certificate),
    Fail(Failure),
}

impl Next {
    /// Where to go on, when the evaluation that was `awaited` is done.
    pub fn after(awaited: Option<Purpose>, is_defined: bool) -> Self {
        awaited.map_or(Self::Start, if is_defined { Self::Defined } else { Self::Undefined })
    }

    pub fn interrupted(watch: &Watch) -> Self {
        Self::Fail(watch.cause.unwrap_or(Failure::Stopped))
    }
}

/// What follows a change of state that several stages can ask for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Then {
    Iterate,
    ForgetAndIterate,
    Restore,
    Escape,
}

impl From<Then> for Next {
    fn from(then: Then) -> Self {
        match then {
            Then::Iterate => Self::Iterate,
            Then::ForgetAndIterate => Self::Forget(Then::Iterate),
            Then::Restore => Self::Restore,
            Then::Escape => Self::Evaluate(Purpose::Escape),
        }
    }
}

/// The shape that a measurement of the Hessian showed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Finding {
    #[default]
    Bowl,
    /// Some curvature is negative, or too small to measure.
    Saddle,
    /// No parabola fits.
    Rough,
}

/// A step that the line search has accepted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Step {
    /// As a multiple of the QP's solution, and as a distance.
    pub share: f64,
    pub length: f64,
    pub relative_length: f64,
    /// The error in a merit value, and whether the step gained no more than that.
    pub noise: f64,
    pub is_idle: bool,
    /// The first trial failed, and the share of the slope's promise that the step gained.
    pub was_cut: bool,
    pub gain: f64,
}

/// Why the trial point is being evaluated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Purpose {
    /// It is the first point that satisfies the linear constraints.
    First,
    /// The line search is trying it, or has chosen it.
    Trial,
    Step,
    /// It has chosen it, and the step is so short that it may be the last.
    FinalStep,
    /// The same, in restoration.
    RestorationTrial,
    RestorationStep,
    /// It is well away from a stationary point of the violation.
    Escape,
    /// It is a copy of the iterate.
    Refinement,
    Survey,
    Recheck,
    Hessian,
    /// Its gradients give a row of the Hessian's factor.
    Curvature,
    Parabola,
    /// It lies in a direction that no step explored, for a value or for a gradient.
    Ladder,
    Conjugate,
    /// It is the lowest point that was found there.
    Descent,
    /// It is lower than a point that has passed the tests.
    Return,
    /// At a kink: it is being tried, has been chosen, or gives a cut.
    BundleTrial,
    BundleStep,
    Cut,
    /// Nothing is evaluated, but the units may change.
    Units,
}

impl Purpose {
    pub fn wait(self, awaited: &mut Option<Self>) -> Pause {
        *awaited = Some(self);
        Pause::Wait(match self {
            Self::First | Self::Curvature | Self::Descent => Need::Point,
            Self::Conjugate | Self::Cut => Need::RoughPoint,
            Self::Trial | Self::RestorationTrial | Self::BundleTrial => Need::Values,
            Self::Parabola | Self::Ladder => Need::Values,
            Self::Step | Self::RestorationStep | Self::BundleStep => Need::Derivatives,
            Self::FinalStep => Need::FinalDerivatives,
            Self::Escape | Self::Return => Need::DistantPoint,
            Self::Refinement => Need::Refinement,
            Self::Survey => Need::Survey,
            Self::Recheck => Need::Recheck,
            Self::Hessian => return Pause::Hessian,
            Self::Units => return Pause::Units,
        })
    }
}
