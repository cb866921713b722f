//! Whether the grid can hold the obstacles, and where they lie on it.

use rayon::prelude::*;

use super::continuity::face_of;
use super::sites::{Owner, Sites};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::base::units::format_rounded;
use crate::discretize::grid::solid::Solid;
use crate::linalg::boxes::node_at;
use crate::models::flow::mesh::Mesh;
use crate::models::flow::obstacles::Obstacle;
use crate::models::flow::settings::Problem;

/// A part of a solid is thin if no cell within this many is filled.
const THIN_REACH: usize = 2;

/// The union of the obstacles that `includes` picks by their number.
pub(in crate::models::flow) fn solid_of<'a>(
    problem: &'a Problem,
    mesh: &Mesh,
    includes: impl Fn(usize, &Obstacle) -> bool,
) -> Solid<'a> {
    let picked = problem.obstacles.iter().enumerate().filter(|&(number, obstacle)| includes(number, obstacle));
    Solid::new(
        picked.map(|(number, obstacle)| (number, &obstacle.shape)),
        &mesh.grid,
        [0, 1, 2].map(|axis| mesh.is_periodic(axis)),
    )
}

pub(super) fn describe(point: Point, dimensions: usize) -> String {
    let entries: Vec<String> = point[..dimensions].iter().map(|&entry| format_rounded(entry, 4)).collect();
    format!("({})", entries.join(", "))
}

/// Where the obstacles lie. The fields are padded.
pub(super) struct Survey<'a> {
    pub solid: Solid<'a>,
    /// For each velocity component.
    pub owners: Vec<Vec<Owner>>,
    /// An obstacle that reaches into each cell.
    pub touching: Vec<Owner>,
}

impl<'a> Survey<'a> {
    pub fn new(problem: &'a Problem, mesh: &Mesh) -> Result<Self, Diagnostic> {
        require_filled_cells(problem, mesh)?;
        let (solid, cells) = (solid_of(problem, mesh, |_, _| true), Sites::cells(mesh));
        let owners = (0..mesh.dimensions).map(|c| Sites::faces(mesh, c).owners(&solid)).collect();
        let touching = cells.field(|at| solid.owner_in(cells.corners(at)).map(|owner| owner as u8));
        solid.require_finite()?;
        Ok(Self { solid, owners, touching })
    }

    /// The share of each cell that is solid, without gaps.
    pub fn solid_shares(&self, mesh: &Mesh) -> Vec<f64> {
        let share = |cell: usize| {
            let at = node_at(cell, mesh.cells);
            self.touching[mesh.index(at)].map_or(0.0, |_| 1.0 - self.solid.open_volume(Sites::cells(mesh).corners(at)))
        };
        (0..if self.solid.is_empty() { 0 } else { mesh.grid.cell_count() }).into_par_iter().map(share).collect()
    }

    /// A warning if some part of a solid may slip between the nodes.
    pub fn thin_part(&self, mesh: &Mesh) -> Option<String> {
        let cells = Sites::cells(mesh);
        // A side of the box that a solid covers backs it as well as a filled cell does.
        let mut is_backed = cells.field(|at| {
            let is_held = |link: usize| self.owners[link / 2][mesh.index(face_of(mesh, at, link))].is_some();
            cells.links().all(is_held) || cells.links().any(|link| cells.step(at, link).to.is_none() && is_held(link))
        });
        for axis in (0..mesh.dimensions).flat_map(|axis| [axis; THIN_REACH]) {
            let beside = |at| [0, 1].into_iter().filter_map(move |side| cells.step(at, 2 * axis + side).to).chain([at]);
            is_backed = cells.field(|at| beside(at).any(|at| is_backed[mesh.index(at)]));
        }
        let at = cells.each().find(|&at| self.touching[mesh.index(at)].is_some() && !is_backed[mesh.index(at)])?;
        Some(format!(
            "Near {}, obstacle[{}] is thinner than a cell, and fluid may pass through it. Refine the grid there.",
            describe(cells.position(at), mesh.dimensions),
            self.touching[mesh.index(at)]?
        ))
    }
}

/// Each obstacle must hold the middle of every face of at least one cell.
pub(super) fn require_filled_cells(problem: &Problem, mesh: &Mesh) -> Result<(), Diagnostic> {
    (0..problem.obstacles.len()).try_for_each(|number| require_filled_cell(problem, mesh, number))
}

fn require_filled_cell(problem: &Problem, mesh: &Mesh, number: usize) -> Result<(), Diagnostic> {
    let (solid, cells) = (solid_of(problem, mesh, |other, _| other == number), Sites::cells(mesh));
    let all = || (0..mesh.grid.cell_count()).into_par_iter().map(|cell| node_at(cell, mesh.cells));
    let holds_face = |at, link| solid.owner(cells.along(at, link, cells.step(at, link).to_face)).is_some();
    if all().any(|at| cells.links().all(|link| holds_face(at, link))) {
        return Ok(());
    }
    solid.require_finite()?;
    let shape = &problem.obstacles[number].shape;
    let seen = all().find_first(|&at| solid.owner_in(cells.corners(at)).is_some()).map(|at| cells.position(at));
    let inside = shape.centre().filter(|&centre| mesh.grid.contains(centre) && !shape.is_outside);
    let extent: Vec<String> = (0..mesh.dimensions).map(|axis| format!("{:?}", mesh.grid.bounds(axis))).collect();
    let message = match (inside.or(seen), shape.centre()) {
        (Some(point), _) => {
            let cell = [0, 1, 2].map(|axis| {
                mesh.grid.faces[axis].partition_point(|&face| face <= point[axis]).clamp(1, mesh.cells[axis]) - 1
            });
            let widths: Vec<String> =
                (0..mesh.dimensions).map(|axis| format_rounded(cells.width(cell, axis), 3)).collect();
            format!(
                "within the box this is thinner than a cell, or so thin that it fills none: near {} the cells are {}; \
                 make it at least two cells thick, for example with grid.refine",
                describe(point, mesh.dimensions),
                widths.join(" x ")
            )
        }
        (None, Some(_)) => format!("this solid lies outside the box, which spans {}", extent.join(" x ")),
        (None, None) => format!(
            "this solid lies outside the box, which spans {}, or is thinner than a cell; \
             it is where the formula is zero or negative",
            extent.join(" x ")
        ),
    };
    Err(Diagnostic::new(format!("obstacle[{number}]"), message))
}
