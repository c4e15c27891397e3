//! What a point of a least-squares problem holds besides `F = r'r / 2` and its gradient.
//!
//! To the machines of this layer the residuals are just more functions, after the nonlinear rows.
//! The method sees only sums over them, so its work does not grow with their number.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::point::Point;
use crate::linalg::{Workspace, gemv, norm_of};
use crate::shape::Shape;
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

    /// The rows and the residuals with their derivatives, at no cost.
    pub fn shared_functions(&self) -> Arc<Point> {
        self.functions.clone()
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
}
