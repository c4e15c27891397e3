//! States that die away along a horizon, as in a start that was simulated or is an earlier answer.
//!
//! An equality with no constant holds the ratios of its variables and not their sizes, so it is no
//! sign that late states are small. Variables with like coefficients in it pass a size along.

use super::Clues;

/// Coefficients within this factor are alike.
const ALIKE: f64 = 30.0;
/// Units can be alike by chance, so some value must have fallen by this factor over so many rows.
const FADED: f64 = 1e3;
const LINKS: usize = 4;
/// A row with more variables than this is no step of a horizon.
const LONGEST: usize = 64;

/// A size in the user's units, the rows that it has passed through, and its first coefficient.
#[derive(Clone, Copy)]
struct Passed {
    size: f64,
    links: usize,
    slope: Option<f64>,
}

/// Raises the `sizes` of any such states to those of the first ones.
pub(super) fn restore(sizes: &mut [f64], clues: Clues) {
    let Clues { problem, units, .. } = clues;
    let is_ratio = |i: usize| problem.lower.get(i) == Some(&0.0) && problem.upper[i] == 0.0;
    let ratios: Vec<_> = clues.rows().filter(|row| is_ratio(row.0)).map(|row| row.1).collect();
    if ratios.len() < LINKS {
        return;
    }
    let own = |(j, size): (usize, &f64)| Passed { size: size * units.of(j), links: 0, slope: None };
    let (mut all, mut terms): (Vec<_>, _) = (sizes.iter().enumerate().map(own).collect(), vec![]);
    for row in ratios.iter().chain(ratios.iter().rev()) {
        terms.clear();
        row.for_each(|j, a| {
            if a != 0.0 && sizes[j] > 0.0 {
                terms.push((j, a.abs() / units.of(j), all[j]));
            }
        });
        let is_open = |j: usize| terms.len() <= LONGEST && units.span(j).is_none();
        for &(j, a, _) in terms.iter().filter(|term| is_open(term.0)) {
            for &(_, b, Passed { size, links, slope }) in &terms {
                // The steps of a horizon repeat their coefficients.
                let first = slope.unwrap_or(b);
                if size > all[j].size && a.max(b).max(first) <= ALIKE * a.min(b).min(first) {
                    all[j] = Passed { size, links: links + 1, slope: Some(first) };
                }
            }
        }
    }
    let raised = |j: usize| (all[j].size / units.of(j)).min(clues.room(j));
    if (0..sizes.len()).any(|j| all[j].links >= LINKS && raised(j) > FADED * sizes[j]) {
        sizes.iter_mut().enumerate().for_each(|(j, size)| *size = size.max(raised(j)));
    }
}
