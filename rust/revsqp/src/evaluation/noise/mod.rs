//! Measuring the error in each function, from its values on a short line (Moré and Wild, 2011).

mod line;
mod table;

use serde::{Deserialize, Serialize};

use self::line::{aim, is_shortened, place};
use self::table::{PLACES, Reading, read};
use super::job::Job;
use super::point::Point;
use crate::linalg::{all_sized, max_abs};
use crate::request::Pending;

/// The first spacing, as a share of each variable's width, the ratio to the next, and the limit.
const SPACING: f64 = 1e-6;
const RATIO: f64 = 100.0;
const LONGEST: f64 = 5e-3;
/// Noise is the same at two spacings, to this factor. What falls with the spacing is signal.
const AGREEMENT: f64 = 10.0;
/// An error this many times the one presumed is noise, and no longer rounding.
const NOISY: f64 = 1e3;
/// The error of a noisy function is measured again when its value has changed by this factor.
const STALE: f64 = 100.0;
/// Changes in a value within this many times its error say nothing of how the error changes.
const RESOLVED: f64 = 1e4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Line {
    First,
    /// For values with so few figures that they did not change along the last.
    Longer,
    /// To bear out the level that the last one showed.
    Shorter,
    /// It says only whether there is a kink.
    Kink,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Noise {
    /// A bound on the error in each function, or zero.
    levels: Vec<f64>,
    /// The value that each noisy function had then, or zero.
    magnitudes: Vec<f64>,
    is_measured: bool,
    /// The slope of some function jumps where it was last measured.
    is_kinked: bool,
    direction: Vec<f64>,
    /// For each function, its values along the line.
    table: Vec<f64>,
    /// The line and the place on it that are being evaluated.
    line: Line,
    spacing: f64,
    place: usize,
}

impl Noise {
    pub fn new(n: usize, m: usize) -> Self {
        Self {
            levels: vec![0.0; m + 1],
            magnitudes: vec![0.0; m + 1],
            is_measured: false,
            is_kinked: false,
            direction: vec![0.0; n],
            table: vec![0.0; PLACES.len() * (m + 1)],
            line: Line::First,
            spacing: SPACING,
            place: 0,
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        all_sized(m + 1, &[&self.levels, &self.magnitudes])
            && (self.direction.len(), self.table.len()) == (n, PLACES.len() * (m + 1))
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
        let has_moved = |i: usize| {
            !(1.0 / STALE..STALE).contains(&(self.magnitude(point, i) / self.magnitudes[i]))
        };
        // An error in proportion to the objective has fallen with it, which matters near that error.
        let has_fallen = |m: usize| {
            let (now, then) = (point.f().abs(), self.magnitudes[m] - RESOLVED * self.levels[m]);
            STALE * now < then && (now..then).contains(&(NOISY * self.levels[m]))
        };
        let is_stale =
            |i: usize| self.is_noisy(i) && (has_moved(i) || i == point.m() && has_fallen(i));
        self.is_measured && (0..self.levels.len()).any(is_stale)
    }

    fn magnitude(&self, point: &Point, i: usize) -> f64 {
        point.values[i].abs() + RESOLVED * self.levels[i]
    }

    /// Returns whether it needs the values at the point that is then in `request`.
    pub fn begin(&mut self, job: &Job, request: &mut Pending) -> bool {
        (request.values, request.derivatives) = (true, false);
        request.functions.fill(true);
        self.is_kinked = false;
        self.begin_line(Line::First, job, request)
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
        let (line, is_last) = (self.line, self.spacing >= LONGEST);
        for (i, is_open) in request.functions.iter_mut().enumerate().filter(|(_, open)| **open) {
            let values = &self.table[i * PLACES.len()..][..PLACES.len()];
            let (reading, earlier) = (read(values), self.levels[i]);
            self.is_kinked |= matches!(reading, Reading::Kink(_)) && line != Line::Shorter;
            let presumed = job.settings.function_precision * max_abs(values);
            let is_noisy = |level: f64| level > NOISY * presumed.max(job.rounding(i));
            let (level, holds) = match (line, reading) {
                (Line::Kink, _) => (earlier, true),
                // Values with few figures do not change along a short line.
                (Line::Shorter, Reading::Flat(_)) => (earlier, earlier > 0.0),
                (Line::Shorter, _) => {
                    (earlier, earlier > 0.0 && AGREEMENT * reading.level() >= earlier)
                }
                (_, Reading::Flat(_)) if !is_last => (0.0, false),
                (Line::First, _) => {
                    let was_borne_out = self.is_noisy(i) && reading.level() <= AGREEMENT * earlier;
                    (reading.level(), !is_noisy(reading.level()) || was_borne_out)
                }
                (_, Reading::Noise(level)) if level <= AGREEMENT * earlier => {
                    (level.max(earlier), true)
                }
                _ => (reading.level(), earlier == 0.0),
            };
            self.levels[i] = if holds || !is_last { level } else { 0.0 };
            *is_open = !(holds || is_last);
            let is_noisy = is_noisy(self.levels[i]);
            self.magnitudes[i] = if is_noisy { self.magnitude(job.point, i) } else { 0.0 };
        }
        self.is_measured = true;
        let mut open =
            request.functions.iter().zip(&self.levels).filter(|(is_open, _)| **is_open).peekable();
        if open.peek().is_some() {
            let is_shorter = line == Line::First && open.any(|(_, &level)| level > 0.0);
            return self.begin_line(
                if is_shorter { Line::Shorter } else { Line::Longer },
                job,
                request,
            );
        }
        // A line that was kept short for a small variable can miss a kink where that is zero.
        let is_explained = self.is_kinked || self.is_any_noisy();
        request.functions.fill(true);
        line == Line::First
            && !is_explained
            && is_shortened(job)
            && self.begin_line(Line::Kink, job, request)
    }

    fn begin_line(&mut self, line: Line, job: &Job, request: &mut Pending) -> bool {
        (self.line, self.place) = (line, 0);
        self.spacing = match line {
            Line::First | Line::Kink => SPACING,
            Line::Longer => self.spacing.max(SPACING) * RATIO,
            Line::Shorter => SPACING / RATIO,
        };
        let is_capped = matches!(line, Line::First | Line::Shorter);
        aim(job, self.spacing, is_capped, &mut self.direction) && self.ask(job, request)
    }

    fn ask(&mut self, job: &Job, request: &mut Pending) -> bool {
        place(job, &self.direction, PLACES[self.place], &mut request.x);
        request.x != job.point.x || self.absorb(&job.point.values, job, request)
    }
}
