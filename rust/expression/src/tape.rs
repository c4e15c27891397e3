//! A graph laid out for evaluation.
//!
//! Each value has a *slot*: the inputs, the constants, what depends on the parameters alone, and
//! then what varies. Nodes of one depth and operation stand together as a *run*, which is one tight
//! loop whether it came from an array or from a loop in Python. An *edge* leads to a node from each
//! operand that can change it, and its weight is that partial derivative.

use std::ops::Range;

use crate::graph::{Dependence, Graph, Id, Node};
use crate::operation::Op;

/// A sum over so many neighbouring slots is worth a vectorised loop.
const LEAST_DENSE: usize = 4;
const ID_BITS: u32 = 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// With the operands that have an edge.
    Apply(Op, [bool; 2]),
    Sum,
}

#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub kind: Kind,
    /// Counted from [`Tape::first`].
    pub nodes: Range<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Tape {
    pub variables: usize,
    pub constants: Vec<f64>,
    /// The slot of the first node that is computed, and the first of those nodes that varies.
    pub first: usize,
    pub first_varying: usize,
    pub fixed_runs: Vec<Run>,
    pub runs: Vec<Run>,
    /// Two slots for each node. A sum has whether its sources are neighbours, in order.
    pub operands: Vec<[u32; 2]>,
    /// Where the edges of each node begin, and the slot that each comes from.
    pub starts: Vec<u32>,
    pub sources: Vec<u32>,
    /// Those that are constant. The rest are zero.
    pub weights: Vec<f64>,
    /// The edges of sums whose weight depends on the parameters, each with the slot that holds it.
    pub coefficients: Vec<[u32; 2]>,
    pub outputs: Vec<u32>,
}

impl Tape {
    pub fn new(graph: &Graph, outputs: &[Id]) -> Self {
        let mut tape = Self { variables: graph.variables(), starts: vec![0], ..Self::default() };
        let mut slots = tape.place_leaves(graph, outputs);
        for id in schedule(graph) {
            let (kind, node) = (kind(graph, graph.nodes[id]), tape.operands.len());
            slots[id] = (tape.first + node) as u32;
            tape.connect(graph, graph.nodes[id], kind, &slots);
            let varies = graph.dependences[id] == Dependence::Variable;
            tape.first_varying += usize::from(!varies);
            let runs = if varies { &mut tape.runs } else { &mut tape.fixed_runs };
            match runs.last_mut() {
                Some(run) if run.kind == kind => run.nodes.end += 1,
                _ => runs.push(Run { kind, nodes: node..node + 1 }),
            }
        }
        tape.outputs = outputs.iter().map(|&id| slots[id as usize]).collect();
        tape
    }

    /// A constant that is only a coefficient lives among the weights, and needs no slot.
    fn place_leaves(&mut self, graph: &Graph, outputs: &[Id]) -> Vec<u32> {
        let (inputs, mut slots) =
            (graph.variables() + graph.parameters(), vec![0; graph.nodes.len()]);
        let mut place = |id: Id| match graph.nodes[id as usize] {
            Node::Input(j) => slots[id as usize] = j,
            Node::Constant(bits) if slots[id as usize] == 0 => {
                slots[id as usize] = (inputs + self.constants.len()) as u32;
                self.constants.push(f64::from_bits(bits));
            }
            _ => {}
        };
        for (id, node) in graph.nodes.iter().enumerate() {
            match *node {
                Node::Input(_) => place(id as Id),
                Node::Apply(_, a, b) => [a, b].into_iter().for_each(&mut place),
                _ => {}
            }
        }
        outputs.iter().copied().for_each(place);
        self.first = inputs + self.constants.len();
        slots
    }

    fn connect(&mut self, graph: &Graph, node: Node, kind: Kind, slots: &[u32]) {
        let first = self.sources.len();
        if let (Node::Apply(_, a, b), Kind::Apply(_, has_edge)) = (node, kind) {
            let operands = [slots[a as usize], slots[b as usize]];
            self.sources.extend((0..2).filter(|&k| has_edge[k]).map(|k| operands[k]));
            self.weights.resize(self.sources.len(), 0.0);
            self.operands.push(operands);
        } else if let Node::Sum(start, end) = node {
            for &[coefficient, term] in graph.terms(start, end) {
                let weight = graph.number(coefficient);
                if weight.is_none() {
                    self.coefficients
                        .push([self.sources.len() as u32, slots[coefficient as usize]]);
                }
                self.sources.push(slots[term as usize]);
                self.weights.push(weight.unwrap_or(0.0));
            }
            let own = &self.sources[first..];
            let is_dense = own.len() >= LEAST_DENSE && own.windows(2).all(|s| s[1] == s[0] + 1);
            self.operands.push([is_dense.into(), 0]);
        }
        self.starts.push(self.sources.len() as u32);
    }

    pub fn slots(&self) -> usize {
        self.first + self.operands.len()
    }

    pub fn varying(&self) -> Range<usize> {
        self.first_varying..self.operands.len()
    }

    #[inline(always)]
    pub fn edges(&self, node: usize) -> Range<usize> {
        self.starts[node] as usize..self.starts[node + 1] as usize
    }

    /// The first source of a node with so many edges, if they are all neighbours.
    #[inline(always)]
    pub fn dense_source(&self, node: usize, edges: &Range<usize>) -> Option<usize> {
        let is_dense = edges.len() >= LEAST_DENSE && self.operands[node][0] != 0;
        is_dense.then(|| self.sources[edges.start] as usize)
    }

    /// What one sweep costs: the nodes that vary, and their edges.
    pub fn work(&self) -> usize {
        self.varying().len() + self.sources.len() - self.starts[self.first_varying] as usize
    }
}

fn kind(graph: &Graph, node: Node) -> Kind {
    let Node::Apply(op, a, b) = node else { return Kind::Sum };
    let varies = |id: Id| graph.dependences[id as usize] == Dependence::Variable;
    Kind::Apply(op, [op.is_sloped()[0] && varies(a), op.is_sloped()[1] && varies(b)])
}

/// The nodes to compute: those that do not vary first, then by depth, then by kind.
fn schedule(graph: &Graph) -> impl Iterator<Item = usize> {
    let (mut depths, mut keys) = (vec![0_u32; graph.nodes.len()], Vec::new());
    for (id, &node) in graph.nodes.iter().enumerate() {
        let dependence = graph.dependences[id];
        let depth = |&operand: &Id| match graph.dependences[operand as usize] == dependence {
            true => depths[operand as usize],
            false => 0,
        };
        depths[id] = 1 + match node {
            Node::Apply(_, a, b) => depth(&a).max(depth(&b)),
            Node::Sum(start, end) => {
                graph.terms(start, end).iter().map(|[_, term]| depth(term)).fold(0, u32::max)
            }
            _ => continue,
        };
        let code = match kind(graph, node) {
            Kind::Apply(op, [a, b]) => (op as u64) << 2 | u64::from(a) << 1 | u64::from(b),
            Kind::Sum => (1 << 10) - 1,
        };
        let rank = u64::from(dependence == Dependence::Variable) << ID_BITS | u64::from(depths[id]);
        keys.push((rank << 10 | code) << ID_BITS | id as u64);
    }
    keys.sort_unstable();
    keys.into_iter().map(|key| (key & ((1 << ID_BITS) - 1)) as usize)
}
