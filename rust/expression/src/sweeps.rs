//! Passes over the weighted edges of a tape, which need not know the operations.

use crate::operation::times;
use crate::tape::Tape;

/// The directions that one sweep carries.
pub(crate) const LANES: usize = 4;
pub(crate) type Lanes = [f64; LANES];

#[inline(always)]
pub(crate) fn add_lanes(sum: &mut Lanes, weight: f64, lanes: Lanes) {
    if weight.is_finite() {
        if weight != 0.0 {
            (0..LANES).for_each(|k| sum[k] += weight * lanes[k]);
        }
    } else {
        (0..LANES).for_each(|k| sum[k] += times(weight, lanes[k]));
    }
}

impl Tape {
    /// From the rates of the variables to those of every node that varies.
    pub fn forward(&self, weights: &[f64], rates: &mut [Lanes]) {
        for node in self.varying() {
            let (edges, mut sum) = (self.edges(node), [0.0; LANES]);
            for (&source, &weight) in self.sources[edges.clone()].iter().zip(&weights[edges]) {
                add_lanes(&mut sum, weight, rates[source as usize]);
            }
            rates[self.first + node] = sum;
        }
    }

    /// Hands the adjoints down to the variables, and leaves zero in every other slot that varies.
    pub fn backward(&self, weights: &[f64], adjoints: &mut [Lanes]) {
        for node in self.varying().rev() {
            let (edges, own) = (self.edges(node), std::mem::take(&mut adjoints[self.first + node]));
            if own == [0.0; LANES] {
                continue;
            }
            for (&source, &weight) in self.sources[edges.clone()].iter().zip(&weights[edges]) {
                add_lanes(&mut adjoints[source as usize], weight, own);
            }
        }
    }

    /// Hands the single adjoint `own` of one node to its sources.
    #[inline(always)]
    pub fn hand_down(&self, node: usize, own: f64, weights: &[f64], adjoints: &mut [f64]) {
        if own == 0.0 {
            return;
        }
        let edges = self.edges(node);
        let mut along = |source: u32, weight: f64| {
            if weight != 0.0 {
                adjoints[source as usize] += own * weight;
            }
        };
        // Most nodes have one or two edges, for which a loop costs more than the work.
        match edges.len() {
            1 => along(self.sources[edges.start], weights[edges.start]),
            2 => (edges.start..edges.start + 2).for_each(|k| along(self.sources[k], weights[k])),
            _ => match self.dense_source(node, &edges).filter(|_| own.is_finite()) {
                Some(first) => {
                    let targets = &mut adjoints[first..first + edges.len()];
                    targets.iter_mut().zip(&weights[edges]).for_each(|(sum, w)| *sum += own * w);
                }
                None => {
                    let pairs = self.sources[edges.clone()].iter().zip(&weights[edges]);
                    pairs.for_each(|(&source, &weight)| along(source, weight));
                }
            },
        }
    }
}
