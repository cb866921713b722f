//! The section `GRID`.

use std::array::from_fn;
use std::collections::BTreeMap;

use super::arrays::{self, Arrays, Region};
use super::keywords::Section;
use super::runspec::{self, Runspec};
use super::schedule::matches;
use super::sections::Sections;
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::units::format_number;
use crate::formats::deck::{Keyword, Record};
use crate::models::reservoir::grid::corners::{Geometry, Pillar};
use crate::models::reservoir::grid::{Description, Pinch, describe, position};

const SIZES: [&str; 3] = ["DX", "DY", "DZ"];
const MULTIPLIERS: [[&str; 2]; 3] = [["MULTX-", "MULTX"], ["MULTY-", "MULTY"], ["MULTZ-", "MULTZ"]];
const FACES: [&str; 18] =
    ["X-", "X", "X+", "Y-", "Y", "Y+", "Z-", "Z", "Z+", "I-", "I", "I+", "J-", "J", "J+", "K-", "K", "K+"];
const NOT_NEGATIVE: (&str, &dyn Fn(f64) -> bool) = ("at least 0", &|value| value >= 0.0);
/// By how much of a foot two depths may be in the wrong order, as rounding leaves them.
const SLACK: f64 = 0.01;

struct Fault {
    /// The name of the multiplier that each piece acts as.
    pieces: Vec<(&'static str, Region)>,
    multiplier: f64,
}

struct Keys<'a> {
    spec: &'a Runspec,
    arrays: Arrays,
    pillars: Option<Vec<f64>>,
    depths: Option<(Vec<f64>, Keyword)>,
    faults: BTreeMap<String, Fault>,
    least_pore_volume: f64,
    pinch: Option<Pinch>,
    /// `NEWTRAN`, if it is there.
    by_corners: Option<Keyword>,
}

fn exactly(count: usize, keyword: &Keyword, deck: &mut Sections) -> Result<Vec<f64>, Diagnostic> {
    let numbers = deck.reader.numbers(count)?;
    if numbers.len() < count {
        return Err(keyword.fault(format!("there are {} values, but {count} are needed", numbers.len())));
    } else if numbers.iter().any(|number| number.is_nan()) {
        return Err(keyword.fault("its values have no default"));
    }
    Ok(numbers)
}

pub(super) fn read(deck: &mut Sections, spec: &Runspec) -> Result<Description, Diagnostic> {
    let mut keys = Keys {
        spec,
        arrays: Arrays::new(Section::Grid, spec.shape),
        pillars: None,
        depths: None,
        faults: BTreeMap::new(),
        least_pore_volume: 1e-6,
        pinch: None,
        by_corners: None,
    };
    while let Some(keyword) = deck.next(Section::Grid)? {
        keys.read(keyword, deck)?;
    }
    keys.finish(deck)
}

impl Keys<'_> {
    fn read(&mut self, keyword: Keyword, deck: &mut Sections) -> Result<(), Diagnostic> {
        let shape @ [nx, ny, nz] = self.spec.shape;
        match &*keyword.name {
            "COORD" => self.pillars = Some(exactly(6 * (nx + 1) * (ny + 1), &keyword, deck)?),
            "ZCORN" => self.depths = Some((exactly(8 * nx * ny * nz, &keyword, deck)?, keyword)),
            "NEWTRAN" => self.by_corners = Some(keyword),
            "MINPV" => self.least_pore_volume = deck.reader.record()?.at_most(1)?.not_negative(1)?.unwrap_or(1e-6),
            "FAULTS" => deck.reader.list()?.iter().try_for_each(|record| self.add_fault(record.at_most(8)?))?,
            "MULTFLT" => deck.reader.list()?.iter().try_for_each(|record| self.seal_faults(record.at_most(3)?))?,
            name @ ("DXV" | "DYV" | "DZV") => {
                let axis = SIZES.iter().position(|size| name.starts_with(size)).unwrap_or_default();
                let (sizes, values) =
                    (exactly(shape[axis], &keyword, deck)?, self.arrays.edited(SIZES[axis], keyword.place.clone()));
                values.iter_mut().enumerate().for_each(|(index, value)| *value = sizes[position(shape, index)[axis]]);
            }
            "SPECGRID" => {
                let record = deck.reader.record()?;
                record.at_most(5)?.count(4, 1)?;
                record.choice(5, &["F"])?;
                if runspec::shape(&record)? != shape {
                    return Err(record.fault(1, "the size differs from that of DIMENS"));
                }
            }
            "GRIDUNIT" => {
                let record = deck.reader.record()?;
                record.at_most(2)?.choice(1, &self.spec.units.length_names)?;
            }
            "PINCH" => {
                let record = deck.reader.record()?;
                record.at_most(5)?.choice(4, &["TOPBOT"])?;
                if record.number(3)?.is_some_and(|gap| gap < 1e19) {
                    return Err(record.fault(3, "a largest empty gap is not supported; leave the item to its default"));
                }
                self.pinch = Some(Pinch {
                    thickness: record.not_negative(1)?.unwrap_or(0.001),
                    bridges_small_cells: record.choice(2, &["GAP", "NOGAP"])? != Some("NOGAP"),
                    takes_least_multiplier: record.choice(5, &["TOP", "ALL"])? == Some("ALL"),
                });
            }
            _ => self.arrays.read(&keyword, deck)?,
        }
        Ok(())
    }

    fn add_fault(&mut self, record: &Record) -> Result<(), Diagnostic> {
        let region = arrays::region(record, 2, self.spec.shape)?.ok_or_else(|| record.fault(2, "it has no default"))?;
        let face = record.required_choice(8, &FACES)?;
        let axis = FACES.iter().position(|&name| name == face).unwrap_or_default() / 3 % 3;
        if region[axis].len() > 1 {
            return Err(
                record.fault(2 + 2 * axis, format!("a fault on the face {face} lies at one index along that axis"))
            );
        }
        let fault = self
            .faults
            .entry(record.required_text(1)?.to_uppercase())
            .or_insert(Fault { pieces: Vec::new(), multiplier: 1.0 });
        fault.pieces.push((MULTIPLIERS[axis][usize::from(!face.ends_with('-'))], region));
        Ok(())
    }

    /// A later multiplier of a fault replaces an earlier one.
    fn seal_faults(&mut self, record: &Record) -> Result<(), Diagnostic> {
        let (pattern, multiplier) = (record.required_text(1)?, record.not_negative(2)?.unwrap_or(1.0));
        let named = self.faults.iter_mut().filter(|(name, _)| matches(pattern, name));
        match named.map(|(_, fault)| fault.multiplier = multiplier).count() {
            0 => Err(record.fault(1, format!("FAULTS has not given a fault `{}`", excerpt(pattern)))),
            _ => Ok(()),
        }
    }

    fn finish(mut self, deck: &Sections) -> Result<Description, Diagnostic> {
        let shape = self.spec.shape;
        let flags = self.arrays.take("ACTNUM", &|_| true, ("0 or 1", &|flag| flag == 0.0 || flag == 1.0), deck)?;
        let mut porosity = self.arrays.take(
            "PORO",
            &|cell| flags[cell] == 1.0,
            ("from 0 to 1", &|share| (0.0..=1.0).contains(&share)),
            deck,
        )?;
        let is_active: Vec<bool> =
            flags.iter().zip(&porosity).map(|(&flag, &porosity)| flag == 1.0 && porosity > 0.0).collect();
        let geometry = self.geometry(&is_active, deck)?;
        for Fault { pieces, multiplier } in self.faults.values() {
            for (name, region) in pieces {
                let values = self.arrays.edited(name, deck.opening.place.clone());
                arrays::cells(shape, region.clone()).for_each(|cell| values[cell] *= multiplier);
            }
        }
        let is_given = MULTIPLIERS.map(|names| names.map(|name| self.arrays.has(name)));
        let mut take = |name: &str| self.arrays.take(name, &|cell| is_active[cell], NOT_NEGATIVE, deck);
        porosity.iter_mut().zip(take("MULTPV")?).for_each(|(porosity, multiplier)| *porosity *= multiplier);
        let mut multipliers: [[Vec<f64>; 2]; 3] = Default::default();
        for (axis, side) in (0..6).map(|face| (face / 2, face % 2)).filter(|&(axis, side)| is_given[axis][side]) {
            multipliers[axis][side] = take(MULTIPLIERS[axis][side])?;
        }
        Ok(Description {
            shape,
            geometry,
            porosity,
            net_to_gross: take("NTG")?,
            permeability: [take("PERMX")?, take("PERMY")?, take("PERMZ")?],
            is_active,
            multipliers,
            least_pore_volume: self.least_pore_volume,
            pinch: self.pinch,
            connects_any_layers: self.spec.connects_any_layers,
        })
    }

    fn geometry(&mut self, is_active: &[bool], deck: &Sections) -> Result<Geometry, Diagnostic> {
        let has_blocks = SIZES.iter().chain(&["TOPS"]).any(|name| self.arrays.has(name));
        match (self.pillars.take(), self.depths.take(), &self.by_corners) {
            (None, None, Some(keyword)) => Err(keyword.fault("it is supported only with COORD and ZCORN")),
            (None, None, None) if has_blocks => self.blocks(deck),
            (Some(pillars), Some((depths, keyword)), _) if !has_blocks => {
                let pillar = |ends: &[f64; 6]| Pillar([[ends[0], ends[1], ends[2]], [ends[3], ends[4], ends[5]]]);
                let geometry =
                    Geometry::CornerPoints { pillars: pillars.as_chunks().0.iter().map(pillar).collect(), depths };
                self.check_depths(&geometry, is_active).map_err(|cause| keyword.fault(cause)).map(|()| geometry)
            }
            _ => Err(deck.lack(Section::Grid, "give either DX, DY, DZ and TOPS, or COORD and ZCORN")),
        }
    }

    /// Down each pillar, the corners of a column's active cells must not rise.
    fn check_depths(&self, geometry: &Geometry, is_active: &[bool]) -> Result<(), String> {
        let (shape, slack) = (self.spec.shape, SLACK * self.spec.units.foot);
        let mut deepest = vec![[f64::NEG_INFINITY; 4]; shape[0] * shape[1]];
        for index in (0..is_active.len()).filter(|&index| is_active[index]) {
            let (corners, deepest) =
                (geometry.cell(shape, position(shape, index)).0, &mut deepest[index % (shape[0] * shape[1])]);
            for (corner, [_, _, depth]) in corners.into_iter().enumerate() {
                let above = std::mem::replace(&mut deepest[corner % 4], depth);
                if depth < above - slack {
                    let what =
                        if corner < 4 { "reaches into the cell above it" } else { "has its bottom above its top" };
                    return Err(format!("{} {what}, by {}", describe(shape, index), format_number(above - depth)));
                }
            }
        }
        Ok(())
    }

    /// A size that is not given is that of the cell above, and a top is that cell's bottom.
    fn blocks(&mut self, deck: &Sections) -> Result<Geometry, Diagnostic> {
        let (shape, strides) = (self.spec.shape, [1, self.spec.shape[0], self.spec.shape[0] * self.spec.shape[1]]);
        let mut take = |name: &'static str, rule, step: &dyn Fn(usize) -> f64| {
            self.arrays.fill_downwards(name, step);
            self.arrays.take(name, &|_| true, rule, deck)
        };
        let sizes = [
            take("DX", NOT_NEGATIVE, &|_| 0.0)?,
            take("DY", NOT_NEGATIVE, &|_| 0.0)?,
            take("DZ", NOT_NEGATIVE, &|_| 0.0)?,
        ];
        let tops = take("TOPS", ("finite", &|_| true), &|above| sizes[2][above])?;
        let mut blocks: Vec<[[f64; 3]; 2]> = Vec::with_capacity(tops.len());
        for (index, top) in tops.into_iter().enumerate() {
            let start = |axis: usize| match position(shape, index)[axis] {
                0 => 0.0,
                _ => blocks[index - strides[axis]].iter().map(|point| point[axis]).sum(),
            };
            blocks.push([[start(0), start(1), top], from_fn(|axis| sizes[axis][index])]);
        }
        Ok(Geometry::Blocks(blocks))
    }
}
