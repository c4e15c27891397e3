//! What nine values on a line say of the error in them.
//!
//! A divided difference of high order takes away the smooth part. With its weights scaled to unit
//! length, what is left has the size of the error in one value.

use crate::linalg::{all_finite, norm};

/// Uneven, because even steps can meet every quantum of a rounded slope alike, and see no error.
pub(super) const PLACES: [f64; 9] =
    [-4.0, -3.1742, -1.9319, -1.1071, 0.0, 0.8347, 2.0944, 2.8723, 4.0];
pub(super) const REACH: f64 = 4.0;
/// The bound on an error, in standard deviations.
const DEVIATIONS: f64 = 3.0;
/// A difference this many times that of the next order is still the smooth part.
const SMOOTH: f64 = 10.0;
/// Three values lie on a straight piece if they bend this many times less than the whole does.
const ISOLATED: f64 = 50.0;
/// So many straight pieces cannot be chance: what is rough is then one or two kinks, or a jump.
const STRAIGHT_PIECES: usize = 3;
/// A slope this many times that of the straight pieces is a jump.
const JUMP: f64 = 10.0;
/// A change of more than this share of a value is not one unit in its last figure.
const COARSEST: f64 = 1e-2;

/// Each with a bound on the error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reading {
    Noise(f64),
    /// The slope jumps near the middle.
    Kink(f64),
    /// The value does, once or twice.
    Jump(f64),
    /// Too many values are equal to tell much.
    Flat(f64),
    Undefined,
}

impl Reading {
    pub fn level(self) -> f64 {
        match self {
            Self::Noise(level) | Self::Kink(level) | Self::Jump(level) | Self::Flat(level) => level,
            Self::Undefined => 0.0,
        }
    }
}

pub(super) fn read(values: &[f64]) -> Reading {
    if !all_finite(values) {
        return Reading::Undefined;
    }
    let changes = || values.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    if 2 * changes().filter(|&change| change == 0.0).count() >= changes().count() {
        let least = changes().filter(|&change| change > 0.0).fold(f64::INFINITY, f64::min);
        return Reading::Flat(if least <= COARSEST * values[4].abs() { least } else { 0.0 });
    }
    let deviation = |order: usize| {
        let count = values.len() - order;
        let total = (0..count).fold(0.0, |sum, first| difference(values, first, order).hypot(sum));
        total / (count as f64).sqrt()
    };
    let [fourth, sixth] = [4, 6].map(deviation);
    let noise = if fourth <= SMOOTH * sixth { fourth } else { sixth };
    let is_steep = fourth > SMOOTH * sixth
        && deviation(2) > SMOOTH * fourth
        && sixth > 1e3 * f64::EPSILON * values[4].abs();
    if is_steep {
        // The differences still fall with their order, so even the last is not the error.
        return Reading::Undefined;
    }
    let slope = |k: usize| (values[k + 1] - values[k]) / (PLACES[k + 1] - PLACES[k]);
    let bend = |k: usize| difference(values, k, 2).abs();
    let rounding = f64::EPSILON * values[0].abs().max(values[8].abs());
    let straight =
        || (0..7).filter(|&k| slope(k) != 0.0 && ISOLATED * bend(k).max(rounding) < noise);
    if straight().count() < STRAIGHT_PIECES || is_staircase(values) {
        return Reading::Noise(DEVIATIONS * noise);
    }
    // Between straight pieces, a kink has a slope that lies between theirs, and a jump has not.
    let (least, most) = straight()
        .map(slope)
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(a, b), s| (a.min(s), b.max(s)));
    let excess = (0..8).map(|k| (least - slope(k)).max(slope(k) - most)).fold(0.0, f64::max);
    if excess > JUMP * least.abs().max(most.abs()) {
        Reading::Jump(excess)
    } else {
        Reading::Kink(
            DEVIATIONS * straight().map(bend).fold(10.0 * rounding, f64::min).max(rounding),
        )
    }
}

/// Whether every change is a multiple of one unit. Such values fall on lines by chance.
fn is_staircase(values: &[f64]) -> bool {
    let changes = || values.windows(2).map(|pair| (pair[1] - pair[0]).abs());
    let least = changes().filter(|&change| change > 0.0).fold(f64::INFINITY, f64::min);
    (1..=300).any(|quanta| {
        let mut counts = changes().map(|change| change / least * f64::from(quanta));
        counts.all(|count| (count - count.round()).abs() < 1e-4)
    })
}

/// The divided difference from `values[first]` on, with weights of unit length.
fn difference(values: &[f64], first: usize, order: usize) -> f64 {
    let (span, mut weights) = (first..=first + order, [0.0; PLACES.len()]);
    for i in span.clone() {
        let others = span.clone().filter(|&k| k != i);
        weights[i] = others.map(|k| PLACES[i] - PLACES[k]).product::<f64>().recip();
    }
    span.map(|i| weights[i] * (values[i] - values[first])).sum::<f64>() / norm(&weights)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::numbers;

    fn reading(f: impl Fn(f64) -> f64) -> Reading {
        read(&PLACES.map(|t| f(1e-6 * t)))
    }

    #[test]
    fn a_smooth_function_shows_only_its_rounding() {
        assert!(matches!(reading(|t| (3.0 + 50.0 * t).exp()), Reading::Noise(e) if e < 3e-14));
    }

    #[test]
    fn differences_that_still_fall_with_their_order_are_no_error() {
        assert_eq!(reading(|t| (1e5 * t).exp()), Reading::Undefined);
    }

    #[test]
    fn an_added_error_is_found_within_a_factor_of_ten() {
        let is_found = |&seed: &usize| {
            let errors = numbers(seed, PLACES.len());
            let values: Vec<f64> = PLACES.iter().zip(errors).map(|(t, e)| t + 1e-7 * e).collect();
            matches!(read(&values), Reading::Noise(e) if (1e-8..1e-6).contains(&e))
        };
        assert!((0..1000).filter(is_found).count() >= 995);
    }

    #[test]
    fn rounded_values_show_their_last_figure() {
        let rounded = |slope: f64| reading(move |t| 1.0 + (slope * t * 1e6).round() / 1e6);
        assert!(matches!(rounded(3.0), Reading::Noise(e) if (2e-7..2e-6).contains(&e)));
        let is_kink = |k: &i32| matches!(rounded(0.1 * f64::from(*k)), Reading::Kink(_));
        assert_eq!((1..2000).find(is_kink), None);
        assert_eq!(rounded(0.01), Reading::Flat(0.0));
    }

    #[test]
    fn a_kink_is_no_error_but_a_jump_is() {
        assert!(
            matches!(reading(|t| 1.0 + (t - 1e-7).abs() + 0.3 * t), Reading::Kink(e) if e < 1e-14)
        );
        let jump = reading(|t| 1.0 + t + if t > 1e-9 { 1e-3 } else { 0.0 });
        assert!(matches!(jump, Reading::Jump(e) if (5e-4..2e-3).contains(&e)));
    }
}
