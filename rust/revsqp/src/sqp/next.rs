//! The words in which one part of the method says what comes next. No part calls one above it.

use serde::{Deserialize, Serialize};

use crate::evaluation::Need;
use crate::status::{Cause, Failure};
use crate::watch::Watch;

/// Why the method has returned.
pub(crate) enum Pause {
    /// For this, at its trial point.
    Wait(Need),
    /// For the Hessian of the Lagrangian there.
    Hessian,
    /// For a review of the units.
    Units,
    Done(Cause),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Next {
    /// Find a first point, or begin at the one that was evaluated, if it is defined.
    Start(Option<bool>),
    /// Begin work at the present iterate.
    Iterate,
    Subproblem(Solving),
    Measure,
    /// Point the merit function along the QP's solution.
    Aim,
    Verdict(Judging),
    Search(Searching),
    Update(Step),
    Rescue(Rescuing),
    Evaluate(Purpose),
    Succeed,
    Fail(Failure),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Solving {
    Begin,
    /// With `R` made afresh, from a Hessian or a fit's Jacobian.
    Afresh,
    /// Whole, and no longer condensed.
    Expand,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Judging {
    Certify,
    /// Ask whether the last steps were good enough to go on as before.
    Review,
    /// The tests are passed, but the directions that no step took have yet to be looked at.
    Explore,
    /// The values on a ladder have come, or the gradients along a direction if they are defined.
    Ladder,
    Conjugate(bool),
    /// The supplied derivatives have been checked again.
    Rechecked,
    /// No lower ground was found nearby.
    Conclude,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Searching {
    Begin,
    /// The values at a trial have come, or the derivatives at the step, if they are defined.
    Trial(bool),
    Step(bool),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rescuing {
    /// No step along the QP's direction improves the merit function.
    Stall,
    /// The QP is infeasible, or its arithmetic broke down.
    Unsolved,
    Remedy,
    /// Measure the noise, check the derivatives and choose the intervals afresh.
    Survey,
    /// The trial point is the iterate, with better derivatives.
    Refined,
    /// Measure the reduced Hessian from gradients, or the slopes too from values.
    Curvature(Option<bool>),
    Parabolas(Option<bool>),
    Measured {
        finding: Finding,
        by_values: bool,
    },
    Bundle(Bundling),
    Restoration(Restoring),
    /// Give up the tight feasibility tolerance.
    Relax(Then),
    /// Reset the Hessian, the multipliers and the penalties.
    Forget(Then),
    /// Go on with BFGS in place of a supplied Hessian.
    FallBack(Then),
    /// Go back to a point that is lower than one which has passed the tests, and start there.
    GoBack,
    Restart,
    /// Move to the trial point, and learn nothing from the step.
    Jump,
}

/// The steps of the method for kinks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Bundling {
    Begin,
    Cut(bool),
    Trial,
    Step,
    Certified,
}

/// The steps of restoration, which reduces the violation alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Restoring {
    /// Until the violation is down to this share.
    Begin(f64),
    Propose,
    Trial,
    Step,
    Undefined,
    /// No step reduces the violation.
    Stationary,
    Escaped,
    /// Go back to the best point, and keep the violation below this.
    Retreat(f64),
}

impl From<Restoring> for Next {
    fn from(step: Restoring) -> Self {
        Self::Rescue(Rescuing::Restoration(step))
    }
}

impl From<Bundling> for Next {
    fn from(step: Bundling) -> Self {
        Self::Rescue(Rescuing::Bundle(step))
    }
}

impl Next {
    /// Where to go on, when the evaluation that was `awaited` is done.
    pub fn after(awaited: Option<Purpose>, is_defined: bool) -> Self {
        use {Next::*, Purpose as P};
        let Some(purpose) = awaited else { return Start(None) };
        match (purpose, is_defined) {
            (P::First, _) => Start(Some(is_defined)),
            (P::Units, _) | (P::Refinement | P::Survey, false) => Iterate,
            (P::Hessian, true) => Subproblem(Solving::Afresh),
            (P::Hessian, false) => Rescue(Rescuing::FallBack(Then::Iterate)),
            (P::Trial, _) => Search(Searching::Trial(is_defined)),
            (P::Step | P::FinalStep, _) => Search(Searching::Step(is_defined)),
            (P::Recheck, _) => Verdict(Judging::Rechecked),
            (P::Ladder, _) => Verdict(Judging::Ladder),
            (P::Conjugate, _) => Verdict(Judging::Conjugate(is_defined)),
            (P::Descent, false) => Verdict(Judging::Conclude),
            (P::Descent, true) => Rescue(Rescuing::Jump),
            (P::Return, true) => Rescue(Rescuing::Restart),
            (P::Return, false) => Fail(Failure::NoProgress),
            (P::Refinement | P::Survey, true) => Rescue(Rescuing::Refined),
            (P::Curvature, _) => Rescue(Rescuing::Curvature(Some(is_defined))),
            (P::Parabola, _) => Rescue(Rescuing::Parabolas(Some(is_defined))),
            (P::Cut, _) | (P::BundleStep, false) => Bundling::Cut(is_defined).into(),
            (P::BundleTrial, _) => Bundling::Trial.into(),
            (P::BundleStep, true) => Bundling::Step.into(),
            (P::RestorationTrial, true) => Restoring::Trial.into(),
            (P::RestorationStep, true) => Restoring::Step.into(),
            (P::RestorationTrial | P::RestorationStep, false) => Restoring::Undefined.into(),
            (P::Escape, true) => Restoring::Escaped.into(),
            (P::Escape, false) => Restoring::Stationary.into(),
        }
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
            Then::ForgetAndIterate => Self::Rescue(Rescuing::Forget(Then::Iterate)),
            Then::Restore => Restoring::Propose.into(),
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
