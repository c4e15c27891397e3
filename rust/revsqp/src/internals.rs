//! A way in for the benchmarks. It is no part of the interface, and may change at any time.
#![allow(missing_docs)]

use crate::linalg::{self, Givens, Matrix, Workspace};
use crate::qp::{Qp, Rows};
use crate::records::Detail;
use crate::scatter::scatter;
use crate::watch::Watch;

pub fn dot(x: &[f64], y: &[f64]) -> f64 {
    linalg::dot(x, y)
}

pub fn axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    linalg::axpy(alpha, x, y);
}

pub fn rotate(c: f64, s: f64, x: &mut [f64], y: &mut [f64]) {
    linalg::rotate(Givens { c, s }, x, y);
}

pub fn gemv(a: &[f64], stride: usize, x: &[f64], y: &mut [f64]) {
    linalg::gemv(a, stride, x, y);
}

pub fn gemv_transposed(a: &[f64], stride: usize, x: &[f64], y: &mut [f64]) {
    linalg::gemv_transposed(a, stride, x, y);
}

/// A QP with dense rows, many of whose constraints end active.
#[derive(Clone)]
pub struct DenseQp {
    qp: Qp,
    a: Matrix,
    g: Vec<f64>,
}

impl DenseQp {
    pub fn new(n: usize, m: usize) -> Self {
        let mut qp = Qp::new(n, m, &mut Workspace::default());
        qp.lower.fill(-1.0);
        qp.upper.fill(1.0);
        qp.tolerance.fill(1e-8);
        qp.reset(|j| 1.0 + 0.5 * scatter(0, j));
        let a = Matrix::from_fn(n, m, |j, k| scatter(k + 2, j) / (n as f64).sqrt() * 2.0);
        Self { qp, a, g: (0..n).map(|j| 1.5 * scatter(1, j)).collect() }
    }

    /// Returns the iterations taken.
    pub fn solve(&mut self) -> usize {
        let rows = Rows { linear: &self.a, nonlinear: &[] };
        self.qp.solve(rows, &self.g, usize::MAX, &mut Watch::new(Detail::Off, &mut || false));
        self.qp.iterations
    }
}
