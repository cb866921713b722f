//! The section `PROPS`: the fluids and the rock.

use super::curves::SaturationTables;
use super::keywords::Section;
use super::runspec::Runspec;
use super::sections::Sections;
use super::tables::{self, Column, Range, Rows, column, for_regions};
use crate::base::diagnostic::Diagnostic;
use crate::formats::deck::Record;
use crate::models::reservoir::curves::Curves;
use crate::models::reservoir::fluid::{Fluid, GAS, Growth, LiveOil, OIL, Phase, WATER};
use crate::models::reservoir::table::Table;
use crate::models::reservoir::units::Units;

const PVT: [Column; 3] = [
    column("the pressure", 1.0, Range::NotNegative),
    column("the volume factor", -1.0, Range::Positive),
    column("the viscosity", 0.0, Range::Positive),
];
/// In kg/m³: the defaults of `DENSITY`, and the water and the air that `GRAVITY` refers to.
const DEFAULT_DENSITIES: [f64; 3] = [600.0, 999.014, 1.0];
const PURE_WATER: f64 = 1000.0;
const AIR: f64 = 1.22;

/// b and b/μ against the pressure above `origin`.
fn reciprocals(rows: &Rows, origin: f64) -> Table<2> {
    Table::new(&rows.iter().map(|row| (row[0] - origin, [1.0 / row[1], 1.0 / (row[1] * row[2])])).collect::<Vec<_>>())
}

/// A record of `PVTW` or `PVCDO`.
fn compressible(record: &Record) -> Result<Phase, Diagnostic> {
    let (reference, rate) = (record.at_most(5)?.required(1)?, record.required(3)?);
    let (shrinkage, viscosity) = (record.text(2).map_or(Ok(1.0), |_| record.positive(2))?.recip(), record.positive(4)?);
    record.not_negative(3)?;
    let fluidity =
        Growth { at_reference: shrinkage / viscosity, reference, rate: rate - record.number(5)?.unwrap_or(0.0) };
    Ok(Phase::Compressible([Growth { at_reference: shrinkage, reference, rate }, fluidity]))
}

/// The records of one table of `PVTO`. An Rs without undersaturated rows borrows the relative changes of the next.
fn live_oil(first: Record, deck: &mut Sections) -> Result<Phase, Diagnostic> {
    let rest = if first.len() == 0 { Vec::new() } else { deck.reader.list()? };
    let mut branches: Vec<(f64, Rows)> = Vec::new();
    for record in [&first].into_iter().chain(&rest) {
        let (ratio, rows) = (record.required(1)?, tables::rows(record, 2, &PVT, 1)?);
        if ratio < 0.0 || branches.last().is_some_and(|last| ratio <= last.0 || rows[0][0] <= last.1[0][0]) {
            return Err(
                record.fault(1, "Rs and the bubble point must rise from record to record, and Rs is at least 0")
            );
        }
        branches.push((ratio, rows));
    }
    if branches.len() < 2 || branches[branches.len() - 1].1.len() < 2 {
        let cause = "a table needs two values of Rs or more, and for the last of them a row of undersaturated oil";
        return Err(rest.last().unwrap_or(&first).fault(1, cause));
    }
    for row in (0..branches.len() - 1).rev() {
        if let ([own], model) = (&branches[row].1[..], &branches[row + 1].1) {
            let borrowed = |row: &Vec<f64>| {
                vec![own[0] + (row[0] - model[0][0]), own[1] * row[1] / model[0][1], own[2] * row[2] / model[0][2]]
            };
            branches[row].1 = model.iter().map(borrowed).collect();
        }
    }
    let saturated: Vec<_> = branches.iter().map(|(ratio, rows)| (rows[0][0], [*ratio])).collect();
    Ok(Phase::Live(LiveOil {
        bubble_points: Table::new(
            &saturated.iter().map(|&(pressure, [ratio])| (ratio, [pressure])).collect::<Vec<_>>(),
        ),
        saturated: Table::new(&saturated),
        branches: branches.iter().map(|(_, rows)| reciprocals(rows, rows[0][0])).collect(),
    }))
}

/// A record of `DENSITY` or of `GRAVITY`.
fn densities(record: &Record, is_gravity: bool, units: &Units) -> Result<[f64; 3], Diagnostic> {
    let given = |phase: usize| record.text(phase + 1).map(|_| record.positive(phase + 1)).transpose();
    let given = [given(OIL)?, given(WATER)?, given(GAS)?];
    record.at_most(3)?;
    Ok(if is_gravity {
        let [api, water, gas] = [given[OIL].unwrap_or(45.5), given[WATER].unwrap_or(1.0), given[GAS].unwrap_or(0.7773)];
        [PURE_WATER * 141.5 / (api + 131.5), PURE_WATER * water, AIR * gas].map(|density| units.density * density)
    } else {
        [OIL, WATER, GAS].map(|phase| given[phase].unwrap_or(units.density * DEFAULT_DENSITIES[phase]))
    })
}

pub(super) fn read(deck: &mut Sections, spec: &Runspec) -> Result<(Vec<Fluid>, Vec<Curves>), Diagnostic> {
    let (units, count, mut saturation) = (spec.units, spec.fluids, SaturationTables::default());
    let (mut phases, mut surface, mut rock): ([Option<Vec<Phase>>; 3], _, _) = (Default::default(), None, None);
    while let Some(keyword) = deck.next(Section::Props)? {
        match &*keyword.name {
            _ if saturation.read(&keyword, spec, deck)? => {}
            name @ ("DENSITY" | "GRAVITY") => {
                surface =
                    Some(for_regions(count, deck, &mut |record, _| densities(&record, name == "GRAVITY", units))?);
            }
            "ROCK" => {
                rock = Some(for_regions(count, deck, &mut |record, _| {
                    let reference = record.at_most(2)?.number(1)?.unwrap_or(units.atmosphere);
                    Ok(Growth { at_reference: 1.0, reference, rate: record.not_negative(2)?.unwrap_or(0.0) })
                })?);
            }
            "PVTO" if !spec.dissolves => return Err(keyword.fault("it needs DISGAS in RUNSPEC; for dead oil use PVDO")),
            "PVDO" | "PVCDO" if spec.dissolves => return Err(keyword.fault("with DISGAS the oil is given by PVTO")),
            name => {
                let phase = [("PVTW", WATER), ("PVDG", GAS)].iter().find(|own| own.0 == name).map_or(OIL, |own| own.1);
                phases[phase] = Some(for_regions(count, deck, &mut |record, deck| match name {
                    "PVTO" => live_oil(record, deck),
                    "PVTW" | "PVCDO" => compressible(&record),
                    _ => Ok(Phase::Tabulated(reciprocals(&tables::rows(&record, 1, &PVT, 2)?, 0.0))),
                })?);
            }
        }
    }
    let names = [if spec.dissolves { "PVTO" } else { "PVDO or PVCDO" }, "PVTW", "PVDG"];
    let missing = |name: &str| deck.lack(Section::Props, format!("{name} is missing"));
    if let Some(phase) = (0..3).find(|&phase| spec.has[phase] && phases[phase].is_none()) {
        return Err(missing(names[phase]));
    }
    let surface = surface.ok_or_else(|| missing("DENSITY"))?;
    let fluid = |region: usize| Fluid {
        phases: [OIL, WATER, GAS].map(|phase| {
            phases[phase].as_ref().filter(|_| spec.has[phase]).map_or(Phase::Absent, |all| all[region].clone())
        }),
        weights: [OIL, WATER, GAS]
            .map(|phase| units.gravity * surface[region][phase] * if phase == GAS { units.gas_volume } else { 1.0 }),
        rock: rock.as_ref().map_or(Growth { at_reference: 1.0, reference: 0.0, rate: 0.0 }, |all| all[region]),
    };
    Ok(((0..count).map(fluid).collect(), saturation.finish(spec).map_err(|cause| deck.lack(Section::Props, cause))?))
}
