//! A safeguarded interpolating search on the values of the merit function.
//!
//! It takes the slope at a trial step from the interpolant, so that derivatives are asked for only
//! at the step that it accepts.

use serde::{Deserialize, Serialize};

use crate::linalg::clip;

/// The share of the predicted decrease that a step must achieve.
const SUFFICIENT: f64 = 1e-4;
const MOST_TRIALS: usize = 40;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Trial {
    step: f64,
    /// The merit value, less that at the start.
    change: f64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Line {
    pub value: f64,
    pub slope: f64,
    /// The error in a value.
    pub noise: f64,
    pub shortest: f64,
    pub longest: f64,
    /// The share of the first slope that may remain.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    /// Take the step just tried.
    Accept,
    /// Take the step that was kept.
    AcceptKept,
    /// Keep the step just tried, which is the best so far, and try another.
    KeepAndTry,
    Try,
    Fail,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct LineSearch {
    /// The step to try or, after acceptance, the one to take.
    pub step: f64,
    pub met_undefined: bool,
    line: Line,
    best: Option<Trial>,
    /// The latest finite trial that is not the best.
    other: Option<Trial>,
    /// The minimum lies between these steps.
    bracket: (f64, Option<f64>),
    trials: usize,
}

impl LineSearch {
    pub fn new(line: Line, step: f64) -> Self {
        Self { line, step, ..Self::default() }
    }

    /// Whether the accepted step gained no more than the error in a value.
    pub fn was_idle(&self) -> bool {
        self.best.is_none_or(|best| -best.change <= self.line.noise)
    }

    /// What the accepted step gained, as a share of what the slope promised.
    pub fn gain(&self) -> f64 {
        self.best.map_or(0.0, |best| best.change / (best.step * self.line.slope))
    }

    /// Takes the value at the step. NaN means that the step is out of bounds for any reason.
    pub fn absorb(&mut self, value: f64) -> Outcome {
        let trial = Trial { step: self.step, change: value - self.line.value };
        self.trials += 1;
        let is_best = trial.change.is_finite()
            && self.would_accept(value)
            && self.best.is_none_or(|best| trial.change < best.change);
        let (winner, loser) =
            if is_best { (Some(trial), self.best) } else { (self.best, Some(trial)) };
        self.best = winner;
        if let Some(loser) = loser {
            match winner {
                Some(winner) if loser.step < winner.step => self.bracket.0 = loser.step,
                _ => self.bracket.1 = Some(loser.step),
            }
        }
        let Some(best) = winner else { return self.backtrack(trial) };
        self.other = loser.filter(|loser| loser.change.is_finite()).or(self.other);
        match (self.refine(best), is_best) {
            (Some(step), _) => {
                self.step = step;
                if is_best { Outcome::KeepAndTry } else { Outcome::Try }
            }
            (None, true) => Outcome::Accept,
            (None, false) => {
                self.step = best.step;
                Outcome::AcceptKept
            }
        }
    }

    /// Whether `value` at the step to try would be a sufficient decrease.
    pub fn would_accept(&self, value: f64) -> bool {
        value - self.line.value <= SUFFICIENT * self.step * self.line.slope + self.line.noise
    }

    pub fn is_at_first_trial(&self) -> bool {
        self.trials == 0
    }

    /// Takes back an accepted step, because a derivative is undefined there.
    pub fn retract(&mut self) -> Outcome {
        (self.best, self.other, self.bracket) = (None, None, (0.0, Some(self.step)));
        self.trials += 1;
        self.try_step(0.5 * self.step)
    }

    fn backtrack(&mut self, trial: Trial) -> Outcome {
        if !trial.change.is_finite() {
            // Cut harder each time: the first step can be wrong by many orders of magnitude.
            return self.try_step(trial.step * if self.trials == 1 { 0.3 } else { 0.1 });
        }
        let minimum = self.interpolate(trial, self.other).0;
        self.other = Some(trial);
        self.try_step(clip(minimum, 0.1 * trial.step, 0.5 * trial.step))
    }

    fn try_step(&mut self, step: f64) -> Outcome {
        self.step = step;
        let is_useful = step >= self.line.shortest && self.trials < MOST_TRIALS;
        if is_useful { Outcome::Try } else { Outcome::Fail }
    }

    /// A step that should improve on `best`, unless that is near enough to the minimum.
    fn refine(&self, best: Trial) -> Option<f64> {
        let Line { slope, noise, longest, tolerance, .. } = self.line;
        let is_accurate = tolerance < 0.5;
        let is_bracketed = self.bracket.1.is_some();
        if -best.change <= 10.0 * noise
            || self.trials >= MOST_TRIALS
            || (is_bracketed && !is_accurate)
        {
            return None;
        }
        let (minimum, remaining) = self.interpolate(best, self.other.filter(|_| is_accurate));
        // Going back from a step that overshoots seldom repays its evaluation.
        if remaining.abs() <= -tolerance * slope || (remaining > 0.0 && !is_accurate) {
            return None;
        }
        let step = match self.bracket {
            (_, None) if remaining < 0.0 => minimum.min(10.0 * best.step).min(longest),
            (low, high) => {
                let end = if remaining < 0.0 { high? } else { low };
                let is_inside = (minimum - best.step) * (end - minimum) > 0.0;
                if is_inside { minimum } else { 0.5 * (best.step + end) }
            }
        };
        ((step - best.step).abs() > 1e-6 * best.step).then_some(step)
    }

    /// The minimiser of the quadratic or cubic through the start and the trials, and its slope at
    /// `near`. The minimiser is infinite if there is none.
    fn interpolate(&self, near: Trial, far: Option<Trial>) -> (f64, f64) {
        let slope = self.line.slope;
        let bend = |t: Trial| (t.change / t.step - slope) / t.step;
        let cubic = far.map_or(0.0, |far| (bend(far) - bend(near)) / (far.step - near.step));
        let square = bend(near) - cubic * near.step;
        let root = square + (square * square - 3.0 * cubic * slope).sqrt();
        let minimum = if root > 0.0 { -slope / root } else { f64::INFINITY };
        (minimum, slope + near.step * (2.0 * square + 3.0 * cubic * near.step))
    }
}
