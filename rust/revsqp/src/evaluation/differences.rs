//! Estimates of the missing derivatives at a point.
//!
//! A sweep goes in rounds. A round visits each unfinished column once, at points that are all known
//! when it begins, so that a caller can evaluate them side by side. A column goes into another
//! round if its interval is still being chosen, or if a function was undefined.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::constants::Constants;
use super::intervals::{Column, central};
use super::noise::Noise;
use super::stencil::{Stencil, first_interval, forward};
use super::{Job, Point};
use crate::linalg::{Columns, all_sized};
use crate::request::Pending;

/// A column gives up after this many rounds with undefined values.
const RETRIES: u8 = 4;
/// A variable within these shares of its unit may have a unit of its own, yet to be found. A
/// smaller one stands for zero.
const SMALL_VARIABLE: Range<f64> = 1e-20..1e-2;
/// A change within this many rounding errors is no change.
const BLANK: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
enum Scheme {
    #[default]
    Selection,
    Forward,
    Central,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Differences {
    /// Whether sweeps use central differences.
    central: bool,
    /// Whether the next sweep chooses the intervals first.
    reselect: bool,
    scheme: Scheme,
    columns: Vec<Column>,
    /// `1 + |x|` at the first point, by which intervals given as options are scaled.
    first_size: Vec<f64>,
    sweeps: usize,
    constants: Constants,
    /// The column in hand, and which of its points comes next.
    cursor: (usize, usize),
    first_values: Vec<f64>,
    /// The absolute error in each function.
    noise: Vec<f64>,
    /// The largest derivative seen of each function, up to one. It is the floor of the noise.
    scale: Vec<f64>,
    /// The relative error of the noisiest function, which the intervals must suit.
    precision: f64,
    is_measured: bool,
    /// The values at the last sweep, for the functions that no difference changed. NaN for others.
    flat_values: Vec<f64>,
    /// The point holds forward differences, with which the central ones should agree.
    is_refining: bool,
    is_suspect: bool,
    has_failed: bool,
}

impl Differences {
    /// Intervals are chosen at the first point only if the functions are known to be imprecise.
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            central: false,
            reselect: false,
            scheme: Scheme::Selection,
            columns: vec![Column::default(); n],
            first_size: vec![0.0; n],
            constants: Constants::new(n, m),
            cursor: (0, 0),
            first_values: vec![0.0; m + 1],
            noise: vec![0.0; m + 1],
            scale: vec![0.0; m + 1],
            sweeps: 0,
            precision: 0.0,
            is_measured: false,
            flat_values: vec![f64::NAN; m + 1],
            is_refining: false,
            is_suspect: false,
            has_failed: false,
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        (self.columns.len(), self.first_size.len()) == (n, n)
            && all_sized(m + 1, &[&self.first_values, &self.noise, &self.scale, &self.flat_values])
            && self.constants.fits(n, m)
            && self.cursor.0 < n
            && self.cursor.1 < self.points_per_column()
    }

    pub fn is_central(&self) -> bool {
        self.central
    }

    /// Goes over to central differences. If `is_same_point`, they are to replace forward ones.
    pub fn use_central(&mut self, is_same_point: bool) {
        self.is_refining = is_same_point && self.scheme == Scheme::Forward;
        self.central = true;
    }

    /// Goes back to forward differences, far from where the intervals were chosen.
    pub fn use_forward(&mut self) {
        self.central = false;
        self.reselect = self.columns.iter().any(|column| column.chosen > 0.0);
    }

    /// Has the next sweep choose its intervals afresh, and learn the constants again.
    pub fn choose_intervals(&mut self) {
        self.reselect = true;
        self.constants.forget();
    }

    /// Whether the last sweep was the first, with intervals that nothing has borne out.
    pub fn is_untried(&self) -> bool {
        self.sweeps == 1 && self.scheme == Scheme::Forward
    }

    /// Whether the last sweep gave reason to doubt the intervals, or the precision.
    pub fn is_suspect(&self) -> bool {
        self.is_suspect
    }

    /// The signed step of the last forward difference in variable `j`.
    pub fn forward_step(&self, j: usize) -> f64 {
        self.columns[j].forward_step
    }

    /// Begins a sweep. Returns whether it needs a point.
    pub fn begin(&mut self, job: &mut Job, noise: &Noise, is_rough: bool) -> bool {
        let (settings, n) = (job.settings, job.point.x.len());
        if self.sweeps == 0 {
            let given = settings.stand_in.as_ref().and_then(|stand_in| stand_in.steps.as_ref());
            for (j, size) in self.first_size.iter_mut().enumerate() {
                *size =
                    *given.and_then(|steps| steps.get(j)).unwrap_or(&(1.0 + job.point.x[j].abs()));
            }
            self.reselect |= settings.given.precision;
        }
        self.sweeps = self.sweeps.saturating_add(1);
        let is_noisy = noise.is_any_noisy();
        self.central |= is_noisy;
        let is_automatic = settings.difference_interval.is_none();
        let is_given = self.central && settings.central_difference_interval.is_some();
        self.scheme = match (
            self.reselect && is_automatic && !is_given,
            self.central && !is_rough || is_noisy,
        ) {
            (true, _) => Scheme::Selection,
            (false, true) => Scheme::Central,
            (false, false) => Scheme::Forward,
        };
        self.is_refining &= self.scheme == Scheme::Central && is_automatic && !is_given;
        (self.has_failed, self.is_suspect, self.is_measured) = (false, false, noise.is_measured());
        let relative =
            |i: usize| noise.level(i).max(job.rounding(i)) / self.magnitude(job.point, i);
        self.precision = match self.is_measured {
            true => (0..self.noise.len()).map(relative).fold(f64::MIN_POSITIVE, f64::max),
            false => settings.function_precision,
        };
        self.estimate_noise(job.point);
        // Central sweeps decide the outcome, so they take nothing on trust.
        let may_skip = self.scheme == Scheme::Forward && is_automatic && !self.central;
        self.constants.begin(
            &job.point.x,
            |j| forward_interval(&self.columns[j], j, job),
            may_skip,
        );
        for j in 0..n {
            let (x, lower, upper) = (job.point.x[j], job.problem.lower[j], job.problem.upper[j]);
            let h = self.interval(j, job);
            let has_room = !Stencil::new(x, h, lower, upper).is_degenerate();
            let is_open = has_room && (0..self.noise.len()).any(|i| self.needs(job.point, i, j));
            self.columns[j] =
                Column { h, lower, upper, is_open, rounds: 0, failures: 0, ..self.columns[j] };
            for i in 0..self.noise.len() {
                if job.point.lacks(i, j) && !self.is_refining {
                    job.point.derivatives[(j, i)] = self.constants.get(i, j).unwrap_or(0.0);
                }
            }
        }
        self.seek(0, job)
    }

    /// Whether the last sweep met a function that was undefined however near it looked.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// The points left in this round, as column and place in the stencil.
    pub fn round(&self) -> impl Iterator<Item = (usize, usize)> {
        let open = (self.cursor.0..self.columns.len()).filter(|&j| self.columns[j].is_open);
        open.flat_map(|j| (0..self.points_per_column()).map(move |k| (j, k))).skip(self.cursor.1)
    }

    pub fn next_request(&self, point: &Point, request: &mut Pending) {
        self.request(self.cursor, point, request);
    }

    pub fn request(&self, (j, k): (usize, usize), point: &Point, request: &mut Pending) {
        request.x.copy_from_slice(&point.x);
        request.x[j] = self.stencil_point(j, k, point.x[j]);
        (request.values, request.derivatives) = (true, false);
        for (i, needed) in request.functions.iter_mut().enumerate() {
            *needed = self.needs(point, i, j);
        }
    }

    /// Takes the values at the point last named. Returns whether the sweep needs another.
    pub fn absorb(&mut self, values: &[f64], job: &mut Job, noise: &Noise) -> bool {
        let ((j, k), point) = (self.cursor, &*job.point);
        if k == 0 {
            self.first_values.copy_from_slice(values);
        }
        if k + 1 < self.points_per_column() {
            self.cursor.1 += 1;
            return true;
        }
        let is_defined = |values: &[f64]| {
            values.iter().enumerate().all(|(i, v)| v.is_finite() || !self.needs(point, i, j))
        };
        match [is_defined(&self.first_values), is_defined(values)] {
            [true, true] => self.estimate_column(j, values, job, noise),
            defined => self.retry_column(j, defined, point.x[j]),
        }
        self.seek(j + 1, job)
    }

    fn points_per_column(&self) -> usize {
        if self.scheme == Scheme::Forward { 1 } else { 2 }
    }

    fn needs(&self, point: &Point, i: usize, j: usize) -> bool {
        point.lacks(i, j) && self.constants.get(i, j).is_none()
    }

    fn magnitude(&self, point: &Point, i: usize) -> f64 {
        self.scale[i] + point.values[i].abs()
    }

    fn estimate_noise(&mut self, point: &Point) {
        (0..self.noise.len())
            .for_each(|i| self.noise[i] = self.precision * self.magnitude(point, i));
    }

    fn interval(&self, j: usize, job: &Job) -> f64 {
        let (x, settings) = (job.point.x[j].abs(), job.settings);
        let is_small = self.sweeps == 1 && SMALL_VARIABLE.contains(&(x / job.units.of(j)));
        let size = if is_small { x } else { job.size(j) };
        let forward = match settings.difference_interval {
            Some(given) => given * self.first_size[j],
            None => forward_interval(&self.columns[j], j, job) * size / job.size(j),
        };
        match (self.scheme, settings.central_difference_interval) {
            (Scheme::Selection, _) => {
                first_interval(size, self.precision.max(settings.function_precision))
            }
            (Scheme::Forward, _) => forward,
            (Scheme::Central, Some(given)) => given * self.first_size[j],
            (Scheme::Central, None) => central(forward, size),
        }
    }

    fn stencil(&self, j: usize, x: f64) -> Stencil {
        let Column { h, lower, upper, .. } = self.columns[j];
        Stencil::new(x, h, lower, upper)
    }

    fn stencil_point(&self, j: usize, k: usize, x: f64) -> f64 {
        let Column { h, lower, upper, .. } = self.columns[j];
        match self.scheme {
            Scheme::Forward => forward(x, h, lower, upper),
            _ => self.stencil(j, x).points[k],
        }
    }

    /// Moves to the next open column, in this round or the next. Returns false if there is none.
    fn seek(&mut self, from: usize, job: &Job) -> bool {
        let (n, point) = (self.columns.len(), &*job.point);
        if let Some(j) = (from..n).chain(0..from).find(|&j| self.columns[j].is_open) {
            self.cursor = (j, 0);
            return true;
        }
        (self.cursor, self.is_refining) = ((0, 0), false);
        if !self.has_failed {
            self.reselect = false;
            self.estimate_noise(point);
            self.constants
                .observe(point, &self.noise, |j| forward_interval(&self.columns[j], j, job));
            for (i, last) in self.flat_values.iter_mut().enumerate() {
                // A function that changes from point to point, but over no interval, has few figures.
                let is_flat =
                    point.lacks(i, 0) && point.derivatives.col(i).iter().all(|&g| g == 0.0);
                self.is_suspect |= is_flat && (point.values[i] - *last).abs() > 0.0;
                *last = if is_flat { point.values[i] } else { f64::NAN };
            }
        }
        false
    }

    fn estimate_column(&mut self, j: usize, values: &[f64], job: &mut Job, measured: &Noise) {
        let (x, size) = (job.point.x[j], job.size(j));
        let (stencil, offset) = (self.stencil(j, x), self.stencil_point(j, 0, x) - x);
        // The function that bends most for its noise decides the interval.
        let (mut cancellation, mut worst_slope_error) = (f64::INFINITY, None::<f64>);
        let mut is_blank = true;
        for (i, &value) in values.iter().enumerate() {
            if !self.needs(job.point, i, j) {
                continue;
            }
            let (at_x, first) = (job.point.values[i], self.first_values[i]);
            let (slope, curvature) = match self.scheme {
                Scheme::Forward => ((value - at_x) / offset, 0.0),
                _ => stencil.fit(at_x, [first, value]),
            };
            let (change, is_row) = ((value - at_x).abs().max((first - at_x).abs()), job.is_row(i));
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
            let most = job.units.of_function(i).max(1.0);
            self.scale[i] = self.scale[i].max((slope * job.units.of(j)).abs().min(most));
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
        column.is_open = false;
        if self.scheme == Scheme::Forward {
            column.forward_step = offset;
        }
        if self.scheme == Scheme::Selection {
            let is_linear = worst_slope_error.is_some_and(|error| error <= 1e-6);
            column.select(&stencil, cancellation, is_linear, x, size);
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

fn forward_interval(column: &Column, j: usize, job: &Job) -> f64 {
    column.forward(job.point.x[j], job.units.of(j), job.settings.function_precision)
}
