//! Tables of numbers in rows, one table for each region.

use super::sections::Sections;
use crate::base::diagnostic::Diagnostic;
use crate::base::units::format_number;
use crate::formats::deck::Record;

/// A column's name, and what must hold in it.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub name: &'static str,
    /// 1 if it must not fall, -1 if it must not rise, else 0. The first column must rise.
    pub trend: f64,
    pub range: Range,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Range {
    Any,
    NotNegative,
    Positive,
    Share,
}

pub(super) type Rows = Vec<Vec<f64>>;

/// Reads `count` records and turns each into a table. An empty one repeats the table before it.
pub(super) fn for_regions<T: Clone>(
    count: usize,
    deck: &mut Sections,
    read: &mut dyn FnMut(Record, &mut Sections) -> Result<T, Diagnostic>,
) -> Result<Vec<T>, Diagnostic> {
    let mut tables: Vec<T> = Vec::new();
    for _ in 0..count {
        let record = deck.reader.record()?;
        tables.push(match tables.last() {
            Some(last) if record.len() == 0 => last.clone(),
            _ => read(record, deck)?,
        });
    }
    Ok(tables)
}

/// The rows from the item `first` on. A default between two numbers of a column is interpolated.
pub(super) fn rows(record: &Record, first: usize, columns: &[Column], fewest: usize) -> Result<Rows, Diagnostic> {
    let (width, items) = (columns.len(), (record.len() + 1).saturating_sub(first));
    // A keyword that was swallowed says more than a count does.
    let numbers = (first..first + items).map(|item| record.number(item)).collect::<Result<Vec<_>, _>>()?;
    if !items.is_multiple_of(width) || items < fewest * width {
        let names: Vec<&str> = columns.iter().map(|column| column.name).collect();
        let cause = format!("expected {fewest} or more rows of {}, found {items} numbers", names.join(", "));
        return Err(record.fault(first, cause));
    }
    let mut rows = vec![vec![0.0; width]; items / width];
    for (place, &Column { name, trend, range }) in columns.iter().enumerate() {
        let given: Vec<(usize, f64)> =
            (0..rows.len()).filter_map(|row| Some((row, numbers[row * width + place]?))).collect();
        for row in 0..rows.len() {
            let fault = |cause: String| record.fault(first + row * width + place, cause);
            let next = given.partition_point(|known| known.0 < row);
            let value = match (next.checked_sub(1).map(|last| given[last]), given.get(next)) {
                (_, Some(&(at, value))) if at == row => value,
                (Some((above, from)), Some(&(below, to))) if place > 0 => {
                    from + (to - from) * (rows[row][0] - rows[above][0]) / (rows[below][0] - rows[above][0])
                }
                _ => return Err(fault(format!("{name} has no default in this row"))),
            };
            let change = row.checked_sub(1).map_or(f64::NAN, |above| value - rows[above][place]);
            let complaint = match range {
                Range::NotNegative if value < 0.0 => "is negative",
                Range::Positive if value <= 0.0 => "is not positive",
                Range::Share if !(0.0..=1.0).contains(&value) => "does not lie from 0 to 1",
                _ if place == 0 && change <= 0.0 => "is not greater than in the row before",
                _ if trend * change < 0.0 && trend > 0.0 => "is less than in the row before",
                _ if trend * change < 0.0 => "is greater than in the row before",
                _ => "",
            };
            if !complaint.is_empty() {
                return Err(fault(format!("{name} = {} {complaint}", format_number(value))));
            }
            rows[row][place] = value;
        }
    }
    Ok(rows)
}

/// One table of at least `fewest` rows for each region.
pub(super) fn read(
    count: usize,
    columns: &[Column],
    fewest: usize,
    deck: &mut Sections,
) -> Result<Vec<Rows>, Diagnostic> {
    for_regions(count, deck, &mut |record, _| rows(&record, 1, columns, fewest))
}

pub(super) const fn column(name: &'static str, trend: f64, range: Range) -> Column {
    Column { name, trend, range }
}
