//! A graph under construction. Equal expressions are one node, and constants are folded.

use std::hash::BuildHasher;
use std::ops::Range;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::error::{Error, Result};
use crate::operation::Op;

/// The most nodes and terms that a graph may have. The tape packs an id into 26 bits.
pub const MOST_OPERATIONS: usize = 50_000_000;

/// A node's place in its graph, which is after those of its operands.
pub type Id = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of a number.
    Constant(u64),
    /// A variable or, after those, a parameter.
    Input(u32),
    Apply(Op, Id, Id),
    /// The range of [`Graph::terms`] that it adds up.
    Sum(u32, u32),
}

/// The most changeable thing on which a node depends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Dependence {
    Constant,
    Parameter,
    Variable,
}

#[derive(Clone, Debug, Default)]
pub struct Graph {
    variables: usize,
    parameters: usize,
    pub(crate) nodes: Vec<Node>,
    pub(crate) dependences: Vec<Dependence>,
    /// A coefficient and a node that is more changeable, so that a sum is linear in its nodes.
    terms: Vec<[Id; 2]>,
    known: FxHashMap<Node, Id>,
    /// By the hash of their terms.
    known_sums: FxHashMap<u64, Id>,
}

impl Graph {
    pub const ZERO: Id = 0;
    pub const ONE: Id = 1;
    /// The variables follow, and then the parameters.
    pub const FIRST_INPUT: Id = 2;

    pub fn new(variables: usize, parameters: usize) -> Result<Self> {
        let mut graph = Self { variables, parameters, ..Self::default() };
        graph.reserve(variables.saturating_add(parameters))?;
        graph.constant(0.0)?;
        graph.constant(1.0)?;
        for j in 0..variables + parameters {
            let dependence =
                if j < variables { Dependence::Variable } else { Dependence::Parameter };
            graph.push(Node::Input(j as u32), dependence)?;
        }
        Ok(graph)
    }

    pub fn variables(&self) -> usize {
        self.variables
    }

    pub fn parameters(&self) -> usize {
        self.parameters
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn terms(&self, start: u32, end: u32) -> &[[Id; 2]] {
        &self.terms[start as usize..end as usize]
    }

    /// The number of nodes and terms.
    pub fn size(&self) -> usize {
        self.nodes.len() + self.terms.len()
    }

    /// The value of a node that is a constant.
    pub fn number(&self, id: Id) -> Option<f64> {
        match self.nodes.get(id as usize)? {
            Node::Constant(bits) => Some(f64::from_bits(*bits)),
            _ => None,
        }
    }

    /// Makes room for so many more nodes, or says that there is none.
    pub fn reserve(&mut self, count: usize) -> Result<()> {
        if self.size().saturating_add(count) > MOST_OPERATIONS {
            return Err(Error::TooLarge);
        }
        self.nodes.try_reserve(count)?;
        Ok(self.dependences.try_reserve(count)?)
    }

    pub fn constant(&mut self, value: f64) -> Result<Id> {
        // Adding zero makes -0 and 0 one node.
        self.intern(Node::Constant((value + 0.0).to_bits()), Dependence::Constant)
    }

    pub fn unary(&mut self, op: Op, a: Id) -> Result<Id> {
        self.apply(op, a, a)
    }

    pub fn apply(&mut self, op: Op, a: Id, b: Id) -> Result<Id> {
        let b = if op.is_unary() { a } else { b };
        let dependence = self.dependence(a)?.max(self.dependence(b)?);
        match (op, self.number(a), self.number(b)) {
            (_, Some(a), Some(b)) => self.constant(op.value(a, b)),
            (Op::Multiply | Op::Gate, Some(0.0), _) | (Op::Multiply | Op::Gate, _, Some(0.0)) => {
                Ok(Self::ZERO)
            }
            (Op::Add, Some(0.0), _) | (Op::Multiply, Some(1.0), _) | (Op::Gate, Some(_), _) => {
                Ok(b)
            }
            (Op::Add | Op::Subtract, _, Some(0.0))
            | (Op::Multiply | Op::Divide | Op::Power, _, Some(1.0)) => Ok(a),
            (Op::Multiply, ..) if a == b => self.unary(Op::Square, a),
            (Op::Power, _, Some(0.0)) => Ok(Self::ONE),
            (Op::Power, _, Some(0.5)) => self.unary(Op::Sqrt, a),
            (Op::Power, _, Some(-1.0)) => self.apply(Op::Divide, Self::ONE, a),
            (Op::Power, _, Some(2.0)) => self.unary(Op::Square, a),
            (Op::Power, _, Some(power @ (3.0 | 4.0))) => {
                let square = self.unary(Op::Square, a)?;
                self.apply(Op::Multiply, square, if power == 3.0 { a } else { square })
            }
            (Op::Add | Op::Multiply, ..) => {
                self.intern(Node::Apply(op, a.min(b), a.max(b)), dependence)
            }
            _ => self.intern(Node::Apply(op, a, b), dependence),
        }
    }

    /// `yes` where `condition` is not zero, and otherwise `no`. The other may be NaN.
    pub fn select(&mut self, condition: Id, yes: Id, no: Id) -> Result<Id> {
        if yes == no {
            return self.dependence(yes).map(|_| yes);
        }
        let otherwise = self.apply(Op::Equal, condition, Self::ZERO)?;
        let (yes, no) =
            (self.apply(Op::Gate, condition, yes)?, self.apply(Op::Gate, otherwise, no)?);
        self.apply(Op::Add, yes, no)
    }

    /// The sum of the products of these pairs.
    pub fn dot(&mut self, pairs: &[[Id; 2]]) -> Result<Id> {
        let (mut offset, mut groups) = (0.0, [Vec::new(), Vec::new()]);
        for &[a, b] in pairs {
            let (of_a, of_b) = (self.dependence(a)?, self.dependence(b)?);
            let term = match self.number(a).zip(self.number(b)) {
                Some((a, b)) => {
                    offset += a * b;
                    continue;
                }
                None if a == Self::ZERO || b == Self::ZERO => continue,
                None if of_a == of_b => [Self::ONE, self.apply(Op::Multiply, a, b)?],
                None if of_a < of_b => [a, b],
                None => [b, a],
            };
            let group = &mut groups[usize::from(of_a.max(of_b) == Dependence::Variable)];
            group.try_reserve(1)?;
            group.push(term);
        }
        let mut total = self.constant(offset)?;
        for terms in &groups {
            let sum = self.sum(terms)?;
            total = self.apply(Op::Add, total, sum)?;
        }
        Ok(total)
    }

    fn sum(&mut self, terms: &[[Id; 2]]) -> Result<Id> {
        let node = match *terms {
            [] => return Ok(Self::ZERO),
            [[coefficient, node]] => return self.apply(Op::Multiply, coefficient, node),
            [[_, node], ..] => node,
        };
        let hash = FxBuildHasher.hash_one(terms);
        if let Some(&id) = self.known_sums.get(&hash)
            && let Node::Sum(start, end) = self.nodes[id as usize]
            && self.terms(start, end) == terms
        {
            return Ok(id);
        }
        let Range { start, end } = self.terms.len()..self.terms.len() + terms.len();
        if self.size() + terms.len() >= MOST_OPERATIONS {
            return Err(Error::TooLarge);
        }
        self.terms.try_reserve(terms.len())?;
        self.known_sums.try_reserve(1)?;
        self.terms.extend(terms);
        let id = self.push(Node::Sum(start as u32, end as u32), self.dependence(node)?)?;
        self.known_sums.insert(hash, id);
        Ok(id)
    }

    pub(crate) fn dependence(&self, id: Id) -> Result<Dependence> {
        let found = self.dependences.get(id as usize).copied();
        found.ok_or_else(|| Error::Invalid(format!("node {id} is not in the graph")))
    }

    fn intern(&mut self, node: Node, dependence: Dependence) -> Result<Id> {
        if let Some(&id) = self.known.get(&node) {
            return Ok(id);
        }
        self.known.try_reserve(1)?;
        let id = self.push(node, dependence)?;
        self.known.insert(node, id);
        Ok(id)
    }

    fn push(&mut self, node: Node, dependence: Dependence) -> Result<Id> {
        self.reserve(1)?;
        self.nodes.push(node);
        self.dependences.push(dependence);
        Ok(self.nodes.len() as Id - 1)
    }

    /// A copy with the inputs and what `outputs` need, and their new ids. It is only to be read.
    pub(crate) fn pruned(&self, outputs: &[Id]) -> Result<(Self, Vec<Id>)> {
        let mut is_needed = vec![false; self.nodes.len()];
        is_needed[..Self::FIRST_INPUT as usize + self.variables + self.parameters].fill(true);
        for &id in outputs {
            self.dependence(id)?;
            is_needed[id as usize] = true;
        }
        for (id, node) in self.nodes.iter().enumerate().rev() {
            let operands = match *node {
                _ if !is_needed[id] => continue,
                Node::Apply(_, a, b) => &[a, b][..],
                Node::Sum(start, end) => self.terms(start, end).as_flattened(),
                _ => continue,
            };
            operands.iter().for_each(|&operand| is_needed[operand as usize] = true);
        }
        let Self { variables, parameters, .. } = *self;
        let mut copy = Self { variables, parameters, ..Self::default() };
        let mut ids = vec![0; self.nodes.len()];
        for id in (0..ids.len()).filter(|&id| is_needed[id]) {
            let new = |id: Id| ids[id as usize];
            let node = match self.nodes[id] {
                Node::Apply(op, a, b) => Node::Apply(op, new(a), new(b)),
                Node::Sum(start, end) => {
                    let first = copy.terms.len() as u32;
                    copy.terms.extend(self.terms(start, end).iter().map(|term| term.map(new)));
                    Node::Sum(first, copy.terms.len() as u32)
                }
                leaf => leaf,
            };
            ids[id] = copy.push(node, self.dependences[id])?;
        }
        Ok((copy, outputs.iter().map(|&id| ids[id as usize]).collect()))
    }

    /// For each node, whether it is an affine function of the variables, with no parameter in it.
    pub fn are_affine(&self) -> Vec<bool> {
        let mut found: Vec<bool> = Vec::with_capacity(self.nodes.len());
        for (node, dependence) in self.nodes.iter().zip(&self.dependences) {
            let (is_affine, varies) = (|id: Id| found[id as usize], |id| self.number(id).is_none());
            found.push(match *node {
                Node::Constant(_) | Node::Input(_) => *dependence != Dependence::Parameter,
                Node::Apply(op, a, b) => {
                    is_affine(a) && is_affine(b) && op.is_linear([varies(a), varies(b)])
                }
                Node::Sum(start, end) => {
                    self.terms(start, end).as_flattened().iter().all(|&id| is_affine(id))
                }
            });
        }
        found
    }
}
