//! The interval of one variable, and how it is chosen (Gill, Murray and Wright, Practical
//! Optimization, section 8.6).

use serde::{Deserialize, Serialize};

use crate::evaluation::stencil::{Stencil, UNRESOLVED};
use crate::linalg::clip;

/// Choosing an interval takes at most this many rounds, of two points each.
const SELECTION_ROUNDS: u8 = 4;
/// No interval is longer than this share of the size of its variable.
const LONGEST: f64 = 0.1;
/// The first interval, as a share of the root of Function Precision, which is only a bound.
const FIRST: f64 = 0.3;
/// An interval over which nothing changed is made this much longer, and twice over if it is this far
/// below the width.
const LENGTHENING: f64 = 1e3;
const FAR_BELOW: f64 = 1e-20;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Column {
    /// The forward interval that was chosen, as a share of the variable's width, or zero.
    pub chosen: f64,
    /// The interval of the present round, and the signed steps of the last difference and forward one.
    pub h: f64,
    pub last_step: f64,
    pub forward_step: f64,
    /// The bounds, drawn in to the point where one side has proved undefined.
    pub lower: f64,
    pub upper: f64,
    pub is_open: bool,
    pub rounds: u8,
    pub failures: u8,
}

impl Column {
    /// The forward interval, for a variable of this width.
    pub fn forward(&self, width: f64, precision: f64) -> f64 {
        width * if self.chosen > 0.0 { self.chosen } else { FIRST * precision.sqrt() }
    }

    /// Settles the interval, or stays open with one that should show the curvature better.
    pub fn select(&mut self, stencil: &Stencil, cancellation: f64, is_linear: bool, size: f64) {
        let (h, is_resolved) = (stencil.interval(), cancellation <= UNRESOLVED);
        self.chosen = if is_resolved { stencil.best_interval(cancellation) } else { h } / size;
        self.rounds = self.rounds.saturating_add(1);
        // Aim at a cancellation error of 0.01.
        let next = (h * clip(10.0 * cancellation.sqrt(), 1e-3, 100.0)).min(LONGEST * size);
        let is_settled = match is_resolved {
            true => cancellation >= 1e-3,
            false => is_linear || h < 0.9 * self.h || next < 2.0 * h,
        };
        self.is_open = !is_settled && self.rounds < SELECTION_ROUNDS;
        self.h = next;
    }

    /// Whether the last `forward` difference lies off the parabola of a central one.
    pub fn contradicts(&self, forward: f64, (slope, curvature): (f64, f64), noise: f64) -> bool {
        let bias = 0.5 * curvature * self.forward_step;
        let allowed = bias.abs() + 100.0 * noise / self.forward_step.abs() + 1e-4 * slope.abs();
        (forward - slope - bias).abs() > allowed
    }

    /// No function changed, which is no evidence until a longer interval agrees.
    pub fn lengthen(&mut self, size: f64) {
        let leaps = if self.h < FAR_BELOW * size { 2 } else { 1 };
        let next = (LENGTHENING.powi(leaps) * self.h).min(LONGEST * size);
        self.rounds = self.rounds.saturating_add(1);
        self.is_open = next > 10.0 * self.h && self.rounds <= 2 * SELECTION_ROUNDS;
        self.h = next;
    }
}

/// The best central interval is the cube root of the noise where the best forward one is the square
/// root. The cap serves variables whose natural size is far below their unit.
pub(super) fn central(forward: f64, size: f64) -> f64 {
    (forward * forward * size).cbrt().min(30.0 * forward).min(LONGEST * size)
}
