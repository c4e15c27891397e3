//! What the integration tests and the benchmarks share.
#![allow(dead_code)]

use proptest::test_runner::{Config, RngSeed};
use revsqp::{Options, Problem, Response, Solver};

pub const INF: f64 = f64::INFINITY;

pub fn config(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |given| given.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Problem 71 of Hock and Schittkowski, with the linear row of the E04UFF manual.
pub fn hs71(options: &Options) -> Solver {
    let (lower, upper) =
        ([1.0, 1.0, 1.0, 1.0, -INF, -INF, 25.0], [5.0, 5.0, 5.0, 5.0, 20.0, 40.0, INF]);
    let problem = Problem::new(4, vec![1.0; 4], lower.to_vec(), upper.to_vec()).unwrap();
    Solver::new(problem, &[1.0, 5.0, 5.0, 1.0], options).unwrap()
}

/// Takes one step of [`hs71`], with what was asked and no more. Returns whether there is another.
pub fn step_hs71(solver: &mut Solver) -> bool {
    let Some(request) = solver.request() else {
        return solver.step(Response::default()).unwrap().is_some();
    };
    let [a, b, c, d] = request.x.try_into().unwrap();
    let grad = [d * (2.0 * a + b + c), a * d, a * d + 1.0, a * (a + b + c)];
    let rows = [a * a + b * b + c * c + d * d, a * b * c * d];
    let jac = [2.0 * a, 2.0 * b, 2.0 * c, 2.0 * d, b * c * d, a * c * d, a * b * d, a * b * c];
    let level = solver.settings().derivative_level;
    let response = Response {
        f: Some(a * d * (a + b + c) + c),
        grad: (request.need_grad && level & 1 != 0).then_some(&grad),
        c: Some(&rows),
        jac: (request.need_jac && level & 2 != 0).then_some(&jac),
        single_precision: false,
    };
    solver.step(response).unwrap().is_some()
}
