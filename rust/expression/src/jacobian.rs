//! The Jacobian of the outputs, by whichever of three methods costs least.

use crate::sweeps::{LANES, Lanes};
use crate::tape::Tape;

/// A sweep with lanes costs about so many of one without.
const LANES_COST: usize = 2;
/// The lists of the rows may take so many times the tape's own room.
const MOST_SHARING: usize = 16;

#[derive(Clone, Debug)]
pub(crate) enum Method {
    /// A backward sweep for each output, over the slots that it depends on, last first. This finds
    /// the sparsity, and is best unless many outputs share much.
    Rows {
        slots: Vec<u32>,
        ends: Vec<usize>,
    },
    /// Whole sweeps, for a few variables or a few outputs at a time.
    Forward,
    Backward,
}

impl Method {
    /// With its cost, as in [`Tape::work`].
    pub fn choose(tape: &Tape) -> (Self, usize) {
        let (n, m) = (tape.variables, tape.outputs.len());
        let whole = LANES_COST * n.min(m).div_ceil(LANES) * tape.work();
        let limit = whole.min(MOST_SHARING * tape.work()) + m;
        Self::rows(tape, limit)
            .unwrap_or((if n <= m { Self::Forward } else { Self::Backward }, whole))
    }

    pub fn rows(tape: &Tape, limit: usize) -> Option<(Self, usize)> {
        let (mut slots, mut ends, mut cost) = (Vec::new(), Vec::new(), 0);
        let mut last_row = vec![u32::MAX; tape.slots()];
        for (row, &output) in (0..).zip(&tape.outputs) {
            let start = slots.len();
            let varies =
                !(tape.variables..tape.first + tape.first_varying).contains(&(output as usize));
            slots.extend(varies.then_some(output));
            let mut next = start;
            while let Some(&slot) = slots.get(next) {
                next += 1;
                let Some(node) = (slot as usize).checked_sub(tape.first) else { continue };
                cost += 1 + tape.edges(node).len();
                for &source in &tape.sources[tape.edges(node)] {
                    if std::mem::replace(&mut last_row[source as usize], row) != row {
                        slots.push(source);
                    }
                }
            }
            if cost > limit {
                return None;
            }
            slots[start..].sort_unstable_by(|a, b| b.cmp(a));
            ends.push(slots.len());
        }
        Some((Self::Rows { slots, ends }, cost))
    }

    /// `adjoints` must be zero, and is left so. Elements of `out` that are always zero may be left alone.
    pub fn evaluate(
        &self,
        tape: &Tape,
        weights: &[f64],
        adjoints: &mut [f64],
        lanes: &mut Vec<Lanes>,
        out: &mut [f64],
    ) {
        let n = tape.variables;
        if !matches!(self, Self::Rows { .. }) {
            lanes.clear();
            lanes.resize(tape.slots(), [0.0; LANES]);
        }
        match self {
            Self::Rows { slots, ends } => {
                let mut start = 0;
                for (&end, row) in ends.iter().zip(out.chunks_exact_mut(n)) {
                    let own = &slots[std::mem::replace(&mut start, end)..end];
                    own.first().into_iter().for_each(|&output| adjoints[output as usize] = 1.0);
                    for &slot in own {
                        let adjoint = std::mem::take(&mut adjoints[slot as usize]);
                        match (slot as usize).checked_sub(tape.first) {
                            Some(node) => tape.hand_down(node, adjoint, weights, adjoints),
                            None => row[slot as usize] = adjoint,
                        }
                    }
                }
            }
            Self::Forward => {
                for first in (0..n).step_by(LANES) {
                    let columns = first..n.min(first + LANES);
                    columns.clone().for_each(|j| lanes[j][j - first] = 1.0);
                    tape.forward(weights, lanes);
                    for (&output, row) in tape.outputs.iter().zip(out.chunks_exact_mut(n)) {
                        row[columns.clone()]
                            .copy_from_slice(&lanes[output as usize][..columns.len()]);
                    }
                    lanes[columns].fill([0.0; LANES]);
                }
            }
            Self::Backward => {
                for (outputs, rows) in tape.outputs.chunks(LANES).zip(out.chunks_mut(LANES * n)) {
                    outputs.iter().enumerate().for_each(|(k, &slot)| lanes[slot as usize][k] = 1.0);
                    tape.backward(weights, lanes);
                    for (k, row) in rows.chunks_exact_mut(n).enumerate() {
                        row.iter_mut().zip(&*lanes).for_each(|(element, own)| *element = own[k]);
                    }
                    lanes[..n].fill([0.0; LANES]);
                }
            }
        }
    }
}
