//! The saturation tables of `PROPS`, in either family of keywords.

use super::runspec::Runspec;
use super::sections::Sections;
use super::tables::{self, Column, Range, Rows, column};
use crate::base::diagnostic::Diagnostic;
use crate::base::units::format_number;
use crate::formats::deck::Keyword;
use crate::models::reservoir::curves::Curves;
use crate::models::reservoir::fluid::{GAS, WATER};
use crate::models::reservoir::table::Table;

const fn rising(name: &'static str) -> Column {
    column(name, 1.0, Range::Share)
}
const PCOW: Column = column("Pcow", -1.0, Range::Any);
const PCOG: Column = column("Pcog", 1.0, Range::Any);
const TABLES: [(&str, &[Column]); 6] = [
    ("SWOF", &[rising("Sw"), rising("krw"), column("krow", -1.0, Range::Share), PCOW]),
    ("SGOF", &[rising("Sg"), rising("krg"), column("krog", -1.0, Range::Share), PCOG]),
    ("SWFN", &[rising("Sw"), rising("krw"), PCOW]),
    ("SGFN", &[rising("Sg"), rising("krg"), PCOG]),
    ("SOF2", &[rising("So"), rising("kro")]),
    ("SOF3", &[rising("So"), rising("krow"), rising("krog")]),
];
/// Rows of the two curves of oil that are this close are one.
const SAME_SATURATION: f64 = 1e-10;

/// By their places in `TABLES`.
#[derive(Default)]
pub(super) struct SaturationTables([Option<Vec<Rows>>; 6]);

impl SaturationTables {
    /// False if the keyword is another one.
    pub fn read(&mut self, keyword: &Keyword, spec: &Runspec, deck: &mut Sections) -> Result<bool, Diagnostic> {
        let Some(place) = TABLES.iter().position(|table| table.0 == &*keyword.name) else { return Ok(false) };
        let tables = tables::read(spec.curves, TABLES[place].1, 2, deck)?;
        if let Some(first) = tables.iter().map(|rows| &rows[0]).find(|first| first[1] > 0.0) {
            let [saturation, permeability] =
                [0, 1].map(|column| (TABLES[place].1[column].name, format_number(first[column])));
            let (row, name) = (format!("{} = {}", saturation.0, saturation.1), permeability.0);
            return Err(keyword.fault(format!("{name} must begin at 0, but is {} at {row}", permeability.1)));
        }
        self.0[place] = Some(tables);
        Ok(true)
    }

    pub fn finish(&self, spec: &Runspec) -> Result<Vec<Curves>, String> {
        let is_first_family = self.0[2..].iter().all(Option::is_none);
        if !is_first_family && self.0[..2].iter().any(Option::is_some) {
            return Err("SWOF and SGOF cannot be mixed with SWFN, SGFN, SOF2 and SOF3".to_owned());
        }
        let given = |place: usize| self.0[place].as_ref().ok_or_else(|| format!("{} is missing", TABLES[place].0));
        let of_phase =
            |phase: usize| spec.has[phase].then(|| given(phase - 1 + if is_first_family { 0 } else { 2 })).transpose();
        let (water, gas) = (of_phase(WATER)?, of_phase(GAS)?);
        let oil =
            (!is_first_family).then(|| given(if water.is_some() && gas.is_some() { 5 } else { 4 })).transpose()?;
        let curves = |region: usize| {
            let [water, gas, oil] = [water, gas, oil].map(|tables| tables.map(|tables| &tables[region]));
            let oil = match oil {
                Some(rows) => with_last_column(Some(rows)),
                None => against_oil(water, gas),
            };
            Curves::new(oil, with_last_column(water), with_last_column(gas))
        };
        Ok((0..spec.curves).map(curves).collect())
    }
}

/// The second and the last column against the first.
fn with_last_column(rows: Option<&Rows>) -> Table<2> {
    let row = |row: &Vec<f64>| (row[0], [row[1], row[row.len() - 1]]);
    Table::new(&rows.map_or(vec![(0.0, [0.0; 2])], |rows| rows.iter().map(row).collect()))
}

/// k_row of `SWOF` and k_rog of `SGOF`, against the saturation of oil.
fn against_oil(water: Option<&Rows>, gas: Option<&Rows>) -> Table<2> {
    let turned = |rows: &Rows, full: f64| {
        Table::new(&rows.iter().rev().map(|row| (full - row[0], [row[2]])).collect::<Vec<_>>())
    };
    let connate = water.map_or(0.0, |rows| rows[0][0]);
    let curves: Vec<Table<1>> =
        water.map(|rows| turned(rows, 1.0)).into_iter().chain(gas.map(|rows| turned(rows, 1.0 - connate))).collect();
    let mut saturations: Vec<f64> = curves.iter().flat_map(Table::arguments).copied().collect();
    saturations.sort_by(f64::total_cmp);
    saturations.dedup_by(|next, last| *next - *last < SAME_SATURATION);
    let row = |&oil: &f64| (oil, [curves[0].at(oil)[0], curves[curves.len() - 1].at(oil)[0]]);
    Table::new(&saturations.iter().map(row).collect::<Vec<_>>())
}
