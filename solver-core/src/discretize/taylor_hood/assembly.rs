//! Sums the cells' terms into a matrix whose pattern is made once.
//!
//! Each thread owns the rows of a range of nodes, and computes every cell that touches them. So nothing is
//! locked, and each entry is summed in the order of the cells however many threads there are.

use std::ops::Range;

use rayon::prelude::*;

use super::constraints::Constraints;
use super::local::Local;
use super::space::Space;
use crate::base::parallel::split_by_lengths;
use crate::base::stop::Failure;
use crate::linalg::assemble::{RowWriter, from_rows};
use crate::linalg::csr::Csr;

const FEWEST_NODES_OF_TASK: usize = 512;

/// Adds the terms of the cell with this number.
pub(crate) type Kernel<'a> = dyn Fn(usize, &mut Local) + Sync + 'a;

/// The unknowns, and which of them meet in the matrix.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Layout {
    /// One unknown at each node.
    Scalar,
    /// Velocities and pressures. Each component meets only itself and the pressure.
    Apart,
    /// The same, but all components meet.
    Coupled,
}

pub(crate) struct Assembly {
    pub matrix: Csr<f64>,
    layout: Layout,
    /// The neighbours of each node, itself among them.
    degrees: Vec<u32>,
    /// For each cell and each of its nodes: the place of each node among that one's neighbours, and then the
    /// place of each corner among its neighbouring vertices.
    places: Vec<[u16; 14]>,
}

/// The nodes of one task, and the vertices among them.
fn shares(space: &Space) -> Vec<[Range<usize>; 2]> {
    let count = rayon::current_num_threads().min(space.node_count().div_ceil(FEWEST_NODES_OF_TASK));
    let first_node = |task: usize| space.node_count() * task / count;
    let first_vertex = |task: usize| space.vertices.partition_point(|&node| (node as usize) < first_node(task));
    (0..count)
        .map(|task| [first_node(task)..first_node(task + 1), first_vertex(task)..first_vertex(task + 1)])
        .collect()
}

/// Cuts an array that has the nodes' part and then the vertices'. `first` gives where each of those begins in its part.
fn cut<'a>(
    array: &'a mut [f64],
    shares: &[[Range<usize>; 2]],
    first: [&dyn Fn(usize) -> usize; 2],
) -> Vec<[&'a mut [f64]; 2]> {
    let lengths = [0, 1]
        .into_iter()
        .flat_map(|part| shares.iter().map(move |share| first[part](share[part].end) - first[part](share[part].start)));
    let mut of_nodes = split_by_lengths(array, lengths);
    let of_vertices = of_nodes.split_off(shares.len());
    of_nodes.into_iter().zip(of_vertices).map(<[_; 2]>::from).collect()
}

/// Calls `take` with each cell that touches these nodes, and its terms.
fn for_cells(
    space: &Space,
    nodes: &Range<usize>,
    mut local: Local,
    kernel: &Kernel,
    take: &mut dyn FnMut(usize, &mut Local),
) {
    for cell in
        (0..space.cell_count()).filter(|&cell| space.nodes(cell).iter().any(|&node| nodes.contains(&(node as usize))))
    {
        local.clear();
        kernel(cell, &mut local);
        take(cell, &mut local);
    }
}

fn add_residual(
    space: &Space,
    cell: usize,
    local: &Local,
    [nodes, vertices]: &[Range<usize>; 2],
    parts: &mut [&mut [f64]; 2],
) {
    for (i, &node) in space.nodes(cell).iter().enumerate().filter(|&(_, &node)| nodes.contains(&(node as usize))) {
        let own = &mut parts[0][space.dimension * (node as usize - nodes.start)..][..space.dimension];
        own.iter_mut().zip(&local.momentum).for_each(|(sum, term)| *sum += term[i]);
        space.vertex(node).inspect(|vertex| parts[1][vertex - vertices.start] += local.continuity[i]);
    }
}

fn cut_residual<'a>(space: &Space, residual: &'a mut [f64], shares: &[[Range<usize>; 2]]) -> Vec<[&'a mut [f64]; 2]> {
    residual.fill(0.0);
    cut(residual, shares, [&|node| space.dimension * node, &|vertex| vertex])
}

/// The residual of every velocity and pressure, held or not.
pub(crate) fn residual(space: &Space, kernel: &Kernel, residual: &mut [f64]) {
    let shares = shares(space);
    (&shares, cut_residual(space, residual, &shares)).into_par_iter().for_each(|(share, mut parts)| {
        for_cells(space, &share[0], Local::default(), kernel, &mut |cell, local| {
            add_residual(space, cell, local, share, &mut parts)
        });
    });
}

impl Assembly {
    pub fn new(space: &Space, layout: Layout) -> Result<Self, Failure> {
        let mut neighbours = vec![Vec::new(); space.node_count()];
        for nodes in (0..space.cell_count()).map(|cell| space.nodes(cell)) {
            nodes.iter().for_each(|&node| neighbours[node as usize].extend_from_slice(nodes));
        }
        let with_vertices = |mut nodes: Vec<u32>| {
            nodes.sort_unstable();
            nodes.dedup();
            (nodes.to_vec(), nodes.into_iter().filter(|&node| space.vertex(node).is_some()).collect::<Vec<_>>())
        };
        let neighbours: Vec<(Vec<u32>, Vec<u32>)> = neighbours.into_par_iter().map(with_vertices).collect();
        if neighbours.iter().any(|lists| lists.0.len() > u16::MAX.into()) {
            return Err(Failure::invalid(format!(
                "A node of the mesh has more than the limit of {} neighbours.",
                u16::MAX
            )));
        }
        let per_cell = space.nodes(0).len();
        let places = crate::base::parallel::generate(space.cell_count() * per_cell, |index| {
            let nodes = space.nodes(index / per_cell);
            let ((all, vertices), mut places) = (&neighbours[nodes[index % per_cell] as usize], [0; 14]);
            let find = |list: &[u32], node: u32| list.partition_point(|&other| other < node) as u16;
            nodes.iter().enumerate().for_each(|(j, &node)| places[j] = find(all, node));
            nodes[..=space.dimension].iter().enumerate().for_each(|(k, &node)| places[10 + k] = find(vertices, node));
            places
        });

        let components = if layout == Layout::Scalar { 1 } else { space.dimension };
        let velocities = components * space.node_count();
        let size = if layout == Layout::Scalar { velocities } else { space.unknowns() };
        let write = |(): &mut (), row: usize, writer: &mut RowWriter<f64>| {
            let (node, met) = match row.checked_sub(velocities) {
                Some(vertex) => (space.vertices[vertex] as usize, 0..components),
                None if layout == Layout::Coupled => (row / components, 0..components),
                None => (row / components, row % components..row % components + 1),
            };
            let (all, vertices) = &neighbours[node];
            all.iter().for_each(|&other| met.clone().for_each(|e| writer.push(components * other as usize + e, 0.0)));
            if row < velocities && layout != Layout::Scalar {
                vertices
                    .iter()
                    .filter_map(|&node| space.vertex(node))
                    .for_each(|vertex| writer.push(velocities + vertex, 0.0));
            }
        };
        let degrees = neighbours.iter().map(|lists| lists.0.len() as u32).collect();
        Ok(Self { matrix: from_rows((size, size), 1024, || (), write)?, layout, degrees, places })
    }

    /// Sets the matrix, with the constraints in it, and if it is given the residual, without them.
    pub fn fill(&mut self, space: &Space, kernel: &Kernel, constraints: &Constraints, residual: Option<&mut [f64]>) {
        let (Self { matrix: Csr { starts, values, .. }, layout, degrees, places }, shares) = (self, shares(space));
        let (is_scalar, is_coupled) = (*layout == Layout::Scalar, *layout == Layout::Coupled);
        let components = if is_scalar { 1 } else { space.dimension };
        let (velocities, per_cell) = (components * space.node_count(), space.nodes(0).len());
        let start = |row: usize| starts[row] as usize;
        let of_vertex = |vertex: usize| if is_scalar { 0 } else { start(velocities + vertex) };
        let values = cut(values, &shares, [&|node| start(components * node), &of_vertex]);
        let mut residuals: Vec<_> =
            residual.into_iter().flat_map(|all| cut_residual(space, all, &shares)).map(Some).collect();
        residuals.resize_with(shares.len(), || None);

        (&shares, values, residuals).into_par_iter().for_each(|(share, [of_nodes, of_vertices], mut residual)| {
            of_nodes.fill(0.0);
            of_vertices.fill(0.0);
            let ([nodes, vertices], empty) = (share, Local { has_matrix: true, is_coupled, ..Local::default() });
            for_cells(space, nodes, empty, kernel, &mut |cell, local| {
                residual.iter_mut().for_each(|parts| add_residual(space, cell, local, share, parts));
                local.constrain(space.nodes(cell), constraints);
                for (i, &node) in
                    space.nodes(cell).iter().enumerate().filter(|&(_, &node)| nodes.contains(&(node as usize)))
                {
                    let (all, corners) = places[cell * per_cell + i].split_at(10);
                    let (all, corners) = (&all[..per_cell], &corners[..if is_scalar { 0 } else { components + 1 }]);
                    for c in 0..components {
                        let row =
                            &mut of_nodes[start(components * node as usize + c) - start(components * nodes.start)..];
                        if is_coupled {
                            (0..components)
                                .for_each(|e| scatter(&mut row[e..], all, components, &local.blocks[c][e][i]));
                        } else {
                            scatter(row, all, 1, &local.alike[i]);
                        }
                        let row = &mut row[degrees[node as usize] as usize * if is_coupled { components } else { 1 }..];
                        corners
                            .iter()
                            .zip(&local.gradient)
                            .for_each(|(&place, terms)| row[usize::from(place)] += terms[c][i]);
                    }
                    if let Some(vertex) = space.vertex(node).filter(|_| !is_scalar) {
                        let row = &mut of_vertices[of_vertex(vertex) - of_vertex(vertices.start)..];
                        (0..components).for_each(|e| scatter(&mut row[e..], all, components, &local.divergence[i][e]));
                    }
                }
            });
        });
    }
}

#[inline(always)]
fn scatter(row: &mut [f64], places: &[u16], stride: usize, terms: &[f64]) {
    places.iter().zip(terms).for_each(|(&place, term)| row[stride * usize::from(place)] += term);
}
