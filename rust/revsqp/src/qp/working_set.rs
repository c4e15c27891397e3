//! Which constraints are held as equalities, and the multipliers that say which to let go.

use std::mem::take;
use std::ops::Range;

use super::{Qp, Rows};
use crate::linalg::{Hessian, axpy, dot, norm};
use crate::problem::State;
use crate::watch::Watch;

/// A normal with a smaller relative part in the null space depends on the working set.
pub(super) const DEPENDENT: f64 = 1e-11;
/// An inequality that is only a guess has to be more clearly independent.
pub(super) const CLEARLY_INDEPENDENT: f64 = 1e-6;
/// After this many steps of length zero, Bland's least-index rule takes over, which cannot cycle.
const PATIENCE: usize = 30;

impl Qp {
    /// Makes `H` diagonal, with `root(j)` the root of element `j`. Keeps the wished working set.
    pub fn reset(&mut self, root: impl Fn(usize) -> f64) {
        let n = self.n();
        let equalities = self.states[n..].iter().filter(|s| **s == State::Equality).count();
        let mut room = n.saturating_sub(equalities);
        self.working.clear();
        self.held.fill(false);
        let is_fixed = |j: usize| {
            self.held[j] = room > 0 && self.states[j].is_active();
            room -= usize::from(self.held[j]);
            self.held[j]
        };
        self.factors.reset(is_fixed, root);
    }

    /// Sets `H = R'R` from an upper triangle by rows. Keeps the wished working set.
    pub fn load_hessian(&mut self, factor: &[f64]) {
        self.clear();
        self.factors.r.load(factor);
    }

    /// Makes `H` the identity, and leaves nothing in the factors. Keeps the wished working set.
    pub fn clear(&mut self) {
        self.working.clear();
        self.held.fill(false);
        self.factors.reset(|_| false, |_| 1.0);
    }

    /// Takes the factors that another solve left, if they are sound. Keeps the wished working set.
    pub fn adopt(&mut self, hessian: &Hessian) -> bool {
        let is_adopted = self.factors.adopt(hessian);
        if is_adopted {
            self.working.clear();
            self.held.fill(false);
            self.factors.fixed_variables().iter().for_each(|&j| self.held[j] = true);
        }
        is_adopted
    }

    pub(super) fn repair_states(&mut self) {
        for (state, (&lower, &upper)) in
            self.states.iter_mut().zip(self.lower.iter().zip(&self.upper))
        {
            *state = state.repaired(lower, upper);
        }
    }

    /// Brings the factors in line with those that are wished for, less what is dependent, and
    /// leaves no nonlinear row in them. Returns false if interrupted.
    pub(super) fn factorize_bounds_and_linear_rows(
        &mut self,
        rows: Rows,
        watch: &mut Watch,
    ) -> bool {
        let (n, first_nonlinear) = (self.n(), self.n() + rows.linear.ncols());
        self.repair_states();
        // The leading linear rows have not changed, so their part of the factors stands.
        let stands = |&&i: &&usize| i < first_nonlinear && self.states[i].is_active();
        let kept = self.working.iter().take_while(stands).count();
        self.working.drain(kept..).for_each(|i| self.held[i] = false);
        self.factors.truncate(kept);
        for j in 0..n {
            if self.held[j] && !self.states[j].is_active() {
                self.delete(rows, j, State::Free);
            }
        }
        self.add_in_turn(rows, 0..n, watch) && self.add_block(rows, n..first_nonlinear, watch)
    }

    /// Adds the wished rows of a block. Returns false if interrupted.
    pub(super) fn add_block(&mut self, rows: Rows, block: Range<usize>, watch: &mut Watch) -> bool {
        if self.factors.prefers_blocks(block.len().min(self.factors.nullity()))
            && self.add_at_once(rows, block.clone())
        {
            !watch.is_interrupted(self.n() * self.work())
        } else {
            self.add_in_turn(rows, block, watch)
        }
    }

    fn is_wished(&self, i: usize) -> bool {
        !self.held[i] && self.states[i].is_active()
    }

    fn threshold(&self, i: usize) -> f64 {
        if self.states[i] == State::Equality { DEPENDENT } else { CLEARLY_INDEPENDENT }
    }

    /// Adds the wished constraints of a block, equalities first. Returns false if interrupted.
    fn add_in_turn(&mut self, rows: Rows, block: Range<usize>, watch: &mut Watch) -> bool {
        let mut pairs = self.held[block.clone()].iter().zip(&self.states[block.clone()]);
        if !pairs.any(|(held, state)| !held && state.is_active()) {
            return true;
        }
        for equalities in [true, false] {
            for i in block.clone() {
                if self.is_wished(i) && (self.states[i] == State::Equality) == equalities {
                    self.add(rows, i, self.states[i], self.threshold(i));
                    if watch.is_interrupted(self.work()) {
                        return false;
                    }
                }
            }
        }
        true
    }

    /// Adds all the wished rows of a block, if they are many and independent. Returns whether it
    /// did.
    #[inline(never)]
    fn add_at_once(&mut self, rows: Rows, block: Range<usize>) -> bool {
        let wished = block.filter(|&i| self.is_wished(i));
        if !self.factors.prefers_blocks(wished.clone().count()) {
            return false;
        }
        let wished: Vec<usize> = wished.collect();
        let normal = |&i: &usize| (rows.row(i - self.n()), self.threshold(i) * self.norms[i]);
        let normals: Vec<_> = wished.iter().map(normal).collect();
        if !self.factors.add_rows(&normals) {
            return false;
        }
        wished.iter().for_each(|&i| self.held[i] = true);
        self.working.extend(wished);
        true
    }

    /// Adds constraint `i` on the given side, or leaves it free if it is dependent.
    pub(super) fn add(&mut self, rows: Rows, i: usize, side: State, threshold: f64) -> bool {
        let n = self.n();
        let added = if i < n {
            self.factors.fix(i, threshold)
        } else {
            self.factors.add_row(rows.row(i - n), threshold * self.norms[i])
        };
        if added && i >= n {
            self.working.push(i);
        }
        self.held[i] = added;
        self.states[i] =
            if added { side.repaired(self.lower[i], self.upper[i]) } else { State::Free };
        added
    }

    /// Takes constraint `i` out of the working set, if it is there.
    pub fn release(&mut self, rows: Rows, i: usize) {
        if self.held[i] {
            self.delete(rows, i, State::Free);
        }
    }

    pub(super) fn delete(&mut self, rows: Rows, i: usize, state: State) {
        let n = self.n();
        if let Some(k) = self.working.iter().position(|&row| row == i) {
            self.working.remove(k);
            self.factors.delete_row(k);
        } else {
            self.factors.release(i, |k| rows.row(self.working[k] - n)[i]);
        }
        self.held[i] = false;
        self.states[i] = state;
    }

    /// The bound at which a constraint of the working set is held.
    pub(super) fn target(&self, i: usize) -> f64 {
        if self.states[i] == State::AtUpper { self.upper[i] } else { self.lower[i] }
    }

    /// Takes the shortest step that satisfies the working set exactly, and recomputes `values`.
    pub(super) fn move_onto_working_set(&mut self, rows: Rows) {
        let n = self.n();
        for &j in self.factors.fixed_variables() {
            self.values[j] = self.target(j);
        }
        if !self.working.is_empty() {
            for &i in &self.working {
                self.multipliers[i] = self.target(i) - dot(rows.row(i - n), self.p());
            }
            let (residuals, mut step) = (take(&mut self.multipliers), take(&mut self.rates));
            self.range_step(|i| residuals[i], &mut step[..n]);
            axpy(1.0, &step[..n], &mut self.values[..n]);
            (self.multipliers, self.rates) = (residuals, step);
            self.multipliers.fill(0.0);
        }
        rows.extend(&mut self.values);
    }

    /// `out` = the shortest step that changes each constraint `i` of the working set by
    /// `change(i)`, and moves no fixed variable.
    pub fn range_step(&mut self, change: impl Fn(usize) -> f64, out: &mut [f64]) {
        let [changes, weights] = &mut self.scratch;
        changes.iter_mut().zip(&self.working).for_each(|(out, &i)| *out = change(i));
        self.factors.solve_t(changes, weights);
        self.factors.combine(self.factors.nullity(), &weights[..self.working.len()], out);
    }

    /// Whether rounding has carried `p` off the working set or out of the feasible region.
    pub(super) fn has_drifted(&mut self, rows: Rows) -> bool {
        rows.extend(&mut self.values);
        (0..self.values.len()).any(|i| {
            let is_held = self.states[i].is_active();
            let error = if is_held { self.values[i] - self.target(i) } else { self.excess(i) };
            error.abs() > 10.0 * self.leeway(i)
        })
    }

    /// The least-squares multipliers of the working set for the gradient in the factors.
    pub fn estimate_multipliers(&mut self, rows: Rows, multipliers: &mut [f64]) {
        let n = self.n();
        let [lambda, sum] = &mut self.scratch;
        self.factors.row_multipliers(lambda);
        multipliers.fill(0.0);
        sum.fill(0.0);
        for (&i, &lambda) in self.working.iter().zip(lambda.iter()) {
            multipliers[i] = lambda;
            axpy(lambda, rows.row(i - n), sum);
        }
        let fixed = &self.factors.gradient[self.factors.free()..];
        for (&j, gradient) in self.factors.fixed_variables().iter().zip(fixed) {
            multipliers[j] = gradient - sum[j];
        }
    }

    pub(super) fn update_multipliers(&mut self, rows: Rows) {
        let mut multipliers = take(&mut self.multipliers);
        self.estimate_multipliers(rows, &mut multipliers);
        self.multipliers = multipliers;
    }

    pub(super) fn uses_least_index(&self) -> bool {
        self.degenerate_steps > PATIENCE
    }

    /// At a stationary point, deletes the constraint whose multiplier is furthest from optimal.
    /// When `elastic`, a multiplier beyond one lets its constraint go to the violated side.
    pub(super) fn delete_worst(&mut self, rows: Rows, elastic: bool) -> Option<(usize, State)> {
        self.update_multipliers(rows);
        let noise = 1e-13 * norm(&self.factors.gradient[..self.factors.free()]);
        let mut worst: Option<(f64, usize, State)> = None;
        for &i in self.factors.fixed_variables().iter().chain(&self.working) {
            let lambda = self.multipliers[i];
            let (gain, state) = if self.states[i].rejects(lambda) {
                (lambda.abs(), State::Free)
            } else if elastic {
                let side = if lambda > 0.0 { State::BelowLower } else { State::AboveUpper };
                (lambda.abs() - (1.0 + 1e-9), side)
            } else {
                continue;
            };
            let gain = gain * self.norms[i];
            let merit = if self.uses_least_index() { -(i as f64) } else { gain };
            if gain > noise && worst.is_none_or(|(most, ..)| merit > most) {
                worst = Some((merit, i, state));
            }
        }
        let (_, i, state) = worst?;
        let side = self.states[i];
        self.delete(rows, i, state);
        Some((i, side))
    }
}
