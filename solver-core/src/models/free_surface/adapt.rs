//! Builds the tree around the surface, where it is and where the next step takes it, and moves the fields over.

use super::settings::{Problem, STABLE_CFL};
use super::state::Liquid;
use super::tank::Side;
use super::wet::Wet;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::level_set::{cut_cells, is_cut, particles};
use crate::discretize::octree::interpolation::{Cubic, Place};
use crate::discretize::octree::plan::Plan;
use crate::discretize::octree::staggered::{SLIPPERY, Velocity};
use crate::discretize::octree::{Cell, Extent, NONE, Octree, bit, indices};
use crate::linalg::vector;

pub(super) const MOST_CELLS: usize = 100_000_000;
/// Cells are finest up to about this far from the surface.
const BAND: f64 = 4.0;
/// The same with surface tension, whose curvature must not reach a vertex between two levels.
const CAPILLARY_BAND: f64 = 4.75;
/// How far the surface may stray from where it was expected before the tree is built again.
pub(super) const SLACK: f64 = 1.0;

/// Hands over the cells of level `lowest` that the zeros of a function may cross. It need not be a distance.
pub(super) fn search(extent: &Extent, lowest: u8, level: &dyn Fn(Point) -> f64, take: &mut dyn FnMut(Cell)) {
    let mut waiting: Vec<Cell> = extent.roots().collect();
    while let Some(cell) = waiting.pop() {
        let last = extent.cells.map(f64::from);
        let inside = |point: Point| level([0, 1, 2].map(|axis| point[axis].min(last[axis])));
        let corners = (0..extent.corners()).map(|corner| extent.corner(cell, corner).map(f64::from));
        let (least, greatest) = vector::range(corners.chain([extent.centre(cell)]).map(inside));
        // A wide cell may hide a small shape, whose distance varies less over the cell than it is from zero.
        let margin = if cell.level > 1 { greatest - least } else { 0.0 };
        if least - margin <= 0.0 && greatest + margin >= 0.0 {
            if cell.level <= lowest { take(cell) } else { waiting.extend(extent.children(cell).map(|child| child.1)) }
        }
    }
}

/// What stands in the box at one time.
pub(super) struct Solids {
    /// The rows of cells by which each obstacle has risen.
    pub lifts: Vec<f64>,
    /// It has the finest cells around the obstacles.
    pub plan: Plan,
}

impl Solids {
    pub fn lifts_at(problem: &Problem, time: f64) -> Vec<f64> {
        problem.obstacles.iter().map(|obstacle| problem.finite(obstacle.rows_lifted(time, &problem.tank))).collect()
    }

    pub fn new(problem: &Problem, lifts: Vec<f64>) -> Self {
        let (tank, mut plan) = (&problem.tank, Plan::new(problem.tank.extent));
        for (obstacle, &lift) in problem.obstacles.iter().zip(&lifts) {
            let level = |point| problem.finite(obstacle.level(tank.outer(point), lift, tank));
            search(&tank.extent, 0, &level, &mut |cell| plan.require_around(cell.corner));
        }
        Self { lifts, plan }
    }

    pub fn tree(&self, problem: &Problem, mut plan: Plan) -> Result<Octree, Failure> {
        plan.grade();
        if plan.most_cells() > MOST_CELLS {
            let message =
                format!("The tree would have more than the limit of {MOST_CELLS} cells. Use a wider grid.finest.");
            return Err(Failure::new(StopReason::OutOfMemory, message));
        }
        let tank = &problem.tank;
        let is_open = |cell: Cell| {
            // The nudge settles a centre that lies on a face of a box.
            let centre = tank.outer(point::plus(
                tank.extent.centre(cell),
                1e-7,
                point::padded(&[1.0; 3][..tank.extent.dimensions]),
            ));
            problem
                .obstacles
                .iter()
                .zip(&self.lifts)
                .all(|(obstacle, &lift)| problem.finite(obstacle.level(centre, lift, tank)) > 0.0)
        };
        let tree = Octree::new(plan, &is_open);
        problem.require_finite()?;
        if tree.cells.is_empty() { Err(Failure::invalid("The obstacles fill the whole box.")) } else { Ok(tree) }
    }

    /// For a φ that is a distance. `ahead` gives φ after the next step at a point, from the point and its place.
    pub fn plan_around(
        &self,
        problem: &Problem,
        tree: &Octree,
        levels: &[f64],
        ahead: &dyn Fn(Point, &Place) -> f64,
    ) -> Plan {
        let (extent, mut plan, mut waiting) = (&tree.extent, self.plan.clone(), Vec::new());
        let band = if problem.fluid.tension > 0.0 { CAPILLARY_BAND } else { BAND };
        for (number, &cell) in tree.cells.iter().enumerate() {
            let corners = tree.vertices.at_corners(number, levels);
            if corners.iter().any(|&level| level < 0.0) {
                plan.require_throughout(cell, problem.tank.coarsest);
                line_walls(problem, tree, number, &mut plan);
            }
            if is_cut(&corners) {
                plan.require_throughout(cell, 0);
                plan.require_around(cell.corner);
            }
            // The centre of a node of level 1 decides for its children. The first of them has it as a corner.
            let is_first = cell.corner.iter().all(|along| along % 2 == 0);
            waiting.extend(is_first.then_some(Cell { level: cell.level.max(1), ..cell }));
            while let Some(node) = waiting.pop() {
                let centre = extent.centre(node);
                let at = [0, 1, 2].map(|axis| (centre[axis] - f64::from(cell.corner[axis])) / cell.width());
                let place = Place { cell: number as u32, is_moved: false, at };
                let distance = place.mix(corners).abs();
                if node.level > 1 {
                    let is_near = distance < band + STABLE_CFL + node.width();
                    waiting.extend(extent.children(node).filter(|_| is_near).map(|child| child.1));
                } else if distance < band || (distance < band + STABLE_CFL && ahead(centre, &place).abs() < band) {
                    plan.require(node.corner, 0);
                }
            }
        }
        plan
    }
}

/// Asks for the finest cells where a cell touches a side that the liquid sticks to.
fn line_walls(problem: &Problem, tree: &Octree, number: usize, plan: &mut Plan) {
    let cell = tree.cells[number];
    for (axis, side) in tree.sides().filter(|&(axis, side)| tree.neighbours[number][axis][side] == NONE) {
        let sticks = match problem.tank.sides[axis][side] {
            Side::Wall(_) => problem.sticks(),
            Side::Inflow(_) => true,
            _ => false,
        };
        if sticks && tree.is_on_box(number, axis, side) {
            let (mut first, mut last) =
                (cell.corner, tree.extent.corner(Cell { corner: cell.corner.map(|along| along - 1), ..cell }, 7));
            last[2] = last[2].max(0);
            if side == 0 {
                last[axis] = first[axis]
            } else {
                first[axis] = last[axis]
            }
            indices(first, last).for_each(|index| plan.require(index, 0));
        }
    }
}

/// The tree and φ at t = 0.
pub(super) fn start(
    problem: &Problem,
    solids: &Solids,
    poll: &dyn Fn() -> Result<(), Failure>,
) -> Result<(Octree, Vec<f64>), Failure> {
    let (tank, mut plan) = (&problem.tank, solids.plan.clone());
    let level = |point: Point| problem.finite(problem.liquid.level(tank.outer(point))) / tank.width;
    search(&tank.extent, 1, &level, &mut |cell| plan.require(cell.corner, 0));
    // Each pass follows the surface further into cells that the search took to be clear of it.
    let mut was_resolved = false;
    loop {
        poll()?;
        let tree = solids.tree(problem, plan)?;
        let mut levels = generate(tree.vertices.len(), |vertex| level(tree.vertices.point(vertex)));
        problem.require_finite()?;
        wet_walls(&tree, &mut levels);
        let levels = problem.surface.redistancing.apply(&tree, &levels);
        let is_resolved = cut_cells(&tree, &levels).iter().all(|&cell| tree.level(cell) == 0);
        if is_resolved && was_resolved {
            return Ok((tree, levels));
        }
        (plan, was_resolved) =
            (solids.plan_around(problem, &tree, &levels, &|_, _| f64::INFINITY), was_resolved || is_resolved);
    }
}

/// A shape that ends exactly at a wall has no surface there.
fn wet_walls(tree: &Octree, levels: &mut [f64]) {
    const ROUNDING: f64 = 1e-9;
    let rounded = generate(levels.len(), |vertex| {
        let is_rounding = |other: usize| levels[vertex].abs() < ROUNDING * levels[other].abs();
        if tree.vertices.linked(vertex).any(is_rounding) { 0.0 } else { levels[vertex] }
    });
    levels.copy_from_slice(&rounded);
    for _ in 0..tree.extent.dimensions {
        let wetted = generate(levels.len(), |vertex| {
            let inward = tree.sides().filter_map(|(axis, side)| {
                let [outer, inner] = [side, 1 - side].map(|side| tree.vertices.links[vertex][axis][side].vertex);
                (outer == NONE && inner != NONE).then(|| levels[inner as usize])
            });
            if levels[vertex] == 0.0 { inward.fold(0.0, f64::min) } else { levels[vertex] }
        });
        levels.copy_from_slice(&wetted);
    }
}

/// The mean velocity over a side of a cell of another tree.
fn mean_over(old: &Velocity, cell: Cell, axis: usize, side: usize) -> f64 {
    let (tree, extent) = (old.tree, &old.tree.extent);
    let mut index = cell.corner;
    index[axis] += side as i32 * (cell.size() - 1);
    let (number, mut beyond) = (tree.locate(index), index);
    beyond[axis] += 2 * side as i32 - 1;
    if number == NONE {
        0.0
    } else if tree.level(number) == cell.level {
        old.sides[number as usize][axis][side]
    } else if tree.level(number) < cell.level {
        let parts = extent.children(cell).filter(|child| bit(child.0, axis) == side);
        parts.map(|(_, child)| mean_over(old, child, axis, side)).sum::<f64>() / (extent.corners() / 2) as f64
    } else if let Some(other) =
        Some(tree.locate(beyond)).filter(|&other| other != NONE && tree.level(other) == cell.level)
    {
        old.sides[other as usize][axis][1 - side]
    } else {
        let (holder, mut centre) = (tree.cells[number as usize], extent.centre(cell));
        centre[axis] += (side as f64 - 0.5) * cell.width();
        let at = [0, 1, 2].map(|axis| (centre[axis] - f64::from(holder.corner[axis])) / holder.width());
        old.at(axis, &Place { cell: number, is_moved: false, at }, SLIPPERY)
    }
}

impl Liquid<'_> {
    /// `halfway` is the velocity at the vertices. `has_opened` says that a gate has risen.
    pub fn adapt(&mut self, halfway: &[Point], step: f64, has_opened: bool) -> Result<(), Failure> {
        let (problem, old) = (self.problem, &self.tree);
        let ahead = |point: Point, place: &Place| {
            let from = old.place(point::plus(point, -step, old.linear_vector(halfway, place)));
            from.map_or(f64::INFINITY, |from| old.linear(&self.levels, &from))
        };
        let mut plan = self.solids.plan_around(problem, old, &self.levels, &ahead);
        for (place, _) in particles::escaped(&self.particles, old, &self.levels) {
            let cell = old.cells[place.cell as usize];
            plan.require_around([0, 1, 2].map(|axis| cell.corner[axis] + (place.at[axis] * cell.width()) as i32));
        }
        let tree = self.solids.tree(problem, plan)?;

        // A vertex that was inside a gate has no place.
        let places = generate(tree.vertices.len(), |vertex| {
            old.place(tree.vertices.point(vertex)).filter(|place| !place.is_moved)
        });
        let cubic = Cubic::new(old, &self.levels);
        let mut levels = generate(places.len(), |vertex| {
            places[vertex].map_or(1.0, |place| old.limited(cubic.at(&place), &self.levels, &place))
        });
        if !self.conformation.is_empty() {
            self.conformation = generate(places.len(), |vertex| {
                places[vertex].map_or(super::polymer::RELAXED, |place| {
                    let corners = old.vertices.corners[place.cell as usize];
                    std::array::from_fn(|k| place.mix(corners.map(|vertex| self.conformation[vertex as usize][k])))
                })
            });
        }
        let olds = self.velocities.each_ref().map(|velocity| Velocity::new(old, velocity));
        self.velocities = olds.map(|velocity| {
            generate(tree.faces.all.len(), |face| {
                let face = tree.faces.all[face];
                mean_over(&velocity, tree.cells[face.home().0], face.axis(), face.home().1)
            })
        });
        let before = generate(tree.cells.len(), |cell| old.locate(tree.centre(cell).map(|along| along as i32)));
        self.pressure = generate(before.len(), |cell| self.pressure.get(before[cell] as usize).copied().unwrap_or(0.0));
        if has_opened {
            uncover(&tree, &before, &mut levels);
        }
        (self.wet, self.levels) = (Wet::of(problem, &tree, &levels), levels);
        self.leaves = tree.cells.iter().map(|cell| cell.packed()).collect();
        self.tree = tree;
        Ok(())
    }
}

/// Where a gate has left cells between liquid and air, the surface is where its face was.
fn uncover(tree: &Octree, before: &[u32], levels: &mut [f64]) {
    let opened = (0..before.len()).filter(|&cell| before[cell] == NONE);
    let between: Vec<usize> = opened.filter(|&cell| is_cut(&tree.vertices.at_corners(cell, levels))).collect();
    for vertex in between.into_iter().flat_map(|cell| tree.vertices.corners[cell]) {
        levels[vertex as usize] = levels[vertex as usize].clamp(-1e-3, 1.0);
    }
}
