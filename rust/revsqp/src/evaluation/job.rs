use std::sync::Arc;

use super::placed::Placed;
use super::point::Point;
use crate::linalg::{Columns, clip, dot, max_abs};
use crate::options::Settings;
use crate::problem::Problem;
use crate::records::Record;
use crate::units::Units;

/// A value this many times that at a point beside it is an outlier, if it is also above the first of
/// these in the user's units and the second in the method's.
const OUTLIER: f64 = 1e3;
const LEAST_OUTLIER: (f64, f64) = (9e5, 90.0);

/// The point in hand and what it belongs to. Records are made only if there is a place for them.
pub(crate) struct Job<'a> {
    pub point: &'a mut Point,
    /// In the user's units.
    pub problem: &'a Problem,
    pub units: &'a mut Units,
    /// The sizes of the variables were given or inherited, so only a doubt has them measured.
    pub trusts_sizes: bool,
    pub placed: &'a Placed,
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
        Job { point, records, units: self.units, ..*self }
    }

    /// Whether function `i` is a constraint, and not the objective or one of its residuals.
    pub(super) fn is_row(&self, i: usize) -> bool {
        i < self.problem.nonlinear_rows()
    }

    pub(super) fn return_point(&mut self) {
        self.point.convert(self.units, false);
    }

    pub(super) fn width(&self, j: usize) -> f64 {
        self.units.users_width(j, self.point.x[j])
    }

    /// How far variable `j` may go by itself. Differences leave the linear rows anyway. Without
    /// them, no evaluation may.
    pub(super) fn room(&self, j: usize) -> (f64, f64) {
        let (problem, x) = (self.problem, &self.point.x);
        let (mut lower, mut upper) = (problem.lower[j].min(x[j]), problem.upper[j].max(x[j]));
        for k in (0..problem.linear_rows()).filter(|_| !self.point.is_estimated()) {
            let (a, i) = (problem.linear.col(k), x.len() + k);
            if a[j] != 0.0 {
                let value = dot(a, x);
                let ends =
                    [problem.lower[i], problem.upper[i]].map(|end| x[j] + (end - value) / a[j]);
                lower = lower.max(ends[0].min(ends[1]).min(x[j]));
                upper = upper.min(ends[0].max(ends[1]).max(x[j]));
            }
        }
        (lower, upper)
    }

    /// Makes NaN of the `values` at a nearby point that no slope could explain, such as the huge
    /// number that marks a failed run.
    pub(super) fn drop_outliers(&self, values: &mut [f64]) {
        let (rows, here) = (self.problem.nonlinear_rows(), &self.point.values);
        let largest = max_abs(&here[rows..]);
        for (i, value) in values.iter_mut().enumerate() {
            let size = if i < rows { here[i].abs() } else { largest };
            let floor = LEAST_OUTLIER.0.max(LEAST_OUTLIER.1 * self.units.of_function(i.min(rows)));
            if size > 0.0 && value.abs() >= OUTLIER * size + floor {
                *value = f64::NAN;
            }
        }
    }

    /// The least error that function `i` can have, as far as its derivatives are known.
    pub(super) fn rounding(&self, i: usize) -> f64 {
        let terms =
            self.point.derivatives.col(i).iter().zip(&self.point.x).map(|(g, x)| (g * x).abs());
        f64::EPSILON * terms.fold(self.point.values[i].abs(), f64::max)
    }
}
