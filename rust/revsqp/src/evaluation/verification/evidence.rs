//! Weighing the estimates of one derivative, made with intervals of many sizes.

use serde::{Deserialize, Serialize};

/// The intervals of the careful test, as powers of ten times the first.
pub(super) const LADDER: [i32; 11] = [0, 1, 2, 3, 4, 5, -1, -2, -3, -4, -5];

/// What the ladder has shown of one element.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Evidence {
    pub is_checked: bool,
    /// The estimate that agreed, if one has.
    pub agreed: Option<f64>,
    pub interval: f64,
    /// For each rung, the estimate and its cancellation error.
    pub estimates: [(f64, f64); LADDER.len()],
}

impl Evidence {
    pub fn new(is_checked: bool) -> Self {
        let estimates = [(f64::NAN, f64::NAN); LADDER.len()];
        Self { is_checked, agreed: None, interval: 0.0, estimates }
    }

    pub fn is_open(&self) -> bool {
        self.is_checked && self.agreed.is_none()
    }

    /// The best estimate, and whether it leaves room for the supplied value to be right.
    pub fn weigh(&self, supplied: f64) -> (f64, bool) {
        // From the shortest interval, whose cancellation error is the largest, to the longest.
        let mut rungs = self.estimates;
        rungs.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
        // Narrow bounds can make two rungs the same, and then their agreement shows nothing.
        let is_distinct = |&k: &usize| rungs[k - 1].1 > 2.0 * rungs[k].1;
        let error = |k: usize| (rungs[k].0 - rungs[k - 1].0).abs() + rungs[k].1;
        let usable = (1..rungs.len()).filter(is_distinct).filter(|&k| error(k).is_finite());
        let Some(best) = usable.min_by(|&a, &b| error(a).total_cmp(&error(b))) else {
            return (self.estimates[0].0, true);
        };
        let (estimate, gap) = (rungs[best].0, (rungs[best].0 - supplied).abs());
        // Estimates that still drift as the interval shrinks may be on their way to the supplied
        // value.
        let drifts = |&(other, noise): &(f64, f64)| (other - estimate).abs() > 0.01 * gap + noise;
        // Long intervals alone prove nothing: the function may turn within them, below its noise.
        let is_hidden = gap <= self.estimates[0].1;
        (estimate, is_hidden || gap <= 100.0 * error(best) || rungs[..best].iter().any(drifts))
    }
}

pub(super) fn relative_difference(a: f64, b: f64) -> f64 {
    if a == b { 0.0 } else { (a - b).abs() / a.abs().max(b.abs()) }
}
