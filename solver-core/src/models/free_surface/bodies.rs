//! The keys `liquid` and `obstacle`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::tank::Tank;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function, Point};
use crate::discretize::grid::shape::{Form, Shape, ShapeSettings};

const MOST_SHAPES: usize = 200;

/// A part of the liquid. Each is added to those before it, or cut out of them.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct PartSettings {
    #[serde(flatten)]
    shape: ShapeSettings,
    /// Cut the shape out. Default false.
    remove: Option<bool>,
    /// The velocity of this part at t = 0. Default: initial.velocity.
    velocity: Option<Vec<Formula>>,
}

/// A solid made of the finest cells whose centres it holds. A box is at least one cell thick.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct BarrierSettings {
    #[serde(flatten)]
    shape: ShapeSettings,
    /// The liquid slides along it. Default false.
    slip: Option<bool>,
    /// For a box that is a gate: how far its lower edge has risen along the last axis, as a formula in t.
    lift: Option<Formula>,
}

pub(super) struct Part {
    shape: Shape,
    is_removed: bool,
    pub velocity: Option<Vec<Function>>,
}

pub(super) struct Region {
    parts: Vec<Part>,
    dimensions: usize,
}

pub(super) struct Obstacle {
    pub shape: Shape,
    pub is_slippery: bool,
    pub lift: Option<Function>,
}

fn within_limit<'a, T>(path: &str, shapes: &'a [T], compiler: &mut Compiler) -> &'a [T] {
    if shapes.len() > MOST_SHAPES {
        compiler.fault(path, format!("there are more than the limit of {MOST_SHAPES} shapes"));
        return &[];
    }
    shapes
}

impl Region {
    pub fn compile(key: &str, parts: &[PartSettings], tank: &Tank, compiler: &mut Compiler) -> Self {
        let (dimensions, [low, high]) = (tank.extent.dimensions, tank.corners());
        let parts = within_limit(key, parts, compiler).iter().enumerate().filter_map(|(index, part)| {
            let (path, is_removed) = (format!("{key}[{index}]"), part.remove == Some(true));
            let mut shape = part.shape.compile(&path, "this is the liquid at one moment", compiler)?;
            // Where a box meets a side of the tank it has no surface.
            if let Form::Box { centre, half_sizes } = &mut shape.form {
                for axis in 0..dimensions {
                    let (reach, slack) = (2.0 * (high[axis] - low[axis]), 1e-6 * tank.width);
                    let [from, to] = [centre[axis] - half_sizes[axis], centre[axis] + half_sizes[axis]];
                    let meets =
                        [from <= low[axis] + slack && to > low[axis], to >= high[axis] - slack && from < high[axis]];
                    // Across a periodic side it meets its own other end, or else the air.
                    let meets = if tank.extent.is_periodic[axis] { [meets[0] && meets[1]; 2] } else { meets };
                    let [from, to] = [
                        if meets[0] { low[axis] - reach } else { from },
                        if meets[1] { high[axis] + reach } else { to },
                    ];
                    (centre[axis], half_sizes[axis]) = (0.5 * (from + to), 0.5 * (to - from));
                }
            }
            if is_removed && (index == 0 || part.velocity.is_some()) {
                compiler.fault(
                    &format!("{path}.remove"),
                    "a shape that is cut out comes after another, and has no velocity",
                );
            }
            Some(Part {
                shape,
                is_removed,
                velocity: compiler.given_vector(&format!("{path}.velocity"), &part.velocity),
            })
        });
        Self { parts: parts.collect(), dimensions }
    }

    /// Negative inside.
    pub fn level(&self, point: Point) -> Result<f64, Diagnostic> {
        self.parts.iter().try_fold(f64::INFINITY, |level, part| {
            let own = part.shape.level(point, self.dimensions)?;
            Ok(if part.is_removed { level.max(-own) } else { level.min(own) })
        })
    }

    /// The last part that holds a point, or else the nearest.
    pub fn part_at(&self, point: Point) -> Option<&Part> {
        let gap = |part: &Part| part.shape.level(point, self.dimensions).map_or(f64::INFINITY, |level| level.max(0.0));
        self.parts.iter().rev().filter(|part| !part.is_removed).min_by(|a, b| gap(a).total_cmp(&gap(b)))
    }
}

impl Obstacle {
    pub fn compile(obstacles: &[BarrierSettings], tank: &Tank, compiler: &mut Compiler) -> Vec<Self> {
        let obstacles = within_limit("obstacle", obstacles, compiler).iter().enumerate();
        let compile = |(index, obstacle): (usize, &BarrierSettings)| {
            let path = format!("obstacle[{index}]");
            let mut shape = obstacle.shape.compile(&path, "only `lift` moves an obstacle", compiler)?;
            match (&mut shape.form, shape.is_outside) {
                (Form::Box { centre, half_sizes }, false) => {
                    for axis in (0..tank.extent.dimensions)
                        .filter(|&axis| half_sizes[axis] < 0.5 * tank.width)
                        .collect::<Vec<_>>()
                    {
                        let cell = (tank.inner(*centre)[axis] + 1e-6).floor();
                        (centre[axis], half_sizes[axis]) =
                            (tank.origin[axis] + tank.width * (cell + 0.5), 0.5 * tank.width);
                    }
                }
                _ if obstacle.lift.is_some() => compiler.fault(&format!("{path}.lift"), "only a box can be a gate"),
                _ => {}
            }
            let lift = obstacle.lift.as_ref().map(|lift| compiler.signal(&format!("{path}.lift"), lift));
            Some(Self { shape, is_slippery: obstacle.slip == Some(true), lift })
        };
        obstacles.filter_map(compile).collect()
    }

    /// The rows of cells by which a gate has risen.
    pub fn rows_lifted(&self, time: f64, tank: &Tank) -> Result<f64, Diagnostic> {
        let (Some(lift), Form::Box { half_sizes, .. }) = (&self.lift, &self.shape.form) else { return Ok(0.0) };
        let height = 2.0 * half_sizes[tank.extent.dimensions - 1];
        Ok((lift.at([0.0; 3], time)?.clamp(0.0, height + tank.width) / tank.width).round())
    }

    /// Negative inside what is left of it.
    pub fn level(&self, point: Point, rows_lifted: f64, tank: &Tank) -> Result<f64, Diagnostic> {
        let (level, up) = (self.shape.level(point, tank.extent.dimensions)?, tank.extent.dimensions - 1);
        Ok(match &self.shape.form {
            Form::Box { centre, half_sizes } if rows_lifted > 0.0 => {
                level.max(centre[up] - half_sizes[up] + rows_lifted * tank.width - point[up])
            }
            _ => level,
        })
    }
}
