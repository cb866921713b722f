//! Reads a large text file in pieces that end at line ends, so that threads can parse them apart.
//! A line ends with `\n`, `\r\n` or `\r`.

use std::io::{self, Read};

use crate::base::diagnostic::Diagnostic;
use crate::base::text;
use crate::base::units::format_bytes;

/// The size of a piece, and so the longest line.
const PIECE: usize = 1 << 20;

pub(super) struct Pieces<'a> {
    source: Box<dyn Read + Send + 'a>,
    /// The start of a line that the last read cut.
    carried: Vec<u8>,
}

impl<'a> Pieces<'a> {
    pub fn new(source: impl Read + Send + 'a) -> Result<Self, Diagnostic> {
        Ok(Self { source: text::decoded(source).map_err(unreadable)?, carried: Vec::new() })
    }

    /// The next whole lines; empty at the end of the file.
    pub fn next(&mut self) -> Result<Vec<u8>, Diagnostic> {
        let mut piece = Vec::with_capacity(self.carried.len() + PIECE);
        piece.append(&mut self.carried);
        let read = self.source.by_ref().take(PIECE as u64).read_to_end(&mut piece).map_err(unreadable)?;
        if read == PIECE {
            // A final \r may be the first half of \r\n.
            let searched = piece.strip_suffix(b"\r").unwrap_or(&piece);
            let Some(end) = memchr::memrchr2(b'\n', b'\r', searched) else {
                return Err(Diagnostic::new("", "a line is longer than the limit of 1 MiB; is this a text file?"));
            };
            self.carried = piece.split_off(end + 1);
        }
        Ok(piece)
    }
}

/// A whole file of at most `limit` bytes, unpacked and decoded.
pub(super) fn read_whole(source: impl Read + Send, limit: u64) -> Result<Vec<u8>, Diagnostic> {
    let mut bytes = Vec::new();
    text::decoded(source).and_then(|text| text.take(limit + 1).read_to_end(&mut bytes)).map_err(unreadable)?;
    if bytes.len() as u64 > limit {
        return Err(Diagnostic::new("", format!("it is longer than the limit of {}", format_bytes(limit))));
    }
    Ok(bytes)
}

/// Removes the first line from `text` and returns it without its end.
#[inline(always)]
pub(super) fn take_line<'t>(text: &mut &'t [u8]) -> &'t [u8] {
    let length = memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len());
    let (line, mut rest) = text.split_at(length);
    take_line_end(&mut rest);
    *text = rest;
    line
}

/// Removes a line end from the start of `text`. False if something else stands there.
#[inline(always)]
pub(super) fn take_line_end(text: &mut &[u8]) -> bool {
    *text = match *text {
        [b'\r', b'\n', rest @ ..] | [b'\n' | b'\r', rest @ ..] => rest,
        [] => &[],
        _ => return false,
    };
    true
}

pub(super) fn unreadable(error: io::Error) -> Diagnostic {
    let cause = match error.kind() {
        io::ErrorKind::UnexpectedEof => "the gzip data ends early, so the file is incomplete".to_owned(),
        _ => error.to_string(),
    };
    Diagnostic::new("", format!("cannot be read: {cause}"))
}
