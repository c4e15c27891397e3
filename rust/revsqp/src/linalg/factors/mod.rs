//! The TQ factorization of the working set, with the Cholesky factor of the transformed Hessian.
//!
//! With the free variables first and `C` the general rows of the working set,
//!
//! ```text
//! C_free Q = (0 T),    Q = (Z Y),    R'R = diag(Q, I)' H diag(Q, I).
//! ```
//!
//! `T` is reverse triangular: row `k` starts in column `free - 1 - k`, counted as in `Q`. Every
//! update is a sweep of plane rotations on neighbouring columns, and costs O(n²).

mod blocked;
mod hessian;

pub(crate) use blocked::LARGEST;
pub(crate) use hessian::Hessian;

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};
use serde::{Deserialize, Serialize};

use super::cholesky::Cholesky;
use super::givens::Givens;
use super::kernels::{axpy, dot, gemv, gemv_transposed, padded, rotate_with};
use super::matrix::{Columns, Matrix};
use super::vectors::{all_sized, max_abs, norm};
use super::workspace::Workspace;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Factors {
    /// The variable at each position.
    order: Vec<usize>,
    free: usize,
    rows: usize,
    /// `Q` is the identity.
    is_plain: bool,
    #[serde(with = "crate::linalg::stored")]
    q: Matrix,
    #[serde(with = "crate::linalg::stored")]
    t: Matrix,
    pub r: Cholesky,
    /// A gradient in the basis `Q`, which follows every change of that basis.
    pub gradient: Vec<f64>,
    gathered: Vec<f64>,
    projected: Vec<f64>,
    rotations: Vec<Givens>,
}

impl Factors {
    /// Factors for `n` variables and `m` candidate rows. [`Self::reset`] must come next.
    pub fn new(n: usize, m: usize, workspace: &mut Workspace) -> Self {
        Self {
            order: (0..n).collect(),
            free: 0,
            rows: 0,
            is_plain: true,
            q: workspace.zeros(padded(n), n),
            t: workspace.zeros(m.min(n), n),
            r: Cholesky::zeros(n, workspace),
            gradient: vec![0.0; n],
            gathered: vec![0.0; n],
            projected: vec![0.0; n],
            rotations: vec![Givens::IDENTITY; n],
        }
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        workspace.keep(self.q);
        workspace.keep(self.t);
        self.r.recycle(workspace);
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        let mut sorted = self.order.clone();
        sorted.sort_unstable();
        sorted.into_iter().eq(0..n)
            && self.free <= n
            && self.rows <= self.free.min(m)
            && self.q.shape() == (padded(n), n)
            && self.rotations.len() == n
            && self.t.shape() == (m.min(n), n)
            && self.r.fits(n)
            && all_sized(n, &[&self.gradient, &self.gathered, &self.projected])
    }

    /// Starts again with no general rows and a diagonal `R`, both arguments taking a variable.
    pub fn reset(&mut self, mut is_fixed: impl FnMut(usize) -> bool, root: impl Fn(usize) -> f64) {
        let n = self.order.len();
        let mut first_fixed = n;
        (self.free, self.rows, self.is_plain) = (0, 0, true);
        for j in 0..n {
            if is_fixed(j) {
                first_fixed -= 1;
                self.order[first_fixed] = j;
            } else {
                self.order[self.free] = j;
                self.free += 1;
            }
        }
        for j in 0..self.free {
            self.q.col_mut(j).fill(0.0);
            self.q[(j, j)] = 1.0;
        }
        self.r.set_diagonal(|position| root(self.order[position]));
    }

    /// Whether `R` is the factor of `H` itself.
    pub fn is_natural(&self) -> bool {
        self.is_plain && self.order.is_sorted()
    }

    pub fn free(&self) -> usize {
        self.free
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns of `Z`.
    pub fn nullity(&self) -> usize {
        self.free - self.rows
    }

    pub fn free_variables(&self) -> &[usize] {
        &self.order[..self.free]
    }

    pub fn fixed_variables(&self) -> &[usize] {
        &self.order[self.free..]
    }

    pub fn t_diagonal(&self) -> impl Iterator<Item = f64> {
        (0..self.rows).map(|k| self.t[(k, self.free - 1 - k)])
    }

    /// `out = diag(Q, I)' v`, for `v` in the natural order.
    pub fn transform(&mut self, v: &[f64], out: &mut [f64]) {
        self.project(v);
        out.copy_from_slice(&self.projected);
    }

    /// Sets [`Self::gradient`] from a vector in the natural order.
    pub fn set_gradient(&mut self, g: &[f64]) {
        self.project(g);
        std::mem::swap(&mut self.gradient, &mut self.projected);
    }

    /// `out` = the columns of `Q` from `first` on, times `weights`, in the natural order.
    pub fn combine(&mut self, first: usize, weights: &[f64], out: &mut [f64]) {
        let stride = self.q.nrows();
        self.gathered.fill(0.0);
        if self.is_plain {
            self.gathered[first..][..weights.len()].copy_from_slice(weights);
        } else {
            let columns = &self.q.as_slice()[first * stride..];
            gemv(columns, stride, weights, &mut self.gathered[..self.free]);
        }
        for (&j, &value) in self.order.iter().zip(&self.gathered) {
            out[j] = value;
        }
    }

    /// Solves `T y = b`, for the weights of the columns of `Y`. Overwrites `b`.
    pub fn solve_t(&self, b: &mut [f64], y: &mut [f64]) {
        let m = self.rows;
        for k in 0..m {
            let column = &self.t.col(self.free - 1 - k)[..m];
            let weight = b[k] / column[k];
            y[m - 1 - k] = weight;
            axpy(-weight, &column[k + 1..], &mut b[k + 1..m]);
        }
    }

    /// Solves `T' lambda = Y' gradient`: the multipliers of the general rows.
    pub fn row_multipliers(&self, lambda: &mut [f64]) {
        let m = self.rows;
        for k in (0..m).rev() {
            let j = self.free - 1 - k;
            let column = &self.t.col(j)[..m];
            lambda[k] = (self.gradient[j] - dot(&column[k + 1..], &lambda[k + 1..m])) / column[k];
        }
    }

    /// Appends a row, unless its part in the null space is no longer than `threshold`.
    pub fn add_row(&mut self, a: &[f64], threshold: f64) -> bool {
        let nullity = self.nullity();
        if nullity == 0 {
            return false;
        }
        self.project(a);
        if !self.reaches_null_space(threshold) {
            return false;
        }
        self.sweep(nullity - 1);
        for j in 0..self.free {
            self.t[(self.rows, j)] = self.projected[j];
        }
        self.rows += 1;
        true
    }

    pub fn delete_row(&mut self, k: usize) {
        for j in self.nullity()..self.free {
            self.t.col_mut(j).copy_within(k + 1..self.rows, k);
        }
        self.rows -= 1;
        self.restore_t(k);
    }

    /// Keeps the first `rows` rows, which costs nothing.
    pub fn truncate(&mut self, rows: usize) {
        self.rows = rows;
    }

    /// Fixes a variable, unless its part in the null space is no longer than `threshold`.
    pub fn fix(&mut self, variable: usize, threshold: f64) -> bool {
        let Some(position) = self.free_variables().iter().position(|&j| j == variable) else {
            return false;
        };
        let last = self.free - 1;
        for j in 0..=last {
            self.projected[j] = self.q[(position, j)];
        }
        if !self.reaches_null_space(threshold) {
            return false;
        }
        self.order.swap(position, last);
        (0..=last).for_each(|j| self.q.col_mut(j).swap(position, last));
        self.sweep(last);
        if self.projected[last] < 0.0 {
            self.r.negate_column(last);
            self.gradient[last] *= -1.0;
        }
        self.free = last;
        true
    }

    /// Frees a variable. `coefficient(k)` is its element in row `k` of the working set.
    pub fn release(&mut self, variable: usize, coefficient: impl Fn(usize) -> f64) {
        let new = self.free;
        let Some(offset) = self.fixed_variables().iter().position(|&j| j == variable) else {
            return;
        };
        self.order[new..=new + offset].rotate_right(1);
        self.gradient[new..=new + offset].rotate_right(1);
        self.r.move_column(new + offset, new);
        (0..new).for_each(|j| self.q[(new, j)] = 0.0);
        self.q.col_mut(new)[..new].fill(0.0);
        self.q[(new, new)] = 1.0;
        (0..self.rows).for_each(|k| self.t[(k, new)] = coefficient(k));
        self.free += 1;
        self.restore_t(0);
    }

    /// `H += a a'`.
    pub fn add_curvature(&mut self, a: &[f64]) {
        self.project(a);
        self.r.add_row(&mut self.projected);
    }

    /// Makes `H` diagonal, with `root(j)` the root of element `j`, and keeps the working set.
    pub fn set_diagonal_hessian(&mut self, root: impl Fn(usize) -> f64) {
        let (order, free) = (&self.order, self.free);
        self.r.set_diagonal(|position| if position < free { 0.0 } else { root(order[position]) });
        for (position, &j) in order[..free].iter().enumerate() {
            self.projected.fill(0.0);
            let row = self.projected[..free].iter_mut().zip(self.q.row(position));
            row.for_each(|(out, q)| *out = q * root(j));
            self.r.add_row(&mut self.projected);
        }
    }

    /// `diag(Q, I)' H diag(Q, I)`, by rows, for a symmetric `H` in the natural order. Only the upper
    /// triangle is sure to be there.
    pub fn transform_symmetric(&mut self, hessian: &[f64]) -> Vec<f64> {
        let (n, free) = (self.order.len(), self.free);
        if self.is_plain {
            let mut whole = vec![0.0; n * n];
            for (k, (out, &i)) in whole.chunks_mut(n).zip(&self.order).enumerate() {
                let row = &hessian[i * n..][..n];
                out[k..].iter_mut().zip(&self.order[k..]).for_each(|(out, &j)| *out = row[j]);
            }
            return whole;
        }
        // Row `a` of each belongs to the variable at position `a`.
        let mut basis = vec![0.0; n * n];
        for (a, row) in basis.chunks_mut(n).enumerate() {
            if a < free {
                row[..free].iter_mut().enumerate().for_each(|(k, out)| *out = self.q[(a, k)]);
            } else {
                row[a] = 1.0;
            }
        }
        let (mut half, mut whole) = (vec![0.0; n * n], vec![0.0; n * n]);
        for (out, &i) in half.chunks_mut(n).zip(&self.order) {
            let row = basis.chunks(n).zip(&self.order).map(|(q, &j)| (hessian[i * n + j], q));
            row.filter(|(h, _)| *h != 0.0).for_each(|(h, q)| axpy(h, q, out));
        }
        for (k, out) in whole.chunks_mut(n).enumerate() {
            if k < free {
                gemv(&half[k..], n, &self.q.col(k)[..free], &mut out[k..]);
            } else {
                out.copy_from_slice(&half[k * n..][..n]);
            }
        }
        whole
    }

    /// `projected = diag(Q, I)' v`.
    fn project(&mut self, v: &[f64]) {
        let (stride, free) = (self.q.nrows(), if self.is_plain { 0 } else { self.free });
        for (gathered, &j) in self.gathered.iter_mut().zip(&self.order) {
            *gathered = v[j];
        }
        gemv_transposed(
            self.q.as_slice(),
            stride,
            &self.gathered[..free],
            &mut self.projected[..free],
        );
        self.projected[free..].copy_from_slice(&self.gathered[free..]);
    }

    fn reaches_null_space(&self, threshold: f64) -> bool {
        norm(&self.projected[..self.nullity()]) > threshold
    }

    /// Rotates the leading elements of `projected` into element `last`.
    fn sweep(&mut self, last: usize) {
        self.is_plain = false;
        let w = &mut self.projected[..=last];
        let first = w[..last].iter().position(|&w| w != 0.0).unwrap_or(last);
        // Each length comes from a running sum and not from the one before, so the roots overlap.
        let unit = 1.0 / max_abs(w);
        let (mut length, mut sum) = (w[first] * unit, (w[first] * unit).powi(2));
        for j in first..last {
            let next = w[j + 1] * unit;
            sum += next * next;
            let (g, root) = if sum > 1e-280 {
                (Givens { c: next / sum.sqrt(), s: length / sum.sqrt() }, sum.sqrt())
            } else {
                (Givens::IDENTITY, next)
            };
            (self.rotations[j], w[j], length) = (g, 0.0, root);
        }
        w[last] = length / unit;
        Arch::new().dispatch(Rotations(self, first..last));
    }

    /// Removes the element that stands before the reverse diagonal of `T`, from row `first` on.
    fn restore_t(&mut self, first: usize) {
        for k in first..self.rows {
            let j = self.free - 2 - k;
            if self.t[(k, j)] != 0.0 {
                self.rotations[j] = Givens::zeroing(self.t[(k, j)], self.t[(k, j + 1)]).0;
                Arch::new().dispatch(Rotations(self, j..j + 1));
                self.t[(k, j)] = 0.0;
            }
        }
    }
}

/// Applies `rotations[j]` to columns `j` and `j + 1` of every factor, for each `j` in turn.
struct Rotations<'a>(&'a mut Factors, Range<usize>);

impl WithSimd for Rotations<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(factors, span) = self;
        let (free, rows) = (factors.free, factors.rows);
        for j in span.clone() {
            let g = factors.rotations[j];
            let (left, right) = factors.q.adjacent(j);
            rotate_with(simd, g, &mut left[..padded(free)], &mut right[..padded(free)]);
            let first = free - 2 - j;
            if first < rows {
                let (left, right) = factors.t.adjacent(j);
                rotate_with(simd, g, &mut left[first..rows], &mut right[first..rows]);
            }
            g.apply_at(&mut factors.gradient, j);
        }
        factors.r.rotate_columns(simd, span.start, &factors.rotations[span]);
    }
}
