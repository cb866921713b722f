//! The keys `grid` and `boundary`: the box, its cells and its sides.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::formula::{AXES, Compiler, Formula, Function, Point};
use crate::base::point;
use crate::base::units::format_rounded;
use crate::discretize::grid::Grid;
use crate::discretize::grid::sides::{self, Condition, sides_table};
use crate::discretize::octree::{BySide, Extent, MOST_CELLS_ALONG_AXIS};

/// Of finest cells in the whole box. A plan has a bit for every eight.
const LARGEST_LATTICE: f64 = (1u64 << 33) as f64;
const DEFAULT_COARSEST: u8 = 2;
const HIGHEST_LEVEL: u8 = 7;
/// The numbers of the box must not overflow when they are cubed.
const WIDTHS: std::ops::RangeInclusive<f64> = 1e-30..=1e30;

/// A box of cubes, which are finest at the surface, at obstacles and at walls that the liquid sticks to.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct OctreeSettings {
    /// The length of each axis. With two the flow is planar.
    #[schema(min_items = 2, max_items = 3)]
    size: Vec<Formula>,
    /// The lowest corner. Default 0.
    origin: Option<Vec<Formula>>,
    /// The width of the finest cells, a whole number of which spans each axis. Give this or `cells`.
    finest: Option<Formula>,
    /// The number of finest cells that would span each axis.
    #[schema(min_items = 2, max_items = 3)]
    cells: Option<Vec<usize>>,
    /// No cell in the liquid is wider than this. Default: four times the finest.
    coarsest: Option<Formula>,
}

/// The condition on one side.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
enum TankCondition {
    /// The liquid sticks to the side.
    Wall {
        /// The wall's velocity along itself, with one entry for each axis. Default 0.
        #[serde(skip_serializing_if = "Option::is_none")]
        velocity: Option<Vec<Formula>>,
        /// If false, the liquid does not wet the wall: its edge peels off where it pulls. Default true.
        #[serde(skip_serializing_if = "Option::is_none")]
        adhesion: Option<bool>,
    },
    /// A wall without friction.
    Slip,
    /// The flow beyond the side is the mirror image of that in the box.
    Symmetry,
    /// Liquid enters where it touches the side at t = 0. The rest of the side is a wall.
    Inflow {
        /// One entry for each axis.
        velocity: Vec<Formula>,
    },
    /// The side is open to the air, and liquid that crosses it is gone.
    Outflow,
    /// The side joins the opposite one.
    Periodic,
}

impl Default for TankCondition {
    fn default() -> Self {
        Self::Wall { velocity: None, adhesion: None }
    }
}

impl Condition for TankCondition {
    const PERIODIC: Self = Self::Periodic;
}

sides_table!(TankSides of TankCondition);

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(transparent)]
pub(super) struct TankBoundary(TankSides);

#[derive(Clone, Default)]
pub(super) enum Side {
    /// With its velocity, unless it is at rest.
    Wall(Vec<Function>),
    #[default]
    Slip,
    Symmetry,
    Inflow(Vec<Function>),
    Outflow,
    Periodic,
}

pub(super) struct Tank {
    pub extent: Extent,
    pub origin: Point,
    /// Of the finest cells: the unit of length inside this kind.
    pub width: f64,
    /// The highest level in the liquid.
    pub coarsest: u8,
    pub sides: BySide<Side>,
    /// The walls that the liquid can peel off.
    pub is_repellent: BySide<bool>,
}

impl OctreeSettings {
    pub fn dimensions(&self) -> usize {
        self.size.len().clamp(2, 3)
    }

    pub fn complete(&mut self, boundary: &mut TankBoundary) {
        let dimensions = self.dimensions();
        self.origin.get_or_insert_with(|| vec![Formula::default(); dimensions]);
        boundary.0.complete(dimensions);
    }

    /// The width of the finest cells, and their numbers.
    fn lattice(&self, sizes: &[f64], compiler: &mut Compiler) -> Option<(f64, [i32; 3])> {
        let (path, width) = match (&self.finest, &self.cells) {
            (Some(finest), None) => ("grid.finest", compiler.positive("grid.finest", finest)),
            (None, Some(cells)) if cells.len() == sizes.len() => ("grid.cells", sizes[0] / cells[0] as f64),
            (None, Some(_)) => ("grid.cells", f64::NAN),
            _ => ("grid", f64::NAN),
        };
        let counts: Vec<f64> = sizes.iter().map(|size| size / width).collect();
        let rounded: Vec<usize> = counts.iter().map(|count| count.round() as usize).collect();
        let fault = if compiler.has_fault("grid") {
            return None;
        } else if width.is_nan() {
            "give either `finest`, the width of the finest cells, or `cells` with one entry for each axis".to_owned()
        } else if !rounded.iter().all(|count| (2..=MOST_CELLS_ALONG_AXIS).contains(count)) {
            format!("each axis must span from 2 to the limit of {MOST_CELLS_ALONG_AXIS} finest cells")
        } else if counts.iter().product::<f64>() > LARGEST_LATTICE {
            format!("the box would hold more than the limit of {LARGEST_LATTICE:.1e} finest cells")
        } else if !WIDTHS.contains(&width) {
            "the cells must be from 1e-30 to 1e30 wide; choose other units".to_owned()
        } else if let Some(axis) = (0..sizes.len()).find(|&axis| (counts[axis] - counts[axis].round()).abs() > 1e-4) {
            let [width, length] = [width, width * counts[axis].round()].map(|length| format_rounded(length, 7));
            format!(
                "cells are cubes, and those of width {width} do not span {}; a size of {length} would do",
                AXES[axis]
            )
        } else if self.cells.as_ref().is_some_and(|cells| *cells != rounded) {
            format!("cells are cubes, so this size needs {rounded:?}")
        } else {
            return Some((width, [0, 1, 2].map(|axis| rounded.get(axis).map_or(1, |&count| count as i32))));
        };
        compiler.fault(path, fault);
        None
    }

    pub fn compile(&self, boundary: &TankBoundary, compiler: &mut Compiler) -> Tank {
        let (dimensions, zero) = (self.dimensions(), Formula::default());
        let sizes = compiler.per_axis("grid.size", Some(&self.size), &Formula::Number(1.0), Compiler::positive);
        let origin =
            point::padded(&compiler.per_axis("grid.origin", self.origin.as_deref(), &zero, Compiler::constant));
        let (width, cells) = self.lattice(&sizes, compiler).unwrap_or((1.0, [2, 2, dimensions as i32 - 1]));
        if point::length(origin) > 1e9 * width && !compiler.has_fault("grid") {
            compiler.fault("grid.origin", "so far from zero, double precision cannot tell the cells apart");
        }
        let ratio =
            self.coarsest.as_ref().map(|coarsest| compiler.positive("grid.coarsest", coarsest) / width * (1.0 + 1e-6));
        if ratio.is_some_and(|ratio| ratio < 1.0) && !compiler.has_fault("grid") {
            compiler
                .fault("grid.coarsest", format!("this is less than the finest width, {}", format_rounded(width, 4)));
        }
        let coarsest = ratio.map_or(DEFAULT_COARSEST, |ratio| (ratio.log2() as u8).min(HIGHEST_LEVEL));
        let (mut sides, mut is_repellent) = (BySide::<Side>::default(), BySide::default());
        for (axis, conditions) in boundary.0.checked(compiler).iter().enumerate() {
            sides[axis] = [0, 1].map(|side| conditions[side].compile(axis, side, compiler));
            is_repellent[axis] =
                conditions.each_ref().map(|side| matches!(side, TankCondition::Wall { adhesion: Some(false), .. }));
        }
        let is = |test: fn(&Side) -> bool| sides.each_ref().map(|sides| sides.each_ref().map(test));
        // About eight roots along the longest axis, but a root is no wider than the box.
        let [narrowest, longest] = [Iterator::min, Iterator::max]
            .map(|pick| pick(cells[..dimensions].iter()).map_or(1, |count| count.ilog2()));
        let extent = Extent {
            dimensions,
            cells,
            is_periodic: is(|side| matches!(side, Side::Periodic)).map(|sides| sides[0]),
            is_mirror: is(|side| matches!(side, Side::Symmetry)),
            top: (longest.saturating_sub(3) as u8).max(coarsest).min(narrowest as u8).clamp(1, HIGHEST_LEVEL),
        };
        Tank { extent, origin, width, coarsest, sides, is_repellent }
    }
}

impl TankCondition {
    fn compile(&self, axis: usize, side: usize, compiler: &mut Compiler) -> Side {
        let path = format!("{}.velocity", sides::key(axis, side));
        match self {
            Self::Wall { velocity, .. } => {
                let velocity = compiler.given_vector(&path, velocity).unwrap_or_default();
                if velocity.get(axis).is_some_and(|across| across.constant() != Some(0.0)) && !compiler.has_fault(&path)
                {
                    compiler.fault(&path, "a wall moves only along itself; liquid enters through an `inflow`");
                }
                Side::Wall(velocity)
            }
            Self::Slip => Side::Slip,
            Self::Symmetry => Side::Symmetry,
            Self::Inflow { velocity } => Side::Inflow(compiler.vector(&path, Some(velocity))),
            Self::Outflow => Side::Outflow,
            Self::Periodic => Side::Periodic,
        }
    }
}

impl Tank {
    /// From the units of the tree to those of the case.
    #[inline]
    pub fn outer(&self, point: Point) -> Point {
        point::plus(self.origin, self.width, point)
    }

    pub fn inner(&self, point: Point) -> Point {
        point::minus(point, self.origin).map(|along| along / self.width)
    }

    /// The volume of a finest cell; in a plane, its area.
    pub fn unit_volume(&self) -> f64 {
        self.width.powi(self.extent.dimensions as i32)
    }

    /// The lowest and the highest corner.
    pub fn corners(&self) -> [Point; 2] {
        let dimensions = self.extent.dimensions;
        [self.origin, self.outer(point::padded(&self.extent.cells.map(f64::from)[..dimensions]))]
    }

    /// The box as one cell, to check points against.
    pub fn outline(&self) -> Grid {
        let [low, high] = self.corners();
        Grid { dimensions: self.extent.dimensions, faces: [0, 1, 2].map(|axis| vec![low[axis], high[axis]]) }
    }
}
