//! The special functions that libm lacks. Equation numbers are those of NIST's DLMF.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI, PI};

pub fn expit(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

pub fn normal_density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / (2.0 * PI).sqrt()
}

/// `exp(x²) erfc(x)`, by 7.12.1 where the factors would overflow.
pub fn erfcx(x: f64) -> f64 {
    if x < 20.0 {
        return (x * x).exp() * libm::erfc(x);
    }
    let series = (1..8).rev().fold(1.0, |sum, k| 1.0 - f64::from(2 * k - 1) / (2.0 * x * x) * sum);
    0.5 * FRAC_2_SQRT_PI * series / x
}

/// The logarithm of the normal distribution function.
pub fn log_ndtr(x: f64) -> f64 {
    let t = x * FRAC_1_SQRT_2;
    if x < -1.0 { (0.5 * erfcx(-t)).ln() - t * t } else { (-0.5 * libm::erfc(t)).ln_1p() }
}

/// Its slope, which is the inverse of Mills's ratio.
pub fn mills(x: f64) -> f64 {
    FRAC_2_SQRT_PI * FRAC_1_SQRT_2 / erfcx(-x * FRAC_1_SQRT_2)
}

/// The normal quantile, by Newton's method on `log_ndtr`. That is concave, so it cannot overshoot.
pub fn ndtri(p: f64) -> f64 {
    if p > 0.5 {
        return -ndtri(1.0 - p);
    }
    let mut x = -(-2.0 * (2.0 * p).ln()).sqrt();
    for _ in 0..if x.is_finite() { 6 } else { 0 } {
        x -= (log_ndtr(x) - p.ln()) / mills(x);
    }
    x
}

/// The digamma function, or its first or second derivative.
pub fn polygamma(order: i32, mut x: f64) -> f64 {
    const BERNOULLI: [f64; 6] =
        [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0];
    if x < 0.0 {
        // Reflection, 5.15.6.
        let cot = (PI * (x - x.round())).tan().recip();
        let (mirror, square) = (polygamma(order, 1.0 - x), 1.0 + cot * cot);
        return match order {
            0 => mirror - PI * cot,
            1 => PI * PI * square - mirror,
            _ => mirror - 2.0 * PI.powi(3) * cot * square,
        };
    }
    // The recurrence 5.15.5, up to where the series 5.11.2 and 5.15.9 have converged.
    let (factor, mut sum) = ([-1.0, 1.0, -2.0][order as usize], 0.0);
    while x < 15.0 {
        sum += factor * x.powi(-order - 1);
        x += 1.0;
    }
    sum += factor * 0.5 * x.powi(-order - 1) + if order == 0 { x.ln() } else { 0.0 };
    sum += [0.0, 1.0, -1.0][order as usize] * x.powi(-order);
    for (k, bernoulli) in (2..).step_by(2).zip(BERNOULLI) {
        let weight = [-1.0 / f64::from(k), 1.0, -f64::from(k + 1)][order as usize];
        sum += weight * bernoulli * x.powi(-k - order);
    }
    sum
}
