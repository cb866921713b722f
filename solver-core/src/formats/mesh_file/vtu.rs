//! VTK's unstructured grids. An array of whole numbers on the cells gives the groups.

use super::vtu_arrays::{Array, Document};
use super::{MeshFile, NODE_COUNTS, unsupported};
use crate::base::diagnostic::{Diagnostic, excerpt};

/// What meshio, VMTK and SimVascular call the array of groups. Without one of these, the first that fits is taken.
const MARKERS: [&str; 3] = ["gmsh:physical", "CellEntityIds", "ModelFaceID"];
/// An array with more values than this is a field or a numbering.
const MOST_GROUPS: usize = 1000;

pub(super) fn read(bytes: &[u8]) -> Result<MeshFile, Diagnostic> {
    mesh_of(&Document::parse(bytes)?).map_err(|cause| Diagnostic::new("", cause))
}

fn shape(code: f64) -> Result<(usize, usize), String> {
    let (dimension, order) = match code as u8 {
        1 => (0, 0),
        3 => (1, 0),
        21 => (1, 1),
        5 => (2, 0),
        22 => (2, 1),
        10 => (3, 0),
        24 => (3, 1),
        8 | 9 | 23 | 28 => return Err(unsupported("quadrilaterals")),
        11 | 12 | 25 | 29 => return Err(unsupported("hexahedra")),
        13 | 26 | 32 => return Err(unsupported("prisms")),
        14 | 27 => return Err(unsupported("pyramids")),
        _ => return Err(unsupported(&format!("cells of VTK's type {code}"))),
    };
    Ok((dimension, NODE_COUNTS[dimension][order]))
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
    for (cell, (&end, &code)) in offsets.iter().zip(&types).enumerate() {
        let (dimension, count) = shape(code)?;
        let listed = connectivity.get(std::mem::replace(&mut start, end as usize)..end as usize).unwrap_or_default();
        if listed.len() != count || !listed.iter().all(|node| (0.0..points.len() as f64).contains(node)) {
            return Err(format!("cell {cell} does not have {count} of the grid's points, as its type needs"));
        }
        let nodes: Vec<u32> = listed.iter().map(|&node| node as u32).collect();
        mesh.elements[dimension].push(cell as u64, &nodes, markers.get(cell..=cell).unwrap_or_default())?;
    }
    Ok(mesh)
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
