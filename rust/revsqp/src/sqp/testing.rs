//! A small problem, and the context in which one part of the method can be run on it alone.

use super::context::{Context, Evaluated};
use super::iterates::Iterates;
use super::journal::Journal;
use crate::evaluation::{Noise, Point};
use crate::linalg::Sparse;
use crate::options::{Options, Settings};
use crate::problem::Problem;
use crate::records::Detail;
use crate::units::Units;
use crate::watch::Watch;

pub(super) const INF: f64 = f64::INFINITY;

pub(super) struct Fixture {
    pub problem: Problem,
    pub settings: Settings,
    /// As the caller would have supplied it.
    pub hessian: Sparse,
}

impl Fixture {
    /// `n` free variables, and nonlinear rows with these bounds.
    pub fn new(n: usize, rows: &[(f64, f64)]) -> Self {
        let (lower, upper) = std::iter::repeat_n(&(-INF, INF), n).chain(rows).copied().unzip();
        let problem = Problem::new(n, Vec::new(), lower, upper).unwrap();
        let options = Options { scale_hessian: Some(false), ..Options::default() };
        Self { settings: Settings::new(&options, &problem), problem, hessian: Sparse::default() }
    }

    /// `values` and `derivatives` are those of the rows and then of the objective.
    pub fn point(&self, x: &[f64], values: &[f64], derivatives: &[f64]) -> Point {
        Point::known(x, values.to_vec(), derivatives, self.settings.shape(&self.problem))
    }

    pub fn iterates(&self, here: Point) -> Iterates {
        Iterates::new([here.clone(), here.clone(), here], self.problem.lower.len())
    }

    pub fn run<T>(&self, work: impl FnOnce(&mut Context) -> T) -> T {
        let (n, _, m) = self.problem.sizes();
        let evaluated = Evaluated {
            is_defined: true,
            is_central: false,
            search_values: 0,
            noise: &Noise::new(n, m),
            hessian: &self.hessian,
            has_hessian: self.hessian.rows() > 0,
            units: &Units::default(),
            first_units: &Units::default(),
        };
        work(&mut Context {
            problem: &self.problem,
            settings: &self.settings,
            evaluated,
            watch: &mut Watch::new(Detail::Off, &mut || false),
            journal: &mut Journal::default(),
        })
    }
}

#[track_caller]
pub(super) fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}
