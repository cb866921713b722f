//! The active cells and their connections, numbered for the solvers.
//!
//! The cells of a column are numbered together. The columns are cut into parts that no connection joins; those that
//! lie between two parts come last. This order is part of the format of checkpoints.

mod connections;
pub(super) mod corners;

pub(super) use self::connections::Connection;
use self::connections::{Connector, Presence};
use self::corners::{Geometry, Hexahedron};
use super::units::Units;
use crate::base::parallel::for_chunks;

const NONE: u32 = u32::MAX;
const FEWEST_CELLS_IN_PART: usize = 2000;
/// A part is at least this many rows of columns wide, so that few columns lie between the parts.
const FEWEST_ROWS_IN_PART: usize = 12;
const MOST_PARTS: usize = 32;

#[derive(Clone, Copy)]
pub(super) struct Pinch {
    /// Cells are connected across inactive ones that are this thin together.
    pub thickness: f64,
    pub bridges_small_cells: bool,
    pub takes_least_multiplier: bool,
}

/// What the deck says of the grid. Arrays have an entry for every cell, with i fastest.
pub(super) struct Description {
    pub shape: [usize; 3],
    pub geometry: Geometry,
    pub is_active: Vec<bool>,
    /// With the multipliers of the pore volume.
    pub porosity: Vec<f64>,
    pub net_to_gross: Vec<f64>,
    pub permeability: [Vec<f64>; 3],
    /// For each axis, of the near and of the far side. Empty where all are 1.
    pub multipliers: [[Vec<f64>; 2]; 3],
    pub least_pore_volume: f64,
    pub pinch: Option<Pinch>,
    /// Whether cells that are no logical neighbours may be connected.
    pub connects_any_layers: bool,
}

pub(super) struct Grid {
    pub description: Description,
    /// For each active cell: its place in the deck's arrays.
    pub indices: Vec<u32>,
    /// The other way round.
    cells: Vec<u32>,
    pub pore_volumes: Vec<f64>,
    /// By the cells' places in the deck's arrays.
    pub connections: Vec<Connection>,
    /// The number of cells in each part.
    pub parts: Vec<usize>,
}

/// The (i, j, k) of a place in the deck's arrays, from 0.
pub(super) fn position([nx, ny, _]: [usize; 3], index: usize) -> [usize; 3] {
    [index % nx, index / nx % ny, index / (nx * ny)]
}

/// The same as the deck counts.
pub(super) fn describe(shape: [usize; 3], index: usize) -> String {
    let [i, j, k] = position(shape, index).map(|at| at + 1);
    format!("cell ({i}, {j}, {k})")
}

impl Description {
    fn multiplier(&self, axis: usize, side: usize, index: usize) -> f64 {
        self.multipliers[axis][side].get(index).copied().unwrap_or(1.0)
    }

    pub fn hexahedron(&self, index: usize) -> Hexahedron {
        self.geometry.cell(self.shape, position(self.shape, index))
    }
}

impl Grid {
    pub fn new(description: Description, units: &Units) -> Self {
        let ([nx, ny, nz], grid) = (description.shape, &description);
        let mut volumes = vec![0.0; nx * ny * nz];
        for_chunks(&mut volumes, 1024, &|first, volumes| {
            for (index, volume) in (first..).zip(volumes).filter(|(index, _)| grid.is_active[*index]) {
                *volume =
                    units.volume * grid.hexahedron(index).volume() * grid.porosity[index] * grid.net_to_gross[index];
            }
        });
        let presence = |(&volume, &is_active): (&f64, &bool)| match is_active {
            true if volume > 0.0 && volume >= grid.least_pore_volume => Presence::Active,
            true if volume > 0.0 => Presence::TooSmall,
            _ => Presence::Inactive,
        };
        let presence: Vec<Presence> = volumes.iter().zip(&grid.is_active).map(presence).collect();
        let (connector, mut by_column) =
            (Connector { grid, presence: &presence, darcy: units.darcy }, vec![Vec::new(); nx * ny]);
        for_chunks(&mut by_column, 64, &|first, columns| {
            (first..).zip(columns).for_each(|(column, own)| *own = connector.of_column([column % nx, column / nx]));
        });
        let connections = by_column.concat();

        let (indices, parts) = number(grid.shape, &presence, &connections);
        let mut cells = vec![NONE; volumes.len()];
        (0..).zip(&indices).for_each(|(cell, &index)| cells[index as usize] = cell);
        let pore_volumes = indices.iter().map(|&index| volumes[index as usize]).collect();
        Self { description, indices, cells, pore_volumes, connections, parts }
    }

    /// The active cell at a place in the deck's arrays.
    pub fn cell(&self, index: usize) -> Option<usize> {
        Some(self.cells[index]).filter(|&cell| cell != NONE).map(|cell| cell as usize)
    }

    pub fn cell_at(&self, [i, j, k]: [usize; 3]) -> Option<usize> {
        let [nx, ny, _] = self.description.shape;
        self.cell(i + nx * (j + ny * k))
    }

    pub fn position(&self, cell: usize) -> [usize; 3] {
        position(self.description.shape, self.indices[cell] as usize)
    }

    pub fn describe(&self, cell: usize) -> String {
        describe(self.description.shape, self.indices[cell] as usize)
    }

    pub fn hexahedron(&self, cell: usize) -> Hexahedron {
        self.description.hexahedron(self.indices[cell] as usize)
    }

    /// The active cells of a connection.
    pub fn ends(&self, connection: &Connection) -> [u32; 2] {
        connection.cells.map(|index| self.cells[index as usize])
    }
}

/// The places of the active cells in their order, and the number of cells in each part.
fn number([nx, ny, nz]: [usize; 3], presence: &[Presence], connections: &[Connection]) -> (Vec<u32>, Vec<usize>) {
    let active =
        |column: usize| (0..nz).map(move |k| column + nx * ny * k).filter(|&index| presence[index] == Presence::Active);
    let mut columns: Vec<usize> = (0..nx * ny).map(|at| if nx <= ny { at } else { at / ny + nx * (at % ny) }).collect();
    let total = presence.iter().filter(|&&presence| presence == Presence::Active).count();
    let count = 1 << (total / FEWEST_CELLS_IN_PART).min(nx.max(ny) / FEWEST_ROWS_IN_PART).clamp(1, MOST_PARTS).ilog2();
    let (mut part_of, mut before) = (vec![0; nx * ny], 0);
    for &column in &columns {
        part_of[column] = (before * count / total.max(1)).min(count - 1);
        before += active(column).count();
    }
    let mut group_of = part_of.clone();
    for [a, b] in connections.iter().map(|connection| connection.cells.map(|index| index as usize % (nx * ny))) {
        if part_of[a] != part_of[b] {
            group_of[if part_of[a] > part_of[b] { a } else { b }] = count;
        }
    }
    columns.sort_by_key(|&column| group_of[column]);
    let mut parts = vec![0; count + 1];
    columns.iter().for_each(|&column| parts[group_of[column]] += active(column).count());
    parts.pop();
    (columns.into_iter().flat_map(active).map(|index| index as u32).collect(), parts)
}
