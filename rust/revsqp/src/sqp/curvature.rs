//! Measuring the reduced Hessian of the Lagrangian, when the quasi-Newton one has stalled.
//!
//! BFGS can overrate the curvature in directions that it has not explored. Its steps there are then
//! too short to gain anything, which looks just like convergence. So row `k` of `Rz` is replaced by
//! a difference of gradients along `Z Rz⁻¹ e_k`, which is conjugate to the directions before it.
//! That is Cholesky's method on the true Hessian, a row at a time, with `R` usable throughout.

use super::{Purpose, Solver};
use crate::linalg::{abs_dot, clip, norm};
use crate::watch::Watch;

impl Solver {
    pub(super) fn measure_curvature(&mut self, watch: &mut Watch) {
        self.recovery.curvatures = (0.0, 0.0);
        self.probe_curvature(0, watch);
    }

    /// Asks for the gradients that give the first row from `row` on that can be measured.
    pub(super) fn probe_curvature(&mut self, row: usize, watch: &mut Watch) {
        for row in row..self.qp.factors.nullity() {
            if self.place_probe(row) {
                return self.evaluate(Purpose::Curvature(row));
            }
        }
        self.quasi_newton.is_guess = false;
        self.flags.refactorized = true;
        self.recovery.is_newton = true;
        self.iterate(watch);
    }

    /// Takes the gradients at the probe for `row`.
    pub(super) fn absorb_curvature(&mut self, row: usize, watch: &mut Watch) {
        let multipliers = &self.measures.multipliers[self.problem.first_nonlinear()..];
        self.quasi_newton.observe(&self.here, &self.trial, multipliers);
        let curvature = self.quasi_newton.replace_row(&mut self.qp.factors, row);
        let (least, most) = self.recovery.curvatures;
        self.recovery.curvatures = (least.min(curvature), most.max(curvature));
        self.probe_curvature(row + 1, watch);
    }

    /// Puts the trial point a short way along the direction for `row`, on a side where the bounds
    /// and linear constraints hold. Returns false if there is none.
    fn place_probe(&mut self, row: usize) -> bool {
        let (factors, weights) = (&mut self.qp.factors, &mut self.measures.work[..=row]);
        weights.fill(0.0);
        weights[row] = 1.0;
        factors.r.solve(weights);
        factors.combine(0, weights, &mut self.correction);
        // Gradients that are themselves differences are noisier, and need a longer step.
        let power = if self.here.missing.contains(&true) { 0.33 } else { 0.5 };
        let length = norm(&self.correction);
        let size = (abs_dot(&self.correction, &self.here.x) / length).max(1e-3);
        let step = self.settings.function_precision.powf(power) * size / length;
        [step, -step, 0.01 * step, -0.01 * step].into_iter().any(|step| {
            let mut is_inside = true;
            for (j, x) in self.trial.x.iter_mut().enumerate() {
                let free = self.here.x[j] + step * self.correction[j];
                *x = clip(free, self.problem.lower[j], self.problem.upper[j]);
                is_inside &= (*x - free).abs() <= 1e-8 * (step * length).abs();
            }
            is_inside && self.trial.x != self.here.x && self.is_admissible()
        })
    }
}
