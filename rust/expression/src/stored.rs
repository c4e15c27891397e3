//! A model as bytes. `docs/checkpoints.md` gives the format.

use crate::error::{Error, Result};
use crate::graph::{Graph, Id, Node};
use crate::model::Model;
use crate::operation::Op;

const MAGIC: &[u8; 8] = b"REVSQPG\n";
const VERSION: u32 = 1;
const CONSTANT: u32 = 254;
const SUM: u32 = 255;

impl Model {
    pub fn to_bytes(&self) -> Vec<u8> {
        let graph = self.graph();
        let computed = &graph.nodes()[first_computed(graph)..];
        let sizes = [graph.variables(), graph.parameters(), computed.len(), self.outputs().len()];
        let mut words = sizes.map(|size| size as u32).to_vec();
        for &node in computed {
            match node {
                Node::Constant(bits) => words.extend([CONSTANT, bits as u32, (bits >> 32) as u32]),
                Node::Apply(op, a, b) => words.extend([op as u32, a, b]),
                Node::Sum(start, end) => {
                    words.extend([SUM, end - start]);
                    words.extend(graph.terms(start, end).as_flattened());
                }
                Node::Input(_) => unreachable!("the inputs come first"),
            }
        }
        words.extend(self.outputs());
        let body: Vec<u8> = words.into_iter().flat_map(u32::to_le_bytes).collect();
        [&MAGIC[..], &VERSION.to_le_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat()
    }

    /// The graph is built again node by node, so nothing in the bytes is trusted.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut words = Words(bytes.strip_prefix(MAGIC).ok_or_else(damaged)?);
        let (version, checksum) = (words.next()?, words.next()?);
        if version > VERSION {
            let text = format!(
                "this compiled model has format {version}, or is damaged: upgrade revsqp to read it"
            );
            return Err(Error::Invalid(text));
        } else if version != VERSION || crc32fast::hash(words.0) != checksum {
            return Err(damaged());
        }
        let mut graph = Graph::new(words.next()? as usize, words.next()? as usize)?;
        let (nodes, outputs) = (words.next()?, words.next()?);
        let mut ids: Vec<Id> = (0..first_computed(&graph) as Id).collect();
        for _ in 0..nodes {
            let id = match words.next()? {
                CONSTANT => {
                    let bits = u64::from(words.next()?) | u64::from(words.next()?) << 32;
                    graph.constant(f64::from_bits(bits))?
                }
                SUM => {
                    let count = words.next()?;
                    let terms = (0..count).map(|_| Ok([words.id(&ids)?, words.id(&ids)?]));
                    graph.dot(&terms.collect::<Result<Vec<_>>>()?)?
                }
                code => {
                    let op = *Op::ALL.get(code as usize).ok_or_else(damaged)?;
                    graph.apply(op, words.id(&ids)?, words.id(&ids)?)?
                }
            };
            ids.push(id);
        }
        let outputs = (0..outputs).map(|_| words.id(&ids)).collect::<Result<Vec<_>>>()?;
        if words.0.is_empty() { Self::new(&graph, &outputs) } else { Err(damaged()) }
    }
}

fn first_computed(graph: &Graph) -> usize {
    Graph::FIRST_INPUT as usize + graph.variables() + graph.parameters()
}

fn damaged() -> Error {
    Error::Invalid("the compiled model is damaged".into())
}

struct Words<'a>(&'a [u8]);

impl Words<'_> {
    fn next(&mut self) -> Result<u32> {
        let (word, rest) = self.0.split_first_chunk().ok_or_else(damaged)?;
        self.0 = rest;
        Ok(u32::from_le_bytes(*word))
    }

    fn id(&mut self, ids: &[Id]) -> Result<Id> {
        ids.get(self.next()? as usize).copied().ok_or_else(damaged)
    }
}
