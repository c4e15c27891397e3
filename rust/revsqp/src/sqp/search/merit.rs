//! The augmented Lagrangian `F - lambda'r + sum(rho r²) / 2`, with `r = c - s`.
//!
//! A search moves `(x, lambda, s)` along `(p, mu - lambda, J p + r)`, where `mu` are the QP's
//! multipliers (Gill, Murray, Saunders and Wright, report SOL 86-6R).

use serde::{Deserialize, Serialize};

use crate::evaluation::Point;
use crate::linalg::{all_sized, clip, max_abs, norm};
use crate::problem::Problem;
use crate::units::Units;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Merit {
    multipliers: Vec<f64>,
    penalties: Vec<f64>,
    slacks: Vec<f64>,
    multiplier_step: Vec<f64>,
    slack_step: Vec<f64>,
    /// How far a penalty must exceed its need before it is lowered. It doubles at each change of
    /// trend, so that the penalties fall only a limited number of times.
    margin: f64,
    is_rising: bool,
}

impl Merit {
    pub fn new(m: usize, multipliers: Option<&[f64]>) -> Self {
        Self {
            multipliers: multipliers.map_or_else(|| vec![0.0; m], <[f64]>::to_vec),
            penalties: vec![0.0; m],
            slacks: vec![0.0; m],
            multiplier_step: vec![0.0; m],
            slack_step: vec![0.0; m],
            margin: 1.0,
            is_rising: true,
        }
    }

    pub fn fits(&self, m: usize) -> bool {
        let Self { multipliers, penalties, slacks, multiplier_step, slack_step, .. } = self;
        all_sized(m, &[multipliers, penalties, slacks, multiplier_step, slack_step])
    }

    /// The norm of the penalties.
    pub fn penalty(&self) -> f64 {
        norm(&self.penalties)
    }

    pub fn reset(&mut self) {
        self.multipliers.fill(0.0);
        self.penalties.fill(0.0);
        (self.margin, self.is_rising) = (1.0, true);
    }

    /// Sets the slacks, the direction and the penalties, and returns the slope along the direction.
    /// `slope` is `g'p`, `curvature` is `p'Hp` and `rates` is `J p`.
    pub fn aim(
        &mut self,
        problem: &Problem,
        here: &Point,
        (slope, curvature): (f64, f64),
        rates: &[f64],
        qp_multipliers: &[f64],
    ) -> f64 {
        let ((lower, upper), c) = (problem.nonlinear_bounds(), here.c());
        let (mut slope, mut largest) = (slope, 0.0_f64);
        for i in 0..c.len() {
            let (lambda, rho) = (self.multipliers[i], self.penalties[i]);
            let unconstrained = if rho > 0.0 { c[i] - lambda / rho } else { c[i] };
            self.slacks[i] = clip(unconstrained, lower[i], upper[i]);
            self.slack_step[i] = clip(c[i] + rates[i], lower[i], upper[i]) - self.slacks[i];
            self.multiplier_step[i] = qp_multipliers[i] - lambda;
            let r = c[i] - self.slacks[i];
            slope -= self.multiplier_step[i] * r + lambda * (rates[i] - self.slack_step[i]);
            largest = largest.max(r.abs());
        }
        self.update_penalties(here, largest, slope + 0.5 * curvature);
        let descent = |i: usize| (c[i] - self.slacks[i]) * (rates[i] - self.slack_step[i]);
        slope + (0..c.len()).map(|i| self.penalties[i] * descent(i)).sum::<f64>()
    }

    /// The least penalties, in norm, that take `shortfall` off the slope; larger ones decay.
    fn update_penalties(&mut self, here: &Point, largest: f64, shortfall: f64) {
        if largest < 1e-150 {
            return;
        }
        // An objective that has flattened out since its unit was chosen needs smaller penalties.
        let (c, steepness) = (here.c(), max_abs(here.gradient()));
        let margin = self.margin * if steepness > 0.0 { steepness.min(1.0) } else { 1.0 };
        let share = |i: usize| ((c[i] - self.slacks[i]) / largest).powi(2);
        let total: f64 = (0..c.len()).map(|i| share(i).powi(2)).sum();
        let unit = shortfall.max(0.0) / (total * largest * largest);
        let (mut before, mut after) = (0.0, 0.0);
        for (i, rho) in self.penalties.iter_mut().enumerate() {
            before += *rho * *rho;
            let needed = unit * share(i);
            if *rho >= 4.0 * (needed + margin) {
                *rho = (*rho * (needed + margin)).sqrt();
            }
            *rho = rho.max(needed);
            after += *rho * *rho;
        }
        if after != before && (after > before) != self.is_rising {
            self.is_rising = !self.is_rising;
            self.margin *= 2.0;
        }
    }

    /// The value at `point`, with the multipliers and slacks moved by `step`.
    pub fn value(&self, point: &Point, step: f64) -> f64 {
        let term = |(i, c): (usize, &f64)| {
            let r = c - (self.slacks[i] + step * self.slack_step[i]);
            r * (0.5 * self.penalties[i] * r
                - (self.multipliers[i] + step * self.multiplier_step[i]))
        };
        point.f() + point.c().iter().enumerate().map(term).sum::<f64>()
    }

    /// The error in what the constraints add, given that of each row.
    pub fn error(&self, point: &Point, of_row: impl Fn(usize) -> f64) -> f64 {
        let weight = |i: usize| {
            let r = point.values[i] - self.slacks[i];
            (self.multipliers[i] + self.multiplier_step[i]).abs() + (self.penalties[i] * r).abs()
        };
        (0..point.m()).filter(|&i| weight(i) > 0.0).map(|i| weight(i) * of_row(i)).sum()
    }

    pub fn rescale(&mut self, change: &Units) {
        for (i, (lambda, rho)) in self.multipliers.iter_mut().zip(&mut self.penalties).enumerate() {
            *lambda *= change.of_function(i) / change.of_objective();
            *rho *= change.of_function(i).powi(2) / change.of_objective();
        }
    }

    pub fn advance(&mut self, step: f64) {
        for (lambda, change) in self.multipliers.iter_mut().zip(&self.multiplier_step) {
            *lambda += step * change;
        }
    }
}
