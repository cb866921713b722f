//! The summary and the files of the last solution.

use std::io::{self, Write};

use super::problem::Problem;
use super::sampling::Profile;
use super::solution::Solution;
use super::{balance, views};
use crate::base::point;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::formats::gmsh_writer::{self, Entities};
use crate::formats::vtk::{self, Cells, Field, Location, Shape};
use crate::linalg::vector;
use crate::mesh::adapt::triangulation::Triangulation;

pub(super) fn write(problem: &Problem, solution: &Solution, is_adapted: bool, run: &mut Run) -> Result<(), Failure> {
    let Solution { mesh, u, figures, .. } = solution;
    figures.iter().for_each(|(name, value)| run.record(name, value.clone()));
    let (min, max) = vector::range_of(u);
    run.record("solution_min", min);
    run.record("solution_max", max);
    run.write_artifact("fields.vtu", |sink| write_fields(sink, problem, mesh, u))?;
    if is_adapted {
        run.write_artifact("mesh.msh", |sink| write_mesh(sink, problem, mesh))?;
    }
    balance::record(problem, solution, run)?;
    for probe in &problem.probes {
        run.monitor.poll()?;
        probe.write(&[("u", Profile::new(mesh, u, probe))], run)?;
    }
    run.write_artifact("fields.png", |sink| views::write_picture(sink, mesh, u))
}

fn write_fields(sink: &mut dyn Write, problem: &Problem, mesh: &Triangulation, u: &[f64]) -> io::Result<()> {
    let (mut cells, shape) = (Cells::default(), if mesh.dimension == 2 { Shape::Triangle } else { Shape::Tetrahedron });
    mesh.cells.iter().for_each(|corners| cells.push(shape, &corners[..=mesh.dimension]));
    let gradient = |cell: usize| mesh.gradient(cell, &mesh.gradients(cell).slopes, u);
    let gradients = point::components(&(0..mesh.cells.len()).map(gradient).collect::<Vec<_>>());
    let tag = |&region: &u32| problem.memberships[region as usize].first().map_or(0.0, |&tag| tag as f64);
    let (tags, points): (Vec<f64>, _) = (mesh.regions.iter().map(tag).collect(), point::components(&mesh.points));
    let of_cells = [
        Field { name: "gradient", components: gradients.iter().map(Vec::as_slice).collect() },
        Field { name: "region", components: vec![&tags] },
    ];
    let data = [(Location::Points, &[Field { name: "u", components: vec![u] }][..]), (Location::Cells, &of_cells)];
    vtk::write_unstructured(sink, points.each_ref().map(Vec::as_slice), &cells, &data)
}

fn write_mesh(sink: &mut dyn Write, problem: &Problem, mesh: &Triangulation) -> io::Result<()> {
    let mut entities = Entities::new();
    for mark in &mesh.marks {
        let tags: Vec<i64> =
            mesh.pieces[mark.piece as usize].groups.iter().map(|&own| problem.groups[own].tag).collect();
        if !tags.is_empty() {
            entities.entry((mark.dimension(), tags)).or_default().extend(&mark.corners[..=mark.dimension()]);
        }
    }
    for (corners, &region) in mesh.cells.iter().zip(&mesh.regions) {
        let key = (mesh.dimension, problem.memberships[region as usize].clone());
        entities.entry(key).or_default().extend(&corners[..=mesh.dimension]);
    }
    let named = problem.groups.iter().filter(|group| group.name != group.tag.to_string());
    let names: Vec<_> = named.map(|group| (group.dimension, group.tag, &group.name[..])).collect();
    gmsh_writer::write(sink, &mesh.points, &entities, &names)
}
