use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::jacobian::Method;
use crate::{Error, Evaluator, Graph, Id, MOST_OPERATIONS, Model, Op};

const N: usize = 6;
const X: [f64; N] = [0.3, -0.7, 1.1, 0.45, -0.2, 0.9];
const PARAMETERS: [f64; 2] = [0.6, -1.3];

pub(crate) fn config() -> Config {
    Config { rng_seed: RngSeed::Fixed(0), failure_persistence: None, ..Config::default() }
}

fn jacobian(model: &Model, x: &[f64], parameters: &[f64]) -> Vec<f64> {
    let mut evaluator = Evaluator::new(model, parameters).unwrap();
    let mut out = vec![0.0; model.outputs().len() * x.len()];
    evaluator.move_to(x);
    evaluator.jacobian(&mut out);
    out
}

fn values(model: &Model, x: &[f64], parameters: &[f64]) -> Vec<f64> {
    let mut evaluator = Evaluator::new(model, parameters).unwrap();
    let mut out = vec![0.0; model.outputs().len()];
    evaluator.move_to(x);
    evaluator.values(&mut out);
    out
}

/// The derivatives of `f` by each variable in turn.
fn differences(x: &[f64], f: impl Fn(&[f64]) -> Vec<f64>) -> Vec<Vec<f64>> {
    let moved = |j: usize, h: f64| {
        let mut y = x.to_vec();
        y[j] += h;
        f(&y)
    };
    let slopes = |j| moved(j, 1e-6).into_iter().zip(moved(j, -1e-6)).map(|(a, b)| (a - b) / 2e-6);
    (0..x.len()).map(|j| slopes(j).collect()).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let size = expected.iter().fold(1.0, |most: f64, v| most.max(v.abs()));
    let is_near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * size);
    assert!(is_near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

/// Compares both derivatives of the sum of the outputs with differences.
fn check(model: &Model, x: &[f64], parameters: &[f64]) {
    let gradient = |x: &[f64]| {
        let all = jacobian(model, x, parameters);
        (0..x.len()).map(|j| all.iter().skip(j).step_by(x.len()).sum()).collect::<Vec<f64>>()
    };
    let total = |x: &[f64]| vec![values(model, x, parameters).iter().sum()];
    assert_near(&gradient(x), &differences(x, total).concat(), 1e-6);
    let mut evaluator = Evaluator::new(model, parameters).unwrap();
    let (ones, mut hessian) = (vec![1.0; model.outputs().len()], vec![0.0; x.len().pow(2)]);
    evaluator.move_to(x);
    evaluator.hessian(&ones, &mut hessian);
    assert_near(&hessian, &differences(x, gradient).concat(), 1e-6);
    let mut rows = vec![0.0; hessian.len()];
    evaluator.hessian_rows(&ones, &mut rows);
    assert_near(&rows, &hessian, 1e-13);
}

fn random_model() -> impl Strategy<Value = Model> {
    const SMOOTH: [Op; 7] =
        [Op::Add, Op::Subtract, Op::Multiply, Op::Logaddexp, Op::Sin, Op::Tanh, Op::Negative];
    let step = (0..SMOOTH.len() + 2, any::<[usize; 2]>(), -2.0..2.0);
    (prop::collection::vec(step, 1..40), 1..11_usize).prop_map(|(steps, count)| {
        let mut graph = Graph::new(N, PARAMETERS.len()).unwrap();
        let mut ids: Vec<Id> = (0..graph.nodes().len() as Id).collect();
        for (choice, operands, number) in steps {
            let [a, b] = operands.map(|k| ids[k % ids.len()]);
            let id = match SMOOTH.get(choice) {
                Some(&op) => graph.apply(op, a, b),
                None if choice == SMOOTH.len() => graph.constant(number),
                None => graph
                    .dot(&ids[2..4 + b as usize % 7].iter().map(|&id| [a, id]).collect::<Vec<_>>()),
            };
            // Keeps the values small enough for differences.
            let id = id.unwrap();
            ids.push(if choice == 2 || choice > SMOOTH.len() {
                graph.unary(Op::Sin, id).unwrap()
            } else {
                id
            });
        }
        Model::new(&graph, &ids[ids.len() - count..]).unwrap()
    })
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn derivatives_agree_with_differences(model in random_model()) {
        check(&model, &X, &PARAMETERS);
    }

    #[test]
    fn every_method_gives_the_same_jacobian(mut model in random_model()) {
        model.jacobian = Method::rows(&model.tape, usize::MAX).unwrap().0;
        let expected = jacobian(&model, &X, &PARAMETERS);
        for method in [Method::Forward, Method::Backward] {
            model.jacobian = method;
            assert_near(&jacobian(&model, &X, &PARAMETERS), &expected, 1e-13);
        }
    }

    #[test]
    fn parameters_can_be_made_variables(model in random_model()) {
        let (graph, outputs) = model.with_free_parameters().unwrap();
        let (free, inputs) = (Model::new(&graph, &outputs).unwrap(), [&X[..], &PARAMETERS].concat());
        assert_near(&values(&free, &inputs, &[]), &values(&model, &X, &PARAMETERS), 1e-13);
        check(&free, &inputs, &[]);
    }

    #[test]
    fn a_stored_model_gives_the_same_bits(model in random_model()) {
        let loaded = Model::from_bytes(&model.to_bytes()).unwrap();
        prop_assert_eq!(jacobian(&loaded, &X, &PARAMETERS), jacobian(&model, &X, &PARAMETERS));
    }

    #[test]
    fn damage_is_refused_and_forgery_is_harmless(model in random_model(), place: usize, change in 1..=255_u8) {
        let mut bytes = model.to_bytes();
        let place = place % bytes.len();
        prop_assert!(Model::from_bytes(&bytes[..place]).is_err());
        bytes[place] ^= change;
        prop_assert!(Model::from_bytes(&bytes).is_err());
        let checksum = crc32fast::hash(&bytes[16..]).to_le_bytes();
        bytes[12..16].copy_from_slice(&checksum);
        // Other numbers of inputs are only slow.
        if let Some(Ok(forged)) = (place >= 24).then(|| Model::from_bytes(&bytes)) {
            jacobian(&forged, &X, &PARAMETERS);
        }
    }
}

#[test]
fn each_operation_has_its_derivatives() {
    for &op in Op::ALL {
        let mut graph = Graph::new(2, 0).unwrap();
        let output = graph.apply(op, 2, 3).unwrap();
        let model = Model::new(&graph, &[output]).unwrap();
        let points = [[0.3, 0.8], [1.7, -0.4], [-0.6, 1.3], [-2.3, 0.9], [4.2, 2.1]];
        let defined: Vec<_> = points.iter().filter(|[a, b]| op.value(*a, *b).is_finite()).collect();
        assert!(!defined.is_empty(), "{op:?}");
        defined.into_iter().for_each(|x| check(&model, x, &[]));
    }
}

#[test]
fn the_branch_that_is_not_taken_may_be_undefined() {
    let mut graph = Graph::new(1, 0).unwrap();
    let (is_positive, root) =
        (graph.apply(Op::Less, 0, 2).unwrap(), graph.unary(Op::Sqrt, 2).unwrap());
    let square = graph.unary(Op::Square, 2).unwrap();
    let output = graph.select(is_positive, root, square).unwrap();
    let mut model = Model::new(&graph, &[output]).unwrap();
    for method in [model.jacobian.clone(), Method::Forward, Method::Backward] {
        model.jacobian = method;
        assert_eq!(jacobian(&model, &[-3.0], &[]), [-6.0]);
        check(&model, &[-3.0], &[]);
    }
}

#[test]
fn a_banded_hessian_takes_one_pass_whatever_its_size() {
    let mut graph = Graph::new(500, 0).unwrap();
    let pairs: Vec<[Id; 2]> = (2..501).map(|id| [id, id + 1]).collect();
    let output = graph.dot(&pairs).unwrap();
    assert_eq!(Model::new(&graph, &[output]).unwrap().colouring().passes(), 1);
}

#[test]
fn a_graph_that_is_too_large_is_refused_before_it_is_made() {
    assert_eq!(Graph::new(1, MOST_OPERATIONS).unwrap_err(), Error::TooLarge);
}
