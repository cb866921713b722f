//! The key `mesh` of a kind that solves on a surface.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Surface, generators};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::files::Files;
use crate::base::formula::{Compiler, Formula, Function, Point};
use crate::base::point;
use crate::formats::mesh_file;
use crate::mesh::facets::Facets;
use crate::mesh::{Corners, Group, Mesh, corners_of};

const MOST_TRIANGLES: f64 = 1e6;
const LEAFLETS: usize = 3;

/// A surface of triangles, from a `file` or a `generator`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(crate) struct SurfaceSettings {
    /// Gmsh 2.2 or 4.1, STL or VTU.
    #[schema(min_length = 1)]
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    /// In place of a file.
    #[serde(skip_serializing_if = "Option::is_none")]
    generator: Option<SurfaceGenerator>,
    /// A rectangle's along x and y. An annulus's or cylinder's around and across. One number for the others.
    #[serde(skip_serializing_if = "Option::is_none")]
    cells: Option<Vec<usize>>,
    /// A rectangle's sides, an annulus's radii, a cylinder's or valve's radius and height, or else the radius.
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<Vec<Formula>>,
    /// Of a valve. Default 3.
    #[schema(minimum = 2, maximum = 12)]
    #[serde(skip_serializing_if = "Option::is_none")]
    leaflets: Option<usize>,
    /// How often every edge is halved.
    #[serde(default)]
    #[schema(maximum = 9)]
    refine: u32,
    /// Multiplies all coordinates.
    #[serde(skip_serializing_if = "Option::is_none")]
    scale: Option<Formula>,
    /// The new place of each node after `scale`, with one formula for each axis.
    #[serde(skip_serializing_if = "Option::is_none")]
    map: Option<Vec<Formula>>,
    /// Further named edges. Each takes those of the rim at whose centre its formula is true, such as "x < 1e-6".
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    boundaries: BTreeMap<String, Formula>,
    /// Further named regions. Each takes the triangles at whose centre its formula is true.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    regions: BTreeMap<String, Formula>,
    /// Further named points. Each takes the node nearest to its place.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    points: BTreeMap<String, Vec<Formula>>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum SurfaceGenerator {
    Rectangle,
    Disc,
    Annulus,
    SlitAnnulus,
    Sphere,
    Cylinder,
    Valve,
}

impl SurfaceGenerator {
    /// The fewest cells, an example of them, and the default size.
    fn needs(self) -> (&'static [usize], &'static str, &'static [f64]) {
        match self {
            Self::Rectangle => (&[1, 1], "[40, 4], along x and y", &[1.0, 1.0]),
            Self::Disc => (&[1], "[10], along its radius", &[1.0]),
            Self::Annulus | Self::SlitAnnulus => (&[6, 1], "[64, 6], at least 6 around and then across", &[0.5, 1.0]),
            Self::Sphere => (&[1], "[8], along each edge of an icosahedron", &[1.0]),
            Self::Cylinder => (&[6, 1], "[48, 10], at least 6 around and then along", &[1.0, 1.0]),
            Self::Valve => {
                (&[2], "[20], at least 2 from a leaflet's centre to its arc", &[30.0 / std::f64::consts::PI, 10.0])
            }
        }
    }
}

/// The formulas of the keys.
pub(crate) struct Recipe {
    size: [f64; 2],
    scale: f64,
    map: Option<Vec<Function>>,
    boundaries: Vec<Function>,
    regions: Vec<Function>,
    points: Vec<Point>,
}

pub(crate) fn compile_place(path: &str, given: &[Formula], compiler: &mut Compiler) -> Point {
    point::padded(&compiler.per_axis(path, Some(given), &Formula::default(), Compiler::constant))
}

impl SurfaceSettings {
    pub fn compile(&self, compiler: &mut Compiler) -> Recipe {
        let (fewest, example, default_size) = self.generator.map_or((&[][..], "", &[][..]), SurfaceGenerator::needs);
        let cells = self.cells.as_deref().unwrap_or_default();
        if self.file.is_some() == self.generator.is_some() {
            compiler.fault("mesh", "give a `file` or a `generator`, and not both");
        } else if self.file.is_some() && (self.cells.is_some() || self.size.is_some()) {
            compiler.fault("mesh", "`cells` and `size` belong to a generator; a file takes `scale` and `refine`");
        } else if cells.len() != fewest.len() || cells.iter().zip(fewest).any(|(given, fewest)| given < fewest) {
            compiler.fault("mesh.cells", format!("this generator needs cells such as {example}"));
        } else if self.size.as_ref().is_some_and(|size| size.len() != default_size.len()) {
            compiler.fault("mesh.size", format!("this generator needs a list of {}", default_size.len()));
        } else if self.leaflets.is_some() && self.generator != Some(SurfaceGenerator::Valve) {
            compiler.fault("mesh.leaflets", "only a valve has leaflets");
        } else if let Err(excess) = self.refined(self.generated_triangles()) {
            compiler.fault(&excess.path, excess.message);
        }
        let mut size = [0, 1].map(|index| default_size.get(index).copied().unwrap_or(1.0));
        for (index, formula) in self.size.iter().flatten().take(2).enumerate() {
            size[index] = compiler.positive(&format!("mesh.size[{index}]"), formula);
        }
        let is_annulus = matches!(self.generator, Some(SurfaceGenerator::Annulus | SurfaceGenerator::SlitAnnulus));
        if is_annulus && size[0] >= size[1] && !compiler.has_fault("mesh.size") {
            compiler.fault("mesh.size", "give the inner radius and then a larger outer one");
        }
        let [boundaries, regions] =
            [("boundaries", &self.boundaries), ("regions", &self.regions)].map(|(key, named)| {
                named.iter().map(|(name, formula)| compiler.field(&format!("mesh.{key}.{name}"), formula)).collect()
            });
        Recipe {
            size,
            scale: self.scale.as_ref().map_or(1.0, |scale| compiler.positive("mesh.scale", scale)),
            map: self.map.as_ref().map(|map| compiler.vector("mesh.map", Some(map))),
            boundaries,
            regions,
            points: self
                .points
                .iter()
                .map(|(name, at)| compile_place(&format!("mesh.points.{name}"), at, compiler))
                .collect(),
        }
    }

    fn generated_triangles(&self) -> f64 {
        let cells: Vec<f64> = self.cells.iter().flatten().map(|&count| count as f64).collect();
        match (self.generator, &cells[..]) {
            (Some(SurfaceGenerator::Disc), [n]) => 6.0 * n * n,
            (Some(SurfaceGenerator::Sphere), [n]) => 20.0 * n * n,
            (Some(_), [n]) => std::f64::consts::PI * n * n * self.leaflets.unwrap_or(LEAFLETS) as f64,
            (Some(_), [first, second]) => 2.0 * first * second,
            _ => 0.0,
        }
    }

    fn refined(&self, triangles: f64) -> Result<f64, Diagnostic> {
        let (count, path) =
            (triangles * 4f64.powi(self.refine as i32), if self.refine > 0 { "mesh.refine" } else { "mesh" });
        if count > MOST_TRIANGLES {
            return Err(Diagnostic::new(
                path,
                format!("this gives {count:.1e} triangles, past the limit of {MOST_TRIANGLES:e}"),
            ));
        }
        Ok(count)
    }

    /// The number of triangles in the end, or about that. No surface is generated.
    pub fn triangles(&self, files: &Files) -> Result<f64, Diagnostic> {
        let read = self.file.as_ref().map(|name| read(name, files)).transpose()?;
        self.refined(read.map_or(self.generated_triangles(), |mesh| mesh.cells.len() as f64))
    }

    /// The mesh as it is read or generated.
    pub fn source(&self, recipe: &Recipe, files: &Files) -> Result<Mesh, Diagnostic> {
        self.file.as_ref().map_or_else(|| Ok(self.generate(recipe.size)), |name| read(name, files))
    }

    pub fn open(&self, recipe: &Recipe, files: &Files) -> Result<Surface, Diagnostic> {
        let mut mesh = self.source(recipe, files)?;
        self.refined(mesh.cells.len() as f64)?;
        (0..self.refine).for_each(|_| mesh.refine());
        for place in &mut mesh.points {
            *place = point::times(recipe.scale, *place);
            if let Some(map) = &recipe.map {
                *place = Function::vector_at(map, *place, 0.0)?;
            }
        }
        self.name_parts(recipe, &mut mesh)?;
        Surface::new(mesh).map_err(|cause| Diagnostic::new("mesh", cause))
    }

    fn generate(&self, size: [f64; 2]) -> Mesh {
        let cells = [0, 1].map(|index| self.cells.iter().flatten().nth(index).copied().unwrap_or(1));
        match self.generator {
            Some(SurfaceGenerator::Rectangle) | None => generators::rectangle(cells, size),
            Some(SurfaceGenerator::Disc) => generators::disc(cells[0], size[0]),
            Some(SurfaceGenerator::Annulus) => generators::annulus(cells, size, false),
            Some(SurfaceGenerator::SlitAnnulus) => generators::annulus(cells, size, true),
            Some(SurfaceGenerator::Sphere) => generators::sphere(cells[0], size[0]),
            Some(SurfaceGenerator::Cylinder) => generators::cylinder(cells, size),
            Some(SurfaceGenerator::Valve) => generators::valve(cells[0], size, self.leaflets.unwrap_or(LEAFLETS)),
        }
    }

    fn name_parts(&self, recipe: &Recipe, mesh: &mut Mesh) -> Result<(), Diagnostic> {
        let rim: Vec<Corners> = Facets::of(mesh).on_boundary().map(|side| side.0).collect();
        for (name, formula) in self.boundaries.keys().zip(&recipe.boundaries) {
            let members: Vec<_> =
                chosen(mesh, 1, rim.iter().copied(), formula)?.into_iter().map(|edge| rim[edge]).collect();
            let lack = members.is_empty().then(|| "this is true at the centre of no edge of the rim".to_owned());
            add_group(mesh, 1, name, members, lack)?;
        }
        for (name, formula) in self.regions.keys().zip(&recipe.regions) {
            let cells = chosen(mesh, 2, mesh.cells.iter().map(|cell| cell.corners), formula)?;
            let lack = cells.is_empty().then(|| "this is true at the centre of no triangle".to_owned());
            let (tag, mut widened) = (add_group(mesh, 2, name, Vec::new(), lack)?, BTreeMap::new());
            for cell in cells {
                let membership = &mut mesh.cells[cell].membership;
                *membership = *widened.entry(*membership).or_insert_with_key(|&old| {
                    mesh.memberships.push([&mesh.memberships[old as usize][..], &[tag]].concat());
                    mesh.memberships.len() as u32 - 1
                });
            }
        }
        for (name, &at) in self.points.keys().zip(&recipe.points) {
            let apart = |node: u32, from: Point| point::length(point::minus(mesh.points[node as usize], from));
            let corners =
                mesh.cells.iter().flat_map(|cell| (0..3).map(|k| (cell.corners[k], cell.corners[(k + 1) % 3])));
            let (node, next) = corners.min_by(|a, b| apart(a.0, at).total_cmp(&apart(b.0, at))).unwrap_or_default();
            let (nearest, distance) = (mesh.points[node as usize], apart(node, at));
            let (edge, nearest) = (apart(next, nearest), point::describe(nearest, 3));
            let lack =
                (distance > edge).then(|| format!("this place is off the surface, whose nearest node is at {nearest}"));
            mesh.notes.extend(
                (distance > 1e-3 * edge).then(|| format!("The point `{}` is the node at {nearest}.", excerpt(name))),
            );
            add_group(mesh, 0, name, vec![corners_of(&[node])], lack)?;
        }
        Ok(())
    }
}

fn read(name: &str, files: &Files) -> Result<Mesh, Diagnostic> {
    files.read("mesh.file", name, |file| match Mesh::surface_from_file(mesh_file::read(file)?) {
        Ok(mesh) if mesh.dimension == 2 => Ok(mesh),
        Ok(_) => Err(Diagnostic::new("", "this mesh has tetrahedra; mesh the surface alone, as `gmsh -2` does")),
        Err(cause) => Err(Diagnostic::new("", cause)),
    })
}

/// The places in the list of the simplices at whose centre the formula is true.
fn chosen(
    mesh: &Mesh,
    dimension: usize,
    all: impl Iterator<Item = Corners>,
    formula: &Function,
) -> Result<Vec<usize>, Diagnostic> {
    let mut places = Vec::new();
    for (place, corners) in all.enumerate() {
        places.extend((formula.at(mesh.simplex(dimension, corners).centroid(), 0.0)? != 0.0).then_some(place));
    }
    Ok(places)
}

/// Returns its tag. `lack` says why there is nothing to name.
fn add_group(
    mesh: &mut Mesh,
    dimension: usize,
    name: &str,
    members: Vec<Corners>,
    lack: Option<String>,
) -> Result<i64, Diagnostic> {
    let taken = mesh
        .groups
        .iter()
        .any(|group| group.name == name)
        .then(|| "the mesh already has a group of this name".to_owned());
    if let Some(cause) = taken.or(lack) {
        return Err(Diagnostic::new(format!("mesh.{}.{name}", ["points", "boundaries", "regions"][dimension]), cause));
    }
    let tag = mesh.groups.iter().map(|group| group.tag.saturating_add(1)).max().unwrap_or(1);
    mesh.groups.push(Group { dimension, tag, name: name.to_owned(), members });
    Ok(tag)
}
