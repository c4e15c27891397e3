//! Vector kernels, with the instruction set chosen at run time.
//!
//! A result depends on the values and the instruction set, never on where the data lie in memory.

use pulp::{Arch, Simd, WithSimd};

use super::givens::Givens;

/// Below this length, plain code beats the dispatch. The kernels are not inlined: a tiny solve runs
/// each line only a few times, and waits more for code than for arithmetic.
pub(super) const SHORT: usize = 8;

#[inline(never)]
pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    debug_assert_eq!(x.len(), y.len());
    if x.len() < SHORT { plain_dot(x, y) } else { Arch::new().dispatch(Dot(x, y)) }
}

/// `y += alpha x`.
#[inline(never)]
pub(crate) fn axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    debug_assert_eq!(x.len(), y.len());
    if x.len() < SHORT { plain_axpy(alpha, x, y) } else { Arch::new().dispatch(Axpy(alpha, x, y)) }
}

#[inline(always)]
pub(crate) fn rotate(g: Givens, x: &mut [f64], y: &mut [f64]) {
    debug_assert_eq!(x.len(), y.len());
    if x.len() < SHORT { plain_rotate(g, x, y) } else { Arch::new().dispatch(Rotate(g, x, y)) }
}

/// `y += A x`, where column `j` of `A` starts at `a[j * stride]`.
#[inline(never)]
pub(crate) fn gemv(a: &[f64], stride: usize, x: &[f64], y: &mut [f64]) {
    if y.len() < SHORT {
        for (j, &alpha) in x.iter().enumerate() {
            plain_axpy(alpha, &a[j * stride..], y);
        }
    } else {
        Arch::new().dispatch(Gemv { a, stride, x, y });
    }
}

/// `y = A' x`, where column `j` of `A` starts at `a[j * stride]`.
#[inline(never)]
pub(crate) fn gemv_transposed(a: &[f64], stride: usize, x: &[f64], y: &mut [f64]) {
    if x.len() < SHORT {
        for (j, y) in y.iter_mut().enumerate() {
            *y = plain_dot(&a[j * stride..], x);
        }
    } else {
        Arch::new().dispatch(GemvTransposed { a, stride, x, y });
    }
}

#[inline(always)]
pub(super) fn plain_dot(x: &[f64], y: &[f64]) -> f64 {
    x.iter().zip(y).fold(0.0, |sum, (x, y)| sum + x * y)
}

#[inline(always)]
pub(super) fn plain_axpy(alpha: f64, x: &[f64], y: &mut [f64]) {
    y.iter_mut().zip(x).for_each(|(y, x)| *y += alpha * x);
}

#[inline(always)]
fn plain_rotate(g: Givens, x: &mut [f64], y: &mut [f64]) {
    x.iter_mut().zip(y).for_each(|(x, y)| (*x, *y) = g.apply(*x, *y));
}

pub(super) struct Dot<'a>(pub &'a [f64], pub &'a [f64]);

impl WithSimd for Dot<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let ((x, x_tail), (y, y_tail)) = (S::as_simd_f64s(self.0), S::as_simd_f64s(self.1));
        let ((x4, x1), (y4, y1)) = (x.as_chunks::<4>(), y.as_chunks::<4>());
        // Four sums hide the latency of the multiply-add.
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (x, y) in x4.iter().zip(y4) {
            for k in 0..4 {
                sums[k] = simd.mul_add_e_f64s(x[k], y[k], sums[k]);
            }
        }
        for (&x, &y) in x1.iter().zip(y1) {
            sums[0] = simd.mul_add_e_f64s(x, y, sums[0]);
        }
        let sum = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
        simd.reduce_sum_f64s(sum) + plain_dot(x_tail, y_tail)
    }
}

pub(super) struct Axpy<'a>(pub f64, pub &'a [f64], pub &'a mut [f64]);

impl WithSimd for Axpy<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let ((x, x_tail), (y, y_tail)) = (S::as_simd_f64s(self.1), S::as_mut_simd_f64s(self.2));
        let alpha = simd.splat_f64s(self.0);
        for (y, &x) in y.iter_mut().zip(x) {
            *y = simd.mul_add_e_f64s(alpha, x, *y);
        }
        plain_axpy(self.0, x_tail, y_tail);
    }
}

struct Rotate<'a>(Givens, &'a mut [f64], &'a mut [f64]);

impl WithSimd for Rotate<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        rotate_with(simd, self.0, self.1, self.2);
    }
}

/// [`rotate`], for a caller that has dispatched once for a whole sweep.
#[inline(always)]
pub(crate) fn rotate_with<S: Simd>(simd: S, g: Givens, x: &mut [f64], y: &mut [f64]) {
    let ((x, x_tail), (y, y_tail)) = (S::as_mut_simd_f64s(x), S::as_mut_simd_f64s(y));
    let (c, s, minus_s) = (simd.splat_f64s(g.c), simd.splat_f64s(g.s), simd.splat_f64s(-g.s));
    for (x, y) in x.iter_mut().zip(y) {
        (*x, *y) = (
            simd.mul_add_e_f64s(c, *x, simd.mul_f64s(minus_s, *y)),
            simd.mul_add_e_f64s(s, *x, simd.mul_f64s(c, *y)),
        );
    }
    plain_rotate(g, x_tail, y_tail);
}

/// A length rounded up to whole vectors. Rotating a few elements too many is cheaper than a tail.
#[inline(always)]
pub(crate) fn padded(length: usize) -> usize {
    length.next_multiple_of(4)
}

/// Columns `first..first + 4`.
#[inline(always)]
fn four_columns(a: &[f64], stride: usize, first: usize) -> [&[f64]; 4] {
    let column = |k: usize| &a[(first + k) * stride..];
    [column(0), column(1), column(2), column(3)]
}

/// The first `length` of each, split into whole vectors and a tail.
#[inline(always)]
fn split<S: Simd>(four: [&[f64]; 4], length: usize) -> [(&[S::f64s], &[f64]); 4] {
    let one = |k: usize| S::as_simd_f64s(&four[k][..length]);
    [one(0), one(1), one(2), one(3)]
}

/// The dot product of each with `x`.
#[inline(always)]
pub(super) fn four_dots<S: Simd>(simd: S, four: [&[f64]; 4], x: &[f64]) -> [f64; 4] {
    let (four, (x, x_tail)) = (split::<S>(four, x.len()), S::as_simd_f64s(x));
    let (mut sums, mut dots) = ([simd.splat_f64s(0.0); 4], [0.0; 4]);
    for (i, &x) in x.iter().enumerate() {
        for k in 0..4 {
            sums[k] = simd.mul_add_e_f64s(four[k].0[i], x, sums[k]);
        }
    }
    for k in 0..4 {
        dots[k] = simd.reduce_sum_f64s(sums[k]) + plain_dot(four[k].1, x_tail);
    }
    dots
}

/// Adds each to `y`, times its weight.
#[inline(always)]
pub(super) fn add_four<S: Simd>(simd: S, four: [&[f64]; 4], weights: [f64; 4], y: &mut [f64]) {
    if weights == [0.0; 4] {
        return;
    }
    let (four, (y, y_tail)) = (split::<S>(four, y.len()), S::as_mut_simd_f64s(y));
    for (i, y) in y.iter_mut().enumerate() {
        let mut sum = *y;
        for k in 0..4 {
            sum = simd.mul_add_e_f64s(simd.splat_f64s(weights[k]), four[k].0[i], sum);
        }
        *y = sum;
    }
    for k in 0..4 {
        plain_axpy(weights[k], four[k].1, y_tail);
    }
}

/// `out` = a sum of rows of `matrix`, each given by its start and its weight. The length of `out`
/// is a multiple of four.
#[inline]
pub(crate) fn combine_rows(terms: impl Terms, matrix: &[f64], out: &mut [f64]) {
    Arch::new().dispatch(CombineRows::<_, false>(terms, matrix, out));
}

/// The same, added to `out`.
#[inline]
pub(crate) fn add_rows(terms: impl Terms, matrix: &[f64], out: &mut [f64]) {
    Arch::new().dispatch(CombineRows::<_, true>(terms, matrix, out));
}

pub(crate) trait Terms: Iterator<Item = (usize, f64)> + Clone {}

impl<T: Iterator<Item = (usize, f64)> + Clone> Terms for T {}

struct CombineRows<'a, T, const ADDS: bool>(T, &'a [f64], &'a mut [f64]);

impl<T: Terms, const ADDS: bool> WithSimd for CombineRows<'_, T, ADDS> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (out, mut done) = (S::as_mut_simd_f64s(self.2).0, 0);
        while done < out.len() {
            let (terms, matrix, out) =
                (self.0.clone(), (self.1, done * S::F64_LANES), &mut out[done..]);
            done += match out.len() {
                1 => sum_rows::<S, 1, ADDS>(simd, terms, matrix, out),
                2 => sum_rows::<S, 2, ADDS>(simd, terms, matrix, out),
                3 => sum_rows::<S, 3, ADDS>(simd, terms, matrix, out),
                4..8 => sum_rows::<S, 4, ADDS>(simd, terms, matrix, out),
                _ => sum_rows::<S, 8, ADDS>(simd, terms, matrix, out),
            };
        }
    }
}

/// The first `N` vectors, summed in registers. Returns `N`.
#[inline(always)]
fn sum_rows<S: Simd, const N: usize, const ADDS: bool>(
    simd: S,
    terms: impl Terms,
    (matrix, column): (&[f64], usize),
    out: &mut [S::f64s],
) -> usize {
    let mut sums = [simd.splat_f64s(0.0); N];
    if ADDS {
        sums.copy_from_slice(&out[..N]);
    }
    for (start, weight) in terms {
        let row = S::as_simd_f64s(&matrix[start + column..][..N * S::F64_LANES]).0;
        for v in 0..N {
            sums[v] = simd.mul_add_e_f64s(simd.splat_f64s(weight), row[v], sums[v]);
        }
    }
    out[..N].copy_from_slice(&sums);
    N
}

/// Adds multiples of `row` to rows of `matrix`, each given by its start, its length and its weight.
#[inline]
pub(crate) fn spread_row(
    row: &[f64],
    targets: impl Iterator<Item = (usize, usize, f64)>,
    matrix: &mut [f64],
) {
    Arch::new().dispatch(SpreadRow(row, targets, matrix));
}

struct SpreadRow<'a, T>(&'a [f64], T, &'a mut [f64]);

impl<T: Iterator<Item = (usize, usize, f64)>> WithSimd for SpreadRow<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for (start, length, weight) in self.1 {
            Axpy(weight, &self.0[..length], &mut self.2[start..][..length]).with_simd(simd);
        }
    }
}

struct Gemv<'a> {
    a: &'a [f64],
    stride: usize,
    x: &'a [f64],
    y: &'a mut [f64],
}

impl WithSimd for Gemv<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { a, stride, x, y } = self;
        let (rows, (blocks, rest)) = (y.len(), x.as_chunks::<4>());
        for (block, &weights) in blocks.iter().enumerate() {
            add_four(simd, four_columns(a, stride, 4 * block), weights, y);
        }
        for (j, &alpha) in (4 * blocks.len()..).zip(rest) {
            Axpy(alpha, &a[j * stride..][..rows], y).with_simd(simd);
        }
    }
}

struct GemvTransposed<'a> {
    a: &'a [f64],
    stride: usize,
    x: &'a [f64],
    y: &'a mut [f64],
}

impl WithSimd for GemvTransposed<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { a, stride, x, y } = self;
        let (blocks, rest) = y.as_chunks_mut::<4>();
        for (block, y) in blocks.iter_mut().enumerate() {
            *y = four_dots(simd, four_columns(a, stride, 4 * block), x);
        }
        for (j, y) in (4 * blocks.len()..).zip(rest) {
            *y = Dot(&a[j * stride..][..x.len()], x).with_simd(simd);
        }
    }
}
