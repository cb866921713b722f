//! `COMPDAT`: the cells that a well is open to, and its index in each.

use crate::base::diagnostic::Diagnostic;
use crate::base::units::format_rounded;
use crate::discretize::peaceman::{equivalent_radius, well_index};
use crate::formats::deck::Record;
use crate::models::reservoir::grid::Grid;
use crate::models::reservoir::medium::Medium;
use crate::models::reservoir::wells::{Completion, Well};

/// Adds or replaces the completions of one record. Returns how many lie in inactive cells and are left out.
pub(super) fn complete(well: &mut Well, record: &Record, grid: &Grid, medium: &Medium) -> Result<usize, Diagnostic> {
    let shape = grid.description.shape;
    let index =
        |axis: usize| Ok::<_, Diagnostic>(record.count(2 + axis, shape[axis])?.map_or(well.head[axis], |at| at - 1));
    let (i, j) = (index(0)?, index(1)?);
    let layers = record.required_count(4, shape[2])? - 1..record.required_count(5, shape[2])?;
    if layers.is_empty() {
        return Err(record.fault(5, "the last layer lies above the first"));
    }
    record.refuse([12], "a D-factor")?;
    let is_open = record.choice(6, &["OPEN", "SHUT"])? != Some("SHUT");
    let cells: Vec<usize> = layers.clone().filter_map(|k| grid.cell_at([i, j, k])).collect();
    for &cell in &cells {
        if record.count(7, medium.curves.len())?.is_some_and(|table| table != medium.cells[cell].curves as usize + 1) {
            return Err(record.fault(7, "a saturation table other than the cell's own is not supported"));
        }
        let completion = Completion { cell, index: index_in(cell, record, grid, medium)?, is_open };
        match well.completions.iter_mut().find(|known| known.cell == cell) {
            Some(known) => *known = completion,
            None => well.completions.push(completion),
        }
    }
    Ok(layers.len() - cells.len())
}

fn index_in(cell: usize, record: &Record, grid: &Grid, medium: &Medium) -> Result<f64, Diagnostic> {
    let given = |item: usize| Ok::<_, Diagnostic>(record.number(item)?.filter(|&number| number > 0.0));
    record.not_negative(9)?;
    if let Some(index) = record.not_negative(8)?.filter(|&index| index > 0.0) {
        return Ok(index);
    }
    let (place, mut sizes) = (grid.indices[cell] as usize, grid.hexahedron(cell).sizes());
    sizes[2] *= grid.description.net_to_gross[place];
    let (along, across) = match record.choice(13, &["X", "Y", "Z"])? {
        Some("X") => (0, [1, 2]),
        Some("Y") => (1, [0, 2]),
        _ => (2, [0, 1]),
    };
    let permeabilities = across.map(|axis| grid.description.permeability[axis][place]);
    if permeabilities.contains(&0.0) {
        return Ok(0.0);
    }
    let strength = given(10)?.unwrap_or((permeabilities[0] * permeabilities[1]).sqrt() * sizes[along]);
    let outer = given(14)?.unwrap_or(equivalent_radius(permeabilities, across.map(|axis| sizes[axis])));
    let (radius, skin) = (0.5 * given(9)?.unwrap_or(medium.units.foot), record.number(11)?.unwrap_or(0.0));
    let index = well_index(strength, outer, radius, skin).ok_or_else(|| {
        let (cell, outer) = (grid.describe(cell), format_rounded(outer, 4));
        record.fault(9, format!("with its skin the well is too wide for {cell}, whose equivalent radius is {outer}"))
    })?;
    Ok(medium.units.darcy * index)
}
