//! Measuring the reduced Hessian of the Lagrangian, when the quasi-Newton one has stalled.
//!
//! BFGS can overrate the curvature in directions that it has not explored. Its steps there are then
//! too short to gain anything, which looks just like convergence. So row `k` of `Rz` is replaced by
//! a difference of gradients along `Z Rz⁻¹ e_k`, which is conjugate to the directions before it.
//! That is Cholesky's method on the true Hessian, a row at a time, with `R` usable throughout.

use serde::{Deserialize, Serialize};

use super::Context;
use super::iterates::Iterates;
use super::linear::is_admissible;
use super::model::Model;
use super::next::{Next, Purpose};
use crate::linalg::{Factors, abs_dot, all_sized, clip, norm};

/// A negative curvature below this share of the largest positive one may be an error of measurement.
const SADDLE: f64 = 1e-4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Curvature {
    /// The row of `Rz` being measured.
    row: usize,
    least: f64,
    greatest: f64,
    weights: Vec<f64>,
    direction: Vec<f64>,
}

impl Curvature {
    pub fn new(n: usize) -> Self {
        Self { row: 0, least: 0.0, greatest: 0.0, weights: vec![0.0; n], direction: vec![0.0; n] }
    }

    pub fn fits(&self, n: usize) -> bool {
        self.row < n && all_sized(n, &[&self.weights, &self.direction])
    }

    pub fn begin(&mut self, model: &mut Model, iterates: &mut Iterates, cx: &mut Context) -> Next {
        (self.least, self.greatest) = (0.0, 0.0);
        self.probe(0, model, iterates, cx)
    }

    /// Takes the gradients at the probe.
    pub fn absorb(&mut self, model: &mut Model, iterates: &mut Iterates, cx: &mut Context) -> Next {
        let curvature = model.replace_row(self.row, &iterates.here, &iterates.trial);
        (self.least, self.greatest) = (self.least.min(curvature), self.greatest.max(curvature));
        self.skip(model, iterates, cx)
    }

    /// Goes on to the next row.
    pub fn skip(&mut self, model: &mut Model, iterates: &mut Iterates, cx: &mut Context) -> Next {
        self.probe(self.row + 1, model, iterates, cx)
    }

    /// Asks for the gradients that give the first row from `from` on that can be measured.
    fn probe(
        &mut self,
        from: usize,
        model: &mut Model,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        for row in from..model.qp.factors.nullity() {
            self.row = row;
            if self.place(&mut model.qp.factors, iterates, cx) {
                return Next::Evaluate(Purpose::Curvature);
            }
        }
        model.trust_hessian();
        cx.journal.note_new_hessian();
        Next::Measured { is_saddle: self.least < -SADDLE * self.greatest }
    }

    /// Puts the trial point a short way along the direction for the row, on a side where the bounds
    /// and linear constraints hold. Returns false if there is none.
    fn place(&mut self, factors: &mut Factors, iterates: &mut Iterates, cx: &Context) -> bool {
        let (Iterates { here, trial, .. }, weights) = (iterates, &mut self.weights[..=self.row]);
        weights.fill(0.0);
        weights[self.row] = 1.0;
        factors.r.solve(weights);
        factors.combine(0, weights, &mut self.direction);
        // Gradients that are themselves differences are noisier, and need a longer step.
        let power = if here.is_estimated() { 0.33 } else { 0.5 };
        let length = norm(&self.direction);
        let size = (abs_dot(&self.direction, &here.x) / length).max(1e-3);
        let step = cx.settings.function_precision.powf(power) * size / length;
        [step, -step, 0.01 * step, -0.01 * step].into_iter().any(|step| {
            let mut is_inside = true;
            for (j, x) in trial.x.iter_mut().enumerate() {
                let free = here.x[j] + step * self.direction[j];
                *x = clip(free, cx.problem.lower[j], cx.problem.upper[j]);
                is_inside &= (*x - free).abs() <= 1e-8 * (step * length).abs();
            }
            is_inside && trial.x != here.x && is_admissible(&trial.x, cx.problem, cx.settings)
        })
    }
}
