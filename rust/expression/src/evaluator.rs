//! The values and derivatives of a model at one point after another.

use crate::error::{Error, Result};
use crate::hessian::{Bend, PARTS, Products, curved_parts};
use crate::model::Model;
use crate::operation::{Op, times};
use crate::sweeps::{LANES, Lanes};
use crate::tape::{Kind, Run, Tape};

/// Runs `$body` with a constant for the commonest operations, so that each gets a loop of its own.
macro_rules! specialised {
    ($op:ident => $body:expr) => {
        specialised!($op => $body; Add Subtract Multiply Divide Square Exp)
    };
    ($op:ident => $body:expr; $($common:ident)*) => {
        match $op {
            $(Op::$common => {
                let $op = Op::$common;
                $body
            })*
            _ => $body,
        }
    };
}

pub struct Evaluator<'a> {
    model: &'a Model,
    values: Vec<f64>,
    weights: Vec<f64>,
    has_values: bool,
    has_weights: bool,
    /// Zero between sweeps.
    adjoints: Vec<f64>,
    jacobian_lanes: Vec<Lanes>,
    hessian_lanes: Vec<Lanes>,
    bends: Vec<Bend>,
}

impl<'a> Evaluator<'a> {
    /// Does the work that depends on the parameters alone.
    pub fn new(model: &'a Model, parameters: &[f64]) -> Result<Self> {
        let (tape, expected) = (&model.tape, model.graph().parameters());
        if parameters.len() != expected {
            let text = format!("the model has {expected} parameters, not {}", parameters.len());
            return Err(Error::Invalid(text));
        }
        let mut values = vec![0.0; tape.slots()];
        let (own, constants) = values[tape.variables..tape.first].split_at_mut(expected);
        own.copy_from_slice(parameters);
        constants.copy_from_slice(&tape.constants);
        let mut weights = tape.weights.clone();
        compute(tape, &tape.fixed_runs, &weights, &mut values);
        for &[edge, slot] in &tape.coefficients {
            weights[edge as usize] = values[slot as usize];
        }
        weigh(tape, true, &values, &mut weights);
        Ok(Self {
            model,
            adjoints: vec![0.0; values.len()],
            values,
            weights,
            has_values: false,
            has_weights: false,
            jacobian_lanes: Vec::new(),
            hessian_lanes: Vec::new(),
            bends: Vec::new(),
        })
    }

    /// Goes to `x`, unless it is there.
    pub fn move_to(&mut self, x: &[f64]) {
        let (tape, own) = (&self.model.tape, &mut self.values[..x.len()]);
        if !(self.has_values && own == x) {
            own.copy_from_slice(x);
            compute(tape, &tape.runs, &self.weights, &mut self.values);
            (self.has_values, self.has_weights) = (true, false);
        }
    }

    pub fn values(&self, out: &mut [f64]) {
        for (out, &slot) in out.iter_mut().zip(&self.model.tape.outputs) {
            *out = self.values[slot as usize];
        }
    }

    /// A row for each output. `out` must be zero, or as the last call left it.
    pub fn jacobian(&mut self, out: &mut [f64]) {
        self.linearise();
        let Self { model, weights, adjoints, jacobian_lanes, .. } = self;
        model.jacobian.evaluate(&model.tape, weights, adjoints, jacobian_lanes, out);
    }

    /// Of the outputs times `multipliers`. `out` must be zero, or as the last call left it.
    pub fn hessian(&mut self, multipliers: &[f64], out: &mut [f64]) {
        let colouring = self.model.colouring();
        colouring.evaluate(&mut self.products(multipliers), out);
    }

    /// As many of its first rows as `out` holds, with no use of the sparsity.
    pub fn hessian_rows(&mut self, multipliers: &[f64], out: &mut [f64]) {
        let n = self.model.tape.variables;
        let (all, mut products) =
            ((0..out.len() / n).collect::<Vec<_>>(), self.products(multipliers));
        for (columns, rows) in all.chunks(LANES).zip(out.chunks_mut(LANES * n)) {
            let found = products.along(columns.chunks(1));
            for (lane, row) in rows.chunks_mut(n).enumerate() {
                row.iter_mut().zip(found).for_each(|(element, own)| *element = own[lane]);
            }
        }
    }

    fn linearise(&mut self) {
        if !std::mem::replace(&mut self.has_weights, true) {
            weigh(&self.model.tape, false, &self.values, &mut self.weights);
        }
    }

    /// One backward sweep, which collects the curvature of each node that matters.
    fn products(&mut self, multipliers: &[f64]) -> Products<'_> {
        self.linearise();
        let Self { model, values, weights, adjoints, bends, .. } = self;
        let tape = &model.tape;
        for (&slot, multiplier) in tape.outputs.iter().zip(multipliers) {
            adjoints[slot as usize] += multiplier;
        }
        bends.clear();
        for Run { kind, nodes } in tape.runs.iter().rev() {
            let is_curved = curved_parts(*kind);
            for node in nodes.clone().rev() {
                let own = std::mem::take(&mut adjoints[tape.first + node]);
                tape.hand_down(node, own, weights, adjoints);
                let (Kind::Apply(op, _), true) = (kind, own != 0.0 && is_curved != [false; 3])
                else {
                    continue;
                };
                let (operands, slope) = (tape.operands[node], weights[tape.starts[node] as usize]);
                let [a, b] = operands.map(|slot| values[slot as usize]);
                let parts = op.bends(a, b, values[tape.first + node], slope);
                for [i, j] in PARTS.into_iter().filter(|[i, j]| is_curved[i + j]) {
                    let weight = times(own, parts[i + j]);
                    bends.push(Bend { slots: [operands[i], operands[j]], weight });
                }
            }
        }
        adjoints[..tape.variables].fill(0.0);
        tape.outputs.iter().for_each(|&slot| adjoints[slot as usize] = 0.0);
        Products::new(tape, weights, bends, &mut self.hessian_lanes)
    }
}

fn compute(tape: &Tape, runs: &[Run], weights: &[f64], values: &mut [f64]) {
    for Run { kind, nodes } in runs {
        let first = tape.first + nodes.start;
        let Kind::Apply(op, _) = *kind else {
            nodes
                .clone()
                .for_each(|node| values[tape.first + node] = sum(tape, node, weights, values));
            continue;
        };
        let operands = &tape.operands[nodes.clone()];
        specialised!(op => for (slot, &[a, b]) in (first..).zip(operands) {
            values[slot] = op.value(values[a as usize], values[b as usize]);
        });
    }
}

#[inline(always)]
fn sum(tape: &Tape, node: usize, weights: &[f64], values: &[f64]) -> f64 {
    let edges = tape.edges(node);
    let weights = &weights[edges.clone()];
    let Some(first) = tape.dense_source(node, &edges) else {
        let terms = tape.sources[edges].iter().zip(weights);
        return terms.fold(0.0, |sum, (&source, weight)| sum + weight * values[source as usize]);
    };
    let (values, last_values) = values[first..first + weights.len()].as_chunks::<LANES>();
    let ((weights, last_weights), mut sums) = (weights.as_chunks::<LANES>(), [0.0; LANES]);
    for (weights, values) in weights.iter().zip(values) {
        (0..LANES).for_each(|k| sums[k] += weights[k] * values[k]);
    }
    let whole = (sums[0] + sums[2]) + (sums[1] + sums[3]);
    last_weights.iter().zip(last_values).fold(whole, |sum, (weight, value)| sum + weight * value)
}

/// Finds the weights of the operations that are linear, which never change, or else of the others.
fn weigh(tape: &Tape, are_linear: bool, values: &[f64], weights: &mut [f64]) {
    for Run { kind, nodes } in &tape.runs {
        let Kind::Apply(op, has_edge) = *kind else { continue };
        if op.is_linear(has_edge) != are_linear || has_edge == [false; 2] {
            continue;
        }
        let own = &values[tape.first + nodes.start..][..nodes.len()];
        let mut edge = tape.starts[nodes.start] as usize;
        specialised!(op => for (&[a, b], &value) in tape.operands[nodes.clone()].iter().zip(own) {
            let slopes = op.slopes(values[a as usize], values[b as usize], value, has_edge[1]);
            for k in (0..2).filter(|&k| has_edge[k]) {
                weights[edge] = slopes[k];
                edge += 1;
            }
        });
    }
}
