//! The optimality phase: Newton steps in the null space of the working set.

use super::{Outcome, Qp, Rows};
use crate::linalg::{all_finite, dot};
use crate::problem::State;
use crate::watch::Watch;

impl Qp {
    /// An empty `g` stands for zero.
    pub(super) fn optimality_phase(
        &mut self,
        rows: Rows,
        g: &[f64],
        limit: usize,
        watch: &mut Watch,
    ) -> Outcome {
        self.load_objective_gradient(g);
        if self.iterations == 0 {
            self.log_iteration(0.0, None, None, Some(g), watch);
        }
        let last = self.iterations.saturating_add(limit);
        let mut deleted = None;
        let outcome = loop {
            if watch.is_interrupted(self.work()) {
                return Outcome::Interrupted;
            }
            if !self.newton_direction(rows) {
                return Outcome::Failed;
            }
            let block = self.ratio_test(1.0);
            let step = block.map_or(1.0, |block| block.step);
            // H d = R'(R d), and the direction has left R d in the scratch.
            let (nullity, factors) = (self.factors.nullity(), &mut self.factors);
            let image = &self.scratch[0][..nullity];
            factors.r.add_transposed_product(step, image, &mut factors.gradient);
            if block.is_none() {
                factors.gradient[..nullity].fill(0.0);
            }
            self.advance(rows, step, block);
            self.log_iteration(step, deleted, block, Some(g), watch);

            // A deleted constraint that comes straight back had a multiplier of rounding error.
            let bounced =
                block.is_some_and(|b| Some((b.constraint, b.side)) == deleted && b.step == 0.0);
            deleted = None;
            if bounced {
                break Outcome::Solved;
            }
            if block.is_none() || self.factors.nullity() == 0 {
                deleted = self.delete_worst(rows, false);
                if deleted.is_none() {
                    // Any wrong sign that is left is rounding error.
                    State::clear_wrong_signs(&self.states, &mut self.multipliers);
                    return Outcome::Solved;
                }
            }
            if self.iterations >= last {
                break Outcome::Unfinished;
            }
        };
        self.update_multipliers(rows);
        State::clear_wrong_signs(&self.states, &mut self.multipliers);
        outcome
    }

    /// Puts `g + H p` in the factors.
    pub(super) fn load_objective_gradient(&mut self, g: &[f64]) {
        let (n, factors) = (self.n(), &mut self.factors);
        if g.is_empty() {
            factors.gradient.fill(0.0)
        } else {
            factors.set_gradient(g)
        }
        if self.values[..n].iter().any(|&p| p != 0.0) {
            let image = &mut self.scratch[0];
            factors.transform(&self.values[..n], image);
            factors.r.multiply(image);
            factors.r.add_transposed_product(1.0, image, &mut factors.gradient);
        }
    }

    /// Solves `Rz'Rz dz = -Z'q` and sets the rates. Returns false on overflow.
    fn newton_direction(&mut self, rows: Rows) -> bool {
        let (n, nullity) = (self.n(), self.factors.nullity());
        let [image, weights] = &mut self.scratch;
        let (image, weights) = (&mut image[..nullity], &mut weights[..nullity]);
        image.iter_mut().zip(&self.factors.gradient).for_each(|(w, q)| *w = -q);
        self.factors.r.solve_transposed(image);
        weights.copy_from_slice(image);
        self.factors.r.solve(weights);
        self.factors.combine(0, weights, &mut self.rates[..n]);
        rows.extend(&mut self.rates);
        all_finite(&self.rates)
    }

    /// `p'Hp`.
    pub fn curvature(&mut self) -> f64 {
        let n = self.n();
        let image = &mut self.scratch[0];
        self.factors.transform(&self.values[..n], image);
        self.factors.r.multiply(image);
        dot(image, image)
    }
}
