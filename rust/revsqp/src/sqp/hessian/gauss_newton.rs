//! The Hessian of a fit: `J'J`, and a correction `S` for the curvature of residuals and rows.
//!
//! `S` follows the structured secant update of Dennis, Gay and Welsch (1981). It is used while the
//! objective falls slowly (Fletcher and Xu, 1987) and it has explained the last step better.

use serde::{Deserialize, Serialize};

use super::damping::Source;
use super::metric::Metric;
use crate::evaluation::{Fit, Point};
use crate::linalg::{Factors, all_finite, axpy, dot, gemv_transposed, norm};
use crate::units::Units;

/// An objective that falls by this share in a step is on its way to zero, where `S` is nothing.
const FAST: f64 = 0.2;
/// No column counts for less than this share of its length, when the others are taken out of it.
const RANK: f64 = 1e-10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct GaussNewton {
    /// `S`, by rows.
    correction: Vec<f64>,
    is_corrected: bool,
}

impl GaussNewton {
    pub fn new(n: usize) -> Self {
        Self { correction: vec![0.0; n * n], is_corrected: false }
    }

    pub fn fits(&self, n: usize) -> bool {
        self.correction.len() == n * n
    }

    pub fn forget(&mut self) {
        self.correction.fill(0.0);
        self.is_corrected = false;
    }

    /// `J'J + S`, if that is the model in use.
    pub(super) fn corrected(&self, fit: &Fit) -> Option<Vec<f64>> {
        let n = fit.factor.len().isqrt();
        let mut matrix = self.is_corrected.then(|| self.correction.clone())?;
        for row in fit.factor.chunks(n) {
            row.iter().zip(matrix.chunks_mut(n)).for_each(|(r, out)| axpy(*r, row, out));
        }
        all_finite(&matrix).then_some(matrix)
    }

    /// `J'J` alone, which is never formed.
    pub(super) fn source(&self, fit: &Fit, factors: &mut Factors) -> Triangle {
        let n = factors.r.order();
        let mut rows = vec![0.0; n * n];
        fit.factor.chunks(n).zip(rows.chunks_mut(n)).for_each(|(r, out)| factors.transform(r, out));
        Triangle {
            rows,
            lengths: (0..n).map(|j| fit.column_length(j)).collect(),
            work: vec![0.0; n],
        }
    }

    /// Learns from the step `s`, over which the gradient of the Lagrangian changed by `y`.
    pub fn update(&mut self, [old, new]: [&Point; 2], (s, y): (&[f64], &[f64]), units: &Units) {
        let (n, Some(fit)) = (s.len(), &old.fit) else { return };
        let mut storage = vec![0.0; 2 * n];
        let (target, product) = storage.split_at_mut(n);
        // What `S s` should be: `y`, less the part that is due to the change in the residuals.
        old.slopes_with(new, units, target);
        for (j, target) in target.iter_mut().enumerate() {
            *target = y[j] + old.gradient()[j] - *target;
        }
        gemv_transposed(&fit.factor, n, s, product);
        let known = dot(product, product);
        gemv_transposed(&self.correction, n, s, product);
        let (expected, found, curvature) = (dot(s, product), dot(s, target), dot(s, y));
        let is_better = (curvature - known - expected).abs() < (curvature - known).abs();
        self.is_corrected = is_better && new.f() > (1.0 - FAST) * old.f();
        let size = (found / expected).abs().min(1.0);
        self.correction.iter_mut().for_each(|element| *element *= size);
        axpy(-size, product, target);
        // The update is least in the norm that `y` defines, where that is a norm.
        let (v, along) =
            if curvature > 1e-8 * norm(s) * norm(y) { (y, curvature) } else { (s, dot(s, s)) };
        axpy(-0.5 * dot(target, s) / along, v, target);
        for (i, row) in self.correction.chunks_mut(n).enumerate() {
            axpy(target[i] / along, v, row);
            axpy(v[i] / along, target, row);
        }
        if !all_finite(&self.correction) {
            self.forget();
        }
    }
}

/// The rows of the Jacobian's factor, in the basis `Q`.
pub(super) struct Triangle {
    rows: Vec<f64>,
    /// Of the Jacobian's columns.
    lengths: Vec<f64>,
    work: Vec<f64>,
}

impl Source for Triangle {
    fn factorize(&mut self, damping: f64, metric: Metric, factors: &mut Factors) -> bool {
        let (lengths, root, weights) = (&self.lengths, damping.sqrt(), metric.weights);
        let floor = 1e-30 * self.size(weights).sqrt().max(1e-100);
        factors.set_diagonal_hessian(|j| (RANK * lengths[j]).max(root.max(floor) * weights[j]));
        for row in self.rows.chunks(self.work.len()) {
            self.work.copy_from_slice(row);
            factors.r.add_row(&mut self.work);
        }
        true
    }

    fn complete(&mut self, _: f64, _: f64, _: &mut Factors) -> bool {
        false
    }

    fn size(&self, weights: &[f64]) -> f64 {
        self.lengths.iter().zip(weights).map(|(length, w)| (length / w).powi(2)).sum()
    }
}
