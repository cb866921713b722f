//! The key `mesh`: a file or a generator, and what is done to it before a solve.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::facets::Facets;
use super::{Group, Mesh};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Function, Parameters, Point};
use crate::base::point;
use crate::base::units::counted;
use crate::formats::mesh_file;

/// A Taylor-Hood matrix on this many tetrahedra still has 32-bit indices.
pub(crate) const MOST_CELLS: f64 = 8e6;
/// A generator's cells along an axis, where only the names and the rough shape are wanted.
const CELLS_OF_SKETCH: usize = 8;

/// A mesh of triangles or tetrahedra, from a `file` or a `generator`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct MeshSettings {
    /// Gmsh 2.2 or 4.1, or VTU, of the first or the second order.
    #[schema(min_length = 1)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// In place of a file.
    #[serde(skip_serializing_if = "Option::is_none")]
    generator: Option<MeshGenerator>,
    /// For a box, along each axis. For a pipe, along its radius and its length. For a ventricle, along its radius.
    #[schema(min_items = 1, max_items = 3)]
    #[serde(skip_serializing_if = "Option::is_none")]
    cells: Option<Vec<usize>>,
    /// A box's sides, default 1. A pipe's radius and length, default 1. A ventricle's semi-axes, default [28, 28, 75].
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<Vec<Formula>>,
    /// The lowest corner of a box. Default 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    origin: Option<Vec<Formula>>,
    /// The group of cells to solve on. Default: all cells.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub region: Option<String>,
    /// Multiplies all coordinates, such as 1e-3 from millimetres to metres.
    #[serde(skip_serializing_if = "Option::is_none")]
    scale: Option<Formula>,
    /// The new place of each node after `scale`, with one formula for each axis.
    #[serde(skip_serializing_if = "Option::is_none")]
    map: Option<Vec<Formula>>,
    /// Further named boundaries. Each takes the faces at whose centre its formula is true, such as "x < 1e-6".
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    boundaries: BTreeMap<String, Formula>,
    /// How often every cell is halved along its edges.
    #[serde(default)]
    #[schema(maximum = 12)]
    refine: u32,
    /// Whether a cell with all its corners on the boundary is cut at its centre. Default true in 3D.
    #[serde(skip_serializing_if = "Option::is_none")]
    split_boundary_cells: Option<bool>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum MeshGenerator {
    Box,
    Pipe,
    Ventricle,
}

/// The formulas of the keys.
struct Recipe {
    size: Point,
    origin: Point,
    scale: f64,
    map: Option<Vec<Function>>,
    boundaries: Vec<Function>,
}

impl MeshSettings {
    /// As far as the keys show it.
    pub fn dimension(&self) -> Option<usize> {
        match self.generator {
            Some(MeshGenerator::Box) => self.cells.as_ref().map(|cells| cells.len().max(2)),
            Some(_) => Some(3),
            None => self.map.as_ref().map(|map| map.len().clamp(2, 3)),
        }
    }

    /// The keys are checked with the parameters of `compiler`'s case, whose own faults that has found.
    pub fn validate(&self, parameters: &Parameters, compiler: &mut Compiler) {
        let faults = self.compile(parameters, compiler.dimensions()).err().into_iter().flatten();
        faults
            .filter(|fault| fault.path.starts_with("mesh"))
            .for_each(|fault| compiler.fault(&fault.path, fault.message));
    }

    fn compile(&self, parameters: &Parameters, dimension: usize) -> Result<Recipe, Vec<Diagnostic>> {
        let mut compiler = Compiler::new(parameters, dimension, false);
        let (counts, default_size, example): (_, &[f64], _) = match self.generator {
            Some(MeshGenerator::Box) => (dimension, &[1.0; 3][..dimension], "[16, 16] or [8, 8, 8]"),
            Some(MeshGenerator::Pipe) => (2, &[1.0; 2], "[4, 20], along its radius and its length"),
            Some(MeshGenerator::Ventricle) => (1, &[28.0, 28.0, 75.0], "[4] or another multiple of 4"),
            None => (0, &[], ""),
        };
        let (cells, multiple) = (self.cells.as_deref().unwrap_or_default(), if counts == 1 { 4 } else { 1 });
        if self.file.is_some() == self.generator.is_some() {
            compiler.fault("mesh", "give a `file` or a `generator`, and not both");
        } else if self.file.is_some() && (self.cells.is_some() || self.size.is_some() || self.origin.is_some()) {
            compiler
                .fault("mesh", "`cells`, `size` and `origin` belong to a generator; a file takes `scale` and `refine`");
        } else if cells.len() != counts || cells.iter().any(|&count| count == 0 || count % multiple != 0) {
            compiler.fault("mesh.cells", format!("this generator needs cells such as {example}"));
        } else if self.size.as_ref().is_some_and(|size| size.len() != default_size.len()) {
            compiler.fault("mesh.size", format!("this generator needs {} sizes", default_size.len()));
        } else if self.origin.is_some() && self.generator != Some(MeshGenerator::Box) {
            compiler.fault("mesh.origin", "only a box has an origin; move another mesh with `map`");
        } else if let Some(excess) = self.excess(self.generated_cells(), dimension) {
            compiler.fault(&excess.path, excess.message);
        }
        let mut size = point::padded(default_size);
        for (axis, formula) in self.size.iter().flatten().take(3).enumerate() {
            size[axis] = compiler.positive(&format!("mesh.size[{axis}]"), formula);
        }
        let origin = compiler.per_axis("mesh.origin", self.origin.as_deref(), &Formula::default(), Compiler::constant);
        let mut boundary = |(name, formula): (&String, _)| compiler.field(&format!("mesh.boundaries.{name}"), formula);
        let recipe = Recipe {
            size,
            origin: point::padded(&origin),
            boundaries: self.boundaries.iter().map(&mut boundary).collect(),
            scale: self.scale.as_ref().map_or(1.0, |scale| compiler.positive("mesh.scale", scale)),
            map: self.map.as_ref().map(|map| compiler.vector("mesh.map", Some(map))),
        };
        compiler.finish(recipe)
    }

    fn generated_cells(&self) -> f64 {
        let cells: Vec<f64> = self.cells.iter().flatten().map(|&count| count as f64).collect();
        match (self.generator, &cells[..]) {
            (Some(MeshGenerator::Pipe), [rings, layers]) => 18.0 * rings * rings * layers,
            (Some(MeshGenerator::Ventricle), [n]) => 24.0 * n.powi(3),
            (Some(_), [nx, ny]) => 2.0 * nx * ny,
            (Some(_), _) => 6.0 * cells.iter().product::<f64>(),
            (None, _) => 0.0,
        }
    }

    fn refined(&self, cells: f64, dimension: usize) -> f64 {
        cells * f64::from(1 << dimension).powi(self.refine as i32)
    }

    fn excess(&self, cells: f64, dimension: usize) -> Option<Diagnostic> {
        let (cells, path) = (self.refined(cells, dimension), if self.refine > 0 { "mesh.refine" } else { "mesh" });
        (cells > MOST_CELLS)
            .then(|| Diagnostic::new(path, format!("this gives {cells:.1e} cells, past the limit of {MOST_CELLS:e}")))
    }

    /// The mesh as it is read or generated, and the cells that it will have in the end.
    /// Where those are more than `most`, a generator gives only a sketch.
    pub fn open(&self, parameters: &Parameters, files: &Files, most: f64) -> Result<(Mesh, f64), Vec<Diagnostic>> {
        if let Some(name) = &self.file {
            let read = |file| {
                Mesh::from_file(mesh_file::read(file)?)
                    .and_then(with_volume)
                    .map_err(|cause| Diagnostic::new("", cause))
            };
            let mut mesh = files.read("mesh.file", name, read).map_err(|fault| vec![fault])?;
            self.keep_region(&mut mesh).map_err(|cause| vec![Diagnostic::new("mesh.region", cause)])?;
            let (cells, dimension) = (mesh.cells.len() as f64, mesh.dimension);
            return self
                .excess(cells, dimension)
                .map_or(Ok((mesh, self.refined(cells, dimension))), |fault| Err(vec![fault]));
        }
        let dimension = self.dimension().unwrap_or(3);
        let (Recipe { size, origin, .. }, total) =
            (self.compile(parameters, dimension)?, self.refined(self.generated_cells(), dimension));
        let limit = if total > most { CELLS_OF_SKETCH } else { usize::MAX };
        let cells: Vec<usize> = self.cells.iter().flatten().map(|&count| count.min(limit)).collect();
        let mut mesh = match self.generator {
            Some(MeshGenerator::Pipe) => Mesh::of_pipe([cells[0], cells[1]], size[0], size[1]),
            Some(MeshGenerator::Ventricle) => Mesh::of_ventricle(cells[0], size),
            _ => Mesh::of_box(&cells, origin, size),
        };
        self.keep_region(&mut mesh).map_err(|cause| vec![Diagnostic::new("mesh.region", cause)])?;
        Ok((mesh, total))
    }

    fn keep_region(&self, mesh: &mut Mesh) -> Result<(), String> {
        if let Some(name) = &self.region {
            let (group, all) = (mesh.groups[mesh.group(mesh.dimension, name)?].clone(), mesh.cells.len());
            mesh.cells = mesh.cells.iter().filter(|cell| mesh.belongs(cell, &group)).copied().collect();
            mesh.notes.push(format!("The region `{}` has {} of the {all} cells.", excerpt(name), mesh.cells.len()));
        }
        Ok(())
    }

    /// Scales, maps and names an opened mesh, and makes sure that it is one sound piece.
    /// A sketch may lack the faces that a formula means.
    pub fn shape(&self, mesh: &mut Mesh, parameters: &Parameters, is_sketch: bool) -> Result<(), Vec<Diagnostic>> {
        let recipe = self.compile(parameters, mesh.dimension)?;
        recipe
            .move_points(mesh)
            .and_then(|()| self.name_boundaries(&recipe, mesh, is_sketch))
            .map_err(|fault| vec![fault])?;
        let facets = Facets::of(mesh);
        let pieces = Some(facets.pieces(mesh.cells.len())).filter(|&pieces| pieces > 1).map(|pieces| {
            format!("the mesh has {pieces} pieces that share no face. Join them, in Gmsh by `Coherence`, or choose one with mesh.region")
        });
        facets
            .flaw(mesh)
            .or(pieces)
            .filter(|_| !is_sketch)
            .map_or(Ok(()), |cause| Err(vec![Diagnostic::new("mesh", cause)]))
    }

    fn name_boundaries(&self, recipe: &Recipe, mesh: &mut Mesh, is_sketch: bool) -> Result<(), Diagnostic> {
        let dimension = mesh.dimension - 1;
        let outer: Vec<_> =
            if self.boundaries.is_empty() { Vec::new() } else { Facets::of(mesh).on_boundary().collect() };
        for (name, formula) in self.boundaries.keys().zip(&recipe.boundaries) {
            let fault = |cause| Err(Diagnostic::new(format!("mesh.boundaries.{name}"), cause));
            let mut members = Vec::new();
            for &(corners, _) in &outer {
                members
                    .extend((formula.at(mesh.simplex(dimension, corners).centroid(), 0.0)? != 0.0).then_some(corners));
            }
            if mesh.groups.iter().any(|group| group.dimension == dimension && group.name == *name) {
                return fault("the mesh already has a boundary of this name");
            } else if members.is_empty() && !is_sketch {
                return fault("this is true at the centre of no face of the boundary");
            }
            let of_boundary = mesh.groups.iter_mut().filter(|group| group.dimension == dimension);
            let mut tag = 1;
            for group in of_boundary {
                group.members.retain(|&member| members.binary_search(&super::sorted(member)).is_err());
                tag = tag.max(group.tag.saturating_add(1));
            }
            mesh.groups.push(Group { dimension, tag, name: name.clone(), members });
        }
        Ok(())
    }

    /// Refines and splits a shaped mesh, and orders its cells for speed.
    pub fn finish(&self, mesh: &mut Mesh) {
        self.refine(mesh);
        self.split_and_sort(mesh);
    }

    /// The same for a kind without a pressure, whose cells are split only if the case says so.
    pub fn finish_unsplit(&self, mesh: &mut Mesh) {
        if self.split_boundary_cells.is_some() { self.finish(mesh) } else { self.refine(mesh) }
    }

    /// The same for finite volumes, which have straight edges and any order of cells.
    pub fn finish_straight(&self, mesh: &mut Mesh) {
        self.finish_unsplit(mesh);
        mesh.middles.clear();
        mesh.sort_cells();
    }

    pub fn refine(&self, mesh: &mut Mesh) {
        (0..self.refine).for_each(|_| mesh.refine());
    }

    /// For the cells of a fluid, whose pressure needs a corner of each inside.
    pub fn split_and_sort(&self, mesh: &mut Mesh) {
        if self.split_boundary_cells.unwrap_or(mesh.dimension == 3) {
            let count = mesh.split_boundary_cells();
            mesh.notes.extend(
                (count > 0).then(|| format!("Split {} with all corners on the boundary.", counted(count, "cell"))),
            );
        }
        mesh.sort_cells();
    }
}

impl Recipe {
    fn move_points(&self, mesh: &mut Mesh) -> Result<(), Diagnostic> {
        for place in mesh.frames.iter_mut().chain([&mut mesh.points]).flatten() {
            *place = point::times(self.scale, *place);
            if let Some(map) = &self.map {
                *place = Function::vector_at(map, *place, 0.0)?;
            }
        }
        if self.map.is_some() {
            mesh.orient();
        }
        Ok(())
    }
}

fn with_volume(mesh: Mesh) -> Result<Mesh, String> {
    if !mesh.is_surface {
        return Ok(mesh);
    }
    Err(format!(
        "this is a surface of {}, with no cells inside. Fill it with tetrahedra, as `gmsh -3` does with a physical \
         volume; a 2D mesh must lie in a plane z = const",
        counted(mesh.cells.len(), "triangle")
    ))
}
