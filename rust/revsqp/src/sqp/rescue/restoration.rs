//! Restoration: reducing the violation alone, when the QP subproblem is of no use.

use serde::{Deserialize, Serialize};

use super::least_violation::{LeastViolation, is_convex};
use crate::evaluation::Point;
use crate::linalg::clip;
use crate::problem::Problem;
use crate::qp::{Outcome, Rows};
use crate::sqp::context::Context;
use crate::sqp::feasibility::{Feasibility, is_tolerable};
use crate::sqp::iterates::{Iterates, Standing};
use crate::sqp::linear::{displace, is_admissible, make_feasible};
use crate::sqp::next::{Next, Purpose, Rescuing, Restoring, Then};
use crate::status::{Cause, Failure};

/// How far, in widths, each attempt moves away from a stationary point.
const ESCAPES: [f64; 5] = [1e-2, 0.3, 1.0, 1.0, 3.0];
/// How often the iteration may go back to the best point.
const RETURNS: usize = 5;
/// Steps after which the QP is tried again, because Newton's step may jump a slow valley.
const PATIENCE: usize = 15;
const FIRST_DAMPING: f64 = 1e-2;
const LEAST_DAMPING: f64 = 1e-14;
const MOST_DAMPING: f64 = 1e20;
/// Three steps in a row with a smaller relative decrease show a stationary point.
const NO_DECREASE: f64 = 1e-7;
/// A step that leaves more than this share of the violation calls for the curvature of the rows.
const SLOW: f64 = 0.95;
/// The share of the predicted gain that a step must achieve.
const SUFFICIENT: f64 = 1e-4;
/// A point counts as better than a stationary one if its violation is below this share.
const BETTER: f64 = 0.99;
/// The best point counts as the stationary one if its violation is above this share.
const SAME: f64 = 0.999;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Restoration {
    /// Made when it is first needed.
    subproblem: Option<Box<LeastViolation>>,
    /// The QP subproblems resume once the violation is down to this.
    target: Option<f64>,
    damping: f64,
    /// The factor by which the next failure raises the damping.
    growth: f64,
    /// The violation that the model predicts at the trial point.
    predicted: f64,
    steps: usize,
    slow_steps: usize,
    /// The least violation at which no step helped.
    stationary: Option<f64>,
    escapes: usize,
    returns: usize,
}

impl Restoration {
    pub fn new() -> Self {
        Self {
            subproblem: None,
            target: None,
            damping: FIRST_DAMPING,
            growth: 4.0,
            predicted: 0.0,
            steps: 0,
            slow_steps: 0,
            stationary: None,
            escapes: 0,
            returns: 0,
        }
    }

    pub fn fits(&self, n: usize, linear: usize, m: usize) -> bool {
        self.subproblem.as_ref().is_none_or(|subproblem| subproblem.fits(n, linear, m))
    }

    /// Violations in other units cannot be compared.
    pub fn rescale(&mut self) {
        (self.target, self.stationary) = (None, None);
        self.subproblem.iter_mut().for_each(|subproblem| subproblem.forget());
    }

    fn restart(&mut self, target: f64) {
        self.target = Some(target);
        (self.damping, self.growth, self.steps, self.slow_steps) = (FIRST_DAMPING, 4.0, 0, 0);
    }

    /// Starts afresh, for as many steps as bring the violation to this share.
    pub fn begin(&mut self, share: f64, here: &Point, problem: &Problem) -> Next {
        self.restart(share * problem.violation(here.c()));
        Next::Rescue(Rescuing::Forget(Then::Restore))
    }

    /// Whether a target that was set has yet to be reached, and is still worth trying for.
    pub fn goes_on(
        &mut self,
        iterates: &Iterates,
        feasibility: &Feasibility,
        cx: &Context,
    ) -> bool {
        let (Some(target), here) = (self.target, &iterates.here) else { return false };
        let is_short = cx.problem.violation(here.c()) > target && !feasibility.holds(here, cx);
        self.steps += 1;
        self.target = self.target.filter(|_| is_short && self.steps <= PATIENCE);
        self.target.is_some()
    }

    /// Works from the present iterate to the trial point of a restoration step.
    #[cold]
    pub fn step(&mut self, iterates: &mut Iterates, cx: &mut Context) -> Next {
        if iterates.is_at_limit(cx.settings) {
            Next::Fail(Failure::IterationLimit)
        } else if self.slow_steps >= 3 {
            Restoring::Stationary.into()
        } else {
            self.propose(iterates, cx).unwrap_or_else(|| self.shorten(iterates, cx))
        }
    }

    /// Places the trial point. `None` if it may not be evaluated.
    fn propose(&mut self, iterates: &mut Iterates, cx: &mut Context) -> Option<Next> {
        let (Iterates { here, trial, .. }, problem) = (iterates, cx.problem);
        let Some(subproblem) = LeastViolation::of(&mut self.subproblem, cx.problem) else {
            return Some(Next::Fail(Failure::NoProgress));
        };
        let iterations = subproblem.solve(here, self.damping, cx);
        cx.journal.count_minor(iterations);
        if cx.watch.cause.is_some() {
            return Some(Next::interrupted(cx.watch));
        }
        let bend = subproblem.bend();
        let LeastViolation { p, model, .. } = subproblem;
        let step = cx.limited_step(&here.x, p).min(1.0);
        for (j, x) in trial.x.iter_mut().enumerate() {
            *x = clip(here.x[j] + step * p[j], problem.lower[j], problem.upper[j]);
        }
        model.iter_mut().zip(here.c()).for_each(|(model, c)| *model = c + step * (*model - c));
        self.predicted = problem.violation(model).hypot(step * bend);
        cx.journal.note_step(step, false);
        if trial.x == here.x || self.predicted >= (1.0 - 1e-14) * problem.violation(here.c()) {
            return Some(Restoring::Stationary.into());
        }
        is_admissible(&trial.x, problem, cx.settings)
            .then_some(Next::Evaluate(Purpose::RestorationTrial))
    }

    /// The violation here and at the trial point, and the share of the predicted gain achieved.
    fn gain(&self, iterates: &Iterates, problem: &Problem) -> (f64, f64, f64) {
        let [before, after] = [&iterates.here, &iterates.trial].map(|at| problem.violation(at.c()));
        let gain = |violation: f64| (before - violation) * (before + violation);
        (before, after, gain(after) / gain(self.predicted))
    }

    /// Takes the values at the trial point.
    #[cold]
    pub fn judge(&mut self, iterates: &mut Iterates, cx: &mut Context) -> Next {
        if self.gain(iterates, cx.problem).2 > SUFFICIENT {
            Next::Evaluate(Purpose::RestorationStep)
        } else {
            self.shorten(iterates, cx)
        }
    }

    /// The damping falls only here, when the derivatives too have proved to be defined.
    pub fn accept(&mut self, iterates: &Iterates, problem: &Problem) -> Next {
        let (before, after, ratio) = self.gain(iterates, problem);
        // Nielsen's rule, with a deeper cut for a good step.
        let factor = (1.0 - (2.0 * ratio - 1.0).powi(3)).max(0.1);
        (self.damping, self.growth) = ((self.damping * factor).max(LEAST_DAMPING), 4.0);
        let is_slow = before - after <= NO_DECREASE * before
            && (ratio < 0.9 || self.damping <= LEAST_DAMPING);
        self.slow_steps = if is_slow { self.slow_steps + 1 } else { 0 };
        match &mut self.subproblem {
            Some(subproblem) if after > SLOW * before => {
                subproblem.learn(&iterates.here, &iterates.trial, problem)
            }
            subproblem => subproblem.iter_mut().for_each(|subproblem| subproblem.forget()),
        }
        Next::Rescue(Rescuing::Jump)
    }

    /// Raises the damping until the step may be tried.
    pub fn shorten(&mut self, iterates: &mut Iterates, cx: &mut Context) -> Next {
        loop {
            self.damping *= self.growth;
            self.growth *= 2.0;
            // Written so that a NaN from a damaged checkpoint ends the loop too.
            if !(LEAST_DAMPING..MOST_DAMPING).contains(&self.damping) {
                return Restoring::Stationary.into();
            }
            if let Some(next) = self.propose(iterates, cx) {
                return next;
            }
        }
    }

    /// No step reduces the violation. That may be a saddle, or a poor local minimum.
    #[cold]
    pub fn leave(
        &mut self,
        iterates: &mut Iterates,
        can_survey: bool,
        feasibility: &Feasibility,
        cx: &mut Context,
    ) -> Next {
        let violation = cx.problem.violation(iterates.here.c());
        self.restart(self.target.unwrap_or(violation).min(0.9 * violation));
        cx.journal.note_no_step();
        if can_survey {
            return Next::Rescue(Rescuing::Survey);
        }
        if !feasibility.is_lenient() && is_tolerable(&iterates.here, cx) {
            return Next::Rescue(Rescuing::Relax(Then::Iterate));
        }
        let stationary = self.stationary.map_or(violation, |earlier| earlier.min(violation));
        self.stationary = Some(stationary);
        let least = iterates.least_violation().unwrap_or(violation);
        if least < BETTER * stationary && self.returns < RETURNS {
            self.returns += 1;
            self.restart(0.01 * least);
            Restoring::Retreat(0.5 * stationary).into()
        } else if least == 0.0 {
            Next::Fail(Failure::NoProgress)
        } else {
            self.restart(0.01 * stationary);
            self.escape(iterates, cx)
        }
    }

    /// Starts again from the trial point, unless it is on the side of a bowl that leads back. The first
    /// is always taken, for it may have left a saddle.
    #[cold]
    pub fn arrive(&mut self, iterates: &mut Iterates, cx: &mut Context) -> Next {
        let is_vain = |best: Standing| {
            let violation = |at: &Point| cx.problem.violation(at.c());
            iterates.least_violation() > Some(0.0)
                && violation(&iterates.trial) > violation(best.point)
                && is_convex(best.point, &iterates.trial, cx.problem)
        };
        if self.escapes > 1 && iterates.best().is_some_and(is_vain) {
            self.escape(iterates, cx)
        } else {
            Next::Rescue(Rescuing::Jump)
        }
    }

    /// Places the trial point further from the best one than the last attempt did.
    fn escape(&mut self, iterates: &mut Iterates, cx: &mut Context) -> Next {
        let Some(LeastViolation { qp, .. }) = LeastViolation::of(&mut self.subproblem, cx.problem)
        else {
            return Next::Fail(Failure::NoProgress);
        };
        let (best, x) = iterates.best_and_trial();
        while let Some(&radius) = ESCAPES.get(self.escapes) {
            self.escapes += 1;
            displace(best, radius, self.escapes, x, cx);
            qp.reset(|_| 1.0);
            let rows = Rows { linear: &cx.problem.linear, nonlinear: &[] };
            match make_feasible(qp, rows, x, true, cx) {
                Outcome::Interrupted => return Next::interrupted(cx.watch),
                Outcome::Solved if x != best => {
                    return Next::Rescue(Rescuing::Forget(Then::Escape));
                }
                _ => {}
            }
        }
        Next::Fail(Failure::NonlinearInfeasible)
    }

    /// The iteration limit is not the cause if the best point is one at which no step reduced the
    /// violation.
    pub fn blame(&self, failure: Failure, iterates: &Iterates) -> Cause {
        let seen = self.stationary.zip(iterates.least_violation());
        let is_infeasible = failure == Failure::IterationLimit
            && seen.is_some_and(|(stationary, least)| least >= SAME * stationary);
        Cause::Failure(if is_infeasible { Failure::NonlinearInfeasible } else { failure })
    }
}
