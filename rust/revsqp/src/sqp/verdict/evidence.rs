//! What the steps have shown of each variable, in terms that do not depend on its unit.
//!
//! A short step proves nothing by itself: the Hessian may overrate the curvature along a variable
//! that it has never seen move. So each element of the KKT residual is also set against that
//! variable's *stiffness*: how much recent steps changed the element, per unit of relative move.

use serde::{Deserialize, Serialize};

use crate::evaluation::{Fit, Point};
use crate::linalg::{Normal, all_sized, dot, larger, max_abs};
use crate::sqp::context::Context;
use crate::sqp::next::Next;
use crate::units::Units;

/// The share of a stiffness that outlasts a step.
const MEMORY: f64 = 0.1;
/// The trapezoid rule on the slopes must give the change in value to this share of the bend.
const CONSISTENT: f64 = 1e-2;
/// A step of this relative length is not mostly error.
const PATTERN: f64 = 1e-3;
/// A fit hardly sees a variable whose width changes the squares of its residuals by this share.
const FAINT: f64 = 1e-12;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Evidence {
    stiffness: Vec<f64>,
    /// The same from the last step alone.
    last_stiffness: Vec<f64>,
    /// The KKT residual, and the size of the terms that it is the sum of.
    residual: Vec<f64>,
    terms: Vec<f64>,
    /// The largest that each element of the gradient or of the residual has been.
    peaks: Vec<f64>,
    /// The relative length of a step whose residual has yet to be seen.
    fresh_step: Option<f64>,
    /// The last step that was long enough to show a pattern, and its relative length.
    pattern: Vec<f64>,
    pattern_length: f64,
    first_x: Vec<f64>,
    steps: usize,
    /// Over the last step, the values changed as the derivatives said they would.
    is_consistent: bool,
    /// The Hessian comes from an earlier solve, which has explored it.
    is_inherited: bool,
}

impl Evidence {
    pub fn new(n: usize) -> Self {
        let zeros = || vec![0.0; n];
        Self {
            stiffness: zeros(),
            last_stiffness: zeros(),
            residual: zeros(),
            terms: zeros(),
            peaks: zeros(),
            fresh_step: None,
            pattern: zeros(),
            pattern_length: 0.0,
            first_x: zeros(),
            steps: 0,
            is_consistent: true,
            is_inherited: false,
        }
    }

    pub fn fits(&self, n: usize) -> bool {
        let Self { stiffness, last_stiffness, residual, terms, peaks, pattern, first_x, .. } = self;
        all_sized(n, &[stiffness, last_stiffness, residual, terms, peaks, pattern, first_x])
    }

    /// Takes an earlier solve's word for the curvature along each variable.
    pub fn inherit(&mut self, curvatures: &[f64], x: &[f64], units: &Units) {
        for (j, stiffness) in self.stiffness.iter_mut().enumerate() {
            *stiffness = curvatures[j] * units.width(j, x[j]);
        }
        self.last_stiffness.copy_from_slice(&self.stiffness);
        self.is_inherited = true;
    }

    pub fn begin(&mut self, x: &[f64]) {
        self.first_x.copy_from_slice(x);
    }

    pub fn rescale(&mut self, change: &Units) {
        for slopes in
            [&mut self.stiffness, &mut self.last_stiffness, &mut self.residual, &mut self.peaks]
        {
            change.scale_multipliers(slopes);
        }
        change.scale_values(&mut self.pattern);
        change.scale_values(&mut self.first_x);
    }

    pub fn is_inherited(&self) -> bool {
        self.is_inherited
    }

    pub fn is_consistent(&self) -> bool {
        self.is_consistent
    }

    /// The derivatives have been checked since the last step.
    pub fn note_check(&mut self) -> Next {
        self.is_consistent = true;
        Next::Iterate
    }

    /// Whether supplied derivatives have failed to explain the last step.
    pub fn doubts_derivatives(&self, here: &Point, cx: &Context) -> bool {
        !self.is_consistent && cx.settings.verify_level >= 0 && here.is_partly_supplied()
    }

    /// Takes in a step `s`, over which the gradient of the Lagrangian changed by `y`.
    pub fn note_step(
        &mut self,
        [old, new]: [&Point; 2],
        (s, y): (&[f64], &[f64]),
        multipliers: &[f64],
        noise: f64,
        cx: &Context,
    ) {
        let length = cx.relative_length(s, &new.x);
        // Over a shorter step, the error in the gradients would pass for stiffness.
        let floor = length.max(cx.settings.optimality_tolerance.sqrt());
        for (j, y) in y.iter().enumerate() {
            self.last_stiffness[j] = y.abs() / floor;
            self.stiffness[j] = larger(MEMORY * self.stiffness[j], self.last_stiffness[j]);
        }
        self.fresh_step = Some(floor);
        self.note_move(s, length);
        let active = multipliers.iter().enumerate().filter(|(_, mu)| **mu != 0.0);
        let slope =
            active.fold(dot(old.gradient(), s), |slope, (i, mu)| slope - mu * old.normal(i).dot(s));
        let (change, bend) = (new.lagrangian(multipliers) - old.lagrangian(multipliers), dot(y, s));
        self.is_consistent =
            (change - slope - 0.5 * bend).abs() <= CONSISTENT * bend.abs() + 10.0 * noise;
    }

    /// The iterate has moved from `old` to `new` by other means than a line search.
    pub fn note_jump(&mut self, old: &[f64], new: &[f64], cx: &Context) {
        self.pattern.iter_mut().zip(new.iter().zip(old)).for_each(|(s, (new, old))| *s = new - old);
        self.pattern_length = cx.relative_length(&self.pattern, new);
        (self.fresh_step, self.is_consistent) = (None, false);
        self.steps += 1;
    }

    fn note_move(&mut self, s: &[f64], length: f64) {
        if length >= self.pattern_length.min(PATTERN) {
            self.pattern.copy_from_slice(s);
            self.pattern_length = length;
        }
        self.steps += 1;
    }

    /// Takes the KKT residual at a new iterate.
    pub fn note_residual(&mut self, residual: &[f64], gradient: &[f64]) {
        for (peak, (r, g)) in self.peaks.iter_mut().zip(residual.iter().zip(gradient)) {
            *peak = larger(larger(*peak, r.abs()), g.abs());
        }
        if let Some(length) = self.fresh_step.take() {
            for (stiffness, (old, new)) in
                self.stiffness.iter_mut().zip(self.residual.iter().zip(residual))
            {
                *stiffness = larger(*stiffness, (new - old).abs() / length);
            }
        }
        self.residual.copy_from_slice(residual);
    }

    /// The largest share that any element of the residual has of its stiffness and its terms.
    /// `blur` is the error in a gradient, per relative move, and `rows` the active normals with
    /// their multipliers.
    pub fn weigh<'a>(
        &mut self,
        here: &Point,
        rows: impl Iterator<Item = (f64, Normal<'a>)>,
        blur: f64,
        cx: &Context,
    ) -> f64 {
        self.terms.iter_mut().zip(here.gradient()).for_each(|(term, g)| *term = g.abs());
        for (multiplier, normal) in rows {
            normal.for_each(|j, a| self.terms[j] += (multiplier * a).abs());
        }
        let rounding = 1e-13 * self.terms.iter().fold(0.0, |most: f64, term| most.max(*term));
        let share = |j: usize| {
            let excess = self.residual[j].abs() - rounding - blur / cx.width(j, &here.x);
            if excess > 0.0 { excess / (self.stiffness[j] + self.terms[j]) } else { 0.0 }
        };
        (0..self.terms.len()).map(share).fold(0.0, f64::max)
    }

    /// Whether some element of the residual is above `floor` per relative move, and still this
    /// `share` of its peak. Steps in other variables can lend stiffness to one that is left behind.
    pub fn has_unreduced_element(&self, x: &[f64], floor: f64, share: f64, cx: &Context) -> bool {
        let lags = |j: usize| {
            let residual = self.residual[j].abs();
            residual * cx.width(j, x) > floor && residual > share * self.peaks[j].max(self.terms[j])
        };
        !self.is_inherited && (0..x.len()).any(lags)
    }

    pub fn residual(&self) -> &[f64] {
        &self.residual
    }

    pub fn stiffest(&self) -> f64 {
        max_abs(&self.stiffness)
    }

    pub fn first_x(&self) -> &[f64] {
        &self.first_x
    }

    pub fn pattern(&self) -> &[f64] {
        &self.pattern
    }

    /// The steps taken, if they are so few that most directions are unexplored.
    pub fn scant_steps(&self) -> Option<usize> {
        (self.steps <= 1 && !self.is_inherited).then_some(self.steps)
    }

    /// Whether the multiplier of the bound on variable `j` is as good as zero, or within its `error`.
    pub fn is_weak(&self, j: usize, multiplier: f64, accuracy: f64, error: f64) -> bool {
        let floor =
            if self.is_inherited { 0.0 } else { accuracy * (self.stiffness[j] + self.terms[j]) };
        multiplier.abs() <= floor + error && (error > 0.0 || !self.is_inherited)
    }

    /// Whether free variable `j` has never moved, or lies on a plateau.
    pub fn is_unexplored(&self, j: usize, here: &Point, blur: f64, cx: &Context) -> bool {
        // Forward differences push even a variable that has no reason to move.
        let (x, drift) = (&here.x, if here.is_estimated() { 1e-4 } else { 1e-8 });
        let size = cx.width(j, x);
        let is_unmoved = !self.is_inherited && (x[j] - self.first_x[j]).abs() <= drift * size;
        // A step that lands on a plateau sees only the slope that it came down.
        let is_local = self.is_consistent || self.pattern_length < 1e-2;
        let response = self.terms[j] + if is_local { self.last_stiffness[j] } else { 0.0 };
        let is_faint = |fit: &Fit| (fit.column_length(j) * size).powi(2) <= FAINT * here.f();
        is_unmoved || here.fit.as_deref().is_some_and(is_faint) || response * size <= blur
    }
}
