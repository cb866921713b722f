//! The nodes of quadratic elements on a mesh, numbered as the cells meet them.

use std::collections::HashMap;
use std::ops::Range;

use rayon::prelude::*;

use super::element::{Element, Shapes, Tensor, sum};
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::formats::vtk::{self, Field};
use crate::mesh::facets::{Facet, Facets};
use crate::mesh::simplex::{self, Barycentric, Simplex};
use crate::mesh::{Mesh, NONE, pieces, sorted};

/// Cells that one task works through.
pub(crate) const CELLS_PER_TASK: usize = 256;

pub(crate) struct Space {
    pub dimension: usize,
    pub is_curved: bool,
    cells: Vec<[u32; 10]>,
    labels: Vec<u64>,
    /// Where the mesh has the nodes.
    pub points: Vec<Point>,
    pub frames: Vec<Vec<Point>>,
    /// The two vertices that each node lies between. A vertex has itself twice.
    pub ends: Vec<[u32; 2]>,
    /// The node of each vertex, rising.
    pub vertices: Vec<u32>,
    /// The boundary, by rising cell.
    pub facets: Vec<Facet>,
    /// For each of the mesh's groups of facets: its places in `facets`, and how many of its members lie inside.
    pub groups: Vec<(Vec<usize>, usize)>,
}

impl Space {
    pub fn new(mesh: &Mesh) -> Self {
        let (dimension, mut numbers) = (mesh.dimension, HashMap::new());
        let (mut cells, mut ends, mut vertices, mut sources) =
            (Vec::new(), Vec::<[u32; 2]>::new(), Vec::new(), Vec::new());
        for cell in &mesh.cells {
            let mut nodes = [NONE; 10];
            for own in 0..simplex::node_count(dimension) {
                let corners = simplex::ends(dimension, own);
                let edge = sorted(corners.map(|corner| cell.corners[corner]));
                nodes[own] = *numbers.entry(edge).or_insert_with(|| {
                    let node = ends.len() as u32;
                    vertices.extend((own <= dimension).then_some(node));
                    let vertex = |corner: usize| {
                        if own <= dimension { vertices.len() as u32 - 1 } else { ends[nodes[corner] as usize][0] }
                    };
                    ends.push(corners.map(vertex));
                    sources.push(mesh.node(dimension, cell.corners, own).map_or(edge, |point| [point; 2]));
                    node
                });
            }
            cells.push(nodes);
        }
        let at_nodes = |points: &Vec<Point>| {
            sources.iter().map(|ends| point::mean(ends.iter().map(|&end| points[end as usize]))).collect::<Vec<_>>()
        };
        let sides = Facets::of(mesh);
        let mut facets: Vec<Facet> = sides.on_boundary().map(|side| side.1).collect();
        facets.sort_unstable();
        let groups = mesh.groups.iter().map(|group| {
            let found = group.members.iter().map(|&member| sides.with(member));
            let outer = found.clone().filter_map(|sides| facets.binary_search(&sides.first()?.1).ok());
            (outer.collect(), found.filter(|sides| sides.len() > 1).count())
        });
        Self {
            dimension,
            is_curved: mesh.is_curved(),
            cells,
            labels: mesh.cells.iter().map(|cell| cell.label).collect(),
            points: at_nodes(&mesh.points),
            frames: mesh.frames.iter().map(at_nodes).collect(),
            ends,
            vertices,
            groups: groups.collect(),
            facets,
        }
    }

    /// For positions in which edges bend that were straight.
    pub fn curved(self) -> Self {
        Self { is_curved: true, ..self }
    }

    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    pub fn node_count(&self) -> usize {
        self.ends.len()
    }

    /// The velocities, node by node. The pressures follow them.
    pub fn velocity_count(&self) -> usize {
        self.dimension * self.node_count()
    }

    pub fn unknowns(&self) -> usize {
        self.velocity_count() + self.vertices.len()
    }

    /// Corners first.
    #[inline(always)]
    pub fn nodes(&self, cell: usize) -> &[u32] {
        &self.cells[cell][..simplex::node_count(self.dimension)]
    }

    /// The vertex that a node is, if it is one.
    #[inline(always)]
    pub fn vertex(&self, node: u32) -> Option<usize> {
        let [first, second] = self.ends[node as usize];
        (first == second).then_some(first as usize)
    }

    /// The vertices of a cell.
    pub fn corners(&self, cell: usize) -> impl Iterator<Item = usize> + Clone {
        self.cells[cell][..=self.dimension].iter().map(|&node| self.ends[node as usize][0] as usize)
    }

    /// Each node of a facet: its place in the cell, and its number.
    pub fn nodes_on(&self, facet: Facet) -> impl Iterator<Item = (usize, usize)> + Clone {
        facet.nodes(self.dimension).map(move |own| (own, self.cells[facet.cell as usize][own] as usize))
    }

    /// The places in `facets` of a cell's sides on the boundary.
    pub fn facets_of(&self, cell: usize) -> Range<usize> {
        let first = self.facets.partition_point(|facet| (facet.cell as usize) < cell);
        first..first + self.facets[first..].iter().take_while(|facet| facet.cell as usize == cell).count()
    }

    /// A cell with the nodes at `positions`.
    #[inline(always)]
    pub fn element(&self, cell: usize, positions: &[Point]) -> Element<'_> {
        let nodes = self.nodes(cell);
        Element::new(Simplex::new(self.dimension, self.is_curved, |own| positions[nodes[own] as usize]), nodes)
    }

    /// Of each cell, on the mesh as given.
    pub fn centres(&self) -> Vec<Point> {
        (0..self.cell_count()).map(|cell| self.element(cell, &self.points).shape.centroid()).collect()
    }

    /// The velocities among the unknowns, as a vector at each node.
    pub fn velocities(&self, x: &[f64]) -> Vec<Point> {
        generate(self.node_count(), |node| point::padded(&x[self.dimension * node..][..self.dimension]))
    }

    /// A linear field at every node.
    pub fn interpolated(&self, at_vertices: &[f64]) -> Vec<f64> {
        self.ends
            .iter()
            .map(|&[first, second]| 0.5 * (at_vertices[first as usize] + at_vertices[second as usize]))
            .collect()
    }

    /// The sums over all cells of what `of_cell` gives, in a fixed order.
    pub fn integrate<const N: usize>(&self, of_cell: &(dyn Fn(usize) -> [f64; N] + Sync)) -> [f64; N] {
        let add = |sum: [f64; N], part: [f64; N]| std::array::from_fn(|k| sum[k] + part[k]);
        let of_task = |cells: Range<usize>| cells.map(of_cell).fold([0.0; N], add);
        let parts: Vec<_> = crate::base::parallel::blocks(self.cell_count(), CELLS_PER_TASK).map(of_task).collect();
        parts.into_iter().fold([0.0; N], add)
    }

    /// Writes the components of fields at the nodes as VTK, and returns the file's name.
    pub fn write_fields(
        &self,
        stem: &str,
        positions: &[Point],
        fields: &[(&'static str, Vec<Vec<f64>>)],
        run: &mut Run,
    ) -> Result<String, Failure> {
        let fields =
            fields.iter().map(|(name, parts)| Field { name, components: parts.iter().map(Vec::as_slice).collect() });
        let (fields, points): (Vec<_>, _) = (fields.collect(), point::components(positions));
        let (name, cells) =
            (format!("{stem}.vtu"), (0..self.cell_count()).map(|cell| self.nodes(cell)).collect::<Vec<_>>());
        run.write_artifact(&name, |sink| {
            vtk::write_quadratic(sink, points.each_ref().map(Vec::as_slice), &cells, &fields)
        })?;
        Ok(name)
    }

    /// The first cell that has no positive volume with the nodes at `positions`, in words.
    pub fn inverted_cell(&self, positions: &[Point]) -> Option<String> {
        let is_sound = |cell: usize| self.element(cell, positions).shape.least_determinant() > 0.0;
        let cell =
            (0..self.cell_count()).into_par_iter().with_min_len(CELLS_PER_TASK).find_first(|&cell| !is_sound(cell))?;
        Some(self.describe(cell, positions))
    }

    /// Such as `cell 17 near (0.2, 0.5)`.
    pub fn describe(&self, cell: usize, positions: &[Point]) -> String {
        let place = point::describe(self.element(cell, positions).shape.centroid(), self.dimension);
        format!("cell {} near {place}", self.labels[cell])
    }

    /// The cells of each part that shares no edge with another.
    pub fn pieces(&self) -> Vec<Vec<usize>> {
        let mut first_at = vec![None; self.node_count()];
        let middles = (0..self.cell_count())
            .flat_map(|cell| self.nodes(cell)[self.dimension + 1..].iter().map(move |&node| (cell, node)));
        pieces::joined_by(
            self.cell_count(),
            middles.map(|(cell, node)| [cell, *first_at[node as usize].get_or_insert(cell)]),
        )
    }

    /// A tensor that jumps between cells, at each node as the mean over its cells by their volumes.
    pub fn nodal_means(
        &self,
        positions: &[Point],
        of_point: &dyn Fn(usize, &Element, &Shapes) -> Tensor,
    ) -> Vec<Tensor> {
        let mut sums = vec![(Tensor::default(), 0.0); self.node_count()];
        for cell in 0..self.cell_count() {
            let element = self.element(cell, positions);
            for (place, &node) in element.nodes.iter().enumerate() {
                let (at, (tensor, weight)) =
                    (element.at(simplex::place_of(self.dimension, place)), sums[node as usize]);
                sums[node as usize] = (sum(&tensor, at.weight, &of_point(cell, &element, &at)), weight + at.weight);
            }
        }
        sums.iter().map(|(sum, weight)| sum.map(|row| point::times(weight.recip(), row))).collect()
    }

    /// A field of the nodes at a place in a cell.
    pub fn vector_at(&self, (cell, at): (usize, Barycentric), field: &[Point]) -> Point {
        point::weighted(
            simplex::values(self.dimension, at)
                .into_iter()
                .zip(self.nodes(cell).iter().map(|&node| field[node as usize])),
        )
    }
}
