//! A symmetric matrix that may be indefinite, as a source of `R`.
//!
//! Only `Z'HZ` need be made positive definite. Whatever is added to the rest of the diagonal is a
//! multiple of `A'A` for the working set, and leaves Newton's step as it is (Gill and Wong, 2012).

use super::damping::Source;
use super::metric::Metric;
use crate::linalg::{Factors, axpy, max_abs};

/// A pivot below this share of its diagonal element is rounding error.
const CANCELLED: f64 = 1e-14;

pub(super) struct Symmetric {
    /// `Q'HQ` and `Q'D²Q`, by rows. The second is empty until there is damping.
    matrix: Vec<f64>,
    metric: Vec<f64>,
    /// The sum of the magnitudes in each row of the whole `H`.
    sums: Vec<f64>,
    /// The rows of `R` that the last factorization finished.
    finished: usize,
}

impl Symmetric {
    pub fn new(hessian: &[f64], factors: &mut Factors) -> Self {
        let rows = hessian.chunks(factors.r.order());
        Self::reduced(hessian, rows.map(|row| row.iter().map(|h| h.abs()).sum()).collect(), factors)
    }

    /// The same for a condensed QP, whose `hessian` is `Z'HZ`.
    pub fn reduced(hessian: &[f64], sums: Vec<f64>, factors: &mut Factors) -> Self {
        let matrix = factors.transform_symmetric(hessian);
        Self { matrix, metric: Vec::new(), sums, finished: 0 }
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
    fn factorize(&mut self, damping: f64, metric: Metric, factors: &mut Factors) -> bool {
        if damping > 0.0 && self.metric.is_empty() {
            self.metric = factors.transform_symmetric(&metric.matrix());
        }
        // Most often the whole matrix is positive definite, and one factorization serves for both.
        let (n, nullity) = (factors.r.order(), factors.nullity());
        let order = if damping == 0.0 && 2 * nullity >= n { n } else { nullity };
        self.copy(damping, order, factors);
        self.finished = factors.r.factorize(order, CANCELLED);
        self.finished >= nullity
    }

    /// Past the null space, it is the modified factorization of Gill, Murray and Wright (1981).
    fn complete(&mut self, damping: f64, floor: f64, factors: &mut Factors) -> bool {
        let (n, nullity) = (factors.r.order(), factors.nullity());
        if self.finished == n && factors.r.diagonal().skip(nullity).all(|d| d >= floor) {
            return false;
        }
        self.copy(damping, n, factors);
        let (r, mut is_modified) = (&mut factors.r, false);
        let mut modify = |row: &mut [f64], bound: f64| {
            let coupling = max_abs(&row[1..]);
            let least = (floor * floor).max(CANCELLED * bound).max(1e-200);
            let pivot = row[0].abs().max(coupling * (coupling / bound.max(coupling))).max(least);
            is_modified |= std::mem::replace(&mut row[0], pivot) != pivot;
            true
        };
        r.factorize_rows(0..nullity, n, &mut |row, _| row[0] > 0.0 || modify(row, 0.0));
        r.subtract_block(nullity..n, 0..nullity, n);
        let bound = (nullity..n).map(|k| max_abs(r.row(k))).fold(f64::MIN_POSITIVE, f64::max);
        r.factorize_rows(nullity..n, n, &mut |row, _| modify(row, bound));
        is_modified
    }

    fn size(&self, weights: &[f64]) -> f64 {
        self.sums.iter().zip(weights).fold(0.0, |most, (sum, w)| (sum / (w * w)).max(most))
    }
}
