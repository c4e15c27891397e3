//! The units in which the method works: a quantity of the user's is its unit times the method's.
//!
//! Every unit is a power of two, so no conversion rounds and the bounds hold exactly.
//!
//! A variable's *width* is how far it can move before the functions change much. Steps, intervals,
//! probes and tests ask for it here. Only rounding has to do with the magnitude `|x|`.

use serde::{Deserialize, Serialize};

use crate::linalg::{Columns, larger, norm, norm_of};
use crate::problem::{Problem, WarmStart};

/// Units, or a change of units.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Units {
    /// Of the variables, the linear rows, the nonlinear rows and the objective. Empty if all are 1.
    all: Vec<f64>,
    first_nonlinear: usize,
    /// Of the variables, in the user's units. Empty unless one is narrower than its magnitude.
    spans: Vec<Option<Span>>,
}

/// A width that was measured, and where.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Span {
    pub origin: f64,
    pub width: f64,
}

impl Units {
    /// Takes the power of two nearest to each size.
    pub fn near(sizes: &[f64], first_nonlinear: usize) -> Self {
        let all = sizes.iter().map(|size| size.log2().round().exp2()).collect();
        Self { all, first_nonlinear, spans: Vec::new() }
    }

    pub fn fits(&self, problem: &Problem) -> bool {
        self.is_identity()
            || (self.all.len() == problem.lower.len() + 1
                && self.first_nonlinear == problem.first_nonlinear()
                && self.all.iter().all(|unit| unit.is_normal() && *unit > 0.0))
    }

    pub fn is_identity(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether the first `n` units are those of `other`.
    pub fn agree(&self, other: &Self, n: usize) -> bool {
        (0..n).all(|j| self.of(j) == other.of(j))
    }

    /// Of a variable or a row, counted as in a [`Problem`].
    #[inline]
    pub fn of(&self, i: usize) -> f64 {
        self.all.get(i).copied().unwrap_or(1.0)
    }

    /// Of a nonlinear row or the objective, counted as in a point.
    #[inline]
    pub fn of_function(&self, i: usize) -> f64 {
        self.of(self.first_nonlinear + i)
    }

    pub fn of_objective(&self) -> f64 {
        self.all.last().copied().unwrap_or(1.0)
    }

    pub fn of_multiplier(&self, i: usize) -> f64 {
        self.of_objective() / self.of(i)
    }

    /// Of column `j` of the Hessian's factor.
    pub fn of_factor(&self, j: usize) -> f64 {
        self.of_objective().sqrt() / self.of(j)
    }

    /// These units, after a further change.
    pub fn then(&self, change: &Self) -> Self {
        let all = change.all.iter().enumerate().map(|(i, unit)| unit * self.of(i)).collect();
        Self { all, first_nonlinear: change.first_nonlinear, spans: self.spans.clone() }
    }

    /// The change that leads back to the user's units.
    pub fn inverse(&self) -> Self {
        Self { all: self.all.iter().map(|unit| unit.recip()).collect(), spans: Vec::new(), ..*self }
    }

    #[inline]
    pub fn span(&self, j: usize) -> Option<Span> {
        *self.spans.get(j)?
    }

    pub fn set_span(&mut self, j: usize, span: Span) {
        self.spans.resize(self.spans.len().max(j + 1), None);
        self.spans[j] = Some(span);
    }

    /// How far variable `j` is from its origin, which is zero unless its width was measured.
    #[inline]
    pub fn offset(&self, j: usize, x: f64) -> f64 {
        (x - self.span(j).map_or(0.0, |span| span.origin / self.of(j))).abs()
    }

    /// The width of variable `j` at `x`. It grows with the way that the variable has come.
    #[inline]
    pub fn width(&self, j: usize, x: f64) -> f64 {
        self.span(j).map_or(1.0, |span| span.width / self.of(j)) + self.offset(j, x)
    }

    /// The same, where both `x` and the width are in the user's units.
    #[inline]
    pub fn users_width(&self, j: usize, x: f64) -> f64 {
        self.span(j).map_or(self.of(j) + x.abs(), |span| span.width + (x - span.origin).abs())
    }

    /// What `|x|` would be, had the user chosen an origin nearby.
    #[inline]
    pub fn size(&self, j: usize, x: f64) -> f64 {
        if self.span(j).is_some() { self.width(j, x) } else { x.abs() }
    }

    /// The norm of the offsets.
    pub fn distance(&self, x: &[f64]) -> f64 {
        if self.spans.is_empty() {
            return norm(x);
        }
        norm_of(x.iter().enumerate().map(|(j, &x)| self.offset(j, x)))
    }

    /// The largest element of a `step` from `x`, as a share of its variable's width.
    #[inline(never)]
    pub fn relative_length(&self, step: &[f64], x: &[f64]) -> f64 {
        let shares = step.iter().zip(x).enumerate().map(|(j, (s, &x))| s.abs() / self.width(j, x));
        shares.fold(0.0, larger)
    }

    /// The length of a vector of variables, in the user's units.
    pub fn length(&self, v: &[f64]) -> f64 {
        if self.is_identity() {
            return norm(v);
        }
        norm_of(v.iter().zip(&self.all).map(|(v, unit)| v * unit))
    }

    /// The norm of a gradient of the objective, in the user's units.
    pub fn slope(&self, g: &[f64]) -> f64 {
        norm_of(g.iter().enumerate().map(|(j, g)| g * self.of_multiplier(j)))
    }

    pub fn scaled_problem(&self, problem: &Problem) -> Problem {
        let (mut scaled, n) = (problem.clone(), problem.variables());
        for k in 0..problem.linear_rows() {
            let row = scaled.linear.col_mut(k).iter_mut().enumerate();
            row.for_each(|(j, a)| *a *= self.of(j) / self.of(n + k));
        }
        self.scale_values(&mut scaled.lower);
        self.scale_values(&mut scaled.upper);
        scaled
    }

    /// Converts values of the variables, and of the rows after them.
    pub fn scale_values(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.all).for_each(|(value, unit)| *value /= unit);
    }

    pub fn scale_multipliers(&self, multipliers: &mut [f64]) {
        multipliers.iter_mut().enumerate().for_each(|(i, value)| *value /= self.of_multiplier(i));
    }

    /// Converts the Hessian's factor, given by rows.
    pub fn scale_factor(&self, factor: &mut [f64]) {
        let n = factor.len().isqrt();
        factor.iter_mut().enumerate().for_each(|(k, r)| *r /= self.of_factor(k % n));
    }

    pub fn scaled_warm_start(&self, warm: &WarmStart) -> WarmStart {
        let mut warm = warm.clone();
        self.scale_multipliers(&mut warm.multipliers);
        self.scale_factor(&mut warm.hessian_factor);
        warm
    }
}
