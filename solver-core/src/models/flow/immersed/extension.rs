//! Values for the solid cells beside the fluid, so that a field can be read on a surface.

use super::sites::{Sites, Unknowns};
use crate::models::flow::mesh::Mesh;

/// Each cell's value is the mean of the straight lines that lead into it from known cells.
pub(super) struct Extension {
    /// In the order of evaluation: a place, and the places and weights that make up its value.
    cells: Vec<(usize, Vec<(usize, f64)>)>,
}

impl Extension {
    pub fn new(mesh: &Mesh, unknowns: &Unknowns) -> Self {
        let sites = Sites::cells(mesh);
        let mut is_known = sites.field(|at| unknowns.number(mesh.index(at)).is_some());
        let (mut waiting, mut cells): (Vec<_>, _) =
            (sites.each().filter(|&at| !is_known[mesh.index(at)]).collect(), Vec::new());
        // After the cells that share a face with the fluid come those that share only an edge or a corner.
        for fewest_lines in 1..=mesh.dimensions {
            let first = cells.len();
            waiting.retain(|&at| {
                let known = |at, link| {
                    Some(sites.step(at, link))
                        .and_then(|step| Some((step.to?, step.length)))
                        .filter(|step| is_known[mesh.index(step.0)])
                };
                let line = |link: usize| {
                    let (near, gap) = known(at, link)?;
                    let (far, slope) = known(near, link).map_or((near, 0.0), |(far, length)| (far, gap / length));
                    Some([(mesh.index(near), 1.0 + slope), (mesh.index(far), -slope)])
                };
                let lines: Vec<_> = sites.links().filter_map(line).collect();
                if lines.len() >= fewest_lines {
                    let terms =
                        lines.as_flattened().iter().map(|&(place, weight)| (place, weight / lines.len() as f64));
                    cells.push((mesh.index(at), terms.collect()));
                }
                lines.len() < fewest_lines
            });
            cells[first..].iter().for_each(|&(place, _)| is_known[place] = true);
        }
        Self { cells }
    }

    pub fn apply(&self, field: &mut [f64]) {
        for (place, terms) in &self.cells {
            field[*place] = terms.iter().map(|&(place, weight)| weight * field[place]).sum();
        }
    }

    /// The cells that have no value even so.
    pub fn unreached(&self, mesh: &Mesh, unknowns: &Unknowns) -> Vec<u32> {
        let mut is_unreached = Sites::cells(mesh).field(|at| unknowns.number(mesh.index(at)).is_none());
        self.cells.iter().for_each(|&(place, _)| is_unreached[place] = false);
        Unknowns::new(&is_unreached).places
    }
}
