//! The records of the minor iterations. Nothing here runs unless they are asked for.

use super::ratio_test::Block;
use super::{Outcome, Qp};
use crate::linalg::{dot, norm, spread};
use crate::problem::State;
use crate::records::{Constraints, Detail, Diagonals, MinorIteration, Record};
use crate::watch::Watch;

impl Qp {
    /// `g` is `None` in the feasibility phase.
    #[inline]
    pub(super) fn log_iteration(
        &mut self,
        step: f64,
        deleted: Option<(usize, State)>,
        block: Option<Block>,
        g: Option<&[f64]>,
        watch: &mut Watch,
    ) {
        if watch.minor_detail >= Detail::Summary {
            let added = block.map(|block| (block.constraint, self.states[block.constraint]));
            let record = self.record(step, deleted, added, g, watch.minor_detail);
            watch.records.push(Record::Minor(Box::new(record)));
        }
    }

    pub(super) fn log_solution(&self, outcome: Outcome, watch: &mut Watch) {
        if watch.minor_detail >= Detail::Summary {
            let feasible = matches!(outcome, Outcome::Solved | Outcome::Unfinished);
            watch.records.push(Record::Subproblem { feasible, constraints: self.constraints() });
        }
    }

    #[cold]
    fn record(
        &mut self,
        step: f64,
        deleted: Option<(usize, State)>,
        added: Option<(usize, State)>,
        g: Option<&[f64]>,
        detail: Detail,
    ) -> MinorIteration {
        let violated =
            || (0..self.states.len()).filter(|&i| self.states[i].violation_sign() != 0.0);
        let infeasibilities = violated().count();
        let objective = match g {
            Some(g) => dot(g, &self.values[..g.len()]) + 0.5 * self.curvature(),
            None => violated().fold(0.0, |sum, i| sum + self.excess(i).abs()),
        };
        let factors = &self.factors;
        MinorIteration {
            iteration: self.iterations,
            step,
            deleted,
            added,
            infeasibilities,
            objective,
            bounds: factors.fixed_variables().len(),
            rows: factors.rows(),
            nullity: factors.nullity(),
            norm_gz: norm(&factors.gradient[..factors.nullity()]),
            norm_gf: norm(&factors.gradient[..factors.free()]),
            cond_t: spread(factors.t_diagonal()),
            cond_rz: spread(factors.r.diagonal().take(factors.nullity())),
            constraints: (detail >= Detail::Vectors).then(|| self.constraints()),
            diagonals: (detail >= Detail::Factors).then(|| self.diagonals()),
        }
    }

    fn constraints(&self) -> Constraints {
        Constraints {
            values: self.values.clone(),
            lower: self.lower.clone(),
            upper: self.upper.clone(),
            states: self.states.clone(),
            multipliers: self.multipliers.clone(),
        }
    }

    pub fn diagonals(&self) -> Diagonals {
        Diagonals { t: self.factors.t_diagonal().collect(), r: self.factors.r.diagonal().collect() }
    }
}
