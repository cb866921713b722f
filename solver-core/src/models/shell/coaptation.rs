//! How well the leaflets of a valve close. Each piece of the surface that can move is a leaflet.

use super::contact::Contact;
use super::structure::Structure;
use crate::base::formula::Point;
use crate::base::point::{self, length, minus};
use crate::linalg::vector;

pub(super) const QUANTITIES: [&str; 4] = ["free_edge_length", "coaptation_height", "coaptation_area", "least_gap"];
/// In node spacings: half the width of the strips in which the height is measured.
const STRIP: f64 = 0.6;

/// Whether each node can move and carries a force of contact.
fn touching(structure: &Structure, contact: &Contact) -> Vec<bool> {
    let mut touching = vec![false; structure.node_count()];
    for (node, weight) in contact.touches.iter().flat_map(|touch| touch.nodes.into_iter().zip(touch.weights)) {
        touching[node as usize] |= weight != 0.0 && !structure.supports.is_fixed(node);
    }
    touching
}

/// The length and the area are means over the leaflets. The height is the greatest extent along the valve's axis of a
/// leaflet's touching nodes at one distance from that axis.
pub(super) fn measure(structure: &Structure, contact: &Contact, u: &[Point], axis: usize) -> [f64; 4] {
    let (Structure { surface, supports, .. }, places) = (structure, structure.places(u));
    let mut moves = vec![false; surface.piece_count];
    (0..).zip(&contact.piece_of).for_each(|(node, &piece)| moves[piece as usize] |= !supports.is_fixed(node));
    let leaflets = moves.iter().filter(|&&moves| moves).count().max(1) as f64;
    let is_held = |side| {
        supports.clamps.contains_key(&side) || surface.nodes_of(side)[..2].iter().all(|&end| supports.is_fixed(end))
    };
    let free_edge: f64 =
        surface.rim().filter(|&side| !is_held(side)).map(|side| length(surface.along(side, &places))).sum();

    let (centre, touching) = (point::mean(surface.points.iter().copied()), touching(structure, contact));
    let (mut area, mut spots) = (0.0, Vec::new());
    for node in (0..places.len()).filter(|&node| touching[node]) {
        let mut outward = minus(places[node], centre);
        let along = std::mem::take(&mut outward[axis]);
        spots.push((contact.piece_of[node], length(outward), along));
        area += contact.areas[node];
    }
    spots.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let width = 2.0 * STRIP * surface.spacing();
    let extent = |first: usize| {
        let strip =
            spots[first..].iter().take_while(|spot| spot.0 == spots[first].0 && spot.1 < spots[first].1 + width);
        let (low, high) = vector::range(strip.map(|spot| spot.2));
        high - low
    };
    [free_edge.abs() / leaflets, (0..spots.len()).map(extent).fold(0.0, f64::max), area / leaflets, contact.least_gap()]
}
