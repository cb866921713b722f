//! The loads at their whole size: dead forces on nodes, pressures on triangles, and forces that turn with an edge.

use super::boundary::Condition;
use super::dual::{Real, Vector};
use super::membrane::Membrane;
use super::settings::Problem;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Function, Point};
use crate::base::point::{self, ORIGIN, dot, minus, plus, times};
use crate::mesh::surface::{Part, Surface};

pub(super) struct Loads {
    pub dead: Vec<Point>,
    pub pressures: Vec<f64>,
    pub followers: Vec<Follower>,
}

/// A force that keeps its components along an edge, across it, and along the normal of its triangle.
pub(super) struct Follower {
    /// The edge's ends, and the triangle's third corner.
    pub nodes: [u32; 3],
    arms: [Point; 2],
    components: Point,
}

fn frame<T: Real>([edge, inward]: [Vector<T>; 2]) -> [Vector<T>; 3] {
    let (along, normal) = (edge.unit(), edge.cross(inward).unit());
    [along, along.cross(normal), normal]
}

impl Follower {
    pub fn forces<T: Real>(&self, u: [Vector<T>; 3]) -> [Vector<T>; 3] {
        let [along, across, normal] = frame([u[1] - u[0] + self.arms[0], u[2] - u[0] + self.arms[1]]);
        let whole = along * self.components[0] + across * self.components[1] + normal * self.components[2];
        [whole * 0.5, whole * 0.5, whole * 0.0]
    }
}

impl Loads {
    pub fn new(
        surface: &Surface,
        membranes: &[Membrane],
        problem: &Problem,
        parts: &[Part],
    ) -> Result<Self, Diagnostic> {
        let pressures = (0..membranes.len()).map(|triangle| problem.pressure.at(surface.centre(triangle), 0.0));
        let mut loads = Self {
            dead: vec![ORIGIN; surface.points.len()],
            pressures: pressures.collect::<Result<_, _>>()?,
            followers: Vec::new(),
        };
        for (corners, membrane) in surface.triangles.iter().zip(membranes) {
            loads.spread(corners, times(membrane.area * membrane.thickness, problem.weight));
        }
        problem.conditions.iter().zip(parts).try_for_each(|(condition, part)| loads.add(surface, condition, part))?;
        Ok(loads)
    }

    fn spread(&mut self, nodes: &[u32], force: Point) {
        for &node in nodes {
            self.dead[node as usize] = plus(self.dead[node as usize], (nodes.len() as f64).recip(), force);
        }
    }

    fn add(&mut self, surface: &Surface, condition: &Condition, part: &Part) -> Result<(), Diagnostic> {
        for (key, is_misplaced, cause) in [
            (
                "pressure",
                condition.pressure.is_some() && part.dimension != 2,
                "only a region of triangles takes a pressure",
            ),
            ("traction", condition.traction.is_some() && part.dimension == 0, "a point takes a `force`"),
            (
                "follower",
                condition.is_follower && part.dimension != 1,
                "only the load of an edge can follow it; a region takes a `pressure`",
            ),
        ] {
            if is_misplaced {
                return Err(Diagnostic::new(format!("{}.{key}", condition.path()), cause));
            }
        }
        if let Some(pressure) = &condition.pressure {
            for &triangle in &part.triangles {
                self.pressures[triangle] += pressure.at(surface.centre(triangle), 0.0)?;
            }
        }
        // Each member's nodes, of which an edge loads the first two, and its length or area.
        let members: Vec<([u32; 3], f64)> = match part.dimension {
            0 => part.nodes.iter().map(|&node| ([node; 3], 1.0)).collect(),
            1 => part
                .sides
                .iter()
                .map(|&side| (surface.nodes_of(side), point::length(surface.along(side, &surface.points))))
                .collect(),
            _ => part.triangles.iter().map(|&triangle| (surface.triangles[triangle], surface.area(triangle))).collect(),
        };
        let even = times(members.iter().map(|member| member.1).sum::<f64>().recip(), condition.force.unwrap_or(ORIGIN));
        for (nodes, measure) in members {
            let places = nodes.map(|node| surface.points[node as usize]);
            let centre = point::mean(places.into_iter().take(part.dimension + 1));
            let traction = Function::vector_at(condition.traction.as_deref().unwrap_or_default(), centre, 0.0)?;
            let force = times(measure, plus(even, 1.0, traction));
            if condition.is_follower {
                let arms = [minus(places[1], places[0]), minus(places[2], places[0])];
                let components = frame(arms.map(Vector)).map(|axis| dot(axis.0, force));
                self.followers.push(Follower { nodes, arms, components });
            } else {
                self.spread(&nodes[..=part.dimension], force);
            }
        }
        Ok(())
    }
}
