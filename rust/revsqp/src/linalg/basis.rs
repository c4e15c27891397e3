//! A sparse LU factorization of a wide matrix `A = (B S)`, which chooses the columns of `B` itself.
//!
//! It is Markowitz's method by columns. A column with one element needs no elimination, so the
//! rows of a simulation in time come out with no fill at all. The caller ranks the columns, which
//! no library's LU allows.

use std::ops::Range;

use super::sparse::Sparse;
use super::vectors::larger;

/// A pivot should be the first share of the largest element in its row, and must be the second.
const THRESHOLDS: [f64; 2] = [0.3, 0.01];
/// A row that has fallen to this share of itself depends on the others, or all but.
const CANCELLED: f64 = 1e-7;
/// The key of a column is its level times this, plus the open rows that it is in.
const LEVEL: u32 = 1 << 24;
const NONE: u32 = u32::MAX;

/// How welcome a column is in `B`. Most have two levels, one for each threshold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rank {
    First = 0,
    /// It is known to belong in `B`. With one element it needs no threshold.
    Chosen = 1,
    Second = 2,
    Third = 4,
    Never = 6,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Pivot {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Basis {
    /// In the order chosen. What is left of the row of each is its row of `U`.
    pub(super) pivots: Vec<Pivot>,
    /// `L`, as steps that take a multiple of the second row from the first.
    steps: Vec<(usize, usize, f64)>,
    /// The elements of each row. A row that changes is written again at the end.
    elements: Vec<(usize, f64)>,
    spans: Vec<Range<usize>>,
    /// The first size of each row that has yet to get a pivot, and zero for the others.
    open: Vec<f64>,
    /// For each column, a linked list of its rows.
    heads: Vec<u32>,
    links: Vec<(u32, u32)>,
    keys: Vec<u32>,
    is_barred: Vec<bool>,
    singletons: Vec<usize>,
    /// Where each column is in the row being written.
    places: Vec<usize>,
}

impl Basis {
    /// Factorizes the rows of `a` that are `wanted`, with a rank for each column. Returns false if
    /// they are nearly dependent, or the factors are not sparse.
    pub fn factorize(
        &mut self,
        a: &Sparse,
        wanted: impl Fn(usize) -> bool,
        ranks: &[Rank],
    ) -> bool {
        let Some(rows) = self.load(a, wanted, ranks) else { return false };
        let mut level = 0;
        while self.pivots.len() < rows {
            let pivot = match self.next_column(level) {
                Some(j) => {
                    level = self.keys[j] / LEVEL;
                    let Some(pivot) = self.try_column(j, ranks[j]) else { continue };
                    Some(pivot)
                }
                None => self.last_resort(),
            };
            match pivot {
                Some(pivot) if pivot.value.abs() > CANCELLED * self.open[pivot.row] => {
                    self.eliminate(pivot);
                }
                _ => return false,
            }
            if self.elements.len() > rows * ranks.len() {
                return false;
            }
        }
        true
    }

    /// The row of `U` for a pivot, without the pivot itself.
    #[inline]
    pub(super) fn rest(&self, pivot: &Pivot) -> &[(usize, f64)] {
        &self.elements[self.spans[pivot.row].clone()]
    }

    pub fn basic_variables(&self) -> impl Iterator<Item = usize> {
        self.pivots.iter().map(|pivot| pivot.column)
    }

    pub fn diagonal(&self) -> impl Iterator<Item = f64> {
        self.pivots.iter().map(|pivot| pivot.value)
    }

    /// The largest element of the factors, as a multiple of the largest in its row of `a`.
    pub(super) fn growth(&self, a: &Sparse) -> f64 {
        let of_row = |pivot: &Pivot| {
            let now = self.rest(pivot).iter().fold(pivot.value.abs(), |m, e| larger(m, e.1.abs()));
            now / a.row(pivot.row).fold(0.0, |most, (_, value)| larger(most, value.abs()))
        };
        self.pivots.iter().map(of_row).fold(0.0, larger)
    }

    /// Sets the basic elements of `x` so that `A x = b`. Overwrites `b`, which is laid out as `a`.
    pub fn solve(&self, b: &mut [f64], x: &mut [f64]) {
        self.steps.iter().for_each(|&(to, from, share)| b[to] -= share * b[from]);
        for pivot in self.pivots.iter().rev() {
            let rest = self.rest(pivot).iter().fold(b[pivot.row], |rest, &(j, a)| rest - a * x[j]);
            x[pivot.column] = rest / pivot.value;
        }
    }

    /// Sets the `lambda` of the factorized rows so that `g - A' lambda` has no basic elements, and
    /// leaves that in `g`.
    pub fn solve_transposed(&self, g: &mut [f64], lambda: &mut [f64]) {
        for pivot in &self.pivots {
            let weight = std::mem::take(&mut g[pivot.column]) / pivot.value;
            self.rest(pivot).iter().for_each(|&(j, a)| g[j] -= weight * a);
            lambda[pivot.row] = weight;
        }
        self.steps.iter().rev().for_each(|&(to, from, share)| lambda[from] -= share * lambda[to]);
    }

    /// Returns the number of rows, unless one is zero.
    fn load(
        &mut self,
        a: &Sparse,
        wanted: impl Fn(usize) -> bool,
        ranks: &[Rank],
    ) -> Option<usize> {
        let (n, mut rows) = (ranks.len(), 0);
        self.pivots.clear();
        self.steps.clear();
        self.elements.clear();
        self.links.clear();
        self.singletons.clear();
        refill(&mut self.spans, (0..a.rows()).map(|_| 0..0));
        refill(&mut self.open, (0..a.rows()).map(|_| 0.0));
        refill(&mut self.heads, (0..n).map(|_| NONE));
        refill(&mut self.keys, ranks.iter().map(|&rank| rank as u32 * LEVEL));
        refill(&mut self.is_barred, ranks.iter().map(|&rank| rank == Rank::Never));
        self.places.resize(n, 0);
        for i in (0..a.rows()).filter(|&i| wanted(i)) {
            let first = self.elements.len();
            let mut largest = 0.0;
            for (j, value) in a.row(i) {
                self.append(i, j, value);
                largest = larger(largest, value.abs());
            }
            (self.spans[i], self.open[i]) = (first..self.elements.len(), largest);
            rows += self.open[i].is_normal().then_some(1)?;
        }
        (0..n).for_each(|j| self.review(j));
        Some(rows)
    }

    #[inline(always)]
    fn append(&mut self, i: usize, j: usize, value: f64) {
        self.elements.push((j, value));
        self.links.push((i as u32, self.heads[j]));
        self.heads[j] = self.links.len() as u32 - 1;
        self.keys[j] = self.keys[j].saturating_add(1);
    }

    /// Takes note of a column whose key has changed.
    #[inline]
    fn review(&mut self, j: usize) {
        let key = self.keys[j];
        if key >= Rank::Never as u32 * LEVEL || key.is_multiple_of(LEVEL) {
            self.keys[j] = NONE;
        } else if key % LEVEL == 1 {
            self.singletons.push(j);
        }
    }

    /// A singleton that is as welcome as the last pivot, or else the column with the least key.
    fn next_column(&mut self, level: u32) -> Option<usize> {
        while let Some(j) = self.singletons.pop() {
            if self.keys[j] % LEVEL == 1 && self.keys[j] / LEVEL <= level {
                return Some(j);
            }
        }
        let least = self.keys.iter().copied().min().filter(|&least| least != NONE)?;
        self.keys.iter().position(|&key| key == least)
    }

    /// The largest element of row `i` that could be a pivot.
    #[inline]
    fn largest(&self, row: usize) -> Pivot {
        let mut best = Pivot { row, column: 0, value: 0.0 };
        for &(column, value) in &self.elements[self.spans[row].clone()] {
            if value.abs() > best.value.abs() && !self.is_barred[column] {
                best = Pivot { row, column, value };
            }
        }
        best
    }

    #[inline]
    fn place(&self, i: usize, j: usize) -> Option<usize> {
        self.spans[i].clone().find(|&k| self.elements[k].0 == j).filter(|_| self.open[i] != 0.0)
    }

    /// The best pivot in a column. If none is good enough, the column goes to its next level.
    fn try_column(&mut self, column: usize, rank: Rank) -> Option<Pivot> {
        let (mut best, mut link) = (None, self.heads[column]);
        let mut least = match rank {
            Rank::Chosen if self.keys[column] % LEVEL == 1 => 0.0,
            _ => THRESHOLDS[(self.keys[column] / LEVEL % 2) as usize],
        };
        while let Some(&(row, next)) = self.links.get(link as usize) {
            let row = row as usize;
            if let Some(k) = (self.open[row] != 0.0).then(|| self.place(row, column)).flatten() {
                let value = self.elements[k].1;
                // The first size of a row will do, until it changes or its largest element is barred.
                let is_largest = self.steps.is_empty() && value.abs() > least * self.open[row];
                let share = value.abs()
                    / if is_largest { self.open[row] } else { self.largest(row).value.abs() };
                if share > least {
                    (best, least) = (Some(Pivot { row, column, value }), share);
                }
            }
            link = next;
        }
        if best.is_none() {
            let is_spent = self.keys[column] / LEVEL % 2 == 1;
            self.keys[column] = if is_spent { NONE } else { self.keys[column] + LEVEL };
        }
        best
    }

    fn last_resort(&self) -> Option<Pivot> {
        self.open.iter().position(|&size| size != 0.0).map(|row| self.largest(row))
    }

    fn eliminate(&mut self, pivot: Pivot) {
        let (Pivot { row, column, .. }, mut link) = (pivot, self.heads[pivot.column]);
        self.remove(row, column);
        let is_alone = std::mem::replace(&mut self.keys[column], NONE) % LEVEL == 1;
        self.open[row] = 0.0;
        while let Some(&(other, next)) = self.links.get(link as usize).filter(|_| !is_alone) {
            if let Some(value) = self.remove(other as usize, column) {
                self.subtract(other as usize, row, value / pivot.value);
            }
            link = next;
        }
        for k in self.spans[row].clone() {
            let j = self.elements[k].0;
            if self.keys[j] != NONE {
                self.keys[j] -= 1;
                self.review(j);
            }
        }
        self.pivots.push(pivot);
    }

    /// Takes an element out of an open row.
    fn remove(&mut self, i: usize, j: usize) -> Option<f64> {
        let k = self.place(i, j)?;
        self.spans[i].end -= 1;
        self.elements.swap(k, self.spans[i].end);
        Some(self.elements[self.spans[i].end].1)
    }

    fn subtract(&mut self, to: usize, from: usize, share: f64) {
        let first = self.elements.len();
        self.elements.extend_from_within(self.spans[to].clone());
        (first..self.elements.len()).for_each(|k| self.places[self.elements[k].0] = k);
        for k in self.spans[from].clone() {
            let (j, value) = self.elements[k];
            let place = self.places[j];
            match self.elements.get_mut(place).filter(|(at, _)| *at == j && place >= first) {
                Some((_, element)) => *element -= share * value,
                None => self.append(to, j, -share * value),
            }
        }
        self.spans[to] = first..self.elements.len();
        self.steps.push((to, from, share));
    }
}

fn refill<T>(vector: &mut Vec<T>, items: impl Iterator<Item = T>) {
    vector.clear();
    vector.extend(items);
}
