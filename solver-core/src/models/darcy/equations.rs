//! The linear system: a balance for each cell, then the equations of each well.

use std::collections::BTreeMap;

use super::domain::Domain;
use super::settings::{Control, DarcyWellModel, Problem};
use super::wells::{self, Layout, Well};
use super::{correction, quadruplets};
use crate::base::diagnostic::Diagnostic;
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, for_chunks};
use crate::base::stop::Failure;
use crate::discretize::fv::diffusion::Behind;
use crate::discretize::fv::fluxes::{Corrections, Fluxes};
use crate::discretize::fv::form::{CONSTANT, Form};
use crate::linalg::assemble;
use crate::linalg::csr::Csr;
use crate::mesh::pieces::joined_by;

pub(super) struct Equations<'a> {
    pub domain: &'a Domain,
    pub wells: Vec<Well<'a>>,
    pub model: DarcyWellModel,
    pub unknowns: usize,
}

impl<'a> Equations<'a> {
    pub fn new(domain: &'a Domain, problem: &'a Problem) -> Result<Self, Diagnostic> {
        let (diffusion, model) = (domain.diffusion(), problem.model);
        let mut layout = Layout { diffusion, model, datum: domain.datum, unknowns: domain.mesh.cell_count() };
        let wells: Vec<Well> = problem.wells.iter().map(|bore| layout.lay(bore)).collect::<Result<_, _>>()?;
        wells::check_apart(&wells)?;
        for well in wells.iter().filter(|_| model == DarcyWellModel::Quadruplets) {
            if let Some(cell) = quadruplets::in_mixed_rock(diffusion, well) {
                let cause = format!(
                    "quadruplets need one permeability around the well, but it changes in {}. \
                     Give a smaller correction_radius, or use well_model = \"corrected\"",
                    domain.mesh.describe(cell)
                );
                return Err(Diagnostic::new(&well.bore.key, cause));
            }
        }
        let equations = Self { domain, wells, model, unknowns: layout.unknowns };
        equations.check_anchored().map(|()| equations)
    }

    /// Each piece of the mesh must reach a given pressure, if only through a well.
    fn check_anchored(&self) -> Result<(), Diagnostic> {
        let (mesh, diffusion) = (&self.domain.mesh, self.domain.diffusion());
        let anchor = mesh.cell_count();
        let through_faces = mesh.owners.iter().enumerate().filter_map(|(face, &owner)| {
            match diffusion.behind(mesh.side(owner as usize, face)) {
                Behind::Cell(other) => Some([owner as usize, other]),
                Behind::Value(_) => Some([owner as usize, anchor]),
                Behind::Outflow(_) => None,
            }
        });
        let through_wells = self.wells.iter().flat_map(|well| {
            let hub = match well.bore.control {
                Control::Pressure(_) => Some(anchor),
                Control::Rate(_) => Some(well.perforations[0].piece.cell),
                Control::UniformRate(_) => None,
            };
            well.perforations.iter().filter_map(move |perforation| Some([perforation.piece.cell, hub?]))
        });
        let pieces = joined_by(anchor + 1, through_faces.chain(through_wells));
        let Some(loose) = pieces.iter().find(|piece| piece.last() != Some(&anchor)) else { return Ok(()) };
        let cause = format!(
            "the piece with {} shares no face with the rest, and no pressure is given in it. \
             Join the pieces, in Gmsh by `Coherence`",
            mesh.describe(loose[0])
        );
        Err(Diagnostic::new("mesh", cause))
    }

    /// Those whose singular parts are known in the cells.
    pub fn singular_wells(&self) -> &[Well<'a>] {
        if self.model == DarcyWellModel::Peaceman { &[] } else { &self.wells }
    }

    pub fn fluxes(&self, monitor: &dyn Monitor) -> Result<Fluxes<'a>, Failure> {
        let (diffusion, wells) = (self.domain.diffusion(), self.singular_wells());
        let corrections: &Corrections = &|cell| match self.model {
            DarcyWellModel::Quadruplets => quadruplets::of_fluxes(diffusion, wells, cell),
            _ => correction::of_fluxes(diffusion, wells, cell),
        };
        Fluxes::new(diffusion, (!wells.is_empty()).then_some(corrections), monitor)
    }

    /// By row, what the wells add to the equations, each of which sets a sum to zero.
    fn well_terms(&self) -> BTreeMap<usize, Form> {
        let mut rows = BTreeMap::<usize, Form>::new();
        for well in &self.wells {
            let mut total = Form::default();
            for perforation in &well.perforations {
                let length = perforation.piece.length;
                rows.entry(perforation.piece.cell).or_default().add(-length, &perforation.strength);
                total.add(length, &perforation.strength);
                if let Some((unknown, weight)) = perforation.own {
                    let mut excess =
                        correction::pressure_in_bore(self.domain.diffusion(), &self.wells, well, perforation);
                    excess.add(-1.0, &well.pressure);
                    rows.entry(unknown).or_default().add(weight, &excess);
                }
            }
            if let (Control::Rate(rate), Some(unknown)) = (well.bore.control, well.unknown()) {
                total.push(CONSTANT, -rate);
                rows.insert(unknown, total);
            }
        }
        rows
    }

    /// The symmetric matrix of two-point fluxes and Peaceman's indices, which is near the true one.
    pub fn two_point_matrix(&self, fluxes: &Fluxes) -> Result<Csr<f64>, Failure> {
        let (mesh, mut of_wells) = (&self.domain.mesh, BTreeMap::<usize, Form>::new());
        let mut add = |row: usize, column: usize, value: f64| of_wells.entry(row).or_default().push(column, value);
        for well in self.wells.iter().filter(|well| !matches!(well.bore.control, Control::UniformRate(_))) {
            for perforation in &well.perforations {
                let (cell, index) = (perforation.piece.cell, perforation.index * perforation.piece.length);
                add(cell, cell, index);
                if let Some(own) = well.unknown() {
                    add(own, own, index);
                    add(own, cell, -index);
                    add(cell, own, -index);
                }
                perforation.own.into_iter().for_each(|(own, weight)| add(own, own, weight));
            }
        }
        self.matrix_of(&|row, form| {
            if row < mesh.cell_count() {
                mesh.sides(row).for_each(|side| fluxes.add_two_point(row, side, form));
            }
            of_wells.get(&row).into_iter().for_each(|terms| form.add(1.0, terms));
        })
    }

    fn matrix_of(&self, write_row: &(dyn Fn(usize, &mut Form) + Sync)) -> Result<Csr<f64>, Failure> {
        assemble::from_rows((self.unknowns, self.unknowns), BLOCK, Form::default, |form, row, writer| {
            form.0.clear();
            write_row(row, form);
            form.0.retain(|term| term.0 != CONSTANT);
            writer.push_unordered(&mut form.0);
        })
    }

    /// The matrix and the right-hand side.
    pub fn assemble(&self, fluxes: &Fluxes) -> Result<(Csr<f64>, Vec<f64>), Failure> {
        let (of_wells, mesh) = (self.well_terms(), &self.domain.mesh);
        let write_row = |row: usize, form: &mut Form| {
            if row < mesh.cell_count() {
                mesh.sides(row).for_each(|side| fluxes.add_outflow(row, side, form));
                form.push(CONSTANT, -self.domain.sources[row]);
            }
            of_wells.get(&row).into_iter().for_each(|terms| form.add(1.0, terms));
        };
        let matrix = self.matrix_of(&write_row)?;
        let mut rhs = vec![0.0; self.unknowns];
        for_chunks(&mut rhs, BLOCK, &|first, entries| {
            let mut form = Form::default();
            for (row, entry) in (first..).zip(entries) {
                form.0.clear();
                write_row(row, &mut form);
                *entry -= form.0.iter().filter(|term| term.0 == CONSTANT).map(|term| term.1).sum::<f64>();
            }
        });
        Ok((matrix, rhs))
    }
}
