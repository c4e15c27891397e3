//! Finds the missing derivatives that are constant, so that they need not be estimated again.
//!
//! One point cannot show that: `x1 x2` is linear in each variable. So an element counts as constant
//! only while every variable that has left the first point has been seen not to change it.

use serde::{Deserialize, Serialize};

use crate::evaluation::point::Point;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Constants {
    first_x: Vec<f64>,
    /// The estimates at the first point, and NaN for those that have since changed.
    values: Vec<f64>,
    /// The error in those estimates, times the interval, for each function.
    noise: Vec<f64>,
    /// The forward intervals of this sweep.
    intervals: Vec<f64>,
    has_moved: Vec<bool>,
    has_first: bool,
    /// The sweeps since the first that took nothing on trust.
    sightings: usize,
    /// No element of the function has changed.
    is_linear: Vec<bool>,
    /// Whether this sweep takes the constants on trust.
    trusted: bool,
}

impl Constants {
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            first_x: vec![0.0; n],
            values: vec![f64::NAN; n * (m + 1)],
            noise: vec![0.0; m + 1],
            intervals: vec![0.0; n],
            has_moved: vec![false; n],
            has_first: false,
            sightings: 0,
            is_linear: vec![false; m + 1],
            trusted: false,
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        [self.first_x.len(), self.has_moved.len(), self.noise.len(), self.values.len()]
            == [n, n, m + 1, n * (m + 1)]
            && (self.intervals.len(), self.is_linear.len()) == (n, m + 1)
    }

    /// What was learnt came from poor estimates.
    pub fn forget(&mut self) {
        self.has_moved.fill(false);
        (self.has_first, self.trusted, self.sightings) = (false, false, 0);
    }

    /// Decides whether a sweep at `x` may skip the constants.
    pub fn begin(&mut self, x: &[f64], interval: impl Fn(usize) -> f64, allowed: bool) {
        self.trusted = allowed && self.has_moved.contains(&true);
        for (j, x) in x.iter().enumerate() {
            self.intervals[j] = interval(j);
            let is_away = (x - self.first_x[j]).abs() > 1e3 * self.intervals[j];
            if self.has_first && is_away && !self.has_moved[j] {
                (self.has_moved[j], self.trusted) = (true, false);
            }
        }
    }

    /// The elements of function `i`, if those that are not NaN are to be taken on trust.
    pub fn trusted(&self, i: usize) -> Option<&[f64]> {
        // One step can run along a line on which a single element happens not to change.
        let is_trusted = self.trusted && (self.is_linear[i] || self.sightings >= 2);
        is_trusted.then(|| &self.values[i * self.first_x.len()..][..self.first_x.len()])
    }

    pub fn has_changed(&self, i: usize, j: usize) -> bool {
        self.has_first && self.values[i * self.first_x.len() + j].is_nan()
    }

    /// Learns from a finished sweep.
    pub fn observe(&mut self, point: &Point, noise: &[f64]) {
        if !self.has_first {
            self.has_first = true;
            self.first_x.copy_from_slice(&point.x);
            self.values.copy_from_slice(point.derivatives.as_slice());
            self.noise.copy_from_slice(noise);
            return;
        }
        self.sightings = self.sightings.saturating_add(1);
        let (n, found) = (point.x.len(), point.derivatives.as_slice());
        for (i, (values, found)) in
            self.values.chunks_exact_mut(n).zip(found.chunks_exact(n)).enumerate()
        {
            let (noise, mut is_linear) = (noise[i] + self.noise[i], true);
            for (value, (found, interval)) in
                values.iter_mut().zip(found.iter().zip(&self.intervals))
            {
                // An element that is lost in the noise is not thereby shown to be constant.
                let change = (found - *value).abs();
                let has_changed = (change * interval > noise) | (change > 1e-5 * value.abs());
                *value = if has_changed { f64::NAN } else { *value };
                is_linear &= !value.is_nan();
            }
            self.is_linear[i] = is_linear;
        }
    }
}
