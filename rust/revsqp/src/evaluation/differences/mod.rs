//! Estimates of the missing derivatives at a point.
//!
//! A sweep goes in rounds. A round visits each unfinished column once, alone or in a group, at
//! points that are all known when it begins, so that a caller can evaluate them side by side. A
//! column goes into another round if its interval is still being chosen, or if a function was
//! undefined.

mod constants;
mod estimate;
mod intervals;
mod round;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use self::constants::Constants;
use self::intervals::{Column, central};
use self::round::{Element, Part, Round};
use super::job::Job;
use super::noise::Noise;
use super::point::Point;
use super::stencil::{Stencil, first_interval, forward};
use crate::linalg::{all_sized, clip};
use crate::problem::Problem;
use crate::request::Pending;

/// A variable within these shares of its unit may have a unit of its own, yet to be found. A
/// smaller one stands for zero.
const SMALL_VARIABLE: Range<f64> = 1e-40..1e-2;
/// A trial step, as a multiple of the forward interval. Noise does not grow with it, and a slope does.
const STRETCH: f64 = 10.0;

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
    /// Those of each variable in turn, for every function.
    elements: Vec<Element>,
    has_zeros: bool,
    round: Round,
    /// The visit in hand, and which of its points comes next.
    cursor: (usize, usize),
    /// At those points: every function, and for each variable the objective where that is apart.
    values: [Vec<f64>; 2],
    objectives: Vec<[f64; 2]>,
    /// The caller's pattern has failed a trial, and an element that was then found outside it.
    doubts_pattern: bool,
    outside_pattern: Option<(usize, usize)>,
    /// The absolute error in each function.
    noise: Vec<f64>,
    /// The largest derivative seen of each function, up to one. It is the floor of the noise.
    scale: Vec<f64>,
    /// The relative error of the noisiest function, which the intervals must suit.
    precision: f64,
    is_measured: bool,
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
            elements: vec![Element::Known; n * (m + 1)],
            has_zeros: false,
            round: Round::new(n),
            values: [vec![0.0; m + 1], vec![0.0; m + 1]],
            objectives: vec![[0.0; 2]; n],
            doubts_pattern: false,
            outside_pattern: None,
            noise: vec![0.0; m + 1],
            scale: vec![0.0; m + 1],
            sweeps: 0,
            precision: 0.0,
            is_measured: false,
            is_refining: false,
            is_suspect: false,
            has_failed: false,
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        (self.columns.len(), self.first_size.len()) == (n, n)
            && all_sized(m + 1, &[&self.noise, &self.scale])
            && all_sized(m + 1, &[&self.values[0], &self.values[1]])
            && (self.elements.len(), self.objectives.len()) == (n * (m + 1), n)
            && self.outside_pattern.is_none_or(|(i, j)| i <= m && j < n)
            && self.constants.fits(n, m)
            && self.round.fits(n)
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

    /// A step in variable `j` by which to try the last sweep. A step that was lengthened says nothing
    /// of the `usual` one.
    pub fn trial_step(&self, j: usize, usual: f64) -> f64 {
        match (self.scheme, self.columns[j].last_step) {
            (Scheme::Forward, step) => STRETCH * clip(step, -usual, usual),
            (_, step) => step,
        }
    }

    /// The interval of the last difference in variable `j`. Infinite if it has needed none.
    pub fn last_interval(&self, j: usize) -> f64 {
        Some(self.columns[j].last_step.abs()).filter(|&h| h > 0.0).unwrap_or(f64::INFINITY)
    }

    /// Whether the last sweep rests on the caller's pattern, and matters enough to try that.
    pub fn has_untried_pattern(&self, problem: &Problem) -> bool {
        !self.pattern(problem).is_empty() && (self.sweeps == 1 || self.scheme != Scheme::Forward)
    }

    pub fn drop_pattern(&mut self) {
        self.doubts_pattern = true;
        self.constants.forget();
    }

    /// A row and a variable that the pattern wrongly left out.
    pub fn outside_pattern(&self) -> Option<(usize, usize)> {
        self.outside_pattern
    }

    fn pattern<'a>(&self, problem: &'a Problem) -> &'a [bool] {
        if self.doubts_pattern { &[] } else { &problem.sparsity }
    }

    /// Begins a sweep. Returns whether it needs a point.
    pub fn begin(&mut self, job: &mut Job, noise: &Noise, is_rough: bool) -> bool {
        let (settings, n) = (job.settings, job.point.x.len());
        if self.sweeps == 0 {
            for (j, size) in self.first_size.iter_mut().enumerate() {
                *size = *settings.interval_sizes.get(j).unwrap_or(&(1.0 + job.point.x[j].abs()));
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
        self.sort_elements(job);
        for j in 0..n {
            let (x, lower, upper) = (job.point.x[j], job.problem.lower[j], job.problem.upper[j]);
            let h = self.interval(j, job);
            let has_room = !Stencil::new(x, h, lower, upper).is_degenerate();
            let is_open = has_room && self.elements_of(j).contains(&Element::Wanted);
            self.columns[j] =
                Column { h, lower, upper, is_open, rounds: 0, failures: 0, ..self.columns[j] };
        }
        self.begin_round(job)
    }

    /// Finds which elements are wanted, and writes in those that are taken on trust.
    fn sort_elements(&mut self, job: &mut Job) {
        let (n, functions, pattern) =
            (job.point.x.len(), self.noise.len(), self.pattern(job.problem));
        let ((derivatives, missing), mut has_zeros) = (job.point.gaps(), false);
        for (i, (row, missing)) in
            derivatives.chunks_exact_mut(n).zip(missing.chunks_exact(n)).enumerate()
        {
            let (constants, pattern) = (self.constants.trusted(i), pattern.get(i * n..(i + 1) * n));
            for j in 0..n {
                let known = match pattern {
                    Some(pattern) if !pattern[j] => 0.0,
                    _ => constants.map_or(f64::NAN, |constants| constants[j]),
                };
                let element = match known {
                    _ if !missing[j] => Element::Known,
                    _ if known.is_nan() => Element::Wanted,
                    0.0 => Element::Zero,
                    _ => Element::Known,
                };
                self.elements[j * functions + i] = element;
                has_zeros |= element == Element::Zero;
                if missing[j] && !self.is_refining {
                    row[j] = if known.is_nan() { 0.0 } else { known };
                }
            }
        }
        self.has_zeros = has_zeros;
    }

    /// Whether the last sweep met a function that was undefined however near it looked.
    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// The points left in this round, as visit and place in the stencil.
    pub fn round(&self) -> impl Iterator<Item = (usize, usize)> {
        let visits = self.cursor.0..self.round.len();
        visits.flat_map(|v| (0..self.points_per_column()).map(move |k| (v, k))).skip(self.cursor.1)
    }

    pub fn next_request(&self, point: &Point, request: &mut Pending) {
        self.request(self.cursor, point, request);
    }

    pub fn request(&self, (visit, k): (usize, usize), point: &Point, request: &mut Pending) {
        let (columns, part) = self.round.visit(visit);
        request.x.copy_from_slice(&point.x);
        (request.values, request.derivatives) = (true, false);
        request.functions.fill(false);
        let range = match part {
            Part::All => 0..point.m() + 1,
            Part::Objective => point.m()..point.m() + 1,
            Part::Rows => 0..point.m(),
        };
        for &j in columns {
            request.x[j] = self.stencil_point(j, k, point.x[j]);
            let pairs = request.functions[range.clone()]
                .iter_mut()
                .zip(&self.elements_of(j)[range.clone()]);
            pairs.for_each(|(is_needed, element)| *is_needed |= *element == Element::Wanted);
        }
    }

    /// Takes the values at the point last named. Returns whether the sweep needs another.
    pub fn absorb(&mut self, values: &[f64], job: &mut Job, noise: &Noise) -> bool {
        let ((visit, k), m) = (self.cursor, values.len() - 1);
        match self.round.visit(visit) {
            (&[j], Part::Objective) => self.objectives[j][k] = values[m],
            _ => self.values[k].copy_from_slice(values),
        }
        if k + 1 < self.points_per_column() {
            self.cursor.1 += 1;
            return true;
        }
        for place in 0..self.round.visit(visit).0.len() {
            match self.round.visit(visit) {
                (_, Part::Objective) => {}
                (columns, part) => self.finish_column(columns[place], part, job, noise),
            }
        }
        self.cursor = (visit + 1, 0);
        self.cursor.0 < self.round.len() || self.begin_round(job)
    }

    fn points_per_column(&self) -> usize {
        if self.scheme == Scheme::Forward { 1 } else { 2 }
    }

    fn elements_of(&self, j: usize) -> &[Element] {
        &self.elements[j * self.noise.len()..][..self.noise.len()]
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
        let is_small = self.sweeps == 1
            && SMALL_VARIABLE.contains(&(x / job.units.of(j)))
            && job.units.span(j).is_none();
        let size = if is_small { x } else { job.width(j) };
        let forward = match settings.difference_interval {
            Some(given) => given * self.first_size[j],
            None => forward_interval(&self.columns[j], j, job) * size / job.width(j),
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

    /// Plans visits to the open columns. Returns false if there are none.
    fn begin_round(&mut self, job: &Job) -> bool {
        let point = &*job.point;
        self.round.clear();
        let all = self.columns.iter().zip(self.elements.chunks_exact(self.noise.len())).enumerate();
        let open = all.filter(|(_, (column, _))| column.is_open);
        // In a group, there is no telling which move made a function undefined.
        let is_alone = |column: &Column| !self.has_zeros || column.failures > 0;
        for (j, _) in open.clone().filter(|(_, (column, _))| is_alone(column)) {
            self.round.add(&[j], Part::All);
        }
        if self.has_zeros {
            let may_be_apart =
                !self.pattern(job.problem).is_empty() && job.problem.residuals() == 0;
            let sociable = open.filter(|(_, (column, _))| !is_alone(column));
            self.round.add_groups(sociable.map(|(j, (_, elements))| (j, elements)), may_be_apart);
        }
        self.cursor = (0, 0);
        if self.round.len() > 0 {
            return true;
        }
        self.is_refining = false;
        if !self.has_failed {
            self.reselect = false;
            self.estimate_noise(point);
            self.constants.observe(point, &self.noise);
        }
        false
    }
}

fn forward_interval(column: &Column, j: usize, job: &Job) -> f64 {
    column.forward(job.width(j), job.settings.function_precision)
}
