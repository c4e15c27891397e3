//! What to try when the iteration stalls.

use serde::{Deserialize, Serialize};

use crate::sqp::context::Context;
use crate::sqp::feasibility::Feasibility;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Bundling, Judging, Next, Purpose, Rescuing, Restoring, Then};
use crate::sqp::subproblem::Subproblem;
use crate::sqp::verdict::{Derivatives, IDLE_STEPS, Newton, Progress, Verdict};
use crate::status::Failure;

/// The share of the violation that restoration leaves, after a stall.
const AFTER_STALL: f64 = 0.1;
/// How often the iteration may go back to a lower point.
const RETURNS: usize = 4;
/// What is tried at a feasible point, in order.
const REMEDIES: [Rescuing; 7] = [
    Rescuing::Curvature(None),
    Rescuing::Survey,
    Rescuing::Parabolas(None),
    Rescuing::Bundle(Bundling::Begin),
    Rescuing::Relax(Then::ForgetAndIterate),
    Rescuing::Curvature(None),
    Rescuing::Parabolas(None),
];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Recovery {
    /// The objective at the last stall, and the remedies tried since it last fell.
    last_stall: Option<f64>,
    remedies: usize,
    /// Stalls far from the constraints.
    distant_stalls: usize,
    returns: usize,
    /// The iteration at which the noise was last measured.
    last_survey: Option<usize>,
}

impl Recovery {
    /// No step along the QP's direction improves the merit function.
    #[cold]
    pub fn diagnose(
        &mut self,
        iterates: &mut Iterates,
        verdict: &mut Verdict,
        cx: &mut Context,
    ) -> Next {
        let (measures, progress) = (*verdict.measures(), &mut verdict.progress);
        cx.journal.note_no_step();
        progress.note_stall();
        let is_near = !measures.is_clearly_infeasible();
        if is_near && measures.derivatives == Derivatives::Forward {
            return iterates.again(Purpose::Refinement);
        }
        if progress.newton() == Newton::Nearing && measures.is_feasible {
            return Next::Rescue(Rescuing::Parabolas(None));
        }
        self.distant_stalls = self.distant_stalls.saturating_add(usize::from(!is_near));
        let is_doubted = if is_near {
            measures.is_estimated() || measures.is_noisy
        } else {
            self.distant_stalls >= 2
        };
        match measures.certify_stall(progress.newton(), cx.settings.into()) {
            Some(certificate) => verdict.grant(certificate, Judging::Explore),
            None if is_doubted && self.can_survey(iterates) => Next::Rescue(Rescuing::Survey),
            None if measures.is_feasible => Next::Rescue(Rescuing::Remedy),
            None => Restoring::Begin(AFTER_STALL).into(),
        }
    }

    /// The subproblem has no solution.
    #[cold]
    pub fn without_direction(
        &self,
        iterates: &mut Iterates,
        sub: &Subproblem,
        feasibility: &Feasibility,
        progress: &mut Progress,
        cx: &Context,
    ) -> Next {
        progress.miss_newton_step();
        iterates.note_best(&sub.qp.states, sub.multipliers(), cx);
        let is_feasible = feasibility.holds(&iterates.here, cx);
        if is_feasible { Next::Rescue(Rescuing::Remedy) } else { Restoring::Propose.into() }
    }

    /// At a feasible point, the next remedy that has not failed at this level of the objective.
    #[cold]
    pub fn remedy(
        &mut self,
        iterates: &Iterates,
        sub: &Subproblem,
        progress: &Progress,
        met_undefined: bool,
        cx: &Context,
    ) -> Next {
        let here = &iterates.here;
        let margin = 2.0 * sub.noise(here, cx);
        if self.last_stall.is_none_or(|last| here.f() < last - margin) {
            (self.last_stall, self.remedies) = (Some(here.f()), 0);
        }
        let is_kinked = cx.evaluated.noise.is_kinked() || progress.newton() == Newton::Rough;
        while let Some(&remedy) = REMEDIES.get(self.remedies) {
            self.remedies += 1;
            let applies = match remedy {
                Rescuing::Curvature(_) => !here.is_estimated(),
                Rescuing::Survey => self.can_survey(iterates),
                Rescuing::Bundle(_) => is_kinked,
                _ => true,
            };
            if applies {
                return Next::Rescue(remedy);
            }
        }
        Next::Fail(if met_undefined { Failure::UndefinedAhead } else { Failure::NoProgress })
    }

    /// Goes back to a point that is lower than one which has passed the tests, to keep closer to
    /// the constraints this time.
    #[cold]
    pub fn go_back(
        &mut self,
        iterates: &mut Iterates,
        feasibility: &mut Feasibility,
        cx: &Context,
    ) -> Next {
        self.returns = self.returns.saturating_add(1);
        if iterates.is_at_limit(cx.settings) {
            return Next::Fail(Failure::IterationLimit);
        } else if self.returns > RETURNS {
            return Next::Fail(Failure::NoProgress);
        }
        feasibility.lower_ceiling(0.1_f64.powi(self.returns as i32));
        (self.last_stall, self.last_survey) = (None, None);
        iterates.try_lowest()
    }

    pub fn rescale(&mut self, objective: f64) {
        self.last_stall = self.last_stall.map(|last| last / objective);
    }

    /// A distant point goes back to forward differences, so it may need a survey of its own.
    pub fn forget_survey(&mut self) {
        self.last_survey = None;
    }

    /// Whether the last survey, if any, was some way back.
    pub fn can_survey(&self, iterates: &Iterates) -> bool {
        self.last_survey.is_none_or(|then| iterates.count() > then.saturating_add(2 * IDLE_STEPS))
    }

    pub fn survey(&mut self, iterates: &mut Iterates) -> Next {
        self.last_survey = Some(iterates.count());
        iterates.again(Purpose::Survey)
    }
}
