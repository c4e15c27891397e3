//! What the method asks of this layer, and what it is told.

use serde::{Deserialize, Serialize};

/// What is wanted at a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Need {
    /// The values alone, because the point may yet be rejected.
    Values,
    /// The derivatives of a point that has its values.
    Derivatives,
    /// Both.
    Point,
    /// Both, where forward differences are good enough.
    RoughPoint,
    /// Both, so far from the last point that its difference intervals are of no use.
    DistantPoint,
    /// The derivatives of a point that may be the last, so that any differences are central.
    FinalDerivatives,
    /// Central differences at a point that is complete.
    Refinement,
    /// At a point that is complete: the noise, a check of what was supplied, and new intervals.
    Survey,
    /// Only a check of the supplied derivatives, at a point that is complete.
    Recheck,
    /// The same at the caller's own start, which has no values yet.
    Check,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Answer {
    /// The point has all that was needed.
    Defined,
    /// Something is NaN or infinite there.
    Undefined,
    /// A supplied derivative has no correct figure.
    Wrong,
}
