//! The stencils of a velocity component (Garbey and Vassilevski 2001, section 3).
//!
//! ```text
//! ∂²u/∂x² = 2 ((u₊ - u) / δ₊ - (u - u₋) / δ₋) / (δ₊ + δ₋)
//! ```
//! A link that meets a surface ends there, with the surface's velocity (Shortley and Weller 1938). That is
//! exact for parabolas.

use super::sites::{Sites, Unknowns, holds};
use super::survey::Survey;
use super::transport::{Draft, Edge, Given, Surface, Transport};
use crate::base::diagnostic::Diagnostic;
use crate::models::flow::mesh::{Mesh, SideKind};
use crate::models::flow::settings::Problem;

pub(super) fn transport<'a>(
    problem: &'a Problem,
    mesh: &Mesh,
    survey: &Survey,
    c: usize,
) -> Result<Transport<'a>, Diagnostic> {
    let (sites, owners, free) = (Sites::faces(mesh, c), &survey.owners[c], mesh.free_faces(c));
    let unknowns = Unknowns::new(&sites.field(|at| holds(&free, at) && owners[mesh.index(at)].is_none()));
    if unknowns.len() == 0 {
        return Err(Diagnostic::new(
            "obstacle",
            "the obstacles leave no fluid in the box, or none that is two cells wide",
        ));
    }
    Transport::new(sites, unknowns, &problem.upwind, |unknowns, row, at| {
        let mut draft = Draft::default();
        draft.weights.inverse_volume = sites.volume(at).recip();
        let mut extents = [0.0; 3];
        for link in sites.links() {
            let (step, side) = (sites.step(at, link), &problem.sides[link / 2][link % 2]);
            let neighbour = step.to.map(|to| mesh.index(to)).filter(|&place| unknowns.number(place).is_some());
            let end = match sites.cut(&survey.solid, owners, at, link) {
                _ if neighbour.is_some() || step.length == 0.0 => None,
                Some(cut) => Some((
                    Surface::Obstacle(cut.obstacle),
                    &problem.obstacles[cut.obstacle].velocity[c],
                    cut.point,
                    cut.distance,
                )),
                None if step.to.is_some() || side.kind == SideKind::Given => {
                    let point = survey.solid.within(sites.along(at, link, step.length));
                    Some((Surface::Side(link), &side.velocity[c], point, step.length))
                }
                None => None,
            };
            let (length, reach) = match end {
                Some((surface, function, point, distance)) => {
                    let given = Some(Given::new(function, point));
                    draft.edges.push(Edge { row, link: Some(link), surface, given, gain: 0.0, distance });
                    (distance, (step.to_face / distance).min(1.0))
                }
                None if neighbour.is_some() => (step.length, 0.5),
                None => (f64::INFINITY, 0.0),
            };
            extents[link / 2] += if end.is_some() { 0.5 * length } else { step.to_face };
            draft.neighbours[link] = neighbour;
            draft.weights.diffusion[link] = problem.viscosity / length;
            draft.weights.reach[link] = reach * draft.weights.inverse_volume;
        }
        sites.links().for_each(|link| draft.weights.diffusion[link] /= extents[link / 2]);
        draft
    })
}

/// The velocity nodes in solids whose value is not simply left at zero.
pub(super) struct SolidNodes<'a>(Vec<(usize, usize, Given<'a>)>);

impl<'a> SolidNodes<'a> {
    pub fn new(problem: &'a Problem, mesh: &Mesh, survey: &Survey) -> Self {
        let mut nodes = Vec::new();
        for (c, owners) in survey.owners.iter().enumerate() {
            let (sites, free) = (Sites::faces(mesh, c), mesh.free_faces(c));
            for at in sites.each() {
                let Some(obstacle) = owners[mesh.index(at)].map(|owner| &problem.obstacles[usize::from(owner)]) else {
                    continue;
                };
                if obstacle.moves() || !holds(&free, at) {
                    nodes.push((c, mesh.index(at), Given::new(&obstacle.velocity[c], sites.position(at))));
                }
            }
        }
        Self(nodes)
    }

    pub fn set_time(&mut self, time: f64) -> Result<(), Diagnostic> {
        self.0.iter_mut().try_for_each(|(.., given)| given.set_time([time; 2], 1.0))
    }

    pub fn impose(&self, velocity: &mut [Vec<f64>]) {
        self.0.iter().for_each(|(c, place, given)| velocity[*c][*place] = given.value);
    }
}
