//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

use crate::scatter::scatter;

pub fn config(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |given| given.parse().unwrap());
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Numbers between -1 and 1 that depend on the seed alone.
pub fn numbers(seed: usize, count: usize) -> Vec<f64> {
    (0..count).map(|j| scatter(seed, j)).map(|v| 2.0 * v - v.signum()).collect()
}
