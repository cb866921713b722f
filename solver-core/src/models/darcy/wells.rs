//! Wells in the mesh: the cells that each is open to, and the unknowns that it adds.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use super::axis::{Axis, Piece};
use super::quadruplets;
use super::settings::{Bore, Control, DarcyWellModel};
use super::singularity::Singularity;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;
use crate::base::point::{self, dot, minus, unit};
use crate::base::units::format_rounded;
use crate::discretize::fv::diffusion::Diffusion;
use crate::discretize::fv::form::Form;
use crate::discretize::peaceman;
use crate::mesh::polyhedra::Polyhedra;

/// The pressure of an open cell belongs to at least so many radii of the bore, which keeps its index positive.
const LEAST_RADII: f64 = 2.0;
/// A well runs along a face if the sine between them is less than this.
const GRAZING: f64 = 1e-3;

/// The part of a well in one cell.
pub(super) struct Perforation {
    pub piece: Piece,
    /// For the K of this cell.
    pub field: Singularity,
    /// The |ζ| that the cell's unknown belongs to, if its centre is nearer than that.
    pub radius: f64,
    /// Peaceman's index for that radius and a unit of length. Quadruplets have none.
    pub index: f64,
    /// The rate along a unit of length.
    pub strength: Form,
    /// With the correction: the unknown that is added to the fall of pressure which the index turns into `strength`,
    /// and a weight that makes its equation one of rates.
    pub own: Option<(usize, f64)>,
}

pub(super) struct Well<'a> {
    pub bore: &'a Bore,
    pub axis: Axis,
    /// In their order along the well.
    pub perforations: Vec<Perforation>,
    by_cell: BTreeMap<usize, usize>,
    /// It has no terms if the rate is uniform, since the pressure then varies.
    pub pressure: Form,
}

/// What all wells of a case are laid with.
pub(super) struct Layout<'a> {
    pub diffusion: Diffusion<'a>,
    pub model: DarcyWellModel,
    /// The pressure that the unknowns are measured from.
    pub datum: f64,
    /// Those given out so far.
    pub unknowns: usize,
}

impl Layout<'_> {
    fn next_unknown(&mut self) -> usize {
        self.unknowns += 1;
        self.unknowns - 1
    }

    pub fn lay<'b>(&mut self, bore: &'b Bore) -> Result<Well<'b>, Diagnostic> {
        let (mesh, fault) = (self.diffusion.mesh, |cause| Diagnostic::new(&bore.key, cause));
        let (axis, pieces) = Axis::through(mesh, bore.course);
        check_course(mesh, bore, &axis, &pieces).map_err(fault)?;
        let pressure = match bore.control {
            Control::Pressure(pressure) => Form::constant(pressure - self.datum),
            Control::Rate(_) => Form::unknown(self.next_unknown()),
            Control::UniformRate(_) => Form::default(),
        };
        let by_cell = pieces.iter().enumerate().map(|(index, piece)| (piece.cell, index)).collect();
        let mut well = Well { bore, axis, perforations: Vec::new(), by_cell, pressure };
        for &piece in &pieces {
            let perforation = self.perforate(&well, piece).map_err(fault)?;
            well.perforations.push(perforation);
        }
        if let Control::UniformRate(rate) = bore.control {
            let strength = Form::constant(rate / well.length());
            well.perforations.iter_mut().for_each(|perforation| perforation.strength = strength.clone());
        } else if self.model == DarcyWellModel::Quadruplets {
            for (index, piece) in pieces.iter().enumerate() {
                let strength = quadruplets::strength(self.diffusion, &well, &well.perforations[index]);
                let cause = || format!("no four points around {} determine the flow", mesh.describe(piece.cell));
                well.perforations[index].strength = strength.ok_or_else(|| fault(cause()))?;
            }
        }
        Ok(well)
    }

    fn perforate(&mut self, well: &Well, piece: Piece) -> Result<Perforation, String> {
        let (mesh, bore, cell) = (self.diffusion.mesh, well.bore, piece.cell);
        let field = Singularity::new(well.axis, self.diffusion.tensor(cell), bore.radius);
        let in_principal_axes = |corner| {
            point::apply(&[field.directions[0], field.directions[1], [0.0, 0.0, 1.0]], well.axis.local(corner))
        };
        let [low, high] = point::bounds(mesh.cell_corners(cell).map(in_principal_axes));
        // The box around the cell, narrowed to the cell's volume.
        let [first, second, along] = minus(high, low);
        let narrowing = (mesh.volumes[cell] / (first * second * along)).sqrt();
        let equivalent = peaceman::equivalent_radius(field.principal, [first, second].map(|width| narrowing * width));
        let radii = match self.model {
            DarcyWellModel::Peaceman => equivalent / bore.radius,
            DarcyWellModel::Quadruplets => 1.0,
            DarcyWellModel::Corrected => {
                let of_centre = field.cylindrical(mesh.centres[cell])[0] / field.wall;
                (equivalent / bore.radius).max(of_centre).max(LEAST_RADII * (-bore.skin).exp().max(1.0))
            }
        };
        let mut perforation =
            Perforation { piece, radius: radii * field.wall, field, index: 0.0, strength: Form::default(), own: None };
        if self.model == DarcyWellModel::Quadruplets {
            return Ok(perforation);
        }
        let index = peaceman::well_index(perforation.field.mobility(), radii, 1.0, bore.skin).ok_or_else(|| {
            format!(
                "with its skin it is wider than Peaceman's radius of {} in {}. \
                 Use larger cells, or well_model = \"corrected\"",
                format_rounded(equivalent, 4),
                mesh.describe(cell)
            )
        })?;
        if self.model == DarcyWellModel::Corrected && !matches!(bore.control, Control::UniformRate(_)) {
            let unknown = self.next_unknown();
            perforation.own = Some((unknown, index * along));
            perforation.strength.push(unknown, index);
        }
        perforation.index = index;
        perforation.strength.add(index, &well.pressure);
        perforation.strength.push(cell, -index);
        Ok(perforation)
    }
}

fn check_course(mesh: &Polyhedra, bore: &Bore, axis: &Axis, pieces: &[Piece]) -> Result<(), String> {
    if pieces.is_empty() {
        let [low, high] = mesh.bounds.map(|corner| point::describe(corner, mesh.dimension));
        return Err(format!("it lies outside the mesh or on its boundary. The mesh spans {low} to {high}"));
    }
    let radius = bore.radius * (-bore.skin).exp().max(1.0);
    if radius > 0.25 * mesh.diameter() {
        return Err(format!(
            "its radius, which with the skin is {}, is too large for the mesh",
            format_rounded(radius, 4)
        ));
    }
    for piece in pieces {
        let grazes = |face: usize| {
            let (normal, to_face) = (unit(mesh.areas[face]), minus(mesh.face_centres[face], axis.at(piece.place)));
            dot(normal, axis.frame[2]).abs() < GRAZING && dot(normal, to_face) < bore.radius
        };
        if mesh.sides(piece.cell).any(|side| side.other.is_none() && grazes(side.face)) {
            return Err(format!(
                "it runs along the boundary in {}; move it inside by more than its radius",
                mesh.describe(piece.cell)
            ));
        }
    }
    Ok(())
}

/// Two bores in one place would each set the pressure there.
pub(super) fn check_apart(wells: &[Well]) -> Result<(), Diagnostic> {
    for (index, well) in wells.iter().enumerate() {
        let meets = |other: &&Well| {
            let mut middles = well.perforations.iter().map(|perforation| well.axis.at(perforation.piece.place));
            middles.any(|middle| other.axis.distance(middle) < well.bore.radius + other.bore.radius)
        };
        if let Some(other) = wells[..index].iter().find(meets) {
            return Err(Diagnostic::new(&well.bore.key, format!("it runs into the well `{}`", other.bore.name)));
        }
    }
    Ok(())
}

impl Perforation {
    /// The pressure that a unit strength loses in the skin.
    pub fn skin_loss(&self, skin: f64) -> f64 {
        skin / (TAU * self.field.mobility())
    }
}

impl Well<'_> {
    pub fn length(&self) -> f64 {
        self.perforations.iter().map(|perforation| perforation.piece.length).sum()
    }

    /// That of its pressure, if its rate is given.
    pub fn unknown(&self) -> Option<usize> {
        matches!(self.bore.control, Control::Rate(_)).then(|| self.pressure.0[0].0)
    }

    pub fn open_to(&self, cell: usize) -> Option<&Perforation> {
        self.by_cell.get(&cell).map(|&index| &self.perforations[index])
    }

    /// The perforation whose field corrects the fluxes of a cell, if any does.
    pub fn governing(&self, cell: usize, centre: Point) -> Option<&Perforation> {
        self.open_to(cell).or_else(|| {
            let place = self.axis.local(centre)[2];
            let before =
                self.perforations.partition_point(|other| other.piece.place + 0.5 * other.piece.length < place);
            let nearest = &self.perforations[before.min(self.perforations.len() - 1)];
            (self.axis.distance(centre) <= self.bore.correction_radius).then_some(nearest)
        })
    }

    /// The part of a cell's unknown that a unit strength of `field` makes.
    pub fn in_unknown(&self, field: &Singularity, mesh: &Polyhedra, cell: usize) -> f64 {
        field.pressure(mesh.centres[cell], self.open_to(cell).map_or(0.0, |open| open.radius))
    }
}
