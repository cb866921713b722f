//! The files and the summary of a run.

use std::collections::HashMap;

use super::bodies::Region;
use super::measure::TABLE;
use super::sample::{Fields, Variable};
use super::state::Liquid;
use super::unsteady::Unsteady;
use super::views;
use crate::base::formula::{Function, Point};
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_rounded;
use crate::discretize::level_set::contour::Contour;
use crate::discretize::level_set::{curvature, normals, wet_share};
use crate::discretize::octree::interpolation::Place;
use crate::discretize::octree::{Cell, Index};
use crate::formats::vtk::{self, Cells, Field, Location, Shape};
use crate::linalg::vector;
use crate::mesh::pieces::joined_by;

pub(super) const QUANTITIES: [&str; 10] = [
    "volume_error",
    "max_divergence",
    "rest_time",
    "bodies",
    "cells_max",
    "cell_steps",
    "trees",
    "redistancings",
    "iterations",
    "setup_seconds",
];
pub(super) const VELOCITY_ERRORS: [&str; 2] = ["velocity_error_l2", "velocity_error_max"];
pub(super) const SHAPE_ERROR: &str = "shape_error";

/// The liquid is at rest while its kinetic energy is below this share of its peak.
const AT_REST: f64 = 1e-4;
const DOUBTFUL_VOLUME_ERROR: f64 = 0.05;
const DOUBTFUL_ROUGHNESS: f64 = 0.03;
/// The corners of a cell in VTK's order.
const VTK_CORNERS: [usize; 8] = [0, 1, 3, 2, 4, 5, 7, 6];

fn field<'a>(name: &'static str, components: &'a [Vec<f64>]) -> Field<'a> {
    Field { name, components: components.iter().map(Vec::as_slice).collect() }
}

/// Writes the tree's fields under `stem`, and the surface beside them. Returns the name of the first file.
pub(super) fn write_fields(fields: &Fields, stem: &str, run: &mut Run) -> Result<String, Failure> {
    let Liquid { problem, tree, levels, wet, conformation, .. } = fields.liquid;
    let (tank, shape) = (&problem.tank, if tree.extent.dimensions == 2 { Shape::Polygon } else { Shape::Hexahedron });
    // A vertex on a periodic side is drawn at both ends.
    let (mut points, mut images, mut cells) = (
        (0..levels.len()).zip(tree.vertices.places.clone()).collect::<Vec<_>>(),
        HashMap::<Index, u32>::new(),
        Cells::default(),
    );
    for (&cell, corners) in tree.cells.iter().zip(&tree.vertices.corners) {
        let nodes = VTK_CORNERS.map(|corner| match (corners[corner], tree.extent.corner(cell, corner)) {
            (vertex, place) if place == points[vertex as usize].1 => vertex,
            (vertex, place) => *images.entry(place).or_insert_with(|| {
                points.push((vertex as usize, place));
                points.len() as u32 - 1
            }),
        });
        cells.push(shape, &nodes[..tree.extent.corners()]);
    }
    let at_points = |value: &dyn Fn(usize) -> f64| points.iter().map(|point| value(point.0)).collect::<Vec<_>>();
    let distance = [at_points(&|vertex| tank.width * levels[vertex])];
    let tensor: Vec<_> =
        (0..6).filter(|_| !conformation.is_empty()).map(|k| at_points(&|vertex| conformation[vertex][k])).collect();
    let places = point::components(&points.iter().map(|point| tank.outer(point.1.map(f64::from))).collect::<Vec<_>>());

    let in_cells = |value: &dyn Fn(usize) -> f64| (0..tree.cells.len()).map(value).collect::<Vec<_>>();
    let share = [in_cells(&|cell| wet_share(&tree.vertices.at_corners(cell, levels)))];
    let velocity = [0, 1, 2].map(|axis| {
        in_cells(&|cell| if share[0][cell] > 0.0 { tank.width * fields.velocity.at_centre(cell)[axis] } else { 0.0 })
    });
    let stress = problem.fluid.density * tank.width * tank.width;
    let pressure = [in_cells(&|cell| if wet.holds(cell as u32) { stress * fields.liquid.pressure[cell] } else { 0.0 })];
    let level = [in_cells(&|cell| tree.cells[cell].level.into())];
    let of_points = [field("distance", &distance), field("conformation", &tensor)];
    let of_cells =
        [field("liquid", &share), field("velocity", &velocity), field("pressure", &pressure), field("level", &level)];
    let data = [(Location::Points, &of_points[..1 + tensor.len().min(1)]), (Location::Cells, &of_cells)];
    let name = format!("{stem}.vtu");
    run.write_artifact(&name, |sink| {
        vtk::write_unstructured(sink, places.each_ref().map(Vec::as_slice), &cells, &data)
    })?;
    write_surface(fields, &name.replace("fields", "surface"), run).map(|()| name)
}

fn write_surface(fields: &Fields, name: &str, run: &mut Run) -> Result<(), Failure> {
    let Liquid { problem, tree, levels, .. } = fields.liquid;
    let (contour, normals, mut cells) =
        (Contour::of(tree, levels), normals(tree, levels, f64::INFINITY), Cells::default());
    contour.triangles.iter().for_each(|corners| cells.push(Shape::Triangle, corners));
    let at_points = |value: &dyn Fn(&Place) -> f64| views::on_contour(tree, &contour, value);
    let velocity = [0, 1, 2].map(|axis| at_points(&|place| fields.at(Variable::Velocity(axis), place)));
    let bending = [at_points(&|place| curvature(tree, &normals, place.cell as usize) / problem.tank.width)];
    let places = point::components(&contour.points.iter().map(|&point| problem.tank.outer(point)).collect::<Vec<_>>());
    let data = [(Location::Points, &[field("velocity", &velocity), field("curvature", &bending)][..])];
    run.write_artifact(name, |sink| vtk::write_unstructured(sink, places.each_ref().map(Vec::as_slice), &cells, &data))
}

impl Unsteady<'_> {
    pub fn finish(&self, time: f64, run: &mut Run) -> Result<(), Failure> {
        let (liquid, table, fields) = (&self.liquid, &self.table, Fields::of(&self.liquid));
        let (problem, books, times) = (liquid.problem, &liquid.books, table.column(0));
        table.last().for_each(|(name, value)| run.record(name, value));
        run.record("cells", liquid.tree.cells.len());
        let column = |name: &str| table.column(1 + table.names.iter().position(|known| known == name).unwrap_or(0));
        for gauge in &problem.gauges {
            gauge.record(&times, &column(&gauge.name), &mut |name, value| run.record(name, value));
        }
        let energies = column("kinetic_energy");
        let peak = vector::max_abs(&energies);
        let last_moving = energies.iter().rposition(|&energy| energy > AT_REST * peak);
        run.record("rest_time", last_moving.map_or(0.0, |row| times.get(row + 1).copied().unwrap_or(f64::NAN)));
        let divergence = |&cell: &u32| {
            liquid.outflow(&liquid.velocities[0], cell as usize).abs() / liquid.tree.volume(cell as usize)
        };
        run.record("max_divergence", liquid.wet.cells.iter().map(divergence).fold(0.0, f64::max));
        run.record("bodies", liquid.bodies());
        for (name, count) in [
            ("cells_max", books.most_cells),
            ("cell_steps", books.cell_steps),
            ("trees", books.trees),
            ("redistancings", books.redistancings),
            ("iterations", books.iterations),
        ] {
            run.record(name, count as u64);
        }
        self.judge_volume(vector::max_abs(&column("volume")), run);
        if liquid.stress_roughness() > DOUBTFUL_ROUGHNESS {
            run.warn("The polymer's stress changes sharply from cell to cell, so it is not resolved. Use finer cells, also for grid.coarsest, or a shorter step.");
        }
        if let Some(exact) = &problem.exact_velocity {
            VELOCITY_ERRORS
                .into_iter()
                .zip(liquid.velocity_errors(exact, time))
                .for_each(|(name, value)| run.record(name, value));
        }
        if let Some(exact) = &problem.exact_liquid {
            run.record(SHAPE_ERROR, liquid.shape_error(exact));
        }

        table.write(TABLE, "time", 0..table.names.len(), run)?;
        self.probes.iter().try_for_each(|probe| probe.write(&fields.columns(), run))?;
        let time_of = |name: &str| match name.strip_prefix("surface")?.strip_suffix(".vtu")? {
            "" => Some(time),
            number => {
                Some(number[1..].parse::<f64>().ok()? * problem.schedule.every?).filter(|&earlier| earlier < time)
            }
        };
        let names = run.written().artifacts.into_iter().map(|artifact| artifact.name);
        let surfaces: Vec<(f64, String)> = names.filter_map(|name| Some((time_of(&name)?, name))).collect();
        run.write_artifact("surface.pvd", |sink| vtk::write_collection(sink, &surfaces))?;
        views::write_pictures(&fields, run)?;
        Ok(problem.require_finite()?)
    }

    fn judge_volume(&self, largest: f64, run: &mut Run) {
        let (books, problem) = (&self.liquid.books, self.liquid.problem);
        let error = (self.measures.volume - books.corrected - books.owed) * problem.tank.unit_volume() / largest;
        run.record("volume_error", error);
        if error.abs() > DOUBTFUL_VOLUME_ERROR {
            run.warn(format!(
                "Transport {} {} % of the volume{}. Parts of the liquid or of the air are too thin for the cells; use a smaller grid.finest.",
                if error < 0.0 { "lost" } else { "gained" },
                format_rounded(100.0 * error.abs(), 2),
                if problem.surface.volume_correction { ", which the correction made up for over the whole surface" } else { "" }
            ));
        }
        if self.liquid.wet.cells.is_empty() {
            run.warn("No liquid is left in the box.");
        }
    }
}

impl Liquid<'_> {
    /// The separate bodies of liquid.
    fn bodies(&self) -> usize {
        let pairs = self.tree.faces.all.iter().filter(|face| face.cells.iter().all(|&cell| self.wet.holds(cell)));
        joined_by(
            self.wet.cells.len(),
            pairs.map(|face| face.cells.map(|cell| self.wet.numbers[cell as usize] as usize)),
        )
        .len()
    }

    /// The relative error in the mean square, and the largest.
    pub fn velocity_errors(&self, exact: &[Function], time: f64) -> [f64; 2] {
        let (mut error, mut size, mut largest) = (0.0, 0.0, 0.0_f64);
        for &number in &self.wet.free {
            let face = self.tree.faces.all[number as usize];
            let exact = self.problem.component(exact, face.axis(), self.tree.face_centre(face), time);
            let (gap, volume) =
                (self.velocities[0][number as usize] - exact, self.tree.span(face) * self.tree.extent.area(face.level));
            (error, size, largest) =
                (error + volume * gap * gap, size + volume * exact * exact, largest.max(gap.abs()));
        }
        [(error / size).sqrt(), largest * self.problem.tank.width]
    }

    fn shape_error(&self, exact: &Region) -> f64 {
        let (tree, extent) = (&self.tree, &self.tree.extent);
        let level =
            |point: Point| self.problem.finite(exact.level(self.problem.tank.outer(point))) / self.problem.tank.width;
        let parts = generate(tree.cells.len(), |number| {
            let (cell, own, mut sums) = (tree.cells[number], tree.vertices.at_corners(number, &self.levels), [0.0; 2]);
            let mut waiting = vec![cell];
            while let Some(part) = waiting.pop() {
                let corners = std::array::from_fn::<_, 8, _>(|corner| extent.corner(part, corner).map(f64::from));
                let exact = corners.map(level);
                if part.level > 0 && exact.iter().any(|level| level.abs() < part.width()) {
                    waiting.extend(extent.children(part).map(|child| child.1));
                    continue;
                }
                let computed = corners.map(|corner| within(cell, corner).mix(own));
                let [apart, whole] = differences(exact, computed, if part.level == 0 { 2 } else { 0 });
                sums = [sums[0] + extent.volume(part) * apart, sums[1] + extent.volume(part) * whole];
            }
            sums
        });
        parts.iter().map(|part| part[0]).sum::<f64>() / parts.iter().map(|part| part[1]).sum::<f64>()
    }
}

fn within(cell: Cell, point: Point) -> Place {
    Place { at: [0, 1, 2].map(|axis| (point[axis] - f64::from(cell.corner[axis])) / cell.width()), ..Place::default() }
}

/// The share of a cell that only one of two shapes holds, and that which the first holds. Halving finds where they cross.
fn differences(first: [f64; 8], second: [f64; 8], halvings: usize) -> [f64; 2] {
    let shares = [wet_share(&first), wet_share(&second)];
    if halvings == 0 || shares.iter().any(|share| share.fract() == 0.0) {
        return [(shares[0] - shares[1]).abs(), shares[0]];
    }
    (0..8).fold([0.0; 2], |sums, part| {
        let at = |corner: usize| [0, 1, 2].map(|axis| 0.5 * ((part >> axis & 1) + (corner >> axis & 1)) as f64);
        let [first, second] = [first, second]
            .map(|values| std::array::from_fn(|corner| Place { at: at(corner), ..Place::default() }.mix(values)));
        let [apart, whole] = differences(first, second, halvings - 1);
        [sums[0] + 0.125 * apart, sums[1] + 0.125 * whole]
    })
}
