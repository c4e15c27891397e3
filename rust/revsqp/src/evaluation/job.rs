use std::sync::Arc;

use super::Point;
use crate::linalg::{Columns, clip};
use crate::options::Settings;
use crate::problem::Problem;
use crate::records::Record;
use crate::units::Units;

/// The point in hand and what it belongs to. Records are made only if there is a place for them.
pub(crate) struct Job<'a> {
    pub point: &'a mut Point,
    /// In the user's units.
    pub problem: &'a Problem,
    pub units: &'a Units,
    pub settings: &'a Settings,
    pub records: Option<&'a mut Vec<Record>>,
}

impl Job<'_> {
    /// Puts the point in the user's units. The caller's own start may lie outside the bounds.
    pub(super) fn take_point(&mut self, is_inside: bool) {
        self.point.convert(self.units, true);
        if is_inside && !self.units.is_identity() {
            // Only a bound so small that its conversion underflowed can need this.
            for (j, x) in self.point.x.iter_mut().enumerate() {
                *x = clip(*x, self.problem.lower[j], self.problem.upper[j]);
            }
        }
        if let Some(fit) = &mut self.point.fit {
            Arc::make_mut(&mut fit.functions).x.copy_from_slice(&self.point.x);
        }
    }

    /// The same job on the user's own functions, which in a fit are not the method's.
    pub(super) fn on_functions(&mut self) -> Job<'_> {
        let (point, records) = (self.point.functions_mut(), self.records.as_deref_mut());
        Job { point, records, problem: self.problem, units: self.units, settings: self.settings }
    }

    /// Whether function `i` is a constraint, and not the objective or one of its residuals.
    pub(super) fn is_row(&self, i: usize) -> bool {
        i < self.problem.nonlinear_rows()
    }

    pub(super) fn return_point(&mut self) {
        self.point.convert(self.units, false);
    }

    /// The scale on which variable `j` moves.
    pub(super) fn size(&self, j: usize) -> f64 {
        self.units.of(j) + self.point.x[j].abs()
    }

    /// The least error that function `i` can have, as far as its derivatives are known.
    pub(super) fn rounding(&self, i: usize) -> f64 {
        let terms =
            self.point.derivatives.col(i).iter().zip(&self.point.x).map(|(g, x)| (g * x).abs());
        f64::EPSILON * terms.fold(self.point.values[i].abs(), f64::max)
    }
}
