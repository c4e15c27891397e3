//! How far a minor iteration can go before a satisfied constraint stops it.

use super::working_set::DEPENDENT;
use super::{Qp, Rows};
use crate::linalg::{axpy, norm};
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
        let least_pivot = self.least_pivot();
        // A violated constraint can block only at its far bound.
        let approach = |i: usize| {
            let rate = self.rates[i];
            if self.held[i] || rate.abs() <= least_pivot * self.norms[i] {
                None
            } else if rate < 0.0 && self.states[i] != State::BelowLower {
                Some((self.values[i] - self.lower[i], -rate, State::AtLower))
            } else if rate > 0.0 && self.states[i] != State::AboveUpper {
                Some((self.upper[i] - self.values[i], rate, State::AtUpper))
            } else {
                None
            }
        };
        let mut reach = longest;
        for i in 0..self.rates.len() {
            if let Some((room, rate, _)) = approach(i) {
                let room = (room + self.leeway(i)).max(self.overshoot(i));
                if room < reach * rate {
                    reach = room / rate;
                }
            }
        }
        if reach >= longest {
            return None;
        }
        let mut best: Option<(f64, Block)> = None;
        for i in 0..self.rates.len() {
            let Some((room, rate, side)) = approach(i) else { continue };
            let pivot = rate / self.norms[i];
            if room <= reach * rate * (1.0 + 1e-15) && best.is_none_or(|(most, _)| pivot > most) {
                best = Some((pivot, Block { step: room.max(0.0) / rate, constraint: i, side }));
                if self.uses_least_index() {
                    break;
                }
            }
        }
        best.map(|(_, block)| block)
    }

    /// A constraint that has used up its leeway still yields to rounding in the direction.
    fn overshoot(&self, i: usize) -> f64 {
        1e-3 * self.leeway(i)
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
        let reach = |i: usize| {
            let (value, leeway) = (self.values[i], self.leeway(i));
            let bound = if value > 0.0 { self.upper[i] + leeway } else { self.lower[i] - leeway };
            if value == 0.0 { f64::INFINITY } else { bound / value }
        };
        (0..self.values.len()).map(reach).fold(f64::INFINITY, f64::min).max(1.0)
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
