//! Measuring the error in each function, from its values on a short line (Moré and Wild, 2011).

mod line;
mod table;

use serde::{Deserialize, Serialize};

use self::line::{aim, is_shortened, place};
use self::table::{PLACES, Reading, read};
use super::{Job, Point};
use crate::linalg::{all_sized, max_abs};
use crate::request::Pending;

/// The spacings to try, relative to the size of each variable. The longer ones are for values with
/// so few figures that they do not change along a shorter line.
const SPACINGS: [f64; 3] = [1e-6, 1e-4, 1e-2];
/// An error this many times the one presumed is noise, and no longer rounding.
const NOISY: f64 = 1e3;
/// The error of a noisy function is measured again when its value has changed by this factor.
const STALE: f64 = 100.0;
/// Changes in a value within this many times its error say nothing of how the error changes.
const DROWNED: f64 = 1e4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Noise {
    /// A bound on the error in each function, or zero.
    levels: Vec<f64>,
    /// The value that each noisy function had then, or zero.
    magnitudes: Vec<f64>,
    is_measured: bool,
    /// The slope of some function jumps where it was last measured.
    is_kinked: bool,
    /// The line in hand says only whether it does.
    seeks_kink: bool,
    direction: Vec<f64>,
    /// For each function, its values along the line.
    table: Vec<f64>,
    /// The line and the place on it that are being evaluated.
    round: usize,
    place: usize,
}

impl Noise {
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            levels: vec![0.0; m + 1],
            magnitudes: vec![0.0; m + 1],
            is_measured: false,
            is_kinked: false,
            seeks_kink: false,
            direction: vec![0.0; n],
            table: vec![0.0; PLACES.len() * (m + 1)],
            round: 0,
            place: 0,
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        all_sized(m + 1, &[&self.levels, &self.magnitudes])
            && (self.direction.len(), self.table.len()) == (n, PLACES.len() * (m + 1))
            && self.round < SPACINGS.len()
            && self.place < PLACES.len()
    }

    pub fn is_measured(&self) -> bool {
        self.is_measured
    }

    pub fn is_kinked(&self) -> bool {
        self.is_kinked
    }

    pub fn forget_kink(&mut self) {
        self.is_kinked = false;
    }

    pub fn level(&self, i: usize) -> f64 {
        self.levels[i]
    }

    /// Whether function `i` has more error than rounding explains.
    pub fn is_noisy(&self, i: usize) -> bool {
        self.magnitudes[i] > 0.0
    }

    pub fn is_any_noisy(&self) -> bool {
        (0..self.levels.len()).any(|i| self.is_noisy(i))
    }

    /// Whether a noisy function has come so far that its level may no longer hold.
    pub fn is_stale(&self, point: &Point) -> bool {
        self.is_measured
            && (0..self.levels.len()).filter(|&i| self.is_noisy(i)).any(|i| {
                !(1.0 / STALE..STALE).contains(&(self.magnitude(point, i) / self.magnitudes[i]))
            })
    }

    fn magnitude(&self, point: &Point, i: usize) -> f64 {
        point.values[i].abs() + DROWNED * self.levels[i]
    }

    /// Returns whether it needs the values at the point that is then in `request`.
    pub fn begin(&mut self, job: &Job, request: &mut Pending) -> bool {
        (request.values, request.derivatives) = (true, false);
        request.functions.fill(true);
        (self.is_kinked, self.seeks_kink) = (false, false);
        self.begin_line(0, job, request)
    }

    /// Takes the values at the point in `request`. Returns whether another is needed.
    pub fn absorb(&mut self, values: &[f64], job: &Job, request: &mut Pending) -> bool {
        for (row, value) in self.table.chunks_mut(PLACES.len()).zip(values) {
            row[self.place] = *value;
        }
        if self.place + 1 < PLACES.len() {
            self.place += 1;
            return self.ask(job, request);
        }
        let is_last = self.round + 1 == SPACINGS.len();
        for (i, is_open) in request.functions.iter_mut().enumerate().filter(|(_, open)| **open) {
            let values = &self.table[i * PLACES.len()..][..PLACES.len()];
            let reading = read(values);
            self.is_kinked |= matches!(reading, Reading::Kink(_));
            if self.seeks_kink {
                *is_open = false;
                continue;
            }
            self.levels[i] = match reading {
                Reading::Flat(_) if !is_last => continue,
                Reading::Flat(level) | Reading::Noise(level) | Reading::Kink(level) => level,
                Reading::Undefined => 0.0,
            };
            *is_open = false;
            let presumed = job.settings.function_precision * max_abs(values);
            let is_noisy = self.levels[i] > NOISY * presumed.max(job.rounding(i));
            self.magnitudes[i] = if is_noisy { self.magnitude(job.point, i) } else { 0.0 };
        }
        self.is_measured = true;
        if request.functions.contains(&true) {
            return self.begin_line(self.round + 1, job, request);
        }
        // A line that was kept short for a small variable can miss a kink where that is zero.
        let is_explained = self.is_kinked || self.is_any_noisy();
        self.seeks_kink =
            !(self.seeks_kink || is_explained) && self.round == 0 && is_shortened(job);
        request.functions.fill(true);
        self.seeks_kink && self.begin_line(0, job, request)
    }

    fn begin_line(&mut self, round: usize, job: &Job, request: &mut Pending) -> bool {
        (self.round, self.place) = (round, 0);
        aim(job, SPACINGS[round], round == 0 && !self.seeks_kink, &mut self.direction)
            && self.ask(job, request)
    }

    fn ask(&mut self, job: &Job, request: &mut Pending) -> bool {
        place(job, &self.direction, PLACES[self.place], &mut request.x);
        request.x != job.point.x || self.absorb(&job.point.values, job, request)
    }
}
