//! Answering requests from a compiled model, whose outputs are the objective and then the rows.

use pyo3::prelude::*;
use revsqp::{Response, Solver};
use revsqp_expression::{Evaluator, Model};

use crate::errors::{invalid, raise, raise_of_graph};
use crate::stepping::Observer;

/// Runs a solve to its end, or until `interrupt` says to stop.
pub fn drive(
    model: &Model,
    solver: &mut Solver,
    parameters: &[f64],
    observer: &mut Observer,
    interrupt: &mut dyn FnMut() -> bool,
) -> PyResult<()> {
    let problem = solver.problem();
    let (n, count) = (problem.variables(), 1 + problem.nonlinear_rows() + problem.residuals());
    if (n, count) != (model.graph().variables(), model.outputs().len()) {
        return Err(invalid("the compiled model does not fit its bounds".into()));
    }
    let mut evaluator = Evaluator::new(model, parameters).map_err(raise_of_graph)?;
    let squares = if solver.options().has_hessian == Some(true) { n * n } else { 0 };
    let mut storage = vec![0.0; count * (n + 2) + squares];
    let (values, rest) = storage.split_at_mut(count);
    let (weights, rest) = rest.split_at_mut(count);
    let (jacobian, hessian) = rest.split_at_mut(count * n);
    weights[0] = 1.0;
    solver.step_interruptible(Response::default(), interrupt).map_err(raise)?;
    while let Some(request) = solver.request() {
        let has_derivatives = request.need_grad || request.need_jac;
        evaluator.move_to(request.x);
        evaluator.values(values);
        if has_derivatives {
            evaluator.jacobian(jacobian);
        }
        if request.need_hess {
            weights[1..].iter_mut().zip(request.multipliers).for_each(|(w, lambda)| *w = -lambda);
            evaluator.hessian(weights, hessian);
            solver.supply_hessian(hessian).map_err(raise)?;
        }
        if interrupt() {
            solver.stop();
            break;
        }
        let (grad, jac) = has_derivatives.then(|| jacobian.split_at(n)).unzip();
        let response = Response {
            f: Some(values[0]),
            grad,
            c: Some(&values[1..]),
            jac,
            single_precision: false,
        };
        solver.step_interruptible(response, interrupt).map_err(raise)?;
        observer.notify(solver)?;
    }
    observer.notify(solver)
}
