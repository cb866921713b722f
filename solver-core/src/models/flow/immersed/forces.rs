//! The force on each body, from the balance of momentum in a sleeve of control volumes around it.
//!
//! ```text
//! F / ρ = ∮ (ν ∂u/∂n - u (u·n) - p n) dA + ∫ (f - ∂u/∂t) dV
//! ```
//! The sleeve's outside lies where no stencil is cut, so this is as accurate as the flow itself, which
//! a sum over the surface is not. Where a body meets a side of the box, the side's share is left out.

use rayon::prelude::*;

use super::Immersed;
use super::heat::body_force;
use super::sites::{Sites, holds, outward};
use super::survey::Survey;
use super::transport::{Faces, Transport};
use crate::models::flow::mesh::Mesh;
use crate::models::flow::settings::Problem;

/// The open part of one face of a sleeve.
struct Face {
    place: usize,
    link: usize,
    area: f64,
    /// Between the two nodes. It is zero on an outflow side, which the node itself lies on.
    distance: f64,
    upwind: f64,
}

#[derive(Default)]
struct Sleeve {
    faces: Vec<Face>,
    /// The place and the open volume of each node.
    volumes: Vec<(usize, f64)>,
}

/// For each body and each component.
pub(super) struct Sleeves(Vec<Sleeve>);

/// The terms of one component's balance that belong to one moment.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    /// All but the pressure and ∂u/∂t.
    pub gain: f64,
    pub momentum: f64,
}

impl Sleeves {
    pub fn new(problem: &Problem, mesh: &Mesh, survey: &Survey, momentum: &[Transport]) -> Self {
        let mut sleeves: Vec<Sleeve> = (0..problem.bodies.len() * mesh.dimensions).map(|_| Sleeve::default()).collect();
        for (c, transport) in momentum.iter().enumerate().filter(|_| !problem.bodies.is_empty()) {
            let (sites, free) = (Sites::faces(mesh, c), mesh.free_faces(c));
            let bodies = sites.field(|at| {
                let nodes = [at].into_iter().chain(sites.links().filter_map(|link| sites.step(at, link).to));
                let cells = [at].into_iter().chain(sites.step(at, 2 * c).to);
                let of_nodes = nodes.filter_map(|node| survey.owners[c][mesh.index(node)]);
                let owner = of_nodes.chain(cells.filter_map(|cell| survey.touching[mesh.index(cell)])).next();
                owner.filter(|_| holds(&free, at)).map(|owner| problem.obstacles[usize::from(owner)].body as u8)
            });
            let nodes: Vec<_> = sites.each().filter_map(|at| Some((at, bodies[mesh.index(at)]?))).collect();
            let measure = |&(at, body): &([usize; 3], u8)| {
                let place = mesh.index(at);
                let upwind = transport.unknowns.number(place).map_or(0.0, |row| transport.weights[row].upwind);
                let face = |link: usize| {
                    let step = Some(sites.step(at, link))
                        .filter(|step| step.to.is_none_or(|to| bodies[mesh.index(to)] != Some(body)))?;
                    let area = sites.area(at, link / 2) * survey.solid.open_area(link / 2, sites.face(at, link));
                    // A ghost mirrors the node in the side.
                    let distance = if step.to.is_some() { step.length } else { 2.0 * step.length };
                    (area > 0.0).then_some(Face { place, link, area, distance, upwind })
                };
                let volume = sites.volume(at) * survey.solid.open_volume(sites.corners(at));
                (body, (volume > 0.0).then_some((place, volume)), sites.links().filter_map(face).collect::<Vec<_>>())
            };
            for (body, volume, faces) in nodes.par_iter().map(measure).collect::<Vec<_>>() {
                let sleeve = &mut sleeves[usize::from(body) * mesh.dimensions + c];
                sleeve.volumes.extend(volume);
                sleeve.faces.extend(faces);
            }
        }
        Self(sleeves)
    }
}

impl Immersed<'_> {
    fn each_sleeve<T>(&self, of_sleeve: impl Fn(usize, &Sleeve) -> T) -> Vec<T> {
        self.sleeves
            .0
            .iter()
            .enumerate()
            .map(|(number, sleeve)| of_sleeve(number % self.mesh.dimensions, sleeve))
            .collect()
    }

    /// For each body and each component.
    pub(super) fn moments(&self) -> Vec<Moment> {
        let Self { problem, mesh, state, flux, .. } = self;
        self.each_sleeve(|c, sleeve| {
            let (u, faces) = (&state.velocity[c], Faces::of(Sites::faces(mesh, c)));
            let entering = |&Face { place, link, area, distance, upwind }: &Face| {
                if distance == 0.0 {
                    return -outward(link) * flux[c][place] * u[place];
                }
                let rise = u[place.wrapping_add_signed(outward(link) as isize * mesh.strides[link / 2])] - u[place];
                let outflow = faces.outflow(flux, place, link);
                (problem.viscosity * area / distance + 0.5 * upwind * outflow.abs()) * rise
                    - outflow * (u[place] + 0.5 * rise)
            };
            let integral = |value: &dyn Fn(usize) -> f64| {
                sleeve.volumes.iter().map(|&(place, volume)| volume * value(place)).sum::<f64>()
            };
            let pushed = integral(&body_force(problem, mesh, &self.force, &state.temperature, c));
            Moment {
                gain: sleeve.faces.iter().map(entering).sum::<f64>() + pushed,
                momentum: integral(&|place| u[place]),
            }
        })
    }

    pub(super) fn steady_forces(&self) -> Vec<f64> {
        self.forces(self.moments().into_iter().map(|moment| moment.gain))
    }

    /// The forces, given the other terms of each balance. The pressure is the present one.
    pub(super) fn forces(&self, others: impl Iterator<Item = f64>) -> Vec<f64> {
        let of_pressure = self.each_sleeve(|c, sleeve| {
            let cell = |face: &Face| face.place - (1 - face.link % 2) * self.mesh.strides[c] as usize;
            let across = sleeve.faces.iter().filter(|face| face.link / 2 == c);
            across.map(|face| -outward(face.link) * face.area * self.state.pressure[cell(face)]).sum::<f64>()
        });
        of_pressure
            .into_iter()
            .zip(others)
            .map(|(pressure, others)| self.problem.density * (pressure + others))
            .collect()
    }
}
