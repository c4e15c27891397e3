//! The covariance of a fit's parameters: `s² Z (Z'J'JZ)⁻¹ Z'`, with `Z` the directions that the
//! active constraints leave free and `s²` the variance of a residual.

use nalgebra::SVD;

use crate::linalg::{Matrix, all_finite, dot, norm};
use crate::problem::State;
use crate::records::Constraints;

/// With columns of unit length, a singular value below this is zero: for a Jacobian that was
/// supplied, and for one from differences.
const RANK: (f64, f64) = (1e-11, 1e-8);
/// A column is scaled up by no more than the inverse of this, or error alone would fill it.
const FAINT: f64 = 1e-3;
/// A parameter is undetermined if a direction that the data cannot see moves it by this share.
const MOVED: f64 = 1e-5;
/// A multiplier that explains less than this cosine of the residuals holds nothing in place.
const IDLE: f64 = 1e-7;

/// What a solution keeps of a fit, all in the user's units.
#[derive(Clone, Debug)]
pub(super) struct Fitted {
    /// Of the Jacobian, by rows.
    pub factor: Vec<f64>,
    /// The scale on which each variable moves.
    pub sizes: Vec<f64>,
    pub is_estimated: bool,
    /// The relative error in an element of the Jacobian that noise causes, or zero.
    pub blur: f64,
}

impl Fitted {
    /// By rows. `None` if the arithmetic fails. `jacobian` is that of the constraints.
    pub fn covariance(
        &self,
        residuals: &[f64],
        constraints: &Constraints,
        jacobian: &[f64],
    ) -> Option<Vec<f64>> {
        let (n, squares) = (self.sizes.len(), dot(residuals, residuals));
        let factor = Matrix::from_row_slice(n, n, &self.factor);
        let scales = self.scales(&factor);
        let z = null_space(constraints, jacobian, &scales, IDLE * squares.sqrt())?;
        let mut covariance = vec![0.0; n * n];
        if z.ncols() == 0 {
            return Some(covariance);
        }
        let (values, v) = decompose(Matrix::from_fn(n, n, |i, j| factor[(i, j)] / scales[j]) * &z)?;
        let least = if self.is_estimated { RANK.1.max(self.blur) } else { RANK.0 };
        let (directions, rank) = (z * v, values.iter().filter(|&&value| value > least).count());
        let variance = squares / residuals.len().saturating_sub(rank) as f64;
        let hidden = |j: usize| directions.view((j, rank), (1, values.len() - rank)).norm();
        let moved = MOVED.max(10.0 * least).min(0.03);
        let is_hidden: Vec<bool> = (0..n).map(|j| hidden(j) > moved).collect();
        for (k, element) in covariance.iter_mut().enumerate() {
            let (i, j) = (k / n, k % n);
            let term = |l: usize| directions[(i, l)] * directions[(j, l)] / values[l].powi(2);
            let unscaled = (0..rank).map(term).sum::<f64>() / scales[i] / scales[j];
            // With no degrees of freedom, nothing says how large the errors in the data are.
            let is_known = !(is_hidden[i] || is_hidden[j]) && variance.is_finite();
            *element = match (is_known, i == j) {
                (true, _) => variance * unscaled,
                (false, true) => f64::INFINITY,
                (false, false) => f64::NAN,
            };
        }
        Some(covariance)
    }

    fn scales(&self, factor: &Matrix) -> Vec<f64> {
        let lengths: Vec<f64> = factor.as_slice().chunks(factor.nrows()).map(norm).collect();
        let most = lengths.iter().zip(&self.sizes).fold(1e-150, |most, (l, s)| (l * s).max(most));
        lengths.iter().zip(&self.sizes).map(|(l, size)| l.max(FAINT * most / size)).collect()
    }
}

/// An orthonormal basis, in the variables times `scales`, for the moves that keep to every
/// equality and to every inequality whose multiplier is not `idle`.
fn null_space(all: &Constraints, jacobian: &[f64], scales: &[f64], idle: f64) -> Option<Matrix> {
    let n = scales.len();
    let mut normals = Vec::new();
    let mut is_free = vec![true; n];
    for (i, &state) in all.states.iter().enumerate().filter(|(_, state)| state.is_active()) {
        let holds =
            |length: f64| state == State::Equality || all.multipliers[i].abs() * length > idle;
        if i < n {
            is_free[i] = !holds(scales[i].recip());
            continue;
        }
        let row = &jacobian[(i - n) * n..][..n];
        let normal: Vec<f64> = row.iter().zip(scales).map(|(a, scale)| a / scale).collect();
        let length = norm(&normal);
        if length > 0.0 && holds(length) {
            normals.extend(normal.iter().map(|a| a / length));
        }
    }
    let free: Vec<usize> = (0..n).filter(|&j| is_free[j]).collect();
    let basis = Matrix::identity(n, n).select_columns(&free);
    if normals.is_empty() || free.is_empty() {
        return Some(basis);
    }
    // Rows of zeros make the matrix tall, so that the decomposition has every direction.
    normals.resize(normals.len().max(n * n), 0.0);
    let (values, v) = decompose(Matrix::from_row_slice(normals.len() / n, n, &normals) * &basis)?;
    let rank = values.iter().filter(|&&value| value > RANK.0).count();
    Some(basis * v.columns(rank, free.len() - rank))
}

/// The singular values of a tall matrix, largest first, and its right singular vectors.
fn decompose(matrix: Matrix) -> Option<(Vec<f64>, Matrix)> {
    let limit = all_finite(matrix.as_slice()).then_some(100 * matrix.ncols())?;
    let svd = SVD::try_new(matrix, false, true, f64::EPSILON, limit)?;
    Some((svd.singular_values.as_slice().to_vec(), svd.v_t?.transpose()))
}
