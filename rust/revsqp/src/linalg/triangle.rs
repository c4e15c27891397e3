//! Products and solves with an upper triangle by rows, with one choice of instructions for each.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::kernels::{SHORT, add_four, four_dots, plain_axpy, plain_dot};

/// The leading triangle of this order. Row `i` starts at `i * stride`, with zeros.
#[derive(Clone, Copy)]
pub(super) struct Triangle<'a> {
    pub rows: &'a [f64],
    pub stride: usize,
    pub order: usize,
}

pub(super) enum Operation<'a> {
    /// `v = R v`.
    Multiply(&'a mut [f64]),
    /// `out += alpha R' v`, where `v` is zero past its length.
    AddTransposed(f64, &'a [f64], &'a mut [f64]),
    Solve(&'a mut [f64]),
    SolveTransposed(&'a mut [f64]),
}

impl<'a> Triangle<'a> {
    #[inline(never)]
    pub fn apply(self, operation: Operation) {
        if self.order < SHORT {
            self.by_rows(operation, 0..self.order);
        } else {
            Arch::new().dispatch(InBlocks(self, operation));
        }
    }

    /// The part that these rows play.
    #[inline(always)]
    fn by_rows(self, operation: Operation, rows: Range<usize>) {
        let row = |i: usize| &self.rows[i * self.stride..][i..self.order];
        match operation {
            Operation::Multiply(v) => rows.for_each(|i| v[i] = plain_dot(row(i), &v[i..])),
            Operation::AddTransposed(alpha, v, out) => {
                for (i, &v) in rows.zip(v).filter(|(_, v)| **v != 0.0) {
                    plain_axpy(alpha * v, row(i), &mut out[i..]);
                }
            }
            Operation::Solve(v) => {
                for i in rows.rev() {
                    v[i] = (v[i] - plain_dot(&row(i)[1..], &v[i + 1..])) / row(i)[0];
                }
            }
            Operation::SolveTransposed(v) => {
                for i in rows {
                    if v[i] != 0.0 {
                        v[i] /= row(i)[0];
                        plain_axpy(-v[i], &row(i)[1..], &mut v[i + 1..]);
                    }
                }
            }
        }
    }

    /// Rows `i..i + 4`, from this column on.
    #[inline(always)]
    fn block(self, i: usize, column: usize) -> [&'a [f64]; 4] {
        let row = |k: usize| &self.rows[(i + k) * self.stride..][column..self.order];
        [row(0), row(1), row(2), row(3)]
    }

    /// The triangle of order four that starts at `(i, i)`.
    #[inline(always)]
    fn corner(self, i: usize) -> Self {
        Self { rows: &self.rows[i * (self.stride + 1)..], order: 4, ..self }
    }
}

/// Four rows at a time, counted from the last, so that each block ends on a whole vector.
struct InBlocks<'a, 'b>(Triangle<'a>, Operation<'b>);

impl WithSimd for InBlocks<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (r, n) = (self.0, self.0.order);
        let (odd, blocks) = (0..n % 4, (n % 4..n).step_by(4));
        match self.1 {
            Operation::Multiply(v) => {
                r.by_rows(Operation::Multiply(v), odd);
                for i in blocks {
                    let products = four_dots(simd, r.block(i, i), &v[i..]);
                    v[i..i + 4].copy_from_slice(&products);
                }
            }
            Operation::AddTransposed(alpha, v, out) => {
                r.by_rows(Operation::AddTransposed(alpha, v, out), odd);
                for i in blocks.take_while(|&i| i < v.len()) {
                    let weights = [0, 1, 2, 3].map(|k| v.get(i + k).map_or(0.0, |v| alpha * v));
                    add_four(simd, r.block(i, i), weights, &mut out[i..]);
                }
            }
            Operation::Solve(v) => {
                for i in blocks.rev() {
                    let (own, known) = v[i..].split_at_mut(4);
                    let products = four_dots(simd, r.block(i, i + 4), known);
                    (0..4).for_each(|k| own[k] -= products[k]);
                    r.corner(i).by_rows(Operation::Solve(own), 0..4);
                }
                r.by_rows(Operation::Solve(v), odd);
            }
            Operation::SolveTransposed(v) => {
                r.by_rows(Operation::SolveTransposed(v), odd);
                for i in blocks {
                    let (own, rest) = v[i..].split_at_mut(4);
                    r.corner(i).by_rows(Operation::SolveTransposed(own), 0..4);
                    add_four(simd, r.block(i, i + 4), [0, 1, 2, 3].map(|k| -own[k]), rest);
                }
            }
        }
    }
}
