//! Adding many rows at once, by blocked Householder steps.
//!
//! It takes as many operations as rotations do, but runs at the speed of matrix products.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::householder::{
    apply_block_householder_sequence_on_the_right_in_place_scratch as apply_scratch,
    apply_block_householder_sequence_on_the_right_in_place_with_conj as apply_on_the_right,
};
use faer::linalg::matmul::matmul;
use faer::linalg::qr::no_pivoting::factor::{
    qr_in_place, qr_in_place_scratch, recommended_block_size,
};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Conj, Mat, MatMut, MatRef, Par};

use super::Factors;
use crate::linalg::Columns;

/// Past this many variables one call would run for seconds, deaf to the time limit and to Ctrl-C.
const LARGEST: usize = 2000;

impl Factors {
    /// Whether adding this many rows at once is faster than adding them in turn.
    pub fn prefers_blocks(&self, rows: usize) -> bool {
        let nullity = self.nullity();
        nullity >= 128
            && (nullity / 10).max(12) <= rows
            && rows <= nullity
            && self.order.len() <= LARGEST
    }

    /// Like [`Self::add_row`] for each row and threshold, but changes nothing if any is dependent.
    /// [`Self::gradient`] does not follow.
    pub fn add_rows(&mut self, rows: &[(&[f64], f64)]) -> bool {
        let (n, free, nullity, k) = (self.order.len(), self.free, self.nullity(), rows.len());
        let q = MatRef::from_column_major_slice(self.q.as_slice(), self.q.nrows(), n);
        // Copies are aligned alike every time, which keeps the rounding the same.
        let mut q = q.submatrix(0, 0, free, free).to_owned();
        let gathered = Mat::from_fn(free, k, |i, row| rows[row].0[self.order[i]]);
        let mut projected = Mat::zeros(free, k);
        matmul(&mut projected, Accum::Replace, q.transpose(), &gathered, 1.0, Par::Seq);
        let Some(blocks) = qr(projected.subrows_mut(0, nullity)) else { return false };
        if !rows.iter().enumerate().all(|(row, &(_, least))| projected[(row, row)].abs() > least) {
            return false;
        }
        let reflect = |matrix: MatMut<f64>| {
            let scratch = apply_scratch::<f64>(nullity, blocks.nrows(), matrix.nrows());
            let (basis, mut memory) = (projected.subrows(0, nullity), MemBuffer::new(scratch));
            let stack = MemStack::new(&mut memory);
            apply_on_the_right(basis, blocks.as_ref(), Conj::No, matrix, Par::Seq, stack);
        };
        // The reflections leave the new part of Y first. It belongs last, and reversed.
        let source = |j: usize| match j {
            _ if j >= nullity => j,
            _ if j >= nullity - k => nullity - 1 - j,
            _ => j + k,
        };
        if !self.r.is_scalar() {
            let element = |i: usize, j: usize| if j < i { 0.0 } else { self.r.row(i)[j - i] };
            let mut r = Mat::from_fn(nullity, n, element);
            reflect(r.subcols_mut(0, nullity));
            let mut r = Mat::from_fn(nullity, n, |i, j| r[(i, source(j))]);
            if qr(r.as_mut()).is_none() {
                return false;
            }
            for i in 0..nullity {
                self.r.row_mut(i).iter_mut().zip(i..).for_each(|(out, j)| *out = r[(i, j)]);
            }
        }
        reflect(q.subcols_mut(0, nullity));
        for j in 0..free {
            self.q.col_mut(j)[..free].copy_from_slice(q.col_as_slice(source(j)));
            for (row, t) in self.t.col_mut(j)[self.rows..][..k].iter_mut().enumerate() {
                *t = if j + row + 1 >= nullity { projected[(source(j), row)] } else { 0.0 };
            }
        }
        self.rows += k;
        true
    }
}

/// Householder's QR in place. Returns the factors of its blocks, unless the rank is deficient.
fn qr(matrix: MatMut<f64>) -> Option<Mat<f64>> {
    let (rows, columns) = matrix.shape();
    let size = recommended_block_size::<f64>(rows, columns);
    let mut blocks = Mat::zeros(size, rows.min(columns));
    let scratch = qr_in_place_scratch::<f64>(rows, columns, size, Par::Seq, Default::default());
    let mut memory = MemBuffer::new(scratch);
    // In a wide matrix, faer would pass over a dependent column and take a later one as the pivot.
    let (mut square, rest) = matrix.split_at_col_mut(blocks.ncols());
    let stack = MemStack::new(&mut memory);
    let rank =
        qr_in_place(square.rb_mut(), blocks.as_mut(), Par::Seq, stack, Default::default()).rank;
    if rank < blocks.ncols() {
        return None;
    }
    let mut memory = MemBuffer::new(apply_scratch::<f64>(rows, size, rest.ncols()));
    let stack = MemStack::new(&mut memory);
    apply_on_the_right(
        square.rb(),
        blocks.as_ref(),
        Conj::No,
        rest.transpose_mut(),
        Par::Seq,
        stack,
    );
    Some(blocks)
}
