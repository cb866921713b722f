//! What holds the surface: for each node up to three directions at right angles, along which its displacement is given.

use std::collections::BTreeMap;

use super::boundary::{Condition, ShellSupport};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::formula::{Function, Point};
use crate::base::point::{self, IDENTITY, cross, dot, length, minus, plus, times, unit};
use crate::mesh::facets::Facet;
use crate::mesh::surface::{Part, Surface};

/// Relative to the extent of an edge: what single precision leaves of a straight line or a plane.
const STRAIGHT: f64 = 1e-4;
/// The cosine within which the direction across a straight edge of symmetry is taken for an axis.
const NEAR_AXIS: f64 = 0.96;

#[derive(Clone, Copy)]
pub(super) struct Hold {
    pub node: usize,
    pub direction: Point,
    /// At the whole load.
    pub displacement: f64,
    /// The number of the condition that it comes from.
    pub owner: usize,
}

#[derive(Default)]
pub(super) struct Supports {
    pub holds: Vec<Hold>,
    /// The direction to which each clamped side keeps its angle.
    pub clamps: BTreeMap<Facet, Point>,
    /// For each node, the number of its holds.
    pub counts: Vec<u8>,
    pub notes: Vec<String>,
}

impl Supports {
    pub fn new(surface: &Surface, conditions: &[Condition], parts: &[Part]) -> Result<Self, Diagnostic> {
        let (mut supports, mut holds) = (Self::default(), vec![Vec::new(); surface.points.len()]);
        let extent = point::bounds(surface.points.iter().copied());
        let negligible = 1e-9 * length(minus(extent[1], extent[0]));
        for (owner, (condition, part)) in conditions.iter().zip(parts).enumerate() {
            let fault = |cause: String| Diagnostic::new(condition.path(), cause);
            let directions = supports.clamp(surface, condition, part).map_err(fault)?;
            for (&node, &direction) in part.nodes.iter().flat_map(|node| directions.iter().map(move |d| (node, d))) {
                let (place, earlier): (_, &mut Vec<Hold>) = (surface.points[node as usize], &mut holds[node as usize]);
                let (mut rest, mut left) =
                    (direction, dot(direction, Function::vector_at(&condition.displacement, place, 0.0)?));
                for hold in earlier.iter() {
                    let share = dot(direction, hold.direction);
                    (rest, left) = (plus(rest, -share, hold.direction), left - share * hold.displacement);
                }
                if length(rest) > STRAIGHT {
                    earlier.push(Hold {
                        node: node as usize,
                        direction: unit(rest),
                        displacement: left / length(rest),
                        owner,
                    });
                } else if left.abs() > negligible {
                    let (other, place) = (excerpt(&conditions[earlier[0].owner].name), point::describe(place, 3));
                    return Err(fault(format!("this and `{other}` give the node at {place} different displacements")));
                }
            }
        }
        supports.counts = holds.iter().map(|holds| holds.len() as u8).collect();
        supports.holds = holds.concat();
        Ok(supports)
    }

    /// Holds the slopes that the condition holds, and returns the directions in which it holds places.
    fn clamp(&mut self, surface: &Surface, condition: &Condition, part: &Part) -> Result<Vec<Point>, String> {
        match condition.support {
            ShellSupport::Free => return Ok(Vec::new()),
            ShellSupport::Pinned => {}
            ShellSupport::Clamped if part.dimension == 0 => {
                return Err("a point has no slope to clamp; use `pinned`".to_owned());
            }
            ShellSupport::Clamped => {
                let sides = part.sides.iter().flat_map(|&side| [Some(side), surface.neighbour(side)]).flatten();
                self.clamps.extend(sides.map(|side| (side, surface.outward(side))));
            }
            ShellSupport::Symmetry => {
                if part.dimension != 1 || part.sides.iter().any(|&side| surface.neighbour(side).is_some()) {
                    return Err("only an edge on the rim can be one of symmetry".to_owned());
                }
                let normal = mirror_normal(surface, part, condition.normal)?;
                let outward = |side: Facet| times(dot(normal, surface.outward(side)).signum(), normal);
                self.clamps.extend(part.sides.iter().map(|&side| (side, outward(side))));
                let (name, direction) =
                    (excerpt(&condition.name), point::describe(normal.map(|x| (1e6 * x).round() / 1e6), 3));
                self.notes.push(format!("`{name}` is mirrored in a plane with the normal {direction}."));
                return Ok(vec![normal]);
            }
        }
        Ok(condition.axes.iter().map(|&axis| IDENTITY[axis]).collect())
    }

    pub fn is_fixed(&self, node: u32) -> bool {
        self.counts[node as usize] == 3
    }

    pub fn moves(&self) -> bool {
        self.holds.iter().any(|hold| hold.displacement != 0.0)
    }

    /// Leaves of each vector what lies in no held direction.
    pub fn project(&self, vectors: &mut [Point]) {
        for &Hold { node, direction, .. } in &self.holds {
            vectors[node] = plus(vectors[node], -dot(vectors[node], direction), direction);
        }
    }
}

/// A curved edge has its own plane. That of a straight one stands across the surface.
fn mirror_normal(surface: &Surface, part: &Part, given: Option<Point>) -> Result<Point, String> {
    let first = surface.points[part.nodes[0] as usize];
    let arms = || part.nodes.iter().map(|&node| minus(surface.points[node as usize], first));
    let longest = |a: Point, b: Point| if length(b) > length(a) { b } else { a };
    let chord = arms().fold(point::ORIGIN, longest);
    let (bulge, extent) = (arms().map(|arm| cross(unit(chord), arm)).fold(point::ORIGIN, longest), length(chord));
    let across = unit(point::weighted(part.sides.iter().map(|&side| (1.0, surface.outward(side)))));
    let holds_edge = |normal: Point| arms().all(|arm| dot(arm, normal).abs() <= STRAIGHT * extent);
    let normal = given.unwrap_or_else(|| {
        let own = if length(bulge) > STRAIGHT * extent { unit(bulge) } else { across };
        IDENTITY.into_iter().find(|&axis| dot(axis, own).abs() > NEAR_AXIS && holds_edge(axis)).unwrap_or(own)
    });
    let is_crossed = part.sides.iter().all(|&side| dot(normal, surface.outward(side)).abs() > 0.05);
    if holds_edge(normal) && is_crossed {
        Ok(normal)
    } else {
        Err("this edge does not lie in one plane across the surface; give each plane its own name".to_owned())
    }
}
