//! What looks on while the engine works: the clock, the driver's interrupt and the records.

use std::time::Instant;

use serde::{Deserialize, Serialize};

use crate::records::{Detail, Record};
use crate::status::Failure;

/// Wall time since the solve began, less any time spent in a checkpoint.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(from = "f64", into = "f64")]
pub(crate) struct Clock {
    earlier: f64,
    started: Option<Instant>,
}

impl Clock {
    pub fn seconds(&self) -> f64 {
        self.earlier + self.started.map_or(0.0, |started| started.elapsed().as_secs_f64())
    }
}

impl From<f64> for Clock {
    fn from(earlier: f64) -> Self {
        Self { earlier, started: None }
    }
}

impl From<Clock> for f64 {
    fn from(clock: Clock) -> f64 {
        clock.seconds()
    }
}

/// Matrix elements touched between two looks at the clock: a few milliseconds.
const PACE: usize = 4_000_000;

/// Lives for one call of `step`.
pub(crate) struct Watch<'a> {
    pub records: Vec<Record>,
    pub major_detail: Detail,
    pub minor_detail: Detail,
    /// Why the work was cut short, once it has been.
    pub cause: Option<Failure>,
    deadline: Option<(Clock, f64)>,
    interrupt: &'a mut dyn FnMut() -> bool,
    work: usize,
}

impl<'a> Watch<'a> {
    pub fn new(minor_detail: Detail, interrupt: &'a mut dyn FnMut() -> bool) -> Self {
        Self {
            records: Vec::new(),
            major_detail: Detail::Off,
            minor_detail,
            cause: None,
            deadline: None,
            interrupt,
            work: 0,
        }
    }

    pub fn limit_time(&mut self, clock: &mut Clock, seconds: f64) {
        clock.started.get_or_insert_with(Instant::now);
        self.deadline = Some((clock.clone(), seconds));
    }

    /// Whether the records show the factors of the whole working set, or how they came about.
    pub fn wants_factors(&self) -> bool {
        self.minor_detail > Detail::Off || self.major_detail >= Detail::Factors
    }

    pub fn is_out_of_time(&self) -> bool {
        self.deadline.as_ref().is_some_and(|(clock, limit)| clock.seconds() >= *limit)
    }

    /// Counts `work`, and now and then asks whether to stop.
    #[inline]
    pub fn is_interrupted(&mut self, work: usize) -> bool {
        self.work += work;
        if self.work >= PACE && self.cause.is_none() {
            self.work = 0;
            if self.is_out_of_time() {
                self.cause = Some(Failure::TimeLimit);
            } else if (self.interrupt)() {
                self.cause = Some(Failure::Stopped);
            }
        }
        self.cause.is_some()
    }
}
