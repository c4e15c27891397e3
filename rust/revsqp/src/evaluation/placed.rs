//! The variables that start at zero, and that the move onto the linear rows then gives a value.
//!
//! Along a horizon those values die away to nothing. They are the solver's doing and no sign of a
//! small variable, so each such variable is at least as large as the unit that it had.

use serde::{Deserialize, Serialize};

use crate::units::Units;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Placed(Vec<bool>);

impl Placed {
    pub fn new(start: &[f64]) -> Self {
        Self(start.iter().map(|&x| x == 0.0).collect())
    }

    /// The least size of variable `j`, at `x` in the first point, in the user's units. It is zero for
    /// any other variable, and for one whose width has been measured.
    pub fn floor(&self, j: usize, x: f64, units: &Units) -> f64 {
        let is_placed = self.0.get(j) == Some(&true) && x != 0.0 && units.span(j).is_none();
        if is_placed { units.of(j) } else { 0.0 }
    }
}
