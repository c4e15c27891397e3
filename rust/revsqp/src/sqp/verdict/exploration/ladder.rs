//! A search for a lower value along a line with no slope, by steps of very different lengths.

use serde::{Deserialize, Serialize};

/// The first step, relative to the size of the variables.
const FIRST: f64 = 1e-2;
/// A side with less room than this has none.
const SHORTEST: f64 = 1e-5;
/// The factors by which the step grows: down a slope, and over level ground.
const GROWTH: f64 = 4.0;
const LEAP: f64 = 1e2;
/// Halvings between a plateau and higher ground, where a hollow may lie.
const HALVINGS: usize = 10;
/// Ground that is higher by less than this many thresholds has risen smoothly from the plateau.
const CLIFF: f64 = 1e5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rung {
    Try(f64),
    Lowest(f64),
    Nothing,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Ladder {
    /// The longest step ahead, and behind.
    rooms: [f64; 2],
    /// How far a faint fall may be followed, and the fall that the next step must exceed for that.
    limits: [f64; 2],
    faint: f64,
    is_behind: bool,
    /// With this curvature on one side, the other need not be tried.
    curved: f64,
    /// The line is expected to be level, so a long step comes first.
    is_cursory: bool,
    step: f64,
    /// The longest step that changed nothing, and the shortest beyond it that rose.
    level: f64,
    higher: Option<f64>,
    halvings: usize,
    /// The step and the rise of the lowest point.
    lowest: Option<(f64, f64)>,
}

impl Ladder {
    pub fn new(limits: [f64; 2], longest: f64, noise: f64, curved: f64, is_cursory: bool) -> Self {
        let rooms = limits.map(|limit| limit.min(longest));
        Self { rooms, limits, faint: noise, curved, is_cursory, ..Self::default() }
    }

    pub fn first(&mut self) -> Option<f64> {
        self.begin_side(false).or_else(|| self.begin_side(true))
    }

    /// Takes the rise at the step last named. NaN means that the step was too long.
    pub fn absorb(&mut self, rise: f64, threshold: f64) -> Rung {
        let [room, limit] =
            [self.rooms, self.limits].map(|sides| sides[usize::from(self.is_behind)]);
        let is_lower = rise < self.lowest.map_or(-threshold, |(_, lowest)| lowest);
        if is_lower {
            self.lowest = Some((self.signed(), rise));
        }
        if let Some((step, _)) = self.lowest {
            match self.higher {
                None if is_lower && self.step < room => self.step = (GROWTH * self.step).min(room),
                // The first fall beside a plateau is slight, and the hollow lies further on.
                Some(higher) if self.halvings < HALVINGS => {
                    self.higher = Some(if is_lower { higher } else { self.step });
                    self.step = 0.5 * (step.abs() + if is_lower { higher } else { self.step });
                    self.halvings += 1;
                }
                _ => return Rung::Lowest(step),
            }
            return Rung::Try(self.signed());
        }
        let is_level = rise <= threshold;
        if self.is_cursory && !is_level && self.step > FIRST {
            (self.is_cursory, self.step) = (false, FIRST);
            return Rung::Try(self.signed());
        }
        if !is_level && self.level == 0.0 && rise > self.curved * self.step.powi(2) {
            return Rung::Nothing;
        }
        if is_level {
            self.level = self.step;
        } else {
            self.higher = Some(self.step);
        }
        let is_cliff = self.level > 0.0 && (self.halvings > 0 || rise > CLIFF * threshold);
        match self.higher {
            None if self.step < room => self.step = room.min(LEAP * self.step),
            // The variable is far wider than it was taken to be.
            None if -rise > self.faint && self.step < limit => {
                (self.step, self.faint) = (limit.min(LEAP * self.step), -0.1 * LEAP * rise);
            }
            Some(higher) if is_cliff && self.halvings < HALVINGS => {
                (self.step, self.halvings) = (0.5 * (self.level + higher), self.halvings + 1);
            }
            _ if self.is_behind => return Rung::Nothing,
            _ => return self.begin_side(true).map_or(Rung::Nothing, Rung::Try),
        }
        Rung::Try(self.signed())
    }

    fn begin_side(&mut self, is_behind: bool) -> Option<f64> {
        let room = self.rooms[usize::from(is_behind)];
        let step = if self.is_cursory { room } else { FIRST.min(room) };
        *self =
            Self { is_behind, step, level: 0.0, higher: None, halvings: 0, lowest: None, ..*self };
        (room >= SHORTEST).then(|| self.signed())
    }

    fn signed(&self) -> f64 {
        if self.is_behind { -self.step } else { self.step }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The step to the lowest point, if there is one, and the values that it took.
    fn climb(f: impl Fn(f64) -> f64) -> (Option<f64>, usize) {
        let mut ladder = Ladder::new([1e9; 2], 1.0, 1e-16, 0.03, false);
        let mut step = ladder.first().unwrap();
        for count in 1.. {
            match ladder.absorb(f(step) - f(0.0), 1e-12) {
                Rung::Try(next) => step = next,
                Rung::Lowest(step) => return (Some(step), count),
                Rung::Nothing => return (None, count),
            }
        }
        unreachable!()
    }

    #[test]
    fn a_minimum_costs_one_value_or_if_flat_two() {
        assert_eq!(climb(|t| t * t), (None, 1));
        assert_eq!(climb(|t| t.powi(4)), (None, 2));
    }

    #[test]
    fn a_maximum_and_an_inflection_are_followed_down() {
        assert_eq!(climb(|t| -t * t).0, Some(1.0));
        assert_eq!(climb(|t| t.powi(3)).0, Some(-1.0));
    }

    #[test]
    fn a_faint_fall_is_followed_for_as_long_as_it_grows() {
        assert_eq!(climb(|t| -1e-15 * t).0, Some(1e4));
        assert_eq!(climb(|t| -1e-15 * t.tanh()), (None, 5));
    }

    #[test]
    fn a_hollow_beyond_a_plateau_is_found() {
        let f = |t: f64| ((-1000.0 * (1.0 + t)).exp() - 0.2).powi(2);
        assert!(f(climb(f).0.unwrap()) < 0.04 - 1e-12);
    }
}
