//! The feasibility phase: steepest descent on the sum of infeasibilities, within the working set.

use super::ratio_test::Block;
use super::working_set::DEPENDENT;
use super::{Outcome, Qp, Rows};
use crate::linalg::norm;
use crate::problem::State;
use crate::watch::Watch;

/// How often rounding error may be blamed for a violation that no step reduces.
const REPAIRS: usize = 8;

impl Qp {
    /// Unless `elastic`, satisfied constraints stay satisfied and rows count as if of unit length.
    /// When `elastic`, the end is the least plain sum of infeasibilities.
    pub(super) fn feasibility_phase(
        &mut self,
        rows: Rows,
        elastic: bool,
        limit: usize,
        watch: &mut Watch,
    ) -> Outcome {
        if !self.mark_violations() {
            return Outcome::Solved;
        }
        let last = self.iterations.saturating_add(limit);
        let (mut deleted, mut repairs) = (None, 0);
        while let Some(largest) = self.load_infeasibility_gradient(rows, elastic) {
            if watch.is_interrupted(self.work()) {
                return Outcome::Interrupted;
            }
            if self.iterations == 0 && deleted.is_none() {
                self.log_iteration(0.0, None, None, None, watch);
            }
            if self.iterations >= last {
                return Outcome::Failed;
            }
            if let Some(block) = self.descend(rows, elastic, largest, repairs > 1) {
                self.advance(rows, block.step, Some(block));
                self.unmark_satisfied();
                self.log_iteration(block.step, deleted.take(), Some(block), None, watch);
                continue;
            }
            deleted = self.delete_worst(rows, elastic);
            if deleted.is_some() {
                continue;
            }
            repairs += 1;
            if elastic || repairs > REPAIRS {
                return self.judge_remainder();
            } else if repairs == 1 {
                // The leeway taken on short rows can show as a real violation of long ones.
                self.move_onto_working_set(rows);
                self.mark_violations();
            } else if let Some(i) = self.culprit() {
                self.delete(rows, i, State::Free);
            } else {
                return self.judge_remainder();
            }
        }
        Outcome::Solved
    }

    /// Returns whether there are any.
    fn mark_violations(&mut self) -> bool {
        let mut is_any = false;
        for i in 0..self.states.len() {
            if !self.held[i] {
                self.states[i] = State::of_excess(self.excess(i), 2.0 * self.leeway(i));
                is_any |= self.states[i] != State::Free;
            }
        }
        is_any
    }

    fn unmark_satisfied(&mut self) {
        for i in 0..self.states.len() {
            let sign = self.states[i].violation_sign();
            if sign * self.rates[i] < 0.0 && sign * self.excess(i) <= self.leeway(i) {
                self.states[i] = State::Free;
            }
        }
    }

    fn weight(&self, i: usize, elastic: bool) -> f64 {
        if elastic || self.norms[i] < f64::MIN_POSITIVE { 1.0 } else { 1.0 / self.norms[i] }
    }

    /// Puts the gradient in the factors, and returns its largest term. `None` if all is satisfied.
    fn load_infeasibility_gradient(&mut self, rows: Rows, elastic: bool) -> Option<f64> {
        let mut largest = None;
        for i in 0..self.states.len() {
            self.rates[i] = self.states[i].violation_sign();
            if self.rates[i] != 0.0 {
                self.rates[i] *= self.weight(i, elastic);
                largest = Some((self.rates[i].abs() * self.norms[i]).max(largest.unwrap_or(0.0)));
            }
        }
        largest?;
        rows.combine(&self.rates, &mut self.scratch[0]);
        self.factors.set_gradient(&self.scratch[0]);
        largest
    }

    /// Sets the direction, and finds where the sum stops falling or a constraint blocks.
    /// `None` at a stationary point. A repair may use up the leeway of what blocks it, or else the
    /// culprit would come straight back.
    fn descend(
        &mut self,
        rows: Rows,
        elastic: bool,
        largest_term: f64,
        is_repair: bool,
    ) -> Option<Block> {
        let (n, nullity) = (self.n(), self.factors.nullity());
        let length = norm(&self.factors.gradient[..nullity]);
        if length <= DEPENDENT * largest_term || length.is_nan() {
            return None;
        }
        let weights = &mut self.scratch[0][..nullity];
        weights.iter_mut().zip(&self.factors.gradient).for_each(|(w, g)| *w = -g / length);
        self.factors.combine(0, weights, &mut self.rates[..n]);
        rows.extend(&mut self.rates);

        let block = self.ratio_test(f64::INFINITY);
        let least_pivot = self.least_pivot();
        self.breakpoints.clear();
        for i in 0..self.states.len() {
            let sign = self.states[i].violation_sign();
            if -sign * self.rates[i] > least_pivot * self.norms[i] {
                let step = (sign * self.excess(i)).max(0.0) / self.rates[i].abs();
                self.breakpoints.push((step, i));
            }
        }
        self.breakpoints.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let mut slope = -length;
        for (k, &(step, i)) in self.breakpoints.iter().enumerate() {
            let is_blocked = block.is_some_and(|block| block.step < step);
            if is_blocked && (!is_repair || self.ratio_test(step).is_some()) {
                return block;
            }
            slope += self.weight(i, elastic) * self.rates[i].abs();
            if is_repair || slope >= -1e-9 * length || k + 1 == self.breakpoints.len() {
                let side = if self.rates[i] > 0.0 { State::AtLower } else { State::AtUpper };
                return Some(Block { step, constraint: i, side });
            }
        }
        None
    }

    /// A nearly dependent working set magnifies the rounding in its own bounds. This is the member
    /// that can give way within its leeway and so remove all the violation, if there is one.
    fn culprit(&self) -> Option<usize> {
        let all = || 0..self.states.len();
        let violation =
            |i: usize| self.states[i].violation_sign() * self.excess(i) * self.weight(i, false);
        let relief = |i: usize| self.multipliers[i].abs() * self.leeway(i);
        let best = all().max_by(|&a, &b| relief(a).total_cmp(&relief(b)))?;
        (self.held[best] && relief(best) >= all().map(violation).sum()).then_some(best)
    }

    /// At the end of the phase, what is left may be within the tolerances after all.
    fn judge_remainder(&mut self) -> Outcome {
        let mut outcome = Outcome::Solved;
        for i in 0..self.states.len() {
            if self.states[i].violation_sign() != 0.0 {
                self.states[i] = State::of_excess(self.excess(i), self.tolerance[i]);
                if self.states[i] != State::Free {
                    outcome = Outcome::Infeasible;
                }
            }
        }
        outcome
    }
}
