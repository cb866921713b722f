//! Faults in a user's input, each with its place.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// One fault in a case or in a file that it names.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Diagnostic {
    /// The key, such as `solver.tolerance` or `expect[0].value`; empty for the whole document.
    pub path: String,
    /// The line, from 1: of `file` if that is given, otherwise of the case.
    pub line: Option<u64>,
    /// The data file that holds the fault.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The cause.
    pub message: String,
}

impl Diagnostic {
    pub(crate) fn new(path: impl Into<String>, message: impl Into<String>) -> Self {
        Self { path: path.into(), line: None, file: None, message: message.into() }
    }

    pub(crate) fn on_line(line: u64, message: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::new("", message) }
    }

    /// Places a fault that a reader found in the file `name`, which the key `path` names.
    pub(crate) fn in_file(self, path: &str, name: &str) -> Self {
        let place = self.line.map_or_else(|| name.to_owned(), |line| format!("{name}, line {line}"));
        let message = format!("{place}: {}", self.message);
        Self { path: path.to_owned(), line: self.line, file: Some(name.to_owned()), message }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let (Some(line), None) = (self.line, &self.file) {
            write!(f, "line {line}: ")?;
        }
        if !self.path.is_empty() {
            write!(f, "{}: ", self.path)?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Diagnostic {}

/// The end of a message about an unknown word: the nearest known one, or else all of them.
pub(crate) fn suggest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let word = excerpt(word).to_lowercase();
    let distance = |candidate: &str| {
        let candidate = &candidate.to_lowercase();
        let abbreviated =
            word.len().min(candidate.len()) >= 3 && (candidate.starts_with(&word) || word.starts_with(candidate));
        let edits = strsim::damerau_levenshtein(&word, candidate);
        if abbreviated { edits.min(1) } else { edits }
    };
    match known.iter().min_by_key(|candidate| distance(candidate)) {
        Some(nearest) if distance(nearest) <= (word.len() / 3).max(1) => format!("did you mean `{nearest}`?"),
        Some(_) => format!("expected one of `{}`", known.join("`, `")),
        None => "none is allowed here".to_owned(),
    }
}

/// A user's text, made short and printable enough to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 60;
    let printable = |c: char| if c.is_control() { '\u{fffd}' } else { c };
    let mut short: String = text.chars().take(LONGEST).map(printable).collect();
    if text.chars().nth(LONGEST).is_some() {
        short.push('…');
    }
    short
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_the_nearest_word_or_lists_all() {
        let known = ["tolerance", "method", "max_iterations"];
        assert_eq!(suggest("tolerence", known), "did you mean `tolerance`?");
        assert_eq!(suggest("tol", known), "did you mean `tolerance`?");
        assert_eq!(suggest("METHOD", known), "did you mean `method`?");
        assert_eq!(suggest("colour", known), "expected one of `tolerance`, `method`, `max_iterations`");
    }
}
