//! The flux of -K grad p out of one cell: a two-point flux, and a correction along the face.
//!
//! ```text
//! outflow = T (p₁ - p₂ + c·g₁),   T = A / (d₁/λ₁ + d₂/λ₂),   c = x₂ - x₁ - d₁ K₁n/λ₁ - d₂ K₂n/λ₂
//! ```
//! The face has the area A and the normal n, d is a centre's distance from it, and λ = n·Kn. The gradient g₁ is the
//! least-squares fit of p₂ - p₁ = g₁·(c + K₁n A/T) over the cell's faces. Both relations hold exactly if p is linear on
//! either side and p and its flux are continuous, so K may jump. On a K-orthogonal mesh c is zero.

use super::form::{CONSTANT, Form};
use super::tensor::{self, Tensor};
use crate::base::formula::Point;
use crate::base::point::{self, ORIGIN, apply, dot, length, minus, plus, times};
use crate::mesh::polyhedra::{Polyhedra, Side};

/// A c below this share of the way between two centres is rounding.
const LEAST_SKEW: f64 = 1e-9;

/// What lies behind a face.
#[derive(Clone, Copy)]
pub(crate) enum Behind {
    Cell(usize),
    /// The value at the face's centre.
    Value(f64),
    /// The flux through the whole face.
    Outflow(f64),
}

#[derive(Clone, Copy)]
pub(crate) struct Diffusion<'a> {
    pub mesh: &'a Polyhedra,
    /// K for each cell, or one for all.
    pub tensors: &'a [Tensor],
    /// For each outer face.
    pub conditions: &'a [Behind],
}

/// One face of a cell, in the terms of the equations above.
pub(crate) struct Link {
    pub side: Side,
    pub behind: Behind,
    /// T.
    pub transmissibility: f64,
    /// c.
    pub skew: Point,
    /// Its product with the gradient is the rise of p across the face.
    pub reach: Point,
    /// What a unit rise across this face adds to the gradient.
    pub pull: Point,
}

/// The faces of one cell.
pub(crate) struct Stencil {
    pub cell: usize,
    pub links: Vec<Link>,
}

impl Diffusion<'_> {
    #[inline]
    pub fn tensor(&self, cell: usize) -> &Tensor {
        self.tensors.get(cell).unwrap_or(&self.tensors[0])
    }

    #[inline]
    pub fn behind(&self, side: Side) -> Behind {
        side.other.map_or_else(|| self.conditions[side.face - self.mesh.neighbours.len()], Behind::Cell)
    }

    /// Its `pull` is that before the fit: the reach times the weight of the face.
    pub fn link(&self, cell: usize, side: Side) -> Link {
        let (mesh, behind) = (self.mesh, self.behind(side));
        let (area, centre) = (length(mesh.areas[side.face]), mesh.face_centres[side.face]);
        let normal = times(side.sign / area, mesh.areas[side.face]);
        // d, d/λ and Kn.
        let half = |cell: usize| {
            let (distance, conormal) =
                (dot(normal, minus(centre, mesh.centres[cell])).abs(), apply(self.tensor(cell), normal));
            (distance, distance / dot(normal, conormal), conormal)
        };
        let (distance, own, conormal) = half(cell);
        let (way, (_, other, other_conormal)) = match behind {
            Behind::Cell(other) => (minus(mesh.centres[other], mesh.centres[cell]), half(other)),
            Behind::Value(_) => (minus(centre, mesh.centres[cell]), (0.0, 0.0, ORIGIN)),
            Behind::Outflow(_) => (times(own, conormal), (0.0, 0.0, ORIGIN)),
        };
        let skew = minus(way, plus(times(own, conormal), other, other_conormal));
        let skew = if dot(skew, skew) > LEAST_SKEW.powi(2) * dot(way, way) { skew } else { ORIGIN };
        let reach = plus(skew, own + other, conormal);
        // This weight does not change when the mesh is stretched, and lets a far or tight neighbour count little.
        let weight = area * distance / mesh.volumes[cell] * (own / (own + other)).powi(2);
        Link { side, behind, transmissibility: area / (own + other), skew, reach, pull: times(weight, reach) }
    }

    pub fn stencil(&self, cell: usize) -> Stencil {
        let mut links: Vec<Link> = self.mesh.sides(cell).map(|side| self.link(cell, side)).collect();
        let row = |axis: usize| point::weighted(links.iter().map(|link| (link.reach[axis], link.pull)));
        let inverse = tensor::inverse(&[0, 1, 2].map(row));
        links.iter_mut().for_each(|link| link.pull = apply(&inverse, link.pull));
        Stencil { cell, links }
    }
}

impl Behind {
    /// Adds `factor` times the rise of p from `cell` across a face.
    #[inline]
    pub fn add_rise(self, cell: usize, transmissibility: f64, factor: f64, form: &mut Form) {
        match self {
            Self::Cell(other) => form.push(other, factor),
            Self::Value(value) => form.push(CONSTANT, factor * value),
            Self::Outflow(flux) => return form.push(CONSTANT, -factor * flux / transmissibility),
        }
        form.push(cell, -factor);
    }
}

impl Stencil {
    /// Adds the product of the gradient with `vector`.
    pub fn add_slope(&self, vector: Point, form: &mut Form) {
        // The rounding of a prism's flat sides would else widen the matrix.
        const NEGLIGIBLE: f64 = 1e-14;
        let largest = self.links.iter().map(|link| dot(link.pull, vector).abs()).fold(0.0, f64::max);
        for link in &self.links {
            let factor = dot(link.pull, vector);
            if factor.abs() > NEGLIGIBLE * largest {
                link.behind.add_rise(self.cell, link.transmissibility, factor, form);
            }
        }
    }

    /// For each face, what the outflow has beyond its two-point part.
    pub fn corrections(&self) -> Vec<Form> {
        let of_link = |link: &Link| {
            let mut form = Form::default();
            self.add_slope(times(link.transmissibility, link.skew), &mut form);
            form
        };
        self.links.iter().map(of_link).collect()
    }
}
