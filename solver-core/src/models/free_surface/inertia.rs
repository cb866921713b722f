//! Convection of momentum through the sides of a face's control volume, upwind to third order.
//!
//! ```text
//! (u·∇u)_f = Σ_sides (u·n)(u_side - u_f) / h,      u_side = -u_behind/6 + 5 u_upwind/6 + u_downwind/3
//! ```
//! Values that are not on a face of the same level are interpolated (Nikitin, Vassilevski and Yanbarisov 2021).

use crate::base::formula::Point;
use crate::discretize::octree::staggered::{Velocity, Walls};
use crate::discretize::octree::{NONE, sign_of};

pub(super) struct Inertia<'a> {
    pub on_faces: &'a [f64],
    pub velocity: Velocity<'a>,
    pub walls: Walls<'a>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Convection {
    pub acceleration: f64,
    /// For each axis, the face that the liquid comes from and the rate at which it does.
    pub upwind: [(u32, f64); 3],
}

impl Inertia<'_> {
    /// The component of a face at a point, and whether that lies in the tree.
    fn sample(&self, axis: usize, point: Point) -> Option<(f64, bool)> {
        let place = self.velocity.tree.place(point)?;
        Some((self.velocity.at(axis, &place, self.walls), !place.is_moved))
    }

    /// One and two widths away from a face. Beyond a wall the values continue the line through the wall's.
    fn line(&self, number: usize, towards: usize, side: usize) -> [f64; 2] {
        let (tree, own) = (self.velocity.tree, self.on_faces[number]);
        let (face, mut last) = (tree.faces.all[number], Some(number));
        let mut values = [own; 3];
        for count in 1..3 {
            let next = last.map(|last| tree.faces.beside[last][towards][side]).filter(|&next| next != NONE);
            let is_regular = |other: &usize| {
                let cells = tree.faces.all[*other].cells.into_iter().chain(face.cells);
                cells.filter(|&cell| cell != NONE).all(|cell| tree.level(cell) == face.level)
            };
            last = next.map(|next| next as usize).filter(is_regular);
            values[count] = last.map_or_else(
                || {
                    let mut point = tree.face_centre(face);
                    point[towards] += sign_of(side) * count as f64 * face.width();
                    match self.sample(face.axis(), point) {
                        Some((value, true)) => value,
                        Some((at_wall, false)) if count == 1 => 2.0 * at_wall - own,
                        _ => 2.0 * values[count - 1] - values[count.saturating_sub(2)],
                    }
                },
                |next| self.on_faces[next],
            );
        }
        [values[1], values[2]]
    }

    /// The velocity along `towards` on one side of the control volume.
    fn carrier(&self, number: usize, towards: usize, side: usize) -> f64 {
        let (tree, face) = (self.velocity.tree, self.velocity.tree.faces.all[number]);
        if face.is_inner() && face.cells.iter().all(|&cell| tree.level(cell) == face.level) {
            return face.cells.iter().map(|&cell| 0.5 * self.velocity.sides[cell as usize][towards][side]).sum();
        }
        let mut point = tree.face_centre(face);
        point[towards] += 0.5 * sign_of(side) * face.width();
        self.sample(towards, point).map_or(0.0, |sample| sample.0)
    }

    pub fn at(&self, number: usize) -> Convection {
        let (tree, own) = (self.velocity.tree, self.on_faces[number]);
        let (face, mut convection) =
            (tree.faces.all[number], Convection { acceleration: 0.0, upwind: [(NONE, 0.0); 3] });
        for towards in 0..tree.extent.dimensions {
            let (lines, mut mean) = ([0, 1].map(|side| self.line(number, towards, side)), 0.0);
            for side in 0..2 {
                let ([near, far], behind) = (lines[side], lines[1 - side][0]);
                let speed =
                    if towards == face.axis() { 0.5 * (own + near) } else { self.carrier(number, towards, side) };
                let outwards = sign_of(side) * speed / face.width();
                let carried =
                    if outwards > 0.0 { 5.0 * own + 2.0 * near - behind } else { 5.0 * near + 2.0 * own - far };
                convection.acceleration += outwards * (carried / 6.0 - own);
                mean += 0.5 * speed;
            }
            convection.upwind[towards] =
                (tree.faces.beside[number][towards][usize::from(mean < 0.0)], mean.abs() / face.width());
        }
        convection
    }
}
