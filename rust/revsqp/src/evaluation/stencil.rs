//! Where to put the points of a difference, and what they tell.

use serde::{Deserialize, Serialize};

use crate::linalg::clip;

/// The first interval to try (Gill, Murray and Wright, Practical Optimization, section 8.6).
pub(super) fn first_interval(size: f64, precision: f64) -> f64 {
    (20.0 * precision.sqrt()).min(0.1) * size
}

/// An interval, made long enough to change `x`.
fn resolvable(x: f64, h: f64) -> f64 {
    h.max(8.0 * f64::EPSILON * x.abs())
}

/// The point of a forward difference, turned back or drawn in to stay within the bounds.
pub(super) fn forward(x: f64, h: f64, lower: f64, upper: f64) -> f64 {
    let h = resolvable(x, h);
    let is_ahead = x + h <= upper || upper - x >= x - lower;
    clip(if is_ahead { x + h } else { x - h }, lower.max(f64::MIN), upper.min(f64::MAX))
}

/// Two more values of one variable, which with the present one determine a parabola.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Stencil {
    pub points: [f64; 2],
    offsets: [f64; 2],
}

impl Stencil {
    /// Either side of `x` if the bounds allow, and otherwise both on the roomier side.
    pub fn new(x: f64, h: f64, lower: f64, upper: f64) -> Self {
        let h = resolvable(x, h);
        let points = if lower.max(f64::MIN) <= x - h && x + h <= upper.min(f64::MAX) {
            [x + h, x - h]
        } else {
            let far = forward(x, 2.0 * h, lower, upper);
            [x + 0.5 * clip(far - x, f64::MIN, f64::MAX), far]
        };
        Self { points, offsets: points.map(|point| point - x) }
    }

    /// Bounds that are equal, or a few ulps apart, leave no room for it.
    pub fn is_degenerate(&self) -> bool {
        let [a, b] = self.offsets;
        a == 0.0 || b == 0.0 || a == b
    }

    pub fn interval(&self) -> f64 {
        self.offsets[0].abs()
    }

    /// The first and second derivatives of the parabola, from the three values.
    pub fn fit(&self, at_x: f64, at_points: [f64; 2]) -> (f64, f64) {
        let [a, b] = self.offsets;
        let (slope_a, slope_b) = ((at_points[0] - at_x) / a, (at_points[1] - at_x) / b);
        let half_curvature = (slope_a - slope_b) / (a - b);
        (slope_a - half_curvature * a, 2.0 * half_curvature)
    }

    /// The relative error in a second derivative, from an error of `noise` in the values.
    pub fn cancellation(&self, curvature: f64, noise: f64) -> f64 {
        4.0 * noise / (self.interval().powi(2) * curvature.abs())
    }

    /// The forward interval that balances truncation against cancellation: 2 sqrt(noise / |f''|).
    pub fn best_interval(&self, cancellation: f64) -> f64 {
        self.interval() * cancellation.sqrt()
    }
}

/// A second derivative with more relative cancellation error than this says nothing.
pub(super) const UNRESOLVED: f64 = 0.1;
