//! The points of one round of differences. Columns that share no row share a point (Curtis, Powell
//! and Reid, 1974).

use serde::{Deserialize, Serialize};

/// Which functions a point is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Part {
    All,
    /// The objective, ahead of the rows.
    Objective,
    Rows,
}

/// What is known of the derivative of a function by a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "u8", into = "u8")]
pub(super) enum Element {
    Zero,
    Known,
    Wanted,
}

impl From<u8> for Element {
    fn from(code: u8) -> Self {
        [Self::Zero, Self::Known, Self::Wanted][usize::from(code.min(2))]
    }
}

impl From<Element> for u8 {
    fn from(element: Element) -> u8 {
        element as u8
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Round {
    /// The variables that each visit moves, one visit after another, and where those of each end.
    columns: Vec<usize>,
    visits: Vec<(usize, Part)>,
}

/// Variables that can move together, and a bit for each function that they change or are moved for.
struct Group {
    columns: Vec<usize>,
    changed: Vec<u64>,
    wanted: Vec<u64>,
}

impl Group {
    fn of(j: usize, elements: &[Element]) -> Self {
        let bits = |least: Element| {
            let word = |part: &[Element]| {
                part.iter()
                    .fold(0, |bits, &element| bits << 1 | u64::from(element as u8 >= least as u8))
            };
            elements.chunks(64).map(word).collect()
        };
        Self { columns: vec![j], changed: bits(Element::Known), wanted: bits(Element::Wanted) }
    }

    fn disturbs(&self, other: &Self) -> bool {
        self.changed.iter().zip(&other.wanted).any(|(changed, wanted)| changed & wanted != 0)
    }

    fn join(&mut self, other: Self) {
        self.columns.extend(other.columns);
        self.changed.iter_mut().zip(other.changed).for_each(|(bits, more)| *bits |= more);
        self.wanted.iter_mut().zip(other.wanted).for_each(|(bits, more)| *bits |= more);
    }
}

/// Puts each column in the first group that it fits.
fn groups<'a>(columns: impl Iterator<Item = (usize, &'a [Element])>) -> Vec<Group> {
    let mut groups: Vec<Group> = Vec::new();
    for new in columns.map(|(j, elements)| Group::of(j, elements)) {
        match groups.iter_mut().find(|group| !group.disturbs(&new) && !new.disturbs(group)) {
            Some(group) => group.join(new),
            None => groups.push(new),
        }
    }
    groups
}

impl Round {
    pub fn new(n: usize) -> Self {
        Self { columns: Vec::with_capacity(n), visits: Vec::with_capacity(n) }
    }

    pub fn fits(&self, n: usize) -> bool {
        self.columns.iter().all(|&j| j < n)
            && self.visits.is_sorted_by_key(|visit| visit.0)
            && self.visits.last().is_none_or(|visit| visit.0 <= self.columns.len())
    }

    pub fn len(&self) -> usize {
        self.visits.len()
    }

    /// The variables that a visit moves, and what for. There are none past the last.
    pub fn visit(&self, k: usize) -> (&[usize], Part) {
        let Some(&(end, part)) = self.visits.get(k) else { return (&[], Part::All) };
        (&self.columns[k.checked_sub(1).map_or(0, |before| self.visits[before].0)..end], part)
    }

    pub fn clear(&mut self) {
        self.columns.clear();
        self.visits.clear();
    }

    pub fn add(&mut self, columns: &[usize], part: Part) {
        self.columns.extend(columns);
        self.visits.push((self.columns.len(), part));
    }

    /// Adds visits for these columns, each with an element for every row and last the objective.
    /// That depends on most variables, so if it `may_be_apart` it can have visits of its own.
    pub fn add_groups<'a>(
        &mut self,
        columns: impl Iterator<Item = (usize, &'a [Element])> + Clone,
        may_be_apart: bool,
    ) {
        let together = groups(columns.clone());
        let rows = columns.clone().map(|(j, all)| (j, &all[..all.len() - 1]));
        let apart =
            may_be_apart.then(|| groups(rows)).filter(|apart| 2 * apart.len() <= together.len());
        let Some(apart) = apart else {
            return together.iter().for_each(|group| self.add(&group.columns, Part::All));
        };
        for (j, _) in columns.filter(|(_, all)| all.last() == Some(&Element::Wanted)) {
            self.add(&[j], Part::Objective);
        }
        apart.iter().for_each(|group| self.add(&group.columns, Part::Rows));
    }
}
