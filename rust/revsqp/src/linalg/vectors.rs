//! Norms, extremes and tests of plain slices.

use super::kernels::dot;

/// The Euclidean norm, safe from overflow and underflow.
#[inline(never)]
pub(crate) fn norm(x: &[f64]) -> f64 {
    let square = dot(x, x);
    if square.is_nan() || (1e-280..1e280).contains(&square) {
        square.sqrt()
    } else {
        scaled_norm(x)
    }
}

/// The same for numbers that are not stored.
pub(crate) fn norm_of(x: impl Iterator<Item = f64> + Clone) -> f64 {
    let square: f64 = x.clone().map(|v| v * v).sum();
    if (1e-280..1e280).contains(&square) { square.sqrt() } else { x.fold(0.0, f64::hypot) }
}

fn scaled_norm(x: &[f64]) -> f64 {
    let largest = max_abs(x);
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * x.iter().map(|v| (v / largest).powi(2)).sum::<f64>().sqrt()
}

/// `most.max(value)` in one instruction, for a `most` that is not NaN.
#[inline(always)]
pub(crate) fn larger(most: f64, value: f64) -> f64 {
    if value > most { value } else { most }
}

#[inline(never)]
pub(crate) fn max_abs(x: &[f64]) -> f64 {
    x.iter().fold(0.0, |most, v| larger(most, v.abs()))
}

/// The sum of `|x_i y_i|`: the size of the terms in a dot product, and so of its rounding error.
#[inline(never)]
pub(crate) fn abs_dot(x: &[f64], y: &[f64]) -> f64 {
    // Four sums let the loop vectorise.
    let ((x, x_tail), (y, y_tail), mut sums) =
        (x.as_chunks::<4>(), y[..x.len()].as_chunks::<4>(), [0.0; 4]);
    for (x, y) in x.iter().zip(y) {
        (0..4).for_each(|k| sums[k] += (x[k] * y[k]).abs());
    }
    x_tail.iter().zip(y_tail).fold(sums.iter().sum(), |sum, (a, b)| sum + (a * b).abs())
}

#[inline(never)]
pub(crate) fn all_finite(x: &[f64]) -> bool {
    // No early exit, so that the loop vectorises.
    x.iter().fold(true, |all, v| all & v.is_finite())
}

/// Like `f64::clamp`, but it cannot panic.
#[inline]
pub(crate) fn clip(value: f64, lower: f64, upper: f64) -> f64 {
    let raised = larger(lower, value);
    if raised < upper { raised } else { upper }
}

/// How far `value` lies outside its bounds: negative below, positive above.
#[inline]
pub(crate) fn excess(value: f64, lower: f64, upper: f64) -> f64 {
    value - clip(value, lower, upper)
}

/// The largest magnitude over the smallest: a lower bound on the condition of a triangle.
pub(crate) fn spread(diagonal: impl Iterator<Item = f64>) -> f64 {
    let (least, most) = diagonal.fold((f64::INFINITY, 0.0_f64), |(least, most), d| {
        (if d.abs() < least { d.abs() } else { least }, larger(most, d.abs()))
    });
    (most / least).max(1.0)
}

/// Whether every slice has this length.
pub(crate) fn all_sized(length: usize, slices: &[&[f64]]) -> bool {
    slices.iter().all(|slice| slice.len() == length)
}
