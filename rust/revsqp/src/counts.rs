use serde::{Deserialize, Serialize};

/// Running totals of a solve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Counts {
    /// Major iterations.
    pub iterations: usize,
    /// Iterations of all the QPs.
    pub minor_iterations: usize,
    /// Points at which any function value was asked for.
    pub points: usize,
    /// Values of the objective, those for differences included.
    pub objective_values: usize,
    /// Values of the objective, less those for differences and checks.
    pub search_values: usize,
    /// Gradients, whether supplied or estimated.
    pub gradients: usize,
    /// Hessians that were supplied.
    pub hessians: usize,
}
