//! Frictionless contact between nodes and triangles, by a penalty that is stiffened until the gap holds.
//!
//! ```text
//! energy = Σ k a (gap - d)² / 2    over all pairs of a node, with the area a, and a triangle at a distance d < gap
//! ```
//! The sum over all pairs, not only the nearest, keeps the forces continuous. A pair that starts closer than the contact
//! distance has that for its gap. Where pieces are joined, as leaflets at their commissures, it has half of that.

use std::collections::BTreeSet;

use super::dual::{Block, derivatives};
use super::nearest::{Offset, offset, pierces};
use super::settings::ContactLaw;
use super::structure::Structure;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::base::parallel::for_chunks;
use crate::base::point::{self, length, minus, plus};
use crate::base::units::format_rounded;
use crate::linalg::vector;
use crate::mesh::bins::Bins;
use crate::mesh::surface::Surface;

/// In node spacings. A node would otherwise meet hundreds of triangles.
const LONGEST_DISTANCE: f64 = 8.0;
/// Pieces are joined if they start closer than this share of the contact distance.
const JOINED: f64 = 0.1;
/// The share of the contact distance by which the mean load would press in at first.
const FIRST_DENT: f64 = 0.02;
/// Relative to the modulus over the thickness: the first penalty where only supports move, and the stiffest.
const STIFFNESS: [f64; 2] = [1e-9, 1e3];
/// An equilibrium keeps this share of the contact distance, and every state that share of each pair's own gap.
const KEPT: f64 = 0.95;
const SAFE: f64 = 0.6;
/// In node spacings: the longest move of one Newton step.
const LONGEST_MOVE: f64 = 4.0;

pub(super) struct Contact<'a> {
    structure: &'a Structure,
    pub distance: f64,
    /// The pressure for a unit of depth.
    stiffness: f64,
    greatest_stiffness: f64,
    pub areas: Vec<f64>,
    pub piece_of: Vec<u32>,
    itself: bool,
    supports_move: bool,
    joined: BTreeSet<[u32; 2]>,
    /// The pairs that were within `margin` of their gap at `listed_at`.
    pairs: Vec<Pair>,
    margin: f64,
    listed_at: Vec<Point>,
    places: Vec<Point>,
    /// How much any distance can have shrunk since the start.
    travel: f64,
    pub touches: Vec<Touch>,
    /// What they exert on each node.
    pub forces: Vec<Point>,
}

#[derive(Clone, Copy)]
struct Pair {
    /// The node, and the triangle's corners.
    nodes: [u32; 4],
    gap: f64,
    /// The travel before which it cannot touch.
    clear_until: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Touch {
    pub nodes: [u32; 4],
    /// 1 for the node, and minus the weights of the corners at the nearest place.
    pub weights: [f64; 4],
    /// From there to the node.
    pub normal: Point,
    pub distance: f64,
    pub gap: f64,
}

/// The triangles' boxes, widened by `reach`.
fn bins(surface: &Surface, places: &[Point], reach: f64) -> (Bins, Vec<[Point; 2]>) {
    let widened = |triangle: usize| {
        let [low, high] = point::bounds(surface.gather(triangle, places));
        [low.map(|x| x - reach), high.map(|x| x + reach)]
    };
    let boxes: Vec<_> = (0..surface.triangles.len()).map(widened).collect();
    (Bins::new(&boxes), boxes)
}

fn is_inside(place: Point, [low, high]: [Point; 2]) -> bool {
    (0..3).all(|axis| low[axis] <= place[axis] && place[axis] <= high[axis])
}

fn offset_of([node, corners @ ..]: [u32; 4], place: impl Fn(usize) -> Point) -> Offset<f64> {
    offset(place(node as usize), [place(corners[0] as usize), place(corners[1] as usize), place(corners[2] as usize)])
}

fn longest_move(from: &[Point], to: &[Point]) -> f64 {
    from.iter().zip(to).map(|(&from, &to)| minus(to, from)).fold(0.0, |most, way| point::dot(way, way).max(most)).sqrt()
}

impl<'a> Contact<'a> {
    pub fn new(structure: &'a Structure, law: ContactLaw) -> Result<Self, Diagnostic> {
        let surface = &structure.surface;
        let thickest = structure.membranes.iter().map(|membrane| membrane.thickness).fold(0.0, f64::max);
        let (distance, spacing, areas) = (law.distance.unwrap_or(thickest), surface.spacing(), surface.nodal_areas());
        if distance > LONGEST_DISTANCE * spacing {
            let [distance, spacing] = [distance, spacing].map(|length| format_rounded(length, 3));
            let cause =
                format!("a distance of {distance} is past the limit of {LONGEST_DISTANCE} node spacings of {spacing}");
            return Err(Diagnostic::new("contact", cause));
        }
        let mut piece_of = vec![0; areas.len()];
        for (corners, &piece) in surface.triangles.iter().zip(&surface.pieces) {
            corners.iter().for_each(|&corner| piece_of[corner as usize] = piece);
        }
        let mean_load = structure.load_at_rest.iter().copied().map(length).sum::<f64>() / areas.iter().sum::<f64>();
        let [least_stiffness, greatest_stiffness] =
            STIFFNESS.map(|share| share * structure.material.plate_modulus() / thickest);
        let mut contact = Self {
            structure,
            distance,
            stiffness: if mean_load > 0.0 { mean_load / (FIRST_DENT * distance) } else { least_stiffness }
                .min(greatest_stiffness),
            greatest_stiffness,
            areas,
            piece_of,
            itself: law.itself.unwrap_or(surface.piece_count == 1),
            supports_move: structure.supports.moves(),
            joined: BTreeSet::new(),
            pairs: Vec::new(),
            margin: 0.6 * distance.max(spacing),
            listed_at: Vec::new(),
            places: surface.points.clone(),
            travel: 0.0,
            touches: Vec::new(),
            forces: vec![point::ORIGIN; surface.points.len()],
        };
        contact.find_joints();
        match contact.crossing() {
            Some(triangle) => Err(Diagnostic::new(
                "contact",
                format!("the surface passes through its {} at rest", surface.describe(triangle)),
            )),
            None => Ok(contact),
        }
    }

    fn find_joints(&mut self) {
        let (surface, near) = (&self.structure.surface, JOINED * self.distance);
        let (bins, _) = bins(surface, &surface.points, near);
        for (&place, &piece) in surface.points.iter().zip(&self.piece_of) {
            let is_near =
                |&triangle: &usize| offset(place, surface.gather(triangle, &surface.points)).distance() < near;
            for other in bins.near(place).filter(is_near).map(|triangle| surface.pieces[triangle]) {
                self.joined.extend([[piece, other], [other, piece]]);
            }
        }
    }

    fn may_meet(&self, node: usize, triangle: usize) -> bool {
        let surface = &self.structure.surface;
        (self.itself || self.piece_of[node] != surface.pieces[triangle])
            && !surface.triangles[triangle].contains(&(node as u32))
    }

    /// None for neighbours, whose distance is the material's affair.
    fn gap(&self, nodes: [u32; 4], triangle: usize) -> Option<f64> {
        let Structure { surface, supports, .. } = self.structure;
        let (at_rest, pieces) = (
            offset_of(nodes, |node| surface.points[node]).distance(),
            [self.piece_of[nodes[0] as usize], surface.pieces[triangle]],
        );
        if nodes.iter().all(|&node| supports.is_fixed(node)) && !self.supports_move {
            None
        } else if at_rest >= 2.0 * self.distance {
            Some(self.distance)
        } else if !self.joined.contains(&pieces) {
            Some(at_rest.min(self.distance))
        } else {
            (pieces[0] != pieces[1] && !supports.is_fixed(nodes[0]) && at_rest > JOINED * self.distance)
                .then_some(0.5 * at_rest)
        }
    }

    /// The pairs that are now within `margin` of their gap.
    fn list(&self, margin: f64) -> Vec<Pair> {
        let (surface, places) = (&self.structure.surface, &self.places);
        let ((bins, boxes), mut lists) =
            (bins(surface, places, self.distance + margin), vec![Vec::new(); places.len()]);
        for_chunks(&mut lists, 128, &|first, lists| {
            for (node, list) in (first..).zip(lists) {
                let near = bins
                    .near(places[node])
                    .filter(|&triangle| self.may_meet(node, triangle) && is_inside(places[node], boxes[triangle]));
                list.extend(near.filter_map(|triangle| {
                    let [a, b, c] = surface.triangles[triangle];
                    let nodes = [node as u32, a, b, c];
                    let least_gap = offset_of(nodes, |node| places[node]).distance() - margin;
                    let gap = (least_gap < self.distance).then(|| self.gap(nodes, triangle)).flatten()?;
                    (least_gap < gap).then_some(Pair { nodes, gap, clear_until: 0.0 })
                }));
            }
        });
        lists.concat()
    }

    /// Finds the touches at these displacements: the pairs that are less than `slack` beyond their gap.
    pub fn update(&mut self, u: &[Point], slack: f64) {
        let (places, slack) = (self.structure.places(u), slack.min(0.5 * self.margin));
        self.travel += 2.0 * longest_move(&self.places, &places);
        self.places = places;
        if self.listed_at.is_empty() || 2.0 * longest_move(&self.listed_at, &self.places) + slack > self.margin {
            (self.pairs, self.listed_at, self.travel) = (self.list(self.margin), self.places.clone(), 0.0);
        }
        self.touches.clear();
        for pair in self.pairs.iter_mut().filter(|pair| pair.clear_until <= self.travel + slack) {
            let offset = offset_of(pair.nodes, |node| self.places[node]);
            let (distance, [a, b, c]) = (offset.distance(), offset.weights);
            pair.clear_until = self.travel + distance - pair.gap;
            if distance < pair.gap + slack {
                let normal = point::times(distance.recip(), offset.vector.0);
                self.touches.push(Touch {
                    nodes: pair.nodes,
                    weights: [1.0, -a, -b, -c],
                    normal,
                    distance,
                    gap: pair.gap,
                });
            }
        }
    }

    pub fn spring(&self, touch: &Touch) -> f64 {
        self.stiffness * self.areas[touch.nodes[0] as usize]
    }

    pub fn add_forces(&mut self, forces: &mut [Point]) {
        self.forces.fill(point::ORIGIN);
        for touch in &self.touches {
            touch.push(self.spring(touch) * (touch.gap - touch.distance), &mut self.forces);
        }
        vector::block_add_scaled(forces.as_flattened_mut(), 1.0, self.forces.as_flattened());
    }

    /// As [`Structure::tangent`].
    pub fn tangent(&self, mut add: impl FnMut(u32, u32, &Block)) {
        for touch in &self.touches {
            let blocks = derivatives::<4, 12>(touch.nodes.map(|node| self.places[node as usize]), |places| {
                let offset = Offset::of(places);
                let on_node =
                    offset.vector.times((offset.distance() + -touch.gap) / offset.distance() * self.spring(touch));
                let [a, b, c] = offset.weights.map(|weight| on_node.times(-weight));
                [on_node, a, b, c]
            });
            (0..16).for_each(|pair| add(touch.nodes[pair / 4], touch.nodes[pair % 4], &blocks[pair / 4][pair % 4]));
        }
    }

    /// The nodes of the pairs that touch or soon may.
    pub fn close_pairs(&self) -> impl Iterator<Item = [u32; 4]> {
        let is_close = |pair: &&Pair| offset_of(pair.nodes, |node| self.places[node]).distance() < 1.05 * pair.gap;
        self.pairs.iter().filter(is_close).map(|pair| pair.nodes)
    }

    /// The touches away from any joint.
    fn whole_touches(&self) -> impl Iterator<Item = &Touch> {
        self.touches.iter().filter(|touch| touch.gap >= (1.0 - 1e-6) * self.distance)
    }

    /// The least distance away from any joint, up to the contact distance.
    pub fn least_gap(&self) -> f64 {
        self.whole_touches().map(|touch| touch.distance).fold(self.distance, f64::min)
    }

    /// Tells whether the penalty could be made any stiffer.
    fn stiffen(&mut self, factor: f64) -> bool {
        let before = self.stiffness;
        self.stiffness = self.greatest_stiffness.min(factor * before);
        self.stiffness > before
    }

    /// For any state on the way.
    pub fn stiffen_if_near_breach(&mut self) -> bool {
        self.touches.iter().any(|touch| touch.distance < SAFE * touch.gap) && self.stiffen(2.0)
    }

    /// For an equilibrium.
    pub fn stiffen_if_dented(&mut self) -> bool {
        let excess = (1.0 - self.least_gap() / self.distance) / (1.0 - KEPT);
        self.dent().is_some() && self.stiffen((1.5 * excess).clamp(2.0, 10.0))
    }

    /// A node that is pressed in more deeply than an equilibrium may have it.
    pub fn dent(&self) -> Option<u32> {
        let dents = self.whole_touches().filter(|touch| touch.distance < KEPT * touch.gap);
        dents
            .chain(self.touches.iter().filter(|touch| touch.distance < SAFE * touch.gap))
            .map(|touch| touch.nodes[0])
            .next()
    }

    /// The share of a move along which no pair loses half of its gap, or of its distance if that is less.
    /// Each pair advances by what its distance allows (Li, Kaufman and Jiang 2021).
    pub fn safe_share(&self, moves: &[Point]) -> f64 {
        let longest = moves.iter().copied().map(length).fold(0.0, f64::max);
        let mut share = (LONGEST_MOVE * self.structure.surface.spacing() / longest).min(1.0);
        let is_listed = 2.0 * (longest_move(&self.listed_at, &self.places) + share * longest) <= self.margin;
        let wider = (!is_listed).then(|| self.list(2.0 * share * longest));
        for pair in wider.as_ref().unwrap_or(&self.pairs) {
            let [own, corners @ ..] = pair.nodes.map(|node| moves[node as usize]);
            let speed = corners.map(|corner| length(minus(corner, own))).into_iter().fold(0.0, f64::max);
            let distance_at =
                |share: f64| offset_of(pair.nodes, |node| plus(self.places[node], share, moves[node])).distance();
            let (mut reached, mut distance) = (0.0, distance_at(0.0));
            let floor = 0.5 * distance.min(pair.gap);
            while reached < share {
                if distance <= 1.1 * floor {
                    share = reached;
                    break;
                }
                reached += (distance - floor) / speed;
                distance = if reached < share { distance_at(reached) } else { distance };
            }
        }
        share
    }

    /// A triangle through which an edge passes.
    pub fn crossing(&self) -> Option<usize> {
        let (surface, places) = (&self.structure.surface, &self.places);
        let longest = surface.sides().map(|side| length(surface.along(side, places))).fold(0.0, f64::max);
        let (bins, boxes) = bins(surface, places, 0.5 * longest);
        surface.sides().filter(|&side| surface.neighbour(side).is_none_or(|other| side < other)).find_map(|side| {
            let [start, end, _] = surface.nodes_of(side).map(|node| node as usize);
            let (ends, middle) = ([places[start], places[end]], point::mean([places[start], places[end]].into_iter()));
            bins.near(middle).find(|&triangle| {
                let may_meet = self.may_meet(start, triangle) && self.may_meet(end, triangle);
                may_meet && is_inside(middle, boxes[triangle]) && pierces(ends, surface.gather(triangle, places))
            })
        })
    }
}

impl Touch {
    /// Adds a force that parts the node and the triangle.
    pub fn push(&self, force: f64, forces: &mut [Point]) {
        for (node, weight) in self.nodes.into_iter().zip(self.weights) {
            forces[node as usize] = plus(forces[node as usize], weight * force, self.normal);
        }
    }
}
