//! The projection among obstacles: the solver of its potential, and the pressure that the potentials add up to.

use super::Immersed;
use super::continuity::{Continuity, wrap_fluxes};
use super::extension::Extension;
use super::sites::Sites;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::embedded::{EmbeddedSolver, Embedding, Reuse};
use crate::linalg::vector;
use crate::models::flow::boundary::Values;
use crate::models::flow::mesh::Mesh;
use crate::models::flow::projection::{of_pressure, pressure_operator};

/// Even a right side that is already small enough is reduced by this much, so that nothing stalls below the tolerance.
pub(super) const LEAST_REDUCTION: f64 = 0.03;

/// How well a projection must be done.
#[derive(Clone, Copy)]
pub(super) enum Accuracy {
    /// The divergence falls by this factor.
    Reduction(f64),
    /// The solver's tolerance applies to the divergence over the fluxes times this number, which is at most 1.
    OfFluxes(f64),
}

pub(super) struct Projector {
    pub solver: EmbeddedSolver,
    /// -D u, of the last projection.
    inflow: Vec<f64>,
    solution: Vec<f64>,
    /// φ with its ghosts.
    potential: Vec<f64>,
    flux: Vec<Vec<f64>>,
    extension: Extension,
    /// The iterations and the residual of the last projection.
    pub last_solve: (usize, f64),
}

impl Projector {
    pub fn new(immersed: &Immersed, reuse: Reuse, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let Immersed { problem, mesh, momentum, continuity, supply, .. } = immersed;
        let anchors = supply.closed_parts.iter().map(|part| part.cells[0] as usize).collect();
        let embedding = embedding(mesh, continuity, anchors);
        let solver =
            EmbeddedSolver::new(continuity.laplacian(mesh, momentum)?, &embedding, &problem.solver, reuse, monitor)?;
        Ok(Self {
            solver,
            inflow: vec![0.0; continuity.cells.len()],
            solution: vec![0.0; continuity.cells.len()],
            potential: mesh.scalar_field(),
            flux: mesh.vector_field(),
            extension: Extension::new(mesh, &continuity.cells),
            last_solve: (0, 0.0),
        })
    }

    /// Removes the divergence from the velocity unknowns in `x`.
    pub fn project(
        &mut self,
        immersed: &Immersed,
        x: &mut [f64],
        values: Values,
        accuracy: Accuracy,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let Immersed { problem, mesh, boundary, continuity, supply, parts, .. } = immersed;
        immersed.write_fluxes(x, values, &mut self.flux);
        continuity.net_inflow(mesh, &self.flux, |c| &x[parts[c].clone()], &mut self.inflow);
        // Twice, since what the first pass leaves is not small if rounding was all there is.
        supply.closed_parts.iter().chain(&supply.closed_parts).for_each(|part| part.remove_sum(&mut self.inflow));
        let (tolerance, slack) = match accuracy {
            Accuracy::Reduction(reduction) => (reduction, 1.0),
            Accuracy::OfFluxes(share) => {
                let scale = share * self.flux.iter().map(|flux| vector::norm(flux)).fold(0.0, f64::hypot);
                (problem.solver.tolerance, (scale / vector::norm(&self.inflow)).max(1.0))
            }
        };
        let reduction = (tolerance * slack).min(tolerance.max(LEAST_REDUCTION));
        let (iterations, residual) =
            self.solver.solve(&self.inflow, &mut self.solution, reduction, monitor).map_err(of_pressure)?;
        self.last_solve = (iterations, residual / slack);
        supply.closed_parts.iter().for_each(|part| part.remove_mean(&mut self.solution));
        continuity.cells.scatter(&mut self.potential, None, |cell| self.solution[cell]);
        boundary.fill_pressure(mesh, &mut self.potential, Values::Zero);
        immersed.subtract_gradient(&self.potential, x);
        Ok(())
    }

    /// p += factor φ - viscosity ∇·u, for the φ and the u of the last projection (Timmermans et al. 1996).
    pub fn update_pressure(&mut self, immersed: &mut Immersed, factor: f64, viscosity: f64) {
        let Immersed { mesh, boundary, continuity, supply, state, inverse_volumes, .. } = immersed;
        continuity.cells.update(&mut self.solution, |cell, place, potential| {
            state.pressure[place] + factor * potential + viscosity * self.inflow[cell] * inverse_volumes[cell]
        });
        supply.closed_parts.iter().for_each(|part| part.remove_mean(&mut self.solution));
        continuity.cells.scatter(&mut state.pressure, None, |cell| self.solution[cell]);
        self.extension.apply(&mut state.pressure);
        boundary.fill_pressure(mesh, &mut state.pressure, Values::Actual);
    }
}

/// The transform costs least if the longest axis is the one that it eliminates along, which is its last.
fn embedding(mesh: &Mesh, continuity: &Continuity, anchors: Vec<usize>) -> Embedding {
    let mut order = [0, 1, 2];
    let last = (0..mesh.dimensions).max_by_key(|&axis| (!mesh.is_periodic(axis), mesh.cells[axis])).unwrap_or(0);
    order[last..mesh.dimensions].rotate_left(1);
    let number = |&place: &u32| {
        let at = mesh.locate(place as usize);
        order.iter().rev().fold(0, |number, &axis| number * mesh.cells[axis] + at[axis]) as u32
    };
    Embedding {
        operator: pressure_operator(mesh, order),
        cells: continuity.cells.places.iter().map(number).collect(),
        anchors,
    }
}

impl Immersed<'_> {
    /// The volume that passes each face in unit time.
    pub(super) fn write_fluxes(&self, x: &[f64], values: Values, flux: &mut [Vec<f64>]) {
        for (c, flux) in flux.iter_mut().enumerate() {
            self.continuity.carry(c, &self.momentum[c], &x[self.parts[c].clone()], flux);
        }
        if values == Values::Actual {
            self.supply.add_to(flux);
        }
        wrap_fluxes(&self.mesh, flux);
    }

    /// From the velocity unknowns in `x`.
    pub(super) fn subtract_gradient(&self, pressure: &[f64], x: &mut [f64]) {
        for (c, transport) in self.momentum.iter().enumerate() {
            self.continuity.subtract_gradient(&self.mesh, c, transport, pressure, &mut x[self.parts[c].clone()]);
        }
    }

    pub fn max_divergence(&self) -> f64 {
        let (x, mut inflow) = (self.unknowns(), vec![0.0; self.continuity.cells.len()]);
        self.continuity.net_inflow(&self.mesh, &self.flux, |c| &x[self.parts[c].clone()], &mut inflow);
        vector::update(&mut inflow, &self.inverse_volumes, |inflow, over_volume| inflow * over_volume);
        vector::max_abs(&inflow)
    }
}

/// Of the whole cells that have a pressure.
pub(super) fn inverse_volumes(mesh: &Mesh, continuity: &Continuity) -> Vec<f64> {
    let inverse = |&place: &u32| Sites::cells(mesh).volume(mesh.locate(place as usize)).recip();
    continuity.cells.places.iter().map(inverse).collect()
}
