//! The method. It sees points and never a request, and [`Method::run`] holds every transition.
//!
//! Each stage keeps its own state, takes what else it needs as arguments, and returns what comes
//! [`Next`]. No stage calls another.

mod curvature;
mod feasibility;
mod iterates;
mod journal;
mod least_violation;
mod line_search;
mod linear;
mod merit;
mod model;
mod next;
mod progress;
mod quasi_newton;
mod recovery;
mod restoration;
mod search;
mod start;
mod state;
mod termination;

pub(crate) use state::{Method, Standing};

use self::journal::Journal;
use self::next::{Next, Purpose};
use crate::evaluation::Need;
use crate::options::Settings;
use crate::problem::Problem;
use crate::status::Cause;
use crate::watch::Watch;

/// What came of the last [`Need`].
#[derive(Clone, Copy)]
pub(crate) struct Evaluated {
    pub is_defined: bool,
    /// Missing derivatives now come from central differences.
    pub is_central: bool,
    /// The count that goes into the records.
    pub search_values: usize,
}

/// Why the method has returned.
pub(crate) enum Pause {
    /// For this, at its trial point.
    Wait(Need),
    Done(Cause),
}

/// What every stage may read, and where it may report.
struct Context<'a, 'w> {
    problem: &'a Problem,
    settings: &'a Settings,
    evaluated: Evaluated,
    watch: &'a mut Watch<'w>,
    journal: &'a mut Journal,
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
        let cx = &mut Context { problem, settings, evaluated, watch, journal: &mut self.journal };
        let mut next = Next::after(self.awaited, evaluated.is_defined);
        loop {
            next = match next {
                // A first point, within the bounds and the linear constraints.
                Start => start.find_feasible(&mut model.qp, it, cx),
                Undefined(P::First) => start.nudge(&mut model.qp, it, cx),
                Defined(P::First) => start.begin(model, feasibility, it, cx),

                // The major iteration: subproblem, tests, line search, update.
                Iterate => progress.arrive(&it.here, restoration.goes_on(it, feasibility, cx)),
                Subproblem => model.solve(&it.here, feasibility, cx),
                Measure => model.measure(measures, it, feasibility, progress, cx),
                Aim => search.aim(model, it, measures, progress, cx),
                Certify => termination::verdict(measures, it.is_at_limit(settings), settings),
                Review => progress.review(measures),
                Search => search.begin(&model.qp, it, measures, cx),
                Defined(P::Trial) => search.judge(&mut model.qp, it, feasibility, cx),
                Undefined(P::Trial) => search.shorten(&model.qp, it, cx),
                Undefined(P::Step) => search.retract(&model.qp, it, cx),
                Defined(P::Step) => search.accept(cx),
                Update(step) => model.update(step, it, progress, cx),

                // No step helps, or the subproblem has no solution.
                Stall => recovery.diagnose(it, measures, progress, cx),
                Unsolved => recovery.without_direction(it, model, feasibility, progress, cx),
                Remedy => recovery.remedy(&it.here, search.met_undefined(), settings),
                Refine => recovery.refine(it),
                Defined(P::Refinement) => it.replace(),
                Undefined(P::Refinement) => Iterate,
                Curvature => curvature.begin(model, it, cx),
                Defined(P::Curvature) => curvature.absorb(model, it, cx),
                Undefined(P::Curvature) => curvature.skip(model, it, cx),
                Measured { is_saddle } => progress.expect_newton_step(is_saddle),
                Relax(then) => feasibility.relax(then),
                Forget(then) => recovery.forget(then, model, search, progress, &it.here, cx),

                // Restoration, which reduces the violation alone.
                Infeasible { share } => restoration.begin(share, &it.here, problem),
                Restore => restoration.step(it, model, search.penalty(), cx),
                Defined(P::RestorationTrial) => restoration.judge(it, cx),
                Undefined(P::RestorationTrial | P::RestorationStep) => restoration.shorten(it, cx),
                Defined(P::RestorationStep) => restoration.accept(it, problem),
                Stationary | Undefined(P::Escape) => {
                    restoration.leave(it, recovery.can_refine(it), feasibility, cx)
                }
                Retreat { ceiling } => feasibility.retreat(ceiling, it),
                Jump | Defined(P::Escape) => progress.jump(it),

                Evaluate(purpose) => return purpose.wait(&mut self.awaited),
                Succeed(certificate) => return Pause::Done(certificate.cause()),
                Fail(failure) => return Pause::Done(restoration.blame(failure, it)),
            }
        }
    }
}
