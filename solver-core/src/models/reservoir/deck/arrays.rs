//! Arrays with a number for each cell, and the keywords that edit them within a box.

use std::collections::BTreeMap;
use std::ops::Range;

use super::keywords::Section;
use super::sections::Sections;
use crate::base::diagnostic::{Diagnostic, excerpt, suggest};
use crate::base::units::format_number;
use crate::formats::deck::{Keyword, Place, Record};
use crate::models::reservoir::grid::describe;

pub(super) type Region = [Range<usize>; 3];

/// Arrays that may be given for the top layers alone.
const LAYERED: [&str; 4] = ["DX", "DY", "DZ", "TOPS"];

/// The arrays of one section. A number that has not been given is NaN.
pub(super) struct Arrays {
    section: Section,
    shape: [usize; 3],
    region: Region,
    /// Each with the place that changed it last.
    given: BTreeMap<&'static str, (Vec<f64>, Place)>,
}

fn default_of(name: &str) -> f64 {
    if name.starts_with("MULT") || name.ends_with("NUM") || name == "NTG" { 1.0 } else { f64::NAN }
}

pub(super) fn cells([nx, ny, _]: [usize; 3], [is, js, ks]: Region) -> impl Iterator<Item = usize> {
    ks.flat_map(move |k| js.clone().map(move |j| nx * (j + ny * k))).flat_map(move |row| row + is.start..row + is.end)
}

/// The box in the six items from `first` on. `None` if all are defaulted; a single default is the grid's side.
pub(super) fn region(record: &Record, first: usize, shape: [usize; 3]) -> Result<Option<Region>, Diagnostic> {
    let mut region = shape.map(|cells| 0..cells);
    for (axis, range) in region.iter_mut().enumerate() {
        let item = first + 2 * axis;
        *range = record.count(item, shape[axis])?.unwrap_or(1) - 1
            ..record.count(item + 1, shape[axis])?.unwrap_or(shape[axis]);
        if range.start >= range.end {
            return Err(record.fault(item, "the box begins after its end"));
        }
    }
    Ok((first..first + 6).any(|item| record.text(item).is_some()).then_some(region))
}

impl Arrays {
    pub fn new(section: Section, shape: [usize; 3]) -> Self {
        Self { section, shape, region: shape.map(|cells| 0..cells), given: BTreeMap::new() }
    }

    pub fn has(&self, name: &str) -> bool {
        self.given.contains_key(name)
    }

    pub fn edited(&mut self, name: &'static str, place: Place) -> &mut Vec<f64> {
        let fresh = || (vec![default_of(name); self.shape.iter().product()], place.clone());
        let (values, last) = self.given.entry(name).or_insert_with(fresh);
        *last = place;
        values
    }

    /// Reads an array, or one of the edits.
    pub fn read(&mut self, keyword: &Keyword, deck: &mut Sections) -> Result<(), Diagnostic> {
        let whole = self.shape.map(|cells| 0..cells);
        if let Some(name) = self.section.arrays().find(|&name| name == &*keyword.name) {
            let ([across, along, down], shape, region) =
                (self.region.clone().map(|range| range.len()), self.shape, self.region.clone());
            let (needed, numbers) = (across * along * down, deck.reader.numbers(across * along * down)?);
            let has_top_layers =
                LAYERED.contains(&name) && !numbers.is_empty() && numbers.len().is_multiple_of(across * along);
            if numbers.len() < needed && !has_top_layers {
                let place = if region == whole { "grid" } else { "box" };
                return Err(
                    keyword.fault(format!("there are {} values, but the {place} has {needed} cells", numbers.len()))
                );
            }
            let values = self.edited(name, keyword.place.clone());
            cells(shape, region)
                .zip(numbers)
                .filter(|(_, number)| !number.is_nan())
                .for_each(|(cell, number)| values[cell] = number);
        } else if &*keyword.name == "BOX" {
            self.region = region(deck.reader.record()?.at_most(6)?, 1, self.shape)?.unwrap_or(whole);
        } else if &*keyword.name == "ENDBOX" {
            self.region = whole;
        } else {
            // A record without a box takes that of the one before.
            let mut last = self.region.clone();
            for record in deck.reader.list()? {
                last = region(record.at_most(8)?, 3, self.shape)?.unwrap_or(last);
                self.edit(&keyword.name, &record, last.clone())?;
            }
        }
        Ok(())
    }

    fn name_in(&self, record: &Record, item: usize) -> Result<&'static str, Diagnostic> {
        let given = record.required_text(item)?;
        self.section.arrays().find(|name| name.eq_ignore_ascii_case(given)).ok_or_else(|| {
            let (shown, hint) = (excerpt(given), suggest(given, self.section.arrays()));
            record.fault(item, format!("`{shown}` is not a supported array of {}; {hint}", self.section.name()))
        })
    }

    fn edit(&mut self, operation: &str, record: &Record, region: Region) -> Result<(), Diagnostic> {
        let (name, shape) = (self.name_in(record, 1)?, self.shape);
        if operation != "EQUALS" && !self.has(name) && default_of(name).is_nan() {
            return Err(record.fault(1, format!("{name} has not been given yet")));
        } else if operation == "COPY" {
            let (source, target) = (self.edited(name, record.place(1)).clone(), self.name_in(record, 2)?);
            let target = self.edited(target, record.place(2));
            cells(shape, region).for_each(|cell| target[cell] = source[cell]);
            return Ok(());
        }
        let change: fn(f64, f64) -> f64 = match operation {
            "EQUALS" => |_, number| number,
            "MULTIPLY" => |old, number| old * number,
            "ADD" => |old, number| old + number,
            "MINVALUE" => |old, number| if old < number { number } else { old },
            _ => |old, number| if old > number { number } else { old },
        };
        let (number, values) = (record.required(2)?, self.edited(name, record.place(1)));
        cells(shape, region).for_each(|cell| values[cell] = change(values[cell], number));
        Ok(())
    }

    /// Gives each cell without a number that of the cell above it, plus `step` of that cell.
    pub fn fill_downwards(&mut self, name: &str, step: &dyn Fn(usize) -> f64) {
        let (Some((values, _)), layer) = (self.given.get_mut(name), self.shape[0] * self.shape[1]) else { return };
        for above in 0..values.len() - layer {
            if values[above + layer].is_nan() {
                values[above + layer] = values[above] + step(above);
            }
        }
    }

    /// Hands an array over, once every cell that `is_needed` has a number for which the rule holds.
    pub fn take(
        &mut self,
        name: &str,
        is_needed: &dyn Fn(usize) -> bool,
        (rule, holds): (&str, &dyn Fn(f64) -> bool),
        deck: &Sections,
    ) -> Result<Vec<f64>, Diagnostic> {
        let Some((values, place)) = self.given.remove(name) else {
            let default = Some(default_of(name)).filter(|default| !default.is_nan());
            let missing = || deck.lack(self.section, format!("{name} is missing"));
            return default.map(|default| vec![default; self.shape.iter().product()]).ok_or_else(missing);
        };
        let is_faulty = |&(cell, value): &(usize, &f64)| is_needed(cell) && !(value.is_finite() && holds(*value));
        match values.iter().enumerate().find(is_faulty).map(|(cell, &value)| (describe(self.shape, cell), value)) {
            Some((cell, value)) if value.is_nan() => Err(place.fault(format!("{name} has no value in {cell}"))),
            Some((cell, value)) => {
                Err(place.fault(format!("{name} is {} in {cell}, but must be {rule}", format_number(value))))
            }
            None => Ok(values),
        }
    }
}
