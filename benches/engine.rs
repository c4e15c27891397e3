//! The kernels, the QP and a whole solve: `cargo bench --features internals`.

#[path = "../rust/revsqp/tests/common/mod.rs"]
mod common;

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, criterion_group, criterion_main};
use revsqp::Options;
use revsqp::internals::{DenseQp, axpy, dot, gemv, gemv_transposed, rotate};

fn kernels(criterion: &mut Criterion) {
    let n = 256;
    let (a, mut x, mut y) = (vec![0.5; n * n], vec![1.0; n], vec![2.0; n]);
    let mut group = criterion.benchmark_group("kernels-256");
    group.bench_function("dot", |b| b.iter(|| dot(black_box(&x), &y)));
    group.bench_function("plain dot", |b| {
        b.iter(|| black_box(&x).iter().zip(&y).map(|(x, y)| x * y).sum::<f64>())
    });
    group.bench_function("axpy", |b| b.iter(|| axpy(1e-9, black_box(&x), &mut y)));
    group.bench_function("rotate", |b| b.iter(|| rotate(0.6, 0.8, black_box(&mut x), &mut y)));
    group.bench_function("gemv", |b| b.iter(|| gemv(black_box(&a), n, &x, &mut y)));
    group.bench_function("gemv'", |b| b.iter(|| gemv_transposed(black_box(&a), n, &x, &mut y)));
}

fn qp(criterion: &mut Criterion) {
    for n in [20, 100, 400] {
        let qp = DenseQp::new(n, n / 2);
        criterion.bench_function(&format!("cold qp-{n}"), |b| b.iter(|| qp.clone().solve()));
    }
}

fn solve(criterion: &mut Criterion) {
    for level in [3, 0] {
        let mut options = Options::default();
        options.derivative_level = Some(level);
        let id = BenchmarkId::new("hs71 at derivative level", level);
        criterion.bench_with_input(id, &options, |b, options| {
            b.iter(|| {
                let mut solver = common::hs71(options);
                while common::step_hs71(&mut solver) {}
                solver.solution()
            })
        });
    }
}

criterion_group!(benches, kernels, qp, solve);
criterion_main!(benches);
