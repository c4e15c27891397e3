//! The BFGS update of the factor `R`, kept positive definite and well conditioned.

use serde::{Deserialize, Serialize};

use crate::evaluation::Point;
use crate::linalg::{Factors, all_finite, all_sized, axpy, clip, dot, norm, spread};

/// Powell's damping raises the curvature along a step to this share of what `H` expected. A
/// positive curvature is believed down to the first share; a negative one gets the second.
const LEAST_CURVATURE: (f64, f64) = (0.02, 0.4);
/// The least factor by which one update may scale the whole of `H`.
const LEAST_SCALING: f64 = 0.2;
/// The largest ratio allowed between diagonal elements of `R`.
const WORST_SPREAD: f64 = 1e14;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct QuasiNewton {
    /// Whether `H` is still a guess that no curvature has gone into.
    is_guess: bool,
    s: Vec<f64>,
    y: Vec<f64>,
    image: Vec<f64>,
    work: Vec<f64>,
}

impl QuasiNewton {
    pub fn new(n: usize) -> Self {
        let zeros = || vec![0.0; n];
        Self { is_guess: true, s: zeros(), y: zeros(), image: zeros(), work: zeros() }
    }

    pub fn fits(&self, n: usize) -> bool {
        all_sized(n, &[&self.s, &self.y, &self.image, &self.work])
    }

    pub fn is_guess(&self) -> bool {
        self.is_guess
    }

    pub fn trust(&mut self) {
        self.is_guess = false;
    }

    pub fn distrust(&mut self) {
        self.is_guess = true;
    }

    /// Takes in the step from `old` to `new`, and returns how fast the objective's gradient
    /// changed.
    pub fn observe(&mut self, old: &Point, new: &Point, multipliers: &[f64]) -> f64 {
        let n = self.s.len();
        for j in 0..n {
            self.s[j] = new.x[j] - old.x[j];
            self.y[j] = new.gradient()[j] - old.gradient()[j];
        }
        let curvature = norm(&self.y) / norm(&self.s);
        for (i, &mu) in multipliers.iter().enumerate().filter(|(_, mu)| **mu != 0.0) {
            new.add_change(old, i, -mu, &mut self.y);
        }
        curvature
    }

    /// The step observed, and the change in the gradient of the Lagrangian.
    pub fn observed(&self) -> (&[f64], &[f64]) {
        (&self.s, &self.y)
    }

    /// Makes row `k` of `R` agree with the step observed, which was along `Z Rz⁻¹ e_k`.
    /// Returns the curvature found, for a step of unit length.
    pub fn replace_row(&mut self, factors: &mut Factors, k: usize) -> f64 {
        let Self { s, y, image, work, .. } = self;
        let curvature = dot(y, s);
        factors.transform(s, image);
        factors.transform(y, work);
        let (along, row) = (image[k], factors.r.row_mut(k));
        let diagonal = curvature.abs().sqrt() / along.abs();
        if !diagonal.is_normal() {
            // No curvature at all: the old row can only have overrated it.
            row.iter_mut().for_each(|r| *r *= 1e-3);
        } else if curvature > 0.0 && all_finite(work) {
            row.iter_mut().zip(&work[k..]).for_each(|(r, y)| *r = y / (along * diagonal));
            row[0] = diagonal;
        } else {
            row.fill(0.0);
            row[0] = diagonal;
        }
        curvature / dot(s, s)
    }

    /// Updates `R` for the step observed. Returns whether the update had to be modified.
    pub fn update(&mut self, factors: &mut Factors, may_scale: bool) -> bool {
        let Self { s, y, image, work, .. } = self;
        factors.transform(s, image);
        factors.r.multiply(image);
        let (mut expected, mut found) = (dot(image, image), dot(y, s));
        if !(expected > 0.0 && expected.is_finite() && all_finite(y) && found.is_finite()) {
            return true;
        }
        if may_scale && found > 0.0 {
            // BFGS is quick to raise a curvature but slow to lower one, so scaling does the
            // lowering.
            let ratio = found / expected;
            let factor = if self.is_guess { ratio } else { clip(ratio, LEAST_SCALING, 1.0) };
            if factor != 1.0 {
                factors.r.scale(factor.sqrt());
                image.iter_mut().for_each(|w| *w *= factor.sqrt());
                expected *= factor;
            }
            self.is_guess = false;
        }
        // From here on, in the basis Q: `s` holds y and `work` holds H s.
        factors.transform(y, s);
        work.fill(0.0);
        factors.r.add_transposed_product(1.0, image, work);
        let least = if found > 0.0 { LEAST_CURVATURE.0 } else { LEAST_CURVATURE.1 };
        let is_modified = found < least * expected;
        if is_modified {
            let share = (1.0 - least) * expected / (expected - found);
            s.iter_mut().zip(work.iter()).for_each(|(y, hs)| *y = share * *y + (1.0 - share) * hs);
            found = least * expected;
        }
        // The factored form of Dennis and Schnabel: R + u v', with u = R s / |R s|.
        let length = expected.sqrt();
        image.iter_mut().for_each(|w| *w /= length);
        s.iter_mut().for_each(|y| *y /= found.sqrt());
        axpy(-1.0 / length, work, s);
        if all_finite(s) {
            factors.r.rank_one(image, s);
        }
        is_modified
    }
}

/// Raises the diagonal elements of `R` that are far below the largest. Returns whether it did.
pub(super) fn recondition(factors: &mut Factors) -> bool {
    if spread(factors.r.diagonal()) <= WORST_SPREAD {
        return false;
    }
    let floor = factors.r.largest_diagonal() * 10.0 / WORST_SPREAD;
    for i in 0..factors.r.order() {
        let diagonal = &mut factors.r.row_mut(i)[0];
        *diagonal = diagonal.abs().max(floor).copysign(*diagonal);
    }
    true
}
