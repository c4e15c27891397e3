//! Some outputs of a graph, ready to evaluate from any number of threads.

use std::sync::OnceLock;

use crate::error::{Error, Result};
use crate::graph::{Graph, Id, Node};
use crate::hessian::Colouring;
use crate::jacobian::Method;
use crate::tape::Tape;

#[derive(Clone, Debug)]
pub struct Model {
    graph: Graph,
    outputs: Vec<Id>,
    pub(crate) tape: Tape,
    pub(crate) jacobian: Method,
    jacobian_cost: usize,
    colouring: OnceLock<Colouring>,
}

impl Model {
    /// A bound on the bytes that a model and one evaluator take, for each node or term.
    pub const BYTES_PER_OPERATION: usize = 160;

    pub fn new(graph: &Graph, outputs: &[Id]) -> Result<Self> {
        if graph.variables() == 0 {
            return Err(Error::Invalid("a model needs a variable".into()));
        }
        // A failed allocation further on would abort the process.
        let mut room = Vec::<u8>::new();
        room.try_reserve_exact((graph.size() + outputs.len()) * Self::BYTES_PER_OPERATION)?;
        drop(std::hint::black_box(room));
        let (graph, outputs) = graph.pruned(outputs)?;
        let tape = Tape::new(&graph, &outputs);
        let (jacobian, jacobian_cost) = Method::choose(&tape);
        Ok(Self { graph, outputs, tape, jacobian, jacobian_cost, colouring: OnceLock::new() })
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn outputs(&self) -> &[Id] {
        &self.outputs
    }

    pub(crate) fn colouring(&self) -> &Colouring {
        self.colouring.get_or_init(|| Colouring::new(&self.tape))
    }

    /// The nodes and edges that are visited for the values and the Jacobian together.
    pub fn jacobian_cost(&self) -> usize {
        2 * self.tape.work() + self.jacobian_cost
    }

    /// The same for a Hessian after those.
    pub fn hessian_cost(&self) -> usize {
        (1 + 3 * self.colouring().passes()) * self.tape.work()
    }

    /// A graph in which the parameters are variables too, and the outputs in it.
    pub fn with_free_parameters(&self) -> Result<(Graph, Vec<Id>)> {
        let mut graph = Graph::new(self.graph.variables() + self.graph.parameters(), 0)?;
        let mut ids: Vec<Id> = Vec::with_capacity(self.graph.nodes().len());
        for &node in self.graph.nodes() {
            let new = |id: Id| ids[id as usize];
            ids.push(match node {
                Node::Constant(bits) => graph.constant(f64::from_bits(bits))?,
                Node::Input(j) => Graph::FIRST_INPUT + j,
                Node::Apply(op, a, b) => graph.apply(op, new(a), new(b))?,
                Node::Sum(start, end) => {
                    let terms = self.graph.terms(start, end).iter().map(|term| term.map(new));
                    graph.dot(&terms.collect::<Vec<_>>())?
                }
            });
        }
        Ok((graph, self.outputs.iter().map(|&id| ids[id as usize]).collect()))
    }
}
