//! The mesh of a case with its rock, its boundary and its sources.

use super::rock::Site;
use super::settings::{Control, Problem};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::Files;
use crate::base::point;
use crate::base::units::counted;
use crate::discretize::fv::diffusion::{Behind, Diffusion};
use crate::discretize::fv::tensor::Tensor;
use crate::linalg::vector;
use crate::mesh::polyhedra::Polyhedra;

pub(super) struct Domain {
    pub mesh: Polyhedra,
    /// K over the viscosity.
    pub mobilities: Vec<Tensor>,
    /// For each outer face, with pressures measured from the datum.
    conditions: Vec<Behind>,
    /// The middle of the given pressures. Measuring from it lets the solver's tolerance apply to what drives the flow.
    pub datum: f64,
    /// The volume that appears in each cell.
    pub sources: Vec<f64>,
}

impl Domain {
    pub fn new(
        mesh: Polyhedra,
        lattice: Option<&[usize]>,
        problem: &Problem,
        files: &Files,
    ) -> Result<Self, Diagnostic> {
        let mut conditions = conditions_of(&mesh, problem)?;
        let of_faces =
            conditions.iter().filter_map(|&behind| if let Behind::Value(value) = behind { Some(value) } else { None });
        let of_wells = problem
            .wells
            .iter()
            .filter_map(|bore| if let Control::Pressure(value) = bore.control { Some(value) } else { None });
        let (least, greatest) = vector::range(of_faces.chain(of_wells));
        let datum = 0.5 * (least + greatest);
        for condition in &mut conditions {
            if let Behind::Value(value) = condition {
                *value -= datum;
            }
        }
        let mobilities = problem.rock.mobilities(&Site { mesh: &mesh, lattice, files }, problem.viscosity)?;
        let in_cell = |(&centre, volume)| problem.source.at(centre, 0.0).map(|source| source * volume);
        let sources = mesh.centres.iter().zip(&mesh.volumes).map(in_cell).collect::<Result<_, _>>()?;
        Ok(Self { mesh, mobilities, conditions, datum, sources })
    }

    pub fn diffusion(&self) -> Diffusion<'_> {
        Diffusion { mesh: &self.mesh, tensors: &self.mobilities, conditions: &self.conditions }
    }
}

fn conditions_of(mesh: &Polyhedra, problem: &Problem) -> Result<Vec<Behind>, Diagnostic> {
    let outer = mesh.outer_faces();
    let (mut conditions, mut names) = (vec![Behind::Outflow(0.0); outer.len()], vec![None; outer.len()]);
    for condition in &problem.conditions {
        let fault = |cause| Diagnostic::new(format!("boundary.{}", condition.name), cause);
        let part = mesh.boundary(&condition.name).map_err(fault)?;
        if part.strays > 0 {
            return Err(fault(format!(
                "this group has {} inside the mesh or apart from it",
                counted(part.strays, "face")
            )));
        } else if part.members.is_empty() {
            return Err(fault("mesh.boundaries has taken all faces of this boundary".to_owned()));
        }
        for face in part.members.iter().map(|&face| face as usize) {
            let centre = mesh.face_centres[face];
            if let Some(other) = names[face - outer.start].replace(&condition.name) {
                let place = point::describe(centre, mesh.dimension);
                return Err(fault(format!("the face at {place} also has the condition of `{}`", excerpt(other))));
            }
            let value = condition.value.at(centre, 0.0)?;
            conditions[face - outer.start] = match condition.is_pressure {
                true => Behind::Value(value),
                false => Behind::Outflow(-value * point::length(mesh.areas[face])),
            };
        }
    }
    Ok(conditions)
}
