//! A first step with the nonlinear rows as a border to the factors, and not in them.
//!
//! Near a solution the working set has settled, and the first step is the only one. The rows are
//! new, but a Schur complement of their own order costs a fraction of adding them to `Q` and `R`.

use super::{Qp, Rows};
use crate::linalg::{Cholesky, LARGEST, all_finite, axpy, gemv, gemv_transposed, norm_of};
use crate::watch::Watch;

/// With fewer rows, or fewer variables, rotations cost no more.
const LEAST: (usize, usize) = (6, 40);
/// The working set has settled if the last solve took no more iterations than this.
const SETTLED: usize = 2;
/// A row must keep this share of its length in the null space, and again beside the other rows.
const INDEPENDENT: f64 = 1e-3;

impl Qp {
    /// The rows of the working set that the factors do not hold, until [`Self::refactorize`].
    pub fn border(&self) -> usize {
        self.border
    }

    /// Solves the QP, if the wished working set is the right one. Returns whether it was.
    pub fn try_border(&mut self, rows: Rows, g: &[f64], watch: &mut Watch) -> bool {
        (LEAST.1..=LARGEST).contains(&self.n())
            && (1..=SETTLED).contains(&self.iterations)
            && self.solve_bordered(rows, g, watch)
    }

    #[inline(never)]
    fn solve_bordered(&mut self, rows: Rows, g: &[f64], watch: &mut Watch) -> bool {
        let n = self.n();
        self.repair_states();
        let nonlinear = n + rows.linear.ncols()..self.states.len();
        let border: Vec<usize> = nonlinear.filter(|&i| self.states[i].is_active()).collect();
        if border.len() < LEAST.0 || !self.factorize_linear_part(rows, watch) {
            return false;
        }
        // With the last multipliers taken out, what is left of the gradient is as small as the step.
        let mut lambda: Vec<f64> = border.iter().map(|&i| self.multipliers[i]).collect();
        let mut slope = g.to_vec();
        let explain = |lambda: &[f64], slope: &mut [f64]| {
            border
                .iter()
                .zip(lambda)
                .for_each(|(&i, lambda)| axpy(-lambda, rows.row(i - n), slope));
        };
        explain(&lambda, &mut slope);
        let Some(change) = self.step_within(&border, rows, &slope) else { return false };
        explain(&change, &mut slope);
        axpy(1.0, &change, &mut lambda);
        self.load_objective_gradient(&slope);
        self.update_multipliers(rows);
        border.iter().zip(lambda).for_each(|(&i, lambda)| self.multipliers[i] = lambda);
        let has_right_signs =
            self.states.iter().zip(&self.multipliers).all(|(s, m)| !s.rejects(*m));
        let is_solved = has_right_signs && !self.has_drifted(rows) && all_finite(&self.values);
        (self.iterations, self.border) = (1, if is_solved { border.len() } else { 0 });
        is_solved && all_finite(&self.multipliers)
    }

    /// Takes Newton's step on the working set, and returns the multipliers of the border.
    fn step_within(&mut self, border: &[usize], rows: Rows, g: &[f64]) -> Option<Vec<f64>> {
        let (n, nullity) = (self.n(), self.factors.nullity());
        (border.len() <= nullity).then_some(())?;
        // `W = Rz⁻ᵀ Z'A'`, by rows.
        let mut w = self.factors.project_rows(border.iter().map(|i| rows.row(i - n)), nullity);
        let width = w.len() / nullity;
        let length = |k: usize| norm_of(w[k..].iter().step_by(width).copied());
        border
            .iter()
            .enumerate()
            .all(|(k, &i)| length(k) > INDEPENDENT * self.norms[i])
            .then_some(())?;
        self.factors.r.solve_transposed_columns(&mut w, width);
        let complement = Cholesky::of_columns(&w, width, border.len(), INDEPENDENT.powi(2))?;

        self.values.fill(0.0);
        self.move_onto_working_set(rows);
        self.load_objective_gradient(g);
        let mut image = self.factors.gradient[..nullity].to_vec();
        self.factors.r.solve_transposed(&mut image);
        let mut lambda: Vec<f64> =
            border.iter().map(|&i| self.target(i) - self.values[i]).collect();
        gemv(&w, width, &image, &mut lambda);
        complement.solve_transposed(&mut lambda);
        complement.solve(&mut lambda);
        let weights = &mut self.scratch[0][..nullity];
        gemv_transposed(&w, width, &lambda, weights);
        axpy(-1.0, &image, weights);
        self.factors.r.solve(weights);
        self.factors.combine(0, weights, &mut self.rates[..n]);
        axpy(1.0, &self.rates[..n], &mut self.values[..n]);
        Some(lambda)
    }
}
