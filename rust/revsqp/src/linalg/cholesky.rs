//! An upper triangular factor `R`, and its O(n²) updates.
//!
//! Row `i` of `R` is column `i` of the storage, so that rotations of rows are contiguous.

use serde::{Deserialize, Serialize};

use super::givens::Givens;
use super::kernels::rotate;
use super::{Columns, Matrix, Workspace, axpy, dot};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cholesky {
    rows: Matrix,
    /// `R` is a multiple of the identity, which no orthogonal change of basis alters.
    scalar: bool,
}

/// A stride that is a multiple of 32 would map a whole column of `R` to a few cache sets.
fn stride(n: usize) -> usize {
    if n.is_multiple_of(32) { n + 4 } else { n }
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

    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        (0..self.order()).map(|i| self.rows[(i, i)])
    }

    pub fn set_diagonal(&mut self, element: impl Fn(usize) -> f64) {
        self.rows.as_mut_slice().fill(0.0);
        for i in 0..self.order() {
            self.rows[(i, i)] = element(i);
        }
        let scalar = self.diagonal().all(|d| d == self.rows[(0, 0)]);
        self.scalar = scalar;
    }

    pub fn scale(&mut self, factor: f64) {
        let n = self.order();
        for i in 0..n {
            self.rows.col_mut(i)[i..n].iter_mut().for_each(|r| *r *= factor);
        }
    }

    /// `v = R v`.
    pub fn multiply(&self, v: &mut [f64]) {
        for i in 0..v.len() {
            v[i] = dot(self.row(i), &v[i..]);
        }
    }

    /// `out += alpha R' v`, where `v` is zero past its length.
    pub fn add_transposed_product(&self, alpha: f64, v: &[f64], out: &mut [f64]) {
        for (i, &v) in v.iter().enumerate().filter(|(_, v)| **v != 0.0) {
            axpy(alpha * v, self.row(i), &mut out[i..]);
        }
    }

    /// Solves with the leading triangle of order `v.len()`.
    pub fn solve(&self, v: &mut [f64]) {
        let k = v.len();
        for i in (0..k).rev() {
            let row = &self.rows.col(i)[i..k];
            v[i] = (v[i] - dot(&row[1..], &v[i + 1..])) / row[0];
        }
    }

    /// Solves with the transpose of the leading triangle of order `v.len()`.
    pub fn solve_transposed(&self, v: &mut [f64]) {
        let k = v.len();
        for i in 0..k {
            if v[i] != 0.0 {
                let row = &self.rows.col(i)[i..k];
                v[i] /= row[0];
                axpy(-v[i], &row[1..], &mut v[i + 1..]);
            }
        }
    }

    /// Rotates columns `j` and `j + 1`, and makes `R` triangular again.
    #[inline]
    pub fn rotate_columns(&mut self, j: usize, g: Givens) {
        if self.scalar {
            return;
        }
        let stride = self.rows.nrows();
        for row in self.rows.as_mut_slice()[j..].chunks_mut(stride).take(j + 2) {
            g.apply_at(row, 0);
        }
        self.eliminate(j);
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
        let n = self.order();
        let last = u.iter().rposition(|&u| u != 0.0).unwrap_or(0);
        for i in (0..last).rev() {
            if u[i + 1] != 0.0 {
                let (g, r) = Givens::zeroing(u[i + 1], u[i]);
                u[i] = r;
                let (upper, lower) = self.rows.adjacent(i);
                rotate(g, &mut lower[i..n], &mut upper[i..n]);
            }
        }
        axpy(u[0], v, self.row_mut(0));
        (0..last).for_each(|i| self.eliminate(i));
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

    /// Zeroes the element below the diagonal in column `j`.
    #[inline(always)]
    fn eliminate(&mut self, j: usize) {
        let n = self.order();
        let (upper, lower) = self.rows.adjacent(j);
        if lower[j] != 0.0 {
            let (g, r) = Givens::zeroing(lower[j], upper[j]);
            (lower[j], upper[j]) = (0.0, r);
            rotate(g, &mut lower[j + 1..n], &mut upper[j + 1..n]);
        }
    }
}
