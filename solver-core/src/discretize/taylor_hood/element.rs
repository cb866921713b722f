//! One cell as a weak form sees it: the shape functions at its quadrature points, and fields there.

use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, dot, plus, times};
use crate::mesh::facets::Facet;
use crate::mesh::simplex::{self, Barycentric, Metric, Nodal, Simplex};

/// The three components of a field at the nodes of a cell.
pub(crate) type Vectors = [Nodal; 3];
/// Row c is the gradient of component c.
pub(crate) type Tensor = [Point; 3];

pub(crate) struct Element<'a> {
    pub shape: Simplex,
    pub nodes: &'a [u32],
    /// That of a straight cell is the same everywhere.
    metric: Metric,
}

/// The shape functions at one point.
pub(crate) struct Shapes {
    dimension: usize,
    pub value: Nodal,
    /// Along each axis.
    pub gradient: Vectors,
    /// The linear functions, which are the λ.
    pub linear: Barycentric,
    pub metric: Metric,
    /// The volume, or on a facet the area, that the point stands for.
    pub weight: f64,
}

/// A type of its own, since the standard adapters are not inlined into a vectorised kernel.
struct Points<'a> {
    element: &'a Element<'a>,
    rule: std::slice::Iter<'static, (Barycentric, f64)>,
}

impl Iterator for Points<'_> {
    type Item = Shapes;

    #[inline(always)]
    fn next(&mut self) -> Option<Shapes> {
        let &(linear, weight) = self.rule.next()?;
        let mut shapes = self.element.at(linear);
        shapes.weight *= weight;
        Some(shapes)
    }
}

/// a + factor b.
#[inline(always)]
pub(crate) fn combined(a: &Nodal, factor: f64, b: &Nodal) -> Nodal {
    let mut sum = *a;
    add_to(&mut sum, factor, b);
    sum
}

#[inline(always)]
pub(crate) fn add_to(sum: &mut Nodal, factor: f64, term: &Nodal) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += factor * term);
}

#[inline(always)]
pub(crate) fn inner(a: &Nodal, b: &Nodal) -> f64 {
    let mut pair = [0.0; 2];
    for (a, b) in a.as_chunks::<2>().0.iter().zip(b.as_chunks::<2>().0) {
        pair = [pair[0] + a[0] * b[0], pair[1] + a[1] * b[1]];
    }
    pair[0] + pair[1]
}

impl<'a> Element<'a> {
    #[inline(always)]
    pub fn new(shape: Simplex, nodes: &'a [u32]) -> Self {
        Self { metric: shape.metric(simplex::centre(shape.dimension)), shape, nodes }
    }

    /// This cell's share of a field at all nodes.
    #[inline(always)]
    pub fn gather(&self, field: &[Point]) -> Vectors {
        let mut own = [[0.0; 10]; 3];
        for (place, &node) in self.nodes.iter().enumerate() {
            [own[0][place], own[1][place], own[2][place]] = field[node as usize];
        }
        own
    }

    #[inline(always)]
    pub fn metric(&self, at: Barycentric) -> Metric {
        if self.shape.is_curved { self.shape.metric(at) } else { self.metric }
    }

    /// Its weight is the determinant.
    #[inline(always)]
    pub fn at(&self, linear: Barycentric) -> Shapes {
        let (dimension, metric, mut gradient) = (self.shape.dimension, self.metric(linear), [[0.0; 10]; 3]);
        let mut set = |node: usize, slope: Point| [gradient[0][node], gradient[1][node], gradient[2][node]] = slope;
        (0..=dimension).for_each(|i| set(i, times(4.0 * linear[i] - 1.0, metric.slopes[i])));
        for (node, &[i, j]) in (dimension + 1..).zip(simplex::edges(dimension)) {
            set(node, plus(times(4.0 * linear[i], metric.slopes[j]), 4.0 * linear[j], metric.slopes[i]));
        }
        Shapes {
            dimension,
            value: simplex::values(dimension, linear),
            gradient,
            linear,
            metric,
            weight: metric.determinant,
        }
    }

    #[inline(always)]
    pub fn centre(&self) -> Shapes {
        self.at(simplex::centre(self.shape.dimension))
    }

    /// The quadrature points.
    #[inline(always)]
    pub fn points(&self) -> impl Iterator<Item = Shapes> {
        Points { element: self, rule: simplex::rule(self.shape.dimension).iter() }
    }

    /// The quadrature points of a facet, each with its outward normal.
    pub fn points_on(&self, facet: Facet) -> impl Iterator<Item = (Shapes, Point)> {
        simplex::rule(self.shape.dimension - 1).iter().map(move |&(mut linear, weight)| {
            linear[usize::from(facet.opposite)..].rotate_right(1);
            let shapes = self.at(linear);
            let area = weight * shapes.weight * point::length(shapes.metric.slopes[usize::from(facet.opposite)]);
            let normal = shapes.normal(facet);
            (Shapes { weight: area, ..shapes }, normal)
        })
    }

    /// ∫ |v|² / 2.
    pub fn half_square(&self, field: &Vectors) -> f64 {
        self.points().map(|at| 0.5 * at.weight * dot(at.vector(field), at.vector(field))).sum()
    }

    /// Δφ of each node. On a curved cell this leaves out the curvature.
    pub fn laplacians(&self) -> Nodal {
        std::array::from_fn(|node| {
            if node >= self.nodes.len() {
                return 0.0;
            }
            let [i, j] = simplex::ends(self.shape.dimension, node);
            dot(self.metric.slopes[i], self.metric.slopes[j]) * if i == j { 4.0 } else { 8.0 }
        })
    }

    /// The node spacings that a velocity passes in unit time.
    #[inline(always)]
    pub fn crossing_rate(&self, velocity: Point) -> f64 {
        self.metric.slopes.iter().map(|&slope| dot(slope, velocity).abs()).sum()
    }
}

impl Shapes {
    /// The outward normal, at a point of this facet.
    pub fn normal(&self, facet: Facet) -> Point {
        point::unit(times(-1.0, self.metric.slopes[usize::from(facet.opposite)]))
    }

    #[inline(always)]
    pub fn vector(&self, field: &Vectors) -> Point {
        [inner(&field[0], &self.value), inner(&field[1], &self.value), inner(&field[2], &self.value)]
    }

    #[inline(always)]
    pub fn gradient_of(&self, field: &Vectors) -> Tensor {
        let mut gradient = [ORIGIN; 3];
        for (row, component) in gradient.iter_mut().zip(field).take(self.dimension) {
            row.iter_mut().zip(&self.gradient).for_each(|(entry, along)| *entry = inner(component, along));
        }
        gradient
    }

    /// A linear field, from its values at the corners.
    #[inline(always)]
    pub fn scalar(&self, corners: &[f64; 4]) -> f64 {
        corners.iter().zip(self.linear).map(|(value, share)| value * share).sum()
    }

    /// (direction·∇)φ of each node.
    #[inline(always)]
    pub fn along(&self, direction: Point) -> Nodal {
        let mut sum = [0.0; 10];
        direction.into_iter().zip(&self.gradient).for_each(|(share, along)| add_to(&mut sum, share, along));
        sum
    }

    /// ∇φ of one node.
    #[inline(always)]
    pub fn slope(&self, node: usize) -> Point {
        [self.gradient[0][node], self.gradient[1][node], self.gradient[2][node]]
    }
}

#[inline(always)]
pub(crate) fn trace(tensor: &Tensor) -> f64 {
    tensor[0][0] + tensor[1][1] + tensor[2][2]
}

/// T + share Tᵀ.
#[inline(always)]
pub(crate) fn plus_transposed(tensor: &Tensor, share: f64) -> Tensor {
    let row = |c: usize| plus(tensor[c], share, [tensor[0][c], tensor[1][c], tensor[2][c]]);
    [row(0), row(1), row(2)]
}

/// A : B.
#[inline(always)]
pub(crate) fn contraction(a: &Tensor, b: &Tensor) -> f64 {
    dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2])
}

/// A + factor B.
#[inline(always)]
pub(crate) fn sum(a: &Tensor, factor: f64, b: &Tensor) -> Tensor {
    [plus(a[0], factor, b[0]), plus(a[1], factor, b[1]), plus(a[2], factor, b[2])]
}

#[inline(always)]
pub(crate) fn transposed([a, b, c]: &Tensor) -> Tensor {
    [[a[0], b[0], c[0]], [a[1], b[1], c[1]], [a[2], b[2], c[2]]]
}

#[inline(always)]
pub(crate) fn product(a: &Tensor, b: &Tensor) -> Tensor {
    let row = |row: Point| plus(plus(times(row[0], b[0]), row[1], b[1]), row[2], b[2]);
    [row(a[0]), row(a[1]), row(a[2])]
}
