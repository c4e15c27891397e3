//! Guessing the sizes of the variables, the rows and the objective.
//!
//! A variable is at least as large as its value, and at most as large as its *reach*: the move that
//! would change some function by as much as all its terms together. While those ranges all come
//! near the present unit, nothing is changed.

mod clues;
mod fading;

pub(crate) use clues::Clues;

use serde::{Deserialize, Serialize};

use crate::linalg::{clip, larger, max_abs};
use crate::problem::Problem;
use crate::units::Units;

/// Units stay within this factor of the user's, so that no conversion can overflow a sane value.
const WIDEST: f64 = 1e40;
/// A start is well scaled if its variables are within these sizes, and this factor of each other.
const ORDINARY: (f64, f64) = (1e-3, 1e2);
const SPREAD: f64 = 100.0;
/// The same for the rows and the objective. A large objective does no harm.
const ORDINARY_ROW: (f64, f64) = (1e-3, 1e4);
/// The reach of a variable at zero is ordinary above the first, and means nothing above the second.
const REACH: (f64, f64) = (1e-4, 1e5);
/// A value below the first, or below the second share of its reach, stands for zero.
const ZERO: (f64, f64) = (1e-13, 1e-6);
/// A box is the size of a variable that is within the first factor of it. Sizes within the second are alike.
const BOXED: f64 = 30.0;
const ALIKE: f64 = 10.0;
/// How many rows a size is passed through, from one variable at zero to the next.
const PASSES: usize = 4;
/// Later on, the units change when a variable passes one of these sizes, or a row drifts so far.
pub(crate) const GROWN: f64 = 1e3;
const SHRUNK: f64 = 1e-2;
const ROW_DRIFT: f64 = 1e4;
/// A row far from its bounds has a size of at least this share of the distance.
const DISTANCE: f64 = 0.1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sizes {
    /// Laid out as in [`Units`].
    sizes: Vec<f64>,
    reach: Vec<f64>,
    /// The largest magnitude that each variable has been seen with, in the user's units.
    extent: Vec<f64>,
}

impl Sizes {
    pub fn new(problem: &Problem) -> Self {
        Self {
            sizes: vec![1.0; problem.lower.len() + 1],
            reach: vec![0.0; problem.variables()],
            extent: vec![0.0; problem.variables()],
        }
    }

    pub fn fits(&self, problem: &Problem) -> bool {
        (self.sizes.len(), self.reach.len()) == (problem.lower.len() + 1, problem.variables())
            && self.extent.len() == self.reach.len()
    }

    /// A change of units, if the present ones are far from the sizes.
    pub fn propose(&mut self, clues: Clues) -> Option<Units> {
        self.sizes.fill(1.0);
        for (j, extent) in self.extent.iter_mut().enumerate() {
            *extent = extent.max(clues.size(j) * clues.units.of(j));
        }
        let moves_variables = !clues.are_variables_given
            && if clues.has_moved { self.learn(clues) } else { self.size_variables(clues) };
        let is_left_alone = clues.has_moved && clues.units.is_identity() && !moves_variables;
        if is_left_alone || !self.size_rows(clues, moves_variables) {
            return None;
        }
        for (i, size) in self.sizes.iter_mut().enumerate() {
            let unit = clues.units.of(i);
            *size = if size.is_normal() {
                clip(*size * unit, 1.0 / WIDEST, WIDEST) / unit
            } else {
                1.0
            };
        }
        Some(Units::near(&self.sizes, clues.problem.first_nonlinear()))
    }

    /// Sizes the variables by where they have been. Returns whether they are to change.
    fn learn(&mut self, clues: Clues) -> bool {
        let mut is_far = false;
        for (j, (size, extent)) in self.sizes.iter_mut().zip(&self.extent).enumerate() {
            let unit = clues.units.of(j);
            let (value, extent) = (clues.size(j), extent / unit);
            *size = if value > 1.0 { value } else { extent.max(unit.recip()).min(1.0) };
            is_far |= *size > GROWN || *size < SHRUNK;
        }
        if !is_far {
            self.sizes.fill(1.0);
        }
        is_far
    }

    /// Sizes the variables at the start. Returns whether they are to change.
    fn size_variables(&mut self, clues: Clues) -> bool {
        let sizes = &mut self.sizes[..clues.x.len()];
        sizes.iter_mut().enumerate().for_each(|(j, size)| *size = clues.first_size(j));
        let (smallest, largest) =
            (sizes.iter().copied().fold(f64::INFINITY, f64::min), max_abs(sizes));
        if clues.units.is_identity()
            && smallest >= ORDINARY.0
            && largest <= ORDINARY.1.min(SPREAD * smallest)
        {
            sizes.fill(1.0);
            return false;
        }
        fading::restore(sizes, clues);
        // One slope can be small by chance, but not those of all the residuals of a fit.
        let farthest = if clues.problem.residuals() > 1 { WIDEST } else { REACH.1 };
        let leeway = clues.leeway;
        let is_fixed = |j: usize| clues.problem.lower[j] == clues.problem.upper[j];
        let is_measured = |j: usize| clues.units.span(j).is_some();
        for (j, size) in sizes.iter_mut().enumerate() {
            *size = if *size < ZERO.0 && !is_measured(j) { 0.0 } else { *size };
        }
        let (mut is_far, mut least, mut most) = (false, f64::INFINITY, 0.0_f64);
        for pass in 0..PASSES {
            self.reach.iter_mut().enumerate().for_each(|(j, reach)| *reach = clues.room(j));
            clues.shorten(&mut self.reach, sizes);
            let mut is_open = false;
            for (j, (size, &reach)) in sizes.iter_mut().zip(&self.reach).enumerate() {
                if pass == 0
                    && *size < ZERO.1 * reach.min(1.0)
                    && reach.is_finite()
                    && !is_measured(j)
                {
                    *size = 0.0;
                }
                if pass == 0 && *size > 0.0 && !is_fixed(j) {
                    (least, most) = (least.min(reach.max(*size)), most.max(*size));
                    is_far |= *size > ORDINARY.1 * leeway || reach.max(*size) < ORDINARY.0 / leeway;
                }
                if *size == 0.0 && reach > 0.0 && reach < farthest {
                    *size = reach;
                    is_far |= reach < REACH.0 / leeway || reach > REACH.1;
                }
                is_open |= *size == 0.0 && !is_fixed(j);
            }
            if !is_open {
                break;
            }
        }
        if !(is_far || most > SPREAD * leeway * least || !clues.units.is_identity()) {
            sizes.fill(1.0);
            return false;
        }
        self.even_out(clues);
        true
    }

    /// Where in its box a variable starts is chance. And sizes that are alike say less of the
    /// curvatures than the user's own choice of units does.
    fn even_out(&mut self, Clues { problem, units, .. }: Clues) {
        let (sizes, mut least, mut most) =
            (&mut self.sizes[..self.reach.len()], f64::INFINITY, 0.0);
        for (j, size) in sizes.iter_mut().enumerate() {
            let range = problem.upper[j] - problem.lower[j];
            if *size == 0.0 {
                *size = 1.0;
            } else if range <= BOXED * *size && units.span(j).is_none() {
                *size = size.max(range.min(self.reach[j]));
            }
            (least, most) = (least.min(*size * units.of(j)), larger(most, *size * units.of(j)));
        }
        for (j, size) in sizes.iter_mut().enumerate().filter(|_| most <= ALIKE * least) {
            *size = (least * most).sqrt() / units.of(j);
        }
    }

    /// Sizes the rows and the objective by their slopes. Returns whether they are to change.
    fn size_rows(&mut self, clues: Clues, moves_variables: bool) -> bool {
        let (n, first, last) =
            (clues.x.len(), clues.problem.first_nonlinear(), self.sizes.len() - 1);
        let (variables, rows) = self.sizes.split_at_mut(n);
        let mut is_far = moves_variables || !(clues.units.is_identity() || clues.has_moved);
        for (i, a, distance) in clues.rows() {
            let mut slope = 0.0;
            a.for_each(|j, a| slope = larger(slope, (a * variables[j]).abs()));
            let size = if i == last { slope } else { slope.max(DISTANCE * distance) };
            let (row, users) = (&mut rows[i - n], clues.units.of(i).recip());
            if size == 0.0 {
                continue;
            } else if i < first {
                // The QP treats a long row as if of unit length, so only a short one needs a unit.
                let is_short = size < ORDINARY_ROW.0 * users && !clues.are_linear_rows_given;
                *row = if is_short { size } else { users };
                is_far |= is_short && !clues.has_moved;
            } else if clues.has_moved {
                // A slope may fall to zero at a solution, so a unit falls no lower than the user's.
                *row = size.max(users.min(1.0));
                is_far |= *row > ROW_DRIFT || (*row < 1.0 / ROW_DRIFT && i < last);
            } else {
                *row = size;
                is_far |= size < ORDINARY_ROW.0 / clues.leeway
                    || (size > ORDINARY_ROW.1 * clues.leeway && i < last)
                    || size > WIDEST.sqrt();
            }
        }
        is_far
    }
}
