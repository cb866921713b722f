//! VTK's unstructured grids. An array of whole numbers on the cells gives the groups.

use super::vtu_arrays::{Array, Document};
use super::{HEXAHEDRON, Kind, MeshFile, NODE_COUNTS, PRISM, PYRAMID, QUADRILATERAL, unsupported};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::formats::vtk::Shape;

/// What meshio, VMTK and SimVascular call the array of groups. Without one of these, the first that fits is taken.
const MARKERS: [&str; 3] = ["gmsh:physical", "CellEntityIds", "ModelFaceID"];
/// An array with more values than this is a field or a numbering.
const MOST_GROUPS: usize = 1000;

pub(super) fn read(bytes: &[u8]) -> Result<MeshFile, Diagnostic> {
    mesh_of(&Document::parse(bytes)?).map_err(|cause| Diagnostic::new("", cause))
}

/// The kind and the number of nodes of a type of cell.
fn shape(code: f64) -> Result<(Kind, usize), String> {
    const PIXEL: Kind = Kind::Polytope(Shape::Polygon, &[0, 1, 3, 2]);
    const VOXEL: Kind = Kind::Polytope(Shape::Hexahedron, &[0, 1, 3, 2, 4, 5, 7, 6]);
    let (dimension, order) = match code as u8 {
        1 => (0, 0),
        3 => (1, 0),
        21 => (1, 1),
        5 => (2, 0),
        22 => (2, 1),
        10 => (3, 0),
        24 => (3, 1),
        8 => return Ok((PIXEL, 4)),
        9 => return Ok((QUADRILATERAL, 4)),
        23 => return Ok((QUADRILATERAL, 8)),
        28 => return Ok((QUADRILATERAL, 9)),
        11 => return Ok((VOXEL, 8)),
        12 => return Ok((HEXAHEDRON, 8)),
        25 => return Ok((HEXAHEDRON, 20)),
        29 => return Ok((HEXAHEDRON, 27)),
        13 => return Ok((PRISM, 6)),
        26 => return Ok((PRISM, 15)),
        32 => return Ok((PRISM, 18)),
        14 => return Ok((PYRAMID, 5)),
        27 => return Ok((PYRAMID, 13)),
        _ => return Err(unsupported(&format!("cells of VTK's type {code}"))),
    };
    Ok((Kind::Simplex(dimension), NODE_COUNTS[dimension][order]))
}

fn mesh_of(document: &Document) -> Result<MeshFile, String> {
    let kind = document.attribute("type");
    if kind != "UnstructuredGrid" {
        return Err(format!("this VTK file holds `{}`; save it as an unstructured grid, a .vtu", excerpt(kind)));
    } else if document.pieces != 1 {
        return Err(format!("the grid has {} pieces; merge them into one", document.pieces));
    }
    let numbers = |section: &str, name: Option<&str>| {
        let fits = |array: &&Array| array.section == section && name.is_none_or(|name| array.attribute("Name") == name);
        document
            .numbers(document.arrays.iter().find(fits).ok_or(format!("the grid has no {}", name.unwrap_or(section)))?)
    };
    let coordinates = numbers("Points", None)?;
    let ((points, []), true) = (coordinates.as_chunks::<3>(), coordinates.iter().all(|x| x.is_finite())) else {
        return Err("the points do not each have three finite coordinates".to_owned());
    };
    let of_cells = |name| numbers("Cells", Some(name));
    let (connectivity, offsets, types) = (of_cells("connectivity")?, of_cells("offsets")?, of_cells("types")?);
    if offsets.len() != types.len() || offsets.last().map_or(0, |&end| end as usize) != connectivity.len() {
        return Err("the cells' connectivity, offsets and types do not fit each other".to_owned());
    }
    let (markers, mut start) = (markers(document, types.len()), 0);
    let mut mesh = MeshFile { format: "VTU".to_owned(), points: points.to_vec(), ..MeshFile::default() };
    let is_polyhedron = |code: f64| code == f64::from(Shape::Polyhedron as u8);
    let faces = types.iter().any(|&code| is_polyhedron(code)).then(|| faces_of_cells(&of_cells)).transpose()?;
    let as_nodes = |listed: &[f64]| -> Option<Vec<u32>> {
        listed.iter().map(|node| (0.0..points.len() as f64).contains(node).then_some(*node as u32)).collect()
    };
    for (cell, (&end, &code)) in offsets.iter().zip(&types).enumerate() {
        let listed = connectivity.get(std::mem::replace(&mut start, end as usize)..end as usize).unwrap_or_default();
        let (label, tags) = (cell as u64, markers.get(cell..=cell).unwrap_or_default());
        let lacks = |count: &str| format!("cell {cell} does not have {count} of the grid's points, as its type needs");
        if is_polyhedron(code) {
            let own = faces.as_ref().and_then(|faces| faces.get(cell)).filter(|own| !own.is_empty());
            let mut nodes = Vec::new();
            for face in own.ok_or(format!("cell {cell} is a polyhedron without faces"))? {
                nodes.push(face.len() as u32);
                nodes
                    .extend(as_nodes(face).filter(|face| face.len() > 2).ok_or_else(|| lacks("faces with 3 or more"))?);
            }
            mesh.push_polytope(Shape::Polyhedron, label, &nodes, tags);
        } else if code == f64::from(Shape::Polygon as u8) {
            let nodes = as_nodes(listed).filter(|nodes| nodes.len() > 2).ok_or_else(|| lacks("3 or more"))?;
            mesh.push_polytope(Shape::Polygon, label, &nodes, tags);
        } else {
            let (kind, count) = shape(code)?;
            let nodes = as_nodes(listed).filter(|nodes| nodes.len() == count);
            mesh.push(kind, label, &nodes.ok_or_else(|| lacks(&count.to_string()))?, tags)?;
        }
    }
    Ok(mesh)
}

/// The nodes of each face of each cell; no faces for a cell that is no polyhedron.
fn faces_of_cells(array: &dyn Fn(&'static str) -> Result<Vec<f64>, String>) -> Result<Vec<Vec<Vec<f64>>>, String> {
    let damaged = || "the faces of the polyhedra do not fit their offsets".to_owned();
    // Since version 9.4, VTK lists the faces by themselves and gives each cell their numbers.
    if let Ok(numbers) = array("polyhedron_to_faces") {
        let nodes = array("face_connectivity")?;
        let faces = cut_at(&nodes, &array("face_offsets")?).ok_or_else(damaged)?;
        let mut uses = vec![0; faces.len()];
        let mut face = |&number: &f64| {
            *uses.get_mut(number as usize).filter(|uses| **uses < 2)? += 1;
            Some(faces[number as usize].to_vec())
        };
        let cells = cut_at(&numbers, &array("polyhedron_offsets")?).ok_or_else(damaged)?;
        return cells.iter().map(|own| own.iter().map(&mut face).collect::<Option<_>>().ok_or_else(damaged)).collect();
    }
    let of_cell = |mut entries: &[f64]| {
        let count = entries.split_off_first().map_or(0, |&count| count as usize);
        let face = |_| entries.split_off_first().and_then(|&nodes| entries.split_off(..nodes as usize));
        (0..count).map(face).map(|face| face.map(<[f64]>::to_vec)).collect::<Option<_>>().ok_or_else(damaged)
    };
    cut_at(&array("faces")?, &array("faceoffsets")?).ok_or_else(damaged)?.into_iter().map(of_cell).collect()
}

/// The pieces that have these ends. A negative end stands for an empty piece.
fn cut_at<'a>(entries: &'a [f64], ends: &[f64]) -> Option<Vec<&'a [f64]>> {
    let mut start = 0;
    let piece = |&end: &f64| match end < 0.0 {
        true => Some(&entries[..0]),
        false => entries.get(std::mem::replace(&mut start, end as usize)..end as usize),
    };
    ends.iter().map(piece).collect()
}

fn markers(document: &Document, cells: usize) -> Vec<i64> {
    let mut candidates: Vec<&Array> = document.arrays.iter().filter(|array| array.section == "CellData").collect();
    candidates.sort_by_key(|array| !MARKERS.contains(&array.attribute("Name")));
    let as_tags = |array: &Array| {
        let values = document.numbers(array).ok().filter(|values| values.iter().all(|value| value.fract() == 0.0))?;
        let tags: Vec<i64> = values.into_iter().map(|value| value as i64).collect();
        let distinct = tags.iter().collect::<std::collections::BTreeSet<_>>().len();
        (tags.len() == cells && distinct <= MOST_GROUPS).then_some(tags)
    };
    candidates.into_iter().find_map(as_tags).unwrap_or_default()
}
