//! QPs built backwards from a planted solution.

use proptest::prelude::*;

use super::*;
use crate::linalg::{axpy, dot};
use crate::records::Detail;
use crate::testing::{config, numbers};

const INF: f64 = f64::INFINITY;

fn qp(n: usize, lower: &[f64], upper: &[f64]) -> Qp {
    let mut qp = Qp::new(n, lower.len() - n, &mut Workspace::default());
    (qp.lower, qp.upper) = (lower.to_vec(), upper.to_vec());
    qp.tolerance.fill(1e-8);
    qp.reset(|_| 1.0);
    qp
}

fn unwatched<T>(work: impl FnOnce(&mut Watch) -> T) -> T {
    work(&mut Watch::new(Detail::Off, &mut || false))
}

/// Rows of very different size, among them zero, repeated and dependent ones.
fn awkward_rows(n: usize, kinds: &[u8], seed: usize) -> Matrix {
    let mut a = Matrix::from_vec(n, kinds.len(), numbers(seed, n * kinds.len()));
    for (k, kind) in kinds.iter().enumerate() {
        let row = match kind {
            0 => a.column(k) * 0.0,
            1 => a.column(0) * 1.0,
            2 => a.column(k / 2) - a.column(k / 3) * 2.0,
            3 => a.column(k) * 1e4,
            4 => a.column(k) * 1e-3,
            _ => continue,
        };
        a.set_column(k, &row);
    }
    a
}

/// Each role is that of a constraint at the solution, with its state in the first working set.
fn check_planted(
    n: usize,
    row_kinds: &[u8],
    roles: &[(u8, i8)],
    seed: usize,
) -> Result<(), TestCaseError> {
    let a = awkward_rows(n, row_kinds, seed);
    let rows = Rows { linear: &a, nonlinear: &[] };
    let (total, solution, bend) = (n + a.ncols(), numbers(seed + 1, n), numbers(seed + 2, n));
    let mut values = [solution.clone(), vec![0.0; a.ncols()]].concat();
    rows.extend(&mut values);
    let (mut lower, mut upper, mut multipliers) = (vec![], vec![], vec![]);
    for (i, &v) in values.iter().enumerate() {
        let size = if i < n { 1.0 } else { norm(a.col(i - n)).max(1e-3) };
        let (bounds, multiplier) = match roles[i].0 {
            0 => ((v, INF), 1.0),
            1 => ((v - size, v), -1.0),
            2 => ((v, v), -0.5),
            // Active with no multiplier: a degenerate vertex.
            3 => ((v, v + size), 0.0),
            4 => ((-INF, INF), 0.0),
            _ => ((v - size, v + size), 0.0),
        };
        lower.push(bounds.0);
        upper.push(bounds.1);
        multipliers.push(multiplier / size);
    }
    // With H = I + b b', the gradient at the solution is the sum of multiplier times normal.
    let mut g = vec![0.0; n];
    rows.combine(&multipliers, &mut g);
    axpy(-1.0, &solution, &mut g);
    axpy(-dot(&bend, &solution), &bend, &mut g);

    let mut qp = qp(n, &lower, &upper);
    qp.factors.add_curvature(&bend);
    // From a wrong working set, and then from the right one.
    qp.states = roles[..total].iter().map(|role| role.1.into()).collect();
    for is_warm in [false, true] {
        prop_assert_eq!(unwatched(|watch| qp.solve(rows, &g, 1000, watch)), Outcome::Solved);
        let error = qp.p().iter().zip(&solution).map(|(p, x)| (p - x).abs()).fold(0.0, f64::max);
        // On a very short row the tolerance is a real distance, and p may use it to go lower.
        let value = |p: &[f64]| dot(&g, p) + 0.5 * (dot(p, p) + dot(&bend, p).powi(2));
        prop_assert!(error < 1e-6 || value(qp.p()) < value(&solution), "{error}, warm {is_warm}");
        rows.extend(&mut qp.values);
        prop_assert!((0..total).all(|i| qp.excess(i).abs() <= 1e-8));
        prop_assert!((0..total).all(|i| !qp.states[i].rejects(qp.multipliers[i])));
    }
    Ok(())
}

/// Two long rows are nearly parallel, so the rounding in their bounds shows in a third.
#[test]
fn rounding_in_a_nearly_dependent_working_set_is_not_infeasibility() {
    let kinds = [3, 1, 0, 5, 0, 0, 5, 0, 3, 3, 3, 0, 0, 0, 0, 0, 3, 0, 4, 2];
    let roles =
        [0, 0, 2, 4, 4, 0, 4, 4, 0, 2, 0, 2, 0, 0, 0, 0, 1, 2, 2, 0, 0, 0, 0, 0, 3, 0, 1, 2];
    let mut roles = roles.map(|role| (role, 0));
    (roles[0].1, roles[5].1) = (2, 2);
    check_planted(8, &kinds, &roles, 1774).unwrap();
}

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn finds_the_planted_solution(
        n in 1..12usize,
        row_kinds in proptest::collection::vec(0..10u8, 0..25),
        roles in proptest::collection::vec((0..7u8, 0..4i8), 37),
        seed in 0..10_000usize,
    ) {
        check_planted(n, &row_kinds, &roles, seed)?;
    }

    /// On a line, the sum of distances to points is least at their median.
    #[test]
    fn ends_at_the_least_sum_of_infeasibilities(half in 1..8usize, seed in 0..1000usize) {
        let mut points = numbers(seed, 2 * half + 1);
        let a = Matrix::from_element(1, points.len(), 1.0);
        let mut qp = qp(1, &[&[-INF], &points[..]].concat(), &[&[INF], &points[..]].concat());
        let rows = Rows { linear: &a, nonlinear: &[] };
        prop_assert_eq!(unwatched(|watch| qp.find_feasible(rows, 100, watch)), Outcome::Infeasible);
        points.sort_by(f64::total_cmp);
        prop_assert!((qp.p()[0] - points[half]).abs() < 1e-12);
    }
}

/// Beale's example, on which the simplex method cycles. Its optimum is -5/4 at (1, 0, 1, 0).
#[test]
fn does_not_cycle_on_beales_example() {
    let rows = [0.25, -8.0, -1.0, 9.0, 0.5, -12.0, -0.5, 3.0];
    let a = Matrix::from_column_slice(4, 2, &rows);
    let mut qp = qp(4, &[0.0, 0.0, 0.0, 0.0, -INF, -INF], &[INF, INF, 1.0, INF, 0.0, 0.0]);
    qp.states[..4].fill(State::AtLower);
    qp.reset(|_| 1e-3);
    let (rows, g) = (Rows { linear: &a, nonlinear: &[] }, [-0.75, 20.0, -0.5, 6.0]);
    assert_eq!(unwatched(|watch| qp.solve(rows, &g, 100, watch)), Outcome::Solved);
    assert!((dot(&g, qp.p()) + 1.25).abs() < 1e-9);
}

#[test]
fn a_second_solve_takes_one_iteration() {
    let a = Matrix::from_column_slice(3, 1, &[1.0; 3]);
    let mut qp = qp(3, &[0.0, 0.0, 0.0, 1.0], &[INF, INF, INF, 1.0]);
    let rows = Rows { linear: &a, nonlinear: &[] };
    // The projection of (1, 0.5, -3) on the simplex.
    for _ in 0..2 {
        assert_eq!(
            unwatched(|watch| qp.solve(rows, &[-1.0, -0.5, 3.0], 9, watch)),
            Outcome::Solved
        );
    }
    assert_eq!(qp.iterations, 1);
    assert!(qp.p().iter().zip([0.75, 0.25, 0.0]).all(|(p, x)| (p - x).abs() < 1e-14));
}
