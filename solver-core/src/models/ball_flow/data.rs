//! The case's formulas on the grid: the initial velocity, the force, the wall's velocity and the exact solution.

use std::sync::Mutex;

use super::grid::{Grid, Vector, dot, plus};
use super::settings::{BallComponents, Problem};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Circle, SphericalField};
use crate::base::parallel::{for_chunks, lock};
use crate::base::units::{format_number, format_rounded};

/// A wall that moves across itself by more than this share of its speed is refused.
const NORMAL_SHARE: f64 = 1e-3;
/// A wall speed below this share of ν/R is rounding.
const NEGLIGIBLE_REYNOLDS: f64 = 1e-9;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Site {
    Cells,
    /// One point for each direction.
    Wall,
}

pub(super) struct VectorField {
    pub formulas: Vec<SphericalField>,
    pub components: BallComponents,
}

impl VectorField {
    pub fn depends_on_time(&self) -> bool {
        self.formulas.iter().any(SphericalField::depends_on_time)
    }

    /// In Cartesian components.
    pub fn sample(&self, grid: &Grid, site: Site, time: f64, out: &mut [Vector]) -> Result<(), Diagnostic> {
        for_circles(grid, site, out, &|j, circle, row| {
            for (c, formula) in self.formulas.iter().enumerate() {
                formula
                    .around(circle, time, |values| row.iter_mut().zip(values).for_each(|(to, from)| to[c] = *from))?;
            }
            if self.components == BallComponents::Spherical {
                let bases = &grid.bases[j * row.len()..];
                row.iter_mut().zip(bases).for_each(|(vector, basis)| *vector = basis.cartesian(*vector));
            }
            Ok(())
        })
    }

    pub fn in_cells(&self, grid: &Grid, time: f64) -> Result<Vec<Vector>, Diagnostic> {
        let mut values = grid.vector_field();
        self.sample(grid, Site::Cells, time, &mut values).map(|()| values)
    }
}

pub(super) fn scalar_in_cells(formula: &SphericalField, grid: &Grid, time: f64) -> Result<Vec<f64>, Diagnostic> {
    let mut values = vec![0.0; grid.size()];
    for_circles(grid, Site::Cells, &mut values, &|_, circle, row| {
        formula.around(circle, time, |values| row.copy_from_slice(values))
    })?;
    Ok(values)
}

/// Gets the j of a ring, the circle through its points, and their entries.
type Fill<'a, T> = dyn Fn(usize, &Circle, &mut [T]) -> Result<(), Diagnostic> + Sync + 'a;

/// The fault is that of the first ring that has one, whichever thread meets it.
fn for_circles<T: Send>(grid: &Grid, site: Site, out: &mut [T], fill: &Fill<T>) -> Result<(), Diagnostic> {
    let (faults, [_, rings, count]) = (Mutex::new(Vec::new()), grid.cells);
    for_chunks(out, grid.cells_per_task(), &|first, part| {
        let filled = (first / count..).zip(part.chunks_mut(count)).try_for_each(|(number, row)| {
            let radius = if site == Site::Wall { grid.radius } else { grid.rings[number].radius };
            let polar = ((number % rings) as f64 + 0.5) * grid.spacing[1];
            fill(number % rings, &Circle { radius, polar, azimuths: &grid.azimuths }, row)
        });
        if let Err(fault) = filled {
            lock(&faults).push((first, fault));
        }
    });
    let first = lock(&faults).drain(..).min_by_key(|fault| fault.0);
    first.map_or(Ok(()), |(_, fault)| Err(fault))
}

/// What drives the flow, in Cartesian components.
pub(super) struct Drive<'a> {
    problem: &'a Problem,
    pub force: Vec<Vector>,
    /// For each direction.
    pub wall: Vec<Vector>,
}

impl<'a> Drive<'a> {
    /// At t = 0.
    pub fn new(problem: &'a Problem, grid: &Grid) -> Result<Self, Diagnostic> {
        let force = problem.force.in_cells(grid, 0.0)?;
        let mut drive = Self { problem, force, wall: vec![[0.0; 3]; grid.shell_size()] };
        drive.sample_wall(grid, 0.0).map(|()| drive)
    }

    pub fn set_force_time(&mut self, grid: &Grid, time: f64) -> Result<(), Diagnostic> {
        let force = &self.problem.force;
        if force.depends_on_time() { force.sample(grid, Site::Cells, time, &mut self.force) } else { Ok(()) }
    }

    pub fn set_wall_time(&mut self, grid: &Grid, time: f64) -> Result<(), Diagnostic> {
        if self.problem.wall.depends_on_time() { self.sample_wall(grid, time) } else { Ok(()) }
    }

    fn sample_wall(&mut self, grid: &Grid, time: f64) -> Result<(), Diagnostic> {
        self.problem.wall.sample(grid, Site::Wall, time, &mut self.wall)?;
        let (speed, mut across) = (self.wall_speed(), 0.0f64);
        for (velocity, basis) in self.wall.iter_mut().zip(&grid.bases) {
            let normal = dot(*velocity, basis.0[0]);
            across = across.max(normal.abs());
            *velocity = plus(*velocity, -normal, basis.0[0]);
        }
        if across > (NORMAL_SHARE * speed).max(NEGLIGIBLE_REYNOLDS * self.problem.viscosity / grid.radius) {
            let message = format!(
                "the wall can only move along itself, but at t = {} its radial velocity is up to {}",
                format_number(time),
                format_rounded(across, 3)
            );
            return Err(Diagnostic::new("boundary.wall.velocity", message));
        }
        Ok(())
    }

    pub fn wall_speed(&self) -> f64 {
        largest_length(&self.wall)
    }
}

pub(super) fn largest_length(vectors: &[Vector]) -> f64 {
    vectors.iter().map(|&vector| dot(vector, vector)).fold(0.0, f64::max).sqrt()
}
