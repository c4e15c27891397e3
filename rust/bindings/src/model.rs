//! A compiled model, as Python holds and evaluates it.

use std::sync::Arc;

use numpy::PyArray1;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use revsqp_expression::{Evaluator, Graph, Id, Node};

use crate::arrays::vector;
use crate::errors::{invalid, raise, raise_of_graph};

type Array<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, module = "revsqp._core")]
pub struct Model(pub Arc<revsqp_expression::Model>);

impl Model {
    pub fn new(graph: &Graph, outputs: &[Id]) -> PyResult<Self> {
        revsqp::ensure_memory(graph.size() * revsqp_expression::Model::BYTES_PER_OPERATION)
            .map_err(raise)?;
        Ok(Self(Arc::new(revsqp_expression::Model::new(graph, outputs).map_err(raise_of_graph)?)))
    }

    /// `inputs` has the variables and then the parameters.
    fn evaluate<'py>(
        &self,
        inputs: &Bound<'py, PyAny>,
        length: usize,
        fill: &mut dyn FnMut(&mut Evaluator, &mut [f64]),
    ) -> PyResult<Array<'py>> {
        let all = vector(inputs, &"inputs")?;
        let (x, parameters) = all
            .split_at_checked(self.variables())
            .ok_or_else(|| invalid("too few inputs".into()))?;
        revsqp::ensure_memory(length.saturating_mul(size_of::<f64>())).map_err(raise)?;
        let mut evaluator = Evaluator::new(&self.0, parameters).map_err(raise_of_graph)?;
        let mut out = vec![0.0; length];
        evaluator.move_to(x);
        fill(&mut evaluator, &mut out);
        Ok(PyArray1::from_vec(inputs.py(), out))
    }
}

#[pymethods]
impl Model {
    #[getter]
    fn variables(&self) -> usize {
        self.0.graph().variables()
    }

    #[getter]
    fn parameters(&self) -> usize {
        self.0.graph().parameters()
    }

    #[getter]
    fn outputs(&self) -> usize {
        self.0.outputs().len()
    }

    /// The operations for the values with the Jacobian, and for a Hessian after those.
    fn costs(&self) -> (usize, usize) {
        (self.0.jacobian_cost(), self.0.hessian_cost())
    }

    fn values<'py>(&self, inputs: &Bound<'py, PyAny>) -> PyResult<Array<'py>> {
        self.evaluate(inputs, self.outputs(), &mut |evaluator, out| evaluator.values(out))
    }

    /// By rows.
    fn jacobian<'py>(&self, inputs: &Bound<'py, PyAny>) -> PyResult<Array<'py>> {
        let length = self.outputs() * self.variables();
        self.evaluate(inputs, length, &mut |evaluator, out| evaluator.jacobian(out))
    }

    /// The first `rows` of the Hessian of the outputs times `weights`.
    fn hessian<'py>(
        &self,
        inputs: &Bound<'py, PyAny>,
        weights: &Bound<PyAny>,
        rows: usize,
    ) -> PyResult<Array<'py>> {
        let (weights, n) = (vector(weights, &"weights")?, self.variables());
        self.evaluate(inputs, rows.min(n) * n, &mut |evaluator, out| match rows < n {
            true => evaluator.hessian_rows(&weights, out),
            false => evaluator.hessian(&weights, out),
        })
    }

    /// The same model with its parameters as variables. Any outputs from `first_residual` on are
    /// dropped, and half the sum of their squares takes the place of the first.
    fn with_free_parameters(&self, first_residual: usize) -> PyResult<Self> {
        let (mut graph, mut outputs) = self.0.with_free_parameters().map_err(raise_of_graph)?;
        if (1..outputs.len()).contains(&first_residual) {
            let squares: Vec<_> = outputs.drain(first_residual..).map(|id| [id, id]).collect();
            let mut halved = || {
                let (half, sum) = (graph.constant(0.5)?, graph.dot(&squares)?);
                graph.dot(&[[half, sum]])
            };
            outputs[0] = halved().map_err(raise_of_graph)?;
        }
        Self::new(&graph, &outputs)
    }

    /// Each node, and the ids of the outputs. A node is a number, the index of an input, the code
    /// of an operation with its operands, or the pairs of a dot product.
    fn listing(&self, py: Python) -> PyResult<(Vec<Py<PyAny>>, &[Id])> {
        let graph = self.0.graph();
        let nodes = graph.nodes().iter().map(|node| match *node {
            Node::Constant(bits) => f64::from_bits(bits).into_py_any(py),
            Node::Input(j) => j.into_py_any(py),
            Node::Apply(op, a, b) => (op as u32, a, b).into_py_any(py),
            Node::Sum(start, end) => graph.terms(start, end).into_py_any(py),
        });
        Ok((nodes.collect::<PyResult<_>>()?, self.0.outputs()))
    }

    fn to_bytes<'py>(&self, py: Python<'py>) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &self.0.to_bytes())
    }

    #[staticmethod]
    fn from_bytes(bytes: &[u8]) -> PyResult<Self> {
        Ok(Self(Arc::new(revsqp_expression::Model::from_bytes(bytes).map_err(raise_of_graph)?)))
    }
}
