//! The boundary at one moment: the velocities that are held, and the forces on what is open.

use super::conditions::Kind;
use super::domain::Domain;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::point::{self, ORIGIN, dot};
use crate::base::units::{format_number, format_rounded};
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::discretize::taylor_hood::space::Space;

/// In a closed domain, the share of the flow through the boundary that may be unbalanced. It is spread evenly.
const TOLERATED_IMBALANCE: f64 = 0.02;

/// When a boundary is taken.
pub(crate) struct Instant<'a> {
    pub time: f64,
    /// Valves are set by the middle of a step, so that they switch between steps.
    pub valve_time: f64,
    pub positions: &'a [Point],
    pub mesh_velocity: &'a [Point],
    /// For each condition: dp_c/dt = rate p_c - past.
    pub rate: f64,
    pub past_pressures: &'a [f64],
}

impl<'a> Instant<'a> {
    pub fn at_start(positions: &'a [Point], mesh_velocity: &'a [Point], past_pressures: &'a [f64]) -> Self {
        Self { time: 0.0, valve_time: 0.0, positions, mesh_velocity, rate: 0.0, past_pressures }
    }
}

pub(crate) struct Boundary {
    pub constraints: Constraints,
    /// The velocity of each node in the directions in which it is held.
    pub given: Vec<Point>,
    /// For each facet on which the force is given.
    pub openings: Vec<Option<Opening>>,
    pub outlets: Vec<Outlet>,
    /// For each condition: whether it is a valve that is shut.
    pub is_shut: Vec<bool>,
    has_interface: bool,
}

pub(crate) struct Opening {
    pub backflow: f64,
    /// Over the density, at each quadrature point.
    pub tractions: Vec<Point>,
}

/// An opening with p/ρ = level + resistance Σ flux·u.
pub(crate) struct Outlet {
    pub flux: Flux,
    pub level: f64,
    pub resistance: f64,
}

/// ∫ φ n of the nodes on some facets. A node comes once for each of its facets.
pub(crate) struct Flux(pub Vec<(usize, Point)>);

impl Flux {
    pub fn through(space: &Space, positions: &[Point], facets: &[usize]) -> Self {
        let mut terms = Vec::new();
        for facet in facets.iter().map(|&facet| space.facets[facet]) {
            let points: Vec<_> = space.element(facet.cell as usize, positions).points_on(facet).collect();
            let of_node =
                |own: usize| point::weighted(points.iter().map(|(at, normal)| (at.weight * at.value[own], *normal)));
            terms.extend(space.nodes_on(facet).map(|(own, node)| (node, of_node(own))));
        }
        Self(terms)
    }

    /// What leaves.
    pub fn of(&self, velocity: &[Point]) -> f64 {
        self.0.iter().map(|&(node, weight)| dot(weight, velocity[node])).sum()
    }

    /// The area times the mean outward normal.
    pub fn facing(&self) -> Point {
        point::weighted(self.0.iter().map(|term| (1.0, term.1)))
    }
}

impl Boundary {
    pub fn at(domain: &Domain, now: &Instant) -> Result<Self, Diagnostic> {
        let Domain { fluid, space, patches, .. } = domain;
        let is_shut = |open: &Option<Function>| {
            open.as_ref().map_or(Ok(false), |open| open.at(ORIGIN, now.valve_time).map(|value| value == 0.0))
        };
        let is_shut =
            fluid.conditions.iter().map(|condition| is_shut(&condition.open)).collect::<Result<Vec<_>, _>>()?;
        let (mut held, mut slipping, mut outlets) = (Vec::new(), Vec::new(), Vec::new());
        let mut openings: Vec<Option<Opening>> = space.facets.iter().map(|_| None).collect();
        for (number, (condition, facets)) in fluid.conditions.iter().zip(patches).enumerate() {
            match &condition.kind {
                Kind::Slip => slipping.extend(facets),
                Kind::Interface => {}
                Kind::Pressure(_) | Kind::Windkessel(_) | Kind::Traction(_) if !is_shut[number] => {
                    for &facet in facets {
                        let tractions = tractions(domain, facet, now)?;
                        openings[facet] = Some(Opening { backflow: condition.backflow.unwrap_or(1.0), tractions });
                    }
                }
                _ => held.extend(facets),
            }
            if let (Kind::Windkessel(windkessel), false) = (&condition.kind, is_shut[number]) {
                let (flux, (stored, slope)) = (
                    Flux::through(space, now.positions, facets),
                    windkessel.stored_pressure(now.rate, now.past_pressures[number]),
                );
                let resistance = (slope + windkessel.proximal_resistance) / fluid.density;
                outlets.push(Outlet {
                    level: stored / fluid.density - resistance * flux.of(now.mesh_velocity),
                    flux,
                    resistance,
                });
            }
        }
        let constraints = Constraints::new(space, now.positions, &held, &slipping);
        let has_interface = fluid.conditions.iter().any(|condition| matches!(condition.kind, Kind::Interface));
        Ok(Self {
            constraints,
            given: given_velocity(domain, now, &is_shut)?,
            openings,
            outlets,
            is_shut,
            has_interface,
        })
    }

    /// Whether nothing sets the level of the pressure.
    pub fn is_closed(&self) -> bool {
        !self.has_interface && self.openings.iter().all(Option::is_none)
    }

    /// Multiplies all that drives the flow from the boundary.
    pub fn scale(&mut self, factor: f64) {
        let tractions = self.openings.iter_mut().flatten().flat_map(|opening| &mut opening.tractions);
        tractions.chain(&mut self.given).for_each(|vector| *vector = point::times(factor, *vector));
        self.outlets.iter_mut().for_each(|outlet| outlet.level *= factor);
    }

    /// Gives the velocities among the unknowns their held parts.
    pub fn impose(&self, x: &mut [f64]) {
        self.constraints.impose(&self.given, x);
    }

    /// The unbalanced share of the flow, where nothing is open. `growth` is the rate at which the volume changes.
    pub fn check_balance(&self, space: &Space, now: &Instant, growth: f64) -> Result<f64, Diagnostic> {
        if !self.is_closed() {
            return Ok(0.0);
        }
        let flux = Flux::through(space, now.positions, &(0..space.facets.len()).collect::<Vec<_>>());
        let total = |size: &dyn Fn(Point, Point) -> f64| {
            flux.0.iter().map(|&(node, weight)| size(weight, self.given[node])).sum::<f64>()
        };
        let gross = 0.5 * total(&|weight, u| dot(weight, u).abs())
            + 1e-3 * total(&|weight, u| point::length(weight) * point::length(u));
        // A mesh that turns keeps its volume, though its nodes' chords do not.
        let (net, through) = (flux.of(&self.given), flux.of(&self.given) - flux.of(now.mesh_velocity));
        let imbalance = net.abs().min((through + growth).abs());
        if imbalance <= TOLERATED_IMBALANCE * gross {
            return Ok(if gross > 0.0 { imbalance / gross } else { 0.0 });
        }
        let [growth_text, through_text] = [growth, 0.0 - through].map(|rate| format_rounded(rate, 4));
        let when = if now.rate > 0.0 { format!("at t = {}, ", format_number(now.time)) } else { String::new() };
        let cause = match (self.is_shut.contains(&true), growth == 0.0) {
            (true, false) => {
                format!("the valves are shut while the volume changes at a rate of {growth_text}. Keep one open")
            }
            (_, true) => format!(
                "the given velocities bring in a net flow of {through_text}, and nothing is open. Make a boundary an `outflow`"
            ),
            (false, false) => format!(
                "the volume changes at a rate of {growth_text}, the given inflow is {through_text}, and nothing is open. Make a boundary an `outflow`"
            ),
        };
        Err(Diagnostic::new("boundary", when + &cause))
    }
}

fn tractions(domain: &Domain, number: usize, now: &Instant) -> Result<Vec<Point>, Diagnostic> {
    let (fluid, facet) = (&domain.fluid, domain.space.facets[number]);
    let element = domain.space.element(facet.cell as usize, now.positions);
    let traction = |place: Point, normal: Point| match (domain.kind_of(number), &fluid.exact) {
        (Kind::Pressure(pressure), _) => Ok(point::times(-pressure.at(place, now.time)? / fluid.density, normal)),
        (Kind::Traction(Some(given)), _) => {
            Ok(point::times(fluid.density.recip(), Function::vector_at(given, place, now.time)?))
        }
        (Kind::Traction(None), Some(exact)) => {
            exact.traction(fluid, (place, now.time), normal, element.shape.diameter())
        }
        _ => Ok(ORIGIN),
    };
    element.points_on(facet).map(|(at, normal)| traction(element.shape.position(at.linear), normal)).collect()
}

/// Where boundaries meet, a plain wall outranks one with a velocity, and that outranks an inflow.
fn given_velocity(domain: &Domain, now: &Instant, is_shut: &[bool]) -> Result<Vec<Point>, Diagnostic> {
    let (Domain { fluid, space, patches, .. }, mut given) = (domain, now.mesh_velocity.to_vec());
    let mut ranked: Vec<(u8, usize, Option<&Vec<Function>>)> = Vec::new();
    for facet in 0..space.facets.len() {
        ranked.extend(match (domain.kind_of(facet), is_shut[domain.condition_of[facet]]) {
            (Kind::Velocity(velocity), false) => Some((0, facet, Some(velocity))),
            (Kind::Wall(Some(velocity)), _) => Some((1, facet, Some(velocity))),
            (Kind::Wall(None), _) | (_, true) => {
                Some((if domain.sliding.binary_search(&facet).is_ok() { 2 } else { 3 }, facet, None))
            }
            _ => None,
        });
    }
    ranked.sort_by_key(|entry| std::cmp::Reverse(entry.0));
    let mut is_set = vec![false; given.len()];
    for (rank, facet, velocity) in ranked {
        for (_, node) in
            space.nodes_on(space.facets[facet]).filter(|node| !std::mem::replace(&mut is_set[node.1], true))
        {
            let of_wall = if rank == 2 { ORIGIN } else { given[node] };
            given[node] = velocity
                .map_or(Ok(of_wall), |velocity| Function::vector_at(velocity, now.positions[node], now.time))?;
        }
    }
    for (number, profile) in domain.profiles.iter().enumerate().filter(|(number, _)| !is_shut[*number]) {
        let (Some(profile), Kind::FlowRate(rate, _)) = (profile, &fluid.conditions[number].kind) else { continue };
        let (flux, mut shape) = (Flux::through(space, now.positions, &patches[number]), vec![ORIGIN; given.len()]);
        let facing = flux.facing();
        profile.0.iter().for_each(|&(node, share)| shape[node] = point::times(share, facing));
        let amplitude = (-rate.at(ORIGIN, now.time)? - flux.of(&given) + flux.of(now.mesh_velocity)) / flux.of(&shape);
        profile.0.iter().for_each(|&(node, _)| given[node] = point::plus(given[node], amplitude, shape[node]));
    }
    Ok(given)
}
