//! A small solve allocates nothing after its set-up.

mod common;

use allocation_counter::measure;
use common::{INF, hs71, step_hs71};
use revsqp::{Options, Problem, Response, Solver, Status};

#[test]
fn iterations_differences_and_checks_allocate_nothing() {
    for (derivative_level, verify_level) in [(3, 0), (3, 13), (1, 3), (0, 0)] {
        let mut options = Options::default();
        (options.derivative_level, options.verify_level) =
            (Some(derivative_level), Some(verify_level));
        let mut solver = hs71(&options);
        assert_eq!(measure(|| while step_hs71(&mut solver) {}).count_total, 0);
        assert!((solver.solution().unwrap().f - 17.0140173).abs() < 1e-6);
    }
}

#[test]
fn restoration_allocates_nothing() {
    let problem = Problem::new(1, vec![], vec![-INF; 2], vec![INF, -1.0]).unwrap();
    let mut solver = Solver::new(problem, &[2.0], &Options::default()).unwrap();
    let allocations = measure(|| {
        solver.step(Response::default()).unwrap();
        while let Some(x) = solver.request().map(|request| request.x[0]) {
            let (c, jac) = (Some(&[x * x][..]), Some(&[2.0 * x][..]));
            solver
                .step(Response { f: Some(x), grad: Some(&[1.0]), c, jac, ..Default::default() })
                .unwrap();
        }
    });
    assert_eq!(allocations.count_total, 0);
    assert_eq!(solver.solution().unwrap().status, Status::NonlinearInfeasible);
}
