//! The cells of a run, and where they are and how they move at the end of one step.

use std::sync::Arc;

use crate::base::formula::Point;
use crate::base::point::{dot, plus};
use crate::discretize::collocated;
use crate::discretize::collocated::geometry::Geometry;
use crate::discretize::fluid::moment::Moment;
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::precond::block_multigrid::Hierarchy;
use crate::linalg::vector;
use crate::mesh::corners_of;
use crate::mesh::forest::{Forest, Roots, centre};

/// The mesh of the case, by its vertices.
pub(super) fn roots_of(space: &Space) -> Roots {
    let corners = |cell: usize| corners_of(&space.corners(cell).map(|vertex| vertex as u32).collect::<Vec<_>>());
    Roots {
        dimension: space.dimension,
        points: at_vertices(space, &space.points),
        cells: (0..space.cell_count()).map(corners).collect(),
        facets: space.facets.clone(),
    }
}

fn at_vertices(space: &Space, at_nodes: &[Point]) -> Vec<Point> {
    space.vertices.iter().map(|&node| at_nodes[node as usize]).collect()
}

/// All that changes only when the mesh is adapted.
pub(super) struct Cells {
    pub forest: Forest,
    pub at_rest: Arc<Geometry>,
    pub hierarchy: Hierarchy,
}

impl Cells {
    pub fn new(roots: &Roots, levels: &[u8]) -> Option<Self> {
        let forest = Forest::grow(roots, levels)?;
        let at_rest = Arc::new(Geometry::new(&forest, roots.points.clone()));
        Some(Self { hierarchy: collocated::hierarchy(&forest, &at_rest), forest, at_rest })
    }

    pub fn unrefined(roots: &Roots) -> Self {
        Self::new(roots, &vec![0; roots.cells.len()]).expect("the roots alone are a forest")
    }

    /// With the nodes of `space` at `positions`.
    pub fn placed(&self, space: &Space, positions: &[Point]) -> Arc<Geometry> {
        if positions == space.points {
            return self.at_rest.clone();
        }
        Arc::new(Geometry::new(&self.forest, at_vertices(space, positions)))
    }
}

pub(super) struct Stage<'a> {
    pub cells: &'a Cells,
    pub forest: &'a Forest,
    pub moment: &'a Moment,
    pub geometry: &'a Geometry,
    /// The volumes at the start of the step.
    pub old_volumes: &'a [f64],
    /// The volume that each face sweeps in unit time. Those of a cell sum to its dV/dt.
    pub sweeps: Vec<f64>,
    node_velocities: Vec<Point>,
}

impl<'a> Stage<'a> {
    /// `geometries` are those at the end of the step and at the two times before, which have `weights` in d/dt.
    pub fn new(
        cells: &'a Cells,
        space: &Space,
        moment: &'a Moment,
        geometries: [&'a Geometry; 3],
        weights: [f64; 3],
    ) -> Self {
        let (forest, mut sweeps) = (&cells.forest, vec![0.0; cells.forest.faces.len()]);
        for (pair, weight) in geometries.windows(2).zip([weights[0], -weights[2]]) {
            if weight != 0.0 && !std::ptr::eq(pair[0], pair[1]) {
                vector::add_scaled(&mut sweeps, weight, &pair[0].swept(pair[1], forest));
            }
        }
        let node_velocities = forest.placed(at_vertices(space, &moment.mesh_velocity));
        Self {
            cells,
            forest,
            moment,
            geometry: geometries[0],
            old_volumes: &geometries[1].volumes,
            sweeps,
            node_velocities,
        }
    }

    /// The volume over the surface, which is about the width of a duct.
    pub fn width(&self) -> f64 {
        self.geometry.integral(|_| 1.0) / self.geometry.areas[self.forest.outer_faces()].iter().sum::<f64>()
    }

    /// -n_t of the paper.
    pub fn face_speed(&self, face: usize) -> f64 {
        self.sweeps[face] / self.geometry.areas[face]
    }

    /// That of the face's centre, with the part along the normal that sweeps the right volume.
    pub fn face_velocity(&self, face: usize) -> Point {
        let velocity = centre(&self.forest.faces[face].corners[..self.forest.dimension], &self.node_velocities);
        let normal = self.geometry.normals[face];
        plus(velocity, self.face_speed(face) - dot(velocity, normal), normal)
    }

    pub fn cell_velocity(&self, cell: usize) -> Point {
        centre(self.forest.corners(cell), &self.node_velocities)
    }
}
