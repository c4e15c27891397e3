//! The ten lines of text with which every file starts.

use super::scanner::{Encoding, Scanner, shown};
use crate::error::{Error, Result};

pub(super) struct Header {
    pub options: Vec<String>,
    pub variables: usize,
    pub rows: usize,
    pub objectives: usize,
    pub defined: usize,
    /// The linear terms of the rows, and of the objectives.
    pub terms: [usize; 2],
}

pub(super) fn refusal(scanner: &Scanner, what: impl std::fmt::Display) -> Error {
    scanner.fault(format_args!("the model has {what}, which revsqp cannot solve"))
}

/// The counts on a line. Older writers leave out those after the first `least`.
fn counts<const N: usize>(scanner: &mut Scanner, least: usize) -> Result<[usize; N]> {
    let (mut counts, mut k) = ([0; N], 0);
    while k < least || scanner.has_word() {
        let count = scanner.count()?;
        counts.get_mut(k).into_iter().for_each(|place| *place = count);
        k += 1;
    }
    scanner.end_line()?;
    Ok(counts)
}

fn total(counts: &[usize]) -> usize {
    counts.iter().fold(0, |sum, &count| sum.saturating_add(count))
}

impl Header {
    /// Leaves the scanner in the encoding of the rest.
    pub fn read(scanner: &mut Scanner) -> Result<Self> {
        let is_binary = match scanner.letter()?.to_ascii_lowercase() {
            b'g' => false,
            b'b' => true,
            _ => return Err(scanner.fault("this is no .nl file in text (g) or in binary (b)")),
        };
        let mut options = Vec::new();
        while scanner.has_word() {
            let word = shown(scanner.word()?);
            if word.parse::<f64>().is_err() {
                return Err(scanner.fault("this is no .nl file: its first line must have numbers"));
            }
            options.push(word);
        }
        scanner.end_line()?;
        let [variables, rows, objectives, _, _, logical] = counts(scanner, 3)?;
        if logical > 0 {
            return Err(refusal(scanner, "logical constraints"));
        }
        let [_, _, linear_pairs, nonlinear_pairs] = counts(scanner, 2)?;
        if linear_pairs > 0 || nonlinear_pairs > 0 {
            return Err(refusal(scanner, "complementarity constraints"));
        }
        // The rows of networks, and the nonlinear variables: the graph shows both.
        counts::<0>(scanner, 2)?;
        counts::<0>(scanner, 2)?;
        let [_, _, arithmetic] = counts(scanner, 2)?;
        let encoding = match (is_binary, arithmetic) {
            (false, _) => Encoding::Text,
            (true, 0 | 1) => Encoding::LittleEndian,
            (true, 2) => Encoding::BigEndian,
            _ => return Err(scanner.fault("the binary numbers are not IEEE's: write it as text")),
        };
        if total(&counts::<5>(scanner, 2)?) > 0 {
            return Err(refusal(scanner, "integer or binary variables"));
        }
        let terms = counts(scanner, 2)?;
        counts::<0>(scanner, 2)?;
        let defined = total(&counts::<5>(scanner, 1)?);
        // Each takes at least a byte, so no allocation can be out of proportion to the file.
        if total(&[variables, rows, objectives, defined, total(&terms)]) > scanner.remaining() {
            let text = "the header claims more than the file holds, which may have been cut short";
            return Err(scanner.fault(text));
        }
        scanner.encoding = encoding;
        Ok(Self { options, variables, rows, objectives, defined, terms })
    }
}
