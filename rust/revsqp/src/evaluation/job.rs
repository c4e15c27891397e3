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
    /// Puts the point in the user's units.
    pub(super) fn take_point(&mut self) {
        if !self.units.is_identity() {
            self.point.convert(self.units, true);
            // Only a bound so small that its conversion underflowed can need this.
            let (lower, upper) = (&self.problem.lower, &self.problem.upper);
            self.point
                .x
                .iter_mut()
                .enumerate()
                .for_each(|(j, x)| *x = clip(*x, lower[j], upper[j]));
        }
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
