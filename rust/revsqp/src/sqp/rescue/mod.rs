//! What follows a stall, in order: a measured Hessian, parabolas, the bundle, and restoration.

mod bundle;
mod curvature;
mod least_violation;
mod parabolas;
mod recovery;
mod restoration;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use self::bundle::Bundle;
use self::curvature::Curvature;
use self::parabolas::Parabolas;
use self::recovery::Recovery;
use self::restoration::Restoration;
use super::context::Context;
use super::feasibility::Feasibility;
use super::iterates::Iterates;
use super::next::{Bundling, Judging, Next, Rescuing, Restoring, Then};
use super::search::Search;
use super::subproblem::Subproblem;
use super::verdict::Verdict;
use crate::shape::Shape;
use crate::status::{Cause, Failure};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Rescue {
    recovery: Recovery,
    curvature: Curvature,
    parabolas: Parabolas,
    bundle: Bundle,
    restoration: Restoration,
}

/// The parts of the iteration that has stalled.
pub(super) struct Stalled<'a> {
    pub iterates: &'a mut Iterates,
    pub feasibility: &'a mut Feasibility,
    pub sub: &'a mut Subproblem,
    pub verdict: &'a mut Verdict,
    pub search: &'a mut Search,
}

impl Rescue {
    pub fn new(n: usize) -> Self {
        Self {
            recovery: Recovery::default(),
            curvature: Curvature::new(n),
            parabolas: Parabolas::default(),
            bundle: Bundle::default(),
            restoration: Restoration::new(),
        }
    }

    pub fn fits(&self, shape: Shape, linear: usize, awaits_parabola: bool) -> bool {
        self.curvature.fits(shape.n)
            && self.parabolas.fits(shape.n, awaits_parabola)
            && self.bundle.fits(shape)
            && self.restoration.fits(shape.n, linear, shape.m)
    }

    pub fn rescale(&mut self, objective: f64) {
        self.recovery.rescale(objective);
        self.restoration.rescale();
    }

    /// Whether restoration is under way, and is to take the next step.
    pub fn is_restoring(
        &mut self,
        iterates: &Iterates,
        feasibility: &Feasibility,
        cx: &Context,
    ) -> bool {
        self.restoration.goes_on(iterates, feasibility, cx)
    }

    pub fn blame(&self, failure: Failure, iterates: &Iterates) -> Cause {
        self.restoration.blame(failure, iterates)
    }

    #[cold]
    pub fn run(&mut self, step: Rescuing, mut stalled: Stalled, cx: &mut Context) -> Next {
        use Rescuing as R;
        let Self { recovery, curvature, parabolas, .. } = self;
        let Stalled { iterates: it, feasibility, sub, verdict, search } = &mut stalled;
        match step {
            R::Stall => recovery.diagnose(it, verdict, cx),
            R::Unsolved => {
                recovery.without_direction(it, sub, feasibility, &mut verdict.progress, cx)
            }
            R::Remedy => recovery.remedy(it, sub, &verdict.progress, search.met_undefined(), cx),
            R::Survey => recovery.survey(it),
            R::Refined => {
                sub.expire();
                let next = it.replace();
                if cx.evaluated.noise.is_kinked() { Bundling::Begin.into() } else { next }
            }
            R::Curvature(None) | R::Parabolas(None) if !sub.is_factorized() => {
                sub.expand(Next::Rescue(step), &it.here, cx)
            }
            R::Curvature(None) => curvature.begin(sub, it, cx),
            R::Curvature(Some(true)) => curvature.absorb(sub, it, cx),
            R::Curvature(Some(false)) => curvature.skip(sub, it, cx),
            R::Parabolas(None) => parabolas.begin(sub, it, cx),
            R::Parabolas(Some(_)) => parabolas.absorb(sub, it, cx),
            R::Measured { finding, by_values } => {
                verdict.progress.expect_newton_step(finding, by_values)
            }
            R::Bundle(step) => self.run_bundle(step, stalled, cx),
            R::Restoration(step) => self.run_restoration(step, stalled, cx),
            R::Relax(then) => feasibility.relax(then),
            R::Forget(then) => {
                if then == Then::Escape {
                    recovery.forget_survey();
                }
                stalled.forget(then, cx)
            }
            R::FallBack(then) => stalled.fall_back(then),
            R::GoBack => recovery.go_back(it, feasibility, cx),
            R::Restart => {
                stalled.jump(cx);
                Then::ForgetAndIterate.into()
            }
            R::Jump => stalled.jump(cx),
        }
    }

    fn run_bundle(&mut self, step: Bundling, mut stalled: Stalled, cx: &mut Context) -> Next {
        if step == Bundling::Step {
            stalled.jump(cx);
            stalled.record(Some(stalled.iterates.here.f()), cx);
        }
        let (bundle, Stalled { iterates, feasibility, verdict, .. }) = (&mut self.bundle, stalled);
        match step {
            Bundling::Begin => bundle.begin(iterates, cx),
            Bundling::Cut(is_defined) => bundle.cut(is_defined, iterates, feasibility, cx),
            Bundling::Trial => bundle.judge(iterates, feasibility, cx),
            Bundling::Step => bundle.accept(iterates, feasibility, cx),
            Bundling::Certified => bundle
                .certificate
                .map_or(Next::Iterate, |certificate| verdict.grant(certificate, Judging::Conclude)),
        }
    }

    fn run_restoration(&mut self, step: Restoring, mut stalled: Stalled, cx: &mut Context) -> Next {
        if step == Restoring::Propose {
            stalled.sub.clear_multipliers();
            stalled.record(None, cx);
        }
        let (restoration, Stalled { iterates: it, feasibility, .. }) =
            (&mut self.restoration, stalled);
        match step {
            Restoring::Begin(share) => restoration.begin(share, &it.here, cx.problem),
            Restoring::Propose => restoration.step(it, cx),
            Restoring::Trial => restoration.judge(it, cx),
            Restoring::Step => restoration.accept(it, cx.problem),
            Restoring::Undefined => restoration.shorten(it, cx),
            Restoring::Stationary => {
                restoration.leave(it, self.recovery.can_survey(it), feasibility, cx)
            }
            Restoring::Escaped => restoration.arrive(it, cx),
            Restoring::Retreat(ceiling) => feasibility.retreat(ceiling, it),
        }
    }
}

impl Stalled<'_> {
    /// Moves to the trial point, and learns no curvature from the step.
    fn jump(&mut self, cx: &Context) -> Next {
        let Self { iterates, sub, verdict, .. } = self;
        verdict.note_jump(iterates, cx);
        sub.expire();
        sub.trust_multipliers(false);
        iterates.advance();
        // Off a plateau, the gradient gives the first guess its size.
        if sub.hessian.is_guess() && verdict.progress.steepest() == 0.0 {
            sub.guess_hessian(&iterates.here, cx.evaluated.units, cx.settings);
        }
        Next::Iterate
    }

    /// Resets the Hessian, the multipliers and the penalties.
    fn forget(&mut self, then: Then, cx: &mut Context) -> Next {
        self.search.forget();
        self.sub.guess_hessian(&self.iterates.here, cx.evaluated.units, cx.settings);
        self.verdict.progress.forget();
        cx.journal.note_new_hessian();
        then.into()
    }

    /// Goes on with BFGS: from here or, by way of [`Then::Escape`], from the first point.
    fn fall_back(&mut self, then: Then) -> Next {
        self.sub.hessian.fall_back();
        self.sub.leave_condensed();
        self.iterates.renew();
        self.verdict.progress.renew();
        self.iterates.trial.x.copy_from_slice(self.verdict.first_x());
        Next::Rescue(Rescuing::Forget(then))
    }

    /// Takes note of an iterate that no subproblem has measured.
    fn record(&mut self, merit: Option<f64>, cx: &mut Context) {
        self.iterates.note_best(&self.sub.qp.states, self.sub.multipliers(), cx);
        self.verdict.record(self.iterates, self.sub, merit, || self.search.penalty(), cx);
    }
}
