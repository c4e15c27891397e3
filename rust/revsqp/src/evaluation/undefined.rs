//! Which functions a NaN or an infinity came from, so that a message can name them.

use serde::{Deserialize, Serialize};

use super::point::Point;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Undefined {
    /// Nonlinear rows. The objective comes after the last.
    pub functions: Vec<usize>,
    /// Their values were finite, but their derivatives were not.
    pub is_derivative: bool,
}

impl Undefined {
    /// `probe` has the values at the point of a difference, if differences have failed.
    #[cold]
    pub(super) fn note(&mut self, point: &Point, probe: Option<&Vec<f64>>) {
        let (n, all) = (point.x.len(), 0..point.values.len());
        self.is_derivative = point.values.iter().all(|value| value.is_finite());
        let is_undefined = |&i: &usize| match self.is_derivative {
            false => !point.values[i].is_finite(),
            true => (0..n).any(|j| match point.lacks(i, j) {
                true => probe.is_some_and(|values| !values[i].is_finite()),
                false => !point.derivatives[(j, i)].is_finite(),
            }),
        };
        self.functions = all.filter(is_undefined).collect();
    }
}
