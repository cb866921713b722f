//! How the fluid's mesh follows the solid: as an elastic body whose small cells are stiff.
//!
//! The paper's extension (Lozovskiy, Olshanskii and Vassilevski 2019, equation 24) is linear elasticity for the
//! increment, on the mesh of the step before. Its nodes do not come back with the solid. The total extension does: for
//! each step it goes anew from the mesh at rest to the solid's expected place, in a few strides. In each of those, the
//! cells that are already distorted are stiffer still, so the strain spreads out.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::settings::MeshExtension;
use super::study::Study;
use crate::base::formula::Point;
use crate::base::monitor::Monitor;
use crate::base::parallel::{generate, lock};
use crate::base::point::{self, ORIGIN, dot};
use crate::base::stop::Failure;
use crate::discretize::fluid::conditions::Kind;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::taylor_hood::constraints::{Constraints, SMOOTH};
use crate::discretize::taylor_hood::motion::extension::{Elasticity, Extension, OF_PAPER};
use crate::discretize::taylor_hood::space::Space;
use crate::mesh::simplex;

/// In a stride on the mesh at rest, no edge would change by more than this share of its length.
const STRIDE: f64 = 0.3;
const MOST_STRIDES: f64 = 24.0;
/// With the paper's λ, the cells under a leaflet that lies down would be squeezed far along the wall.
const HARDENING: Elasticity = Elasticity { lambda_over_mu: 2.0, hardening: 4 };
/// The cosine from which two normals count as equal.
const PARALLEL: f64 = 1.0 - 1e-10;

/// The facets along which the mesh may slide: those of a plane, if no velocity is given on it and no other condition
/// begins within it.
pub(super) fn sliding_facets(domain: &Domain) -> Vec<usize> {
    let (space, mut at_nodes) = (&domain.space, HashMap::<usize, Vec<(Point, usize)>>::new());
    let normals = |number: usize| {
        let (facet, element) = (space.facets[number], space.element(space.facets[number].cell as usize, &space.points));
        space
            .nodes_on(facet)
            .map(move |(own, node)| (node, element.at(simplex::place_of(space.dimension, own)).normal(facet)))
    };
    let outer = || (0..space.facets.len()).filter(|&facet| !matches!(domain.kind_of(facet), Kind::Interface));
    for facet in outer() {
        normals(facet)
            .for_each(|(node, normal)| at_nodes.entry(node).or_default().push((normal, domain.condition_of[facet])));
    }
    let slides = |&facet: &usize| {
        let own = normals(facet).next().map_or(ORIGIN, |first| first.1);
        let fits = |&(normal, condition): &(Point, usize)| {
            dot(own, normal) <= SMOOTH || (dot(own, normal) > PARALLEL && condition == domain.condition_of[facet])
        };
        !matches!(domain.kind_of(facet), Kind::Velocity(_) | Kind::FlowRate(..) | Kind::Wall(Some(_)))
            && normals(facet).all(|(node, normal)| dot(own, normal) > PARALLEL && at_nodes[&node].iter().all(fits))
    };
    outer().filter(slides).collect()
}

/// The most that this displacement changes half an edge, over its length.
pub(super) fn steepest(space: &Space, displacement: &[Point]) -> f64 {
    let squared = |node: usize| {
        let from = space.vertices[space.ends[node][0] as usize] as usize;
        let [change, edge] = [displacement, &space.points].map(|field| point::minus(field[node], field[from]));
        if from == node { 0.0 } else { dot(change, change) / dot(edge, edge) }
    };
    (0..space.node_count()).map(squared).fold(0.0, f64::max).sqrt()
}

/// The displacement of the fluid's nodes as a linear function of the solid's.
#[derive(Clone)]
pub(super) struct Follower<'a> {
    space: &'a Space,
    is_solid: &'a [bool],
    extension: Arc<Mutex<Extension>>,
    /// The displacement from which increments are taken.
    start: Option<Vec<Point>>,
}

impl<'a> Follower<'a> {
    /// On the mesh at rest, if there is a fluid.
    pub fn new(study: &'a Study, monitor: &dyn Monitor) -> Result<Option<Self>, Failure> {
        let Study { domain: Some(Domain { space, sliding, .. }), is_solid, plan, .. } = study else { return Ok(None) };
        let is_incremental = plan.extension == MeshExtension::Incremental && plan.mode.schedule().is_some();
        let elasticity = if is_incremental { OF_PAPER } else { HARDENING };
        let held: Vec<usize> = (0..space.facets.len()).filter(|facet| sliding.binary_search(facet).is_err()).collect();
        let extension =
            Extension::new(space, elasticity, Constraints::new(space, &space.points, &held, sliding), monitor)?;
        Ok(Some(Self { space, is_solid, extension: Arc::new(Mutex::new(extension)), start: None }))
    }

    /// The incremental extension from this displacement of all nodes.
    pub fn onward_from(&self, start: Vec<Point>, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let positions =
            generate(self.space.node_count(), |node| point::plus(self.space.points[node], 1.0, start[node]));
        let extension = lock(&self.extension).moved_to(self.space, &positions, monitor)?;
        Ok(Self { extension: Arc::new(Mutex::new(extension)), start: Some(start), ..*self })
    }

    /// The last stride of the total extension to `expected`. It is a part of a whole one, so that the mesh does not jump
    /// when their number changes.
    pub fn near(&self, expected: &[Point], monitor: &dyn Monitor) -> Result<Self, Failure> {
        let strides = (steepest(self.space, &self.change(&|node| expected[node])?) / STRIDE).min(MOST_STRIDES);
        let mut last = self.clone();
        for stride in 1..strides.ceil() as usize {
            let mut reached = generate(expected.len(), |node| point::times(stride as f64 / strides, expected[node]));
            last.follow(&mut reached)?;
            last = last.onward_from(reached, monitor)?;
        }
        Ok(last)
    }

    /// Sets the nodes that are not the solid's.
    pub fn follow(&self, displacement: &mut [Point]) -> Result<(), Failure> {
        let start = |node: usize| self.start.as_ref().map_or(ORIGIN, |start| start[node]);
        let change = self.change(&|node| point::minus(displacement[node], start(node)))?;
        let free = displacement.iter_mut().zip(change).enumerate().filter(|(node, _)| !self.is_solid[*node]);
        free.for_each(|(node, (own, change))| *own = point::plus(start(node), 1.0, change));
        Ok(())
    }

    /// Of all the fluid's nodes, for this change of the solid's.
    pub fn change(&self, of_solid: &dyn Fn(usize) -> Point) -> Result<Vec<Point>, Failure> {
        let given = |node: usize| if self.is_solid[node] { of_solid(node) } else { ORIGIN };
        let mut change: Vec<Point> = (0..self.space.node_count()).map(given).collect();
        lock(&self.extension).extend(self.space, &mut change, &())?;
        Ok(change)
    }
}
