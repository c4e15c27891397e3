//! The Hessian that a solve leaves behind, and the way back into the factors of another.

use super::Factors;
use crate::linalg::cholesky::Cholesky;
use crate::linalg::kernels::{axpy, gemv, gemv_transposed};
use crate::linalg::matrix::{Columns, Matrix};
use crate::linalg::sparse::Sparse;
use crate::linalg::vectors::{all_finite, max_abs};
use crate::linalg::workspace::Workspace;
use crate::scatter::scatter;

/// `Q` is passed from solve to solve until rounding has taken it this far from orthogonal.
const DRIFT: f64 = 1e-13;
/// The least shift of a supplied Hessian, as a share of its largest element.
const LEAST_SHIFT: f64 = 1e-10;

/// A copy of the Hessian, whose O(n³) natural factor is made only on demand.
#[derive(Clone, Debug)]
pub(crate) enum Hessian {
    /// As in [`Factors`]. There is no `q` if that is the identity.
    Factored { order: Vec<usize>, free: usize, q: Option<Matrix>, r: Cholesky },
    /// Of order `n`, and never factorized whole. It has no rows if none was supplied yet.
    Supplied { n: usize, matrix: Sparse },
}

impl Factors {
    pub fn hessian(&self) -> Hessian {
        let (order, q) = (self.order.clone(), (!self.is_plain).then(|| self.q.clone()));
        Hessian::Factored { order, free: self.free, q, r: self.r.clone() }
    }

    /// `out` = the diagonal of `H`. With a `Q`, it is estimated from that of `Q'HQ`, in O(n²).
    pub fn curvatures(&mut self, out: &mut [f64]) {
        let (by_column, by_position) = (&mut self.projected, &mut self.gathered);
        by_column.fill(0.0);
        for i in 0..out.len() {
            by_column[i..].iter_mut().zip(self.r.row(i)).for_each(|(sum, r)| *sum += r * r);
        }
        by_position.copy_from_slice(by_column);
        let free = if self.is_plain { 0 } else { self.free };
        by_position[..free].fill(0.0);
        for (k, h) in by_column[..free].iter().enumerate() {
            by_position[..free]
                .iter_mut()
                .zip(self.q.col(k))
                .for_each(|(sum, q)| *sum += h * q * q);
        }
        self.order.iter().zip(&*by_position).for_each(|(&j, &h)| out[j] = h);
    }

    /// Takes a Hessian of this order as it stands, with no general rows. Returns false, and changes
    /// nothing, unless it is in that form and sound.
    pub fn adopt(&mut self, hessian: &Hessian) -> bool {
        let Hessian::Factored { order, free, q, r } = hessian else { return false };
        let is_sound = (0..r.order()).all(|i| r.row(i)[0].is_normal() && all_finite(r.row(i)));
        if !is_sound || q.as_ref().is_some_and(|q| has_drifted(q, *free)) {
            return false;
        }
        match q {
            Some(q) => self.q.as_mut_slice().copy_from_slice(q.as_slice()),
            None if self.is_plain && self.free >= *free => {}
            None => self.reset(|_| false, |_| 1.0),
        }
        self.order.copy_from_slice(order);
        (self.free, self.rows, self.is_plain) = (*free, 0, q.is_none());
        self.r.copy_from(r);
        true
    }
}

fn has_drifted(q: &Matrix, free: usize) -> bool {
    let (mut v, mut image): (Vec<f64>, _) =
        ((0..free).map(|j| scatter(0, j)).collect(), vec![0.0; free]);
    gemv_transposed(q.as_slice(), q.nrows(), &v, &mut image);
    v.iter_mut().for_each(|v| *v = -*v);
    gemv(q.as_slice(), q.nrows(), &image, &mut v);
    max_abs(&v) > DRIFT
}

impl Hessian {
    /// The factor of the transformed and reordered Hessian by rows, if that is the form in hand.
    pub fn transformed(&self) -> Option<Vec<f64>> {
        match self {
            Self::Factored { r, .. } => Some(dense(r)),
            Self::Supplied { .. } => None,
        }
    }

    /// The factor of the Hessian itself, by rows.
    pub fn natural(&self) -> Vec<f64> {
        let (order, free, q, r) = match self {
            Self::Factored { order, q: None, r, .. } if order.is_sorted() => return dense(r),
            Self::Factored { order, free, q, r } => (order, *free, q, r),
            Self::Supplied { n, matrix } => return dense(&shifted_factor(*n, matrix)),
        };
        let n = order.len();
        let mut factor = Cholesky::zeros(n, &mut Workspace::default());
        let (mut by_position, mut row) = (vec![0.0; n], vec![0.0; n]);
        for i in 0..n {
            // Row `i` of `R diag(Q, I)'`.
            let (in_q, rest) = r.row(i).split_at(q.as_ref().map_or(0, |_| free.saturating_sub(i)));
            by_position.fill(0.0);
            if let Some(q) = q {
                gemv(&q.as_slice()[i * q.nrows()..], q.nrows(), in_q, &mut by_position[..free]);
            }
            by_position[n - rest.len()..].copy_from_slice(rest);
            order.iter().zip(&by_position).for_each(|(&j, &value)| row[j] = value);
            factor.add_row(&mut row);
        }
        dense(&factor)
    }
}

/// The factor of `matrix` plus about the least multiple of the identity that gives it one.
fn shifted_factor(n: usize, matrix: &Sparse) -> Cholesky {
    let (mut r, matrix) = (Cholesky::zeros(n, &mut Workspace::default()), matrix.to_dense(n));
    let largest = max_abs(&matrix);
    let shifts = (0..=8).map(|k| LEAST_SHIFT * 100f64.powi(k) * largest);
    for shift in [0.0].into_iter().chain(shifts).filter(|_| largest.is_normal()) {
        r.load(&matrix);
        (0..n).for_each(|i| r.row_mut(i)[0] += shift);
        if r.factorize(n, f64::EPSILON) == n {
            return r;
        }
    }
    r.set_diagonal(|_| 1.0);
    r
}

/// `R` by rows, with a positive diagonal.
fn dense(r: &Cholesky) -> Vec<f64> {
    let n = r.order();
    let mut out = vec![0.0; n * n];
    for (i, out) in out.chunks_mut(n).enumerate() {
        axpy(r.row(i)[0].signum(), r.row(i), &mut out[i..]);
    }
    out
}
