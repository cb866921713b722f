//! The rigid motions that the supports leave free.
//!
//! Where the loads balance, as on an inflated sphere, the solution is the one without any such motion on average.

use super::supports::Supports;
use crate::base::diagnostic::Diagnostic;
use crate::base::point;
use crate::linalg::vector;
use crate::mesh::pieces;
use crate::mesh::rigid::Body;
use crate::mesh::surface::Surface;

const MOST_MOTIONS: usize = 60;

#[derive(Default)]
pub(super) struct FreeMotions {
    /// Orthonormal displacements of all nodes, each with its description.
    motions: Vec<(Vec<f64>, String)>,
    /// Unknowns that would stop them all if they were held.
    pub anchors: Vec<usize>,
}

impl FreeMotions {
    /// Clamps hold slopes only if the surface `bends`.
    pub fn new(surface: &Surface, supports: &Supports, bends: bool) -> Result<Self, Diagnostic> {
        let links =
            surface.triangles.iter().flat_map(|&[a, b, c]| [[a, b], [b, c]]).map(|link| link.map(|node| node as usize));
        let (pieces, mut piece_of) = (pieces::joined_by(surface.points.len(), links), vec![0; surface.points.len()]);
        pieces.iter().enumerate().for_each(|(piece, nodes)| nodes.iter().for_each(|&node| piece_of[node] = piece));
        let mut bodies: Vec<Body> =
            pieces.iter().map(|nodes| Body::of(nodes.iter().map(|&node| surface.points[node]))).collect();
        for hold in &supports.holds {
            bodies[piece_of[hold.node]].hold(surface.points[hold.node], hold.direction);
        }
        for &side in supports.clamps.keys().filter(|_| bends) {
            bodies[piece_of[surface.nodes_of(side)[0] as usize]]
                .hold_turn(point::unit(surface.along(side, &surface.points)));
        }
        let motions: Vec<_> = bodies.iter().map(Body::free_motions).collect();
        if motions.iter().map(Vec::len).sum::<usize>() > MOST_MOTIONS {
            let cause = format!(
                "the structure is not held: it has {} loose pieces. Are its triangles joined at their corners?",
                motions.iter().filter(|motions| !motions.is_empty()).count()
            );
            return Err(Diagnostic::new("mesh", cause));
        }
        let mut free = Self::default();
        for ((nodes, body), motions) in pieces.iter().zip(&bodies).zip(motions) {
            let subject = match pieces.len() {
                1 => "it".to_owned(),
                _ => format!("the piece with the node at {}", point::describe(surface.points[nodes[0]], 3)),
            };
            for motion in motions {
                let mut moves = vec![point::ORIGIN; surface.points.len()];
                nodes.iter().for_each(|&node| moves[node] = body.displacement(&motion, surface.points[node]));
                supports.project(&mut moves);
                free.add(moves.into_flattened(), format!("{subject} can {}", motion.describe()));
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
