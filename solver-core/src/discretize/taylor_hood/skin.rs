//! The boundary of a mesh of tetrahedra as flat triangles, and what is seen of it along an axis.

use super::space::Space;
use crate::base::formula::Point;
use crate::base::point;
use crate::mesh::bins::Bins;
use crate::mesh::simplex::Simplex;

/// Up to this many facets, each is drawn as four triangles through all its nodes.
const MOST_DIVIDED: usize = 12_000;

pub(crate) struct Skin {
    /// The node of each point.
    pub nodes: Vec<usize>,
    pub points: Vec<Point>,
    pub triangles: Vec<[u32; 3]>,
}

pub(crate) struct Sight<'a> {
    skin: &'a Skin,
    /// The axis that points at the eye.
    depth: usize,
    shadows: Vec<Simplex>,
    bins: Bins,
}

impl Skin {
    pub fn of(space: &Space, positions: &[Point]) -> Self {
        let mut triangles: Vec<[usize; 3]> = Vec::new();
        for &facet in &space.facets {
            let nodes: Vec<usize> = space.nodes_on(facet).map(|node| node.1).collect();
            let (corners, middles) = ([nodes[0], nodes[1], nodes[2]], [nodes[3], nodes[4], nodes[5]]);
            let around = |corner: usize| {
                let beside = middles.into_iter().filter(|&middle| space.ends[middle].contains(&space.ends[corner][0]));
                beside.fold([corner; 3], |[corner, _, last], middle| [corner, last, middle])
            };
            let parts = if space.facets.len() <= MOST_DIVIDED {
                [&corners.map(around)[..], &[middles]].concat()
            } else {
                vec![corners]
            };
            // Shading needs all triangles to turn the same way.
            let inner = positions[space.nodes(facet.cell as usize)[usize::from(facet.opposite)] as usize];
            triangles.extend(parts.into_iter().map(|[a, b, c]| {
                let [to_b, to_c, inward] =
                    [positions[b], positions[c], inner].map(|place| point::minus(place, positions[a]));
                if point::dot(point::cross(to_b, to_c), inward) < 0.0 { [a, b, c] } else { [a, c, b] }
            }));
        }
        let mut nodes = triangles.as_flattened().to_vec();
        nodes.sort_unstable();
        nodes.dedup();
        let triangles = triangles
            .iter()
            .map(|triangle| triangle.map(|node| nodes.partition_point(|&other| other < node) as u32))
            .collect();
        Self { points: nodes.iter().map(|&node| positions[node]).collect(), nodes, triangles }
    }

    /// The axes are those to the right, upward and towards the eye.
    pub fn seen_along(&self, [right, up, depth]: [usize; 3]) -> Sight<'_> {
        let flat = |point: u32| [self.points[point as usize][right], self.points[point as usize][up], 0.0];
        let shadows: Vec<_> =
            self.triangles.iter().map(|triangle| Simplex::new(2, false, |corner| flat(triangle[corner]))).collect();
        let boxes: Vec<_> = shadows.iter().map(|shadow| point::bounds(shadow.corners().iter().copied())).collect();
        Sight { skin: self, depth, shadows, bins: Bins::new(&boxes) }
    }
}

impl Sight<'_> {
    /// A field of the nodes on the nearest triangle. It is not a number where there is none.
    pub fn value(&self, [x, y]: [f64; 2], field: &[f64]) -> f64 {
        let hit = |triangle: usize| {
            let at = self.shadows[triangle].locate([x, y, 0.0]);
            let blend = |of: &dyn Fn(usize) -> f64| {
                self.skin.triangles[triangle]
                    .iter()
                    .zip(at)
                    .map(|(&point, share)| share * of(point as usize))
                    .sum::<f64>()
            };
            let is_inside = at.iter().all(|&share| share >= -1e-9);
            is_inside.then(|| {
                (blend(&|point| self.skin.points[point][self.depth]), blend(&|point| field[self.skin.nodes[point]]))
            })
        };
        self.bins
            .near([x, y, 0.0])
            .filter_map(hit)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(f64::NAN, |nearest| nearest.1)
    }
}
