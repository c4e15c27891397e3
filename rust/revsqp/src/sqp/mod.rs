//! The method. It sees points and never a request, and [`Method::run`] holds every transition.
//!
//! Each stage keeps its own state, takes what else it needs as arguments, and returns what comes
//! [`Next`]. No stage calls another. The rare ones are `#[cold]`, to keep the loop compact.

mod bundle;
mod context;
mod curvature;
mod evidence;
mod exploration;
mod feasibility;
mod geodesic;
mod iterates;
mod journal;
mod least_violation;
mod line_search;
mod linear;
mod merit;
mod model;
mod next;
mod parabolas;
mod patience;
mod probing;
mod progress;
mod quasi_newton;
mod recovery;
mod restoration;
mod runaway;
mod search;
mod start;
mod state;
mod termination;

pub(crate) use context::Evaluated;
pub(crate) use state::{Method, Standing};

use self::context::Context;
use self::next::{Next, Purpose, Then};
use crate::evaluation::Need;
use crate::options::Settings;
use crate::problem::Problem;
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

impl Method {
    /// Goes on from where it last waited, until it needs an evaluation or the solve ends.
    pub fn run(
        &mut self,
        evaluated: Evaluated,
        problem: &Problem,
        settings: &Settings,
        watch: &mut Watch,
    ) -> Pause {
        use {Next::*, Purpose as P};
        let Self { iterates: it, model, search, progress, feasibility, measures, .. } = self;
        let (start, recovery) = (&mut self.start, &mut self.recovery);
        let (curvature, restoration) = (&mut self.curvature, &mut self.restoration);
        let (parabolas, exploration, bundle) =
            (&mut self.parabolas, &mut self.exploration, &mut self.bundle);
        let cx = &mut Context { problem, settings, evaluated, watch, journal: &mut self.journal };
        let mut next = Next::after(self.awaited, evaluated.is_defined);
        if matches!(next, Defined(purpose) if !matches!(purpose, P::Units)) {
            it.note_trial(cx);
        }
        loop {
            next = match next {
                // A first point, within the bounds and the linear constraints.
                Start => model.lend_qp(|qp| start.find_feasible(qp, it, cx)),
                Undefined(P::First) => model.lend_qp(|qp| start.nudge(qp, it, cx)),
                Defined(P::First) => start.begin(model, feasibility, it, cx),
                Defined(P::Units) | Undefined(P::Units) => Iterate,

                // The major iteration: subproblem, tests, line search, update.
                Iterate => progress.arrive(it, |it| restoration.goes_on(it, feasibility, cx), cx),
                Subproblem if model.is_stale(&it.here, cx) => model.refresh(it, feasibility, cx),
                Subproblem => model.solve(&it.here, feasibility, cx),
                SecondOrder | Defined(P::Hessian) => model.solve_afresh(&it.here, feasibility, cx),
                Measure => model.measure(measures, it, feasibility, progress, cx),
                Aim => search.aim(model, it, measures, progress, cx),
                Certify => termination::verdict(
                    measures,
                    progress.newton(),
                    it.is_at_limit(settings),
                    settings,
                ),
                Review if model.is_astray(it, settings) => {
                    model.fall_back(Then::Escape, it, progress)
                }
                Review => progress.review(measures),
                Search => search.begin(&model.qp, it, measures, cx),
                Defined(P::Trial) => search.judge(model, it, feasibility, cx),
                Undefined(P::Trial) => search.shorten(&model.qp, it, cx),
                Undefined(P::Step | P::FinalStep) => search.retract(&model.qp, it, cx),
                Defined(P::Step | P::FinalStep) => search.accept(cx),
                Update(step) => model.update(step, it, progress, cx),

                // Before success: the derivatives, and the directions that no step explored.
                Certified(_) | Fail(Failure::IterationLimit)
                    if model.doubts_derivatives(it, cx) =>
                {
                    Recheck
                }
                Succeed(certificate) if progress.is_running_off(certificate, measures) => {
                    Fail(Failure::RunningOff)
                }
                Recheck => it.again(P::Recheck),
                Defined(P::Recheck) | Undefined(P::Recheck) => model.note_check(),
                Certified(certificate) => exploration.begin(certificate, measures, model, it, cx),
                Defined(P::Ladder) | Undefined(P::Ladder) => exploration.judge(model, it, cx),
                Defined(P::Conjugate) => exploration.absorb(model, it, cx),
                Undefined(P::Conjugate) => exploration.skip(model, it, cx),
                Undefined(P::Descent) => exploration.finish(),

                // Where a supplied Hessian is wrong or Newton's method fails, BFGS takes over.
                Undefined(P::Hessian) => model.fall_back(Then::Iterate, it, progress),
                Fail(Failure::IterationLimit | Failure::NoProgress)
                    if model.can_fall_back(it, settings) =>
                {
                    model.fall_back(Then::Escape, it, progress)
                }

                // No step helps, or the subproblem has no solution.
                Stall => recovery.diagnose(it, measures, progress, cx),
                Unsolved => recovery.without_direction(it, model, feasibility, progress, cx),
                Remedy => recovery.remedy(it, model, progress, search.met_undefined(), cx),
                Refine => it.again(P::Refinement),
                Survey => recovery.survey(it),
                Defined(P::Refinement | P::Survey) if evaluated.noise.is_kinked() => {
                    model.replace(it);
                    Bundle
                }
                Defined(P::Refinement | P::Survey) => model.replace(it),
                Undefined(P::Refinement | P::Survey) => Iterate,
                Expand => model.expand(Subproblem, &it.here, cx),
                Curvature | Parabolas if !model.is_factorized() => model.expand(next, &it.here, cx),
                Curvature => curvature.begin(model, it, cx),
                Defined(P::Curvature) => curvature.absorb(model, it, cx),
                Undefined(P::Curvature) => curvature.skip(model, it, cx),
                Parabolas => parabolas.begin(model, it, cx),
                Defined(P::Parabola) | Undefined(P::Parabola) => parabolas.absorb(model, it, cx),
                Measured { finding, by_values } => progress.expect_newton_step(finding, by_values),
                Relax(then) => feasibility.relax(then),
                Forget(then) => recovery.forget(then, model, search, progress, &it.here, cx),

                // At a kink.
                Bundle => bundle.begin(it, cx),
                Defined(P::Cut) | Undefined(P::Cut | P::BundleStep) => {
                    bundle.cut(evaluated.is_defined, it, feasibility, cx)
                }
                Defined(P::BundleTrial) | Undefined(P::BundleTrial) => {
                    bundle.judge(it, feasibility, cx)
                }
                Defined(P::BundleStep) => {
                    model.jump(it, progress, cx);
                    it.note_best(&model.qp.states, model.multipliers(), cx);
                    cx.record(it, model, Some(measures), it.here.f(), || search.penalty());
                    bundle.accept(it, feasibility, cx)
                }

                // Restoration, which reduces the violation alone.
                Infeasible { share } => restoration.begin(share, &it.here, problem),
                Restore => restoration.step(it, model, search.penalty(), cx),
                Defined(P::RestorationTrial) => restoration.judge(it, cx),
                Undefined(P::RestorationTrial | P::RestorationStep) => restoration.shorten(it, cx),
                Defined(P::RestorationStep) => restoration.accept(it, problem),
                Stationary | Undefined(P::Escape) => {
                    restoration.leave(it, recovery.can_survey(it), feasibility, cx)
                }
                Retreat { ceiling } => feasibility.retreat(ceiling, it),
                Defined(P::Escape) => restoration.arrive(it, cx),
                Jump | Defined(P::Descent) => model.jump(it, progress, cx),

                Evaluate(purpose) => return purpose.wait(&mut self.awaited),
                Succeed(_) if it.is_above_lowest(model.multipliers(), measures, cx) => {
                    recovery.go_back(it, feasibility, cx)
                }
                Defined(P::Return) => {
                    model.jump(it, progress, cx);
                    Forget(Then::Iterate)
                }
                Undefined(P::Return) => Fail(Failure::NoProgress),
                Succeed(certificate) => return Pause::Done(certificate.cause()),
                Fail(failure) => return Pause::Done(restoration.blame(failure, it)),
            }
        }
    }
}
