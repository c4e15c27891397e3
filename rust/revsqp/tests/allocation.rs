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
fn restoration_allocates_only_when_it_first_begins() {
    let allocations = |limit: usize| {
        let problem = Problem::new(1, vec![], vec![-INF; 2], vec![INF, -1.0]).unwrap();
        let mut options = Options::default();
        options.major_iteration_limit = Some(limit);
        let mut solver = Solver::new(problem, &[2.0], &options).unwrap();
        let allocations = measure(|| {
            solver.step(Response::default()).unwrap();
            while let Some(x) = solver.request().map(|request| request.x[0]) {
                let (c, jac) = (Some(&[x * x][..]), Some(&[2.0 * x][..]));
                let response =
                    Response { f: Some(x), grad: Some(&[1.0]), c, jac, ..Default::default() };
                solver.step(response).unwrap();
            }
        });
        (allocations.count_total, solver.solution().unwrap())
    };
    let (count, whole) = allocations(1000);
    assert_eq!(whole.status, Status::NonlinearInfeasible);
    let first = (1..whole.counts.iterations - 5).map(|limit| allocations(limit).0).find(|&n| n > 0);
    assert_eq!(first, Some(count));
}
