//! Matrices are nalgebra's column-major `DMatrix`, laid out so that hot loops run down columns.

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
