//! The problem in the method's units, and the changes of those units.

use serde::{Deserialize, Serialize};

use super::Solution;
use crate::error::{Error, check_length};
use crate::evaluation::{Clues, Noise, Placed, Point, Sizes};
use crate::linalg::{clip, larger};
use crate::options::Settings;
use crate::problem::Problem;
use crate::records::{Constraints, Record};
use crate::units::{Span, Units};

/// A start is like the end of an earlier solve if its size is within this factor.
const ALIKE: f64 = 30.0;

fn is_alike(x0: &[f64], earlier: &Solution) -> bool {
    let size = |x: &[f64]| {
        x.iter().enumerate().fold(0.0, |most, (j, x)| larger(most, x.abs() / earlier.units.of(j)))
    };
    let (new, old) = (size(x0), size(&earlier.x));
    earlier.status.is_success() && new <= ALIKE * old.max(1.0) && old <= ALIKE * new
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Scaling {
    units: Units,
    first_units: Units,
    /// `None` while the units are the user's.
    problem: Option<Problem>,
    sizes: Sizes,
    placed: Placed,
    are_variables_given: bool,
    /// Those of an earlier solve stand until steps say otherwise.
    are_variables_inherited: bool,
    /// The functions have had their say.
    has_seen_functions: bool,
}

impl Scaling {
    /// Chooses the first units, from `x_scale`, from an `earlier` solve, or from the start, the bounds and the linear rows.
    pub fn new(
        problem: &Problem,
        settings: &Settings,
        x0: &[f64],
        x_scale: Option<&[f64]>,
        earlier: Option<&Solution>,
    ) -> Result<Self, Error> {
        let (units, sizes) = (Units::default(), Sizes::new(problem));
        let are_variables_given = x_scale.is_some();
        let mut scaling = Self {
            units,
            first_units: Units::default(),
            problem: None,
            sizes,
            placed: Placed::default(),
            are_variables_inherited: false,
            are_variables_given,
            has_seen_functions: false,
        };
        if let Some(given) = x_scale {
            check_length("x_scale", given.len(), x0.len())?;
            if let Some(j) = given.iter().position(|size| !(1e-100..=1e100).contains(size)) {
                return Err(Error::Invalid(format!(
                    "x_scale[{j}] is {}: it must be from 1e-100 to 1e100",
                    given[j]
                )));
            }
            scaling.size_variables(given.to_vec(), problem);
        } else if let Some(earlier) =
            earlier.filter(|earlier| settings.automatic_scaling && is_alike(x0, earlier))
        {
            scaling.are_variables_inherited = true;
            for (j, &origin) in x0.iter().enumerate() {
                if let Some(span) = earlier.units.span(j) {
                    scaling.units.set_span(j, Span { origin, ..span });
                }
            }
            if !earlier.units.agree(&scaling.units, x0.len()) {
                scaling
                    .size_variables((0..x0.len()).map(|j| earlier.units.of(j)).collect(), problem);
            }
        }
        if problem.linear_rows() > 0 {
            let inside = |(j, x): (usize, &f64)| clip(*x, problem.lower[j], problem.upper[j]);
            let mut x: Vec<f64> = x0.iter().enumerate().map(inside).collect();
            scaling.placed = Placed::new(&x);
            scaling.units.scale_values(&mut x);
            if let Some(change) = scaling.propose(problem, settings, &x, None) {
                scaling.change(&change, problem);
            }
        }
        Ok(scaling)
    }

    fn size_variables(&mut self, mut sizes: Vec<f64>, problem: &Problem) {
        sizes.resize(problem.lower.len() + 1, 1.0);
        self.change(&Units::near(&sizes, problem.first_nonlinear()), problem);
    }

    pub fn fits(&self, problem: &Problem) -> bool {
        self.units.fits(problem)
            && self.first_units.fits(problem)
            && self.sizes.fits(problem)
            && self.problem.as_ref().is_none_or(|scaled| {
                scaled.upper.len() == scaled.lower.len()
                    && (scaled.linear.shape(), scaled.lower.len())
                        == (problem.linear.shape(), problem.lower.len())
            })
    }

    pub fn units(&self) -> &Units {
        &self.units
    }

    /// For the evaluator, which measures them.
    pub fn for_widths(&mut self) -> (&mut Units, &Placed) {
        (&mut self.units, &self.placed)
    }

    pub fn trusts_sizes(&self, settings: &Settings) -> bool {
        self.are_variables_given
            || self.are_variables_inherited
            || !settings.automatic_scaling
            || settings.difference_interval.is_some()
    }

    /// The units that were chosen at the first point.
    pub fn first_units(&self) -> &Units {
        &self.first_units
    }

    /// The user's problem, as the method sees it.
    pub fn problem<'a>(&'a self, users: &'a Problem) -> &'a Problem {
        self.problem.as_ref().unwrap_or(users)
    }

    /// Changes the units if `here` shows them to be far off, and returns the change.
    pub fn review(
        &mut self,
        users: &Problem,
        settings: &Settings,
        here: &Point,
        noise: &Noise,
    ) -> Option<Units> {
        let is_first = !self.has_seen_functions;
        let change = self.propose(users, settings, &here.x, Some((here, noise)))?;
        let mut converted = here.clone();
        converted.convert(&change, false);
        if !converted.is_finite() {
            return None;
        }
        self.change(&change, users);
        if is_first {
            self.first_units = self.units.clone();
        }
        Some(change)
    }

    fn propose(
        &mut self,
        users: &Problem,
        settings: &Settings,
        x: &[f64],
        functions: Option<(&Point, &Noise)>,
    ) -> Option<Units> {
        let ((point, noise), has_moved) = (functions.unzip(), self.has_seen_functions);
        self.has_seen_functions |= point.is_some();
        let clues = Clues {
            problem: self.problem.as_ref().unwrap_or(users),
            units: &self.units,
            x,
            placed: &self.placed,
            point,
            noise,
            has_moved,
            leeway: settings.leeway,
            are_variables_given: self.are_variables_given
                || (self.are_variables_inherited && !has_moved),
            are_linear_rows_given: settings.given.linear_feasibility,
        };
        if point.is_some() && !has_moved && !self.trusts_sizes(settings) {
            let spans = clues.borrowed_widths();
            if !spans.is_empty() {
                spans.into_iter().for_each(|(j, span)| self.units.set_span(j, span));
                self.has_seen_functions = false;
                return self.propose(users, settings, x, functions);
            }
        }
        settings.automatic_scaling.then(|| self.sizes.propose(clues))?
    }

    fn change(&mut self, change: &Units, users: &Problem) {
        self.units = self.units.then(change);
        self.problem = Some(self.units.scaled_problem(users));
    }

    /// Puts the records of the QPs in the user's units. Those of the bundle's QPs are left alone.
    pub fn convert(&self, records: &mut [Record]) {
        let Some(problem) = self.problem.as_ref().filter(|_| !records.is_empty()) else { return };
        let (back, objective) = (self.units.inverse(), self.units.of_objective());
        let convert = |constraints: &mut Constraints| {
            let Constraints { values, lower, upper, multipliers, .. } = constraints;
            if values.len() <= problem.lower.len() {
                [values, lower, upper].into_iter().for_each(|values| back.scale_values(values));
                back.scale_multipliers(multipliers);
            }
        };
        for record in records {
            match record {
                Record::Subproblem { constraints, .. } => convert(constraints),
                Record::Minor(minor) => {
                    minor.objective *= if minor.infeasibilities == 0 { objective } else { 1.0 };
                    minor.constraints.iter_mut().for_each(convert);
                }
                _ => {}
            }
        }
    }
}
