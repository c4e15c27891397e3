//! An expression in prefix notation. The stack is our own, so any depth is safe.

use std::f64::consts::LN_10;

use super::header::refusal;
use super::scanner::{Scanner, shown};
use crate::error::Result;
use crate::graph::{Graph, Id, Node};
use crate::operation::Op::{self, *};

#[derive(Clone, Copy)]
enum Rule {
    Plain(Op),
    /// With its operands the other way round.
    Reversed(Op),
    /// Over any number of operands.
    Folded(Op),
    /// The same, over the truth of each.
    Logical(Op),
    /// Rounds to a number of decimal places.
    ToPlaces(Op),
    Sum,
    Quotient,
    Remainder,
    Excess,
    Log10,
    Not,
    If,
    /// Slopes with the breakpoints between them, and then the variable.
    Piecewise,
}

/// An operator's rule and its number of operands, unless the file gives that.
fn operator(code: i64) -> Option<(Rule, Option<usize>)> {
    let plain = |op: Op| (Rule::Plain(op), Some(if op.is_unary() { 1 } else { 2 }));
    Some(match code {
        0 => plain(Add),
        1 => plain(Subtract),
        2 => plain(Multiply),
        3 => plain(Divide),
        4 => (Rule::Remainder, Some(2)),
        5 | 76 | 78 => plain(Power),
        6 => (Rule::Excess, Some(2)),
        11 => (Rule::Folded(Minimum), None),
        12 => (Rule::Folded(Maximum), None),
        13 => plain(Floor),
        14 => plain(Ceil),
        15 => plain(Absolute),
        16 => plain(Negative),
        20 => (Rule::Logical(Maximum), Some(2)),
        21 => (Rule::Logical(Minimum), Some(2)),
        22 => plain(Less),
        23 => plain(LessEqual),
        24 => plain(Equal),
        28 => (Rule::Reversed(LessEqual), Some(2)),
        29 => (Rule::Reversed(Less), Some(2)),
        30 => plain(NotEqual),
        34 => (Rule::Not, Some(1)),
        35 | 72 => (Rule::If, Some(3)),
        37 => plain(Tanh),
        38 => plain(Tan),
        39 => plain(Sqrt),
        40 => plain(Sinh),
        41 => plain(Sin),
        42 => (Rule::Log10, Some(1)),
        43 => plain(Log),
        44 => plain(Exp),
        45 => plain(Cosh),
        46 => plain(Cos),
        47 => plain(Arctanh),
        48 => plain(Arctan2),
        49 => plain(Arctan),
        50 => plain(Arcsinh),
        51 => plain(Arcsin),
        52 => plain(Arccosh),
        53 => plain(Arccos),
        54 => (Rule::Sum, None),
        55 => (Rule::Quotient, Some(2)),
        57 => (Rule::ToPlaces(Rint), Some(2)),
        58 => (Rule::ToPlaces(Trunc), Some(2)),
        59 => (Rule::Logical(Add), None),
        64 => (Rule::Piecewise, None),
        70 => (Rule::Logical(Minimum), None),
        71 => (Rule::Logical(Maximum), None),
        73 => (Rule::Logical(Equal), Some(2)),
        77 => plain(Square),
        _ => return None,
    })
}

fn read_operator(scanner: &mut Scanner) -> Result<(Rule, usize)> {
    let code = scanner.integer()?;
    let Some((rule, operands)) = operator(code) else {
        return Err(match code {
            56 => refusal(scanner, "the function precision"),
            60..=63 | 66..=69 | 74 | 75 => refusal(scanner, "a logical operator that counts"),
            _ => scanner.fault(format_args!("operator {code} is not known")),
        });
    };
    if let Some(operands) = operands {
        return Ok((rule, operands));
    }
    scanner.end_line()?;
    match (rule, scanner.count()?) {
        (Rule::Sum, count) => Ok((rule, count)),
        (_, 0) => Err(scanner.fault("the operator needs an operand")),
        (Rule::Piecewise, slopes) => Ok((rule, slopes.saturating_mul(2))),
        (_, count) => Ok((rule, count)),
    }
}

/// A variable, or one that has been defined.
pub(super) fn variable(scanner: &mut Scanner, known: &[Option<Id>]) -> Result<Id> {
    let j = scanner.index(known.len(), "variables")?;
    known[j].ok_or_else(|| scanner.fault(format_args!("variable {j} is used before it is defined")))
}

pub(super) fn read(scanner: &mut Scanner, graph: &mut Graph, known: &[Option<Id>]) -> Result<Id> {
    // Each open operator, with the places of its operands among those that are finished.
    let (mut open, mut finished) = (Vec::new(), Vec::new());
    loop {
        open.try_reserve(1)?;
        finished.try_reserve(1)?;
        match scanner.letter()? {
            b'n' => finished.push(graph.constant(scanner.number()?)?),
            b'l' => finished.push(graph.constant(scanner.integer()? as f64)?),
            b's' => finished.push(graph.constant(scanner.short()? as f64)?),
            b'v' => finished.push(variable(scanner, known)?),
            b'o' => {
                let (rule, operands) = read_operator(scanner)?;
                open.push((rule, finished.len()..finished.len().saturating_add(operands)));
            }
            b'f' => return Err(refusal(scanner, "an external function")),
            other => {
                let letter = shown(&[other]);
                return Err(scanner.fault(format_args!("`{letter}` cannot start an expression")));
            }
        }
        scanner.end_line()?;
        while let Some((rule, places)) = open.pop_if(|(_, places)| places.end == finished.len()) {
            let node = build(graph, rule, &finished[places.clone()])?;
            finished.truncate(places.start);
            finished.push(node);
        }
        if open.is_empty() {
            return Ok(finished[0]);
        }
    }
}

fn build(graph: &mut Graph, rule: Rule, operands: &[Id]) -> Result<Id> {
    let (Some(&a), Some(&b)) = (operands.first(), operands.last()) else { return Ok(Graph::ZERO) };
    match rule {
        Rule::Plain(op) => graph.apply(op, a, b),
        Rule::Reversed(op) => graph.apply(op, b, a),
        Rule::Folded(op) => operands[1..].iter().try_fold(a, |a, &b| graph.apply(op, a, b)),
        Rule::Logical(op) => {
            let truths = operands.iter().map(|&a| graph.apply(NotEqual, a, Graph::ZERO));
            let truths = truths.collect::<Result<Vec<_>>>()?;
            build(graph, Rule::Folded(op), &truths)
        }
        Rule::ToPlaces(op) => {
            let ten = graph.constant(10.0)?;
            let scale = graph.apply(Power, ten, b)?;
            let scaled = graph.apply(Multiply, a, scale)?;
            let whole = graph.unary(op, scaled)?;
            graph.apply(Divide, whole, scale)
        }
        Rule::Sum => {
            let factors = |&term: &Id| match graph.nodes()[term as usize] {
                Node::Apply(Multiply, a, b) => [a, b],
                _ => [Graph::ONE, term],
            };
            graph.dot(&operands.iter().map(factors).collect::<Vec<_>>())
        }
        Rule::Quotient => graph.apply(Divide, a, b).and_then(|ratio| graph.unary(Trunc, ratio)),
        Rule::Remainder => {
            let quotient = build(graph, Rule::Quotient, operands)?;
            graph.apply(Multiply, quotient, b).and_then(|whole| graph.apply(Subtract, a, whole))
        }
        Rule::Excess => {
            graph.apply(Subtract, a, b).and_then(|gap| graph.apply(Maximum, gap, Graph::ZERO))
        }
        Rule::Log10 => {
            let (log, of_ten) = (graph.unary(Log, a)?, graph.constant(LN_10)?);
            graph.apply(Divide, log, of_ten)
        }
        Rule::Not => graph.apply(Equal, a, Graph::ZERO),
        Rule::If => graph.select(a, operands[1], b),
        Rule::Piecewise => piecewise(graph, &operands[..operands.len() - 1], b),
    }
}

/// It is zero at zero, and each breakpoint adds a ramp.
fn piecewise(graph: &mut Graph, pieces: &[Id], x: Id) -> Result<Id> {
    let mut terms = vec![[pieces[0], x]];
    for around in pieces.windows(3).step_by(2) {
        let ramp = graph.apply(Maximum, x, around[1])?;
        let at_zero = graph.apply(Maximum, Graph::ZERO, around[1])?;
        let bend = graph.apply(Subtract, around[2], around[0])?;
        terms.push([bend, graph.apply(Subtract, ramp, at_zero)?]);
    }
    graph.dot(&terms)
}
