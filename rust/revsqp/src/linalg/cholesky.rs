//! An upper triangular factor `R`, and its O(n²) updates.
//!
//! Row `i` of `R` is column `i` of the storage, so that rotations of rows are contiguous.

use pulp::{Arch, Simd, WithSimd};
use serde::{Deserialize, Serialize};

use super::givens::Givens;
use super::kernels::{add_rows, axpy, padded, rotate, rotate_with};
use super::matrix::{Columns, Matrix};
use super::product::{HEIGHT, Product, Strided};
use super::triangle::{Operation, Triangle};
use super::vectors::spread;
use super::workspace::Workspace;

/// The rows of `R` in one product, which can then leave out the zeros to their left.
const BAND: usize = 3 * HEIGHT;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cholesky {
    #[serde(with = "crate::linalg::stored")]
    pub(super) rows: Matrix,
    /// `R` is a multiple of the identity, which no orthogonal change of basis alters.
    scalar: bool,
}

/// A stride that is a multiple of 32 would map a whole column of `R` to a few cache sets.
fn stride(n: usize) -> usize {
    if padded(n).is_multiple_of(32) { padded(n) + 4 } else { padded(n) }
}

impl Cholesky {
    pub fn zeros(n: usize, workspace: &mut Workspace) -> Self {
        Self { rows: workspace.zeros(stride(n), n), scalar: false }
    }

    pub fn recycle(self, workspace: &mut Workspace) {
        workspace.keep(self.rows);
    }

    pub fn fits(&self, n: usize) -> bool {
        self.rows.shape() == (stride(n), n)
    }

    pub fn is_scalar(&self) -> bool {
        self.scalar
    }

    pub fn order(&self) -> usize {
        self.rows.ncols()
    }

    /// Row `i`, from the diagonal on.
    #[inline(always)]
    pub fn row(&self, i: usize) -> &[f64] {
        &self.rows.col(i)[i..self.order()]
    }

    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        self.scalar = false;
        let n = self.order();
        &mut self.rows.col_mut(i)[i..n]
    }

    /// The first `count` rows whole, and their stride. They must be left triangular.
    pub(super) fn leading_rows(&mut self, count: usize) -> (&mut [f64], usize) {
        let stride = self.rows.nrows();
        self.scalar = false;
        (&mut self.rows.as_mut_slice()[..count * stride], stride)
    }

    /// The spreads of its diagonal, and of the first `nullity` elements of that.
    pub fn spreads(&self, nullity: usize) -> [f64; 2] {
        [spread(self.diagonal()), spread(self.diagonal().take(nullity))]
    }

    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        (0..self.order()).map(|i| self.rows[(i, i)])
    }

    pub fn largest_diagonal(&self) -> f64 {
        self.diagonal().fold(0.0, |most, d| d.abs().max(most))
    }

    pub fn set_diagonal(&mut self, element: impl Fn(usize) -> f64) {
        self.rows.as_mut_slice().fill(0.0);
        for i in 0..self.order() {
            self.rows[(i, i)] = element(i);
        }
        let scalar = self.diagonal().all(|d| d == self.rows[(0, 0)]);
        self.scalar = scalar && self.order() > 0;
    }

    pub fn scale(&mut self, factor: f64) {
        let n = if factor == 1.0 { 0 } else { self.order() };
        for i in 0..n {
            self.rows.col_mut(i)[i..n].iter_mut().for_each(|r| *r *= factor);
        }
    }

    fn leading(&self, order: usize) -> Triangle<'_> {
        Triangle { rows: self.rows.as_slice(), stride: self.rows.nrows(), order }
    }

    /// `v = R v`.
    pub fn multiply(&self, v: &mut [f64]) {
        if self.scalar {
            return v.iter_mut().for_each(|v| *v *= self.rows[0]);
        }
        self.leading(v.len()).apply(Operation::Multiply(v));
    }

    /// `out += alpha R' v`, where `v` is zero past its length.
    pub fn add_transposed_product(&self, alpha: f64, v: &[f64], out: &mut [f64]) {
        if self.scalar {
            return axpy(alpha * self.rows[0], v, &mut out[..v.len()]);
        }
        self.leading(out.len()).apply(Operation::AddTransposed(alpha, v, out));
    }

    /// Solves with the leading triangle of order `v.len()`.
    pub fn solve(&self, v: &mut [f64]) {
        if self.scalar {
            return v.iter_mut().for_each(|v| *v /= self.rows[0]);
        }
        self.leading(v.len()).apply(Operation::Solve(v));
    }

    /// Solves with the transpose of the leading triangle of order `v.len()`.
    pub fn solve_transposed(&self, v: &mut [f64]) {
        if self.scalar {
            return self.solve(v);
        }
        self.leading(v.len()).apply(Operation::SolveTransposed(v));
    }

    /// Applies `rotations[k]` to columns `first + k` and the next, in turn, and makes `R`
    /// triangular again.
    #[inline(always)]
    pub fn rotate_columns<S: Simd>(&mut self, simd: S, first: usize, rotations: &[Givens]) {
        if self.scalar {
            return;
        }
        let (stride, end) = (self.rows.nrows(), first + rotations.len());
        // Along a row each rotation waits for the last, so four rows go side by side. They start
        // where the first of them does, which for the others is among zeros.
        let (blocks, rest) =
            self.rows.as_mut_slice()[..(end + 1) * stride].split_at_mut((end + 1) / 4 * 4 * stride);
        for (k, block) in blocks.chunks_exact_mut(4 * stride).enumerate() {
            let start = (4 * k).saturating_sub(1).max(first);
            let (ab, cd) = block.split_at_mut(2 * stride);
            let ((a, b), (c, d)) = (ab.split_at_mut(stride), cd.split_at_mut(stride));
            let rows = [
                &mut a[start..=end],
                &mut b[start..=end],
                &mut c[start..=end],
                &mut d[start..=end],
            ];
            rotate_along(rows, &rotations[start - first..]);
        }
        let start = ((end + 1) / 4 * 4).saturating_sub(1).max(first);
        for row in rest.chunks_exact_mut(stride) {
            rotate_along([&mut row[start..=end]], &rotations[start - first..]);
        }
        for j in first..end {
            self.eliminate(simd, j);
        }
    }

    pub fn negate_column(&mut self, j: usize) {
        if !self.scalar {
            (0..=j).for_each(|i| self.rows[(j, i)] *= -1.0);
        }
    }

    /// Moves column `from` left to `to`, and makes `R` triangular again.
    pub fn move_column(&mut self, from: usize, to: usize) {
        if self.scalar || from == to {
            return;
        }
        for i in 0..=from {
            self.rows.col_mut(i)[to..=from].rotate_right(1);
        }
        let n = self.order();
        for i in (to..from).rev() {
            let (upper, lower) = self.rows.adjacent(i);
            if lower[to] != 0.0 {
                let (g, r) = Givens::zeroing(lower[to], upper[to]);
                (lower[to], upper[to]) = (0.0, r);
                rotate(g, &mut lower[i + 1..n], &mut upper[i + 1..n]);
            }
        }
    }

    /// Replaces `R` by the triangular factor of `R + u v'`. Overwrites `u`.
    pub fn rank_one(&mut self, u: &mut [f64], v: &[f64]) {
        Arch::new().dispatch(RankOne(self, u, v));
    }

    /// Replaces `R` by the factor of `R'R + w w'`. Overwrites `w`.
    pub fn add_row(&mut self, w: &mut [f64]) {
        for i in 0..self.order() {
            if w[i] != 0.0 {
                let row = self.row_mut(i);
                let (g, r) = Givens::zeroing(w[i], row[0]);
                row[0] = r;
                rotate(g, &mut w[i + 1..], &mut row[1..]);
            }
        }
    }

    /// [`Self::solve_transposed`] for the columns of a matrix by rows of this `width`, a multiple of four.
    pub fn solve_transposed_columns(&self, matrix: &mut [f64], width: usize) {
        for i in 0..matrix.len() / width {
            let ((earlier, row), unit) = (matrix.split_at_mut(i * width), self.row(i)[0].recip());
            let column = self.rows.as_slice()[i..].iter().step_by(self.rows.nrows()).take(i);
            add_rows(column.enumerate().map(|(k, r)| (k * width, -r)), earlier, &mut row[..width]);
            row[..width].iter_mut().for_each(|w| *w *= unit);
        }
    }

    /// The factor of `W'W`, for the first `order` columns of such a matrix. `None` if a pivot is no
    /// more than this `share` of its diagonal element.
    pub fn of_columns(matrix: &[f64], width: usize, order: usize, share: f64) -> Option<Self> {
        let mut r = Self::zeros(order, &mut Workspace::default());
        let a = Strided::by_rows(matrix, (matrix.len() / width, order), width).transposed();
        let c = (r.rows.as_mut_slice(), stride(order));
        Product { alpha: 1.0, a, b: (matrix, width), c, width, is_lower: false }.add();
        (0..order).for_each(|i| r.rows.col_mut(i)[..i].fill(0.0));
        (r.factorize(order, share) == order).then_some(r)
    }

    /// `out += R B`, where both are by rows of this `width`, a multiple of four.
    pub fn add_matrix_product(&self, b: &[f64], out: &mut [f64], width: usize) {
        let (n, stride) = (self.order(), self.rows.nrows());
        for i in (0..n).step_by(BAND) {
            let corner = &self.rows.as_slice()[i * (stride + 1)..];
            let a = Strided::by_rows(corner, (BAND.min(n - i), n - i), stride);
            let (b, c) = ((&b[i * width..], width), (&mut out[i * width..], width));
            Product { alpha: 1.0, a, b, c, width, is_lower: false }.add();
        }
    }

    /// Copies the upper triangle of a matrix by rows.
    pub fn load(&mut self, matrix: &[f64]) {
        for (i, row) in matrix.chunks(self.order()).enumerate() {
            self.row_mut(i).copy_from_slice(&row[i..]);
        }
    }

    /// Copies another of the same order.
    pub fn copy_from(&mut self, other: &Self) {
        (0..self.order()).for_each(|i| self.row_mut(i).copy_from_slice(other.row(i)));
        self.scalar = other.scalar;
    }

    /// Zeroes the element below the diagonal in column `j`.
    #[inline(always)]
    fn eliminate<S: Simd>(&mut self, simd: S, j: usize) {
        let (upper, lower) = self.rows.adjacent(j);
        if lower[j] != 0.0 {
            let g = Givens::zeroing(lower[j], upper[j]).0;
            self.rotate_rows(simd, j, g);
            self.rows[(j, j + 1)] = 0.0;
        }
    }

    /// Rotates rows `i + 1` and `i`, which are both zero before column `i`.
    #[inline(always)]
    fn rotate_rows<S: Simd>(&mut self, simd: S, i: usize, g: Givens) {
        let span = i / 4 * 4..padded(self.order());
        let (upper, lower) = self.rows.adjacent(i);
        rotate_with(simd, g, &mut lower[span.clone()], &mut upper[span]);
    }
}

/// Applies `rotations[j]` to elements `j` and `j + 1` of each row, in turn.
#[inline(always)]
fn rotate_along<const N: usize>(rows: [&mut [f64]; N], rotations: &[Givens]) {
    let last = rotations.len();
    let rows = rows.map(|row| &mut row[..=last]);
    let mut carried: [f64; N] = std::array::from_fn(|k| rows[k][0]);
    for (j, g) in rotations.iter().enumerate() {
        for k in 0..N {
            (rows[k][j], carried[k]) = g.apply(carried[k], rows[k][j + 1]);
        }
    }
    for k in 0..N {
        rows[k][last] = carried[k];
    }
}

struct RankOne<'a>(&'a mut Cholesky, &'a mut [f64], &'a [f64]);

impl WithSimd for RankOne<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(r, u, v) = self;
        let last = u.iter().rposition(|&u| u != 0.0).unwrap_or(0);
        for i in (0..last).rev() {
            let (g, length) = Givens::zeroing(u[i + 1], u[i]);
            u[i] = length;
            r.rotate_rows(simd, i, g);
        }
        axpy(u[0], v, r.row_mut(0));
        for j in 0..last {
            r.eliminate(simd, j);
        }
    }
}
