//! Reads numbers from a file that mixes text with binary data, and places its faults.

use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::formula::Point;
use crate::formats::lines::take_line;

type Read<T> = Result<T, Diagnostic>;

#[derive(Clone, Copy)]
pub(super) struct Binary {
    pub is_big_endian: bool,
    /// The bytes of a count or a node's number.
    pub size_width: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    whole: &'a [u8],
    pub rest: &'a [u8],
    /// Without it, numbers are text.
    pub binary: Option<Binary>,
}

impl<'a> Cursor<'a> {
    pub fn new(whole: &'a [u8]) -> Self {
        Self { whole, rest: whole, binary: None }
    }

    /// At the place that has been reached.
    pub fn fault(&self, message: impl Into<String>) -> Diagnostic {
        let mut before = &self.whole[..self.whole.len() - self.rest.len()];
        if self.binary.is_some() {
            return Diagnostic::new("", format!("at byte {}, {}", before.len(), message.into()));
        }
        before = before.trim_ascii_end();
        let lines = std::iter::from_fn(|| (!before.is_empty()).then(|| take_line(&mut before))).count();
        Diagnostic::on_line(lines.max(1) as u64, message)
    }

    /// Empty at the end of the file.
    pub fn word(&mut self) -> &'a [u8] {
        let text = self.rest.trim_ascii_start();
        let (word, rest) = text.split_at(text.iter().position(u8::is_ascii_whitespace).unwrap_or(text.len()));
        self.rest = rest;
        word
    }

    pub fn rest_of_line(&mut self) -> &'a [u8] {
        take_line(&mut self.rest).trim_ascii()
    }

    pub fn unexpected(&self, wanted: &str, word: &[u8]) -> Diagnostic {
        self.fault(match word {
            [] => format!("expected {wanted}, but the file ends; it is incomplete"),
            _ => format!("expected {wanted}, found `{}`", excerpt(&String::from_utf8_lossy(word))),
        })
    }

    pub fn expect(&mut self, keyword: &str) -> Read<()> {
        let word = self.word();
        if word.eq_ignore_ascii_case(keyword.as_bytes()) {
            Ok(())
        } else {
            Err(self.unexpected(&format!("`{keyword}`"), word))
        }
    }

    /// A number in text, also within a binary file.
    pub fn written<T: std::str::FromStr>(&mut self, wanted: &str) -> Read<T> {
        let word = self.word();
        str::from_utf8(word).ok().and_then(|text| text.parse().ok()).ok_or_else(|| self.unexpected(wanted, word))
    }

    fn bits(&mut self, width: usize, is_big_endian: bool, wanted: &str) -> Read<u64> {
        let bytes = self.rest.split_off(..width).ok_or_else(|| self.unexpected(wanted, &[]))?;
        Ok(bits_of(bytes, is_big_endian))
    }

    pub fn size(&mut self, wanted: &str) -> Read<u64> {
        match self.binary {
            Some(Binary { is_big_endian, size_width }) => self.bits(size_width, is_big_endian, wanted),
            None => self.written(wanted),
        }
    }

    pub fn integer(&mut self, wanted: &str) -> Read<i64> {
        match self.binary {
            Some(binary) => Ok((self.bits(4, binary.is_big_endian, wanted)? as i32).into()),
            None => self.written(wanted),
        }
    }

    pub fn real(&mut self) -> Read<f64> {
        match self.binary {
            Some(binary) => self.bits(8, binary.is_big_endian, "a coordinate").map(f64::from_bits),
            None => self.written("a coordinate"),
        }
    }

    pub fn point(&mut self) -> Read<Point> {
        let point = [self.real()?, self.real()?, self.real()?];
        if point.iter().all(|x| x.is_finite()) { Ok(point) } else { Err(self.fault("a coordinate is not finite")) }
    }
}

/// The unsigned number in up to eight bytes.
pub(super) fn bits_of(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rev().fold(0, append) }
}
