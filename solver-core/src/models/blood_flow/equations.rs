//! The linear equations of the flow for one wind, as a product that is never stored.
//!
//! ```text
//! d(V u)/dt + σ V u + Σ S F_momentum = V f,        Σ S F_mass = 0
//! ```
//! A product sums at the nodes, takes the gradients of the cells, then the fluxes of the faces, and sums those.
//! Rows are scaled to velocities, so that a tolerance means the same in any units.

use std::sync::Mutex;

use super::boundary::{Boundary, Outlet};
use super::flux::{Inertia, InnerFace, Law, OuterFace, Side, State, Trace, state, velocity};
use super::rim::Rim;
use super::stage::Stage;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::base::parallel::{for_chunks, generate, lock, vectorised};
use crate::base::point::{self, plus, times};
use crate::discretize::collocated::gradient::{LeastSquares, NodeSums, Slopes};
use crate::discretize::collocated::{self, TASK, each};
use crate::discretize::fluid::moment::nodal;
use crate::discretize::fluid::settings::Fluid;
use crate::linalg::block_csr::{Block, BlockCsr, diagonal_of};
use crate::linalg::operator::Operator;
use crate::linalg::vector;
use crate::mesh::simplex::Simplex;

/// Where nothing is open, the preconditioner's pressure gets this share more on its diagonal, to have an inverse.
const PINNING: f64 = 1e-6;

/// What each cell brings to the equations.
pub(super) struct Medium {
    pub winds: Vec<Point>,
    pub viscosities: Vec<f64>,
    /// The clot's ν/K, and whether it holds the blood to the mesh or to a place in space.
    pub drags: Vec<f64>,
    pub drag_moves: bool,
    /// d(V u)/dt = rate V u - past.
    pub rate: f64,
    pub past: Vec<Point>,
}

pub(super) struct Equations<'a> {
    pub stage: &'a Stage<'a>,
    squares: &'a LeastSquares<'a>,
    outlets: &'a [Outlet],
    law: Law,
    inner: Vec<InnerFace>,
    outer: Vec<OuterFace>,
    /// The cells on the boundary, rising, and their gradients.
    rim_cells: Vec<usize>,
    rims: Vec<Rim>,
    /// V (rate + σ), and the momentum that a cell gains whatever its state.
    holds: Vec<f64>,
    sources: Vec<Point>,
    pub forces: Vec<Point>,
    pub scales: Vec<f64>,
    work: Mutex<Work>,
}

struct Work {
    sums: Vec<NodeSums<4>>,
    slopes: Vec<Slopes<4>>,
    fluxes: Vec<State>,
}

/// What follows from the unknowns.
pub(super) struct Details {
    pub slopes: Vec<Slopes<4>>,
    /// The volume that passes each face in unit time, as the face moves.
    pub flows: Vec<f64>,
    pub traces: Vec<Trace>,
}

impl<'a> Equations<'a> {
    pub fn new(
        fluid: &Fluid,
        stage: &'a Stage,
        squares: &'a LeastSquares,
        boundary: &'a Boundary,
        medium: &Medium,
    ) -> Result<Self, Diagnostic> {
        let Stage { forest, geometry, moment, .. } = *stage;
        let (count, volumes) = (forest.cell_count(), &geometry.volumes);
        let given =
            fluid.advection.as_ref().map(|wind| nodal(Some(wind), &geometry.face_centres, moment.time)).transpose()?;
        let law = Law {
            inertia: if given.is_some() { Inertia::Given } else { Inertia::Lagged },
            transposed: fluid.transposed,
        };

        let side = |face: usize, which: usize| {
            let (cell, sign) = (forest.faces[face].cells[which] as usize, [1.0, -1.0][which]);
            let (normal, speed) = (times(sign, geometry.normals[face]), sign * stage.face_speed(face));
            let wind = given.as_ref().map_or(medium.winds[cell], |winds| winds[face]);
            Side::new(
                normal,
                geometry.reach(cell, face),
                speed,
                wind,
                medium.viscosities[cell],
                [fluid.resistance + medium.drags[cell], medium.rate],
            )
        };
        let inner = each(0..forest.inner_count, InnerFace::default(), |face| {
            InnerFace::new(law, [side(face, 0), side(face, 1)], geometry.areas[face], stage.face_speed(face))
        });
        let outer_face =
            |(face, &closure)| OuterFace::new(side(face, 0), closure, geometry.areas[face], stage.face_speed(face));
        let outer: Vec<OuterFace> = forest.outer_faces().zip(&boundary.closures).map(outer_face).collect();
        let mut rim_cells: Vec<usize> = forest.outer_faces().map(|face| forest.faces[face].cells[0] as usize).collect();
        rim_cells.dedup();
        let rims = each(0..rim_cells.len(), Rim::default(), |place| {
            let own = forest.faces_of(rim_cells[place]).filter_map(|(face, _)| face.checked_sub(forest.inner_count));
            Rim::new(law, &squares.spreads[rim_cells[place]], &own.collect::<Vec<_>>(), &outer)
        });

        let forces = nodal(fluid.force.as_ref(), &geometry.centres, moment.time)?;
        let holds = generate(count, |cell| volumes[cell] * (medium.rate + fluid.resistance + medium.drags[cell]));
        let sources = generate(count, |cell| {
            let pull = if medium.drag_moves { medium.drags[cell] } else { 0.0 };
            plus(medium.past[cell], volumes[cell], plus(forces[cell], pull, stage.cell_velocity(cell)))
        });
        let kappa = |face: usize, which: usize| {
            inner.get(face).map_or_else(|| outer[face - inner.len()].side.kappa, |face| face.sides[which].kappa)
        };
        let of_cell = |cell: usize| {
            let add = |[stiffness, surface]: [f64; 2], (face, which)| {
                [stiffness + geometry.areas[face] * kappa(face, which), surface + geometry.areas[face]]
            };
            let [stiffness, surface] = forest.faces_of(cell).fold([holds[cell], 0.0], add);
            state([stiffness.recip(); 3], surface.recip())
        };
        let mut scales = generate(count, of_cell).into_flattened();
        scales.extend(boundary.outlets.iter().map(|Outlet { faces, resistance, .. }| {
            let stiffness = faces.first().map_or(1.0, |&face| kappa(face, 0));
            (stiffness + resistance * faces.iter().map(|&face| geometry.areas[face]).sum::<f64>()).recip()
        }));
        let work = Mutex::new(Work {
            sums: vec![NodeSums::default(); geometry.points.len()],
            slopes: vec![Slopes::default(); count],
            fluxes: vec![State::default(); forest.faces.len()],
        });
        Ok(Self {
            stage,
            squares,
            outlets: &boundary.outlets,
            law,
            inner,
            outer,
            rim_cells,
            rims,
            holds,
            sources,
            forces,
            scales,
            work,
        })
    }

    /// Whether nothing sets the level of the pressure.
    pub fn is_closed(&self) -> bool {
        self.stage.moment.boundary.is_closed()
    }

    /// Turns A into the derivative of the steady equations, with this rate of a step in pseudo-time.
    pub fn differentiate(&mut self, rate: f64) {
        if self.law.inertia == Inertia::Lagged {
            self.law.inertia = Inertia::Tangent;
        }
        vector::add_scaled(&mut self.holds, rate, &self.stage.geometry.volumes);
    }

    /// The states of the cells, and the pressures of the outlets.
    pub fn parts<'x>(&self, x: &'x [f64]) -> (&'x [State], &'x [f64]) {
        let (states, outlets) = x.split_at(4 * self.holds.len());
        (states.as_chunks().0, outlets)
    }

    fn trace(&self, face: usize, x: &[f64], slopes: &[Slopes<4>], given: f64) -> Trace {
        let ((states, outlets), cell) = (self.parts(x), self.stage.forest.faces[face].cells[0] as usize);
        let face = &self.outer[face - self.inner.len()];
        face.trace(self.law, states[cell], &slopes[cell], face.data(given, outlets))
    }

    /// What the case gives is taken `given` times, so that 0 leaves the part that is linear in x.
    fn find_fluxes(&self, x: &[f64], given: f64, Work { sums, slopes, fluxes }: &mut Work) {
        let ((states, outlets), faces) = (self.parts(x), &self.stage.forest.faces);
        self.squares.sum_at_nodes(states, sums);
        for_chunks(slopes, TASK, &|first, slopes| {
            let mut rim = self.rim_cells.partition_point(|&cell| cell < first);
            vectorised!(for (cell, slot) in (first..).zip(slopes) {
                let moment = self.squares.moment(cell, states[cell], sums);
                if self.rim_cells.get(rim) == Some(&cell) {
                    *slot = self.rims[rim].slopes(states[cell], moment, &self.outer, given, outlets);
                    rim += 1;
                } else {
                    *slot = self.squares.solved(cell, &moment);
                }
            });
        });
        for_chunks(fluxes, TASK, &|first, fluxes| {
            vectorised!(for (face, slot) in (first..).zip(fluxes) {
                let (a, b) = (faces[face].cells[0] as usize, faces[face].cells[1] as usize);
                *slot = match self.inner.get(face) {
                    Some(inner) => inner.flux(self.law, [states[a], states[b]], [&slopes[a], &slopes[b]]),
                    None => self.trace(face, x, slopes, given).flux,
                };
            });
        });
    }

    /// y = A x - given b, in scaled rows.
    fn evaluate(&self, x: &[f64], given: f64, y: &mut [f64]) {
        let (work, (states, pressures)) = (&mut *lock(&self.work), self.parts(x));
        self.find_fluxes(x, given, work);
        let ((of_cells, of_outlets), (scales, outlet_scales)) =
            (y.split_at_mut(4 * states.len()), self.parts(&self.scales));
        for_chunks(of_cells.as_chunks_mut::<4>().0, TASK, &|first, rows| {
            vectorised!(for (cell, row) in (first..).zip(rows) {
                let own = state(plus(times(self.holds[cell], velocity(states[cell])), -given, self.sources[cell]), 0.0);
                let out = self.stage.forest.outflow(cell, |face| work.fluxes[face]);
                *row = std::array::from_fn(|k| scales[cell][k] * (own[k] + out[k]));
            });
        });
        for (number, Outlet { faces, level, resistance }) in self.outlets.iter().enumerate() {
            let flow: f64 = faces.iter().map(|&face| work.fluxes[face][3] - given * self.stage.sweeps[face]).sum();
            of_outlets[number] = outlet_scales[number] * (pressures[number] - given * level - resistance * flow);
        }
    }

    /// Where nothing is open, what the given velocities leave unbalanced is spread over the volume.
    pub fn right_side(&self) -> Vec<f64> {
        let (mut b, volumes) = (vec![0.0; self.scales.len()], &self.stage.geometry.volumes);
        self.evaluate(&b.clone(), -1.0, &mut b);
        if self.is_closed() {
            let rows = (0..volumes.len()).map(|cell| 4 * cell + 3);
            let rate = rows.clone().map(|row| b[row] / self.scales[row]).sum::<f64>() / volumes.iter().sum::<f64>();
            rows.zip(volumes).for_each(|(row, volume)| b[row] -= rate * volume * self.scales[row]);
        }
        b
    }

    pub fn details(&self, x: &[f64]) -> Details {
        let work = &mut *lock(&self.work);
        self.find_fluxes(x, 1.0, work);
        let is_tight = |face: usize| face >= self.inner.len() && self.outer[face - self.inner.len()].is_tight();
        let flow = |face: usize| if is_tight(face) { 0.0 } else { work.fluxes[face][3] - self.stage.sweeps[face] };
        Details {
            flows: generate(work.fluxes.len(), flow),
            traces: self.stage.forest.outer_faces().map(|face| self.trace(face, x, &work.slopes, 1.0)).collect(),
            slopes: work.slopes.clone(),
        }
    }

    /// The part of A that does not pass through a gradient, and so couples only the cells of a face. It is not scaled.
    pub fn compact(&self) -> BlockCsr<4> {
        let derivatives =
            each(0..self.stage.forest.faces.len(), [Block::default(); 2], |face| match self.inner.get(face) {
                Some(inner) => inner.derivatives(self.law),
                None => [self.outer[face - self.inner.len()].derivative(self.law), Block::default()],
            });
        let own = |cell: usize| diagonal_of(state([self.holds[cell]; 3], 0.0));
        let mut matrix = collocated::assemble(self.stage.forest, &self.stage.cells.hierarchy, &derivatives, &own);
        if self.is_closed() {
            matrix.diagonals.iter().for_each(|&at| matrix.blocks[at as usize][3][3] *= 1.0 + PINNING);
        }
        matrix
    }
}

impl Operator for Equations<'_> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.evaluate(x, 0.0, y);
    }
}

impl Medium {
    /// Blood alone, with no rate of change. The eddy viscosity is that of Smagorinsky (1963), as in `mesh-flow`.
    pub fn of(fluid: &Fluid, stage: &Stage, squares: &LeastSquares, states: &[State]) -> Self {
        let (count, forest) = (states.len(), stage.forest);
        let mut viscosities = vec![fluid.viscosity; count];
        if fluid.smagorinsky > 0.0 {
            let share = if fluid.relative_strain { -1.0 } else { 0.0 };
            let strained =
                generate(count, |cell| state(plus(velocity(states[cell]), share, stage.cell_velocity(cell)), 0.0));
            let slopes = squares.slopes(&strained);
            viscosities = generate(count, |cell| {
                let corner = |k: usize| stage.geometry.points[forest.corners(cell)[k] as usize];
                let diameter = Simplex::new(forest.dimension, false, corner).diameter();
                fluid.viscosity + (fluid.smagorinsky * diameter).powi(2) * dissipation(&slopes[cell], 1.0).sqrt()
            });
        }
        let (winds, past) = (generate(count, |cell| velocity(states[cell])), vec![point::ORIGIN; count]);
        Self { winds, viscosities, drags: vec![0.0; count], drag_moves: false, rate: 0.0, past }
    }
}

/// (∇u + `transposed` ∇uᵀ) : ∇u.
pub(super) fn dissipation(slopes: &Slopes<4>, transposed: f64) -> f64 {
    let term = |(k, c): (usize, usize)| (slopes[k][c] + transposed * slopes[c][k]) * slopes[k][c];
    (0..9).map(|pair| term((pair / 3, pair % 3))).sum::<f64>().max(0.0)
}

pub(super) fn vorticity([x, y, z]: &Slopes<4>) -> Point {
    [y[2] - z[1], z[0] - x[2], x[1] - y[0]]
}
