//! Measuring the widths of the variables at the first point, where magnitudes may overstate them.
//!
//! A variable is moved by a step `t`, and each function bends away from its tangent by some share of
//! its size. The width is the step at which the largest share would be one: `t / sqrt(share)`.
//! Noise, and a step that is far too long, bend alike at any `t`, so two steps must agree.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::job::Job;
use super::stencil::Stencil;
use crate::linalg::{clip, larger};
use crate::request::Pending;
use crate::units::Span;

/// Variables of these magnitudes are measured only when something has raised a doubt.
const ORDINARY: Range<f64> = 1e-3..10.0;
/// The first step, and the least width, as shares of the magnitude.
const FIRST_STEP: f64 = 3e-4;
const FINEST: f64 = 2e-11;
/// A width within this factor of the magnitude changes nothing.
const NARROW: f64 = 10.0;
/// A tiny value does not stand for zero if the functions answer to this many times as much.
const TINY: f64 = 100.0;
/// The next step is aimed at this share of the width, and is shorter by a factor within these.
const AIM: f64 = 0.03;
const CUTS: (f64, f64) = (3e-3, 0.05);
/// A bend of a larger share is no longer that of a parabola. A smaller one that stays is noise.
const SATURATED: f64 = 0.3;
const NOISE: f64 = 1e-4;
/// Two steps agree if they are within this factor.
const AGREEMENT: f64 = 3.0;
const MOST_ROUNDS: usize = 12;
/// If the first two widths are within this range, the user's unit serves for the other variables.
const PLAIN: Range<f64> = 0.03..100.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Widths {
    /// Those of unusual magnitude have been measured, and the others.
    has_measured: [bool; 2],
    /// Those still to be measured. The last is in hand.
    queue: Vec<usize>,
    step: f64,
    rounds: usize,
    /// The curvature and the reach that the last round gave.
    earlier: f64,
    earlier_reach: f64,
    /// The values at the first point of the stencil, while those at the second are awaited.
    first_values: Vec<f64>,
    /// For each variable that has bent some function, whether its width was plain.
    are_plain: Vec<bool>,
    pub has_narrowed: bool,
}

/// What a step does to the functions: the largest rise and bend as shares of their sizes, and the
/// curvature that made that bend.
#[derive(Clone, Copy, Default)]
struct Effect {
    rise: f64,
    bend: f64,
    curvature: f64,
}

impl Widths {
    pub fn fits(&self, n: usize, m: usize) -> bool {
        self.queue.iter().all(|&j| j < n) && [0, m + 1].contains(&self.first_values.len())
    }

    /// Returns whether it needs the values at the point that is then in `request`.
    pub fn begin(&mut self, is_doubted: bool, job: &mut Job, request: &mut Pending) -> bool {
        if std::mem::replace(&mut self.has_measured[usize::from(is_doubted)], true) {
            return false;
        }
        let ordinary = ORDINARY.start / job.settings.leeway..ORDINARY.end * job.settings.leeway;
        for j in 0..job.point.x.len() {
            let (x, range) = (job.point.x[j], job.problem.upper[j] - job.problem.lower[j]);
            if range > 0.0 && NARROW * range < magnitude(j, job) {
                self.narrow(j, range, job);
            }
            let is_boxed = range <= NARROW * magnitude(j, job);
            let is_usual =
                x == 0.0 || ordinary.contains(&first_size(j, job)) || is_boxed || job.trusts_sizes;
            if range > 0.0 && is_usual == is_doubted {
                self.queue.push(j);
            }
        }
        self.queue.sort_by(|&a, &b| job.point.x[a].abs().total_cmp(&job.point.x[b].abs()));
        self.begin_variable(job, request)
    }

    /// Takes the values at the point in `request`. Returns whether another is needed.
    pub fn absorb(&mut self, values: &[f64], job: &mut Job, request: &mut Pending) -> bool {
        let Some(&j) = self.queue.last() else { return false };
        let (stencil, point, size) = (self.stencil(j, job), &*job.point, magnitude(j, job));
        let (step, is_second) = (stencil.points[0] - point.x[j], !self.first_values.is_empty());
        let is_supplied = (0..values.len()).all(|i| !point.lacks(i, j));
        let Effect { rise, bend, curvature } = effect(j, step.abs(), job, |i| {
            let (chord, slope) = ((values[i] - point.values[i]) / step, point.derivatives[(j, i)]);
            match (is_second, is_supplied) {
                (true, _) => stencil.fit(point.values[i], [self.first_values[i], values[i]]),
                (false, true) => (slope, 2.0 * (chord - slope) / step),
                (false, false) => (chord, 0.0),
            }
        });
        let (width, reach) = (step.abs() / bend.sqrt(), step.abs() / rise);
        // Many residuals cannot all bend while none of them changes.
        let is_fit = job.problem.residuals() > 1;
        if !(is_second || is_supplied || is_fit && self.rounds == 0 && NARROW * reach >= size) {
            self.first_values = values.to_vec();
            return self.ask(j, job, request);
        }
        self.first_values.clear();
        // A supplied slope is a second witness, unless it is in doubt itself.
        let is_witnessed = is_supplied && bend <= SATURATED && !self.has_measured[1];
        // Noise can repeat a curvature by chance, but its slope grows as the step shrinks.
        let is_repeated = (1.0 / AGREEMENT..AGREEMENT).contains(&(curvature / self.earlier))
            && !(AGREEMENT * reach < self.earlier_reach && rise > bend);
        let is_found = is_witnessed || is_repeated && bend <= 1.0;
        let is_wide = NARROW * width >= size;
        let is_inside = job.problem.lower[j] < point.x[j] && point.x[j] < job.problem.upper[j];
        let is_tiny = is_wide && is_inside && size < ORDINARY.start * job.width(j);
        // Noise bends as much as it rises. So does a slope that is small by chance, but at two steps.
        let (bends, rises) = (width < TINY * size, reach < TINY * size);
        // One that does not bend, as at an inflection, is believed if the model has other tiny widths.
        let has_company = || {
            (0..point.x.len())
                .filter_map(|k| job.units.span(k))
                .any(|span| span.width < ORDINARY.start)
        };
        let is_straight = rises && bend < 0.1 * rise;
        let answers = is_fit && rises
            || bends && (is_supplied || is_found || is_straight)
            || is_tiny && is_straight && has_company();
        if is_found && !is_wide {
            self.narrow(j, width, job);
        } else if is_tiny && answers {
            self.narrow(j, size, job);
        }
        let is_settled = is_found || is_wide && !(is_tiny && bends && !answers && self.rounds == 0);
        let is_noise = self.rounds > 0 && bend < NOISE && curvature > NARROW * self.earlier;
        (self.earlier, self.rounds) = (curvature, self.rounds.saturating_add(1));
        self.earlier_reach = reach;
        self.step *=
            if bend <= SATURATED { clip(AIM / bend.sqrt(), CUTS.0, CUTS.1) } else { CUTS.0 };
        let is_resolved = self.step > 10.0 * f64::EPSILON * job.point.x[j].abs();
        if !(is_settled || is_noise) && is_resolved && self.rounds < MOST_ROUNDS {
            return self.ask(j, job, request);
        }
        self.queue.pop();
        if width < size / ORDINARY.start {
            self.are_plain.push(is_found && !is_wide && PLAIN.contains(&width));
        }
        if self.are_plain == [true; 2] {
            self.assume_plain(job);
        }
        self.begin_variable(job, request)
    }

    fn assume_plain(&mut self, job: &mut Job) {
        self.are_plain.push(false);
        for j in 0..job.point.x.len() {
            if job.units.span(j).is_none() && job.point.x[j].abs() >= ORDINARY.end {
                self.narrow(j, 1.0, job);
            }
        }
        self.queue.retain(|&j| job.units.span(j).is_none());
    }

    fn narrow(&mut self, j: usize, width: f64, job: &mut Job) {
        let origin = job.point.x[j];
        let width = width.max(FINEST * origin.abs());
        if width.is_normal() && NARROW * width < job.width(j) {
            self.has_narrowed = true;
            job.units.set_span(j, Span { origin, width });
        }
    }

    fn begin_variable(&mut self, job: &Job, request: &mut Pending) -> bool {
        while let Some(&j) = self.queue.last() {
            (self.step, self.rounds, self.earlier) = (FIRST_STEP * magnitude(j, job), 0, 0.0);
            if self.ask(j, job, request) {
                return true;
            }
            self.queue.pop();
        }
        false
    }

    fn stencil(&self, j: usize, job: &Job) -> Stencil {
        let (lower, upper) = job.room(j);
        Stencil::new(job.point.x[j], self.step, lower, upper)
    }

    /// Returns false if the variable has no room.
    fn ask(&mut self, j: usize, job: &Job, request: &mut Pending) -> bool {
        let stencil = self.stencil(j, job);
        request.x.copy_from_slice(&job.point.x);
        request.x[j] = stencil.points[usize::from(!self.first_values.is_empty())];
        request.functions.fill(true);
        (request.values, request.derivatives) = (true, false);
        !stencil.is_degenerate() && stencil.interval() > CUTS.0 * self.step
    }
}

/// The width that variable `j` is taken to have, until it is measured.
fn magnitude(j: usize, job: &Job) -> f64 {
    let x = job.point.x[j];
    if x == 0.0 || job.units.span(j).is_some() { job.width(j) } else { first_size(j, job) }
}

fn first_size(j: usize, job: &Job) -> f64 {
    let x = job.point.x[j];
    x.abs().max(job.placed.floor(j, x, job.units))
}

/// `parabola` gives the slope and the curvature of each function. The residuals of a fit count as one.
fn effect(j: usize, step: f64, job: &Job, parabola: impl Fn(usize) -> (f64, f64)) -> Effect {
    let (point, (lower, upper)) = (&*job.point, job.problem.nonlinear_bounds());
    let of = |functions: Range<usize>| {
        let (mut size, mut slope, mut curvature) = (0.0_f64, 0.0_f64, 0.0_f64);
        for i in functions {
            // A row is near zero by design, which says nothing of its size.
            let (value, (first, second)) = (point.values[i], parabola(i));
            let slack = |lower: &f64| (value - lower).abs().min((upper[i] - value).abs()).max(1.0);
            size = size.hypot(value.abs().max(lower.get(i).map_or(0.0, slack)));
            (slope, curvature) = (slope.hypot(first), curvature.hypot(second));
        }
        // Nor has an objective a size of its own, if it starts at a minimum of zero.
        if size <= curvature * (FINEST * point.x[j]).powi(2) && slope <= curvature * step {
            size = 1.0;
        }
        let fall = if curvature > 0.0 { slope * (slope / curvature) } else { 1.0 };
        Effect {
            rise: slope * step / size,
            bend: curvature * step * step / size.max(fall),
            curvature,
        }
    };
    let rows = (0..lower.len()).map(|i| of(i..i + 1));
    rows.fold(of(lower.len()..point.values.len()), |most, row| {
        let worse = if row.bend.is_nan() || most.bend < row.bend { row } else { most };
        Effect { rise: larger(most.rise, row.rise), ..worse }
    })
}
