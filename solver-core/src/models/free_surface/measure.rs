//! Integrals over the liquid, and its extent.

use super::state::Liquid;
use crate::base::formula::{AXES, Point};
use crate::base::parallel::{BLOCK, for_chunks};
use crate::base::point::{self, ORIGIN};
use crate::discretize::level_set::contour::{self, for_triangles};
use crate::discretize::level_set::{is_cut, wet_share};
use crate::discretize::octree::staggered::Velocity;

/// The stem of the file that has every quantity at every step.
pub(super) const TABLE: &str = "liquid";
const STREAMED: [&str; 7] =
    ["volume", "volume_uncorrected", "kinetic_energy", "potential_energy", "energy", "max_speed", "cells"];
const KEPT: [&str; 3] = ["surface_area", "mean_pressure", "angular_momentum"];

pub(super) fn names(dimensions: usize) -> Vec<String> {
    let along = AXES[..dimensions]
        .iter()
        .flat_map(|axis| [format!("{axis}_min"), format!("{axis}_max"), format!("centroid_{axis}")]);
    STREAMED.into_iter().chain(KEPT).map(str::to_owned).chain(along).collect()
}

pub(super) fn is_streamed(name: &str) -> bool {
    !KEPT.contains(&name) && !name.starts_with("centroid_")
}

/// In the units of the tree.
#[derive(Clone, Copy)]
pub(super) struct Measures {
    pub volume: f64,
    area: f64,
    energy: f64,
    /// The integrals of x, u and x × u.
    moments: [Point; 3],
    /// Over the wet cells: the integral of the pressure, and their volume.
    pressure: [f64; 2],
    bounds: [Point; 2],
    /// It is not finite if the velocity is not.
    pub fastest: f64,
    /// The largest that gravity and the body force give.
    pub acceleration: f64,
}

impl Measures {
    const NOTHING: Self = Self {
        volume: 0.0,
        area: 0.0,
        energy: 0.0,
        moments: [ORIGIN; 3],
        pressure: [0.0; 2],
        bounds: [[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]],
        fastest: 0.0,
        acceleration: 0.0,
    };

    pub fn of(liquid: &Liquid) -> Self {
        let (velocity, count) = (Velocity::new(&liquid.tree, &liquid.velocities[0]), liquid.tree.cells.len());
        let mut parts = vec![Self::NOTHING; count.div_ceil(BLOCK)];
        for_chunks(&mut parts, 1, &|block, part| {
            (block * BLOCK..count.min((block + 1) * BLOCK)).for_each(|cell| part[0].add_cell(liquid, &velocity, cell));
        });
        let whole = parts.into_iter().fold(Self::NOTHING, Self::join);
        Self { fastest: if whole.energy.is_finite() { whole.fastest } else { f64::NAN }, ..whole }
    }

    fn reach(&mut self, point: Point) {
        let [low, high] = self.bounds;
        self.bounds =
            [[0, 1, 2].map(|axis| low[axis].min(point[axis])), [0, 1, 2].map(|axis| high[axis].max(point[axis]))];
    }

    #[inline]
    fn add_cell(&mut self, liquid: &Liquid, velocity: &Velocity, number: usize) {
        let (tree, corners) = (&liquid.tree, liquid.tree.vertices.at_corners(number, &liquid.levels));
        let (cell, volume) = (tree.cells[number], wet_share(&corners) * tree.volume(number));
        if volume == 0.0 {
            return;
        }
        let (centre, speed, sides) = (tree.centre(number), velocity.at_centre(number), &velocity.sides[number]);
        self.volume += volume;
        self.energy += 0.25 * volume * sides.as_flattened().iter().map(|u| u * u).sum::<f64>();
        for (moment, density) in self.moments.iter_mut().zip([centre, speed, point::cross(centre, speed)]) {
            *moment = point::plus(*moment, volume, density);
        }
        if liquid.wet.holds(number as u32) {
            self.pressure = [self.pressure[0] + volume * liquid.pressure[number], self.pressure[1] + volume];
            self.fastest = self.fastest.max(point::length(sides.map(|[low, high]| low.abs().max(high.abs()))));
            let pull = [0, 1, 2].map(|axis| liquid.problem.acceleration(axis, centre, liquid.books.times[0]));
            self.acceleration = self.acceleration.max(point::length(pull));
        }
        let is_cut = is_cut(&corners);
        for corner in (0..8).filter(|&corner| if is_cut { corners[corner] < 0.0 } else { corner % 7 == 0 }) {
            self.reach(tree.extent.corner(cell, corner).map(f64::from));
        }
        if is_cut {
            for_triangles(&corners, &mut |edges| {
                let points = edges.map(|edge| edge.crossing(&corners));
                self.area += tree.extent.area(cell.level) * contour::area(points);
                points.into_iter().for_each(|at| self.reach(point::plus(cell.corner.map(f64::from), cell.width(), at)));
            });
        }
    }

    fn join(mut self, other: Self) -> Self {
        if other.volume > 0.0 {
            other.bounds.into_iter().for_each(|corner| self.reach(corner));
        }
        Self {
            volume: self.volume + other.volume,
            area: self.area + other.area,
            energy: self.energy + other.energy,
            moments: [0, 1, 2].map(|k| point::plus(self.moments[k], 1.0, other.moments[k])),
            pressure: [0, 1].map(|k| self.pressure[k] + other.pressure[k]),
            bounds: self.bounds,
            fastest: self.fastest.max(other.fastest),
            acceleration: self.acceleration.max(other.acceleration),
        }
    }

    /// In the order of [`names`], and the units of the case. Without liquid, means and extents are not numbers.
    pub fn row(&self, liquid: &Liquid) -> Vec<f64> {
        let (problem, tank, [place, momentum, spin]) = (liquid.problem, &liquid.problem.tank, self.moments);
        let (unit, stress) = (tank.unit_volume(), problem.fluid.density * tank.width * tank.width);
        let centroid = point::times(self.volume.recip(), place);
        let potential =
            -point::dot(problem.gravity, point::minus(place, point::times(self.volume, tank.inner(ORIGIN))));
        let [kinetic, potential, capillary] =
            [self.energy, potential, problem.fluid.tension * self.area].map(|energy| stress * unit * energy);
        let spin = point::minus(spin, point::cross(centroid, momentum));
        let mut row = vec![
            unit * self.volume,
            unit * (self.volume - liquid.books.corrected),
            kinetic,
            potential,
            kinetic + potential + capillary,
            tank.width * self.fastest,
            liquid.tree.cells.len() as f64,
            unit / tank.width * self.area,
            stress * self.pressure[0] / self.pressure[1],
            stress * unit * if tank.extent.dimensions == 2 { spin[2] } else { point::length(spin) },
        ];
        let places = [self.bounds[0], self.bounds[1], centroid].map(|point| tank.outer(point));
        let known = |along: f64| if self.volume > 0.0 { along } else { f64::NAN };
        row.extend((0..tank.extent.dimensions).flat_map(|axis| places.map(|place| known(place[axis]))));
        row
    }
}
