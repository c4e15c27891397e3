//! The second-order correction, for a step that fails only because the constraints curve away.

use super::Solver;
use crate::linalg::{Columns, axpy, dot, norm};

impl Solver {
    /// Bends the search into an arc that follows the active constraints, and changes the trial
    /// values to what the derivatives predict on it. Returns false if there is no usable arc.
    pub(super) fn bend_search(&mut self) -> bool {
        let (first, step) = (self.problem.first_nonlinear(), self.search.step);
        let (here, trial, d) = (&self.here, &mut self.trial, &mut self.correction);
        if here.m() == 0 {
            return false;
        }
        for k in 0..here.m() {
            let linearised = here.values[k] + step * self.qp.values[first + k];
            self.probe[k] = (linearised - trial.values[k]) / (step * step);
        }
        self.qp.range_step(|i| i.checked_sub(first).map_or(0.0, |k| self.probe[k]), d);
        axpy(step * step, d, &mut trial.x);
        // The arc lies in the triangle of its two ends and the straight step, so it stays feasible.
        let problem = &self.problem;
        let is_usable = norm(d) > 0.0
            && step * norm(d) <= norm(self.qp.p())
            && (0..d.len()).all(|j| (problem.lower[j]..=problem.upper[j]).contains(&trial.x[j]))
            && problem.satisfies_linear_rows(&trial.x, self.settings.linear_feasibility_tolerance);
        if !is_usable {
            d.fill(0.0);
            return false;
        }
        for (i, value) in trial.values.iter_mut().enumerate() {
            *value += step * step * dot(here.derivatives.col(i), d);
        }
        true
    }
}
