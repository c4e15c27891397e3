//! The present iterate, the point being tried, and the best point so far.

use serde::{Deserialize, Serialize};

use super::context::Context;
use super::feasibility::{is_strictly_feasible, is_tolerable};
use super::next::{Next, Purpose};
use crate::evaluation::Point;
use crate::linalg::Workspace;
use crate::options::Settings;
use crate::problem::{Problem, State};
use crate::shape::Shape;
use crate::units::Units;

/// A point with its working set and multipliers.
#[derive(Clone, Copy)]
pub(crate) struct Standing<'a> {
    pub point: &'a Point,
    pub states: &'a [State],
    pub multipliers: &'a [f64],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Iterates {
    pub here: Point,
    pub trial: Point,
    /// The iterate with the least violation or, among feasible ones, the least objective.
    best: Point,
    best_states: Vec<State>,
    best_multipliers: Vec<f64>,
    /// Zero if within the tolerances, and `None` before the first iterate.
    least_violation: Option<f64>,
    /// The `x` and the values of the lowest feasible point that was tried, or empty.
    lowest: Vec<f64>,
    count: usize,
    /// A long run of iterations has brought no progress.
    is_spent: bool,
}

impl Iterates {
    pub fn new([here, trial, best]: [Point; 3], constraints: usize) -> Self {
        Self {
            lowest: Vec::with_capacity(here.x.len() + here.values.len()),
            here,
            trial,
            best,
            best_states: vec![State::Free; constraints],
            best_multipliers: vec![0.0; constraints],
            least_violation: None,
            count: 0,
            is_spent: false,
        }
    }

    pub fn inherit(&mut self, point: &Point, count: usize) {
        self.here.copy_from(point);
        self.count = count;
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        [self.here, self.trial, self.best].into_iter().for_each(|point| point.recycle(workspace));
    }

    pub fn fits(&self, shape: Shape, constraints: usize) -> bool {
        [&self.here, &self.trial, &self.best].iter().all(|point| point.fits(shape))
            && [self.best_states.len(), self.best_multipliers.len()] == [constraints; 2]
            && [0, shape.n + shape.m + 1].contains(&self.lowest.len())
    }

    /// The major iterations so far.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn is_at_limit(&self, settings: &Settings) -> bool {
        self.count >= settings.major_iteration_limit || self.is_spent
    }

    pub fn spend(&mut self) {
        self.is_spent = true;
    }

    pub fn renew(&mut self) {
        self.is_spent = false;
    }

    /// `problem` is in the new units.
    pub fn rescale(&mut self, change: &Units, problem: &Problem) {
        self.here.convert(change, false);
        self.best.convert(change, false);
        let n = self.here.x.len();
        for (k, value) in self.lowest.iter_mut().enumerate() {
            *value /= if k < n { change.of(k) } else { change.of_function(k - n) };
        }
        change.scale_multipliers(&mut self.best_multipliers);
        let violation =
            |least: f64| if least == 0.0 { 0.0 } else { problem.violation(self.best.c()) };
        self.least_violation = self.least_violation.map(violation);
    }

    /// Takes note of the trial point, whose values have just come.
    pub fn note_trial(&mut self, cx: &Context) {
        let Self { trial, lowest, .. } = self;
        let is_lower = lowest.last().is_none_or(|&least| trial.f() < least);
        if is_lower && is_strictly_feasible(trial, cx) {
            lowest.clear();
            lowest.extend(trial.x.iter().chain(&trial.values));
        }
    }

    /// Whether a feasible point was seen that is lower than the iterate, by more than `gap`
    /// and what its own violations are worth.
    pub fn is_above_lowest(&self, multipliers: &[f64], gap: f64, cx: &Context) -> bool {
        let Some((least, rest)) = self.lowest.split_last() else { return false };
        let (rows, prices) =
            (&rest[self.here.x.len()..], &multipliers[cx.problem.first_nonlinear()..]);
        let worth: f64 =
            cx.problem.violations(rows).zip(prices).map(|(v, price)| (v * price).abs()).sum();
        self.here.f() - least > 2.0 * worth + gap
    }

    pub fn try_lowest(&mut self) -> Next {
        self.trial.x.iter_mut().zip(&self.lowest).for_each(|(x, lowest)| *x = *lowest);
        Next::Evaluate(Purpose::Return)
    }

    /// Asks for more at the iterate itself.
    pub fn again(&mut self, purpose: Purpose) -> Next {
        self.trial.copy_from(&self.here);
        Next::Evaluate(purpose)
    }

    /// Makes the trial point the next iterate.
    pub fn advance(&mut self) {
        std::mem::swap(&mut self.here, &mut self.trial);
        self.count += 1;
    }

    /// Puts the trial point in the iterate's place, which counts as no iteration.
    pub fn replace(&mut self) -> Next {
        std::mem::swap(&mut self.here, &mut self.trial);
        Next::Iterate
    }

    pub fn least_violation(&self) -> Option<f64> {
        self.least_violation
    }

    pub fn best(&self) -> Option<Standing<'_>> {
        let (states, multipliers) = (&self.best_states, &self.best_multipliers);
        self.least_violation.map(|_| Standing { point: &self.best, states, multipliers })
    }

    /// The best `x`, and the trial `x` to be written.
    pub fn best_and_trial(&mut self) -> (&[f64], &mut [f64]) {
        (&self.best.x, &mut self.trial.x)
    }

    pub fn return_to_best(&mut self) {
        self.here.copy_from(&self.best);
    }

    /// Keeps the iterate, with these states and multipliers, if it is as good as any before.
    pub fn note_best(&mut self, states: &[State], multipliers: &[f64], cx: &Context) {
        let is_feasible = is_tolerable(&self.here, cx);
        let violation = if is_feasible { 0.0 } else { cx.problem.violation(self.here.c()) };
        let is_best = |least| (violation, self.here.f()) <= (least, self.best.f());
        if self.least_violation.is_none_or(is_best) {
            self.best.copy_from(&self.here);
            self.best_states.copy_from_slice(states);
            self.best_multipliers.copy_from_slice(multipliers);
            self.least_violation = Some(violation);
        }
    }
}
