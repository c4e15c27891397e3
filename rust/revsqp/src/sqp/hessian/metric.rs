//! The norm `|D p|` of the trust region, in which each variable counts beside its own size.

use crate::linalg::{NullSpace, dot};

#[derive(Clone, Copy)]
pub(super) struct Metric<'a> {
    /// `D`.
    pub weights: &'a [f64],
    /// Present if steps are given as the `u` of `p = Z u`.
    pub space: Option<&'a NullSpace>,
}

impl Metric<'_> {
    /// Multiplies a step by the matrix of the norm, and returns the length that it had.
    pub fn weigh(self, step: &mut [f64]) -> f64 {
        let mut p = vec![0.0; self.weights.len()];
        match self.space {
            Some(space) => space.extend(step, &mut p),
            None => p.copy_from_slice(step),
        }
        let image: Vec<f64> = p.iter().zip(self.weights).map(|(p, w)| p * w * w).collect();
        let length = dot(&p, &image).sqrt();
        step.copy_from_slice(&match self.space {
            Some(space) => space.reduce(&image),
            None => image,
        });
        length
    }

    /// That matrix, by rows.
    pub fn matrix(self) -> Vec<f64> {
        if let Some(space) = self.space {
            return space.reduce_diagonal(|j| self.weights[j]);
        }
        let n = self.weights.len();
        let mut diagonal = vec![0.0; n * n];
        diagonal.iter_mut().step_by(n + 1).zip(self.weights).for_each(|(d, w)| *d = w * w);
        diagonal
    }
}
