//! Cholesky's method, by rows. Until it is finished, a row holds that of the symmetric matrix.

use std::ops::Range;

use super::cholesky::Cholesky;
use super::kernels::{add_rows, padded};
use super::product::{HEIGHT, Product, Strided};

/// The rows that take the part of all earlier ones in one product, which skips their zeros.
const BLOCK: usize = 8 * HEIGHT;
/// Fill-in often decays, and would end in subnormal numbers, which are very slow. An element below
/// this share of its pivot is dropped.
const NEGLIGIBLE: f64 = 1e-100;

impl Cholesky {
    /// Factorizes the symmetric matrix that the leading `order` rows and columns hold, until a pivot
    /// is no more than this `share` of its diagonal element. Returns the rows finished.
    pub fn factorize(&mut self, order: usize, share: f64) -> usize {
        self.factorize_rows(0..order, order, &mut |row, diagonal| row[0] > share * diagonal.abs())
    }

    /// The same for these rows, from which the part of any earlier ones has been taken. `pivot` gets
    /// each from its pivot on, and its diagonal element. It leaves a positive pivot, or says to stop.
    pub fn factorize_rows(
        &mut self,
        rows: Range<usize>,
        order: usize,
        pivot: &mut dyn FnMut(&mut [f64], f64) -> bool,
    ) -> usize {
        for first in rows.clone().step_by(BLOCK) {
            let (block, mut diagonal) = (first..rows.end.min(first + BLOCK), [0.0; BLOCK]);
            block.clone().for_each(|i| diagonal[i - first] = self.row(i)[0]);
            self.subtract_block(block.clone(), rows.start..first, order);
            for i in block {
                self.subtract_rows(i, first..i, order);
                let row = &mut self.row_mut(i)[..order - i];
                if !pivot(row, diagonal[i - first]) {
                    return i;
                }
                let (unit, least) = (row[0].sqrt().recip(), NEGLIGIBLE * row[0]);
                row.iter_mut().for_each(|r| *r = if r.abs() < least { 0.0 } else { *r * unit });
            }
        }
        rows.end
    }

    /// Takes from these rows, up to column `order`, the part of the `finished` ones.
    pub fn subtract_block(&mut self, rows: Range<usize>, finished: Range<usize>, order: usize) {
        if rows.is_empty() || finished.is_empty() {
            return;
        }
        let (stride, first) = (self.rows.nrows(), rows.start / 4 * 4);
        let (earlier, own) = self.rows.as_mut_slice().split_at_mut(rows.start * stride);
        let earlier = &earlier[finished.start * stride..];
        let a = Strided::by_rows(&earlier[rows.start..], (finished.len(), rows.len()), stride);
        let (b, c) = ((&earlier[first..], stride), (&mut own[first..], stride));
        let width = padded(order) - first;
        Product { alpha: -1.0, a: a.transposed(), b, c, width, is_lower: false }.add();
        rows.zip(own.chunks_mut(stride)).for_each(|(i, row)| row[first..i].fill(0.0));
    }

    /// The same for one row.
    fn subtract_rows(&mut self, i: usize, finished: Range<usize>, order: usize) {
        let (stride, first) = (self.rows.nrows(), i / 4 * 4);
        let (earlier, row) = self.rows.as_mut_slice().split_at_mut(i * stride);
        let terms = finished.map(|k| (k * stride + first, -earlier[k * stride + i]));
        add_rows(terms.filter(|term| term.1 != 0.0), earlier, &mut row[first..padded(order)]);
        row[first..i].fill(0.0);
    }
}
