//! The permeability of each cell: from formulas, by region, or from a file.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Function};
use crate::base::point::{self, IDENTITY};
use crate::base::text;
use crate::base::units::format_rounded;
use crate::discretize::fv::tensor::{Tensor, is_positive_definite};
use crate::formats::npy::Array;
use crate::mesh::polyhedra::Polyhedra;

/// What single precision leaves of the symmetry, relative to the diagonal.
const ASYMMETRY: f64 = 1e-6;

/// One value, a list with one for each axis, the rows of a tensor, or a file.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub(super) enum DarcyPermeability {
    Scalar(Formula),
    Rows(Vec<DarcyRow>),
    File(DarcyPermeabilityFile),
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub(super) enum DarcyRow {
    Diagonal(Formula),
    Whole(Vec<Formula>),
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct DarcyPermeabilityFile {
    /// A .npy array with a value, a diagonal or a tensor for each cell of the mesh.
    #[schema(min_length = 1)]
    file: String,
    /// Multiplies the values, such as 9.869e-16 from millidarcies to square metres.
    #[serde(skip_serializing_if = "Option::is_none")]
    scale: Option<Formula>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct DarcyRegion {
    /// K in this region.
    permeability: DarcyPermeability,
}

/// The entries of K: one, one for each axis, or all.
enum Entries {
    Formulas(Vec<Function>),
    File { name: String, scale: f64 },
}

struct Material {
    key: String,
    entries: Entries,
}

pub(super) struct Rock {
    rest: Option<Material>,
    regions: Vec<(String, Material)>,
}

impl DarcyPermeability {
    fn compile(&self, key: String, compiler: &mut Compiler) -> Material {
        let dimension = compiler.dimensions();
        let entries = match self {
            Self::Scalar(value) => Entries::Formulas(vec![compiler.field(&key, value)]),
            Self::Rows(rows) => {
                let mut entries = Vec::new();
                for (index, row) in rows.iter().enumerate() {
                    match row {
                        DarcyRow::Diagonal(value) => entries.push(compiler.field(&format!("{key}[{index}]"), value)),
                        DarcyRow::Whole(row) => entries.extend(compiler.vector(&format!("{key}[{index}]"), Some(row))),
                    }
                }
                if rows.len() != dimension || ![dimension, dimension * dimension].contains(&entries.len()) {
                    compiler.fault(
                        &key,
                        format!(
                            "expected one value or one whole row for each of the {dimension} axes, found {}",
                            rows.len()
                        ),
                    );
                }
                Entries::Formulas(entries)
            }
            Self::File(DarcyPermeabilityFile { file, scale }) => {
                let scale = scale.as_ref().map_or(1.0, |scale| compiler.positive(&format!("{key}.scale"), scale));
                Entries::File { name: file.clone(), scale }
            }
        };
        let material = Material { key, entries };
        if let Some(Err(cause)) = material.constant(dimension).filter(|_| !compiler.has_fault(&material.key)) {
            compiler.fault(&material.key, cause);
        }
        material
    }
}

/// A 2D tensor gets a third axis, along which nothing flows.
fn tensor_of(entries: &[f64], dimension: usize) -> Result<Tensor, String> {
    let is_whole = entries.len() == dimension * dimension;
    let entry = |row: usize, column: usize| match row.max(column) < dimension {
        true if is_whole => entries[row * dimension + column],
        _ => IDENTITY[row][column] * entries.get(row % dimension).unwrap_or(&entries[0]),
    };
    let tensor = [0, 1, 2].map(|row| [0, 1, 2].map(|column| 0.5 * (entry(row, column) + entry(column, row))));
    let is_skew =
        |(a, b): (usize, usize)| (entry(a, b) - entry(b, a)).abs() > ASYMMETRY * (entry(a, a) * entry(b, b)).sqrt();
    let flaw = match is_positive_definite(&tensor) {
        _ if is_whole && [(0, 1), (0, 2), (1, 2)].into_iter().any(is_skew) => "symmetric",
        true => return Ok(tensor),
        false if is_whole => "positive definite",
        false => "positive and finite",
    };
    let row = |row: &[f64]| row.iter().map(|&entry| format_rounded(entry, 4)).collect::<Vec<_>>().join(", ");
    Err(format!("must be {flaw}, but is {}", entries.chunks(dimension).map(row).collect::<Vec<_>>().join("; ")))
}

/// For all cells, with those of one cell together. `lattice` has a box's cells along each axis.
fn read_entries(array: Array, mesh: &Polyhedra, lattice: Option<&[usize]>) -> Result<Vec<f64>, Diagnostic> {
    let (cells, axes) = (mesh.cell_count(), mesh.dimension);
    let slowest_first: Option<Vec<usize>> = lattice.map(|counts| counts.iter().rev().copied().collect());
    let fits = |of_cell: &[usize]| {
        array
            .shape
            .strip_suffix(of_cell)
            .is_some_and(|leading| leading == [cells] || Some(leading) == slowest_first.as_deref())
    };
    if ![&[][..], &[1], &[axes], &[axes, axes]].into_iter().any(fits) {
        let other = slowest_first.map_or(String::new(), |shape| format!(" or {shape:?}, which has x last"));
        let cause = format!(
            "the array has the shape {:?}, and the mesh needs [{cells}]{other}. \
             A diagonal adds [{axes}] to that, and a tensor [{axes}, {axes}]",
            array.shape
        );
        return Err(Diagnostic::new("", cause));
    }
    array.collect(true, |_, value| Ok(value))
}

impl Material {
    fn constant(&self, dimension: usize) -> Option<Result<Tensor, String>> {
        let Entries::Formulas(formulas) = &self.entries else { return None };
        let entries: Vec<f64> = formulas.iter().map(Function::constant).collect::<Option<_>>()?;
        (!entries.is_empty()).then(|| tensor_of(&entries, dimension))
    }

    fn fill(&self, cells: &[u32], tensors: &mut [Tensor], site: &Site) -> Result<(), Diagnostic> {
        let (mesh, mut entries) = (site.mesh, Vec::new());
        let stored = match &self.entries {
            Entries::Formulas(_) => Vec::new(),
            Entries::File { name, .. } => site.files.read(&format!("{}.file", self.key), name, |file| {
                let bytes = text::unpacked(file).map_err(|error| Diagnostic::new("", error.to_string()))?;
                read_entries(Array::open(bytes)?, mesh, site.lattice)
            })?,
        };
        let count = stored.len() / mesh.cell_count();
        for cell in cells.iter().map(|&cell| cell as usize) {
            entries.clear();
            match &self.entries {
                Entries::File { scale, .. } => {
                    entries.extend(stored[cell * count..][..count].iter().map(|k| scale * k))
                }
                Entries::Formulas(formulas) => {
                    formulas.iter().try_for_each(|k| k.at(mesh.centres[cell], 0.0).map(|k| entries.push(k)))?
                }
            }
            let fault = |cause| Diagnostic::new(&self.key, format!("{cause} in {}", mesh.describe(cell)));
            tensors[cell] = tensor_of(&entries, mesh.dimension).map_err(fault)?;
        }
        Ok(())
    }
}

/// Where the rock lies, and what its files are read with.
pub(super) struct Site<'a> {
    pub mesh: &'a Polyhedra,
    pub lattice: Option<&'a [usize]>,
    pub files: &'a Files,
}

impl Rock {
    pub fn compile(
        rest: Option<&DarcyPermeability>,
        regions: &BTreeMap<String, DarcyRegion>,
        compiler: &mut Compiler,
    ) -> Self {
        let rest = rest.map(|rest| rest.compile("permeability".to_owned(), compiler));
        let region = |(name, region): (&String, &DarcyRegion)| {
            (name.clone(), region.permeability.compile(format!("region.{name}.permeability"), compiler))
        };
        Self { rest, regions: regions.iter().map(region).collect() }
    }

    /// Whether the keys alone show that K is diagonal. A file is taken to be.
    pub fn seems_diagonal(&self, dimension: usize) -> bool {
        let is_whole =
            |material: &Material| matches!(&material.entries, Entries::Formulas(entries) if entries.len() > dimension);
        !self.rest.iter().chain(self.regions.iter().map(|region| &region.1)).any(is_whole)
    }

    /// K over the viscosity for each cell, or one for all.
    pub fn mobilities(&self, site: &Site, viscosity: f64) -> Result<Vec<Tensor>, Diagnostic> {
        let uniform =
            self.rest.as_ref().filter(|_| self.regions.is_empty()).and_then(|rest| rest.constant(site.mesh.dimension));
        let mut tensors = if let Some(Ok(tensor)) = uniform { vec![tensor] } else { self.permeabilities(site)? };
        tensors.as_flattened_mut().iter_mut().for_each(|row| *row = point::times(viscosity.recip(), *row));
        Ok(tensors)
    }

    fn permeabilities(&self, site: &Site) -> Result<Vec<Tensor>, Diagnostic> {
        let mesh = site.mesh;
        let (mut tensors, mut region_of) = (vec![Tensor::default(); mesh.cell_count()], vec![None; mesh.cell_count()]);
        for (name, material) in &self.regions {
            let fault = |cause| Diagnostic::new(format!("region.{name}"), cause);
            let cells = &mesh.region(name).map_err(fault)?.members;
            for cell in cells.iter().map(|&cell| cell as usize) {
                if let Some(other) = region_of[cell].replace(name).filter(|&other| other != name) {
                    return Err(fault(format!("{} is also in the region `{}`", mesh.describe(cell), excerpt(other))));
                }
            }
            material.fill(cells, &mut tensors, site)?;
        }
        let left: Vec<u32> = (0..mesh.cell_count() as u32).filter(|&cell| region_of[cell as usize].is_none()).collect();
        match (&self.rest, left.first()) {
            (Some(rest), _) => rest.fill(&left, &mut tensors, site)?,
            (None, Some(&cell)) => {
                let cause = format!("this key is required, since {} is in no `region`", mesh.describe(cell as usize));
                return Err(Diagnostic::new("permeability", cause));
            }
            (None, None) => {}
        }
        Ok(tensors)
    }
}
