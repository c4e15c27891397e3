//! The Hessian of a weighted sum of the outputs, by forward over reverse sweeps.
//!
//! Columns that share no row have one colour, and go in one lane (Curtis, Powell and Reid, 1974).

use crate::sweeps::{LANES, Lanes, add_lanes};
use crate::tape::{Kind, Tape};

/// A second partial derivative of one node by two slots, times the node's adjoint.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bend {
    pub slots: [u32; 2],
    pub weight: f64,
}

/// Which of a node's three second partial derivatives can be other than zero.
pub(crate) fn curved_parts(kind: Kind) -> [bool; 3] {
    let Kind::Apply(op, [a, b]) = kind else { return [false; 3] };
    let [by_a, mixed, by_b] = op.is_curved();
    [by_a && a, mixed && a && b, by_b && b]
}

/// The operands of each of those parts.
pub(crate) const PARTS: [[usize; 2]; 4] = [[0, 0], [0, 1], [1, 1], [1, 0]];

#[derive(Clone, Debug)]
pub(crate) struct Colouring {
    /// For each column, a bit for each row that can be other than zero.
    pattern: Vec<Vec<u64>>,
    /// The columns of each colour.
    colours: Vec<Vec<usize>>,
}

impl Colouring {
    pub fn new(tape: &Tape) -> Self {
        let pattern = pattern(tape);
        let (mut colours, mut taken) = (Vec::<Vec<usize>>::new(), Vec::<Vec<u64>>::new());
        for (j, rows) in pattern.iter().enumerate().filter(|(_, rows)| rows.iter().any(|&w| w != 0))
        {
            let is_apart = |taken: &Vec<u64>| taken.iter().zip(rows).all(|(a, b)| a & b == 0);
            match taken.iter().position(is_apart) {
                Some(colour) => {
                    taken[colour].iter_mut().zip(rows).for_each(|(a, b)| *a |= b);
                    colours[colour].push(j);
                }
                None => {
                    taken.push(rows.clone());
                    colours.push(vec![j]);
                }
            }
        }
        Self { pattern, colours }
    }

    /// The pairs of sweeps that a Hessian takes.
    pub fn passes(&self) -> usize {
        self.colours.len().div_ceil(LANES)
    }

    /// Elements of `out` that are always zero are left alone.
    pub fn evaluate(&self, products: &mut Products, out: &mut [f64]) {
        for colours in self.colours.chunks(LANES) {
            let found = products.along(colours.iter().map(Vec::as_slice));
            for (lane, columns) in colours.iter().enumerate() {
                for &j in columns {
                    let column = &mut out[j * found.len()..][..found.len()];
                    for_each_bit(&self.pattern[j], |i| column[i] = found[i][lane]);
                }
            }
        }
    }
}

/// Products of the Hessian with vectors of ones and zeros.
pub(crate) struct Products<'a> {
    tape: &'a Tape,
    weights: &'a [f64],
    bends: &'a [Bend],
    rates: &'a mut [Lanes],
    adjoints: &'a mut [Lanes],
}

impl<'a> Products<'a> {
    pub fn new(
        tape: &'a Tape,
        weights: &'a [f64],
        bends: &'a [Bend],
        lanes: &'a mut Vec<Lanes>,
    ) -> Self {
        lanes.resize(2 * tape.slots(), [0.0; LANES]);
        let (rates, adjoints) = lanes.split_at_mut(tape.slots());
        Self { tape, weights, bends, rates, adjoints }
    }

    /// For each lane, the sum of the columns that are listed for it.
    pub fn along<'c>(&mut self, columns: impl Iterator<Item = &'c [usize]>) -> &[Lanes] {
        let n = self.tape.variables;
        self.rates[..n].fill([0.0; LANES]);
        self.adjoints[..n].fill([0.0; LANES]);
        for (lane, own) in columns.enumerate() {
            own.iter().for_each(|&j| self.rates[j][lane] = 1.0);
        }
        self.tape.forward(self.weights, self.rates);
        for &Bend { slots: [a, b], weight } in self.bends {
            add_lanes(&mut self.adjoints[a as usize], weight, self.rates[b as usize]);
        }
        self.tape.backward(self.weights, self.adjoints);
        &self.adjoints[..n]
    }
}

/// The same sweeps on bits, for 64 columns at a time. The pattern is symmetric.
fn pattern(tape: &Tape) -> Vec<Vec<u64>> {
    let (n, words) = (tape.variables, tape.variables.div_ceil(64));
    let (mut rates, mut adjoints) = (vec![0_u64; tape.slots()], vec![0_u64; tape.slots()]);
    let mut pattern = vec![Vec::with_capacity(words); n];
    for word in 0..words {
        (0..n).for_each(|j| rates[j] = u64::from(j / 64 == word) << (j % 64));
        adjoints.fill(0);
        for run in &tape.runs {
            let is_curved = curved_parts(run.kind);
            for node in run.nodes.clone() {
                let (sources, operands) = (&tape.sources[tape.edges(node)], tape.operands[node]);
                rates[tape.first + node] =
                    sources.iter().fold(0, |all, &s| all | rates[s as usize]);
                for [a, b] in PARTS.into_iter().filter(|[a, b]| is_curved[a + b]) {
                    adjoints[operands[a] as usize] |= rates[operands[b] as usize];
                }
            }
        }
        for node in tape.varying().rev() {
            let own = adjoints[tape.first + node];
            tape.sources[tape.edges(node)].iter().for_each(|&s| adjoints[s as usize] |= own);
        }
        pattern.iter_mut().zip(&adjoints).for_each(|(row, &bits)| row.push(bits));
    }
    pattern
}

fn for_each_bit(words: &[u64], mut visit: impl FnMut(usize)) {
    for (k, &word) in words.iter().enumerate() {
        let mut rest = word;
        while rest != 0 {
            visit(64 * k + rest.trailing_zeros() as usize);
            rest &= rest - 1;
        }
    }
}
