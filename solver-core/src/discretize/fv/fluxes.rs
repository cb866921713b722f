//! The one flux through each face: the mean of what its two cells make of it, so that nothing is lost.

use super::diffusion::Diffusion;
use super::form::{CONSTANT, Form};
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, for_chunks, generate};
use crate::base::point::ORIGIN;
use crate::base::stop::Failure;
use crate::linalg::assemble;
use crate::linalg::csr::Csr;
use crate::mesh::polyhedra::Side;

/// For each face of a cell, what its outflow has beyond the two-point part.
pub(crate) type Corrections<'a> = dyn Fn(usize) -> Vec<Form> + Sync + 'a;

pub(crate) struct Fluxes<'a> {
    diffusion: Diffusion<'a>,
    transmissibilities: Vec<f64>,
    /// A row for each face of each cell. There is none if two points are enough everywhere.
    corrections: Option<Csr<f64>>,
}

impl<'a> Fluxes<'a> {
    /// `own` takes the place of the corrections that the mesh alone asks for.
    pub fn new(diffusion: Diffusion<'a>, own: Option<&Corrections>, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let mesh = diffusion.mesh;
        let (transmissibilities, is_skewed): (Vec<f64>, Vec<bool>) = generate(mesh.owners.len(), |face| {
            let owner = mesh.owners[face] as usize;
            let link = diffusion.link(owner, mesh.side(owner, face));
            (link.transmissibility, link.skew != ORIGIN)
        })
        .into_iter()
        .unzip();
        let of_mesh = |cell: usize| diffusion.stencil(cell).corrections();
        let corrections = own.or(is_skewed.contains(&true).then_some(&of_mesh)).map(|of_cell| {
            let shape = (mesh.faces.entries.len(), CONSTANT + 1);
            assemble::from_rows(
                shape,
                BLOCK,
                Default::default,
                |(rows, forms): &mut (std::ops::Range<usize>, Vec<Form>), row, writer| {
                    if !rows.contains(&row) {
                        let cell = mesh.faces.holder(row);
                        *rows = mesh.faces.span(cell);
                        *forms = if monitor.poll().is_ok() { of_cell(cell) } else { Vec::new() };
                    }
                    forms.get_mut(row - rows.start).into_iter().for_each(|form| writer.push_unordered(&mut form.0));
                },
            )
        });
        monitor.poll()?;
        Ok(Self { diffusion, transmissibilities, corrections: corrections.transpose()? })
    }

    pub fn is_two_point(&self) -> bool {
        self.corrections.is_none()
    }

    #[inline]
    pub fn add_two_point(&self, cell: usize, side: Side, form: &mut Form) {
        let transmissibility = self.transmissibilities[side.face];
        self.diffusion.behind(side).add_rise(cell, transmissibility, -transmissibility, form);
    }

    /// Adds the flux out of `cell` through one of its faces.
    #[inline]
    pub fn add_outflow(&self, cell: usize, side: Side, form: &mut Form) {
        self.add_two_point(cell, side, form);
        let Some(corrections) = &self.corrections else { return };
        let faces = &self.diffusion.mesh.faces;
        let mut add = |cell: usize, share: f64| {
            let rows = faces.span(cell).filter(|&row| faces.entries[row] as usize == side.face);
            rows.flat_map(|row| corrections.row(row)).for_each(|(column, weight)| form.push(column, share * weight));
        };
        match side.other {
            Some(other) => [(cell, 0.5), (other, -0.5)].into_iter().for_each(|(cell, share)| add(cell, share)),
            None => add(cell, 1.0),
        }
    }

    /// The flux out of the owner of each face.
    pub fn evaluate(&self, x: &[f64]) -> Vec<f64> {
        let (mesh, mut fluxes) = (self.diffusion.mesh, vec![0.0; self.transmissibilities.len()]);
        for_chunks(&mut fluxes, BLOCK, &|first, fluxes| {
            let mut form = Form::default();
            for (face, flux) in (first..).zip(fluxes) {
                let owner = mesh.owners[face] as usize;
                form.0.clear();
                self.add_outflow(owner, mesh.side(owner, face), &mut form);
                *flux = form.value(x);
            }
        });
        fluxes
    }
}
