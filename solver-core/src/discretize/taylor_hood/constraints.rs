//! The directions in which each node's vector is free.
//!
//! With P the projection on them, a system for a correction becomes (P A P + d (I - P)) δ = P r.

use super::element::{Tensor, trace};
use super::space::Space;
use crate::base::formula::Point;
use crate::base::point::{self, IDENTITY, dot, plus};
use crate::mesh::simplex;

/// Normals at a node that differ by less than 40° belong to one smooth surface.
pub(crate) const SMOOTH: f64 = 0.766;

#[derive(Clone, PartialEq)]
pub(crate) enum Freedom {
    Free,
    Fixed,
    /// In a plane or along a line, with the projection on that.
    Sliding(Box<Tensor>),
}

impl Freedom {
    pub fn projection(&self) -> Tensor {
        match self {
            Self::Free => IDENTITY,
            Self::Fixed => Tensor::default(),
            Self::Sliding(projection) => **projection,
        }
    }

    /// Holds one more direction, unless it is nearly held already. Returns the part of it that was free.
    pub fn hold(&mut self, direction: Point, dimension: usize) -> Option<Point> {
        let new = point::unit(Some(self.project(direction)).filter(|&free| point::length(free) > 0.3)?);
        let projection = [0, 1, 2].map(|row| plus(self.projection()[row], -new[row], new));
        let held = (3.0 - trace(&projection)).round() as usize;
        *self = if held == dimension { Self::Fixed } else { Self::Sliding(Box::new(projection)) };
        Some(new)
    }

    /// Gives a vector of two or three components the held part of the one `given`.
    pub fn impose(&self, given: Point, vector: &mut [f64]) {
        if *self != Self::Free {
            let whole = plus(given, 1.0, self.project(point::minus(point::padded(vector), given)));
            vector.copy_from_slice(&whole[..vector.len()]);
        }
    }

    /// The free part of a vector.
    pub fn project(&self, vector: Point) -> Point {
        point::apply(&self.projection(), vector)
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct Constraints {
    dimension: usize,
    pub nodes: Vec<Freedom>,
}

impl Constraints {
    /// The nodes on the facets `fixed` are held, and the others on the facets `sliding` stay in their surface.
    pub fn new(space: &Space, positions: &[Point], fixed: &[usize], sliding: &[usize]) -> Self {
        let mut nodes = vec![Freedom::Free; space.node_count()];
        let mut normals = std::collections::BTreeMap::<usize, Vec<Point>>::new();
        for facet in sliding.iter().map(|&facet| space.facets[facet]) {
            let element = space.element(facet.cell as usize, positions);
            let area: f64 = element.points_on(facet).map(|point| point.0.weight).sum();
            for (own, node) in space.nodes_on(facet) {
                let normal = element.at(simplex::place_of(space.dimension, own)).normal(facet);
                let known = normals.entry(node).or_default();
                match known.iter_mut().find(|sum| dot(point::unit(**sum), normal) > SMOOTH) {
                    Some(sum) => *sum = plus(*sum, area, normal),
                    None => known.push(point::times(area, normal)),
                }
            }
        }
        for (node, normals) in normals {
            normals.into_iter().for_each(|normal| _ = nodes[node].hold(point::unit(normal), space.dimension));
        }
        fixed
            .iter()
            .flat_map(|&facet| space.nodes_on(space.facets[facet]))
            .for_each(|(_, node)| nodes[node] = Freedom::Fixed);
        Self { dimension: space.dimension, nodes }
    }

    /// Leaves the free part of the vectors with which `x` begins.
    pub fn project(&self, x: &mut [f64]) {
        for (vector, freedom) in x.chunks_exact_mut(self.dimension).zip(&self.nodes) {
            match freedom {
                Freedom::Free => {}
                Freedom::Fixed => vector.fill(0.0),
                Freedom::Sliding(_) => {
                    vector.copy_from_slice(&freedom.project(point::padded(vector))[..self.dimension])
                }
            }
        }
    }

    /// Gives the vectors with which `x` begins the held parts of those `given`.
    pub fn impose(&self, given: &[Point], x: &mut [f64]) {
        for ((vector, freedom), &given) in x.chunks_exact_mut(self.dimension).zip(&self.nodes).zip(given) {
            freedom.impose(given, vector);
        }
    }

    pub fn release_sliding(&mut self) {
        self.nodes
            .iter_mut()
            .filter(|freedom| matches!(freedom, Freedom::Sliding(_)))
            .for_each(|freedom| *freedom = Freedom::Free);
    }

    pub fn is_fixed(&self, node: usize) -> bool {
        matches!(self.nodes[node], Freedom::Fixed)
    }
}
