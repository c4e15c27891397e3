//! The range of each option. The Python package reads them from here, to warn where a value is
//! set. They are no part of the crate's interface.
#![allow(missing_docs)]

use crate::options::{DEFAULT_PRECISION_POWER, EPSILON, Options};

#[derive(Clone, Copy)]
pub struct Range {
    pub text: &'static str,
    pub holds: fn(f64) -> bool,
}

const POSITIVE: Range = Range { text: "positive", holds: |v| v > 0.0 };
const INTERVAL: Range = Range { text: "positive and finite", holds: |v| v > 0.0 && v.is_finite() };
const TOLERANCE: Range =
    Range { text: "at least 2**-53 and below 1", holds: |v| (EPSILON..1.0).contains(&v) };

macro_rules! ranges {
    ($($name:ident: $range:expr,)*) => {
        pub fn range(name: &str) -> Option<Range> {
            match name {
                $(stringify!($name) => Some($range),)*
                _ => None,
            }
        }

        fn drop_out_of_range(options: &mut Options) {
            $(options.$name = options.$name.filter(|&value| ($range.holds)(value as f64));)*
        }
    };
}

ranges! {
    central_difference_interval: INTERVAL,
    crash_tolerance: Range { text: "from 0 to 1", holds: |v| (0.0..=1.0).contains(&v) },
    derivative_level: Range { text: "from 0 to 3", holds: |v| (0.0..=3.0).contains(&v) },
    difference_interval: INTERVAL,
    evaluation_limit: POSITIVE,
    function_precision: TOLERANCE,
    infinite_bound_size: POSITIVE,
    infinite_step_size: POSITIVE,
    line_search_tolerance: Range { text: "at least 0 and below 1", holds: |v| (0.0..1.0).contains(&v) },
    linear_feasibility_tolerance: TOLERANCE,
    major_iteration_limit: Range { text: "at least 0", holds: |v| v >= 0.0 },
    minor_iteration_limit: POSITIVE,
    nonlinear_feasibility_tolerance: TOLERANCE,
    optimality_tolerance: TOLERANCE,
    start_constraint_check_at_variable: POSITIVE,
    start_objective_check_at_variable: POSITIVE,
    step_limit: POSITIVE,
    stop_constraint_check_at_variable: POSITIVE,
    stop_objective_check_at_variable: POSITIVE,
    time_limit: POSITIVE,
    verify_level: Range { text: "-1 to 3 or 10 to 13", holds: |v| matches!(v as i64, -1..=3 | 10..=13) },
}

/// Drops the options whose range depends on another option, or on the number of variables.
fn drop_conflicts(options: &mut Options, n: usize, mut report: impl FnMut(&'static str, String)) {
    let precision = || options.function_precision.unwrap_or(EPSILON.powf(DEFAULT_PRECISION_POWER));
    if options.optimality_tolerance.take_if(|tolerance| *tolerance < precision()).is_some() {
        report("optimality_tolerance", "is below Function Precision".into());
    }
    for ends in [
        [
            ("stop_objective_check_at_variable", &mut options.stop_objective_check_at_variable),
            ("start_objective_check_at_variable", &mut options.start_objective_check_at_variable),
        ],
        [
            ("stop_constraint_check_at_variable", &mut options.stop_constraint_check_at_variable),
            ("start_constraint_check_at_variable", &mut options.start_constraint_check_at_variable),
        ],
    ] {
        let mut most = n;
        for (name, end) in ends {
            if let Some(value) = end.take_if(|value| *value > most) {
                report(name, format!("must be at most {most}, not {value}"));
            }
            most = end.unwrap_or(most);
        }
    }
}

/// The options that take their defaults because of a conflict, each with the reason.
pub fn conflicts(options: &Options, n: usize) -> Vec<(&'static str, String)> {
    let mut found = Vec::new();
    drop_conflicts(&mut options.clone(), n, |name, reason| found.push((name, reason)));
    found
}

/// `options` without those that are out of range for `n` variables.
pub(crate) fn in_range(options: &Options, n: usize) -> Options {
    let mut options = options.clone();
    drop_out_of_range(&mut options);
    drop_conflicts(&mut options, n, |_, _| {});
    options
}
