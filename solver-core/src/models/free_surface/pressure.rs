//! The pressure's part in both schemes: its Laplacian, and the value σκ that it has at the surface.

use super::settings::Problem;
use super::tank::Side;
use super::wet::{Role, Wet};
use crate::base::monitor::{Monitor, Quiet};
use crate::base::parallel::{BLOCK, generate};
use crate::base::point;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::level_set::{curvature, normals};
use crate::discretize::octree::{NONE, Octree, sign_of};
use crate::linalg::assemble::from_rows;
use crate::linalg::csr::Csr;
use crate::linalg::graph::Graph;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::linalg::{SolverSettings, vector};

/// Normals are needed at the corners of the cells on both sides of the surface.
const NORMALS_REACH: f64 = 3.0;

/// How a step's linear solves went.
#[derive(Clone, Copy, Default)]
pub(super) struct Effort {
    pub iterations: usize,
    pub residual: f64,
}

pub(super) struct Poisson {
    /// -|V| div grad on the wet cells, with `anchors` added to its diagonal.
    pub matrix: Csr<f64>,
    /// One cell of each body of liquid that has no surface. Its pressure is zero.
    pub anchors: Vec<usize>,
}

/// Hands over the wet cells and their weights in one row of -|V| div grad.
#[inline(always)]
fn laplacian_row(tree: &Octree, wet: &Wet, row: usize, mut take: impl FnMut(usize, f64)) {
    tree.outflow(wet.cells[row] as usize, |face, area| {
        if wet.faces[face].role == Role::Free {
            wet.gradient(tree, face, |column, weight| take(column, -area * weight));
        }
    });
}

impl Poisson {
    /// `velocity` has the held faces' values.
    pub fn new(problem: &Problem, tree: &Octree, wet: &Wet, velocity: &[f64]) -> Result<Self, Failure> {
        let count = wet.cells.len();
        let mut matrix = from_rows((count, count), BLOCK / 4, Vec::new, |entries, row, writer| {
            let mut diagonal = 0.0;
            entries.clear();
            laplacian_row(tree, wet, row, |column, weight| {
                if column == row { diagonal += weight } else { entries.push((column, weight)) }
            });
            entries.push((row, diagonal));
            writer.push_unordered(entries);
        })?;

        // For each body: its first cell, whether it has a surface, and the net and the gross flow through its walls.
        let (labels, mut bodies) = (Graph::of(&matrix).components(), Vec::new());
        for (row, &label) in labels.iter().enumerate() {
            if label as usize == bodies.len() {
                bodies.push((row, false, 0.0, 0.0));
            }
            let (_, has_surface, net, gross) = &mut bodies[label as usize];
            if !*has_surface {
                tree.outflow(wet.cells[row] as usize, |face, area| match wet.faces[face].role {
                    Role::Free => *has_surface |= !tree.faces.all[face].cells.iter().all(|&cell| wet.holds(cell)),
                    _ => (*net, *gross) = (*net + area * velocity[face], *gross + (area * velocity[face]).abs()),
                });
            }
        }
        let mut anchors = Vec::new();
        for (row, _, net, gross) in bodies.into_iter().filter(|body| !body.1) {
            if f64::abs(net) > 1e-6 * gross {
                let place =
                    point::describe(problem.tank.outer(tree.centre(wet.cells[row] as usize)), tree.extent.dimensions);
                return Err(Failure::invalid(format!(
                    "The liquid around {place} fills a closed space, so what flows in has nowhere to go. Make a side `outflow`."
                )));
            }
            let diagonal = matrix.position(row, row).expect("the diagonal is stored");
            matrix.values[diagonal] += 1.0;
            anchors.push(row);
        }
        Ok(Self { matrix, anchors })
    }
}

/// For each face, what the pressure at the surface adds to the gradient. Empty without surface tension.
pub(super) fn surface_gradients(problem: &Problem, tree: &Octree, levels: &[f64], wet: &Wet) -> Vec<f64> {
    if problem.fluid.tension == 0.0 {
        return Vec::new();
    }
    let normals = normals(tree, levels, NORMALS_REACH);
    generate(wet.faces.len(), |number| {
        let (face, state) = (tree.faces.all[number], wet.faces[number]);
        let outer = (state.role == Role::Free).then(|| face.cells.iter().position(|&cell| !wet.holds(cell))).flatten();
        let Some(outer) = outer else { return 0.0 };
        let (inside, outside) = (face.cells[1 - outer] as usize, face.cells[outer]);
        if outside == NONE
            && state.level < 0.0
            && matches!(problem.side(tree, inside, face.axis(), outer), Side::Outflow)
        {
            return 0.0;
        }
        let near = curvature(tree, &normals, inside);
        let far = if outside == NONE { near } else { curvature(tree, &normals, outside as usize) };
        sign_of(outer) * problem.fluid.tension * (near + state.share * (far - near)) / (state.share * tree.span(face))
    })
}

/// Solves with the case's `[solver]`. A residual that rounding explains is accepted.
pub(super) fn solve(
    matrix: &Csr<f64>,
    b: &[f64],
    x: &mut [f64],
    settings: &SolverSettings,
    monitor: &dyn Monitor,
) -> Result<Effort, Failure> {
    require_finite(b)?;
    if b.is_empty() {
        return Ok(Effort::default());
    }
    let (system, monitor) = (System::Matrix(matrix, None), &Quiet(monitor));
    let report = Solver::new(system, settings, monitor)?.solve(system, b, x, None, monitor);
    let effort = Effort { iterations: report.iterations, residual: report.relative_residual };
    let is_rounding = report.stop_reason == StopReason::Stagnated && effort.residual <= 10.0 * report.rounding_level;
    if is_rounding { Ok(effort) } else { report.into_result().map(|_| effort) }
}

pub(super) fn require_finite(values: &[f64]) -> Result<(), Failure> {
    match vector::norm(values).is_finite() {
        true => Ok(()),
        false => Err(Failure::new(StopReason::Diverged, "The numbers overflow double precision.")),
    }
}
