//! The rigid motions that the supports leave free.
//!
//! Where the loads balance, as on an inflated sphere, the solution is the one without any such motion on average.

use super::supports::Supports;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::base::point::{self, cross, minus, plus, times};
use crate::linalg::vector;
use crate::mesh::surface::Surface;

/// What single precision leaves of a straight line of supports does not hold against turning about it.
const INDEPENDENT: f64 = 1e-5;
const MOST_MOTIONS: usize = 60;

/// A translation and a rotation.
type Twist = [f64; 6];

#[derive(Default)]
pub(super) struct FreeMotions {
    /// Orthonormal displacements of all nodes, each with its description.
    motions: Vec<(Vec<f64>, String)>,
    /// Unknowns that would stop them all if they were held.
    pub anchors: Vec<usize>,
}

/// Adds the part of `twist` that the basis lacks, if there is any.
fn extend(basis: &mut Vec<Twist>, mut twist: Twist, least: f64) {
    for known in basis.iter().chain(basis.iter()) {
        let share = vector::block_dot(known, &twist);
        vector::block_add_scaled(&mut twist, -share, known);
    }
    let norm = vector::block_dot(&twist, &twist).sqrt();
    basis.extend((norm > least).then(|| twist.map(|entry| entry / norm)));
}

/// The sets of nodes that triangles join, and the set of each node.
fn bodies(surface: &Surface) -> (Vec<Vec<usize>>, Vec<usize>) {
    let mut parents: Vec<usize> = (0..surface.points.len()).collect();
    let root = |parents: &mut [usize], mut node: usize| {
        while parents[node] != node {
            (parents[node], node) = (parents[parents[node]], parents[node]);
        }
        node
    };
    for pair in surface.triangles.iter().flat_map(|corners| corners.windows(2)) {
        let [first, second] = [0, 1].map(|end| root(&mut parents, pair[end] as usize));
        parents[first.max(second)] = first.min(second);
    }
    let (mut bodies, mut body_of) = (Vec::new(), Vec::new());
    for node in 0..parents.len() {
        let body = body_of.get(root(&mut parents, node)).copied().unwrap_or(bodies.len());
        bodies.resize(bodies.len().max(body + 1), Vec::new());
        bodies[body].push(node);
        body_of.push(body);
    }
    (bodies, body_of)
}

impl FreeMotions {
    /// Clamps hold slopes only if the surface `bends`.
    pub fn new(surface: &Surface, supports: &Supports, bends: bool) -> Result<Self, Diagnostic> {
        let (bodies, body_of) = bodies(surface);
        let boxes: Vec<[Point; 2]> =
            bodies.iter().map(|nodes| point::bounds(nodes.iter().map(|&node| surface.points[node]))).collect();
        let arm = |node: usize| {
            let [low, high] = boxes[body_of[node]];
            times(
                point::length(minus(high, low)).recip(),
                minus(surface.points[node], point::mean([low, high].into_iter())),
            )
        };
        let twist = |[a, b, c]: Point, [x, y, z]: Point| [a, b, c, x, y, z];
        let mut stopped = vec![Vec::new(); bodies.len()];
        for hold in &supports.holds {
            extend(
                &mut stopped[body_of[hold.node]],
                twist(hold.direction, cross(arm(hold.node), hold.direction)),
                INDEPENDENT,
            );
        }
        for &side in supports.clamps.keys().filter(|_| bends) {
            let about_edge = twist(point::ORIGIN, point::unit(surface.along(side, &surface.points)));
            extend(&mut stopped[body_of[surface.nodes_of(side)[0] as usize]], about_edge, 100.0 * INDEPENDENT);
        }
        if stopped.iter().map(|basis| 6 - basis.len()).sum::<usize>() > MOST_MOTIONS {
            let cause = format!(
                "the structure is not held: it has {} loose pieces. Are its triangles joined at their corners?",
                stopped.iter().filter(|basis| basis.len() < 6).count()
            );
            return Err(Diagnostic::new("mesh", cause));
        }
        let mut free = Self::default();
        for (nodes, mut basis) in bodies.iter().zip(stopped) {
            let held = basis.len();
            (0..6).for_each(|axis| extend(&mut basis, std::array::from_fn(|k| f64::from(k == axis)), 0.3));
            for motion in &basis[held..] {
                let (shift, turn) = (point::padded(&motion[..3]), point::padded(&motion[3..]));
                let mut moves = vec![point::ORIGIN; surface.points.len()];
                nodes.iter().for_each(|&node| moves[node] = plus(shift, 1.0, cross(turn, arm(node))));
                supports.project(&mut moves);
                let (verb, axis) =
                    if point::length(turn) < 1e-3 { ("move along", shift) } else { ("turn about", turn) };
                let axis = point::describe(point::unit(axis).map(|x| (1e3 * x).round() / 1e3), 3);
                let subject = match bodies.len() {
                    1 => "it".to_owned(),
                    _ => format!("the piece with the node at {}", point::describe(surface.points[nodes[0]], 3)),
                };
                free.add(moves.into_flattened(), format!("{subject} can {verb} the direction {axis}"));
            }
        }
        free.choose_anchors();
        Ok(free)
    }

    fn add(&mut self, mut motion: Vec<f64>, description: String) {
        self.remove_from(&mut motion);
        let norm = vector::norm(&motion);
        vector::transform(&mut motion, |entry| entry / norm);
        self.motions.push((motion, description));
    }

    /// By elimination with the largest pivots.
    fn choose_anchors(&mut self) {
        let mut left: Vec<Vec<f64>> = self.motions.iter().map(|motion| motion.0.clone()).collect();
        while let Some(motion) = left.pop() {
            let pivot = (0..motion.len()).max_by(|&a, &b| motion[a].abs().total_cmp(&motion[b].abs())).unwrap_or(0);
            for other in &mut left {
                let share = other[pivot] / motion[pivot];
                vector::add_scaled(other, -share, &motion);
            }
            self.anchors.push(pivot);
        }
    }

    pub fn count(&self) -> usize {
        self.motions.len()
    }

    pub fn remove_from(&self, x: &mut [f64]) {
        for (motion, _) in &self.motions {
            let share = vector::dot(motion, x);
            vector::add_scaled(x, -share, motion);
        }
    }

    /// The complaint, if the forces drive some motion by more than `negligible`.
    pub fn driven_by(&self, forces: &[f64], negligible: f64) -> Option<String> {
        let drives = self.motions.iter().map(|(motion, description)| (vector::dot(motion, forces).abs(), description));
        let (_, description) = drives.filter(|drive| drive.0 > negligible).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(format!("structure is not held: {description}, and the loads drive that motion. Add a support"))
    }
}
