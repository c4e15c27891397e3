//! A failed allocation aborts the process, so a large solve first makes sure of its room.

use crate::error::Error;
use crate::problem::Problem;

/// Needs below this are not worth a system call.
const NEGLIGIBLE: usize = 32 << 20;

impl Problem {
    /// A bound on the bytes that a solve with `n` variables takes, its solution included.
    pub fn memory_needed(n: usize, linear_rows: usize, nonlinear_rows: usize) -> usize {
        let rows = linear_rows.saturating_add(nonlinear_rows);
        // Q and R for each QP and for the solution; T for each QP; the Jacobian at four points, in
        // the table of constants, in the solution and in the caller's hands; and the copies of a
        // blocked factorization.
        let qps = if nonlinear_rows > 0 { 2 } else { 1 };
        let columns = (2 * (qps + 1) * n.min(1 << 30) + 5 * n.min(2000) + qps * rows.min(n))
            .saturating_add(linear_rows)
            .saturating_add(nonlinear_rows.saturating_mul(8));
        let vectors = n.saturating_add(rows).saturating_mul(64);
        columns.saturating_mul(n).saturating_add(vectors).saturating_mul(size_of::<f64>())
    }

    /// The same for this problem, with any residuals.
    pub fn memory(&self) -> usize {
        let (n, linear, nonlinear) = self.sizes();
        // The Jacobian at three points, among the constants and in the caller's hands.
        let each = (5 * n + 48) * size_of::<f64>();
        Self::memory_needed(n, linear, nonlinear)
            .saturating_add(each.saturating_mul(self.residuals()))
    }
}

/// An error unless `bytes` can be allocated now.
pub fn ensure_memory(bytes: usize) -> Result<(), Error> {
    if bytes < NEGLIGIBLE {
        return Ok(());
    }
    let mut room = Vec::<u8>::new();
    let is_granted = room.try_reserve_exact(bytes).is_ok();
    // Without this the optimiser would remove the allocation, and take it to have succeeded.
    std::hint::black_box(&mut room);
    let is_backed = available().is_none_or(|available| bytes <= available);
    if is_granted && is_backed { Ok(()) } else { Err(Error::OutOfMemory { bytes }) }
}

/// A factor that is made afresh, or condensed, goes through this many more square matrices.
const SQUARES: usize = 8;

/// `has_hessian` says that the caller will supply Hessians.
pub(crate) fn check_room(problem: &Problem, has_hessian: bool) -> Result<(), Error> {
    let n = problem.variables();
    let has_more = has_hessian || problem.residuals() > 0 || problem.has_many_equalities(n);
    let more = usize::from(has_more) * SQUARES * n * n * size_of::<f64>();
    ensure_memory(problem.memory().saturating_add(more))
}

/// Linux grants address space that it cannot back, and kills the process that touches it. So ask
/// what the machine has free, and what the container may have. `None` elsewhere.
fn available() -> Option<usize> {
    let read = |path| std::fs::read_to_string(path).ok();
    let machine = read("/proc/meminfo").and_then(|text| {
        let line = text.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
        line.split_whitespace().next()?.parse::<usize>().ok()?.checked_mul(1024)
    });
    let container = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]
        .map(|path| read(path).and_then(|text| text.trim().parse().ok()));
    container.into_iter().chain([machine]).flatten().min()
}
