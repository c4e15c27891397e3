//! Checks of the supplied derivatives against differences.
//!
//! The cheap test looks along one direction. It can only raise a doubt, which the careful test then
//! settles element by element. That tries a ladder of intervals, and rejects an element only if it
//! disagrees at every one, by much more than the differences disagree among themselves.

mod evidence;
mod probe;

use serde::{Deserialize, Serialize};

use self::evidence::{Evidence, LADDER, relative_difference};
use self::probe::place_cheap_probe;
pub(super) use self::probe::step_within_rows;
use super::noise::Noise;
use super::point::Point;
use super::stencil::{Stencil, UNRESOLVED, first_interval};
use crate::linalg::Columns;
use crate::options::Settings;
use crate::problem::Problem;
use crate::records::{ElementCheck, Record};
use crate::request::Pending;
use crate::units::Units;

/// The relative difference within which an element is right.
const AGREEMENT: f64 = 1e-4;
/// The relative difference past which it has no correct figure.
const NO_FIGURE: f64 = 0.1;
/// The longest relative interval that the caller's own differences are taken to have.
const LONGEST_SUPPLIED: f64 = 2e-3;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum Stage {
    Cheap,
    /// Half the cheap step, to tell curvature from a wrong slope.
    Halved,
    Careful {
        variable: usize,
        rung: usize,
        second: bool,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Verification {
    /// The first element found to have no correct figure or, failing that, to be wrong at all.
    pub wrong: Option<ElementCheck>,
    stage: Stage,
    /// Whether the cheap test doubts each function.
    doubted: Vec<bool>,
    evidence: Vec<Evidence>,
    first_values: Vec<f64>,
}

/// What a check looks at, and where its records go if any are wanted.
pub(crate) struct Subject<'a> {
    pub point: &'a Point,
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub units: &'a Units,
    pub noise: &'a Noise,
    pub records: Option<&'a mut Vec<Record>>,
    /// Verify Level, less the ten that says where to check.
    pub level: i32,
    /// A doubt is to be handed back, so that the noise can be measured first.
    pub may_be_noisy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The values at the point in the request are needed.
    Asking,
    Doubtful,
    Done,
}

impl From<bool> for Progress {
    fn from(is_asking: bool) -> Self {
        if is_asking { Self::Asking } else { Self::Done }
    }
}

impl Subject<'_> {
    /// The bounds, widened to hold a starting point that lies outside them.
    fn bounds(&self, j: usize) -> (f64, f64) {
        let x = self.point.x[j];
        (self.problem.lower[j].min(x), self.problem.upper[j].max(x))
    }

    fn is_supplied(&self, i: usize) -> bool {
        (0..self.point.x.len()).any(|j| !self.point.lacks(i, j))
    }

    /// The absolute error in function `i`.
    fn noise(&self, i: usize) -> f64 {
        let terms = self.point.derivatives.col(i).iter().zip(&self.point.x);
        let size: f64 = terms.map(|(g, x)| (g * x).abs()).filter(|term| !term.is_nan()).sum();
        let largest = (0..self.point.x.len()).map(|j| self.point.x[j].abs() / self.units.of(j));
        let size = size.max(self.slope(i) * largest.fold(0.0, f64::max));
        let floor = self.units.of_function(i).min(1.0) + self.point.values[i].abs();
        (self.settings.function_precision * (floor + size)).max(self.noise.level(i))
    }

    /// The largest change in function `i` over the unit of a variable.
    fn slope(&self, i: usize) -> f64 {
        let elements = self.point.derivatives.col(i).iter().enumerate();
        elements.fold(0.0, |most, (j, g)| (g * self.units.of(j)).abs().max(most))
    }

    fn width(&self, j: usize) -> f64 {
        self.units.users_width(j, self.point.x[j])
    }

    /// Whether Verify Level and the ranges ask for this element.
    fn asks_for(&self, i: usize, j: usize) -> bool {
        let s = self.settings;
        let (bit, first, last) = if i >= self.problem.nonlinear_rows() {
            (1, s.start_objective_check_at_variable, s.stop_objective_check_at_variable)
        } else {
            (2, s.start_constraint_check_at_variable, s.stop_constraint_check_at_variable)
        };
        self.level & bit != 0 && (first..=last).contains(&(j + 1))
    }

    fn stencil(&self, j: usize, rung: usize) -> Stencil {
        let (x, (lower, upper)) = (self.point.x[j], self.bounds(j));
        let first = match self.settings.difference_interval {
            Some(given) => given * (1.0 + x.abs()),
            None => first_interval(self.width(j), self.settings.function_precision),
        };
        let h = (first * 10f64.powi(LADDER[rung])).min(self.width(j));
        Stencil::new(x, h, lower, upper)
    }

    fn record(&mut self, record: Record) {
        if let Some(records) = &mut self.records {
            records.push(record);
        }
    }
}

impl Verification {
    pub fn new(m: usize) -> Self {
        Self {
            wrong: None,
            stage: Stage::Cheap,
            doubted: vec![false; m + 1],
            evidence: vec![Evidence::new(false); m + 1],
            first_values: vec![0.0; m + 1],
        }
    }

    pub fn fits(&self, n: usize, m: usize) -> bool {
        let is_on_ladder = match self.stage {
            Stage::Cheap | Stage::Halved => true,
            Stage::Careful { variable, rung, .. } => variable < n && rung < LADDER.len(),
        };
        is_on_ladder
            && [self.doubted.len(), self.evidence.len(), self.first_values.len()] == [m + 1; 3]
    }

    /// Whether an element has no correct figure, which ends the solve.
    pub fn is_fatal(&self) -> bool {
        self.wrong
            .is_some_and(|check| relative_difference(check.estimate, check.supplied) > NO_FIGURE)
    }

    pub fn begin(&mut self, subject: &mut Subject, request: &mut Pending) -> Progress {
        self.stage = Stage::Cheap;
        self.doubted.fill(false);
        (request.values, request.derivatives) = (true, false);
        (place_cheap_probe(subject, request) || self.begin_column(0, subject, request)).into()
    }

    /// Takes the values at the point in `request`.
    pub fn absorb(
        &mut self,
        values: &[f64],
        subject: &mut Subject,
        request: &mut Pending,
    ) -> Progress {
        let Stage::Careful { variable, rung, second } = self.stage else {
            return match self.judge_direction(values, subject, request) {
                true => Progress::Asking,
                false if subject.may_be_noisy && self.doubted.contains(&true) => Progress::Doubtful,
                false => self.begin_column(0, subject, request).into(),
            };
        };
        if !second {
            self.first_values.copy_from_slice(values);
            return self.ask(variable, rung, true, subject, request).into();
        }
        self.weigh_rung(variable, rung, values, subject);
        if rung + 1 < LADDER.len() && self.evidence.iter().any(Evidence::is_open) {
            return self.ask(variable, rung + 1, false, subject, request).into();
        }
        self.judge_column(variable, subject);
        self.begin_column(variable + 1, subject, request).into()
    }

    /// Returns whether it needs the values at half the step.
    fn judge_direction(
        &mut self,
        values: &[f64],
        subject: &mut Subject,
        request: &mut Pending,
    ) -> bool {
        let (point, is_halved) = (subject.point, matches!(self.stage, Stage::Halved));
        let mut worst = 0.0_f64;
        for i in (0..values.len()).filter(|&i| request.functions[i]) {
            let (mut predicted, mut size) = (0.0, 0.0);
            for ((g, to), from) in point.derivatives.col(i).iter().zip(&request.x).zip(&point.x) {
                if to != from {
                    predicted += g * (to - from);
                    size += (g * (to - from)).abs();
                }
            }
            let (change, noise) = (values[i] - point.values[i], 10.0 * subject.noise(i));
            // What curvature adds to the error falls to a quarter with half the step.
            let error =
                change - predicted - if is_halved { 0.25 * self.first_values[i] } else { 0.0 };
            self.first_values[i] = error;
            self.doubted[i] = error.abs() > AGREEMENT * size + noise;
            worst = worst.max(error.abs() / (size.max(change.abs()) + noise));
        }
        let ok = !self.doubted.contains(&true);
        if ok || is_halved {
            if ok || !subject.may_be_noisy {
                subject.record(Record::Direction { error: worst, ok });
            }
            return false;
        }
        self.stage = Stage::Halved;
        request.x.iter_mut().zip(&point.x).for_each(|(to, from)| *to = from + 0.5 * (*to - from));
        true
    }

    fn begin_column(&mut self, from: usize, subject: &Subject, request: &mut Pending) -> bool {
        if subject.level == 0 && !self.doubted.contains(&true) {
            return false;
        }
        // A range that the user has narrowed is respected, doubt or no doubt.
        let level = subject.level;
        let is_ranged =
            |i: usize| level & if i >= subject.problem.nonlinear_rows() { 1 } else { 2 } != 0;
        for j in from..subject.point.x.len() {
            for (i, evidence) in self.evidence.iter_mut().enumerate() {
                let is_wanted = subject.asks_for(i, j) || (self.doubted[i] && !is_ranged(i));
                *evidence = Evidence::new(is_wanted && !subject.point.lacks(i, j));
            }
            if self.evidence.iter().any(Evidence::is_open) && !subject.stencil(j, 0).is_degenerate()
            {
                return self.ask(j, 0, false, subject, request);
            }
        }
        false
    }

    fn ask(
        &mut self,
        variable: usize,
        rung: usize,
        second: bool,
        subject: &Subject,
        request: &mut Pending,
    ) -> bool {
        self.stage = Stage::Careful { variable, rung, second };
        request.x.copy_from_slice(&subject.point.x);
        request.x[variable] = subject.stencil(variable, rung).points[usize::from(second)];
        request.functions.iter_mut().zip(&self.evidence).for_each(|(f, e)| *f = e.is_open());
        true
    }

    fn weigh_rung(&mut self, j: usize, rung: usize, values: &[f64], subject: &Subject) {
        let (point, stencil) = (subject.point, subject.stencil(j, rung));
        for (i, e) in self.evidence.iter_mut().enumerate().filter(|(_, e)| e.is_open()) {
            let (slope, curvature) =
                stencil.fit(point.values[i], [self.first_values[i], values[i]]);
            if rung == 0 {
                let noise = subject.settings.function_precision * (1.0 + point.values[i].abs());
                let cancellation = stencil.cancellation(curvature, noise);
                let is_chosen =
                    cancellation <= UNRESOLVED && subject.settings.difference_interval.is_none();
                e.interval = if is_chosen {
                    stencil.best_interval(cancellation)
                } else {
                    stencil.interval()
                };
            }
            let (supplied, error) =
                (point.derivatives[(j, i)], 4.0 * subject.noise(i) / stencil.interval());
            e.estimates[rung] = (slope, error);
            let are_both_zero = supplied == 0.0
                && slope.abs() <= error.min(1e-6 * subject.slope(i) / subject.units.of(j));
            // The caller may have taken a one-sided difference, or one side of a kink.
            let is_one_sided = stencil.interval() <= LONGEST_SUPPLIED * subject.width(j)
                && (slope - supplied).abs()
                    <= (0.51 * curvature * stencil.interval()).abs() - 2.0 * error;
            if relative_difference(slope, supplied) <= AGREEMENT || are_both_zero || is_one_sided {
                e.agreed = Some(slope);
            }
        }
    }

    fn judge_column(&mut self, j: usize, subject: &mut Subject) {
        let point = subject.point;
        for (i, e) in self.evidence.iter().enumerate().filter(|(_, e)| e.is_checked) {
            let supplied = point.derivatives[(j, i)];
            let (estimate, ok) =
                e.agreed.map_or_else(|| e.weigh(supplied), |agreed| (agreed, true));
            // At a tiny x, as in x log x, the slope can change over lengths that no interval
            // resolves.
            let effect = ((estimate - supplied) * point.x[j]).abs();
            let ok = ok
                || (effect > 0.0
                    && effect < 1e3 * subject.noise(i)
                    && point.x[j].abs() < e.interval);
            let row = (i < point.m() || subject.problem.residuals() > 0).then_some(i);
            let (x, interval) = (point.x[j], e.interval);
            let check = ElementCheck { row, variable: j, x, interval, supplied, estimate, ok };
            let is_worse = !self.is_fatal() && relative_difference(estimate, supplied) > NO_FIGURE;
            if !ok && (self.wrong.is_none() || is_worse) {
                self.wrong = Some(check);
            }
            subject.record(Record::Element(check));
        }
    }
}
