//! Products and solves with an upper triangle by rows, with one choice of instructions for each.

use pulp::{Arch, Simd, WithSimd};

use super::kernels::{Axpy, Dot, SHORT, plain_axpy, plain_dot};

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

impl Triangle<'_> {
    #[inline(never)]
    pub fn apply(self, operation: Operation) {
        if self.order < SHORT {
            self.run(operation, Plain);
        } else {
            Arch::new().dispatch(Vectorized(self, operation));
        }
    }

    /// A product starts a row among its zeros, so that it ends on a whole vector.
    #[inline(always)]
    fn run(self, operation: Operation, kernels: impl Kernels) {
        let n = self.order;
        let (row, start) = (
            |i: usize| &self.rows[i * self.stride..][..n],
            |i: usize| n.saturating_sub((n - i).next_multiple_of(4)),
        );
        match operation {
            Operation::Multiply(v) => {
                for i in 0..n {
                    v[i] = kernels.dot(&row(i)[start(i)..], &v[start(i)..]);
                }
            }
            Operation::AddTransposed(alpha, v, out) => {
                for (i, &v) in v.iter().enumerate() {
                    if v != 0.0 {
                        kernels.axpy(alpha * v, &row(i)[start(i)..], &mut out[start(i)..]);
                    }
                }
            }
            Operation::Solve(v) => {
                for i in (0..n).rev() {
                    v[i] = (v[i] - kernels.dot(&row(i)[i + 1..], &v[i + 1..])) / row(i)[i];
                }
            }
            Operation::SolveTransposed(v) => {
                for i in 0..n {
                    if v[i] != 0.0 {
                        v[i] /= row(i)[i];
                        kernels.axpy(-v[i], &row(i)[i + 1..], &mut v[i + 1..]);
                    }
                }
            }
        }
    }
}

trait Kernels: Copy {
    fn dot(self, x: &[f64], y: &[f64]) -> f64;
    fn axpy(self, alpha: f64, x: &[f64], y: &mut [f64]);
}

#[derive(Clone, Copy)]
struct Plain;

impl Kernels for Plain {
    #[inline(always)]
    fn dot(self, x: &[f64], y: &[f64]) -> f64 {
        plain_dot(x, y)
    }

    #[inline(always)]
    fn axpy(self, alpha: f64, x: &[f64], y: &mut [f64]) {
        plain_axpy(alpha, x, y);
    }
}

#[derive(Clone, Copy)]
struct Wide<S>(S);

impl<S: Simd> Kernels for Wide<S> {
    #[inline(always)]
    fn dot(self, x: &[f64], y: &[f64]) -> f64 {
        Dot(x, y).with_simd(self.0)
    }

    #[inline(always)]
    fn axpy(self, alpha: f64, x: &[f64], y: &mut [f64]) {
        Axpy(alpha, x, y).with_simd(self.0);
    }
}

struct Vectorized<'a, 'b>(Triangle<'a>, Operation<'b>);

impl WithSimd for Vectorized<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.0.run(self.1, Wide(simd));
    }
}
