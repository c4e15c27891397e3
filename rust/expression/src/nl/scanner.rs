//! The letters and numbers of a file, in text or in binary, and the place of any fault.

use crate::error::{Error, Result};

const CUT: &str = "the file ends too soon, and may have been cut short";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    Text,
    LittleEndian,
    BigEndian,
}

pub(super) struct Scanner<'a> {
    bytes: &'a [u8],
    next: usize,
    /// Where the last item began.
    mark: usize,
    pub encoding: Encoding,
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl<'a> Scanner<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        Self { bytes, next: 0, mark: 0, encoding: Encoding::Text }
    }

    pub fn remaining(&self) -> usize {
        self.bytes.len() - self.next
    }

    /// At the last item.
    pub fn fault(&self, text: impl std::fmt::Display) -> Error {
        if self.encoding != Encoding::Text {
            return Error::Invalid(format!("byte {}: {text}", self.mark));
        }
        let before = &self.bytes[..self.mark];
        let ends = before.iter().filter(|&&byte| is_line_end(byte)).count();
        let pairs = before.windows(2).filter(|pair| pair == b"\r\n").count();
        Error::Invalid(format!("line {}: {text}", 1 + ends - pairs))
    }

    fn take_while(&mut self, is_taken: impl Fn(u8) -> bool) -> &'a [u8] {
        let rest = &self.bytes[self.next..];
        let length = rest.iter().position(|&byte| !is_taken(byte)).unwrap_or(rest.len());
        self.next += length;
        &rest[..length]
    }

    /// What starts the next item, or `None` at the end of the file.
    pub fn next_letter(&mut self) -> Option<u8> {
        while self.encoding == Encoding::Text {
            // DOS ends a file with Ctrl-Z.
            self.take_while(|byte| byte.is_ascii_whitespace() || byte == 0x1a);
            if self.bytes.get(self.next) != Some(&b'#') {
                break;
            }
            self.take_while(|byte| !is_line_end(byte));
        }
        self.mark = self.next;
        let letter = *self.bytes.get(self.next)?;
        self.next += 1;
        Some(letter)
    }

    pub fn letter(&mut self) -> Result<u8> {
        self.next_letter().ok_or_else(|| self.fault(CUT))
    }

    /// Whether a line of text has another word.
    pub fn has_word(&mut self) -> bool {
        self.take_while(|byte| byte == b' ' || byte == b'\t');
        self.bytes.get(self.next).is_some_and(|&byte| byte != b'#' && !is_line_end(byte))
    }

    pub fn word(&mut self) -> Result<&'a [u8]> {
        self.has_word();
        self.mark = self.next;
        let word = self.take_while(|byte| !byte.is_ascii_whitespace() && byte != b'#');
        match (self.remaining(), word.is_empty()) {
            (0, true) => Err(self.fault(CUT)),
            // Nothing else would show that the last number has lost some digits.
            (0, false) => Err(self
                .fault("the last line has no end, so it may have been cut short. If not, add one")),
            (_, true) => Err(self.fault("the line ends too soon")),
            _ => Ok(word),
        }
    }

    fn parsed<T: std::str::FromStr>(&mut self, kind: &str) -> Result<T> {
        let word = self.word()?;
        let found = std::str::from_utf8(word).ok().and_then(|text| text.parse().ok());
        found.ok_or_else(|| self.fault(format_args!("`{}` is not {kind}", shown(word))))
    }

    /// The next bytes of a binary file, least significant first.
    fn raw<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.mark = self.next;
        let mut raw = *self.bytes[self.next..].first_chunk().ok_or_else(|| self.fault(CUT))?;
        self.next += N;
        if self.encoding == Encoding::BigEndian {
            raw.reverse();
        }
        Ok(raw)
    }

    pub fn integer(&mut self) -> Result<i64> {
        match self.encoding {
            Encoding::Text => self.parsed("an integer"),
            _ => Ok(i32::from_le_bytes(self.raw()?).into()),
        }
    }

    pub fn short(&mut self) -> Result<i64> {
        match self.encoding {
            Encoding::Text => self.integer(),
            _ => Ok(i16::from_le_bytes(self.raw()?).into()),
        }
    }

    pub fn count(&mut self) -> Result<usize> {
        let found = self.integer()?;
        usize::try_from(found).map_err(|_| self.fault(format_args!("{found} is not a count")))
    }

    /// The place of one of so many `things`.
    pub fn index(&mut self, count: usize, things: &str) -> Result<usize> {
        let found = self.integer()?;
        let index = usize::try_from(found).ok().filter(|&index| index < count);
        index.ok_or_else(|| self.fault(format_args!("{found} is not one of the {count} {things}")))
    }

    pub fn number(&mut self) -> Result<f64> {
        let found = match self.encoding {
            Encoding::Text => self.parsed("a number")?,
            _ => f64::from_le_bytes(self.raw()?),
        };
        if found.is_nan() { Err(self.fault("the number is NaN")) } else { Ok(found) }
    }

    pub fn finite(&mut self) -> Result<f64> {
        let found = self.number()?;
        if found.is_finite() { Ok(found) } else { Err(self.fault("the number must be finite")) }
    }

    pub fn name(&mut self) -> Result<String> {
        if self.encoding == Encoding::Text {
            return self.word().map(shown);
        }
        let length = self.count()?;
        let name = self.bytes[self.next..].get(..length).ok_or_else(|| self.fault(CUT))?;
        self.next += length;
        Ok(shown(name))
    }

    /// Nothing but a comment may be left on a line of text.
    pub fn end_line(&mut self) -> Result<()> {
        if self.encoding != Encoding::Text {
            return Ok(());
        }
        if self.has_word() {
            let word = shown(self.word()?);
            return Err(self.fault(format_args!("`{word}` is left over on the line")));
        }
        self.take_while(|byte| !is_line_end(byte));
        for end in *b"\r\n" {
            self.next += usize::from(self.bytes.get(self.next) == Some(&end));
        }
        Ok(())
    }
}

/// For a message, with nothing that a terminal would act on.
pub(super) fn shown(word: &[u8]) -> String {
    word[..word.len().min(60)].escape_ascii().to_string()
}
