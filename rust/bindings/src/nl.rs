//! What an .nl file holds, as Python gets it.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use revsqp_expression::Id;

use crate::errors::raise_of_graph;
use crate::graph::Graph;

type Array<'py> = Bound<'py, PyArray1<f64>>;

#[derive(IntoPyObject)]
pub struct Program<'py> {
    graph: Graph,
    /// The objective, and then the rows.
    outputs: Bound<'py, PyArray1<Id>>,
    is_maximum: bool,
    /// The lower and the upper, in turn.
    limits: Array<'py>,
    x0: Array<'py>,
    duals: Array<'py>,
    options: Vec<String>,
}

#[pyfunction]
pub fn read_nl<'py>(py: Python<'py>, data: &[u8]) -> PyResult<Program<'py>> {
    let found = py.detach(|| revsqp_expression::Program::read(data)).map_err(raise_of_graph)?;
    Ok(Program {
        graph: Graph(found.graph),
        outputs: [&[found.objective], &found.rows[..]].concat().into_pyarray(py),
        is_maximum: found.is_maximum,
        limits: found.limits.into_flattened().into_pyarray(py),
        x0: found.x0.into_pyarray(py),
        duals: found.duals.into_pyarray(py),
        options: found.options,
    })
}
