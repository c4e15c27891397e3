//! The triangular factor of a matrix with many rows, in one pass and with little memory.

use super::kernels::{axpy, dot};
use super::vectors::norm;

/// Rows taken at a time, so that the block stays in the cache.
const BLOCK: usize = 256;

/// `factor` = the `R` of `A = Q R`, by Householder's method. Both are by rows, of `n` elements.
pub(crate) fn tall_factor(a: &[f64], n: usize, factor: &mut [f64]) {
    factor.fill(0.0);
    let mut storage = vec![0.0; a.len().min(BLOCK * n)];
    for rows in a.chunks(BLOCK * n) {
        let (block, height) = (&mut storage[..rows.len()], rows.len() / n);
        for (j, column) in block.chunks_exact_mut(height).enumerate() {
            column.iter_mut().zip(rows.chunks_exact(n)).for_each(|(out, row)| *out = row[j]);
        }
        for j in 0..n {
            let (v, rest) = block[j * height..].split_at_mut(height);
            reflect(&mut factor[j * n..][j..n], v, rest);
        }
    }
}

/// Zeroes the column `v` against the first element of `row`, under whose others lie the `rest`.
fn reflect(row: &mut [f64], v: &mut [f64], rest: &mut [f64]) {
    let length = norm(v);
    if !length.is_normal() {
        return;
    }
    let diagonal = -length.hypot(row[0]).copysign(row[0]);
    let (weight, unit) = (1.0 - row[0] / diagonal, (row[0] - diagonal).recip());
    v.iter_mut().for_each(|v| *v *= unit);
    row[0] = diagonal;
    for (r, column) in row[1..].iter_mut().zip(rest.chunks_exact_mut(v.len())) {
        let share = weight * (*r + dot(v, column));
        *r -= share;
        axpy(-share, v, column);
    }
}
