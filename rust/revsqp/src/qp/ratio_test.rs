//! How far a minor iteration can go before a satisfied constraint stops it.

use super::working_set::DEPENDENT;
use super::{Qp, Rows};
use crate::linalg::{axpy, larger, norm};
use crate::problem::State;

#[derive(Clone, Copy)]
pub(super) struct Block {
    pub step: f64,
    pub constraint: usize,
    pub side: State,
}

impl Qp {
    /// The rate of change, for a unit normal, below which a constraint is taken to stand still.
    pub(super) fn least_pivot(&self) -> f64 {
        DEPENDENT * norm(&self.rates[..self.n()])
    }

    /// Harris's two passes: the longest step that oversteps nothing by more than its leeway, then
    /// the best pivot among the constraints reached within that step. `None` if `longest` is free.
    pub(super) fn ratio_test(&self, longest: f64) -> Option<Block> {
        let (least_pivot, mut reach) = (self.least_pivot(), longest);
        self.for_each_approach(least_pivot, |i, room, rate, _| {
            if room < reach * rate {
                // A constraint that has used up its leeway still yields to rounding in the direction.
                let room = larger(1e-3 * self.leeway(i), room + self.leeway(i));
                reach = reach.min(room / rate);
            }
        });
        if reach >= longest {
            return None;
        }
        let (mut best, mut most) = (None, 0.0);
        self.for_each_approach(least_pivot, |i, room, rate, side| {
            if room <= reach * rate * (1.0 + 1e-15) {
                let pivot = rate / self.norms[i];
                if best.is_none() || (pivot > most && !self.uses_least_index()) {
                    (best, most) =
                        (Some(Block { step: room.max(0.0) / rate, constraint: i, side }), pivot);
                }
            }
        });
        best
    }

    /// Visits each constraint that could block, with the room before it does, the rate at which that
    /// closes, and the side. A violated constraint can block only at its far bound.
    #[inline(always)]
    fn for_each_approach(&self, least_pivot: f64, mut visit: impl FnMut(usize, f64, f64, State)) {
        let total = self.rates.len();
        let (values, lower, upper) =
            (&self.values[..total], &self.lower[..total], &self.upper[..total]);
        let (held, states, norms) =
            (&self.held[..total], &self.states[..total], &self.norms[..total]);
        for (i, &rate) in self.rates.iter().enumerate() {
            if held[i] || rate.abs() <= least_pivot * norms[i] {
                continue;
            }
            let (room, side, violated) = match rate < 0.0 {
                true => (values[i] - lower[i], State::AtLower, State::BelowLower),
                false => (upper[i] - values[i], State::AtUpper, State::AboveUpper),
            };
            if states[i] != violated {
                visit(i, room, rate.abs(), side);
            }
        }
    }

    /// Moves along the direction, and adds the constraint that blocks it.
    pub(super) fn advance(&mut self, rows: Rows, step: f64, block: Option<Block>) {
        axpy(step, &self.rates, &mut self.values);
        self.iterations += 1;
        self.degenerate_steps = if step > 0.0 { 0 } else { self.degenerate_steps + 1 };
        if let Some(Block { constraint, side, .. }) = block {
            // The ratio test has already passed over dependent constraints.
            self.add(rows, constraint, side, 0.01 * DEPENDENT);
        }
    }
}

impl Qp {
    /// The largest multiple of the solution that is still feasible, and at least one.
    pub fn longest_step(&self) -> f64 {
        let mut longest = f64::INFINITY;
        for (i, &value) in self.values.iter().enumerate().filter(|(_, value)| **value != 0.0) {
            let bound = if value > 0.0 {
                self.upper[i] + self.leeway(i)
            } else {
                self.lower[i] - self.leeway(i)
            };
            longest = if bound / value < longest { bound / value } else { longest };
        }
        longest.max(1.0)
    }

    /// Widens the bounds, or moves an equality, so that `p = 0` is feasible.
    pub fn admit_zero(&mut self) {
        for i in 0..self.states.len() {
            let (lower, upper) = (self.lower[i], self.upper[i]);
            (self.lower[i], self.upper[i]) =
                if lower == upper { (0.0, 0.0) } else { (lower.min(0.0), upper.max(0.0)) };
            if self.lower[i] != 0.0 && self.upper[i] != 0.0 {
                self.states[i] = State::Free;
            }
        }
    }
}
