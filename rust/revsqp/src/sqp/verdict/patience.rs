//! The limit on iterations when none is given: each run of them must get lower than the one before.

use serde::{Deserialize, Serialize};

/// The shares by which a run must lower the objective, or else the violation.
const OBJECTIVE_GAIN: f64 = 1e-6;
const VIOLATION_GAIN: f64 = 1e-2;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Patience {
    /// The least objective and violation in this run, and in the one before.
    lows: Option<(f64, f64)>,
    earlier: Option<(f64, f64)>,
    /// The iteration at which this run began.
    start: usize,
}

impl Patience {
    /// Takes the objective and the violation at iteration `count`. Returns whether a run of this
    /// `length` has just ended without progress.
    pub fn is_spent(&mut self, count: usize, length: usize, now: (f64, f64)) -> bool {
        let lows = self.lows.map_or(now, |lows| (lows.0.min(now.0), lows.1.min(now.1)));
        self.lows = Some(lows);
        if count < self.start.saturating_add(length) {
            return false;
        }
        let earlier =
            std::mem::replace(self, Self { lows: None, earlier: Some(lows), start: count }).earlier;
        earlier.is_some_and(|(objective, violation)| {
            lows.0 >= objective - OBJECTIVE_GAIN * objective.abs()
                && lows.1 >= (1.0 - VIOLATION_GAIN) * violation
        })
    }

    /// Values in other units cannot be compared.
    pub fn forget(&mut self) {
        (self.lows, self.earlier) = (None, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn end(course: impl Fn(f64) -> (f64, f64)) -> Option<usize> {
        let mut patience = Patience::default();
        (0..1000).find(|&count| patience.is_spent(count, 100, course(count as f64)))
    }

    #[test]
    fn slow_progress_goes_on_and_a_cycle_does_not() {
        assert_eq!(end(|k| (1.0 - 1e-7 * k, 0.0)), None);
        assert_eq!(end(|k| (k, 1.0 / (1.0 + k))), None);
        assert_eq!(end(|k| (k % 3.0, 1.0 + k % 2.0)), Some(200));
    }
}
