use super::line_search::{Line, LineSearch, Outcome};
use super::merit::Merit;
use crate::sqp::testing::{Fixture, assert_near};

/// The step that a search takes on `f`, which is zero with a slope of -1 at the start.
fn search(f: impl Fn(f64) -> f64, tolerance: f64) -> Option<f64> {
    let line =
        Line { value: 0.0, slope: -1.0, noise: 0.0, shortest: 1e-10, longest: 1e3, tolerance };
    let mut search = LineSearch::new(line, 1.0);
    loop {
        match search.absorb(f(search.step)) {
            Outcome::Accept | Outcome::AcceptKept => return Some(search.step),
            Outcome::Fail => return None,
            Outcome::Try | Outcome::KeepAndTry => {}
        }
    }
}

#[test]
fn an_accurate_search_finds_the_minimum_of_a_parabola() {
    for minimum in [0.01, 0.3, 1.0, 40.0] {
        let step = search(|t| t * t / (2.0 * minimum) - t, 1e-3).unwrap();
        assert_near(&[step / minimum], &[1.0], 1e-3);
    }
}

#[test]
fn it_backs_away_from_where_the_function_is_undefined() {
    let step = search(|t| if t < 1e-3 { -t } else { f64::NAN }, 0.9).unwrap();
    assert!((1e-5..1e-3).contains(&step));
}

#[test]
fn it_fails_where_the_slope_was_wrong() {
    assert_eq!(search(|t| t, 0.9), None);
}

#[test]
fn the_penalty_makes_an_uphill_step_to_feasibility_a_descent() {
    // F = x and c = x = 1, from zero. With H = 1, the QP gives p = 1 and a multiplier of 2.
    let fixture = Fixture::new(1, &[(1.0, 1.0)]);
    let at = |x: f64| fixture.point(&[x], &[x, x], &[1.0, 1.0]);
    let mut merit = Merit::new(1, None);
    let slope = merit.aim(&fixture.problem, &at(0.0), (1.0, 1.0), &[1.0], &[2.0]);
    assert!(slope <= -0.5);
    let h = 1e-4;
    let difference = (merit.value(&at(h), h) - merit.value(&at(-h), -h)) / (2.0 * h);
    assert_near(&[difference], &[slope], 1e-9);
}
