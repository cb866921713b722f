//! The section `SOLUTION`: the state at the start, by equilibrium or cell by cell.

use super::arrays::Arrays;
use super::keywords::Section;
use super::runspec::Runspec;
use super::sections::Sections;
use super::tables::{self, Range, column};
use crate::base::diagnostic::Diagnostic;
use crate::base::parallel::for_chunks;
use crate::base::units::format_number;
use crate::formats::deck::Record;
use crate::linalg::vector;
use crate::models::reservoir::equilibrium::{Column, Contact, Equilibrium, Solution};
use crate::models::reservoir::fluid::{GAS, WATER};
use crate::models::reservoir::grid::Grid;
use crate::models::reservoir::medium::Medium;
use crate::models::reservoir::table::Table;

const DEFAULT_SLICES: f64 = -5.0;
const MOST_SLICES: f64 = 20.0;

/// The unknowns of each cell. `regions` has each cell's record of `EQUIL`.
pub(super) fn read(
    deck: &mut Sections,
    spec: &Runspec,
    (grid, medium): (&Grid, &Medium),
    regions: &[u32],
) -> Result<Vec<[f64; 3]>, Diagnostic> {
    let (mut arrays, mut records, mut solutions) = (Arrays::new(Section::Solution, spec.shape), Vec::new(), Vec::new());
    while let Some(keyword) = deck.next(Section::Solution)? {
        match &*keyword.name {
            "EQUIL" => records = (0..spec.regions).map(|_| deck.reader.record()).collect::<Result<_, _>>()?,
            name @ ("RSVD" | "PBVD") => {
                let (quantity, kind): (_, fn(Table<1>) -> Solution) = if name == "RSVD" {
                    ("Rs", Solution::Ratios)
                } else {
                    ("the bubble point", Solution::BubblePoints)
                };
                let columns = [column("the depth", 1.0, Range::Any), column(quantity, 0.0, Range::NotNegative)];
                let table =
                    |rows: &tables::Rows| Table::new(&rows.iter().map(|row| (row[0], [row[1]])).collect::<Vec<_>>());
                solutions = tables::read(spec.regions, &columns, 1, deck)?.iter().map(table).map(kind).collect();
            }
            _ => arrays.read(&keyword, deck)?,
        }
    }
    if records.is_empty() != Section::Solution.arrays().any(|name| arrays.has(name)) {
        return Err(deck.lack(Section::Solution, "give either EQUIL, or PRESSURE with the saturations"));
    } else if records.is_empty() {
        return enumerated(&mut arrays, grid, medium, deck);
    }
    let mut unknowns = vec![[0.0; 3]; regions.len()];
    for (number, record) in records.iter().enumerate() {
        let region = equilibrium(record.at_most(11)?, spec, solutions.get(number))?;
        let members = || (0..regions.len()).filter(|&cell| regions[cell] as usize == number);
        let Some(first) = members().next() else { continue };
        if let Some(other) = members().find(|&cell| medium.cells[cell].fluid != medium.cells[first].fluid) {
            let cells = format!("{} and {}", grid.describe(first), grid.describe(other));
            return Err(
                record.fault(1, format!("{cells} are in equilibrium, but differ in PVTNUM; give each fluid an EQLNUM"))
            );
        }
        let span = vector::range(members().flat_map(|cell| grid.hexahedron(cell).0.map(|corner| corner[2])));
        let column = Column::new(&region, medium, medium.fluid(first), span.into());
        for_chunks(&mut unknowns, 256, &|first, unknowns| {
            let own = (first..).zip(unknowns).filter(|(cell, _)| regions[*cell] as usize == number);
            own.for_each(|(cell, unknowns)| *unknowns = column.unknowns(cell, &grid.hexahedron(cell)));
        });
        if let Some(cell) = members().find(|&cell| !unknowns[cell][0].is_normal() || unknowns[cell][0] < 0.0) {
            let (pressure, cell) = (format_number(unknowns[cell][0]), grid.describe(cell));
            return Err(record
                .fault(2, format!("this gives a pressure of {pressure} in {cell}; check the datum and the units")));
        }
    }
    Ok(unknowns)
}

fn equilibrium(record: &Record, spec: &Runspec, table: Option<&Solution>) -> Result<Equilibrium, Diagnostic> {
    let contact = |item: usize| {
        let (depth, capillary_pressure) =
            (record.number(item)?.unwrap_or(0.0), record.number(item + 1)?.unwrap_or(0.0));
        Ok::<_, Diagnostic>(Contact { depth, capillary_pressure })
    };
    let (datum, water, gas) = (record.number(1)?.unwrap_or(0.0), contact(3)?, contact(5)?);
    let slices = record.number(9)?.unwrap_or(DEFAULT_SLICES);
    if slices.fract() != 0.0 || slices.abs() > MOST_SLICES {
        return Err(record.fault(9, format!("expected a whole number from -{MOST_SLICES} to {MOST_SLICES}")));
    } else if spec.has[WATER] && spec.has[GAS] && gas.depth > water.depth {
        return Err(record.fault(5, "the gas-oil contact lies below the oil-water contact"));
    }
    let solution = match (spec.dissolves, record.number(7)?.is_some_and(|choice| choice > 0.0)) {
        (true, true) => {
            table.cloned().ok_or_else(|| record.fault(7, "this asks for RSVD or PBVD, and neither is there"))?
        }
        (true, false) if datum != gas.depth => {
            return Err(
                record.fault(7, "without RSVD or PBVD, chosen by a 1 here, the datum must be at the gas-oil contact")
            );
        }
        _ => Solution::AtDatum,
    };
    Ok(Equilibrium { datum, pressure: record.positive(2)?, water, gas, solution, slices: slices as i32 })
}

fn enumerated(arrays: &mut Arrays, grid: &Grid, medium: &Medium, deck: &Sections) -> Result<Vec<[f64; 3]>, Diagnostic> {
    let mut take = |name: &str, is_needed: bool, rule: (&str, &dyn Fn(f64) -> bool)| {
        let values =
            is_needed.then(|| arrays.take(name, &|index| grid.cell(index).is_some(), rule, deck)).transpose()?;
        Ok::<Vec<f64>, Diagnostic>(
            grid.indices.iter().map(|&index| values.as_ref().map_or(0.0, |all| all[index as usize])).collect(),
        )
    };
    let share: (&str, &dyn Fn(f64) -> bool) = ("from 0 to 1", &|share| (0.0..=1.0).contains(&share));
    let pressures = take("PRESSURE", true, ("positive", &|pressure| pressure > 0.0))?;
    let (water, gas) = (take("SWAT", medium.has[WATER], share)?, take("SGAS", medium.has[GAS], share)?);
    let ratios = take("RS", medium.dissolves, ("at least 0", &|ratio| ratio >= 0.0))?;
    if let Some(cell) = (0..water.len()).find(|&cell| water[cell] + gas[cell] > 1.0 + 1e-6) {
        return Err(
            deck.lack(Section::Solution, format!("SWAT and SGAS add up to more than 1 in {}", grid.describe(cell)))
        );
    }
    let unknowns = |cell: usize| {
        let dissolved = ratios[cell].min(medium.fluid(cell).solubility(pressures[cell]));
        medium.unknowns_of(pressures[cell], [water[cell], gas[cell]], dissolved)
    };
    Ok((0..pressures.len()).map(unknowns).collect())
}
