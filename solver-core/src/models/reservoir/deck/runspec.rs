//! The section `RUNSPEC`: the size of the grid, the phases, the units and the start.

use jiff::civil::{DateTime, Time, date};

use super::keywords::Section;
use super::sections::Sections;
use crate::base::diagnostic::Diagnostic;
use crate::formats::deck::Record;
use crate::models::reservoir::fluid::{GAS, OIL, WATER};
use crate::models::reservoir::units::{FIELD, METRIC, Units};

pub(super) const MOST_CELLS: usize = 100_000_000;
const MOST_TABLES: usize = 10_000;
const MONTHS: [&str; 13] = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC", "JLY"];

pub(in crate::models::reservoir) struct Runspec {
    pub title: Option<String>,
    pub shape: [usize; 3],
    pub has: [bool; 3],
    pub(super) dissolves: bool,
    pub(super) units: &'static Units,
    pub(super) start: DateTime,
    /// The numbers of saturation tables, of fluids and of regions of equilibrium.
    pub(super) curves: usize,
    pub(super) fluids: usize,
    pub(super) regions: usize,
    pub(super) connects_any_layers: bool,
}

/// A record of `START` or `DATES`.
pub(super) fn moment(record: &Record) -> Result<DateTime, Diagnostic> {
    let (day, month) = (record.at_most(4)?.required_count(1, 31)?, record.required_choice(2, &MONTHS)?);
    let month = MONTHS[..12].iter().position(|&name| name == month).map_or(7, |before| before as i8 + 1);
    let day = jiff::civil::Date::new(record.required_count(3, 9999)? as i16, month, day as i8)
        .map_err(|_| record.fault(1, "the month has no such day"))?;
    let time = record.text(4).map_or(Ok(Time::midnight()), str::parse);
    Ok(day.to_datetime(time.map_err(|_| record.fault(4, "expected a time such as 08:30:00"))?))
}

pub(super) fn shape(record: &Record) -> Result<[usize; 3], Diagnostic> {
    let count = |item| record.required_count(item, MOST_CELLS);
    let shape = [count(1)?, count(2)?, count(3)?];
    if shape.iter().map(|&cells| cells as f64).product::<f64>() > MOST_CELLS as f64 {
        return Err(record.fault(1, format!("a grid is limited to {MOST_CELLS} cells")));
    }
    Ok(shape)
}

impl Runspec {
    pub(super) fn read(deck: &mut Sections) -> Result<Self, Diagnostic> {
        let mut spec = Self {
            title: None,
            shape: [0; 3],
            has: [false; 3],
            dissolves: false,
            units: &METRIC,
            start: date(1983, 1, 1).into(),
            curves: 1,
            fluids: 1,
            regions: 1,
            connects_any_layers: true,
        };
        let mut units = None;
        while let Some(keyword) = deck.next(Section::Runspec)? {
            match &*keyword.name {
                "TITLE" => spec.title = Some(deck.reader.line()),
                "DIMENS" => spec.shape = shape(deck.reader.record()?.at_most(3)?)?,
                "OIL" => spec.has[OIL] = true,
                "WATER" => spec.has[WATER] = true,
                "GAS" => spec.has[GAS] = true,
                "DISGAS" => spec.dissolves = true,
                "NONNC" => spec.connects_any_layers = false,
                "START" => spec.start = moment(&deck.reader.record()?)?,
                "EQLDIMS" => spec.regions = deck.loose_record()?.count(1, MOST_TABLES)?.unwrap_or(1),
                "TABDIMS" => {
                    let record = deck.loose_record()?;
                    spec.curves = record.count(1, MOST_TABLES)?.unwrap_or(1);
                    spec.fluids = record.count(2, MOST_TABLES)?.unwrap_or(1);
                }
                name if units.replace(keyword.name.clone()).is_some_and(|earlier| &*earlier != name) => {
                    return Err(keyword.fault("give FIELD or METRIC, not both"));
                }
                name => spec.units = if name == "FIELD" { &FIELD } else { &METRIC },
            }
        }
        let cause = match spec.has {
            _ if spec.shape[0] == 0 => "DIMENS is missing",
            [false, ..] | [_, false, false] => {
                "give OIL with WATER, GAS or both; for one phase there is the kind `darcy`"
            }
            [.., false] if spec.dissolves => "DISGAS needs GAS",
            _ => return Ok(spec),
        };
        Err(deck.lack(Section::Runspec, cause))
    }
}
