//! Matrices by rows whose zeros are known. The pattern is read from the exact zeros.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};
use serde::{Deserialize, Serialize};

use super::kernels::{axpy, dot};
use super::vectors::abs_dot;

/// Whether so many nonzeros are few, among so many elements.
pub(crate) fn is_sparse(nonzeros: usize, elements: usize) -> bool {
    4 * nonzeros <= elements
}

/// Marks the nonzeros of 64 numbers at a time, with no branch to mispredict.
struct Marks<'a>(&'a [[f64; 64]], &'a mut [u64]);

impl WithSimd for Marks<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        for (block, marks) in self.0.iter().zip(self.1) {
            *marks = 0;
            for (k, value) in block.iter().enumerate() {
                *marks |= if *value != 0.0 { 1 << k } else { 0 };
            }
        }
    }
}

/// The columns in which each row may have an element.
#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pattern {
    ends: Vec<usize>,
    columns: Vec<u32>,
}

impl Clone for Pattern {
    fn clone(&self) -> Self {
        Self { ends: self.ends.clone(), columns: self.columns.clone() }
    }

    fn clone_from(&mut self, other: &Self) {
        self.ends.clone_from(&other.ends);
        self.columns.clone_from(&other.columns);
    }
}

impl Pattern {
    pub fn fits(&self, rows: usize, n: usize) -> bool {
        self.ends.len() == rows
            && self.ends.is_sorted()
            && self.ends.last().copied().unwrap_or(0) == self.columns.len()
            && self.columns.iter().all(|&j| (j as usize) < n)
    }

    /// Leaves this many rows, all empty.
    pub fn reset(&mut self, rows: usize) {
        self.columns.clear();
        self.ends.clear();
        self.ends.resize(rows, 0);
    }

    /// Appends the rows of a dense matrix with `n` columns.
    pub fn read(&mut self, matrix: &[f64], n: usize) {
        let (blocks, rest) = matrix.as_chunks::<64>();
        let mut marks = Vec::with_capacity(blocks.len() + 1);
        marks.resize(blocks.len(), 0);
        Arch::new().dispatch(Marks(blocks, &mut marks));
        marks.push(rest.iter().rev().fold(0, |marks, &value| marks << 1 | u64::from(value != 0.0)));
        let (rows, mut start) = (self.ends.len() + matrix.len() / n, 0);
        self.ends.reserve(matrix.len() / n);
        self.columns.reserve(marks.iter().map(|marks| marks.count_ones() as usize).sum());
        for (k, mut marks) in marks.into_iter().enumerate() {
            while marks != 0 {
                let place = 64 * k + marks.trailing_zeros() as usize;
                while place >= start + n {
                    self.ends.push(self.columns.len());
                    start += n;
                }
                self.columns.push((place - start) as u32);
                marks &= marks - 1;
            }
        }
        self.ends.resize(rows, self.columns.len());
    }

    /// Calls `visit` with the place of each element in the dense matrix, from row `first` on.
    #[inline]
    pub fn for_each_place(&self, first: usize, n: usize, mut visit: impl FnMut(usize)) {
        let mut start = first.checked_sub(1).map_or(0, |before| self.ends[before]);
        for (i, &end) in self.ends[first..].iter().enumerate() {
            self.columns[start..end].iter().for_each(|&j| visit(i * n + j as usize));
            start = end;
        }
    }

    pub fn rows(&self) -> usize {
        self.ends.len()
    }

    pub fn elements(&self) -> usize {
        self.columns.len()
    }

    #[inline]
    fn span(&self, i: usize) -> Range<usize> {
        i.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[i]
    }

    #[inline]
    pub fn row(&self, i: usize) -> &[u32] {
        &self.columns[self.span(i)]
    }
}

/// The gradient of one function, with the places of its nonzeros if those are known.
#[derive(Clone, Copy)]
pub(crate) struct Normal<'a> {
    pub dense: &'a [f64],
    pub support: Option<&'a [u32]>,
}

impl<'a> From<&'a [f64]> for Normal<'a> {
    fn from(dense: &'a [f64]) -> Self {
        Self { dense, support: None }
    }
}

impl Normal<'_> {
    /// Visits every element that may not be zero.
    #[inline]
    pub fn for_each(self, mut visit: impl FnMut(usize, f64)) {
        match self.support {
            Some(support) => {
                support.iter().for_each(|&j| visit(j as usize, self.dense[j as usize]))
            }
            None => self.dense.iter().enumerate().for_each(|(j, &a)| visit(j, a)),
        }
    }

    #[inline]
    fn terms(self, support: &[u32], v: &[f64], size: impl Fn(f64) -> f64) -> f64 {
        support.iter().fold(0.0, |sum, &j| sum + size(self.dense[j as usize] * v[j as usize]))
    }

    #[inline]
    pub fn dot(self, v: &[f64]) -> f64 {
        match self.support {
            Some(support) => self.terms(support, v, |term| term),
            None => dot(self.dense, v),
        }
    }

    /// `out += alpha` times it.
    #[inline]
    pub fn add_to(self, alpha: f64, out: &mut [f64]) {
        match self.support {
            Some(_) => self.for_each(|j, a| out[j] += alpha * a),
            None => axpy(alpha, self.dense, out),
        }
    }

    #[inline]
    pub fn abs_dot(self, v: &[f64]) -> f64 {
        match self.support {
            Some(support) => self.terms(support, v, f64::abs),
            None => abs_dot(self.dense, v),
        }
    }
}

/// The nonzeros alone, row after row.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sparse {
    pattern: Pattern,
    values: Vec<f64>,
}

impl Sparse {
    pub fn fits(&self, rows: usize, n: usize) -> bool {
        self.pattern.fits(rows, n) && self.values.len() == self.pattern.elements()
    }

    pub fn clear(&mut self) {
        self.pattern.reset(0);
        self.values.clear();
    }

    /// Appends the rows of a dense matrix with `n` columns, whose `pattern` may be known.
    pub fn append(&mut self, matrix: &[f64], n: usize, pattern: Option<&Pattern>) {
        let (first, before) = (self.rows(), self.elements());
        match pattern {
            Some(pattern) => {
                self.pattern.ends.extend(pattern.ends.iter().map(|end| before + end));
                self.pattern.columns.extend_from_slice(&pattern.columns);
            }
            None => self.pattern.read(matrix, n),
        }
        self.values.reserve(self.pattern.elements() - before);
        self.pattern.for_each_place(first, n, |place| self.values.push(matrix[place]));
    }

    pub fn rows(&self) -> usize {
        self.pattern.rows()
    }

    pub fn elements(&self) -> usize {
        self.values.len()
    }

    #[inline]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let span = self.pattern.span(i);
        let columns = self.pattern.columns[span.clone()].iter();
        columns.zip(&self.values[span]).map(|(&j, &value)| (j as usize, value))
    }

    /// Replaces each element by `change(row, column, value)`.
    pub fn map(&mut self, change: impl Fn(usize, usize, f64) -> f64) {
        for i in 0..self.rows() {
            for k in self.pattern.span(i) {
                self.values[k] = change(i, self.pattern.columns[k] as usize, self.values[k]);
            }
        }
    }

    #[inline]
    pub fn dot(&self, i: usize, v: &[f64]) -> f64 {
        self.row(i).fold(0.0, |sum, (j, a)| sum + a * v[j])
    }

    /// `out += A v`.
    pub fn add_product(&self, v: &[f64], out: &mut [f64]) {
        out.iter_mut().enumerate().for_each(|(i, out)| *out += self.dot(i, v));
    }

    /// `out += alpha A' v`.
    pub fn add_transposed_product(&self, alpha: f64, v: &[f64], out: &mut [f64]) {
        for (i, v) in v.iter().enumerate().filter(|(_, v)| **v != 0.0) {
            self.row(i).for_each(|(j, a)| out[j] += alpha * v * a);
        }
    }

    /// With its zeros, in rows of `n`.
    pub fn to_dense(&self, n: usize) -> Vec<f64> {
        let mut dense = vec![0.0; self.rows() * n];
        for (i, out) in dense.chunks_mut(n).enumerate() {
            self.row(i).for_each(|(j, a)| out[j] = a);
        }
        dense
    }
}
