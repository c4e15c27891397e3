//! The method. It sees points and never a request, and [`Method::run`] is the manual's iteration.
//!
//! Each folder keeps its own state and runs its own steps, and uses only those before it: `hessian`,
//! `subproblem`, `verdict`, `search`, `rescue`. It reaches the others by saying what comes [`Next`].

mod context;
mod feasibility;
mod hessian;
mod iterates;
mod journal;
mod linear;
mod next;
mod probing;
mod rescue;
mod search;
mod start;
mod state;
mod subproblem;
#[cfg(test)]
mod testing;
mod verdict;

pub(crate) use context::Evaluated;
pub(crate) use iterates::Standing;
pub(crate) use next::Pause;
pub(crate) use state::Method;

use self::context::Context;
use self::iterates::Iterates;
use self::next::{Next, Purpose, Rescuing, Step, Then};
use self::rescue::Stalled;
use self::subproblem::Subproblem;
use self::verdict::{Verdict, can_fall_back};
use crate::options::Settings;
use crate::problem::Problem;
use crate::status::Failure;
use crate::watch::Watch;

impl Method {
    /// Goes on from where it last waited, until it needs an evaluation or the solve ends.
    pub fn run(
        &mut self,
        evaluated: Evaluated,
        problem: &Problem,
        settings: &Settings,
        watch: &mut Watch,
    ) -> Pause {
        let Self { iterates: it, feasibility, start, sub, verdict, search, rescue, .. } = self;
        let cx = &mut Context { problem, settings, evaluated, watch, journal: &mut self.journal };
        if evaluated.is_defined && self.awaited.is_some_and(|purpose| purpose != Purpose::Units) {
            it.note_trial(cx);
        }
        let mut next = Next::after(self.awaited, evaluated.is_defined);
        loop {
            next = match next {
                // A first point, within the bounds and the linear constraints.
                Next::Start(step) => start.run(step, sub, feasibility, verdict, it, cx),

                // The major iteration: subproblem, tests, line search, update.
                Next::Iterate => {
                    verdict.arrive(it, |it| rescue.is_restoring(it, feasibility, cx), cx)
                }
                Next::Subproblem(step) => sub.run(step, it, feasibility, cx),
                Next::Measure => verdict.measure(sub, it, feasibility, cx),
                Next::Aim => search.aim(sub, it, verdict, cx),
                Next::Verdict(step) => verdict.run(step, sub, it, cx),
                Next::Search(step) => {
                    search.run(step, sub, it, verdict.measures(), feasibility, cx)
                }
                Next::Update(step) => update(step, sub, verdict, it, cx),

                // No step helps. A failure may yet be due to the derivatives, or to Newton's method.
                Next::Rescue(step) => rescue.run(
                    step,
                    Stalled { iterates: it, feasibility, sub, verdict, search },
                    cx,
                ),
                Next::Fail(Failure::IterationLimit) if verdict.doubts_derivatives(&it.here, cx) => {
                    it.again(Purpose::Recheck)
                }
                Next::Fail(Failure::IterationLimit | Failure::NoProgress)
                    if can_fall_back(sub, it, cx) =>
                {
                    Next::Rescue(Rescuing::FallBack(Then::Escape))
                }

                Next::Evaluate(purpose) => return purpose.wait(&mut self.awaited),
                Next::Succeed => return Pause::Done(verdict.cause()),
                Next::Fail(failure) => return Pause::Done(rescue.blame(failure, it)),
            }
        }
    }
}

/// Learns from the step to the trial point, and makes that the iterate.
fn update(
    step: Step,
    sub: &mut Subproblem,
    verdict: &mut Verdict,
    iterates: &mut Iterates,
    cx: &mut Context,
) -> Next {
    let points @ [old, new] = [&iterates.here, &iterates.trial];
    sub.note_step(step);
    let rate = sub.hessian.observe(old, new, &sub.qp.multipliers[cx.problem.first_nonlinear()..]);
    let is_unbounded = verdict.note_step(step, points, rate, sub, cx);
    sub.hessian.update(step, points, verdict.is_inherited(), &mut sub.qp.factors, cx);
    iterates.advance();
    if is_unbounded { Next::Fail(Failure::Unbounded) } else { Next::Iterate }
}
