//! A symmetric matrix that may be indefinite, as a source of `R`.
//!
//! Only `Z'HZ` need be made positive definite. Whatever is added to the rest of the diagonal is a
//! multiple of `A'A` for the working set, and leaves Newton's step as it is (Gill and Wong, 2012).

use super::damping::Source;
use crate::linalg::{Factors, axpy, max_abs};

/// A pivot below this share of its diagonal element is rounding error.
const CANCELLED: f64 = 1e-14;

pub(super) struct Symmetric {
    /// `Q'HQ` and `Q'D²Q`, by rows. The second is empty until there is damping.
    matrix: Vec<f64>,
    metric: Vec<f64>,
    /// The sum of the magnitudes in each row of `H`.
    sums: Vec<f64>,
}

impl Symmetric {
    pub fn new(hessian: &[f64], factors: &mut Factors) -> Self {
        let n = factors.r.order();
        Self {
            matrix: factors.transform_symmetric(hessian),
            metric: Vec::new(),
            sums: hessian.chunks(n).map(|row| row.iter().map(|h| h.abs()).sum()).collect(),
        }
    }

    /// Copies the leading `order` rows and columns of the damped matrix into `R`.
    fn copy(&self, damping: f64, order: usize, factors: &mut Factors) {
        let n = factors.r.order();
        for i in 0..order {
            let row = &mut factors.r.row_mut(i)[..order - i];
            row.copy_from_slice(&self.matrix[i * n..][i..order]);
            if !self.metric.is_empty() {
                axpy(damping, &self.metric[i * n..][i..order], row);
            }
        }
    }
}

impl Source for Symmetric {
    fn factorize(&mut self, damping: f64, weights: &[f64], factors: &mut Factors) -> bool {
        let (n, nullity) = (weights.len(), factors.nullity());
        if damping > 0.0 && self.metric.is_empty() {
            let mut diagonal = vec![0.0; n * n];
            diagonal.iter_mut().step_by(n + 1).zip(weights).for_each(|(d, w)| *d = w * w);
            self.metric = factors.transform_symmetric(&diagonal);
        }
        self.copy(damping, nullity, factors);
        (0..nullity).all(|i| {
            let is_positive = factors.r.row(i)[0] > CANCELLED * self.matrix[i * (n + 1)].abs();
            if is_positive {
                factors.r.eliminate_row(i, nullity);
            }
            is_positive
        })
    }

    /// Past the null space, it is the modified factorization of Gill, Murray and Wright (1981).
    fn complete(&mut self, damping: f64, floor: f64, factors: &mut Factors) {
        let (n, nullity) = (factors.r.order(), factors.nullity());
        self.copy(damping, n, factors);
        let mut bound = 0.0;
        for i in 0..n {
            if i == nullity {
                bound = (i..n).map(|k| max_abs(factors.r.row(k))).fold(f64::MIN_POSITIVE, f64::max);
            }
            let row = factors.r.row_mut(i);
            if i >= nullity || row[0] <= 0.0 {
                let coupling = max_abs(&row[1..]);
                let least = (floor * floor).max(CANCELLED * bound).max(1e-200);
                row[0] = row[0].abs().max(coupling * (coupling / bound.max(coupling))).max(least);
            }
            factors.r.eliminate_row(i, n);
        }
    }

    fn size(&self, weights: &[f64]) -> f64 {
        self.sums.iter().zip(weights).fold(0.0, |most, (sum, w)| (sum / (w * w)).max(most))
    }
}
