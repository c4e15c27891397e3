//! From the caller's start to the first point that satisfies the bounds and linear constraints.

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::feasibility::Feasibility;
use super::iterates::Iterates;
use super::linear::{displace, make_feasible};
use super::next::{Next, Purpose};
use super::subproblem::Subproblem;
use super::verdict::Verdict;
use crate::evaluation::Point;
use crate::linalg::{Columns, dot};
use crate::problem::State;
use crate::qp::{Outcome, Qp, Rows};
use crate::status::Failure;
use crate::units::Units;

/// How far, in widths, to look for a start at which the functions are defined.
const NUDGES: [f64; 6] = [1e-6, 1e-2, 1e-2, 0.3, 0.3, 2.0];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Start {
    /// The states and multipliers to begin with, if the start is warm.
    warm: Option<(Vec<State>, Vec<f64>)>,
    /// Other starts tried because the first was undefined.
    nudges: usize,
}

impl Start {
    pub fn new(warm: Option<(Vec<State>, Vec<f64>)>) -> Self {
        Self { warm, nudges: 0 }
    }

    pub fn fits(&self, constraints: usize) -> bool {
        self.warm().is_none_or(|(states, all)| [states.len(), all.len()] == [constraints; 2])
    }

    pub fn rescale(&mut self, change: &Units) {
        if let Some((_, multipliers)) = &mut self.warm {
            change.scale_multipliers(multipliers);
        }
    }

    pub fn warm(&self) -> Option<(&[State], &[f64])> {
        self.warm.as_ref().map(|(states, multipliers)| (&states[..], &multipliers[..]))
    }

    /// Goes on from the point that was evaluated, if any.
    pub fn run(
        &mut self,
        is_defined: Option<bool>,
        sub: &mut Subproblem,
        feasibility: &mut Feasibility,
        verdict: &mut Verdict,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        match is_defined {
            None => sub.lend_qp(|qp| self.find_feasible(qp, iterates, cx)),
            Some(false) => sub.lend_qp(|qp| self.nudge(qp, iterates, cx)),
            Some(true) => {
                verdict.begin(&iterates.trial.x);
                self.begin(sub, feasibility, iterates, cx)
            }
        }
    }

    fn find_feasible(&self, qp: &mut Qp, iterates: &mut Iterates, cx: &mut Context) -> Next {
        let (Iterates { here, trial, .. }, first) = (iterates, cx.problem.first_nonlinear());
        if let Some((states, _)) = self.warm() {
            qp.states[..first].copy_from_slice(&states[..first]);
        }
        here.clear();
        let rows = Rows { linear: &cx.problem.linear, nonlinear: here.jacobian() };
        let outcome = make_feasible(qp, rows, &mut trial.x, self.warm.is_none(), cx);
        cx.journal.count_first_phase(qp.iterations);
        here.x.copy_from_slice(&trial.x);
        match outcome {
            Outcome::Solved | Outcome::Unfinished => Next::Evaluate(Purpose::First),
            Outcome::Infeasible => Next::Fail(Failure::LinearInfeasible),
            Outcome::Failed => Next::Fail(Failure::FeasibilityLimit),
            Outcome::Interrupted => Next::interrupted(cx.watch),
        }
    }

    /// The first point is undefined, which is often only because it lies on a bound or at zero.
    #[cold]
    fn nudge(&mut self, qp: &mut Qp, iterates: &mut Iterates, cx: &mut Context) -> Next {
        let Iterates { here: origin, trial, .. } = iterates;
        if self.nudges == 0 {
            origin.values.copy_from_slice(&trial.values);
            origin.fit.clone_from(&trial.fit);
        }
        while let Some(&radius) = NUDGES.get(self.nudges) {
            self.nudges += 1;
            displace(&origin.x, radius, self.nudges, &mut trial.x, cx);
            let rows = Rows { linear: &cx.problem.linear, nonlinear: origin.jacobian() };
            match make_feasible(qp, rows, &mut trial.x, true, cx) {
                Outcome::Interrupted => return Next::interrupted(cx.watch),
                Outcome::Solved if trial.x != origin.x => return Next::Evaluate(Purpose::First),
                _ => {}
            }
        }
        Next::Fail(Failure::UndefinedStart)
    }

    /// The first point is evaluated: chooses the first working set and the first Hessian.
    fn begin(
        &self,
        sub: &mut Subproblem,
        feasibility: &mut Feasibility,
        iterates: &mut Iterates,
        cx: &Context,
    ) -> Next {
        let (point, first) = (&iterates.trial, cx.problem.first_nonlinear());
        match self.warm() {
            Some((states, multipliers)) => {
                sub.qp.states[first..].copy_from_slice(&states[first..]);
                sub.take_multipliers(multipliers);
            }
            None => crash(point, &mut sub.qp.states, cx),
        }
        if sub.hessian.is_guess() {
            sub.guess_hessian(point, cx.evaluated.units, cx.settings);
        }
        feasibility.begin(cx.problem.violation(point.c()));
        iterates.replace();
        Next::Evaluate(Purpose::Units)
    }
}

/// Guesses that the constraints within Crash Tolerance of a bound will be active.
fn crash(point: &Point, states: &mut [State], cx: &Context) {
    let (problem, tolerance) = (cx.problem, cx.settings.crash_tolerance);
    let linear = (0..problem.linear_rows()).map(|k| dot(problem.linear.col(k), &point.x));
    let values = point.x.iter().copied().chain(linear).chain(point.c().iter().copied());
    for (i, value) in values.enumerate() {
        let (lower, upper) = (problem.lower[i], problem.upper[i]);
        let (state, bound) = if value - lower <= upper - value {
            (State::AtLower, lower)
        } else {
            (State::AtUpper, upper)
        };
        let is_near = (value - bound).abs() <= tolerance * cx.evaluated.units.width(i, bound);
        states[i] = if is_near { state } else { State::Free }.repaired(lower, upper);
    }
}
