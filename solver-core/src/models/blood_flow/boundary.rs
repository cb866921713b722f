//! Every condition on the flow in one form (Danilov, Terekhov and Vassilevski 2024, equation 3).
//!
//! ```text
//! α (u - w) + β ((τ - p I) n - t) = 0,    α = α⊥ n nᵀ + α∥ (I - n nᵀ),  and β alike
//! ```
//! w is the velocity that is given, or else that of the mesh, and t is the force on the fluid for each area.

use std::collections::BTreeMap;

use super::stage::Stage;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::point::{self, ORIGIN, dot, plus, times};
use crate::discretize::fluid::conditions::Kind;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::profile::InflowProfile;
use crate::mesh::simplex;

/// α and β, each along the normal and along the face.
#[derive(Clone, Copy)]
pub(super) struct Weights {
    pub alpha: [f64; 2],
    pub beta: [f64; 2],
}

const HELD: Weights = Weights { alpha: [1.0; 2], beta: [0.0; 2] };
const SLIPPING: Weights = Weights { alpha: [1.0, 0.0], beta: [0.0, 1.0] };
const FREE: Weights = Weights { alpha: [0.0; 2], beta: [1.0; 2] };

/// The condition on one face, over the density.
#[derive(Clone, Copy)]
pub(super) struct Closure {
    pub weights: Weights,
    pub velocity: Point,
    pub traction: Point,
    /// The share of its dynamic pressure that entering fluid loses.
    pub backflow: f64,
    /// The outlet whose pressure acts here too.
    pub outlet: Option<usize>,
}

/// A Windkessel, with p/ρ = level + resistance Q. Its pressure is an unknown after those of the cells.
pub(super) struct Outlet {
    pub faces: Vec<usize>,
    pub level: f64,
    pub resistance: f64,
}

pub(super) struct Boundary {
    /// For each outer face.
    pub closures: Vec<Closure>,
    pub outlets: Vec<Outlet>,
}

pub(super) fn outlet_count(domain: &Domain) -> usize {
    domain.fluid.conditions.iter().filter(|condition| matches!(condition.kind, Kind::Windkessel(_))).count()
}

impl Boundary {
    /// `mixed` has the weights that the case gives, by the names of conditions.
    pub fn at(
        domain: &Domain,
        mixed: &BTreeMap<String, Weights>,
        stage: &Stage,
        past_pressures: &[f64],
    ) -> Result<Self, Diagnostic> {
        let (fluid, forest, moment) = (&domain.fluid, stage.forest, stage.moment);
        let (mut patches, mut closures) = (vec![Vec::new(); fluid.conditions.len()], Vec::new());
        for face in forest.outer_faces() {
            let number = domain.condition_of[forest.faces[face].cells[1] as usize];
            let (condition, mut closure) = (&fluid.conditions[number], closure(domain, stage, face)?);
            if let Some(given) = mixed.get(&condition.name).filter(|_| !moment.boundary.is_shut[number]) {
                closure.weights = Weights { alpha: given.alpha.map(|alpha| alpha / fluid.density), beta: given.beta };
            }
            closures.push(closure);
            patches[number].extend((!moment.boundary.is_shut[number]).then_some(face));
        }
        let mut boundary = Self { closures, outlets: Vec::new() };
        for (number, faces) in patches.into_iter().enumerate() {
            match (&fluid.conditions[number].kind, &domain.profiles[number]) {
                (Kind::FlowRate(rate, _), Some(profile)) => {
                    boundary.let_in(
                        rate.at(ORIGIN, moment.time)?,
                        &faces,
                        &shares(domain, profile, stage, &faces),
                        stage,
                    );
                }
                (Kind::Windkessel(windkessel), _) => {
                    let (stored, slope) = windkessel.stored_pressure(moment.rate, past_pressures[number]);
                    let outlet = Some(boundary.outlets.len());
                    faces.iter().for_each(|face| boundary.closures[face - forest.inner_count].outlet = outlet);
                    let resistance = (slope + windkessel.proximal_resistance) / fluid.density;
                    boundary.outlets.push(Outlet { faces, level: stored / fluid.density, resistance });
                }
                _ => {}
            }
        }
        Ok(boundary)
    }

    fn let_in(&mut self, rate: f64, faces: &[usize], shares: &[f64], Stage { geometry, forest, .. }: &Stage) {
        let area = |face: usize| times(geometry.areas[face], geometry.normals[face]);
        let facing = point::weighted(faces.iter().map(|&face| (1.0, area(face))));
        let passed: f64 = faces.iter().zip(shares).map(|(&face, share)| share * dot(area(face), facing)).sum();
        for (face, share) in faces.iter().zip(shares) {
            let velocity = &mut self.closures[face - forest.inner_count].velocity;
            *velocity = plus(*velocity, -rate * share / passed, facing);
        }
    }
}

fn closure(domain: &Domain, stage: &Stage, face: usize) -> Result<Closure, Diagnostic> {
    let (fluid, [cell, facet]) = (&domain.fluid, stage.forest.faces[face].cells.map(|number| number as usize));
    let (number, at, normal) = (
        domain.condition_of[facet],
        (stage.geometry.face_centres[face], stage.moment.time),
        stage.geometry.normals[face],
    );
    let of_mesh = stage.face_velocity(face);
    let held = |velocity| Closure { weights: HELD, velocity, traction: ORIGIN, backflow: 0.0, outlet: None };
    let backflow = fluid.conditions[number].backflow.unwrap_or(1.0);
    let open = |traction| Closure { weights: FREE, traction, backflow, ..held(of_mesh) };
    Ok(match (domain.kind_of(facet), &fluid.exact) {
        (Kind::Wall(None), _) if domain.sliding.binary_search(&facet).is_ok() => {
            held(times(dot(of_mesh, normal), normal))
        }
        _ if stage.moment.boundary.is_shut[number] => held(of_mesh),
        (Kind::Wall(Some(velocity)) | Kind::Velocity(velocity), _) => held(mean_over(stage, face, velocity)?),
        (Kind::Wall(None) | Kind::Interface | Kind::FlowRate(..), _) => held(of_mesh),
        (Kind::Slip, _) => Closure { weights: SLIPPING, ..held(of_mesh) },
        (Kind::Pressure(pressure), _) => open(times(-pressure.at(at.0, at.1)? / fluid.density, normal)),
        (Kind::Traction(Some(given)), _) => open(times(fluid.density.recip(), Function::vector_at(given, at.0, at.1)?)),
        (Kind::Traction(None), Some(exact)) => {
            open(exact.traction(fluid, at, normal, stage.geometry.size(stage.forest, cell))?)
        }
        (Kind::Windkessel(_) | Kind::Traction(None), _) => open(ORIGIN),
    })
}

/// The points of a quadrature on a face whose nodes are at `points`, with weights that sum to 1.
fn quadrature<'a>(stage: &'a Stage, face: usize, points: &'a [Point]) -> impl Iterator<Item = (Point, f64)> + 'a {
    let corners = &stage.forest.faces[face].corners[..stage.forest.dimension];
    simplex::rule(corners.len() - 1).iter().map(move |&(at, weight)| {
        let place = point::weighted(at.into_iter().zip(corners.iter().map(|&node| points[node as usize])));
        (place, weight * (corners.len() - 1) as f64)
    })
}

/// The mean, so that the right volume passes.
fn mean_over(stage: &Stage, face: usize, velocity: &[Function]) -> Result<Point, Diagnostic> {
    quadrature(stage, face, &stage.geometry.points).try_fold(ORIGIN, |sum, (place, weight)| {
        Ok(plus(sum, weight, Function::vector_at(velocity, place, stage.moment.time)?))
    })
}

/// The mean of a profile on each face.
fn shares(
    Domain { space, .. }: &Domain,
    InflowProfile(profile): &InflowProfile,
    stage: &Stage,
    faces: &[usize],
) -> Vec<f64> {
    let at_node =
        |node: u32| profile.binary_search_by_key(&(node as usize), |pair| pair.0).map_or(0.0, |at| profile[at].1);
    let of_face = |&face: &usize| {
        let root =
            space.element(stage.forest.leaves[stage.forest.faces[face].cells[0] as usize].root as usize, &space.points);
        let at_point = |(place, weight): (Point, f64)| {
            let values = simplex::values(space.dimension, root.shape.locate(place));
            weight * root.nodes.iter().zip(values).map(|(&node, value)| value * at_node(node)).sum::<f64>()
        };
        quadrature(stage, face, &stage.cells.at_rest.points).map(at_point).sum()
    };
    faces.iter().map(of_face).collect()
}
