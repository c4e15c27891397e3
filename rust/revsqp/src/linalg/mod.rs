//! Dense kernels, the two factorizations that the QP updates, and the sparse one that condenses it.
//!
//! Matrices are nalgebra's column-major `DMatrix`, laid out so that hot loops run down columns.

mod basis;
mod cholesky;
mod factors;
mod givens;
mod householder;
mod kernels;
mod null_space;
mod product;
mod projector;
mod sparse;
pub(crate) mod stored;
mod tall;
#[cfg(test)]
mod tests;
mod triangle;
mod workspace;

pub(crate) use basis::{Basis, Rank};
pub(crate) use cholesky::Cholesky;
pub(crate) use factors::{Factors, Hessian, LARGEST};
pub(crate) use kernels::{axpy, dot, gemv, gemv_transposed};
pub(crate) use null_space::NullSpace;
pub(crate) use projector::Projector;
pub(crate) use sparse::{Normal, Pattern, Sparse, is_sparse};
pub(crate) use tall::tall_factor;
pub use workspace::Workspace;
#[cfg(feature = "internals")]
pub(crate) use {givens::Givens, kernels::rotate};

use nalgebra::DMatrix;

pub(crate) type Matrix = DMatrix<f64>;

/// Columns as plain slices, which is what the kernels take.
pub(crate) trait Columns {
    fn col(&self, j: usize) -> &[f64];
    fn col_mut(&mut self, j: usize) -> &mut [f64];
    /// Columns `j` and `j + 1`.
    fn adjacent(&mut self, j: usize) -> (&mut [f64], &mut [f64]);
}

impl Columns for Matrix {
    #[inline(always)]
    fn col(&self, j: usize) -> &[f64] {
        &self.as_slice()[j * self.nrows()..][..self.nrows()]
    }

    #[inline(always)]
    fn col_mut(&mut self, j: usize) -> &mut [f64] {
        let rows = self.nrows();
        &mut self.as_mut_slice()[j * rows..][..rows]
    }

    #[inline(always)]
    fn adjacent(&mut self, j: usize) -> (&mut [f64], &mut [f64]) {
        let rows = self.nrows();
        self.as_mut_slice()[j * rows..][..2 * rows].split_at_mut(rows)
    }
}

/// The Euclidean norm, safe from overflow and underflow.
#[inline(never)]
pub(crate) fn norm(x: &[f64]) -> f64 {
    let square = dot(x, x);
    if square.is_nan() || (1e-280..1e280).contains(&square) {
        square.sqrt()
    } else {
        scaled_norm(x)
    }
}

/// The same for numbers that are not stored.
pub(crate) fn norm_of(x: impl Iterator<Item = f64> + Clone) -> f64 {
    let square: f64 = x.clone().map(|v| v * v).sum();
    if (1e-280..1e280).contains(&square) { square.sqrt() } else { x.fold(0.0, f64::hypot) }
}

fn scaled_norm(x: &[f64]) -> f64 {
    let largest = max_abs(x);
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * x.iter().map(|v| (v / largest).powi(2)).sum::<f64>().sqrt()
}

/// `most.max(value)` in one instruction, for a `most` that is not NaN.
#[inline(always)]
pub(crate) fn larger(most: f64, value: f64) -> f64 {
    if value > most { value } else { most }
}

#[inline(never)]
pub(crate) fn max_abs(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |most, v| larger(most, v.abs()))
}

/// The sum of `|x_i y_i|`: the size of the terms in a dot product, and so of its rounding error.
#[inline(never)]
pub(crate) fn abs_dot(x: &[f64], y: &[f64]) -> f64 {
    // Four sums let the loop vectorise.
    let ((x, x_tail), (y, y_tail), mut sums) =
        (x.as_chunks::<4>(), y[..x.len()].as_chunks::<4>(), [0.0; 4]);
    for (x, y) in x.iter().zip(y) {
        (0..4).for_each(|k| sums[k] += (x[k] * y[k]).abs());
    }
    x_tail.iter().zip(y_tail).fold(sums.iter().sum(), |sum, (a, b)| sum + (a * b).abs())
}

#[inline(never)]
pub(crate) fn all_finite(x: &[f64]) -> bool {
    // No early exit, so that the loop vectorises.
    x.iter().fold(true, |all, v| all & v.is_finite())
}

/// Like `f64::clamp`, but it cannot panic.
#[inline]
pub(crate) fn clip(value: f64, lower: f64, upper: f64) -> f64 {
    let raised = larger(lower, value);
    if raised < upper { raised } else { upper }
}

/// How far `value` lies outside its bounds: negative below, positive above.
#[inline]
pub(crate) fn excess(value: f64, lower: f64, upper: f64) -> f64 {
    value - clip(value, lower, upper)
}

/// The largest magnitude over the smallest: a lower bound on the condition of a triangle.
pub(crate) fn spread(diagonal: impl Iterator<Item = f64>) -> f64 {
    let (least, most) = diagonal.fold((f64::INFINITY, 0.0_f64), |(least, most), d| {
        (if d.abs() < least { d.abs() } else { least }, larger(most, d.abs()))
    });
    (most / least).max(1.0)
}

/// Whether every slice has this length.
pub(crate) fn all_sized(length: usize, slices: &[&[f64]]) -> bool {
    slices.iter().all(|slice| slice.len() == length)
}
