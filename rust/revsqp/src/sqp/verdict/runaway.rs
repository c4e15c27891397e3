//! Variables that run off along a valley. Its floor gets ever flatter, and in the end passes any
//! test of the slope, though there is no minimum.

use serde::{Deserialize, Serialize};

/// `x` is far at this many first widths.
const FAR: f64 = 1e4;
/// The floor is flat if the objective has fallen by less than this share since half way there.
const FLAT: f64 = 1e-2;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Runaway {
    /// The distance at its last doubling, and the objective then and at the one before.
    distance: f64,
    objectives: [f64; 2],
    pub is_under_way: bool,
}

impl Runaway {
    /// Takes the farthest that any variable is from its origin, the objective, and its `size`.
    pub fn note(&mut self, distance: f64, objective: f64, size: f64) {
        if distance > 2.0 * self.distance {
            (self.distance, self.objectives) = (distance, [objective, self.objectives[0]]);
        }
        self.is_under_way = distance >= FAR && (self.objectives[1] - objective).abs() < FLAT * size;
    }
}
