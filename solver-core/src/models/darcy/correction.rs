//! The near-well correction by subtraction.
//!
//! The pressure is a smooth part plus e G for each well, where G is its [`Singularity`](super::singularity) and e the
//! rate along a unit of its length at the nearest perforation. The scheme is applied to the smooth part alone:
//! ```text
//! outflow = scheme(p) + Σ e [exact flux of G - scheme(G)]
//! p(x) = p_cell + gradient(p)·d + Σ e [G(x) - G_cell - gradient(G)·d],   d = x - x_cell
//! ```
//! The second line, taken on the wall of the bore, is the equation of each perforation. The brackets are those of a
//! uniform medium with the perforation's K. Where a face is tighter than that, its bracket shrinks in proportion.

use super::wells::{Perforation, Well};
use crate::base::formula::Point;
use crate::base::point::{self, dot, minus};
use crate::discretize::fv::diffusion::{Behind, Diffusion, Link, Stencil};
use crate::discretize::fv::form::Form;

/// What the scheme makes of G around one cell.
pub(super) struct Sampled {
    /// For the uniform medium.
    pub stencil: Stencil,
    pub in_cell: f64,
    /// Across each face.
    pub rises: Vec<f64>,
    /// The exact ones.
    pub outflows: Vec<f64>,
}

impl Sampled {
    pub fn new(diffusion: Diffusion, well: &Well, source: &Perforation, cell: usize) -> Self {
        let (mesh, field) = (diffusion.mesh, &source.field);
        let tensors = std::slice::from_ref(diffusion.tensor(source.piece.cell));
        let (stencil, in_cell) = (Diffusion { tensors, ..diffusion }.stencil(cell), well.in_unknown(field, mesh, cell));
        let outflow = |link: &Link| link.side.sign * field.flux(&well.axis.corners(mesh, link.side.face));
        let outflows: Vec<f64> = stencil.links.iter().map(outflow).collect();
        let rise = |(link, outflow): (&Link, &f64)| match link.behind {
            Behind::Cell(other) => well.in_unknown(field, mesh, other) - in_cell,
            Behind::Value(_) => field.pressure_outside(mesh.face_centres[link.side.face]) - in_cell,
            Behind::Outflow(_) => -outflow / link.transmissibility,
        };
        Self { rises: stencil.links.iter().zip(&outflows).map(rise).collect(), stencil, in_cell, outflows }
    }

    fn gradient(&self) -> Point {
        point::weighted(self.rises.iter().zip(&self.stencil.links).map(|(&rise, link)| (rise, link.pull)))
    }
}

/// The wells whose fields are subtracted in a cell.
fn around<'a>(
    diffusion: Diffusion<'a>,
    wells: &'a [Well],
    cell: usize,
) -> impl Iterator<Item = (&'a Perforation, Sampled)> {
    wells.iter().filter_map(move |well| {
        let source = well.governing(cell, diffusion.mesh.centres[cell])?;
        Some((source, Sampled::new(diffusion, well, source, cell)))
    })
}

/// For each face of a cell, what the outflow has beyond its two-point part.
pub(super) fn of_fluxes(diffusion: Diffusion, wells: &[Well], cell: usize) -> Vec<Form> {
    let stencil = diffusion.stencil(cell);
    let mut forms = stencil.corrections();
    for (source, sampled) in around(diffusion, wells, cell) {
        let gradient = sampled.gradient();
        for (face, uniform) in sampled.stencil.links.iter().enumerate() {
            if !matches!(uniform.behind, Behind::Outflow(_)) {
                let by_scheme = uniform.transmissibility * (dot(uniform.skew, gradient) - sampled.rises[face]);
                let share = (stencil.links[face].transmissibility / uniform.transmissibility).min(1.0);
                forms[face].add(share * (sampled.outflows[face] - by_scheme), &source.strength);
            }
        }
    }
    forms
}

/// The pressure at a place in a cell. Inside a bore it is that on the wall.
pub(super) fn pressure_at(diffusion: Diffusion, wells: &[Well], cell: usize, place: Point) -> Form {
    let (mut form, way) = (Form::unknown(cell), minus(place, diffusion.mesh.centres[cell]));
    diffusion.stencil(cell).add_slope(way, &mut form);
    for (source, sampled) in around(diffusion, wells, cell) {
        let by_scheme = sampled.in_cell + dot(sampled.gradient(), way);
        form.add(source.field.pressure_outside(place) - by_scheme, &source.strength);
    }
    form
}

/// The pressure inside the well at a perforation.
pub(super) fn pressure_in_bore(diffusion: Diffusion, wells: &[Well], well: &Well, perforation: &Perforation) -> Form {
    let mut form = pressure_at(diffusion, wells, perforation.piece.cell, well.axis.at(perforation.piece.place));
    form.add(perforation.skin_loss(well.bore.skin), &perforation.strength);
    form
}
