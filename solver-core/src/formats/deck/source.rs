//! One file of a deck, cut into tokens.

use std::io::Read;
use std::rc::Rc;

use encoding_rs::WINDOWS_1252;

use super::{Keyword, Place};
use crate::base::diagnostic::Diagnostic;
use crate::base::text;
use crate::formats::lines::{read_whole, unreadable};

const LONGEST_FILE: u64 = 4 << 30;
const HEAD: u64 = 1 << 20;

/// How much of each file is read.
#[derive(Clone, Copy)]
pub(crate) enum Extent {
    Head,
    Whole,
}

pub(super) enum Token<'t> {
    Slash,
    Item {
        repeat: usize,
        /// Absent for a default.
        text: Option<&'t str>,
        line: u64,
        /// Whether it has a line to itself from the first column on, as a keyword has.
        is_alone: bool,
    },
}

pub(super) struct Source {
    pub name: Rc<str>,
    text: String,
    at: usize,
    line: u64,
    /// Whether `at` lies behind a keyword, on its line.
    follows_keyword: bool,
}

/// Line ends become `\n`, and what word processors put in place of blanks, quotes and minus signs is put back.
fn plain(bytes: Vec<u8>) -> String {
    let text = String::from_utf8(bytes).unwrap_or_else(|error| WINDOWS_1252.decode(error.as_bytes()).0.into_owned());
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text };
    if text.is_ascii() && !text.contains('\x1a') {
        return text;
    }
    let restored = |c: char| match c {
        '\u{2018}' | '\u{2019}' | '\u{201c}' | '\u{201d}' => '\'',
        '\u{2212}' => '-',
        '\u{feff}' | '\u{200b}' | '\x1a' => ' ',
        _ if c.is_whitespace() && c != '\n' => ' ',
        _ => c,
    };
    text.chars().map(restored).collect()
}

impl Source {
    pub fn new(name: &str, file: Box<dyn Read + Send>, extent: Extent) -> Result<Self, Diagnostic> {
        let bytes = match extent {
            Extent::Whole => read_whole(file, LONGEST_FILE),
            Extent::Head => {
                let mut head = Vec::new();
                // A file that was cut to its head may end anywhere.
                match text::decoded(file).and_then(|text| text.take(HEAD).read_to_end(&mut head)) {
                    Err(error) if head.is_empty() => Err(unreadable(error)),
                    _ => Ok(head),
                }
            }
        };
        let text = plain(bytes.map_err(|fault| fault.in_file("deck.file", name))?);
        Ok(Self { name: name.into(), text, at: 0, line: 1, follows_keyword: false })
    }

    pub fn place(&self) -> Place {
        Place { file: self.name.clone(), line: self.line }
    }

    pub fn bytes(&self) -> usize {
        self.text.len()
    }

    pub fn finish(&mut self) {
        self.at = self.text.len();
    }

    fn rest_of_line(&self) -> &str {
        let rest = &self.text[self.at..];
        &rest[..memchr::memchr(b'\n', rest.as_bytes()).unwrap_or(rest.len())]
    }

    fn skip_line(&mut self) {
        self.at += self.rest_of_line().len();
        self.follows_keyword = false;
    }

    pub fn is_at_line_end(&self) -> bool {
        let rest = self.text[self.at..].trim_start_matches([' ', '\t']);
        rest.is_empty() || rest.starts_with('\n') || rest.starts_with("--")
    }

    /// Moves to the next token. False at the end of the file.
    fn skip_blanks(&mut self) -> bool {
        loop {
            match self.text.as_bytes()[self.at..] {
                [] => return false,
                [b'\n', ..] => (self.at, self.line) = (self.at + 1, self.line + 1),
                [b'-', b'-', ..] => self.skip_line(),
                [b',', next, ..] if next.is_ascii_whitespace() || next == b'\'' || next == b'/' => self.at += 1,
                [blank, ..] if blank.is_ascii_whitespace() => self.at += 1,
                _ => return true,
            }
        }
    }

    /// Where the word at `at` ends. A comma before a digit stays in it, since it may be a decimal one.
    fn end_of_word(&self, ends_at_slash: bool) -> usize {
        let bytes = self.text.as_bytes();
        let is_end = |at: &usize| match bytes[*at..] {
            [b'-', b'-', ..] => true,
            [b'/', ..] => ends_at_slash,
            [b',', next, ..] => next.is_ascii_whitespace() || next == b'\'' || next == b'/',
            _ => bytes[*at].is_ascii_whitespace(),
        };
        (self.at..bytes.len()).find(is_end).unwrap_or(bytes.len())
    }

    pub fn first_word_of_next_line(&mut self) -> Option<(String, Place)> {
        if self.follows_keyword {
            self.skip_line();
        }
        self.skip_blanks().then(|| {
            let word = &self.text[self.at..self.end_of_word(false)];
            // What follows a keyword without a blank, as in `GRID=====`, is no part of it.
            let word =
                word.get(1..).and_then(|rest| rest.find(['=', '/'])).map_or(word, |end| &word[..=end]).to_owned();
            (self.at, self.follows_keyword) = (self.at + word.len(), true);
            (word, self.place())
        })
    }

    pub fn next_line(&mut self) -> String {
        if self.is_at_line_end() {
            self.skip_line();
            self.skip_blanks();
        }
        let line = self.rest_of_line().trim().to_owned();
        self.skip_line();
        line
    }

    /// Text behind a keyword is a remark, unless it looks like the keyword's data.
    fn skip_remark(&mut self) {
        if std::mem::take(&mut self.follows_keyword) {
            let rest = self.rest_of_line().split("--").next().unwrap_or_default().trim_start();
            if !rest.contains('/') && !rest.starts_with(|c: char| c.is_ascii_digit() || "+-.'\"".contains(c)) {
                self.skip_line();
            }
        }
    }

    /// The text at `at`, without its quotes. `None` if a quote is not closed on its line.
    fn take_text(&mut self, ends_at_slash: bool) -> Option<&str> {
        let (start, end) = match self.text.as_bytes()[self.at] {
            quote @ (b'\'' | b'"') => {
                let length = memchr::memchr2(quote, b'\n', &self.text.as_bytes()[self.at + 1..])?;
                let end = Some(self.at + 1 + length).filter(|&end| self.text.as_bytes()[end] == quote)?;
                (std::mem::replace(&mut self.at, end + 1) + 1, end)
            }
            _ => {
                let end = self.end_of_word(ends_at_slash);
                (std::mem::replace(&mut self.at, end), end)
            }
        };
        Some(self.text[start..end].trim())
    }

    /// The record of `INCLUDE`, whose name may hold slashes without being in quotes.
    pub fn path(&mut self) -> Option<String> {
        self.skip_remark();
        let path =
            if self.skip_blanks() { self.take_text(false)?.trim_end_matches('/').to_owned() } else { return None };
        self.skip_line();
        Some(path).filter(|path| !path.is_empty())
    }

    /// The next token of the data of `keyword`.
    pub fn token(&mut self, keyword: &Keyword) -> Result<Token<'_>, Diagnostic> {
        self.skip_remark();
        if !self.skip_blanks() {
            return Err(keyword.fault("the file ends before its data do; is a `/` missing?"));
        }
        let (rest, line) = (&self.text.as_bytes()[self.at..], self.line);
        if rest[0] == b'/' {
            self.skip_line();
            return Ok(Token::Slash);
        }
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (mut repeat, mut is_alone) = (1, false);
        if rest.get(digits) == Some(&b'*') && (digits > 0 || self.end_of_word(true) == self.at + 1) {
            if digits > 0 {
                repeat = self.text[self.at..][..digits].parse().unwrap_or(usize::MAX);
            }
            self.at += digits + 1;
            if repeat == 0 {
                return Err(self.place().fault(format!("{}: a repeat count must be at least 1", keyword.name)));
            } else if self.end_of_word(true) == self.at {
                return Ok(Token::Item { repeat, text: None, line, is_alone });
            }
        } else if rest[0].is_ascii_alphabetic() && self.text[..self.at].ends_with('\n') {
            let after = self.text[self.end_of_word(true)..].trim_start_matches([' ', '\t']);
            is_alone = after.is_empty() || after.starts_with('\n') || after.starts_with("--");
        }
        let place = self.place();
        let unclosed = || place.fault(format!("{}: a quote is not closed on its line", keyword.name));
        Ok(Token::Item { repeat, text: Some(self.take_text(true).ok_or_else(unclosed)?), line, is_alone })
    }
}
