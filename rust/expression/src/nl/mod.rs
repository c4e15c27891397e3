//! AMPL's .nl files, in text and in binary (D. M. Gay, "Writing .nl Files", 2005).

mod header;
mod prefix;
mod scanner;
#[cfg(test)]
mod tests;

use self::header::{Header, refusal};
use self::scanner::{Scanner, shown};
use crate::error::Result;
use crate::graph::{Graph, Id};

const INFINITY: f64 = f64::INFINITY;

/// What a file holds. Of several objectives it has the first, and of none zero.
#[derive(Clone, Debug)]
pub struct Program {
    pub graph: Graph,
    /// To be minimised, so a maximum has changed its sign.
    pub objective: Id,
    pub is_maximum: bool,
    pub rows: Vec<Id>,
    /// The lower and upper bound of each variable, and then of each row.
    pub limits: Vec<[f64; 2]>,
    pub x0: Vec<f64>,
    /// With AMPL's signs.
    pub duals: Vec<f64>,
    /// The words of the first line, which a .sol file gives back.
    pub options: Vec<String>,
}

/// A row or an objective, whose two parts may come in either order.
#[derive(Clone, Default)]
struct Body {
    nonlinear: Option<Id>,
    linear: Option<Vec<[Id; 2]>>,
}

struct Reader<'a> {
    scanner: Scanner<'a>,
    header: Header,
    graph: Graph,
    /// The variables, and then those that the file defines.
    known: Vec<Option<Id>>,
    /// The rows, and the objectives.
    bodies: [Vec<Body>; 2],
    /// Of the variables, and of the rows.
    limits: [Option<Vec<[f64; 2]>>; 2],
    guesses: [Vec<f64>; 2],
    is_maximum: bool,
}

const BODIES: [&str; 2] = ["constraints", "objectives"];
const LIMITED: [&str; 2] = ["variables", "constraints"];

impl Program {
    /// Any fault is an error that gives its line or, in binary, its byte.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        let mut scanner = Scanner::new(bytes);
        let header = Header::read(&mut scanner)?;
        let Header { variables, rows, objectives, defined, .. } = header;
        let graph = Graph::new(variables, 0)?;
        let mut known = filled(None, variables + defined)?;
        (Graph::FIRST_INPUT..).zip(&mut known[..variables]).for_each(|(id, own)| *own = Some(id));
        let mut reader = Reader {
            scanner,
            header,
            graph,
            known,
            bodies: [filled(Body::default(), rows)?, filled(Body::default(), objectives)?],
            limits: [None, None],
            guesses: [filled(0.0, variables)?, filled(0.0, rows)?],
            is_maximum: false,
        };
        while let Some(letter) = reader.scanner.next_letter() {
            reader.segment(letter)?;
        }
        reader.finish()
    }
}

fn filled<T: Clone>(value: T, count: usize) -> Result<Vec<T>> {
    let mut all = Vec::new();
    all.try_reserve_exact(count)?;
    all.resize(count, value);
    Ok(all)
}

impl Reader<'_> {
    fn segment(&mut self, letter: u8) -> Result<()> {
        match letter {
            b'C' => self.nonlinear_part(0),
            b'O' => self.nonlinear_part(1),
            b'J' => self.linear_part(0),
            b'G' => self.linear_part(1),
            b'V' => self.defined_variable(),
            b'b' => self.bounds(0),
            b'r' => self.bounds(1),
            b'x' => self.first_guesses(0),
            b'd' => self.first_guesses(1),
            b'k' => self.column_counts(),
            b'S' => self.suffix(),
            b'L' => Err(refusal(&self.scanner, "logical constraints")),
            b'F' => {
                (0..3).try_for_each(|_| self.scanner.integer().map(drop))?;
                let name = self.scanner.name()?;
                Err(refusal(&self.scanner, format_args!("the external function {name}")))
            }
            _ => Err(self.scanner.fault(format_args!("`{}` starts no segment", shown(&[letter])))),
        }
    }

    fn once(&self, is_known: bool) -> Result<()> {
        if is_known { Err(self.scanner.fault("this segment comes twice")) } else { Ok(()) }
    }

    /// The number of lines in a segment, which ends its first line.
    fn length(&mut self) -> Result<usize> {
        let count = self.scanner.count()?;
        self.scanner.end_line().map(|()| count)
    }

    fn nonlinear_part(&mut self, kind: usize) -> Result<()> {
        let i = self.scanner.index(self.bodies[kind].len(), BODIES[kind])?;
        self.once(self.bodies[kind][i].nonlinear.is_some())?;
        if kind == 1 {
            self.is_maximum |= self.scanner.index(2, "senses")? == 1 && i == 0;
        }
        self.scanner.end_line()?;
        let node = prefix::read(&mut self.scanner, &mut self.graph, &self.known)?;
        self.bodies[kind][i].nonlinear = Some(node);
        Ok(())
    }

    fn linear_part(&mut self, kind: usize) -> Result<()> {
        let i = self.scanner.index(self.bodies[kind].len(), BODIES[kind])?;
        self.once(self.bodies[kind][i].linear.is_some())?;
        let count = self.length()?;
        self.bodies[kind][i].linear = Some(self.terms(count)?);
        Ok(())
    }

    fn terms(&mut self, count: usize) -> Result<Vec<[Id; 2]>> {
        let mut terms = Vec::new();
        for _ in 0..count {
            let variable = prefix::variable(&mut self.scanner, &self.known)?;
            terms.try_reserve(1)?;
            terms.push([self.graph.constant(self.scanner.finite()?)?, variable]);
            self.scanner.end_line()?;
        }
        Ok(terms)
    }

    fn defined_variable(&mut self) -> Result<()> {
        let j = self.scanner.index(self.known.len(), "variables")?;
        self.once(self.known[j].is_some())?;
        let count = self.scanner.count()?;
        // Where it is used.
        self.length()?;
        let mut terms = self.terms(count)?;
        terms.push([Graph::ONE, prefix::read(&mut self.scanner, &mut self.graph, &self.known)?]);
        self.known[j] = Some(self.graph.dot(&terms)?);
        Ok(())
    }

    fn bounds(&mut self, kind: usize) -> Result<()> {
        self.once(self.limits[kind].is_some())?;
        let (scanner, mut all) = (&mut self.scanner, filled([0.0; 2], self.guesses[kind].len())?);
        scanner.end_line()?;
        for limits in &mut all {
            *limits = match scanner.letter()? {
                b'0' => [scanner.number()?, scanner.number()?],
                b'1' => [-INFINITY, scanner.number()?],
                b'2' => [scanner.number()?, INFINITY],
                b'3' => [-INFINITY, INFINITY],
                b'4' => [scanner.finite()?; 2],
                b'5' => return Err(refusal(scanner, "complementarity constraints")),
                other => {
                    let letter = shown(&[other]);
                    return Err(scanner.fault(format_args!("`{letter}` is no kind of bound")));
                }
            };
            scanner.end_line()?;
        }
        self.limits[kind] = Some(all);
        Ok(())
    }

    fn first_guesses(&mut self, kind: usize) -> Result<()> {
        for _ in 0..self.length()? {
            let i = self.scanner.index(self.guesses[kind].len(), LIMITED[kind])?;
            self.guesses[kind][i] = self.scanner.finite()?;
            self.scanner.end_line()?;
        }
        Ok(())
    }

    /// They lay out a sparse Jacobian, and are not needed.
    fn column_counts(&mut self) -> Result<()> {
        (0..self.length()?).try_for_each(|_| self.length().map(drop))
    }

    /// Only those that declare special ordered sets would change the problem.
    fn suffix(&mut self) -> Result<()> {
        let (is_real, count) = (self.scanner.count()? & 4 != 0, self.scanner.count()?);
        if matches!(self.scanner.name()?.as_str(), "sos" | "sosno") && count > 0 {
            return Err(refusal(&self.scanner, "special ordered sets"));
        }
        self.scanner.end_line()?;
        for _ in 0..count {
            self.scanner.count()?;
            // Some writers give an integer suffix a decimal point.
            match is_real || self.scanner.encoding == scanner::Encoding::Text {
                true => self.scanner.number().map(drop)?,
                false => self.scanner.integer().map(drop)?,
            }
            self.scanner.end_line()?;
        }
        Ok(())
    }

    fn finish(self) -> Result<Program> {
        let Self { scanner, header, mut graph, bodies, limits, guesses, is_maximum, .. } = self;
        let lacks = |what: &str, whose: &str| {
            scanner.fault(format_args!("the file ends with {what} of the {whose} missing"))
        };
        let (mut nodes, mut all_limits) = ([Vec::new(), Vec::new()], Vec::new());
        for (kind, (bodies, limits)) in bodies.into_iter().zip(limits).enumerate() {
            if bodies.iter().flat_map(|body| &body.linear).flatten().count() < header.terms[kind] {
                return Err(lacks("linear terms", BODIES[kind]));
            }
            for Body { nonlinear, linear } in bodies {
                let mut terms = linear.unwrap_or_default();
                terms.push([Graph::ONE, nonlinear.ok_or_else(|| lacks("some", BODIES[kind]))?]);
                nodes[kind].push(graph.dot(&terms)?);
            }
            let limits = limits.or(guesses[kind].is_empty().then(Vec::new));
            all_limits.extend(limits.ok_or_else(|| lacks("the bounds", LIMITED[kind]))?);
        }
        let ([rows, objectives], [x0, duals]) = (nodes, guesses);
        let sign = graph.constant(if is_maximum { -1.0 } else { 1.0 })?;
        let objective = graph.dot(&[[sign, objectives.first().copied().unwrap_or(Graph::ZERO)]])?;
        let (limits, options) = (all_limits, header.options);
        Ok(Program { graph, objective, is_maximum, rows, limits, x0, duals, options })
    }
}
