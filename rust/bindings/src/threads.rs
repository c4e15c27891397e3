//! A batch of solves with a native or compiled model, on a pool of threads.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyException, PyOSError, PyTypeError};
use pyo3::prelude::*;
use rayon::ThreadPool;
use rayon::prelude::*;
use revsqp::{Problem, Workspace};

use crate::errors::raise;
use crate::instance::{Batch, Instance};
use crate::native::Params;
use crate::prepared::Prepared;
use crate::solution::Solution;
use crate::stepping::{Observer, SIGNAL_PERIOD, attach};

/// `params` has one item for each start, or one for all.
pub fn solve_all(
    py: Python,
    prepared: &Prepared,
    Batch { starts, instances }: Batch,
    params: &[Params],
    threads: usize,
    progress: Option<&Py<PyAny>>,
) -> PyResult<Vec<Py<PyAny>>> {
    let model =
        prepared.detached.as_ref().ok_or_else(|| PyTypeError::new_err("fun is not native"))?;
    let _listening = model.listen(py)?;
    let (n, sizes) = (prepared.layout.n, prepared.current_sizes());
    let problem = prepared.problem(None, &sizes)?;
    ensure_room_for_solutions(&problem, instances.len())?;
    let (cancelled, finished) = (AtomicBool::new(false), AtomicUsize::new(0));
    let solve = |workspace: &mut Workspace,
                 (k, instance): (usize, PyResult<Option<Box<Instance>>>)| {
        if cancelled.load(Relaxed) {
            return Ok(None);
        }
        let (x0, instance) = (&starts[k * n..][..n], instance?.map(|own| *own).unwrap_or_default());
        let (mut solver, order) = prepared.set_up(x0, instance, &sizes, false, workspace)?;
        let params = &params[k % params.len()];
        model.drive(&mut solver, params, &mut Observer::new(None), &mut || {
            cancelled.load(Relaxed)
        })?;
        let solution = Solution::of(&solver, order);
        solver.recycle(workspace);
        if progress.is_some() {
            finished.fetch_add(1, Relaxed);
        }
        Ok(solution)
    };
    let work =
        || instances.into_par_iter().enumerate().map_init(Workspace::default, solve).collect();
    let show = |py: Python| {
        progress.map_or(Ok(()), |show| show.call1(py, (finished.load(Relaxed),)).map(drop))
    };
    let outcomes: Vec<_> = supervise(py, &pool(threads)?, &cancelled, work, show)?;
    outcomes.into_iter().map(|outcome| solution_or_error(py, outcome)).collect()
}

/// A pool for one batch, because the threads of a global one would not survive a fork.
pub fn pool(threads: usize) -> PyResult<ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| PyOSError::new_err(error.to_string()))
}

/// Runs `work` on the pool, while this thread looks for Ctrl-C and calls `tick` now and then.
/// An error from either sets `cancelled`, which the work must heed.
pub fn supervise<T: Default + Send>(
    py: Python,
    pool: &ThreadPool,
    cancelled: &AtomicBool,
    work: impl FnOnce() -> T + Send,
    tick: impl Fn(Python) -> PyResult<()> + Sync,
) -> PyResult<T> {
    py.detach(|| {
        pool.in_place_scope(|scope| {
            let (sender, receiver) = channel();
            // Nobody listens after Ctrl-C, so the sending may fail.
            scope.spawn(move |_| _ = sender.send(work()));
            loop {
                match receiver.recv_timeout(SIGNAL_PERIOD) {
                    Err(RecvTimeoutError::Timeout) => {}
                    outcome => return Ok(outcome.unwrap_or_default()),
                }
                attach(|py| py.check_signals().and_then(|()| tick(py)))
                    .inspect_err(|_| cancelled.store(true, Relaxed))?;
            }
        })
    })
}

pub fn solution_or_error(py: Python, outcome: PyResult<Option<Solution>>) -> PyResult<Py<PyAny>> {
    py.check_signals()?;
    match outcome {
        Ok(solution) => solution.into_py_any(py),
        Err(error) if error.is_instance_of::<PyException>(py) => error.into_py_any(py),
        Err(interruption) => Err(interruption),
    }
}

fn ensure_room_for_solutions(problem: &Problem, count: usize) -> PyResult<()> {
    let (n, rows) = (problem.variables(), problem.linear_rows() + problem.nonlinear_rows());
    let each =
        size_of::<f64>() * ((2 * n + rows + 8) * (n + 5) + problem.residuals() * (n + 2) + 64);
    revsqp::ensure_memory(each.saturating_mul(count)).map_err(raise)
}
