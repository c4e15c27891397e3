//! What the bounds, the values and the derivatives say of sizes.

use crate::evaluation::noise::Noise;
use crate::evaluation::placed::Placed;
use crate::evaluation::point::Point;
use crate::linalg::{Columns, Normal, dot};
use crate::problem::Problem;
use crate::units::{Span, Units};

/// What rounding leaves of a linear row that is on its bound.
const ROUNDING: f64 = 1e-14;
/// A value means something if it is this many times its error.
const CLEAR: f64 = 1e3;
/// What a forward difference can make of a slope that is zero.
const BIAS: f64 = 1e-6;

/// A variable above this, in the user's units, may owe its size to its origin. It does if it is
/// so many times its reach.
const LARGE: f64 = 10.0;
const NARROW: f64 = 100.0;

/// What is known, all in the method's present units.
#[derive(Clone, Copy)]
pub(crate) struct Clues<'a> {
    pub problem: &'a Problem,
    pub units: &'a Units,
    pub x: &'a [f64],
    pub placed: &'a Placed,
    /// The functions at `x`, once they have been evaluated.
    pub point: Option<&'a Point>,
    /// The error measured in the functions.
    pub noise: Option<&'a Noise>,
    /// How many times further than usual from one the first sizes may be, and be left alone.
    pub leeway: f64,
    /// Steps have been taken.
    pub has_moved: bool,
    /// The caller has given the sizes of the variables.
    pub are_variables_given: bool,
    /// The caller has set the tolerance of the linear rows, which is the same for all.
    pub are_linear_rows_given: bool,
}

impl Clues<'_> {
    /// The gradient of each row and of the objective, with its place in [`Units`] and its distance
    /// from its nearer bound. That of the objective is its value.
    pub(super) fn rows(&self) -> impl Iterator<Item = (usize, Normal<'_>, f64)> {
        let (problem, n, first) = (self.problem, self.x.len(), self.problem.first_nonlinear());
        let distance = move |i: usize, value: f64| match problem.lower.get(i) {
            Some(lower) => (value - lower).abs().min((problem.upper[i] - value).abs()),
            None => value.abs(),
        };
        let linear = (n..first).map(move |i| {
            let a = problem.linear.col(i - n);
            let distance = distance(i, dot(a, self.x));
            (i, a.into(), if distance * self.units.of(i) > ROUNDING { distance } else { 0.0 })
        });
        let functions = self.point.into_iter().flat_map(move |point| {
            let values = (first..).zip(&point.values);
            values.map(move |(i, &value)| {
                let distance = distance(i, value);
                (
                    i,
                    point.normal(i - first),
                    if distance > CLEAR * self.error(i) { distance } else { 0.0 },
                )
            })
        });
        linear.chain(functions).filter(|(.., distance)| distance.is_finite())
    }

    pub(super) fn size(&self, j: usize) -> f64 {
        self.units.size(j, self.x[j])
    }

    pub(super) fn first_size(&self, j: usize) -> f64 {
        self.size(j).max(self.placed.floor(j, self.x[j], self.units) / self.units.of(j))
    }

    /// The largest magnitude that the bounds allow variable `j`.
    pub(super) fn room(&self, j: usize) -> f64 {
        self.problem.lower[j].abs().max(self.problem.upper[j].abs())
    }

    /// The error measured in row `i`, or in the objective.
    fn error(&self, i: usize) -> f64 {
        let function = i.checked_sub(self.problem.first_nonlinear()).zip(self.noise);
        function.map_or(0.0, |(k, noise)| noise.level(k)) / self.units.of(i)
    }

    /// A large variable that bends no function shows no width. It takes the longest move that would
    /// change some function by as much as the other variables do, if that is far below its size.
    pub fn borrowed_widths(&self) -> Vec<(usize, Span)> {
        let (n, units) = (self.x.len(), self.units);
        let is_large = |j: usize| units.span(j).is_none() && self.size(j) * units.of(j) > LARGE;
        if !(0..n).any(is_large) {
            return Vec::new();
        }
        let width = |j: usize| if is_large(j) { 0.0 } else { units.width(j, self.x[j]) };
        let (widths, mut reach) = ((0..n).map(width).collect::<Vec<_>>(), vec![0.0_f64; n]);
        for (_, a, distance) in self.rows() {
            let terms = a.abs_dot(&widths).max(distance);
            a.for_each(|j, a| {
                reach[j] = reach[j].max(if a == 0.0 { 0.0 } else { terms / a.abs() })
            });
        }
        let is_narrow =
            |&j: &usize| is_large(j) && reach[j] > 0.0 && NARROW * reach[j] < self.size(j);
        let (origin, width) =
            (|j: usize| self.x[j] * units.of(j), |j: usize| reach[j] * units.of(j));
        let span = |j: usize| (j, Span { origin: origin(j), width: width(j).max(1.0) });
        (0..n).filter(is_narrow).map(span).collect()
    }

    /// Lowers each `reach` to the move that would change some function by as much as its terms.
    pub(super) fn shorten(&self, reach: &mut [f64], sizes: &[f64]) {
        let (units, is_estimated) = (self.units, self.point.is_some_and(Point::is_estimated));
        for (i, a, distance) in self.rows() {
            let terms = a.abs_dot(sizes).max(distance);
            if terms <= 10.0 * CLEAR * self.error(i) {
                continue;
            }
            // A row that is zero but for an error must not make a variable at zero look tiny.
            let is_rounding = terms * units.of(i) < CLEAR * ROUNDING;
            let is_biased = is_estimated
                && (distance == 0.0 || is_rounding)
                && i >= self.problem.first_nonlinear();
            a.for_each(|j, a| {
                let is_ordinary = a.abs() * units.of(i) > BIAS * units.of(j);
                let is_bias = is_biased && terms * units.of(j) < BIAS * a.abs();
                if sizes[j] > 0.0 || !(is_rounding && is_ordinary || is_bias) {
                    reach[j] = reach[j].min(terms / a.abs());
                }
            });
        }
    }
}
