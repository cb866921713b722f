//! The solid on its cells: their materials, its supports, and its loads at one moment.

pub(super) mod material;
pub(super) mod settings;
mod supports;
pub(super) mod weak_form;

use self::material::Material;
use self::settings::{SolidLaw, Support};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::formula::{Function, Point};
use crate::base::point::{self, ORIGIN};
use crate::discretize::fluid::moment::nodal;
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::discretize::taylor_hood::groups::Groups;
use crate::discretize::taylor_hood::space::Space;
use crate::mesh::Mesh;
use crate::mesh::facets::Facet;

/// Forces are over `unit`, as those of the fluid are over its density.
pub(super) struct Solid {
    pub law: SolidLaw,
    pub unit: f64,
    /// Its cells alone. They are the last of the whole mesh.
    pub space: Space,
    pub first_cell: usize,
    /// The node of the whole mesh that each of its own is.
    pub nodes: Vec<usize>,
    pub materials: Vec<Material>,
    /// The facets of each support.
    pub patches: Vec<Vec<usize>>,
    /// For each facet: whether the fluid touches it.
    pub is_wetted: Vec<bool>,
    pub constraints: Constraints,
}

/// The given forces at one moment.
pub(super) struct Loads {
    /// Per unit mass, at each of the solid's nodes.
    pub force: Vec<Point>,
    /// For each facet, at each quadrature point. A free facet has none.
    pub on_facets: Vec<Vec<SurfaceLoad>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct SurfaceLoad {
    pub traction: Point,
    /// At the place of rest, and its gradient.
    pub pressure: f64,
    pub slope: Point,
    pub stiffness: f64,
}

impl Solid {
    /// `mesh` has the cells of the `whole`.
    pub fn new(law: SolidLaw, unit: f64, mut space: Space, mesh: &Mesh, whole: &Space) -> Result<Self, Diagnostic> {
        let (first_cell, mut nodes) = (whole.cell_count() - space.cell_count(), vec![0; space.node_count()]);
        let (materials, groups) =
            (law.materials(mesh, first_cell, unit)?, Groups::take(mesh, &mut space, "solid", [""; 2]));
        for cell in 0..space.cell_count() {
            let pairs = space.nodes(cell).iter().zip(whole.nodes(first_cell + cell));
            pairs.for_each(|(&own, &node)| nodes[own as usize] = node as usize);
        }
        let is_inside = |facet: &Facet| {
            whole.facets.binary_search(&Facet { cell: facet.cell + first_cell as u32, ..*facet }).is_err()
        };
        let is_wetted: Vec<bool> = space.facets.iter().map(is_inside).collect();
        let (mut patches, mut taken_by) = (Vec::new(), vec![None; space.facets.len()]);
        for (name, _) in &law.supports {
            let path = format!("solid.boundary.{name}");
            let facets = groups.lookup(&path, name)?;
            if facets.iter().any(|&facet| is_wetted[facet]) {
                let cause = "it lies between the fluid and the solid, which are coupled there and take no condition";
                return Err(Diagnostic::new(path, cause));
            } else if let Some(other) = facets.iter().find_map(|&facet| taken_by[facet].replace(name)) {
                let cause = format!("it shares faces with `{}`, and a face takes one condition", excerpt(other));
                return Err(Diagnostic::new(path, cause));
            }
            patches.push(facets);
        }
        let constraints = Constraints::new(&space, &space.points, &[], &[]);
        let mut solid = Self { law, unit, space, first_cell, nodes, materials, patches, is_wetted, constraints };
        solid.constraints = solid.held_at(0.0)?.0;
        Ok(solid)
    }

    /// Each support with its facets.
    pub fn supports(&self) -> impl Iterator<Item = (&Support, &[usize])> {
        self.law.supports.iter().zip(&self.patches).map(|((_, support), facets)| (support, &facets[..]))
    }

    /// Its own nodes on these facets, rising.
    pub fn nodes_on(&self, facets: &[usize]) -> Vec<usize> {
        let mut nodes: Vec<usize> =
            facets.iter().flat_map(|&facet| self.space.nodes_on(self.space.facets[facet])).map(|node| node.1).collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    /// Its share of a field on the whole mesh.
    pub fn own(&self, field: &[Point]) -> Vec<Point> {
        self.nodes.iter().map(|&node| field[node]).collect()
    }

    pub fn has_pressure(&self) -> bool {
        self.supports().any(|(support, _)| matches!(support, Support::Load { pressure: Some(_), .. }))
    }

    /// All loads are multiplied by `factor`. The weight of the fluid comes as its hydrostatic pressure, g·x.
    pub fn loads_at(&self, time: f64, factor: f64, gravity: Point) -> Result<Loads, Diagnostic> {
        let (space, share) = (&self.space, factor / self.unit);
        let force = nodal(self.law.force.as_ref(), &space.points, time)?;
        let force = force.into_iter().map(|force| point::times(factor, point::plus(force, 1.0, gravity))).collect();
        let places = |facet: usize| {
            let element = space.element(space.facets[facet].cell as usize, &space.points);
            element.points_on(space.facets[facet]).map(|(at, _)| element.shape.position(at.linear)).collect::<Vec<_>>()
        };
        let (mut on_facets, slope) = (vec![Vec::new(); space.facets.len()], point::times(factor, gravity));
        for facet in (0..space.facets.len()).filter(|&facet| self.is_wetted[facet] && gravity != ORIGIN) {
            let at_depth = |place| SurfaceLoad { pressure: point::dot(slope, place), slope, ..SurfaceLoad::default() };
            on_facets[facet] = places(facet).into_iter().map(at_depth).collect();
        }
        for (support, facets) in self.supports() {
            let Support::Load { traction, pressure, stiffness } = support else { continue };
            let load = |place: Point| {
                Ok(SurfaceLoad {
                    traction: point::times(share, Function::vector_at(traction, place, time)?),
                    pressure: share * pressure.as_ref().map_or(Ok(0.0), |pressure| pressure.at(place, time))?,
                    slope: ORIGIN,
                    stiffness: stiffness / self.unit,
                })
            };
            for &facet in facets {
                on_facets[facet] = places(facet).into_iter().map(load).collect::<Result<_, Diagnostic>>()?;
            }
        }
        Ok(Loads { force, on_facets })
    }
}
