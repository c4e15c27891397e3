//! The bounds and constraints as the user listed them, and their places in the engine's order.

use std::fmt::{self, Display};

use pyo3::prelude::*;
use revsqp::{MAX_VARIABLES, Problem};

use crate::arrays::{copy, with_matrix};
use crate::errors::{invalid, raise};

/// The argument that something came from, for messages.
#[derive(Clone, Copy)]
pub enum Source {
    Named(&'static str),
    Constraint(usize),
}

impl Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Named(name) => f.write_str(name),
            Self::Constraint(index) => write!(f, "constraints[{index}]"),
        }
    }
}

/// Lower and upper bounds, either of which may be one value for all.
pub struct Limits {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub names: Option<Py<PyAny>>,
    pub source: Source,
}

impl Limits {
    pub fn uniform(lower: f64, upper: f64, source: Source) -> Self {
        Self { lower: vec![lower], upper: vec![upper], names: None, source }
    }

    /// The number of bounds. If it is one, they would serve for any number.
    pub fn size(&self) -> usize {
        if self.lower.len() == 1 { self.upper.len() } else { self.lower.len() }
    }

    fn append(&self, size: usize, lower: &mut Vec<f64>, upper: &mut Vec<f64>) -> PyResult<()> {
        let (source, start) = (self.source, lower.len());
        for (side, given, out) in
            [("lb", &self.lower, &mut *lower), ("ub", &self.upper, &mut *upper)]
        {
            match given[..] {
                [one] => out.resize(start + size, one),
                _ if given.len() == size => out.extend(given),
                _ => {
                    let found = given.len();
                    let text =
                        format!("{source}.{side} has {found} elements, but {size} are expected");
                    return Err(invalid(text));
                }
            }
        }
        for (i, (&lb, &ub)) in lower[start..].iter().zip(&upper[start..]).enumerate() {
            let fault = match () {
                () if lb.is_nan() || ub.is_nan() => "a bound must not be NaN",
                () if lb > ub => "the bounds are crossed",
                () if lb == f64::INFINITY || ub == f64::NEG_INFINITY => {
                    "no value lies between them"
                }
                () => continue,
            };
            return Err(invalid(format!(
                "{source} has lb[{i}] = {lb:?} and ub[{i}] = {ub:?}: {fault}"
            )));
        }
        Ok(())
    }
}

/// One constraint object of the user's.
struct Block {
    limits: Limits,
    /// `None` for a nonlinear one.
    linear_rows: Option<usize>,
}

pub struct Layout {
    pub n: usize,
    a: Vec<f64>,
    blocks: Vec<Block>,
}

impl Layout {
    pub fn new(n: usize) -> PyResult<Self> {
        if !(1..=MAX_VARIABLES).contains(&n) {
            return Err(invalid(format!(
                "x0 has {n} variables, but revsqp takes 1 to {MAX_VARIABLES}: its method is dense"
            )));
        }
        Ok(Self { n, a: Vec::new(), blocks: Vec::new() })
    }

    pub fn add_linear(&mut self, a: &Bound<PyAny>, limits: Limits) -> PyResult<()> {
        let (n, source) = (self.n, limits.source);
        let name = format_args!("{source}.A");
        let rows = with_matrix(a, &name, (None, n), |numbers| {
            let rows = match numbers.shape {
                [rows, _] => *rows,
                _ => usize::from(!numbers.values.is_empty()),
            };
            let a = numbers.as_matrix(&name, rows, n)?;
            if let Some(k) = a.iter().position(|a| !a.is_finite()) {
                return Err(invalid(format!(
                    "{name}[{}, {}] is {}: it must be finite",
                    k / n,
                    k % n,
                    a[k]
                )));
            }
            revsqp::ensure_memory(2 * (size_of_val(a) + size_of_val(&self.a[..])))
                .map_err(raise)?;
            self.a.extend(a);
            Ok(rows)
        })?;
        self.blocks.push(Block { limits, linear_rows: Some(rows) });
        Ok(())
    }

    pub fn add_nonlinear(&mut self, limits: Limits) {
        self.blocks.push(Block { limits, linear_rows: None });
    }

    /// Every Python object that the constraints' bounds refer to.
    pub fn objects(&self) -> impl Iterator<Item = &Py<PyAny>> {
        self.blocks.iter().filter_map(|block| block.limits.names.as_ref())
    }

    /// The `names` of the variables and then of each constraint. `None` if there are none at all.
    pub fn names<'a>(&'a self, variables: &'a Limits) -> Option<Vec<Option<&'a Py<PyAny>>>> {
        let groups = [variables].into_iter().chain(self.blocks.iter().map(|block| &block.limits));
        let names = groups.map(|limits| limits.names.as_ref());
        names.clone().any(|names| names.is_some()).then(|| names.collect())
    }

    /// The limits of each constraint and, if it is linear, its rows one after another.
    pub fn blocks(&self) -> impl Iterator<Item = (&Limits, Option<&[f64]>)> {
        let mut rest = &self.a[..];
        self.blocks.iter().map(move |Block { limits, linear_rows }| {
            (limits, linear_rows.and_then(|rows| rest.split_off(..rows * self.n)))
        })
    }

    /// The rows of each nonlinear constraint, as far as its bounds show.
    pub fn apparent_sizes(&self) -> Vec<usize> {
        self.blocks.iter().filter(|b| b.linear_rows.is_none()).map(|b| b.limits.size()).collect()
    }

    /// The engine's problem. `sizes` has the rows of each nonlinear constraint.
    pub fn problem(&self, variables: &Limits, sizes: &[usize]) -> PyResult<Problem> {
        let total = self.n + self.a.len() / self.n + sizes.iter().sum::<usize>();
        let (mut lower, mut upper) = (Vec::with_capacity(total), Vec::with_capacity(total));
        variables.append(self.n, &mut lower, &mut upper)?;
        for block in &self.blocks {
            if let Some(rows) = block.linear_rows {
                block.limits.append(rows, &mut lower, &mut upper)?;
            }
        }
        for (block, &rows) in self.blocks.iter().filter(|b| b.linear_rows.is_none()).zip(sizes) {
            block.limits.append(rows, &mut lower, &mut upper)?;
        }
        Problem::new(self.n, copy(&self.a)?, lower, upper).map_err(raise)
    }

    /// The rows of each constraint, and whether it is linear.
    pub fn block_sizes(&self, sizes: &[usize]) -> impl Iterator<Item = (usize, bool)> {
        let mut sizes = sizes.iter().copied();
        let rows = self.blocks.iter().map(|block| block.linear_rows);
        rows.map(move |rows| (rows.or_else(|| sizes.next()).unwrap_or(0), rows.is_some()))
    }

    /// The engine's number for each row, in the order that the user gave them.
    pub fn order(&self, sizes: &[usize]) -> Vec<usize> {
        let (mut order, mut next) = (Vec::new(), [self.a.len() / self.n, 0]);
        for (rows, is_linear) in self.block_sizes(sizes) {
            let next = &mut next[usize::from(is_linear)];
            order.extend(*next..*next + rows);
            *next += rows;
        }
        order
    }
}

/// Gives the rows of `problem` new bounds, listed in the user's order.
pub fn rebound(problem: Problem, limits: &Limits, order: &[usize]) -> PyResult<Problem> {
    let (mut lower, mut upper) = (Vec::new(), Vec::new());
    limits.append(order.len(), &mut lower, &mut upper)?;
    let (n, mut problem) = (problem.variables(), problem);
    for ((&row, lower), upper) in order.iter().zip(lower).zip(upper) {
        problem.set_bounds(n + row, lower, upper).map_err(raise)?;
    }
    Ok(problem)
}
