//! The rigid motions that the supports of one body leave free.

use crate::base::formula::Point;
use crate::base::point::{self, cross, minus, plus, times};
use crate::linalg::vector;

/// What single precision leaves of a straight line of supports does not hold against turning about it.
const INDEPENDENT: f64 = 1e-5;

/// A translation and a rotation.
type Twist = [f64; 6];

pub(crate) struct Body {
    pub centre: Point,
    size: f64,
    /// Orthonormal.
    stopped: Vec<Twist>,
}

pub(crate) struct RigidMotion {
    shift: Point,
    turn: Point,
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

impl Body {
    /// That is not held yet.
    pub fn of(points: impl Iterator<Item = Point>) -> Self {
        let [low, high] = point::bounds(points);
        Self {
            centre: point::mean([low, high].into_iter()),
            size: point::length(minus(high, low)),
            stopped: Vec::new(),
        }
    }

    fn arm(&self, place: Point) -> Point {
        times(self.size.recip(), minus(place, self.centre))
    }

    pub fn hold(&mut self, place: Point, direction: Point) {
        let ([a, b, c], [x, y, z]) = (direction, cross(self.arm(place), direction));
        extend(&mut self.stopped, [a, b, c, x, y, z], INDEPENDENT);
    }

    pub fn hold_turn(&mut self, [x, y, z]: Point) {
        extend(&mut self.stopped, [0.0, 0.0, 0.0, x, y, z], 100.0 * INDEPENDENT);
    }

    /// Slides come before turns.
    pub fn free_motions(&self) -> Vec<RigidMotion> {
        let mut basis = self.stopped.clone();
        (0..6).for_each(|axis| extend(&mut basis, std::array::from_fn(|k| f64::from(k == axis)), 0.3));
        let motion =
            |twist: &Twist| RigidMotion { shift: point::padded(&twist[..3]), turn: point::padded(&twist[3..]) };
        basis[self.stopped.len()..].iter().map(motion).collect()
    }

    pub fn displacement(&self, motion: &RigidMotion, place: Point) -> Point {
        plus(motion.shift, 1.0, cross(motion.turn, self.arm(place)))
    }
}

impl RigidMotion {
    /// Such as `move along the direction (0, 1, 0)`.
    pub fn describe(&self) -> String {
        let (verb, axis) =
            if point::length(self.turn) < 1e-3 { ("move along", self.shift) } else { ("turn about", self.turn) };
        format!("{verb} the direction {}", point::describe(point::unit(axis).map(|x| (1e3 * x).round() / 1e3), 3))
    }
}
