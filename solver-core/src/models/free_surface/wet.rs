//! Which cells and faces the liquid holds.
//!
//! A cell is wet if φ < 0 at its centre. Between a wet and a dry centre the surface lies at the zero of φ, and the
//! pressure is given there (Gibou, Fedkiw, Cheng and Kang 2002). A wall holds the liquid only where that touches
//! it, so that a film of air drains before a drop lands.

use super::settings::Problem;
use super::tank::Side;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::discretize::level_set::{at_centre, cut_cells, of_side};
use crate::discretize::octree::staggered::Slope;
use crate::discretize::octree::{NONE, Octree, sign_of};

use crate::linalg::assemble::places;

const LEAST_SHARE: f64 = 1e-3;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Role {
    /// Its velocity is extended from the liquid.
    #[default]
    Dry,
    /// Its velocity is that of a wall or an inflow.
    Held,
    Free,
}

#[derive(Clone, Copy, Default)]
pub(super) struct FaceState {
    pub role: Role,
    /// φ at its centre.
    pub level: f32,
    /// Of a free face: the share of its span that is liquid.
    pub share: f64,
}

#[derive(Default)]
pub(super) struct Wet {
    /// φ at the centres.
    pub centres: Vec<f64>,
    pub cells: Vec<u32>,
    /// The place of each cell in `cells`, or `NONE`.
    pub numbers: Vec<u32>,
    pub faces: Vec<FaceState>,
    pub free: Vec<u32>,
    pub cut: Vec<u32>,
}

static OBSTACLE: Side = Side::Wall(Vec::new());

impl Problem {
    /// What lies across a side of a cell that has no neighbour there.
    pub fn side(&self, tree: &Octree, cell: usize, axis: usize, side: usize) -> &Side {
        if tree.is_on_box(cell, axis, side) {
            return &self.tank.sides[axis][side];
        }
        let mut beyond = tree.centre(cell);
        beyond[axis] += sign_of(side) * tree.cells[cell].width();
        let holds = |level| self.finite(level) <= 0.0;
        let mut slippery = self.obstacles.iter().filter(|obstacle| obstacle.is_slippery);
        if slippery.any(|obstacle| holds(obstacle.level(self.tank.outer(beyond), 0.0, &self.tank))) {
            &Side::Slip
        } else {
            &OBSTACLE
        }
    }

    /// The velocity through a held face.
    pub fn held(&self, tree: &Octree, face: usize, time: f64) -> f64 {
        let face = tree.faces.all[face];
        let ((cell, side), centre) = (face.home(), tree.face_centre(face));
        match self.side(tree, cell, face.axis(), side) {
            Side::Inflow(velocity) if self.is_inlet(centre) => self.component(velocity, face.axis(), centre, time),
            _ => 0.0,
        }
    }

    /// Whether walls brake the liquid.
    pub fn sticks(&self) -> bool {
        self.prescribed.is_none() && (self.fluid.viscosity > 0.0 || self.fluid.polymer.is_some())
    }

    /// Whether liquid enters at this point of an inflow side.
    pub fn is_inlet(&self, point: Point) -> bool {
        self.finite(self.liquid.level(self.tank.outer(point))) < 0.0
    }
}

impl Wet {
    pub fn of(problem: &Problem, tree: &Octree, levels: &[f64]) -> Self {
        let centres = generate(tree.cells.len(), |cell| at_centre(&tree.vertices.at_corners(cell, levels)));
        let faces = generate(tree.faces.all.len(), |number| {
            let face = tree.faces.all[number];
            let crossing = |wet: f64, dry: f64| if dry < 0.0 { 1.0 } else { (wet / (wet - dry)).max(LEAST_SHARE) };
            if face.is_inner() {
                let [low, high] = face.cells.map(|cell| centres[cell as usize]);
                let (role, level) = (if low.min(high) < 0.0 { Role::Free } else { Role::Dry }, 0.5 * (low + high));
                return FaceState { role, level: level as f32, share: crossing(low.min(high), low.max(high)) };
            }
            let (cell, side) = face.home();
            let level = at_centre(&of_side(&tree.vertices.at_corners(cell, levels), face.axis(), side));
            let is_wet = centres[cell] < 0.0;
            let role = match problem.side(tree, cell, face.axis(), side) {
                Side::Symmetry if is_wet => Role::Held,
                Side::Outflow if !is_wet => Role::Dry,
                Side::Outflow => Role::Free,
                _ if level < 0.0 => Role::Held,
                _ if is_wet => Role::Free,
                _ => Role::Dry,
            };
            FaceState { role, level: level as f32, share: crossing(centres[cell], level) }
        });
        let cells: Vec<u32> = (0..).zip(&centres).filter(|pair| *pair.1 < 0.0).map(|pair| pair.0).collect();
        Self {
            numbers: places(&cells, centres.len()),
            free: (0..).zip(&faces).filter(|pair| pair.1.role == Role::Free).map(|pair| pair.0).collect(),
            cut: cut_cells(tree, levels),
            centres,
            cells,
            faces,
        }
    }

    #[inline(always)]
    pub fn holds(&self, cell: u32) -> bool {
        cell != NONE && self.numbers[cell as usize] != NONE
    }

    /// The velocity of the wall at the end of a slope, if the liquid sticks to it.
    pub fn wall(&self, problem: &Problem, tree: &Octree, slope: Slope, time: f64) -> Option<f64> {
        let Slope { cell, axis, side, towards, end } = slope;
        let is_held = self.faces[tree.faces.first[cell][towards][end] as usize].role == Role::Held;
        let condition = (is_held && problem.sticks()).then(|| problem.side(tree, cell, towards, end))?;
        let mut offset = point::ORIGIN;
        (offset[axis], offset[towards]) = (sign_of(side), sign_of(end));
        let place = point::plus(tree.centre(cell), 0.5 * tree.cells[cell].width(), offset);
        match condition {
            Side::Inflow(_) if !problem.is_inlet(place) => Some(0.0),
            Side::Wall(velocity) | Side::Inflow(velocity) => Some(problem.component(velocity, axis, place, time)),
            _ => None,
        }
    }

    /// Hands over the number and the weight of each wet cell in the derivative of the pressure across a free face.
    #[inline(always)]
    pub fn gradient(&self, tree: &Octree, number: usize, mut take: impl FnMut(usize, f64)) {
        let (face, is_inside) =
            (tree.faces.all[number], |cells: [u32; 2]| self.holds(cells[0]) && self.holds(cells[1]));
        if is_inside(face.cells) && tree.faces.all[tree.siblings(number)].iter().all(|face| is_inside(face.cells)) {
            return tree.gradient(number, |cell, weight| take(self.numbers[cell] as usize, weight));
        }
        let weight = (self.faces[number].share * tree.span(face)).recip();
        for side in (0..2).filter(|&side| self.holds(face.cells[side])) {
            take(self.numbers[face.cells[side] as usize] as usize, sign_of(side) * weight);
        }
    }
}
