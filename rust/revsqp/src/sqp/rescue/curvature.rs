//! Measuring the reduced Hessian of the Lagrangian, when the quasi-Newton one has stalled.
//!
//! BFGS can overrate the curvature in directions that it has not explored. Its steps there are then
//! too short to gain anything, which looks just like convergence. So row `k` of `Rz` is replaced by
//! a difference of gradients along `Z Rz⁻¹ e_k`, which is conjugate to the directions before it.
//! That is Cholesky's method on the true Hessian, a row at a time, with `R` usable throughout.

use serde::{Deserialize, Serialize};

use crate::linalg::{Factors, all_sized, norm};
use crate::sqp::context::Context;
use crate::sqp::iterates::Iterates;
use crate::sqp::next::{Finding, Next, Purpose, Rescuing};
use crate::sqp::probing::{conjugate, place};
use crate::sqp::subproblem::Subproblem;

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

    #[cold]
    pub fn begin(
        &mut self,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        sub.release_distant(&iterates.here, cx);
        (self.least, self.greatest) = (0.0, 0.0);
        self.probe(0, sub, iterates, cx)
    }

    /// Takes the gradients at the probe.
    #[cold]
    pub fn absorb(
        &mut self,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        let curvature = sub.replace_row(self.row, &iterates.here, &iterates.trial);
        (self.least, self.greatest) = (self.least.min(curvature), self.greatest.max(curvature));
        self.skip(sub, iterates, cx)
    }

    /// Goes on to the next row.
    #[cold]
    pub fn skip(
        &mut self,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        self.probe(self.row + 1, sub, iterates, cx)
    }

    /// Asks for the gradients that give the first row from `from` on that can be measured.
    fn probe(
        &mut self,
        from: usize,
        sub: &mut Subproblem,
        iterates: &mut Iterates,
        cx: &mut Context,
    ) -> Next {
        for row in from..sub.qp.factors.nullity() {
            self.row = row;
            if self.place(&mut sub.qp.factors, iterates, cx) {
                return Next::Evaluate(Purpose::Curvature);
            }
        }
        sub.hessian.note_measurement();
        cx.journal.note_new_hessian();
        let finding =
            if self.least < -SADDLE * self.greatest { Finding::Saddle } else { Finding::Bowl };
        Next::Rescue(Rescuing::Measured { finding, by_values: false })
    }

    /// Puts the trial point a short way along the direction for the row, on a side where the bounds
    /// and linear constraints hold. Returns false if there is none.
    fn place(&mut self, factors: &mut Factors, iterates: &mut Iterates, cx: &Context) -> bool {
        let (here, weights) = (&iterates.here, &mut self.weights[..=self.row]);
        conjugate(factors, &[(self.row, 1.0)], weights, &mut self.direction);
        let length = norm(&self.direction);
        let size = |j: usize| cx.evaluated.units.size(j, here.x[j]);
        let parts = self.direction.iter().enumerate().map(|(j, d)| (d * size(j)).abs());
        let size = (parts.sum::<f64>() / length).max(1e-3);
        let step = cx.settings.function_precision.sqrt() * size / length;
        [step, -step, 0.01 * step, -0.01 * step]
            .into_iter()
            .any(|step| place(&self.direction, step, iterates, cx))
    }
}
