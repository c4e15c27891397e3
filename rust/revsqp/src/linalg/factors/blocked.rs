//! Adding many rows at once, by blocked Householder steps.
//!
//! It takes as many operations as rotations do, but runs at the speed of matrix products.

use super::Factors;
use crate::linalg::householder::{Reflector, triangularize};
use crate::linalg::kernels::padded;
use crate::linalg::matrix::Columns;
use crate::linalg::product::{Product, Strided};

/// Past this many variables one call would run for seconds, deaf to the time limit and to Ctrl-C.
pub(crate) const LARGEST: usize = 2000;

impl Factors {
    /// Whether adding this many rows at once is faster than adding them in turn.
    pub fn prefers_blocks(&self, rows: usize) -> bool {
        let nullity = self.nullity();
        nullity >= 128
            && (nullity / 8).max(24) <= rows
            && rows <= nullity
            && self.order.len() <= LARGEST
    }

    /// Like [`Self::add_row`] for each row and threshold, but changes nothing if any is dependent.
    /// [`Self::gradient`] does not follow.
    pub fn add_rows(&mut self, rows: &[(&[f64], f64)]) -> bool {
        let (free, nullity, k) = (self.free, self.nullity(), rows.len());
        let (width, stride) = (padded(k), self.q.nrows());
        let mut projected = self.project_rows(rows.iter().map(|(row, _)| *row), free);
        let mut reflectors = Vec::new();
        triangularize(&mut projected[..nullity * width], width, k, true, |r| reflectors.push(r));
        let pivot = |row: usize| projected[(nullity - 1 - row) * width + row].abs();
        if !rows.iter().enumerate().all(|(row, &(_, least))| pivot(row) > least) {
            return false;
        }
        reflectors.iter().for_each(|r| r.apply(self.q.as_mut_slice(), stride, padded(free)));
        if !self.r.is_scalar() {
            self.reflect_hessian(&reflectors);
        }
        for (j, row) in projected.chunks(width).enumerate() {
            self.t.col_mut(j)[self.rows..][..k].copy_from_slice(&row[..k]);
        }
        (self.rows, self.is_plain) = (self.rows + k, false);
        true
    }

    /// The first `count` rows of `Q' A'`, each padded to whole vectors.
    pub fn project_rows<'a>(
        &self,
        rows: impl ExactSizeIterator<Item = &'a [f64]>,
        count: usize,
    ) -> Vec<f64> {
        let (free, width) = (self.free, padded(rows.len()));
        let (mut gathered, mut projected) = (vec![0.0; free * width], vec![0.0; count * width]);
        for (k, row) in rows.enumerate() {
            gathered.chunks_exact_mut(width).zip(&self.order).for_each(|(out, &j)| out[k] = row[j]);
        }
        let a = Strided::by_rows(self.q.as_slice(), (count, free), self.q.nrows());
        let (b, c) = ((&gathered[..], width), (&mut projected[..], width));
        Product { alpha: 1.0, a, b, c, width, is_lower: false }.add();
        projected
    }

    /// Reflects the columns of `R` that belong to `Z`, and makes it triangular again.
    fn reflect_hessian(&mut self, reflectors: &[Reflector]) {
        let (n, nullity) = (self.order.len(), self.nullity());
        let height = padded(nullity);
        let mut columns = vec![0.0; nullity * height];
        for i in 0..nullity {
            let places = columns[i * height + i..].iter_mut().step_by(height);
            places.zip(self.r.row(i)).for_each(|(out, r)| *out = *r);
        }
        reflectors.iter().for_each(|r| r.apply(&mut columns, height, height));
        let (rows, stride) = self.r.leading_rows(nullity);
        for (i, row) in rows.chunks_mut(stride).enumerate() {
            row.iter_mut().zip(columns[i..].iter().step_by(height)).for_each(|(out, r)| *out = *r);
            row[n..].fill(0.0);
        }
        triangularize(rows, stride, nullity, false, drop);
    }
}
