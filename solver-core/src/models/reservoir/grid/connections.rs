//! Two-point transmissibilities between the cells.
//!
//! ```text
//! T = C m / (1/T₁ + 1/T₂),   T_i = k_i n_i |A · d_i| / |d_i|²
//! ```
//! A is the area that the two cells share, d_i runs from a cell's centre to that of its face, n is the net-to-gross
//! ratio, which does not act downwards, and m is the product of the multipliers. In a corner-point grid a cell is
//! connected to every cell of the next column that it touches. In a block-centred grid it is connected to its
//! logical neighbour, and T is multiplied by h² / (h² + v²), with the level and the vertical distance of the centres.

use super::Description;
use super::corners::{Geometry, Hexahedron, area};
use crate::base::formula::Point;
use crate::base::point::{self, dot, length, minus, plus};

/// Cells by their place in the deck's arrays.
#[derive(Clone, Copy)]
pub(in crate::models::reservoir) struct Connection {
    pub cells: [u32; 2],
    pub transmissibility: f64,
}

/// What a cell is to its neighbours.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Presence {
    Active,
    /// Left out for its small pore volume.
    TooSmall,
    Inactive,
}

/// The top and the bottom edge of a side face, each as its depths on the two pillars.
fn edges([a, b, c, d]: &[Point; 4]) -> [[f64; 2]; 2] {
    [[a[2], b[2]], [d[2], c[2]]]
}

/// The area that two side faces between the same pillars share. It is cut into strips wherever two edges cross.
fn shared_area(own: &[Point; 4], other: &[Point; 4]) -> Point {
    let ([own_top, own_bottom], [other_top, other_bottom]) = (edges(own), edges(other));
    if [own_top, own_bottom] == [other_top, other_bottom] {
        return area(*own);
    }
    let mut cuts = vec![0.0, 1.0];
    for (a, b) in [(own_top, other_top), (own_top, other_bottom), (own_bottom, other_top), (own_bottom, other_bottom)] {
        let (left, right) = (a[0] - b[0], a[1] - b[1]);
        cuts.extend((left * right < 0.0).then(|| left / (left - right)));
    }
    cuts.sort_by(f64::total_cmp);
    let strip = |ends: &[f64]| {
        let depth = |left: Point, right: Point| left[2] + 0.5 * (ends[0] + ends[1]) * (right[2] - left[2]);
        let top = if depth(own[0], own[1]) > depth(other[0], other[1]) { own } else { other };
        let bottom = if depth(own[3], own[2]) < depth(other[3], other[2]) { own } else { other };
        let along = |left: Point, right: Point, end: usize| plus(left, ends[end], minus(right, left));
        let ring = [
            along(top[0], top[1], 0),
            along(top[0], top[1], 1),
            along(bottom[3], bottom[2], 1),
            along(bottom[3], bottom[2], 0),
        ];
        (f64::from(depth(bottom[3], bottom[2]) > depth(top[0], top[1])), area(ring))
    };
    point::weighted(cuts.windows(2).map(strip))
}

struct Cell {
    index: usize,
    shape: Hexahedron,
}

pub(super) struct Connector<'a> {
    pub grid: &'a Description,
    pub presence: &'a [Presence],
    pub darcy: f64,
}

impl Connector<'_> {
    /// Those within a column, and to the next column along each axis.
    pub fn of_column(&self, [i, j]: [usize; 2]) -> Vec<Connection> {
        let (own, mut connections) = (self.column([i, j]), Vec::new());
        self.downwards(&own, &mut connections);
        for (axis, next) in [[i + 1, j], [i, j + 1]].into_iter().enumerate() {
            if next[axis] < self.grid.shape[axis] {
                self.sideways(axis, &own, &self.column(next), &mut connections);
            }
        }
        connections.retain(|connection| connection.transmissibility > 0.0);
        connections
    }

    fn column(&self, [i, j]: [usize; 2]) -> Vec<Cell> {
        let (shape, geometry) = (self.grid.shape, &self.grid.geometry);
        (0..shape[2])
            .map(|k| Cell { index: i + shape[0] * (j + shape[1] * k), shape: geometry.cell(shape, [i, j, k]) })
            .collect()
    }

    fn is_active(&self, cell: &Cell) -> bool {
        self.presence[cell.index] == Presence::Active
    }

    /// `areas` has that of the first cell's far side and that of the second's near side.
    fn connect(&self, axis: usize, cells: [&Cell; 2], areas: [Point; 2], factor: f64) -> Connection {
        let resistance = |which: usize| {
            let (Cell { index, shape }, grid) = (cells[which], self.grid);
            let (to_face, net) =
                (point::times(0.5, shape.span(axis)), if axis == 2 { 1.0 } else { grid.net_to_gross[*index] });
            dot(to_face, to_face) / (grid.permeability[axis][*index] * net * dot(areas[which], to_face).abs())
        };
        let multiplier = self.grid.multiplier(axis, 1, cells[0].index) * self.grid.multiplier(axis, 0, cells[1].index);
        let transmissibility = self.darcy * factor * multiplier / (resistance(0) + resistance(1));
        Connection { cells: cells.map(|cell| cell.index as u32), transmissibility }
    }

    fn downwards(&self, column: &[Cell], connections: &mut Vec<Connection>) {
        let active: Vec<usize> = (0..column.len()).filter(|&k| self.is_active(&column[k])).collect();
        for pair in active.windows(2) {
            let (upper, between, lower) = (&column[pair[0]], &column[pair[0] + 1..pair[1]], &column[pair[1]]);
            let mut factor = 1.0;
            if !between.is_empty() {
                let Some(pinch) = self.grid.pinch.filter(|_| self.grid.connects_any_layers) else { continue };
                let counts =
                    |cell: &&Cell| !(pinch.bridges_small_cells && self.presence[cell.index] == Presence::TooSmall);
                if between.iter().filter(counts).map(|cell| cell.shape.span(2)[2]).sum::<f64>() > pinch.thickness {
                    continue;
                } else if pinch.takes_least_multiplier {
                    let own = self.grid.multiplier(2, 1, upper.index);
                    factor =
                        between.iter().map(|cell| self.grid.multiplier(2, 1, cell.index) / own).fold(1.0, f64::min);
                }
            }
            connections.push(self.connect(
                2,
                [upper, lower],
                [area(upper.shape.face(2, 1)), area(lower.shape.face(2, 0))],
                factor,
            ));
        }
    }

    fn sideways(&self, axis: usize, own: &[Cell], next: &[Cell], connections: &mut Vec<Connection>) {
        let mut first = 0;
        for (k, cell) in own.iter().enumerate().filter(|(_, cell)| self.is_active(cell)) {
            let face = cell.shape.face(axis, 1);
            if let Geometry::Blocks(_) = self.grid.geometry {
                let level = 0.5 * (length(cell.shape.span(axis)) + length(next[k].shape.span(axis)));
                let dip = (next[k].shape.centre()[2] - cell.shape.centre()[2]) / level;
                let areas = [area(face), area(next[k].shape.face(axis, 0))];
                connections.extend(
                    self.is_active(&next[k])
                        .then(|| self.connect(axis, [cell, &next[k]], areas, 1.0 / (1.0 + dip * dip))),
                );
                continue;
            }
            let lies_above =
                |upper: &[Point; 4], lower: &[Point; 4]| (0..2).all(|end| edges(upper)[1][end] <= edges(lower)[0][end]);
            let is_passed = |other: &Cell| !self.is_active(other) || lies_above(&other.shape.face(axis, 0), &face);
            first += next[first..].iter().take_while(|other| is_passed(other)).count();
            for (layer, other) in next.iter().enumerate().skip(first).filter(|(_, other)| self.is_active(other)) {
                let other_face = other.shape.face(axis, 0);
                if lies_above(&face, &other_face) {
                    break;
                } else if layer == k || self.grid.connects_any_layers {
                    connections.push(self.connect(axis, [cell, other], [shared_area(&face, &other_face); 2], 1.0));
                }
            }
        }
    }
}
