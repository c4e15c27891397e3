//! The matrix product, for the shapes met here: small or thin, and with many zeros on the left.

use pulp::{Arch, Simd, WithSimd};

use super::kernels::padded;

/// The terms of each sum that are taken at a time, so that their rows of `B` stay in the cache.
const DEPTH: usize = 64;
/// The rows of `C` that are summed at a time. With two vectors of each, they fill the registers.
pub(super) const HEIGHT: usize = 6;

/// A matrix whose element `(i, j)` is at `i * steps.0 + j * steps.1`.
#[derive(Clone, Copy)]
pub(crate) struct Strided<'a> {
    pub data: &'a [f64],
    pub shape: (usize, usize),
    pub steps: (usize, usize),
}

impl<'a> Strided<'a> {
    pub fn by_rows(data: &'a [f64], shape: (usize, usize), stride: usize) -> Self {
        Self { data, shape, steps: (stride, 1) }
    }

    pub fn transposed(self) -> Self {
        Self { shape: (self.shape.1, self.shape.0), steps: (self.steps.1, self.steps.0), ..self }
    }
}

/// `C += alpha A B`, where `B` and `C` are given by rows, each with its stride.
pub(crate) struct Product<'a> {
    pub alpha: f64,
    pub a: Strided<'a>,
    pub b: (&'a [f64], usize),
    pub c: (&'a mut [f64], usize),
    /// The columns of `B` and `C`: a multiple of four.
    pub width: usize,
    /// Only the lower triangle of `C` is wanted.
    pub is_lower: bool,
}

impl Product<'_> {
    pub fn add(self) {
        debug_assert!(self.width.is_multiple_of(4));
        Arch::new().dispatch(self);
    }
}

/// Where a row of `B` starts, and its weight in some rows of `C`.
type Term = (usize, [f64; HEIGHT]);

impl WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { alpha, a, b: (b, b_stride), c: (c, c_stride), width, is_lower } = self;
        let (lanes, mut terms) = (S::F64_LANES, [(0, [0.0; HEIGHT]); DEPTH]);
        for first in (0..a.shape.1).step_by(DEPTH) {
            for i in (0..a.shape.0).step_by(HEIGHT) {
                let (height, terms) =
                    ((a.shape.0 - i).min(HEIGHT), gather(a, (i, first), b_stride, &mut terms));
                let c = &mut c[i * c_stride..];
                let (mut j, end) =
                    (0, if is_lower { width.min(padded(i + height)) } else { width });
                while j < end && !terms.is_empty() {
                    let (b, c) = (&b[j..], (&mut c[j..], c_stride, height));
                    j += match (end - j) / lanes {
                        1 => tile::<S, 1>(simd, alpha, terms, b, c),
                        _ => tile::<S, 2>(simd, alpha, terms, b, c),
                    };
                }
            }
        }
    }
}

/// The columns of the block of `a` that starts at `(i, first)`, but for those that are zero.
#[inline(always)]
fn gather<'t>(
    a: Strided,
    (i, first): (usize, usize),
    b_stride: usize,
    terms: &'t mut [Term; DEPTH],
) -> &'t [Term] {
    let (mut starts, mut count) = ([0; HEIGHT], 0);
    for (r, start) in starts.iter_mut().enumerate() {
        *start = (i + r).min(a.shape.0 - 1) * a.steps.0;
    }
    for k in first..a.shape.1.min(first + DEPTH) {
        let (column, term, mut any) = (&a.data[k * a.steps.1..], &mut terms[count], 0);
        for r in 0..HEIGHT {
            term.1[r] = column[starts[r]];
            any |= term.1[r].to_bits();
        }
        term.0 = k * b_stride;
        count += usize::from(any != 0);
    }
    &terms[..count]
}

/// Some rows of `C` by `N` vectors, summed in registers. Returns the columns done.
#[inline(always)]
fn tile<S: Simd, const N: usize>(
    simd: S,
    alpha: f64,
    terms: &[Term],
    b: &[f64],
    (c, stride, height): (&mut [f64], usize, usize),
) -> usize {
    let (length, mut sums) = (N * S::F64_LANES, [[simd.splat_f64s(0.0); N]; HEIGHT]);
    let last = b.len().checked_sub(length).expect("B has these columns");
    for (start, weights) in terms {
        let row = S::as_simd_f64s(&b[last.min(*start)..][..length]).0;
        for r in 0..HEIGHT {
            let weight = simd.splat_f64s(weights[r]);
            for v in 0..N {
                sums[r][v] = simd.mul_add_e_f64s(weight, row[v], sums[r][v]);
            }
        }
    }
    for r in 0..HEIGHT {
        if r < height {
            let row = S::as_mut_simd_f64s(&mut c[r * stride..][..length]).0;
            for v in 0..N {
                row[v] = simd.mul_add_e_f64s(simd.splat_f64s(alpha), sums[r][v], row[v]);
            }
        }
    }
    length
}
