//! What the values at a column's points say: its slopes, and whether it needs another round.

use super::round::{Element, Part};
use super::{Differences, Scheme};
use crate::evaluation::job::Job;
use crate::evaluation::noise::Noise;
use crate::evaluation::stencil::Stencil;
use crate::linalg::{clip, larger};

/// A column gives up after this many rounds with undefined values.
const RETRIES: u8 = 4;
/// A change within this many rounding errors is no change.
const BLANK: f64 = 4.0 * f64::EPSILON;

impl Differences {
    pub(super) fn finish_column(&mut self, j: usize, part: Part, job: &mut Job, noise: &Noise) {
        if part == Part::Rows {
            (0..2).for_each(|k| self.values[k][job.point.m()] = self.objectives[j][k]);
        }
        let is_defined = |values: &[f64]| {
            let pairs = values.iter().zip(self.elements_of(j));
            pairs.fold(true, |all, (v, element)| {
                all & (v.is_finite() | (*element != Element::Wanted))
            })
        };
        let first = is_defined(&self.values[0]);
        match [
            first,
            if self.scheme == Scheme::Forward { first } else { is_defined(&self.values[1]) },
        ] {
            [true, true] => self.estimate_column(j, job, noise),
            defined => self.retry_column(j, defined, job.point.x[j]),
        }
    }

    fn estimate_column(&mut self, j: usize, job: &mut Job, measured: &Noise) {
        let (x, size) = (job.point.x[j], job.width(j));
        let (stencil, offset) = (self.stencil(j, x), self.stencil_point(j, 0, x) - x);
        // The function that bends most for its noise decides the interval.
        let (mut cancellation, mut worst_slope_error) = (f64::INFINITY, None::<f64>);
        let mut is_blank = true;
        let (n, last, unit) = (job.point.x.len(), self.points_per_column() - 1, job.units.of(j));
        for i in 0..self.noise.len() {
            if self.elements[j * self.noise.len() + i] != Element::Wanted {
                continue;
            }
            let (at_x, first, value) =
                (job.point.values[i], self.values[0][i], self.values[last][i]);
            let (slope, curvature) = match self.scheme {
                Scheme::Forward => ((value - at_x) / offset, 0.0),
                _ => stencil.fit(at_x, [first, value]),
            };
            if self.doubts_pattern
                && slope != 0.0
                && job.problem.sparsity.get(i * n + j) == Some(&false)
            {
                self.outside_pattern = Some((i, j));
            }
            let (change, is_row) =
                (larger((value - at_x).abs(), (first - at_x).abs()), job.is_row(i));
            let is_objective = !is_row && job.problem.residuals() == 0;
            is_blank &= change <= BLANK * at_x.abs();
            // A slope that was there and has gone without a trace may be lost in rounded values.
            let has_vanished = change == 0.0 && at_x != 0.0 && self.constants.has_changed(i, j);
            self.is_suspect |=
                has_vanished && is_objective && self.scheme == Scheme::Central && !self.is_measured;
            // Noise in a row that does not depend on the variable would hide that rows are dependent.
            let is_lost = is_row && measured.is_noisy(i) && change <= measured.level(i);
            let (slope, curvature) = if is_lost { (0.0, 0.0) } else { (slope, curvature) };
            let earlier = std::mem::replace(&mut job.point.derivatives[(j, i)], slope);
            let most = larger(1.0, job.units.of_function(i));
            self.scale[i] = clip((slope * unit).abs(), self.scale[i], larger(self.scale[i], most));
            if self.scheme == Scheme::Forward {
                continue;
            }
            let terms = if self.is_measured { 0.0 } else { (slope * x).abs() };
            let noise = self.precision * (at_x.abs() + self.scale[i].max(terms));
            if self.is_refining && self.columns[j].rounds == 0 {
                self.is_suspect |= self.columns[j].contradicts(earlier, (slope, curvature), noise);
            }
            if self.scheme == Scheme::Selection && (slope, curvature) != (0.0, 0.0) {
                cancellation = cancellation.min(stencil.cancellation(curvature, noise));
                let error = noise / (stencil.interval() * slope.abs());
                worst_slope_error = Some(worst_slope_error.map_or(error, |e| e.max(error)));
            }
        }
        let (column, is_given) = (&mut self.columns[j], job.settings.difference_interval.is_some());
        (column.is_open, column.last_step) = (false, offset);
        if self.scheme == Scheme::Forward {
            column.forward_step = offset;
        }
        if self.scheme == Scheme::Selection {
            let is_linear = worst_slope_error.is_some_and(|error| error <= 1e-6);
            column.select(&stencil, cancellation, is_linear, size);
        } else if is_blank
            && !is_given
            && self.sweeps == 1
            && (column.h < 1e-10 * size || !job.problem.is_in_linear_rows(j))
        {
            column.lengthen(size);
        }
    }

    /// Tries the other side if only one was undefined, and otherwise a shorter interval.
    fn retry_column(&mut self, j: usize, defined: [bool; 2], x: f64) {
        let bad = self.stencil_point(j, usize::from(defined[0]), x);
        let is_forward = self.scheme == Scheme::Forward;
        let column = &mut self.columns[j];
        if column.rounds > 0 {
            // The last round's estimate stands.
            column.is_open = false;
            return;
        }
        let (lower, upper) = if bad > x { (column.lower, x) } else { (x, column.upper) };
        let has_other_side = !Stencil::new(x, column.h, lower, upper).is_degenerate();
        if has_other_side && (is_forward || defined.contains(&true)) {
            (column.lower, column.upper) = (lower, upper);
        } else {
            column.h *= 0.01;
        }
        column.failures = column.failures.saturating_add(1);
        if column.failures > RETRIES {
            (column.is_open, self.has_failed) = (false, true);
        }
    }
}
