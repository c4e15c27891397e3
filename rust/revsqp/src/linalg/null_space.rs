//! The null space of sparse rows as `Z = (-B⁻¹S; I)`, and matrices reduced to it.

use super::basis::{Basis, Rank};
use super::cholesky::Cholesky;
use super::kernels::{axpy, combine_rows, dot, gemv, gemv_transposed, padded, spread_row};
use super::product::{Product, Strided};
use super::sparse::Sparse;

/// `Z'HZ` has the square of the condition of `Z`, so no row of `Z` may be longer than this.
const LONGEST: f64 = 3e4;
/// If one is, the first row that is longer than this leaves the basis.
const LONG: f64 = 1e3;
/// Each exchange costs a factorization, so there is at most one for so many variables.
const VARIABLES_PER_EXCHANGE: usize = 10;
/// Elimination in a basis that was imposed may magnify a row, and its rounding error, this much.
const MOST_GROWTH: f64 = 1e6;

#[derive(Clone, Debug, Default)]
pub(crate) struct NullSpace {
    pub basis: Basis,
    /// The variable behind each column of `Z`. If there is none, `Z` is one column of zeros.
    variables: Vec<usize>,
    /// By rows, and how far along each its nonzeros reach: a state depends on no later control.
    z: Vec<f64>,
    reach: Vec<usize>,
    /// Some matrix times `Z`.
    image: Vec<f64>,
}

impl NullSpace {
    /// Takes the arguments of [`Basis::factorize`]. A variable that may never be basic is held
    /// still. Returns false if there is no basis that is sparse and well conditioned.
    pub fn form(&mut self, a: &Sparse, wanted: impl Fn(usize) -> bool, ranks: &[Rank]) -> bool {
        if !self.basis.factorize(a, &wanted, ranks) {
            return false;
        }
        self.substitute(ranks).map_or_else(|long| self.exchange(long, a, &wanted, ranks), |()| true)
    }

    /// Over a long horizon, the states of an unstable plant depend ever more steeply on the first
    /// controls. So a `long` state leaves the basis for the control that moves it most, which cuts
    /// the horizon as multiple shooting does, and multiplies the determinant of `B` by that slope.
    #[cold]
    fn exchange(
        &mut self,
        mut long: usize,
        a: &Sparse,
        wanted: &dyn Fn(usize) -> bool,
        ranks: &[Rank],
    ) -> bool {
        let mut chosen = vec![Rank::Never; ranks.len()];
        self.basis.basic_variables().for_each(|j| chosen[j] = Rank::Chosen);
        for _ in 0..ranks.len() / VARIABLES_PER_EXCHANGE {
            let slopes = self.z[long * self.width()..].iter().zip(&self.variables);
            let steepest = slopes.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
            let Some((_, &entering)) = steepest else { break };
            (chosen[long], chosen[entering]) = (Rank::Never, Rank::Chosen);
            if !self.basis.factorize(a, wanted, &chosen) {
                break;
            }
            match self.substitute(ranks) {
                Ok(()) => return self.basis.growth(a) <= MOST_GROWTH,
                Err(next) => long = next,
            }
        }
        false
    }

    /// Forms `Z` from the factors. If a row is too long, the error is the first long one.
    fn substitute(&mut self, ranks: &[Rank]) -> Result<(), usize> {
        self.reach.clear();
        self.reach.extend(ranks.iter().map(|&rank| usize::from(rank != Rank::Never)));
        self.basis.basic_variables().for_each(|j| self.reach[j] = 0);
        self.variables.clear();
        self.variables.extend((0..ranks.len()).filter(|&j| self.reach[j] == 1));
        let width = self.width();
        self.z.clear();
        self.z.resize(ranks.len() * width, 0.0);
        for (k, &j) in self.variables.iter().enumerate() {
            (self.z[j * width + k], self.reach[j]) = (1.0, padded(k + 1));
        }
        let (mut sum, mut long) = (vec![0.0; width], None);
        for pivot in self.basis.pivots.iter().rev() {
            let (terms, unit) = (self.basis.rest(pivot), -pivot.value.recip());
            let reach = terms.iter().fold(0, |most, &(j, _)| self.reach[j].max(most));
            let sum = &mut sum[..reach];
            combine_rows(terms.iter().map(|&(j, a)| (j * width, a * unit)), &self.z, sum);
            self.z[pivot.column * width..][..reach].copy_from_slice(sum);
            self.reach[pivot.column] = reach;
            let square = dot(sum, sum);
            long = long.or((square > LONG * LONG).then_some(pivot.column));
            if square > LONGEST * LONGEST || square.is_nan() {
                return Err(long.unwrap_or(pivot.column));
            }
        }
        Ok(())
    }

    pub fn variables(&self) -> &[usize] {
        &self.variables
    }

    /// The columns of `Z`.
    pub fn dimension(&self) -> usize {
        self.variables.len().max(1)
    }

    fn width(&self) -> usize {
        padded(self.dimension())
    }

    /// `out += alpha` times row `j` of `Z`.
    pub fn add_row(&self, alpha: f64, j: usize, out: &mut [f64]) {
        axpy(alpha, &self.z[j * self.width()..][..out.len()], out);
    }

    /// `out = Z u`.
    pub fn extend(&self, u: &[f64], out: &mut [f64]) {
        gemv_transposed(&self.z, self.width(), u, out);
    }

    /// `Z'v`.
    pub fn reduce(&self, v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.width()];
        gemv(&self.z, self.width(), v, &mut out);
        out.truncate(self.dimension());
        out
    }

    /// `Z'HZ` by rows, for a symmetric `H`.
    pub fn reduce_sparse(&mut self, hessian: &Sparse) -> Vec<f64> {
        let (width, mut image) = (self.width(), std::mem::take(&mut self.image));
        image.resize(self.z.len(), 0.0);
        for (i, out) in image.chunks_exact_mut(width).enumerate() {
            let terms = hessian.row(i).map(|(j, h)| (j * width, h));
            combine_rows(terms, &self.z, &mut out[..self.reach[i]]);
        }
        let reduced = self.reduce_image(&mut image);
        self.image = image;
        reduced
    }

    /// `Z'D²Z`, where `weight(j)` is an element of the diagonal `D`.
    pub fn reduce_diagonal(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut image = self.z.clone();
        for (j, row) in image.chunks_mut(self.width()).enumerate() {
            let square = weight(j).powi(2);
            row[..self.reach[j]].iter_mut().for_each(|z| *z *= square);
        }
        self.reduce_image(&mut image)
    }

    /// `Z'R'RZ`.
    pub fn reduce_factor(&mut self, r: &Cholesky) -> Vec<f64> {
        let (k, width) = (self.dimension(), self.width());
        self.image.clear();
        self.image.resize(self.z.len(), 0.0);
        r.add_matrix_product(&self.z, &mut self.image, width);
        let mut lower = vec![0.0; k * width];
        let a = Strided::by_rows(&self.image, (r.order(), k), width).transposed();
        let (b, c) = ((&self.image[..], width), (&mut lower[..], width));
        Product { alpha: 1.0, a, b, c, width, is_lower: true }.add();
        self.mirrored(|i| &lower[i * width..])
    }

    /// `Z'` times an image of `Z`, where that is symmetric. It is the back substitution run
    /// backwards, and for the lower triangle no row need be known past its reach.
    fn reduce_image(&self, image: &mut [f64]) -> Vec<f64> {
        let (width, mut row) = (self.width(), vec![0.0; self.width()]);
        for pivot in &self.basis.pivots {
            let (reach, unit) = (self.reach[pivot.column], -pivot.value.recip());
            row[..reach].copy_from_slice(&image[pivot.column * width..][..reach]);
            let terms = self.basis.rest(pivot).iter();
            spread_row(&row, terms.map(|&(j, a)| (j * width, self.reach[j], a * unit)), image);
        }
        self.mirrored(|i| &image[self.variables[i] * width..])
    }

    /// The symmetric matrix whose lower triangle has these rows.
    fn mirrored<'a>(&self, row: impl Fn(usize) -> &'a [f64]) -> Vec<f64> {
        let k = self.variables.len();
        let mut whole = vec![1.0; self.dimension().pow(2)];
        for i in 0..k {
            let row = &row(i)[..=i];
            whole[i * k..][..=i].copy_from_slice(row);
            whole.chunks_exact_mut(k).zip(row).for_each(|(out, h)| out[i] = *h);
        }
        whole
    }
}
