//! Lines, triangles and tetrahedra of the second order, in barycentric coordinates λ.
//!
//! ```text
//! φ = λ_i (2 λ_i - 1) at corner i,    φ = 4 λ_i λ_j on edge ij,    x = Σ x_a φ_a
//! ```
//! The quadrature is exact to degree 5: Gauss's 3 points, Radon's 7 (1948) and Walkington's 14 (2000).

use std::sync::LazyLock;

use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, cross, dot, length, minus, plus, times};

/// One number for each node of a cell. A triangle leaves the last four at zero.
pub(crate) type Nodal = [f64; 10];
pub(crate) type Barycentric = [f64; 4];

/// In VTK's order. Those of a line and of a triangle come first.
const EDGES: [[usize; 2]; 6] = [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]];
const FACTORIALS: [f64; 4] = [1.0, 1.0, 2.0, 6.0];

pub(crate) fn edges(dimension: usize) -> &'static [[usize; 2]] {
    &EDGES[..dimension * (dimension + 1) / 2]
}

pub(crate) fn node_count(dimension: usize) -> usize {
    (dimension + 1) * (dimension + 2) / 2
}

/// The two corners that a node lies between, which for a corner are both itself.
pub(crate) fn ends(dimension: usize, node: usize) -> [usize; 2] {
    if node <= dimension { [node; 2] } else { EDGES[node - dimension - 1] }
}

pub(crate) fn place_of(dimension: usize, node: usize) -> Barycentric {
    let mut place = [0.0; 4];
    ends(dimension, node).into_iter().for_each(|corner| place[corner] += 0.5);
    place
}

pub(crate) fn centre(dimension: usize) -> Barycentric {
    std::array::from_fn(|corner| if corner <= dimension { ((dimension + 1) as f64).recip() } else { 0.0 })
}

/// Points and weights. The weights sum to the measure of the unit simplex.
pub(crate) fn rule(dimension: usize) -> &'static [(Barycentric, f64)] {
    static RULES: LazyLock<[Vec<(Barycentric, f64)>; 4]> = LazyLock::new(|| {
        let orbit = |dimension: usize, small: f64, weight: f64| {
            let mut place = centre(dimension).map(|share| if share > 0.0 { small } else { 0.0 });
            place[0] = 1.0 - dimension as f64 * small;
            (0..=dimension).map(move |corner| {
                let mut turned = place;
                turned.swap(0, corner);
                (turned, weight)
            })
        };
        let (root, near) = (15f64.sqrt(), 0.045_503_704_125_649_65);
        let of_triangle = |sign: f64| orbit(2, (6.0 + sign * root) / 21.0, (155.0 + sign * root) / 2400.0);
        let on_edge = |edge: [usize; 2]| {
            (
                std::array::from_fn(|corner| if edge.contains(&corner) { 0.5 - near } else { near }),
                0.007_091_003_462_846_911,
            )
        };
        [
            vec![(centre(0), 1.0)],
            orbit(1, 0.5 - root / 10.0, 5.0 / 18.0).chain([(centre(1), 4.0 / 9.0)]).collect(),
            of_triangle(-1.0).chain(of_triangle(1.0)).chain([(centre(2), 9.0 / 80.0)]).collect(),
            orbit(3, 0.310_885_919_263_300_6, 0.018_781_320_953_002_64)
                .chain(orbit(3, 0.092_735_250_310_891_22, 0.012_248_840_519_393_658))
                .chain(EDGES.map(on_edge))
                .collect(),
        ]
    });
    &RULES[dimension]
}

#[inline(always)]
pub(crate) fn values(dimension: usize, at: Barycentric) -> Nodal {
    let mut values = [0.0; 10];
    (0..=dimension).for_each(|i| values[i] = at[i] * (2.0 * at[i] - 1.0));
    values[dimension + 1..].iter_mut().zip(edges(dimension)).for_each(|(value, &[i, j])| *value = 4.0 * at[i] * at[j]);
    values
}

/// The map from the unit simplex at one point.
#[derive(Clone, Copy)]
pub(crate) struct Metric {
    /// ∇λ of each corner.
    pub slopes: [Point; 4],
    pub determinant: f64,
}

/// A simplex in space.
#[derive(Clone, Copy)]
pub(crate) struct Simplex {
    pub dimension: usize,
    pub nodes: [Point; 10],
    pub is_curved: bool,
}

impl Simplex {
    /// `node` gives the place of each corner and, if the simplex is curved, of each other node.
    #[inline(always)]
    pub fn new(dimension: usize, is_curved: bool, node: impl Fn(usize) -> Point) -> Self {
        let mut nodes = [ORIGIN; 10];
        for own in 0..node_count(dimension) {
            let [i, j] = ends(dimension, own);
            nodes[own] = if is_curved || i == j { node(own) } else { times(0.5, plus(nodes[i], 1.0, nodes[j])) };
        }
        Self { dimension, nodes, is_curved }
    }

    pub fn corners(&self) -> &[Point] {
        &self.nodes[..=self.dimension]
    }

    pub fn position(&self, at: Barycentric) -> Point {
        point::weighted(values(self.dimension, at).into_iter().zip(self.nodes))
    }

    pub fn centroid(&self) -> Point {
        point::mean(self.corners().iter().copied())
    }

    /// ∂x/∂ξ along each edge from the first corner. A triangle gets the z axis as its third.
    #[inline(always)]
    fn tangents(&self, at: Barycentric) -> [Point; 3] {
        let mut along = [self.nodes[0], self.nodes[1], self.nodes[2], self.nodes[3]];
        if self.is_curved {
            along = std::array::from_fn(|i| times(4.0 * at[i] - 1.0, along[i]));
            for (&middle, &[i, j]) in self.nodes[self.dimension + 1..].iter().zip(edges(self.dimension)) {
                (along[i], along[j]) = (plus(along[i], 4.0 * at[j], middle), plus(along[j], 4.0 * at[i], middle));
            }
        }
        std::array::from_fn(|k| if k < self.dimension { minus(along[k + 1], along[0]) } else { point::IDENTITY[2] })
    }

    /// Of a tetrahedron, or of a triangle in the xy plane.
    #[inline(always)]
    pub fn metric(&self, at: Barycentric) -> Metric {
        let [a, b, c] = self.tangents(at);
        let (determinant, mut slopes) = (dot(a, cross(b, c)), [ORIGIN, cross(b, c), cross(c, a), cross(a, b)]);
        for corner in 1..4 {
            slopes[corner] = if corner <= self.dimension { times(determinant.recip(), slopes[corner]) } else { ORIGIN };
            slopes[0] = minus(slopes[0], slopes[corner]);
        }
        Metric { slopes, determinant }
    }

    /// The least determinant at the nodes and the quadrature points. It is not a number if a node is not.
    pub fn least_determinant(&self) -> f64 {
        let nodes = (0..node_count(self.dimension)).map(|node| place_of(self.dimension, node));
        let places = nodes.chain(rule(self.dimension).iter().map(|point| point.0));
        let determinants =
            places.take(if self.is_curved { usize::MAX } else { 1 }).map(|at| self.metric(at).determinant);
        determinants.reduce(f64::min).unwrap_or(f64::NAN)
    }

    /// The length, area or volume, however the simplex lies.
    pub fn measure(&self) -> f64 {
        let density = |at| {
            let [a, b, c] = self.tangents(at);
            [1.0, length(a), length(cross(a, b)), dot(a, cross(b, c)).abs()][self.dimension]
        };
        match self.is_curved {
            true => rule(self.dimension).iter().map(|&(at, weight)| weight * density(at)).sum(),
            false => density([0.0; 4]) / FACTORIALS[self.dimension],
        }
    }

    fn edge_lengths(&self) -> impl Iterator<Item = f64> {
        edges(self.dimension).iter().map(|&[i, j]| length(minus(self.nodes[i], self.nodes[j])))
    }

    /// The longest edge.
    pub fn diameter(&self) -> f64 {
        self.edge_lengths().fold(0.0, f64::max)
    }

    /// The mean ratio of Liu and Joe (1994): 1 for a regular triangle or tetrahedron, and 0 for a flat one.
    pub fn quality(&self) -> f64 {
        let (measure, squares) = (Self { is_curved: false, ..*self }.measure(), self.edge_lengths().map(|l| l * l));
        let scaled = if self.dimension == 2 { 48f64.sqrt() * measure } else { 12.0 * (3.0 * measure).powf(2.0 / 3.0) };
        if measure > 0.0 { scaled / squares.sum::<f64>() } else { 0.0 }
    }

    /// The λ of a point, inside the simplex or near it.
    pub fn locate(&self, point: Point) -> Barycentric {
        let mut at = centre(self.dimension);
        for _ in 0..if self.is_curved { 6 } else { 1 } {
            let (miss, Metric { slopes, .. }) = (minus(point, self.position(at)), self.metric(at));
            at = std::array::from_fn(|corner| at[corner] + dot(slopes[corner], miss));
            // Far outside, the curved map means nothing.
            if at.iter().any(|&share| share < -1.0) {
                break;
            }
        }
        at
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rules_integrate_every_monomial_of_degree_five() {
        let factorial = |n: usize| (1..=n).product::<usize>() as f64;
        for dimension in 1..=3 {
            let all = (0..6usize.pow(dimension as u32 + 1)).map(|code| [1, 6, 36, 216].map(|digit| code / digit % 6));
            for powers in all.filter(|powers| powers.iter().sum::<usize>() <= 5) {
                let exact =
                    powers.map(factorial).iter().product::<f64>() / factorial(powers.iter().sum::<usize>() + dimension);
                let monomial = |at: &Barycentric| (0..4).map(|i| at[i].powi(powers[i] as i32)).product::<f64>();
                let sum: f64 = rule(dimension).iter().map(|(at, weight)| weight * monomial(at)).sum();
                assert!((sum / exact - 1.0).abs() < 1e-14, "{dimension} {powers:?}");
            }
        }
    }
}
