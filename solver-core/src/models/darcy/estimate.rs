//! The memory of a run, from the counts of the mesh before it is built.

use std::f64::consts::PI;

use super::settings::{Bore, Course, Darcy, DarcyWellModel, Problem};
use crate::base::formula::Point;
use crate::base::point;
use crate::mesh::polyhedra::settings::Opened;

/// Of a box with these sides.
fn corrected_share(bore: &Bore, size: Point) -> f64 {
    let length = match bore.course {
        Course::Vertical(_) => size[2],
        Course::Between([from, to]) => point::length(point::minus(to, from)) + 2.0 * bore.correction_radius,
    };
    (PI * bore.correction_radius.powi(2) * length / size.iter().product::<f64>()).min(1.0)
}

pub(super) fn memory_bytes(case: &Darcy, opened: &Opened, problem: &Problem) -> f64 {
    let Opened { cells, sides, corners, dimension, .. } = *opened;
    // The cells of an uneven mesh may all lie near the wells.
    let share = |bore| problem.recipe.even_size().map_or(1.0, |size| corrected_share(bore, size));
    let wells_in_cell: f64 =
        problem.wells.iter().filter(|_| problem.model != DarcyWellModel::Peaceman).map(share).sum();
    let is_wide = !case.mesh.is_rectangular()
        || !problem.rock.seems_diagonal(dimension)
        || (problem.model == DarcyWellModel::Quadruplets && wells_in_cell > 0.0);
    let is_two_point = !is_wide && wells_in_cell == 0.0;

    let lids = if dimension == 2 { 2.0 } else { 0.0 };
    let (neighbours, faces) = (sides / cells - lids, 0.5 * (sides + lids * cells));
    let in_row = 1.0 + if is_wide { neighbours * 4.0 } else { neighbours };
    let stored = cells * (in_row + 4.0 * wells_in_cell);
    let corrections = cells * neighbours * (3.0 * wells_in_cell + if is_wide { neighbours + 1.0 } else { 0.0 });
    let of_mesh = 180.0 * cells + 70.0 * faces + 8.0 * sides + 6.0 * corners;
    let of_file = if case.mesh.is_from_file() { 200.0 * cells } else { 0.0 };
    of_mesh + of_file + 14.0 * (corrections + stored) + case.solver.memory_bytes(cells, stored, is_two_point)
}
