//! Whatever the data and the answers, the engine ends, keeps to the bounds and claims nothing
//! false.

mod common;

use common::{INF, config, hs71, step_hs71};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use revsqp::{Options, Problem, Response, Solver, WarmStart, Workspace};

const EXTREMES: [f64; 12] =
    [0.0, 1.0, -1.0, 1e-300, 1e-12, 1e12, -1e19, 1e150, -1e300, INF, -INF, f64::NAN];

fn number() -> impl Strategy<Value = f64> {
    prop_oneof![3 => -3.0..3.0, 1 => select(&EXTREMES[..])]
}

fn finite() -> impl Strategy<Value = f64> {
    prop_oneof![6 => -3.0..3.0, 1 => select(&EXTREMES[..9])]
}

fn bounds() -> impl Strategy<Value = (f64, f64)> {
    let width = select(&[0.0, 1e-15, 1e-7, 1.0, 5.0, INF][..]);
    (-3.0..3.0, width.clone(), width)
        .prop_map(|(v, below, above): (f64, f64, f64)| (v - below, v + above))
}

fn problem(n: usize, a: &[f64], bounds: &[(f64, f64)]) -> Problem {
    let (lower, upper) = bounds.iter().copied().unzip();
    Problem::new(n, a.to_vec(), lower, upper).unwrap()
}

/// Answers for two rows and five residuals, each a parabola in one variable. Errors are ignored.
fn step_fit(solver: &mut Solver) {
    let x = solver.request().map_or(vec![0.0; 4], |request| request.x.to_vec());
    let c: Vec<f64> = (0..7).map(|i| 3.0 * x[i % 4].powi(2) - i as f64).collect();
    let slope = |k: usize| if k / 4 % 4 == k % 4 { 6.0 * x[k % 4] } else { 0.0 };
    let jac: Vec<f64> = (0..28).map(slope).collect();
    _ = solver.step(Response { c: Some(&c), jac: Some(&jac), ..Response::default() });
}

proptest! {
    #![proptest_config(config(3000))]

    #[test]
    fn arbitrary_answers_end_in_a_status(
        (n, linear, m) in (1..5usize, 0..3usize, 0..3usize),
        (a, x0, factor) in (vec(finite(), 8), vec(finite(), 4), vec(finite(), 16)),
        limits in vec(bounds(), 8),
        answers in prop_oneof![vec(number(), 1..200), vec(finite(), 1..200)],
        (level, verify, is_warm) in (0..4usize, -1..4, any::<bool>()),
        (residuals, has_hessian) in (select(&[0usize, 0, 0, 1, 3, 6][..]), any::<bool>()),
    ) {
        let total = n + linear + m;
        let mut options = Options::default();
        (options.derivative_level, options.verify_level) = (Some(level), Some(verify));
        let warm = WarmStart {
            states: answers.iter().cycle().take(total).map(|&v| (v as i8).into()).collect(),
            multipliers: answers.iter().copied().cycle().take(total).collect(),
            hessian_factor: factor[..n * n].to_vec(),
        };
        let (problem, warm) = (problem(n, &a[..n * linear], &limits[..total]), is_warm.then_some(&warm));
        let (problem, m) = (problem.with_residuals(residuals), m + residuals);
        let workspace = &mut Workspace::default();
        let mut solver = Solver::with_workspace(problem, &x0[..n], &options, warm, workspace).unwrap();
        solver.step(Response::default()).unwrap();
        let mut answers = answers.iter().copied().cycle();
        for _ in 0..200_000 {
            let Some(request) = solver.request() else { break };
            prop_assert!(request.x.iter().zip(&limits).all(|(x, (l, u))| l <= x && x <= u && x.is_finite()));
            let [f, grad, c, jac, hess] = [1, n, m, m * n, n * n].map(|size| answers.by_ref().take(size).collect::<Vec<_>>());
            if has_hessian {
                solver.supply_hessian(&hess).unwrap();
            }
            let (grad, c, jac) = (Some(&grad[..]), Some(&c[..]), Some(&jac[..]));
            solver.step(Response { f: Some(f[0]), grad, c, jac, single_precision: false }).unwrap();
        }
        let solution = solver.solution().expect("the solve has ended");
        prop_assert!(!solution.status.is_success() || solution.f.is_finite());
        prop_assert!(solution.covariance().is_none_or(|covariance| covariance.len() == n * n));
    }

    /// The nearest point of a ball is known, whatever the units of the objective and the row.
    #[test]
    fn success_is_true_at_any_scale(
        (target, x0) in (vec(2.0..9.0f64, 3), vec(-9.0..9.0f64, 3)),
        (f_power, c_power, level) in (-12..12, -2..8, select(&[0usize, 3][..])),
    ) {
        let (f_unit, c_unit) = (10f64.powi(f_power), 10f64.powi(c_power));
        let mut options = Options::default();
        (options.derivative_level, options.major_iteration_limit) = (Some(level), Some(200));
        let problem = problem(3, &[], &[(-INF, INF), (-INF, INF), (-INF, INF), (-INF, c_unit)]);
        let mut solver = Solver::new(problem, &x0, &options).unwrap();
        solver.step(Response::default()).unwrap();
        let square = |v: &[f64]| v.iter().map(|v| v * v).sum::<f64>();
        while let Some(x) = solver.request().map(|request| request.x.to_vec()) {
            let gap: Vec<f64> = x.iter().zip(&target).map(|(x, t)| x - t).collect();
            let grad: Vec<f64> = gap.iter().map(|gap| 2.0 * f_unit * gap).collect();
            let jac: Vec<f64> = x.iter().map(|x| 2.0 * c_unit * x).collect();
            let (grad, jac) = ((level > 0).then_some(&grad[..]), (level > 0).then_some(&jac[..]));
            let (f, c) = (Some(f_unit * square(&gap)), Some(&[c_unit * square(&x)][..]));
            solver.step(Response { f, grad, c, jac, single_precision: false }).unwrap();
        }
        let solution = solver.solution().unwrap();
        prop_assert!(solution.status.is_success(), "{:?}", solution.status);
        let length = square(&target).sqrt();
        prop_assert!(solution.x.iter().zip(&target).all(|(x, t)| (x - t / length).abs() < 1e-4));
    }

    /// A checksum that fits lets any damage through to the decoder and the engine.
    #[test]
    fn a_forged_checkpoint_is_refused_or_harmless(
        steps in 0..40usize,
        edits in vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), 0..30u8]), 1..3),
        (level, kind) in (0..4usize, 0..3),
    ) {
        let mut options = Options::default();
        (options.derivative_level, options.verify_level) = (Some(level), Some(3));
        let mut solver = hs71(&options);
        if kind == 1 {
            solver = Solver::new(solver.problem().clone().with_residuals(5), &[2.0; 4], &options).unwrap();
        }
        let step = |solver: &mut Solver| match kind {
            1 => step_fit(solver),
            2 if solver.supply_hessian(&[1.0; 16]).is_err() => {}
            _ => _ = step_hs71(solver),
        };
        (0..steps).for_each(|_| step(&mut solver));
        let mut bytes = solver.checkpoint("").unwrap();
        let (header, body) = bytes.split_at_mut(24);
        edits.iter().for_each(|(place, byte)| body[place.index(body.len())] = *byte);
        header[20..].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        match Solver::from_checkpoint(&bytes) {
            Err(error) => prop_assert!(error.to_string().contains("damaged")),
            Ok((mut solver, _)) => {
                (0..300).for_each(|_| step(&mut solver));
                solver.stop();
                prop_assert_eq!(solver.solution().unwrap().x.len(), 4);
            }
        }
    }
}

proptest! {
    #![proptest_config(config(400))]

    /// With so many sparse equalities that the subproblems are condensed.
    #[test]
    fn arbitrary_sparse_answers_end_in_a_status(
        (m, band, has_hessian, steps) in (6..34usize, 1..4usize, any::<bool>(), 0..9usize),
        limits in vec(prop_oneof![4 => Just((-INF, INF)), 1 => bounds()], 31),
        answers in prop_oneof![1 => vec(number(), 1..60), 1 => vec(finite(), 1..60), 3 => vec(-3.0..3.0, 1..60)],
        edit in prop::option::weighted(0.1, (any::<prop::sample::Index>(), 0..30u8)),
    ) {
        let (n, mut options) = (limits.len(), Options::default());
        (options.verify_level, options.major_iteration_limit) = (Some(-1), Some(4));
        options.has_hessian = Some(has_hessian);
        let problem = problem(n, &[], &[limits.clone(), vec![(0.0, 0.0); m]].concat());
        let mut solver = Solver::new(problem, &vec![0.5; n], &options).unwrap();
        solver.step(Response::default()).unwrap();
        let mut answers = answers.iter().copied().cycle();
        for step in 0..40 {
            if let Some((place, byte)) = edit.filter(|_| step == steps) {
                let mut bytes = solver.checkpoint("").unwrap();
                let (header, body) = bytes.split_at_mut(24);
                body[place.index(body.len())] = byte;
                header[20..].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
                solver = Solver::from_checkpoint(&bytes).map_or(solver, |(forged, _)| forged);
            }
            let mut banded = |rows: usize| -> Vec<f64> {
                let is_inside = |k: usize| (k % n + n - k / n % n) % n < band;
                (0..rows * n).map(|k| if is_inside(k) { answers.next().unwrap() } else { 0.0 }).collect()
            };
            let (jac, hess) = (banded(m), banded(n));
            let [f, grad, c] = [1, n, m].map(|size| answers.by_ref().take(size).collect::<Vec<_>>());
            solver.supply_hessian(&hess).unwrap();
            let (grad, c, jac) = (Some(&grad[..]), Some(&c[..]), Some(&jac[..]));
            _ = solver.step(Response { f: Some(f[0]), grad, c, jac, single_precision: false });
        }
        solver.stop();
        prop_assert_eq!(solver.solution().unwrap().hessian_factor().len(), n * n);
    }
}

#[test]
fn a_faulty_response_leaves_the_request_pending() {
    let mut solver = hs71(&Options::default());
    step_hs71(&mut solver);
    let short = Response { f: Some(1.0), grad: Some(&[0.0]), ..Response::default() };
    for (response, name) in [(Response::default(), "needs f"), (short, "grad has 1 elements")] {
        assert!(solver.step(response).unwrap_err().to_string().contains(name));
    }
    while step_hs71(&mut solver) {}
    assert!((solver.solution().unwrap().f - 17.0140173).abs() < 1e-6);
}
