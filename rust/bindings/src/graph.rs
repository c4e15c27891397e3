//! A graph under construction. Python holds the ids of its nodes, in arrays of any shape.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use revsqp_expression::{Id, MOST_OPERATIONS, Op};

use crate::errors::{invalid, raise_of_graph};
use crate::model::Model;

type Ids<'py> = Bound<'py, PyArray1<Id>>;

#[pyclass(module = "revsqp._core")]
pub struct Graph(pub revsqp_expression::Graph);

fn operation(code: usize) -> PyResult<Op> {
    Op::ALL.get(code).copied().ok_or_else(|| invalid(format!("there is no operation {code}")))
}

impl Graph {
    fn make<'py>(
        &mut self,
        py: Python<'py>,
        count: usize,
        node: &mut dyn FnMut(&mut revsqp_expression::Graph, usize) -> revsqp_expression::Result<Id>,
    ) -> PyResult<Ids<'py>> {
        self.0.reserve(count).map_err(raise_of_graph)?;
        let ids = (0..count).map(|k| node(&mut self.0, k)).collect::<Result<_, _>>();
        Ok(PyArray1::from_vec(py, ids.map_err(raise_of_graph)?))
    }
}

#[pymethods]
impl Graph {
    #[classattr]
    const FIRST_INPUT: Id = revsqp_expression::Graph::FIRST_INPUT;
    #[classattr]
    const MOST_OPERATIONS: usize = MOST_OPERATIONS;

    #[new]
    fn new(variables: usize, parameters: usize) -> PyResult<Self> {
        revsqp_expression::Graph::new(variables, parameters).map(Self).map_err(raise_of_graph)
    }

    /// The name of each operation, in the order of their codes.
    #[staticmethod]
    fn operations() -> Vec<String> {
        Op::ALL.iter().map(|op| format!("{op:?}")).collect()
    }

    fn constant(&mut self, value: f64) -> PyResult<Id> {
        self.0.constant(value).map_err(raise_of_graph)
    }

    fn constants<'py>(&mut self, values: PyReadonlyArray1<'py, f64>) -> PyResult<Ids<'py>> {
        let (py, values) = (values.py(), values.as_slice()?);
        self.make(py, values.len(), &mut |graph, k| graph.constant(values[k]))
    }

    fn number(&self, id: Id) -> Option<f64> {
        self.0.number(id)
    }

    /// `None` unless all are constants.
    fn numbers<'py>(
        &self,
        ids: PyReadonlyArray1<'py, Id>,
    ) -> PyResult<Option<Bound<'py, PyArray1<f64>>>> {
        let found: Option<Vec<f64>> = ids.as_slice()?.iter().map(|&id| self.0.number(id)).collect();
        Ok(found.map(|values| PyArray1::from_vec(ids.py(), values)))
    }

    fn apply(&mut self, code: usize, a: Id, b: Id) -> PyResult<Id> {
        self.0.apply(operation(code)?, a, b).map_err(raise_of_graph)
    }

    fn apply_each<'py>(
        &mut self,
        code: usize,
        a: PyReadonlyArray1<'py, Id>,
        b: PyReadonlyArray1<Id>,
    ) -> PyResult<Ids<'py>> {
        let (py, op, a, b) = (a.py(), operation(code)?, a.as_slice()?, b.as_slice()?);
        self.make(py, a.len().min(b.len()), &mut |graph, k| graph.apply(op, a[k], b[k]))
    }

    /// The running results of the operation along each stretch of this `length`.
    fn accumulate<'py>(
        &mut self,
        code: usize,
        ids: PyReadonlyArray1<'py, Id>,
        length: usize,
    ) -> PyResult<Ids<'py>> {
        let (py, op, ids, mut last) = (ids.py(), operation(code)?, ids.as_slice()?, 0);
        self.make(py, ids.len(), &mut |graph, k| {
            last = if k % length.max(1) == 0 { ids[k] } else { graph.apply(op, last, ids[k])? };
            Ok(last)
        })
    }

    /// The dot products of `count` equal stretches of `a` and `b`.
    fn dots<'py>(
        &mut self,
        a: PyReadonlyArray1<'py, Id>,
        b: PyReadonlyArray1<Id>,
        count: usize,
    ) -> PyResult<Ids<'py>> {
        let (py, a, b) = (a.py(), a.as_slice()?, b.as_slice()?);
        let (length, mut pairs) = (a.len().min(b.len()) / count.max(1), Vec::new());
        self.make(py, count, &mut |graph, k| {
            pairs.clear();
            pairs.try_reserve(length)?;
            pairs.extend((k * length..(k + 1) * length).map(|i| [a[i], b[i]]));
            graph.dot(&pairs)
        })
    }

    /// Whether each is an affine function of the variables, with no parameter in it.
    fn are_affine(&self, ids: Vec<usize>) -> Vec<bool> {
        let all = self.0.are_affine();
        ids.into_iter().map(|id| all.get(id) == Some(&true)).collect()
    }

    fn model(&self, outputs: PyReadonlyArray1<Id>) -> PyResult<Model> {
        Model::new(&self.0, outputs.as_slice()?)
    }
}
