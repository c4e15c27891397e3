//! Whether an iterate is a solution: the tests, their evidence, and the search for lower ground.

mod evidence;
mod exploration;
mod measure;
mod patience;
mod progress;
mod record;
mod runaway;
mod termination;

pub(super) use progress::{IDLE_STEPS, Progress};
pub(super) use termination::{Certificate, Derivatives, Measures, Newton, certify_kink};

use serde::{Deserialize, Serialize};

use self::evidence::Evidence;
use self::exploration::Exploration;
use self::termination::is_running_away;
use super::context::Context;
use super::feasibility::is_roughly_feasible;
use super::iterates::Iterates;
use super::next::{Judging, Next, Purpose, Rescuing, Step, Then};
use super::subproblem::Subproblem;
use crate::evaluation::Point;
use crate::status::{Cause, Failure};
use crate::units::Units;

/// Newton's method has gone astray if it takes this many iterations, as down an endless valley.
const ASTRAY: usize = 1000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Verdict {
    pub progress: Progress,
    measures: Measures,
    /// A bound on the error in each function, at the iterate last measured.
    errors: Vec<f64>,
    evidence: Evidence,
    /// That of the present iterate, if it has passed the tests.
    certificate: Option<Certificate>,
    exploration: Exploration,
}

impl Verdict {
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            progress: Progress::new(None),
            measures: Measures::default(),
            errors: vec![0.0; m + 1],
            evidence: Evidence::new(n),
            certificate: None,
            exploration: Exploration::new(n),
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        self.errors.len() == m + 1 && self.evidence.fits(n) && self.exploration.fits(n)
    }

    pub fn run(
        &mut self,
        step: Judging,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> Next {
        let Self { exploration, evidence, measures, progress, .. } = self;
        let is_astray = iterates.count() >= ASTRAY && can_fall_back(sub, iterates, cx);
        match (step, self.certificate) {
            (Judging::Certify, _) => {
                match measures.verdict(progress.newton(), cx.settings.into()) {
                    Some(certificate) => self.grant(certificate, Judging::Explore),
                    None if iterates.is_at_limit(cx.settings) => {
                        Next::Fail(Failure::IterationLimit)
                    }
                    None => Next::Verdict(Judging::Review),
                }
            }
            (Judging::Review, _) if is_astray => Next::Rescue(Rescuing::FallBack(Then::Escape)),
            (Judging::Review, _) => progress.review(measures),
            (Judging::Rechecked, _) => evidence.note_check(),
            (Judging::Explore | Judging::Conclude, None) => Next::Fail(Failure::NoProgress),
            (Judging::Explore, _) if evidence.doubts_derivatives(&iterates.here, cx) => {
                iterates.again(Purpose::Recheck)
            }
            (Judging::Explore, Some(certificate)) => {
                exploration.begin(certificate, measures, evidence, sub, iterates, cx)
            }
            (Judging::Ladder, _) => exploration.judge(sub, iterates, cx),
            (Judging::Conjugate(true), _) => exploration.absorb(sub, iterates, cx),
            (Judging::Conjugate(false), _) => exploration.skip(sub, iterates, cx),
            (Judging::Conclude, Some(certificate)) => self.conclude(certificate, sub, iterates, cx),
        }
    }

    /// Begins an iteration.
    pub fn arrive(
        &mut self,
        iterates: &mut Iterates,
        is_restoring: impl FnOnce(&Iterates) -> bool,
        cx: &Context,
    ) -> Next {
        self.certificate = None;
        self.progress.arrive(iterates, is_restoring, cx)
    }

    /// Takes the iterate's `certificate`, and goes on to `step`.
    pub fn grant(&mut self, certificate: Certificate, step: Judging) -> Next {
        self.certificate = Some(certificate);
        Next::Verdict(step)
    }

    /// The two rules that hold for every certificate.
    fn conclude(
        &self,
        certificate: Certificate,
        sub: &Subproblem,
        iterates: &Iterates,
        cx: &Context,
    ) -> Next {
        let gap = self.measures.unexplained_gap(cx.settings.into());
        if self.progress.is_running_off(certificate, &self.measures) {
            Next::Fail(Failure::RunningOff)
        } else if iterates.is_above_lowest(sub.multipliers(), gap, cx) {
            Next::Rescue(Rescuing::GoBack)
        } else {
            Next::Succeed
        }
    }

    pub fn cause(&self) -> Cause {
        self.certificate.map_or(Cause::Failure(Failure::NoProgress), Certificate::cause)
    }

    pub fn measures(&self) -> &Measures {
        &self.measures
    }

    pub fn error(&self, i: usize) -> f64 {
        self.errors[i]
    }

    pub fn doubts_derivatives(&self, here: &Point, cx: &Context) -> bool {
        self.evidence.doubts_derivatives(here, cx)
    }

    /// The variables whose moves changed no function.
    pub fn without_effect(&self) -> &[usize] {
        self.exploration.without_effect()
    }

    pub fn first_x(&self) -> &[f64] {
        self.evidence.first_x()
    }

    /// Whether the Hessian comes from an earlier solve.
    pub fn is_inherited(&self) -> bool {
        self.evidence.is_inherited()
    }

    /// Takes an earlier solve's word for the curvature along each variable.
    pub fn inherit(&mut self, curvatures: &[f64], x: &[f64], units: &Units) {
        self.evidence.inherit(curvatures, x, units);
    }

    pub fn begin(&mut self, x: &[f64]) {
        self.evidence.begin(x);
    }

    pub fn rescale(&mut self, change: &Units, known_curvature: Option<f64>) {
        self.evidence.rescale(change);
        self.progress.rescale(change.of_objective(), known_curvature);
        self.exploration.rescale(change.of_objective());
    }

    /// Takes in the step that the Hessian has observed, which changed the objective's gradient at
    /// this `rate`. Returns whether it goes to infinity.
    pub fn note_step(
        &mut self,
        step: Step,
        [old, new]: [&Point; 2],
        rate: f64,
        sub: &Subproblem,
        cx: &Context,
    ) -> bool {
        let (multipliers, units) =
            (&sub.qp.multipliers[cx.problem.first_nonlinear()..], cx.evaluated.units);
        self.evidence.note_step([old, new], sub.hessian.observed(), multipliers, step.noise, cx);
        self.progress.note_step(step, (old.f(), new.f()), rate, cx.settings);
        let (distance, objective) = (units.length(&new.x), new.f() * units.of_objective());
        is_running_away(step.length, distance, objective, cx.infinite_step())
            && is_roughly_feasible(new, cx)
    }

    /// The iterate is to move to the trial point, by other means than a line search.
    pub fn note_jump(&mut self, iterates: &Iterates, cx: &Context) {
        self.evidence.note_jump(&iterates.here.x, &iterates.trial.x, cx);
        self.progress.note_jump();
    }
}

/// Whether a supplied Hessian is in use, so that a failure is not yet the end.
pub(super) fn can_fall_back(sub: &Subproblem, iterates: &Iterates, cx: &Context) -> bool {
    sub.hessian.is_supplied() && iterates.count() < cx.settings.major_iteration_limit
}
