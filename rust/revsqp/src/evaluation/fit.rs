//! What a point of a least-squares problem holds besides `F = r'r / 2` and its gradient.
//!
//! To the machines of this layer the residuals are just more functions, after the nonlinear rows.
//! The method sees only sums over them, so its work does not grow with their number.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::differences::Differences;
use super::point::Shape;
use super::{Noise, Point};
use crate::linalg::{Workspace, abs_dot, dot, gemv, norm_of, tall_factor};
use crate::units::Units;

/// A column is all but dependent if the others leave no more than this share of it.
const DEPENDENT: f64 = 1e-6;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Fit {
    /// The rows and then the residuals, always in the user's units. Copies of a point share them.
    pub(super) functions: Arc<Point>,
    /// `R` by rows, from the QR factorization of the residuals' Jacobian.
    pub factor: Vec<f64>,
    /// A bound on the error in `F`.
    pub error: f64,
    /// A bound on the error in each column of the Jacobian, in the user's units. Empty if supplied.
    pub column_errors: Vec<f64>,
    pub(super) is_estimated: bool,
    pub(super) is_partly_supplied: bool,
}

impl Fit {
    pub(super) fn new(x: &[f64], shape: Shape) -> Self {
        Self {
            functions: Arc::new(Point::new(x, shape.of_functions(), &mut Workspace::default())),
            factor: vec![0.0; x.len() * x.len()],
            error: 0.0,
            column_errors: Vec::new(),
            is_estimated: false,
            is_partly_supplied: true,
        }
    }

    /// The sum of the squares of the terms `J_ij x_j`: the size of the model, as `2 F` is that of
    /// the residuals.
    pub fn terms(&self, x: impl Fn(usize) -> f64) -> f64 {
        let rows = self.factor.chunks(self.functions.x.len());
        rows.flat_map(|row| row.iter().enumerate()).map(|(j, r)| (r * x(j)).powi(2)).sum()
    }

    /// Whether some column of the Jacobian is all but a combination of those before it.
    pub fn is_singular(&self) -> bool {
        let n = self.functions.x.len();
        (0..n).any(|j| self.factor[j * n + j].abs() <= DEPENDENT * self.column_length(j))
    }

    pub fn column_length(&self, j: usize) -> f64 {
        norm_of(self.factor.iter().skip(j).step_by(self.functions.x.len()).take(j + 1).copied())
    }

    pub(super) fn fits(&self, shape: Shape) -> bool {
        [0, shape.n].contains(&self.column_errors.len())
            && self.functions.fits(shape.of_functions())
            && self.factor.len() == shape.n * shape.n
    }
}

impl Point {
    /// The residuals, in the user's units. Empty unless the problem is a fit.
    pub fn residuals(&self) -> &[f64] {
        self.fit.as_ref().map_or(&[], |fit| &fit.functions.values[self.m()..])
    }

    /// `out = J'r` in these units, with the Jacobian here and the residuals of `other`.
    pub fn slopes_with(&self, other: &Point, units: &Units, out: &mut [f64]) {
        out.fill(0.0);
        if let Some(fit) = &self.fit {
            let jacobian = &fit.functions.derivatives.as_slice()[self.jacobian().len()..];
            gemv(jacobian, out.len(), other.residuals(), out);
            units.scale_multipliers(out);
        }
    }

    /// Takes what a checkpoint of another revision knew of the residuals.
    pub fn inherit_fit(&mut self, residuals: &[f64], factor: &[f64], is_estimated: bool) {
        let m = self.m();
        if let Some(fit) = &mut self.fit {
            Arc::make_mut(&mut fit.functions).values[m..].copy_from_slice(residuals);
            fit.factor.copy_from_slice(factor);
            fit.is_estimated = is_estimated;
        }
    }

    /// Makes the values those of the functions, and leaves the derivatives unknown.
    pub(super) fn sum_values(&mut self) {
        let (m, Some(fit)) = (self.m(), &self.fit) else { return };
        let (rows, residuals) = fit.functions.values.split_at(m);
        self.values[..m].copy_from_slice(rows);
        self.values[m] = 0.5 * dot(residuals, residuals);
        (self.has_gradient, self.has_jacobian) = (false, m == 0);
    }

    /// The same for the derivatives, once they are complete.
    pub(super) fn sum_derivatives(
        &mut self,
        noise: &Noise,
        precision: f64,
        units: &Units,
        differences: Option<&Differences>,
    ) {
        let (n, m, size) = (self.x.len(), self.m(), self.jacobian().len());
        let Some(fit) = &mut self.fit else { return };
        let (functions, residuals) = (&*fit.functions, &fit.functions.values[m..]);
        let (of_rows, of_residuals) = functions.derivatives.as_slice().split_at(size);
        let (jacobian, gradient) = self.derivatives.as_mut_slice().split_at_mut(size);
        jacobian.copy_from_slice(of_rows);
        gradient.fill(0.0);
        gemv(of_residuals, n, residuals, gradient);
        tall_factor(of_residuals, n, &mut fit.factor);
        // The errors are independent, so their products with the residuals add as a random walk.
        let (mut products, mut squares, unit) = (0.0, 0.0, self.values[m].sqrt().max(1e-150));
        let mut changing = 0.0;
        // The rounding of a distant origin is the same at both ends of another variable's difference.
        let size = |(j, x): (usize, &f64)| units.size(j, x / units.of(j)) * units.of(j);
        let sizes: Vec<f64> = self.x.iter().enumerate().map(size).collect();
        for (i, (r, slopes)) in residuals.iter().zip(of_residuals.chunks_exact(n)).enumerate() {
            let error = |x: &[f64]| {
                (precision * r.abs() + f64::EPSILON * abs_dot(slopes, x)).max(noise.level(m + i))
            };
            let whole = error(&self.x);
            products += (r / unit * whole).powi(2);
            squares += whole * whole;
            changing += if differences.is_some() { error(&sizes).powi(2) } else { 0.0 };
        }
        fit.error = 2.0 * unit * products.sqrt() + squares + precision * self.values[m];
        fit.is_estimated = functions.is_estimated();
        fit.column_errors.clear();
        if let Some(differences) = differences.filter(|_| fit.is_estimated) {
            fit.column_errors
                .extend((0..n).map(|j| f64::sqrt(changing) / differences.last_interval(j)));
        }
        fit.is_partly_supplied = functions.is_partly_supplied();
        (self.has_gradient, self.has_jacobian) = (true, true);
    }
}
