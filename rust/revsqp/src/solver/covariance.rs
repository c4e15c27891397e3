//! The covariance of a fit's parameters: `s² Z (Z'J'JZ)⁻¹ Z'`, with `Z` the directions that the
//! active constraints leave free and `s²` the variance of a residual.

use nalgebra::SVD;

use crate::linalg::{Matrix, all_finite, norm, norm_of, tall_factor};
use crate::problem::State;
use crate::records::Constraints;

/// With columns of unit length, a singular value below this is zero: for a Jacobian that was
/// supplied, and for one from differences, whose truncation error is not known.
const RANK: (f64, f64) = (1e-11, 1e-9);
/// A parameter is undetermined if a direction that the data cannot see moves it by more than its
/// error could, taken within these shares.
const MOVED: (f64, f64) = (1e-5, 0.03);
/// A multiplier that explains less than this cosine of the residuals holds nothing in place.
const IDLE: f64 = 1e-7;

/// What a solution keeps of a fit, all in the user's units.
#[derive(Clone, Debug)]
pub(super) struct Fitted {
    /// Of the Jacobian, by rows.
    pub factor: Vec<f64>,
    /// A bound on the error in each of its columns, or empty.
    pub errors: Vec<f64>,
    pub is_estimated: bool,
}

impl Fitted {
    pub fn with_jacobian(&self, jacobian: &[f64]) -> Self {
        let mut other = self.clone();
        tall_factor(jacobian, self.factor.len().isqrt(), &mut other.factor);
        other
    }

    /// `Z (Z'J'JZ)⁻¹ Z'` by rows, and the rank of `J Z`. `None` if the arithmetic fails. `residual`
    /// is the norm of the residuals, and `jacobian` that of the constraints.
    pub fn normal_inverse(
        &self,
        residual: f64,
        constraints: &Constraints,
        jacobian: &[f64],
    ) -> Option<(Vec<f64>, usize)> {
        let n = self.factor.len().isqrt();
        let mut factor = Matrix::from_row_slice(n, n, &self.factor);
        let least = if self.is_estimated { RANK.1 } else { RANK.0 };
        let (mut scales, mut errors) = (vec![0.0; n], vec![least; n]);
        for (j, mut column) in factor.column_iter_mut().enumerate() {
            let (length, error) = (norm(column.as_slice()), *self.errors.get(j).unwrap_or(&0.0));
            if length > error {
                column /= length;
                (scales[j], errors[j]) = (length, least.max(error / length));
            } else {
                column.fill(0.0);
            }
        }
        scale_unseen(&mut scales, jacobian);
        let z = null_space(constraints, jacobian, &scales, IDLE * residual)?;
        let mut covariance = vec![0.0; n * n];
        if z.ncols() == 0 {
            return Some((covariance, 0));
        }
        let (values, v) = decompose(factor * &z)?;
        let directions = z * v;
        // What the errors in the columns could make of each direction.
        let blur = |l: usize| norm_of((0..n).map(|j| errors[j] * directions[(j, l)]));
        let (seen, unseen): (Vec<_>, Vec<_>) =
            (0..values.len()).partition(|&l| values[l] > blur(l));
        let is_moved = |j: usize, l: usize| {
            directions[(j, l)].abs() > (10.0 * blur(l)).clamp(MOVED.0, MOVED.1)
        };
        let is_hidden: Vec<bool> = (0..n).map(|j| unseen.iter().any(|&l| is_moved(j, l))).collect();
        for (k, element) in covariance.iter_mut().enumerate() {
            let (i, j) = (k / n, k % n);
            let term = |l: usize| directions[(i, l)] * directions[(j, l)] / values[l].powi(2);
            let unscaled = seen.iter().copied().map(term).sum::<f64>() / scales[i] / scales[j];
            *element = match (!(is_hidden[i] || is_hidden[j]), i == j) {
                (true, _) => unscaled,
                (false, true) => f64::INFINITY,
                (false, false) => f64::NAN,
            };
        }
        Some((covariance, seen.len()))
    }
}

/// Gives a scale to each variable that has no column, so that it counts in a row as the others do.
fn scale_unseen(scales: &mut [f64], jacobian: &[f64]) {
    let (n, seen) = (scales.len(), scales.to_vec());
    for (j, scale) in scales.iter_mut().enumerate().filter(|(_, scale)| **scale == 0.0) {
        let in_row = |row: &[f64]| {
            row[j].abs() / norm_of((0..n).filter(|&k| seen[k] > 0.0).map(|k| row[k] / seen[k]))
        };
        let most =
            jacobian.chunks(n).map(in_row).filter(|scale| scale.is_normal()).reduce(f64::max);
        *scale = most.unwrap_or(1.0);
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
