//! A value over time, from a table as a spreadsheet or an instrument saves it.
//!
//! Cells are parted by semicolons, tabs, commas or spaces. Lines above the first row of numbers are titles, and the
//! last of them names the columns. The first column is the time.

use std::io::Read;

use super::lines::read_whole;
use crate::base::diagnostic::{Diagnostic, excerpt, suggest};
use crate::base::text;

const MOST_BYTES: usize = 64 << 20;

/// (time, value), with rising times. `column` is a name in the header.
pub(crate) fn read(source: impl Read + Send, column: Option<&str>) -> Result<Vec<[f64; 2]>, Diagnostic> {
    let text = text::decode(&read_whole(source, MOST_BYTES as u64)?, usize::MAX - 1)
        .map_err(|error| Diagnostic::new("", error.to_string()))?;
    let has_content = |line: &str| !line.starts_with('#') && line.chars().any(char::is_alphanumeric);
    let lines: Vec<(u64, &str)> = (1..).zip(text.lines().map(str::trim)).filter(|line| has_content(line.1)).collect();
    let is_row = |line: &str, separator: char| {
        let cells = cells(line, separator);
        cells.len() >= 2 && number(cells[0]).is_some() && cells[1..].iter().any(|cell| number(cell).is_some())
    };
    // Spaces come before commas, which may be decimal ones, unless the commas stand beside them.
    let separator_of = |line: &str| {
        let is_spaced = !line.contains(", ") && !line.contains(" ,");
        [';', '\t', ' ', ','].into_iter().find(|&separator| (separator != ' ' || is_spaced) && is_row(line, separator))
    };
    let Some((first, separator)) = lines.iter().enumerate().find_map(|(at, line)| Some((at, separator_of(line.1)?)))
    else {
        return Err(Diagnostic::new("", "there is no row with a time and a value, such as `0.1, 2.5`"));
    };
    let width = cells(lines[first].1, separator).len();
    let header = first.checked_sub(1).map(|above| cells(lines[above].1, separator)).unwrap_or_default();
    let starts_with_number = header.first().is_some_and(|cell| number(cell).is_some());
    if starts_with_number || (header.len() == width && header[1..].iter().all(|cell| number(cell).is_some())) {
        let (line, content) = lines[first - 1];
        let cause = format!("`{}` is neither a header nor a time and a value", excerpt(content));
        return Err(Diagnostic::on_line(line, cause));
    }
    let place = place_of(column, &header, width).map_err(|cause| Diagnostic::on_line(lines[first].0, cause))?;

    let (mut rows, mut marks) = (Vec::<[f64; 2]>::new(), [false; 2]);
    for &(line, content) in &lines[first..] {
        let cells = cells(content, separator);
        if cells.len() != width {
            let cause = format!("`{}` does not have {width} cells, as the first row has", excerpt(content));
            return Err(Diagnostic::on_line(line, cause));
        }
        let [time, value] = [0, place].map(|at| {
            number(cells[at])
                .ok_or_else(|| Diagnostic::on_line(line, format!("`{}` is not a number", excerpt(cells[at]))))
        });
        let row = [time?, value?];
        for (is_used, mark) in marks.iter_mut().zip(['.', ',']) {
            *is_used |= cells[0].contains(mark) || cells[place].contains(mark);
        }
        if marks == [true; 2] {
            let cause = "the numbers have both points and commas, so one may part thousands; save them without that";
            return Err(Diagnostic::on_line(line, cause));
        }
        if rows.last().is_some_and(|last| last[0] >= row[0]) {
            return Err(Diagnostic::on_line(line, format!("the time {} is not later than the one before", row[0])));
        }
        rows.push(row);
    }
    if rows.len() < 2 { Err(Diagnostic::new("", "a table needs at least two rows of numbers")) } else { Ok(rows) }
}

fn place_of(column: Option<&str>, header: &[&str], width: usize) -> Result<usize, String> {
    let names = || header.iter().take(width).copied();
    let is_time = |name: &str| name.to_lowercase().split(|c: char| !c.is_alphabetic()).next() == Some("time");
    match column {
        _ if names().skip(1).any(is_time) => Err("the time must be the first column".to_owned()),
        None if width == 2 => Ok(1),
        None => Err(format!("there are {width} columns; name the one that is meant with the key `column`")),
        Some(wanted) => names()
            .position(|name| name.to_lowercase() == wanted.trim().to_lowercase())
            .ok_or_else(|| format!("no column is called `{}`; {}", excerpt(wanted), suggest(wanted, names()))),
    }
}

/// Without quotes, and without empty cells at either end.
fn cells(line: &str, separator: char) -> Vec<&str> {
    let mut is_quoted = false;
    let parts = line.split(|c: char| {
        is_quoted ^= c == '"';
        c == separator && !is_quoted
    });
    let parts = parts.map(|cell| cell.trim().trim_matches('"').trim()).skip_while(|cell| cell.is_empty());
    let mut cells: Vec<&str> = parts.filter(|cell| separator != ' ' || !cell.is_empty()).collect();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

fn number(cell: &str) -> Option<f64> {
    cell.replace(',', ".").replace('−', "-").parse().ok().filter(|value: &f64| value.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_gives_the_same_rows() {
        for text in [
            "0,1.5\n0.25,-2\n",
            "\u{feff}Probe 3, left\r\n\r\nTime (s);Q\r\n0;1,5\r\n;\r\n0,25;-2\r\n",
            "# t q\n  0   1,5\n0,25 -2",
            "t\tq\t\n0\t1.5\t\n2.5e-1\t−2\t\n",
            "\"t\",\"q\"\n\"0\",\"1,5\"\n\"0,25\", \"-2\"\n",
            "0, 1.5\n0.25, -2",
        ] {
            assert_eq!(read(text.as_bytes(), None).unwrap(), [[0.0, 1.5], [0.25, -2.0]], "{text}");
        }
        assert_eq!(read(&b"t,p,Q\n0,9,1\n1,9,2"[..], Some("q")).unwrap(), [[0.0, 1.0], [1.0, 2.0]]);
    }

    #[test]
    fn what_is_ambiguous_or_wrong_is_named() {
        for (text, words) in [
            ("0,0,1,5\n0,25,2,5", "4 columns"),
            ("0,1\n0,25,2", "line 2: `0,25,2` does not have 2 cells"),
            ("0,1\n1,n/a", "line 2: `n/a` is not a number"),
            ("t,q\n0,\n1,1\n2,1", "line 2: `0,` is neither"),
            ("t,q\nn/a,3\n1,1\n2,1", "line 2: `n/a,3` is neither"),
            ("0;1,250\n0.5;900", "line 2: the numbers have both points and commas"),
            ("0,1\n2,1\n1,1", "line 3: the time 1 is not later"),
            ("q,time\n0,1\n1,2", "first column"),
            ("t,q\n", "no row"),
        ] {
            let message = read(text.as_bytes(), None).unwrap_err().to_string();
            assert!(message.contains(words), "{message}");
        }
    }
}
