//! The two kinds of model that run without the GIL.

use std::num::NonZeroUsize;
use std::sync::Arc;

use pyo3::prelude::*;
use revsqp::Solver;

use crate::compiled;
use crate::model::Model;
use crate::native::{Native, Params};
use crate::stepping::Observer;
use crate::unraisable::Listening;

#[derive(FromPyObject)]
pub enum GivenDetached<'py> {
    /// With whether its Hessians are to be used.
    Compiled(Bound<'py, Model>, bool),
    /// The addresses of `fun` and `hess`.
    Native(NonZeroUsize, Option<NonZeroUsize>),
}

pub enum Detached {
    Native(Native),
    Compiled(Arc<revsqp_expression::Model>),
}

impl Detached {
    pub fn new(given: GivenDetached, has_derivatives: bool) -> Self {
        match given {
            GivenDetached::Compiled(model, _) => Self::Compiled(model.get().0.clone()),
            GivenDetached::Native(fun, hess) => {
                Self::Native(Native::new(fun, hess, has_derivatives))
            }
        }
    }

    /// To be kept while it is driven.
    pub fn listen<'py>(&self, py: Python<'py>) -> PyResult<Option<Listening<'py>>> {
        matches!(self, Self::Native(_)).then(|| Listening::new(py)).transpose()
    }

    /// Runs a solve to its end, or until `interrupt` says to stop.
    pub fn drive(
        &self,
        solver: &mut Solver,
        params: &Params,
        observer: &mut Observer,
        interrupt: &mut dyn FnMut() -> bool,
    ) -> PyResult<()> {
        match self {
            Self::Native(native) => native.drive(solver, params, observer, interrupt),
            Self::Compiled(model) => {
                compiled::drive(model, solver, params.numbers(), observer, interrupt)
            }
        }
    }
}
