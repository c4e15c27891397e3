//! The form in which the subproblem was last solved.

use serde::{Deserialize, Serialize};

use super::condenser::Condenser;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Form {
    /// A problem with many equalities keeps its condenser, for the next iterate.
    Whole(Option<Box<Condenser>>),
    /// Condensed: with BFGS, or with a supplied Hessian.
    Learnt(Box<Condenser>),
    Supplied(Box<Condenser>),
}

impl Form {
    pub fn is_supplied(&self) -> bool {
        matches!(self, Self::Supplied(_))
    }

    /// The condenser, if it solved the last subproblem.
    pub fn condensed(&self) -> Option<&Condenser> {
        if matches!(self, Self::Whole(_)) { None } else { self.condenser() }
    }

    pub fn condenser(&self) -> Option<&Condenser> {
        match self {
            Self::Whole(spare) => spare.as_deref(),
            Self::Learnt(condenser) | Self::Supplied(condenser) => Some(condenser),
        }
    }

    pub fn condenser_mut(&mut self) -> Option<&mut Condenser> {
        match self {
            Self::Whole(spare) => spare.as_deref_mut(),
            Self::Learnt(condenser) | Self::Supplied(condenser) => Some(condenser),
        }
    }

    pub fn into_condenser(self) -> Option<Box<Condenser>> {
        match self {
            Self::Whole(spare) => spare,
            Self::Learnt(condenser) | Self::Supplied(condenser) => Some(condenser),
        }
    }

    /// Without a condenser it stays whole.
    pub fn change(&mut self, form: fn(Box<Condenser>) -> Self) {
        if let Some(condenser) = std::mem::replace(self, Self::Whole(None)).into_condenser() {
            *self = form(condenser);
        }
    }
}
