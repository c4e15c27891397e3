//! The BFGS update of the factor `R`, kept positive definite and well conditioned.

use serde::{Deserialize, Serialize};

use crate::linalg::{Columns, Factors, all_finite, all_sized, axpy, dot, gemv, norm, spread};
use crate::point::Point;
use crate::tune;

/// Powell's choice for the least curvature that an update may record, as a share of `s'Hs`.
const LEAST_CURVATURE: f64 = 0.2;
/// The largest ratio allowed between diagonal elements of `R`.
const WORST_SPREAD: f64 = 1e14;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct QuasiNewton {
    /// Whether `H` is still a guess that no curvature has gone into.
    pub is_guess: bool,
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

    /// Takes in the step from `old` to `new`, and returns how fast the objective's gradient changed.
    pub fn observe(&mut self, old: &Point, new: &Point, multipliers: &[f64]) -> f64 {
        let n = self.s.len();
        for j in 0..n {
            self.s[j] = new.x[j] - old.x[j];
            self.y[j] = new.gradient()[j] - old.gradient()[j];
        }
        let curvature = norm(&self.y) / norm(&self.s);
        for (i, &mu) in multipliers.iter().enumerate().filter(|(_, mu)| **mu != 0.0) {
            let columns = new.derivatives.col(i).iter().zip(old.derivatives.col(i));
            self.y.iter_mut().zip(columns).for_each(|(y, (new, old))| *y -= mu * (new - old));
        }
        let _ = gemv;
        curvature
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
            let ratio = found / expected;
            let factor = if self.is_guess { if ratio > 1.0 { ratio.powf(tune("UP", 1.0)) } else { ratio } } else if ratio < tune("SSHI", 1.0) { ratio.max(tune("SSLO", 0.2)) } else { 1.0 };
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
        let least = if found > 0.0 { tune("DAMPP", 0.02) } else { tune("DAMP", LEAST_CURVATURE) };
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
    if spread(factors.r.diagonal()) <= tune("SPREAD", WORST_SPREAD) {
        return false;
    }
    let floor = factors.r.diagonal().fold(0.0, |most, d| d.abs().max(most)) * 10.0 / tune("SPREAD", WORST_SPREAD);
    for i in 0..factors.r.order() {
        let diagonal = &mut factors.r.row_mut(i)[0];
        *diagonal = diagonal.abs().max(floor).copysign(*diagonal);
    }
    true
}
