//! The key `mesh` of a kind on polyhedra: a file or a generator, and what is done to it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::draft::Draft;
use super::generators::Block;
use super::{Part, Polyhedra};
use crate::base::diagnostic::Diagnostic;
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Function, Point};
use crate::base::point;
use crate::formats::mesh_file;

/// The nodes of all faces of this many cells still have 32-bit places.
const MOST_CELLS: f64 = 2e7;

/// A mesh of polyhedra or polygons, from a `file` or a `generator`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct PolyhedraSettings {
    /// Gmsh 2.2 or 4.1, or VTU.
    #[schema(min_length = 1)]
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    /// In place of a file: a box of hexahedra, or of hexagonal prisms.
    #[serde(skip_serializing_if = "Option::is_none")]
    generator: Option<PolyhedraGenerator>,
    /// The generator's cells along each axis.
    #[schema(min_items = 2, max_items = 3)]
    #[serde(skip_serializing_if = "Option::is_none")]
    cells: Option<Vec<usize>>,
    /// The sides of the box. Default 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<Vec<Formula>>,
    /// The lowest corner of the box. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<Vec<Formula>>,
    /// Moves the generator's nodes at random, the same in every run, by up to this share of a cell along each axis.
    #[schema(minimum = 0.0, exclusive_maximum = 0.5)]
    #[serde(skip_serializing_if = "Option::is_none")]
    perturbation: Option<f64>,
    /// Of the layer that a 2D mesh stands for. Default 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    thickness: Option<Formula>,
    /// Multiplies all coordinates but the thickness, such as 0.3048 from feet to metres.
    #[serde(skip_serializing_if = "Option::is_none")]
    scale: Option<Formula>,
    /// The new place of each node after `scale`, with one formula for each axis.
    #[serde(skip_serializing_if = "Option::is_none")]
    map: Option<Vec<Formula>>,
    /// Further named boundaries. Each takes the faces at whose centre its formula is true, such as "x < 1e-6".
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    boundaries: BTreeMap<String, Formula>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum PolyhedraGenerator {
    Box,
    Hexagons,
}

/// The formulas of the keys.
pub(crate) struct Recipe {
    block: Block,
    is_even: bool,
    scale: f64,
    map: Option<Vec<Function>>,
    boundaries: Vec<Function>,
}

impl Recipe {
    /// The sides of a generator's box, if its cells stay evenly spread.
    pub fn even_size(&self) -> Option<Point> {
        let Block { dimension, size, .. } = self.block;
        let scaled = [0, 1, 2].map(|axis| size[axis] * if axis < dimension { self.scale } else { 1.0 });
        self.is_even.then_some(scaled)
    }
}

/// The cells of a file, or nothing for a generator, with what is known of the mesh before it is built.
pub(crate) struct Opened {
    draft: Option<Draft>,
    pub dimension: usize,
    pub cells: f64,
    /// The faces of all cells, each counted from both sides, and their nodes.
    pub sides: f64,
    pub corners: f64,
}

fn fault(cause: String) -> Diagnostic {
    Diagnostic::new("mesh", cause)
}

fn excess(cells: f64) -> Option<String> {
    (cells > MOST_CELLS).then(|| format!("{cells:.1e} cells are past the limit of {MOST_CELLS:e}"))
}

impl PolyhedraSettings {
    /// As far as the keys show it.
    pub fn dimension(&self) -> Option<usize> {
        self.cells.as_ref().map(Vec::len)
    }

    /// The cells along each axis, if they form a lattice.
    pub fn lattice(&self) -> Option<&[usize]> {
        self.cells.as_deref().filter(|_| self.generator == Some(PolyhedraGenerator::Box))
    }

    /// Whether all cells are boxes along the axes.
    pub fn is_rectangular(&self) -> bool {
        self.lattice().is_some() && self.map.is_none() && self.perturbation.unwrap_or(0.0) == 0.0
    }

    pub fn is_from_file(&self) -> bool {
        self.file.is_some()
    }

    fn generated_cells(&self) -> f64 {
        let cells: Vec<f64> = self.cells.iter().flatten().map(|&count| count as f64).collect();
        let halves = match (self.generator, &cells[..]) {
            (Some(PolyhedraGenerator::Hexagons), [_, rows, layers @ ..]) => {
                (0.5 * rows).floor() * layers.first().unwrap_or(&1.0)
            }
            _ => 0.0,
        };
        cells.iter().product::<f64>() + halves
    }

    pub fn compile(&self, compiler: &mut Compiler) -> Recipe {
        let (dimension, counts) = (compiler.dimensions(), self.cells.as_deref().unwrap_or_default());
        let shapes_box = self.size.is_some() || self.origin.is_some() || self.perturbation.is_some();
        if self.file.is_some() == self.generator.is_some() {
            compiler.fault("mesh", "give either a `file` or a `generator`");
        } else if self.file.is_some() && (self.cells.is_some() || shapes_box) {
            compiler.fault("mesh", "`cells`, `size`, `origin` and `perturbation` belong to a generator");
        } else if self.generator.is_some() && (counts.is_empty() || counts.contains(&0)) {
            compiler.fault("mesh.cells", "a generator needs cells such as [32, 32] or [16, 16, 8]");
        } else if let Some(cause) = excess(self.generated_cells()) {
            compiler.fault("mesh.cells", cause);
        }
        if self.thickness.is_some() && dimension == 3 {
            compiler.fault("mesh.thickness", "only a 2D mesh has a thickness, and this one is 3D");
        }
        let one = Formula::Number(1.0);
        let mut size = compiler.per_axis("mesh.size", self.size.as_deref(), &one, Compiler::positive);
        size.push(compiler.positive("mesh.thickness", self.thickness.as_ref().unwrap_or(&one)));
        let origin = compiler.per_axis("mesh.origin", self.origin.as_deref(), &Formula::default(), Compiler::constant);
        let cells = [0, 1, 2].map(|axis| counts.get(axis).copied().unwrap_or(1));
        let named = self.boundaries.iter();
        Recipe {
            block: Block { dimension, cells, origin: point::padded(&origin), size: point::padded(&size) },
            is_even: self.file.is_none() && self.map.is_none(),
            scale: compiler.positive("mesh.scale", self.scale.as_ref().unwrap_or(&one)),
            map: compiler.given_vector("mesh.map", &self.map),
            boundaries: named.map(|(name, test)| compiler.field(&format!("mesh.boundaries.{name}"), test)).collect(),
        }
    }

    pub fn open(&self, files: &Files) -> Result<Opened, Diagnostic> {
        let Some(name) = &self.file else {
            let (dimension, cells) = (self.dimension().unwrap_or(3), self.generated_cells());
            let [sides, corners] =
                if self.lattice().is_some() { [6.0, 24.0] } else { [8.0, 36.0] }.map(|each| each * cells);
            return Ok(Opened { draft: None, dimension, cells, sides, corners });
        };
        let read = |file| Draft::from_file(mesh_file::read(file)?).map_err(|cause| Diagnostic::new("", cause));
        let draft = files.read("mesh.file", name, read)?;
        let (mut sides, mut corners) = (0.0, 0.0);
        for cell in 0..draft.cells.len() {
            let around = draft.cells.get(cell).1.len() as f64;
            match draft.dimension {
                2 => (sides, corners) = (sides + around + 2.0, corners + 6.0 * around),
                _ => draft
                    .cells
                    .for_faces(cell, &mut |face| (sides, corners) = (sides + 1.0, corners + face.len() as f64)),
            }
        }
        let (dimension, cells) = (draft.dimension, draft.cells.len() as f64);
        excess(cells)
            .map_or(Ok(Opened { draft: Some(draft), dimension, cells, sides, corners }), |cause| Err(fault(cause)))
    }

    pub fn build(&self, opened: Opened, recipe: &Recipe) -> Result<Polyhedra, Diagnostic> {
        let (block, dimension) = (&recipe.block, opened.dimension);
        let draft = match opened.draft {
            Some(mut draft) if dimension == 2 => {
                draft.extrude(&[0.0, block.size[2]]);
                draft
            }
            Some(draft) => draft,
            None if self.lattice().is_some() => block.of_hexahedra(),
            None => block.of_hexagons(),
        };
        let mut mesh = Polyhedra::connect(draft).map_err(fault)?;
        if self.generator.is_some() {
            block.name_sides(&mut mesh);
            self.perturbation.inspect(|&share| block.perturb(&mut mesh.points, share));
        }
        for place in &mut mesh.points {
            let scaled = point::times(recipe.scale, *place);
            let moved = recipe.map.as_ref().map_or(Ok(scaled), |map| Function::vector_at(map, scaled, 0.0))?;
            place[..dimension].copy_from_slice(&moved[..dimension]);
        }
        mesh.measure().map_err(fault)?;
        for (name, test) in self.boundaries.keys().zip(&recipe.boundaries) {
            name_boundary(&mut mesh, name, test)?;
        }
        Ok(mesh)
    }
}

/// Takes the faces that pass the test from the boundaries that had them.
fn name_boundary(mesh: &mut Polyhedra, name: &str, test: &Function) -> Result<(), Diagnostic> {
    let is_lid = |area: Point| mesh.dimension == 2 && area[2].abs() > area[0].hypot(area[1]);
    let mut members = Vec::new();
    for face in mesh.outer_faces().filter(|&face| !is_lid(mesh.areas[face])) {
        if test.at(mesh.face_centres[face], 0.0)? != 0.0 {
            members.push(face as u32);
        }
    }
    let is_taken = mesh.boundaries.iter().any(|part| part.name == name);
    if is_taken || members.is_empty() {
        let cause = if is_taken { "another boundary has this name" } else { "this holds at no face of the boundary" };
        return Err(Diagnostic::new(format!("mesh.boundaries.{name}"), cause));
    }
    mesh.boundaries.iter_mut().for_each(|part| part.members.retain(|face| members.binary_search(face).is_err()));
    let tag = mesh.boundaries.iter().map(|part| part.tag).max().unwrap_or(0).saturating_add(1);
    mesh.boundaries.push(Part { name: name.to_owned(), tag, members, strays: 0 });
    Ok(())
}
