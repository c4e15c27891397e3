//! Estimates of the missing derivatives at a point.
//!
//! A sweep goes in rounds. A round visits each unfinished column once, at points that are all known
//! when it begins, so that a caller can evaluate them side by side. A column goes into another
//! round if its interval is still being chosen, or if a function was undefined.

use serde::{Deserialize, Serialize};

use super::constants::Constants;
use super::stencil::{Stencil, UNRESOLVED, first_interval, forward};
use crate::evaluation::Point;
use crate::linalg::{all_sized, clip};
use crate::options::Settings;
use crate::problem::Problem;
use crate::request::Pending;

/// Choosing an interval takes at most this many rounds, of two points each.
const SELECTION_ROUNDS: u8 = 3;
/// A column gives up after this many rounds with undefined values.
const RETRIES: u8 = 4;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Column {
    /// The forward interval, relative to `1 + |x|`.
    relative_interval: f64,
    /// The interval of the present round.
    h: f64,
    /// The bounds, drawn in to the point where one side has proved undefined.
    lower: f64,
    upper: f64,
    is_open: bool,
    rounds: u8,
    failures: u8,
}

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
    constants: Constants,
    /// The column in hand, and which of its points comes next.
    cursor: (usize, usize),
    first_values: Vec<f64>,
    /// The absolute error in each function.
    noise: Vec<f64>,
    /// The largest derivative seen of each function, up to one. It is the floor of the noise.
    scale: Vec<f64>,
    has_failed: bool,
}

impl Differences {
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            central: false,
            reselect: true,
            scheme: Scheme::Selection,
            columns: vec![Column::default(); n],
            first_size: vec![0.0; n],
            constants: Constants::new(n, m),
            cursor: (0, 0),
            first_values: vec![0.0; m + 1],
            noise: vec![0.0; m + 1],
            scale: vec![0.0; m + 1],
            has_failed: false,
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        (self.columns.len(), self.first_size.len()) == (n, n)
            && all_sized(m + 1, &[&self.first_values, &self.noise, &self.scale])
            && self.constants.fits(n, m)
            && self.cursor.0 < n
            && self.cursor.1 < self.points_per_column()
    }

    pub fn is_central(&self) -> bool {
        self.central
    }

    /// Has the next sweep choose its intervals afresh, for forward or for central differences.
    pub fn start_again(&mut self, central: bool) {
        (self.central, self.reselect) = (central, true);
    }

    /// Begins a sweep. Returns whether it needs a point.
    pub fn begin(&mut self, point: &mut Point, problem: &Problem, settings: &Settings) -> bool {
        if self.first_size[0] == 0.0 {
            self.first_size.iter_mut().zip(&point.x).for_each(|(size, x)| *size = 1.0 + x.abs());
        }
        let is_automatic = settings.difference_interval.is_none();
        let is_given = self.central && settings.central_difference_interval.is_some();
        self.scheme = match (self.reselect && is_automatic && !is_given, self.central) {
            (true, _) => Scheme::Selection,
            (false, true) => Scheme::Central,
            (false, false) => Scheme::Forward,
        };
        self.has_failed = false;
        self.estimate_noise(point, settings);
        // Central sweeps decide the outcome, so they take nothing on trust.
        let may_skip = self.scheme == Scheme::Forward && is_automatic;
        let interval = |j: usize| self.columns[j].relative_interval * (1.0 + point.x[j].abs());
        self.constants.begin(&point.x, interval, may_skip);
        for j in 0..point.x.len() {
            let (x, lower, upper) = (point.x[j], problem.lower[j], problem.upper[j]);
            let h = self.interval(j, x, settings);
            let has_room = !Stencil::new(x, h, lower, upper).is_degenerate();
            let is_open = has_room && (0..=point.m()).any(|i| self.needs(point, i, j));
            self.columns[j] =
                Column { h, lower, upper, is_open, rounds: 0, failures: 0, ..self.columns[j] };
            for i in 0..=point.m() {
                if point.lacks(i, j) {
                    point.derivatives[(j, i)] = self.constants.get(i, j).unwrap_or(0.0);
                }
            }
        }
        self.seek(0, point, settings)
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
    pub fn absorb(&mut self, values: &[f64], point: &mut Point, settings: &Settings) -> bool {
        let (j, k) = self.cursor;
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
            [true, true] => self.estimate_column(j, values, point, settings),
            defined => self.retry_column(j, defined, point.x[j]),
        }
        self.seek(j + 1, point, settings)
    }

    fn points_per_column(&self) -> usize {
        if self.scheme == Scheme::Forward { 1 } else { 2 }
    }

    fn needs(&self, point: &Point, i: usize, j: usize) -> bool {
        point.lacks(i, j) && self.constants.get(i, j).is_none()
    }

    fn estimate_noise(&mut self, point: &Point, settings: &Settings) {
        for (i, noise) in self.noise.iter_mut().enumerate() {
            *noise = settings.function_precision * (self.scale[i] + point.values[i].abs());
        }
    }

    fn interval(&self, j: usize, x: f64, settings: &Settings) -> f64 {
        let (size, precision) = (1.0 + x.abs(), settings.function_precision);
        let relative = self.columns[j].relative_interval;
        let forward = match settings.difference_interval {
            Some(given) => given * self.first_size[j],
            None if relative > 0.0 => relative * size,
            None => first_interval(x, precision),
        };
        match (self.scheme, settings.central_difference_interval) {
            (Scheme::Selection, _) => first_interval(x, precision),
            (Scheme::Forward, _) => forward,
            (Scheme::Central, Some(given)) => given * self.first_size[j],
            // The best central interval is the cube root of the noise where the best forward one
            // is the square root. The cap serves variables whose natural size is far below one.
            (Scheme::Central, None) => (forward * forward * size).cbrt().min(30.0 * forward),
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
    fn seek(&mut self, from: usize, point: &Point, settings: &Settings) -> bool {
        let n = self.columns.len();
        if let Some(j) = (from..n).chain(0..from).find(|&j| self.columns[j].is_open) {
            self.cursor = (j, 0);
            return true;
        }
        self.cursor = (0, 0);
        if !self.has_failed {
            self.reselect = false;
            self.estimate_noise(point, settings);
            let interval = |j: usize| self.columns[j].relative_interval * (1.0 + point.x[j].abs());
            self.constants.observe(point, &self.noise, interval);
        }
        false
    }

    fn estimate_column(
        &mut self,
        j: usize,
        values: &[f64],
        point: &mut Point,
        settings: &Settings,
    ) {
        let x = point.x[j];
        let (stencil, offset) = (self.stencil(j, x), self.stencil_point(j, 0, x) - x);
        // The function that bends most for its noise decides the interval.
        let (mut cancellation, mut worst_slope_error) = (f64::INFINITY, None::<f64>);
        for (i, &value) in values.iter().enumerate() {
            if !self.needs(point, i, j) {
                continue;
            }
            let at_x = point.values[i];
            let (slope, curvature) = match self.scheme {
                Scheme::Forward => ((value - at_x) / offset, 0.0),
                _ => stencil.fit(at_x, [self.first_values[i], value]),
            };
            point.derivatives[(j, i)] = slope;
            self.scale[i] = self.scale[i].max(slope.abs().min(1.0));
            if self.scheme == Scheme::Selection && (slope, curvature) != (0.0, 0.0) {
                let size = at_x.abs() + self.scale[i].max((slope * x).abs());
                let noise = settings.function_precision * size;
                cancellation = cancellation.min(stencil.cancellation(curvature, noise));
                let error = noise / (stencil.interval() * slope.abs());
                worst_slope_error = Some(worst_slope_error.map_or(error, |e| e.max(error)));
            }
        }
        self.columns[j].is_open = false;
        if self.scheme == Scheme::Selection {
            let is_linear = worst_slope_error.is_some_and(|error| error <= 1e-6);
            self.columns[j].select(&stencil, cancellation, is_linear, x);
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

impl Column {
    /// Settles the interval, or stays open with one that should show the curvature better.
    fn select(&mut self, stencil: &Stencil, cancellation: f64, is_linear: bool, x: f64) {
        let (size, h) = (1.0 + x.abs(), stencil.interval());
        let is_resolved = cancellation <= UNRESOLVED;
        let best = if is_resolved { stencil.best_interval(cancellation) } else { h };
        self.relative_interval = best / size;
        self.rounds += 1;
        // Aim at a cancellation error of 0.01.
        let next = (h * clip(10.0 * cancellation.sqrt(), 1e-3, 100.0)).min(0.1 * size);
        let is_settled =
            if is_resolved { cancellation >= 1e-3 } else { is_linear || h < 0.9 * self.h };
        self.is_open = !is_settled && self.rounds < SELECTION_ROUNDS;
        self.h = next;
    }
}
