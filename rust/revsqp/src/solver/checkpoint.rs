//! Saving a solve at any request, and resuming it.
//!
//! A checkpoint is a header and two CBOR items. The lasting part says where the solve stands in
//! terms that any later release will understand. The exact part is the [`Solver`] itself, and is
//! read only by the engine revision that wrote it. `docs/checkpoints.md` gives the format.

use serde::{Deserialize, Serialize};

use super::solution::{Reported, users_factor};
use super::{Phase, Solver};
use crate::counts::Counts;
use crate::error::Error;
use crate::evaluation::Point;
use crate::linalg::Workspace;
use crate::memory::ensure_memory;
use crate::options::{Options, Settings};
use crate::problem::{Problem, State, WarmStart};
use crate::records::ElementCheck;
use crate::request::Pending;
use crate::sqp::Standing;
use crate::status::Cause;

const MAGIC: &[u8; 8] = b"REVSQP\r\n";
/// The version of the header and the lasting part.
const FORMAT: u32 = 1;
/// Raise this with any change to the fields of `Solver` or of its parts, or to what they mean.
const REVISION: u32 = 8;
const HEADER: usize = 24;

/// Fields may be added, with defaults. None may be renamed or removed, here or in the types used.
#[derive(Serialize, Deserialize)]
struct Lasting {
    revision: u32,
    note: String,
    /// The linear rows, one after another.
    a: Vec<f64>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    options: Options,
    x: Vec<f64>,
    /// The nonlinear constraints and then the objective; their gradients in the same order.
    values: Vec<f64>,
    derivatives: Vec<f64>,
    /// Whether the states, multipliers and Hessian factor are worth starting from.
    is_warm: bool,
    states: Vec<State>,
    multipliers: Vec<f64>,
    hessian_factor: Vec<f64>,
    counts: Counts,
    seconds: f64,
    pending: Option<Pending>,
    is_verified: bool,
    wrong_derivative: Option<ElementCheck>,
    ended: Option<Cause>,
    /// In a fit: the residuals, the factor of their Jacobian, and whether that is from differences.
    #[serde(default)]
    residuals: Vec<f64>,
    #[serde(default)]
    residual_factor: Vec<f64>,
    #[serde(default)]
    is_estimated: bool,
}

fn refuse<T>(why: impl Into<String>) -> Result<T, Error> {
    Err(Error::Checkpoint(why.into()))
}

fn damaged(detail: impl std::fmt::Display) -> Error {
    Error::Checkpoint(format!("the checkpoint is damaged: {detail}"))
}

impl Solver {
    /// The whole state, with a `note` of the caller's that [`Self::from_checkpoint`] gives back.
    pub fn checkpoint(&self, note: &str) -> Result<Vec<u8>, Error> {
        ensure_memory(self.problem.memory().saturating_mul(3))?;
        let mut bytes = vec![0; HEADER];
        ciborium::into_writer(&self.lasting(note), &mut bytes).map_err(damaged)?;
        ciborium::into_writer(self, &mut bytes).map_err(damaged)?;
        let (header, body) = bytes.split_at_mut(HEADER);
        header[..8].copy_from_slice(MAGIC);
        header[8..12].copy_from_slice(&FORMAT.to_le_bytes());
        header[12..20].copy_from_slice(&(body.len() as u64).to_le_bytes());
        header[20..].copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        Ok(bytes)
    }

    /// Resumes a solve, and returns it with the note.
    ///
    /// The revision of the engine that saved it goes on bit for bit. Another accepts the answer to
    /// the pending request, and then goes on from the last iterate as from a warm start.
    pub fn from_checkpoint(bytes: &[u8]) -> Result<(Self, String), Error> {
        let mut body = open_envelope(bytes)?;
        // One byte of CBOR can stand for a number of eight, in a vector that grows by doubling.
        ensure_memory(body.len().saturating_mul(6))?;
        let mut lasting: Lasting = ciborium::from_reader(&mut body).map_err(damaged)?;
        let note = std::mem::take(&mut lasting.note);
        if lasting.revision != REVISION {
            return Ok((Self::from_lasting(lasting)?, note));
        }
        let mut solver: Self = ciborium::from_reader(body).map_err(damaged)?;
        solver.problem.check().map_err(damaged)?;
        solver.settings = Settings::new(&solver.options, &solver.problem);
        if solver.fits() {
            solver.method.resume(solver.scaling.problem(&solver.problem));
            Ok((solver, note))
        } else {
            Err(damaged("its parts do not fit together"))
        }
    }

    fn lasting(&self, note: &str) -> Lasting {
        let has_iterated = self.method.best().is_some() || self.is_done();
        let warm_start = self.method.warm_start().filter(|_| !has_iterated);
        let Reported { point, states, multipliers } =
            self.in_users_units(warm_start.unwrap_or(self.reported()));
        let mut derivatives = Vec::new();
        point.append_known_derivatives(&mut derivatives);
        Lasting {
            revision: REVISION,
            note: note.to_owned(),
            a: self.problem.linear.as_slice().to_vec(),
            lower: self.problem.lower.clone(),
            upper: self.problem.upper.clone(),
            options: self.options.clone(),
            residuals: point.residuals().to_vec(),
            residual_factor: point.fit.as_ref().map(|fit| fit.factor.clone()).unwrap_or_default(),
            is_estimated: point.is_estimated(),
            x: point.x.clone(),
            values: point.values.clone(),
            derivatives,
            is_warm: has_iterated || warm_start.is_some(),
            states: states.to_vec(),
            multipliers: multipliers.to_vec(),
            hessian_factor: users_factor(&self.hessian(), self.scaling.units()),
            counts: self.counts(),
            seconds: self.clock.seconds(),
            pending: self.evaluator.pending().cloned(),
            is_verified: self.evaluator.is_verified(),
            wrong_derivative: self.evaluator.wrong_derivative(),
            ended: if let Phase::Done(cause) = self.phase { Some(cause) } else { None },
        }
    }

    fn from_lasting(saved: Lasting) -> Result<Self, Error> {
        let n = saved.x.len();
        let problem = Problem::new(n, saved.a, saved.lower, saved.upper).map_err(damaged)?;
        let problem = problem.with_residuals(saved.residuals.len());
        let shape = Settings::new(&saved.options, &problem).shape(&problem);
        let (m, total) = (problem.nonlinear_rows(), problem.lower.len());
        // With these sizes checked, what is allocated is in proportion to the file.
        let sizes = [saved.values.len(), saved.derivatives.len(), saved.hessian_factor.len()];
        if sizes != [m + 1, n * (m + 1), n * n]
            || [saved.states.len(), saved.multipliers.len()] != [total; 2]
            || saved.pending.as_ref().is_some_and(|pending| !pending.fits(shape))
            || saved.residual_factor.len() != if shape.residuals > 0 { n * n } else { 0 }
        {
            return Err(damaged("its parts do not fit together"));
        }
        let warm = WarmStart::learnt(&saved.states, &saved.multipliers, saved.hessian_factor);
        let warm = saved.is_warm.then_some(&warm);
        let workspace = &mut Workspace::default();
        let mut solver = Self::with_workspace(problem, &saved.x, &saved.options, warm, workspace)
            .map_err(|error| {
            if let Error::Invalid(_) = error { damaged(error) } else { error }
        })?;
        let (mut point, mut multipliers) =
            (Point::known(&saved.x, saved.values, &saved.derivatives, shape), saved.multipliers);
        point.inherit_fit(&saved.residuals, &saved.residual_factor, saved.is_estimated);
        point.convert(solver.scaling.units(), false);
        solver.scaling.units().scale_multipliers(&mut multipliers);
        let standing = Standing { point: &point, states: &saved.states, multipliers: &multipliers };
        solver.method.inherit(standing, saved.counts, saved.ended.is_some());
        let pending = saved.pending.filter(|_| saved.ended.is_none());
        let wrong = saved.wrong_derivative;
        solver.evaluator.inherit(pending, saved.counts, saved.is_verified, wrong);
        solver.clock = saved.seconds.into();
        solver.phase = saved.ended.map_or(Phase::Start, Phase::Done);
        Ok(solver)
    }

    /// Whether every size and index suits the problem, so that no later step can panic.
    fn fits(&self) -> bool {
        let shape = self.settings.shape(&self.problem);
        self.problem.residuals() < isize::MAX as usize / 2
            && self.evaluator.fits(shape)
            && self.scaling.fits(&self.problem)
            && self.method.fits(&self.problem, shape)
            && !(self.is_done() && self.request().is_some())
    }
}

/// Checks the header, and returns what follows it.
fn open_envelope(bytes: &[u8]) -> Result<&[u8], Error> {
    if !bytes.starts_with(&MAGIC[..bytes.len().min(8)]) {
        return refuse("this is not a revsqp checkpoint");
    }
    let Some((header, body)) = bytes.split_at_checked(HEADER) else {
        return refuse("the checkpoint is truncated: it has no whole header");
    };
    let number = |field: &[u8]| field.iter().rev().fold(0, |sum, &b| sum << 8 | u64::from(b));
    let (format, length) = (number(&header[8..12]), number(&header[12..20]));
    if format > FORMAT.into() {
        return refuse(format!(
            "the checkpoint has format {format}, newer than this release's {FORMAT}: upgrade revsqp"
        ));
    }
    if (body.len() as u64) < length {
        return refuse(format!("the checkpoint is truncated: {} of {length} bytes", body.len()));
    }
    let is_whole = format == FORMAT.into()
        && body.len() as u64 == length
        && u64::from(crc32fast::hash(body)) == number(&header[20..]);
    if is_whole { Ok(body) } else { Err(damaged("its checksum does not match")) }
}
