//! Restriction and prolongation between two levels, as a product of one sparse map for each line.

use rayon::prelude::*;

use super::coarsening::children;
use crate::base::parallel::{BLOCK, vectorised, with_scratch};
use crate::linalg::boxes::{BoxOperator, Coefficients, End, Line, Placement};
use crate::linalg::vector::block_add_scaled;

/// For each node of one line, the (node, weight) pairs that it takes from the other line.
type Map = Vec<Vec<(usize, f64)>>;

pub(super) struct Transfer {
    prolongation: TensorMap,
    restriction: TensorMap,
}

impl Transfer {
    pub fn new(fine: &BoxOperator, coarse: &BoxOperator, symmetric: bool) -> Self {
        let is_variable = matches!(fine.coefficients, Coefficients::Variable { .. });
        let map = |line: usize, is_constant: bool| {
            if is_constant {
                piecewise_constant(&fine.lines[line], &coarse.lines[line])
            } else {
                linear(&fine.lines[line], &coarse.lines[line])
            }
        };
        // When only one line is coarsened, relaxation leaves the residual in one child of each cell,
        // and their plain sum would shift it by half a cell.
        let is_coarsened = |line: &usize| coarse.lines[*line].len() < fine.lines[*line].len();
        let may_sum = !symmetric && (0..3).filter(is_coarsened).count() > 1;
        let restriction = std::array::from_fn(|line| {
            let sums_children = is_variable || (may_sum && fine.lines[line].placement == Placement::Cell);
            transposed(&map(line, sums_children), coarse.lines[line].len())
        });
        Self {
            prolongation: TensorMap::new(std::array::from_fn(|line| map(line, is_variable)), coarse.shape()),
            restriction: TensorMap::new(restriction, fine.shape()),
        }
    }

    pub fn restrict(&self, fine: &[f64], coarse: &mut [f64]) {
        self.restriction.apply::<false>(fine, coarse);
    }

    pub fn add_prolonged(&self, coarse: &[f64], fine: &mut [f64]) {
        self.prolongation.apply::<true>(coarse, fine);
    }
}

fn piecewise_constant(fine: &Line, coarse: &Line) -> Map {
    children(fine, coarse)
        .windows(2)
        .enumerate()
        .flat_map(|(parent, span)| (span[0]..span[1]).map(move |_| vec![(parent, 1.0)]))
        .collect()
}

/// Past the last coarse node, a correction falls to zero at a fixed end and stays level at a free one.
fn linear(fine: &Line, coarse: &Line) -> Map {
    let from = |position: f64| {
        let below = coarse.nodes.partition_point(|&node| node <= position);
        let (near, side) = if below == 0 { (0, 0) } else { (below - 1, 1) };
        let neighbour = coarse.neighbour(near, side);
        if position == coarse.nodes[near] || (neighbour.is_none() && coarse.ends[side] == End::Free) {
            return vec![(near, 1.0)];
        }
        let share = (position - coarse.nodes[near]) / (coarse.beside(near, side) - coarse.nodes[near]);
        [(near, 1.0 - share)].into_iter().chain(neighbour.map(|far| (far, share))).collect()
    };
    fine.nodes.iter().copied().map(from).collect()
}

fn transposed(map: &Map, size: usize) -> Map {
    let mut transposed = vec![Vec::new(); size];
    for (to, sources) in map.iter().enumerate() {
        sources.iter().for_each(|&(from, weight)| transposed[from].push((to, weight)));
    }
    transposed
}

struct TensorMap {
    /// The map along x, padded with zero weights to `terms` pairs a node, which keeps its loop free of branches.
    along_x: Vec<(u32, f64)>,
    terms: usize,
    along_y: Map,
    along_z: Map,
    source_shape: [usize; 3],
}

impl TensorMap {
    fn new([along_x, along_y, along_z]: [Map; 3], source_shape: [usize; 3]) -> Self {
        let terms = along_x.iter().map(Vec::len).max().unwrap_or(1).next_multiple_of(2);
        let padded = |pairs: &Vec<(usize, f64)>| {
            let pairs: Vec<_> = pairs.iter().map(|&(node, weight)| (node as u32, weight)).collect();
            pairs.into_iter().chain(std::iter::repeat((0, 0.0))).take(terms)
        };
        Self { along_x: along_x.iter().flat_map(padded).collect(), terms, along_y, along_z, source_shape }
    }

    fn apply<const ADD: bool>(&self, source: &[f64], target: &mut [f64]) {
        let (width, source_width) = (self.along_x.len() / self.terms, self.source_shape[0]);
        let (plane, source_plane) = (width * self.along_y.len(), source_width * self.source_shape[1]);
        let planes_per_task = (2 * BLOCK).div_ceil(plane.max(source_plane));
        target.par_chunks_mut(plane).zip(&self.along_z).with_min_len(planes_per_task).for_each(|(target, planes)| {
            with_scratch(source_width, |blend| {
                vectorised!(for (target, rows) in target.chunks_exact_mut(width).zip(&self.along_y) {
                    blend.fill(0.0);
                    for &(k, z_weight) in planes {
                        for &(j, y_weight) in rows {
                            block_add_scaled(
                                blend,
                                y_weight * z_weight,
                                &source[k * source_plane + j * source_width..][..source_width],
                            );
                        }
                    }
                    match self.terms {
                        2 => gather::<ADD>(target, self.along_x.chunks_exact(2), blend),
                        4 => gather::<ADD>(target, self.along_x.chunks_exact(4), blend),
                        terms => gather::<ADD>(target, self.along_x.chunks_exact(terms), blend),
                    }
                });
            });
        });
    }
}

#[inline(always)]
fn gather<'a, const ADD: bool>(target: &mut [f64], map: impl Iterator<Item = &'a [(u32, f64)]>, source: &[f64]) {
    for (target, pairs) in target.iter_mut().zip(map) {
        *target = pairs
            .iter()
            .fold(if ADD { *target } else { 0.0 }, |sum, &(node, weight)| sum + weight * source[node as usize]);
    }
}
