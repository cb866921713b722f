//! Parses the entries in one piece of a file.

use super::header::{Header, Layout, Symmetry};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::formats::lines::{take_line, take_line_end};
use crate::linalg::assemble::Entries;

/// What a piece holds, up to its first fault. Lines count from the start of the piece.
#[derive(Default)]
pub(super) struct Parsed {
    /// The entries of a coordinate file, mirrored.
    pub entries: Entries,
    /// The values of an array file, whose places depend on the pieces before.
    pub values: Vec<f64>,
    pub count: usize,
    pub lines: u64,
    pub triangles: Triangles,
    /// What is wrong with the last line counted.
    pub fault: Option<String>,
}

/// The first line of a symmetric file with an entry below the diagonal, and above it.
#[derive(Clone, Copy, Default)]
pub(super) struct Triangles {
    lower: Option<u64>,
    upper: Option<u64>,
}

impl Triangles {
    /// Adds a piece that starts after `offset` lines. Mirroring both triangles would double them in silence.
    pub fn extend(&mut self, piece: Self, offset: u64) -> Result<(), Diagnostic> {
        self.lower = self.lower.or(piece.lower.map(|line| offset + line));
        self.upper = self.upper.or(piece.upper.map(|line| offset + line));
        let (Some(lower), Some(upper)) = (self.lower, self.upper) else { return Ok(()) };
        let message = format!(
            "a symmetric file lists one triangle, but line {lower} is below the diagonal and line {upper} above it; \
             if the file lists the whole matrix, make the banner say `general`"
        );
        Err(Diagnostic::on_line(lower.max(upper), message))
    }
}

/// Parses `text`, in which more than `allowed` entries are a fault.
pub(super) fn parse(mut text: &[u8], header: &Header, allowed: usize) -> Parsed {
    let each_line = match (header.layout, header.symmetry) {
        (Layout::Array, _) => 0,
        (_, Symmetry::General) => 1,
        _ => 2,
    };
    let entries = Entries::with_capacity(each_line * (memchr::memchr_iter(b'\n', text).count() + 1));
    let mut parsed = Parsed { entries, ..Parsed::default() };
    while !text.is_empty() && parsed.fault.is_none() {
        parsed.lines += 1;
        skip_blanks(&mut text);
        if text.first() == Some(&b'%') {
            take_line(&mut text);
        } else if !take_line_end(&mut text) {
            let mut line = text;
            parsed.fault = if parsed.count == allowed {
                Some(format!("there is more here than the {} entries that the size line declares", header.entries))
            } else {
                entry(&mut text, header, &mut parsed).err().map(|fault| fault.explain(take_line(&mut line), header))
            };
        }
    }
    parsed
}

enum Fault {
    /// The line does not have the words that the banner calls for.
    Shape,
    Index {
        axis: &'static str,
        bound: usize,
    },
    NotFinite,
    SkewDiagonal,
}

#[inline(always)]
fn entry(text: &mut &[u8], header: &Header, parsed: &mut Parsed) -> Result<(), Fault> {
    if header.layout == Layout::Array {
        parsed.values.push(value(text)?);
    } else {
        let row = index(text, "row", header.rows)?;
        let column = if header.is_vector { 0 } else { index(text, "column", header.columns)? };
        let value = if header.is_pattern { 1.0 } else { value(text)? };
        match header.symmetry {
            Symmetry::General => {}
            _ if row > column => _ = parsed.triangles.lower.get_or_insert(parsed.lines),
            _ if row < column => _ = parsed.triangles.upper.get_or_insert(parsed.lines),
            Symmetry::Skew if value != 0.0 => return Err(Fault::SkewDiagonal),
            _ => {}
        }
        header.symmetry.push(&mut parsed.entries, row, column, value);
    }
    if !take_line_end(text) {
        return Err(Fault::Shape);
    }
    parsed.count += 1;
    Ok(())
}

#[inline(always)]
fn skip_blanks(text: &mut &[u8]) {
    while let [b' ' | b'\t', rest @ ..] = *text {
        *text = rest;
    }
}

#[inline(always)]
fn ends_word(text: &[u8]) -> bool {
    matches!(text, [] | [b' ' | b'\t' | b'\n' | b'\r', ..])
}

/// The value of the digits among the first eight bytes, and what follows them. The bytes are handled as one word.
#[inline(always)]
fn first_digits(text: &[u8]) -> (u64, &[u8]) {
    const EACH_BYTE: u64 = u64::MAX / 255;
    let Some(bytes) = text.first_chunk() else { return (0, text) };
    let digits = u64::from_le_bytes(*bytes) ^ (u64::from(b'0') * EACH_BYTE);
    let above_nine = (digits.wrapping_add(0x76 * EACH_BYTE) | digits) & (0x80 * EACH_BYTE);
    let count = above_nine.trailing_zeros() / 8;
    let mut value = digits.unbounded_shl(64 - 8 * count);
    for (bits, factor, mask) in
        [(8, 10, 0x00ff_00ff_00ff_00ff), (16, 100, 0x0000_ffff_0000_ffff), (32, 10_000, 0xffff_ffff)]
    {
        value = value.wrapping_mul(factor).wrapping_add(value >> bits) & mask;
    }
    (value, &text[count as usize..])
}

/// Takes an index counted from 1 and gives it counted from 0.
#[inline(always)]
fn index(text: &mut &[u8], axis: &'static str, bound: usize) -> Result<u32, Fault> {
    let (mut number, mut rest) = first_digits(text);
    while let [digit @ b'0'..=b'9', tail @ ..] = rest {
        (number, rest) = ((number * 10 + u64::from(digit - b'0')).min(1 << 40), tail);
    }
    if rest.len() == text.len() || !ends_word(rest) {
        // Octave's and NumPy's general writers print indices as 1.0e+00.
        (number, rest) = match unusual_number(text) {
            Some((real, rest)) if real.fract() == 0.0 => (real as u64, rest),
            _ => return Err(Fault::Shape),
        };
    }
    if number == 0 || number > bound as u64 {
        return Err(Fault::Index { axis, bound });
    }
    *text = rest;
    skip_blanks(text);
    Ok(number as u32 - 1)
}

#[inline(always)]
fn value(text: &mut &[u8]) -> Result<f64, Fault> {
    let (value, rest) = match fast_float2::parse_partial::<f64, _>(*text) {
        Ok((value, length)) if ends_word(&text[length..]) => (value, &text[length..]),
        _ => unusual_number(text).ok_or(Fault::Shape)?,
    };
    if !value.is_finite() {
        return Err(Fault::NotFinite);
    }
    *text = rest;
    skip_blanks(text);
    Ok(value)
}

/// The next word as a number, also with Fortran's `D` exponent, and what follows it.
#[cold]
fn unusual_number(text: &[u8]) -> Option<(f64, &[u8])> {
    let length = (0..=text.len()).find(|&at| ends_word(&text[at..]))?;
    let word = std::str::from_utf8(&text[..length]).ok()?;
    Some((word.replace(['D', 'd'], "e").parse().ok()?, &text[length..]))
}

impl Fault {
    #[cold]
    fn explain(self, line: &[u8], header: &Header) -> String {
        let found = excerpt(String::from_utf8_lossy(line).trim());
        match self {
            Self::Index { axis, bound } => format!("the {axis} index in `{found}` is outside 1 to {bound}"),
            Self::NotFinite => format!("the value in `{found}` is not a finite number"),
            Self::SkewDiagonal => format!("a skew-symmetric matrix has a zero diagonal, but this line is `{found}`"),
            Self::Shape => {
                let words = match (header.layout, header.is_vector, header.is_pattern) {
                    (Layout::Array, ..) => "value",
                    (_, false, false) => "row column value",
                    (_, false, true) => "row column",
                    (_, true, false) => "index value",
                    (_, true, true) => "index",
                };
                let has_commas = line.contains(&b',') || line.contains(&b';');
                let hint = if has_commas { "; part the numbers by spaces and write decimals with a point" } else { "" };
                format!("expected `{words}`, found `{found}`{hint}")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_of_any_length_is_read_whatever_follows_it() {
        for word in (1..=10).map(|length| &"4093817265"[..length]).chain(["0000000000007", "99999999"]) {
            for after in ["", " 1", "\t99999999", "\r\n12345678", " \u{e9}\u{e9}\u{e9}\u{e9}"] {
                let text = format!("{word}{after}");
                let read = index(&mut text.as_bytes(), "row", u32::MAX as usize).ok();
                assert_eq!(read, Some(word.parse::<u32>().unwrap() - 1), "{text:?}");
            }
        }
        for text in ["12:45678 1", "12/45678 1", "12\u{e9}5678 1", "x1234567 1"] {
            assert!(index(&mut text.as_bytes(), "row", usize::MAX).is_err(), "{text:?}");
        }
    }
}
