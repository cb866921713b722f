//! The banner and the size line.

use crate::base::diagnostic::{Diagnostic, excerpt, suggest};
use crate::formats::lines::{Pieces, take_line};
use crate::formats::matrix_file::Outline;
use crate::linalg::assemble::Entries;
use crate::linalg::csr::MAX_INDEX;

/// Lines of other text, such as a title, that may stand above the banner.
const MOST_LINES_ABOVE_BANNER: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Layout {
    Coordinate,
    Array,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Symmetry {
    General,
    Symmetric,
    Skew,
}

impl Symmetry {
    /// Adds an entry and its mirror image.
    #[inline(always)]
    pub(in crate::formats) fn push(self, entries: &mut Entries, row: u32, column: u32, value: f64) {
        entries.push(row, column, value);
        match self {
            Self::Symmetric if row != column => entries.push(column, row, value),
            Self::Skew if row != column => entries.push(column, row, -value),
            _ => {}
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub layout: Layout,
    pub symmetry: Symmetry,
    /// The file gives places but no values; each entry is 1.
    pub is_pattern: bool,
    /// An entry has one index.
    pub is_vector: bool,
    pub rows: usize,
    pub columns: usize,
    /// The entries that the file lists, before mirroring.
    pub entries: usize,
    /// The number of the size line.
    pub lines: u64,
}

impl Header {
    pub fn outline(&self) -> Outline {
        let Self { rows, columns, is_pattern, symmetry, entries, .. } = *self;
        let stored = if symmetry == Symmetry::General { entries } else { 2 * entries };
        Outline {
            rows,
            columns,
            stored,
            is_symmetric: symmetry == Symmetry::Symmetric,
            is_pattern,
            line: Some(self.lines),
        }
    }

    /// The (row, column) of each value of an array: column by column, the lower triangle if symmetric.
    pub(super) fn array_places(&self) -> impl Iterator<Item = (u32, u32)> + use<> {
        let (rows, symmetry) = (self.rows as u32, self.symmetry);
        (0..self.columns as u32).flat_map(move |column| {
            let first = match symmetry {
                Symmetry::General => 0,
                Symmetry::Symmetric => column,
                Symmetry::Skew => column + 1,
            };
            (first..rows).map(move |row| (row, column))
        })
    }
}

/// The header, and the rest of the piece in which it ends.
pub(super) fn read(pieces: &mut Pieces) -> Result<(Header, Vec<u8>), Diagnostic> {
    let (mut number, mut banner, mut above) = (0, None, Vec::new());
    loop {
        let piece = pieces.next()?;
        if piece.is_empty() {
            return Err(match banner {
                Some(_) => Diagnostic::on_line(number, "the file ends before its size line"),
                None => missing_banner(&above),
            });
        }
        let mut rest = &piece[..];
        while !rest.is_empty() {
            number += 1;
            let line = String::from_utf8_lossy(take_line(&mut rest));
            let line = line.trim();
            let at_line = |cause: String| Diagnostic::on_line(number, cause);
            match (banner, banner_words(line)) {
                _ if line.is_empty() => {}
                (None, Some(words)) => banner = Some(parse_banner(&words).map_err(at_line)?),
                (None, None) if above.len() == MOST_LINES_ABOVE_BANNER => return Err(missing_banner(&above)),
                (None, None) => above.push((number, excerpt(line))),
                (Some(_), _) if line.starts_with('%') => {}
                (Some(banner), _) => {
                    let header = parse_size(line, Header { lines: number, ..banner }).map_err(at_line)?;
                    return Ok((header, rest.to_vec()));
                }
            }
        }
    }
}

fn missing_banner(lines: &[(u64, String)]) -> Diagnostic {
    let Some((number, first)) = lines.first() else {
        return Diagnostic::on_line(1, "the file is empty");
    };
    let message = format!(
        "found `{first}` in place of a banner such as `%%MatrixMarket matrix coordinate real general`; \
         without one the layout and the symmetry are unknown"
    );
    Diagnostic::on_line(*number, message)
}

/// The words after `%%MatrixMarket`, in lower case, if this is the banner.
fn banner_words(line: &str) -> Option<Vec<String>> {
    let lower = line.strip_prefix('%')?.trim_start_matches(['%', ' ']).to_lowercase();
    Some(lower.strip_prefix("matrixmarket")?.split_whitespace().map(str::to_owned).collect())
}

fn parse_banner(words: &[String]) -> Result<Header, String> {
    fn choose<T: Copy>(what: &str, word: Option<&String>, choices: &[(&str, T)]) -> Result<T, String> {
        let names = || choices.iter().map(|(name, _)| *name);
        let Some(word) = word else {
            return Err(format!("the banner lacks the {what}: {}", names().collect::<Vec<_>>().join(", ")));
        };
        let choice = choices.iter().find(|(name, _)| name == word).map(|(_, choice)| *choice);
        choice
            .ok_or_else(|| format!("the banner has the unknown {what} `{}`; {}", excerpt(word), suggest(word, names())))
    }
    if words.get(2).is_some_and(|field| field == "complex") {
        return Err("the values are complex, and only real systems are supported".to_owned());
    }
    let is_vector = choose("object", words.first(), &[("matrix", false), ("vector", true)])?;
    let layout = choose("format", words.get(1), &[("coordinate", Layout::Coordinate), ("array", Layout::Array)])?;
    let fields =
        [("real", false), ("double", false), ("integer", false), ("unsigned-integer", false), ("pattern", true)];
    let is_pattern = choose("field", words.get(2), &fields)?;
    let symmetries = [
        ("general", Symmetry::General),
        ("symmetric", Symmetry::Symmetric),
        ("hermitian", Symmetry::Symmetric),
        ("skew-symmetric", Symmetry::Skew),
    ];
    let symmetry = choose("symmetry", words.get(3), &symmetries)?;
    if is_pattern && layout == Layout::Array {
        return Err("an array has values, so its field cannot be `pattern`".to_owned());
    }
    Ok(Header { layout, symmetry, is_pattern, is_vector, rows: 0, columns: 0, entries: 0, lines: 0 })
}

fn parse_size(line: &str, banner: Header) -> Result<Header, String> {
    let numbers: Option<Vec<u128>> = line.split_whitespace().map(|word| word.parse().ok()).collect();
    let (rows, columns, listed) = match (banner.layout, banner.is_vector, numbers.as_deref()) {
        (Layout::Coordinate, false, Some(&[rows, columns, entries])) => (rows, columns, Some(entries)),
        (Layout::Coordinate, true, Some(&[rows, entries])) => (rows, 1, Some(entries)),
        (Layout::Array, false, Some(&[rows, columns])) => (rows, columns, None),
        (Layout::Array, true, Some(&[rows])) => (rows, 1, None),
        (layout, is_vector, _) => {
            let shape = if is_vector { "length" } else { "rows columns" };
            let entries = if layout == Layout::Coordinate { " entries" } else { "" };
            let found = excerpt(line);
            return Err(format!(
                "expected the size line `{shape}{entries}` in whole numbers parted by spaces, found `{found}`"
            ));
        }
    };
    let past_limit = |what: &str, count: u128| format!("{count} {what} are past the limit of {MAX_INDEX}");
    if rows.max(columns) > MAX_INDEX as u128 {
        return Err(past_limit("rows or columns", rows.max(columns)));
    }
    if banner.symmetry != Symmetry::General && rows != columns {
        return Err(format!("the banner declares a symmetry, but the matrix is {rows} x {columns}"));
    }
    let entries = listed.unwrap_or(match banner.symmetry {
        Symmetry::General => rows * columns,
        Symmetry::Symmetric => rows * (rows + 1) / 2,
        Symmetry::Skew => rows * rows.saturating_sub(1) / 2,
    });
    if entries > MAX_INDEX as u128 {
        return Err(past_limit("entries", entries));
    }
    Ok(Header { rows: rows as usize, columns: columns as usize, entries: entries as usize, ..banner })
}
