//! VTK's XML formats: rectilinear (`.vtr`), curved (`.vts`) and unstructured (`.vtu`) grids, and time series (`.pvd`).
//!
//! Arrays are inline base64, which every ParaView build reads.

use std::io::{self, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;

/// A field with one slice for each component, x fastest. Its name is the product's own.
pub(crate) struct Field<'a> {
    pub name: &'static str,
    pub components: Vec<&'a [f64]>,
}

#[derive(Clone, Copy)]
pub(crate) enum Location {
    Points,
    Cells,
}

/// An axis that the grid does not have has one coordinate.
pub(crate) fn write_rectilinear(
    sink: &mut dyn Write,
    coordinates: [&[f64]; 3],
    location: Location,
    fields: &[Field],
) -> io::Result<()> {
    write_grid(sink, "RectilinearGrid", coordinates.map(|along| along.len() - 1), location, fields, &|sink| {
        writeln!(sink, "<Coordinates>")?;
        ["x", "y", "z"].into_iter().zip(coordinates).try_for_each(|(name, along)| write_array(sink, name, &[along]))?;
        write!(sink, "</Coordinates>")
    })
}

/// `corners` has the x, y and z of every corner of the cells, with the first axis fastest.
pub(crate) fn write_structured(
    sink: &mut dyn Write,
    cells: [usize; 3],
    corners: [&[f64]; 3],
    fields: &[Field],
) -> io::Result<()> {
    write_grid(sink, "StructuredGrid", cells, Location::Cells, fields, &|sink| {
        writeln!(sink, "<Points>")?;
        write_array(sink, "points", &corners)?;
        write!(sink, "</Points>")
    })
}

/// VTK's number for the shape of a cell.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    Triangle = 5,
    Polygon = 7,
    Tetrahedron = 10,
    Hexahedron = 12,
    Prism = 13,
    Pyramid = 14,
    QuadraticTriangle = 22,
    QuadraticTetrahedron = 24,
    /// Its nodes are given face by face, each face after the count of its nodes.
    Polyhedron = 42,
}

/// The cells of an unstructured grid.
#[derive(Default)]
pub(crate) struct Cells {
    connectivity: Vec<u32>,
    offsets: Vec<u32>,
    shapes: Vec<Shape>,
}

impl Cells {
    pub fn push(&mut self, shape: Shape, nodes: &[u32]) {
        self.connectivity.extend_from_slice(nodes);
        self.offsets.push(self.connectivity.len() as u32);
        self.shapes.push(shape);
    }

    pub fn len(&self) -> usize {
        self.shapes.len()
    }

    /// What was pushed.
    pub fn get(&self, cell: usize) -> (Shape, &[u32]) {
        let start = cell.checked_sub(1).map_or(0, |before| self.offsets[before]);
        (self.shapes[cell], &self.connectivity[start as usize..self.offsets[cell] as usize])
    }

    /// Those of a polyhedron come once for each of their faces.
    pub fn nodes(&self, cell: usize) -> impl Iterator<Item = u32> {
        let (shape, entries) = self.get(cell);
        let mut left = if shape == Shape::Polyhedron { 0 } else { u32::MAX };
        entries.iter().copied().filter(move |&entry| {
            let is_count = left == 0;
            left = if is_count { entry } else { left - 1 };
            !is_count
        })
    }

    /// Hands over the nodes around each face of a solid cell with straight edges.
    pub fn for_faces(&self, cell: usize, take: &mut dyn FnMut(&[u32])) {
        let (shape, mut nodes) = self.get(cell);
        let faces: &[&[usize]] = match shape {
            Shape::Tetrahedron => &[&[0, 2, 1], &[0, 1, 3], &[1, 2, 3], &[0, 3, 2]],
            Shape::Hexahedron => {
                &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7]]
            }
            Shape::Prism => &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
            Shape::Pyramid => &[&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
            _ => &[],
        };
        for face in faces {
            take(&[0, 1, 2, face.len() - 1].map(|corner| nodes[face[corner]])[..face.len()]);
        }
        while let (Shape::Polyhedron, [count, rest @ ..]) = (shape, nodes) {
            let (face, later) = rest.split_at(*count as usize);
            take(face);
            nodes = later;
        }
    }
}

/// Triangles of 3 or 6 nodes or tetrahedra of 10, with fields at the points.
pub(crate) fn write_quadratic(
    sink: &mut dyn Write,
    points: [&[f64]; 3],
    nodes: &[&[u32]],
    fields: &[Field],
) -> io::Result<()> {
    let mut cells = Cells::default();
    for nodes in nodes {
        let shape = match nodes.len() {
            3 => Shape::Triangle,
            6 => Shape::QuadraticTriangle,
            _ => Shape::QuadraticTetrahedron,
        };
        cells.push(shape, nodes);
    }
    write_unstructured(sink, points, &cells, &[(Location::Points, fields)])
}

pub(crate) fn write_unstructured(
    sink: &mut dyn Write,
    points: [&[f64]; 3],
    cells: &Cells,
    data: &[(Location, &[Field])],
) -> io::Result<()> {
    write_opening(sink, "UnstructuredGrid")?;
    let (nodes, count) = (points[0].len(), cells.shapes.len());
    write!(sink, r#"<UnstructuredGrid><Piece NumberOfPoints="{nodes}" NumberOfCells="{count}">"#)?;
    data.iter().try_for_each(|&(location, fields)| write_fields(sink, location, fields))?;
    writeln!(sink, "<Points>")?;
    write_array(sink, "points", &points)?;
    writeln!(sink, "</Points><Cells>")?;
    if cells.shapes.contains(&Shape::Polyhedron) {
        write_polyhedra(sink, cells)?;
    } else {
        write_cells(sink, cells)?;
    }
    writeln!(sink, "</Cells></Piece></UnstructuredGrid></VTKFile>")
}

fn write_cells(sink: &mut dyn Write, cells: &Cells) -> io::Result<()> {
    write_indices(sink, "connectivity", &cells.connectivity)?;
    write_indices(sink, "offsets", &cells.offsets)?;
    write_bytes(sink, "types", "UInt8", &cells.shapes.iter().map(|&shape| shape as u8).collect::<Vec<_>>())
}

/// Every cell becomes a polyhedron, since meshio reads no mixture of those with other shapes.
fn write_polyhedra(sink: &mut dyn Write, cells: &Cells) -> io::Result<()> {
    let (mut of_nodes, mut faces, mut ends) = (Cells::default(), Vec::new(), Vec::new());
    for cell in 0..cells.len() {
        let mut nodes: Vec<u32> = cells.nodes(cell).collect();
        nodes.sort_unstable();
        nodes.dedup();
        of_nodes.push(Shape::Polyhedron, &nodes);
        let count = faces.len();
        faces.push(0);
        cells.for_faces(cell, &mut |face| {
            faces[count] += 1;
            faces.push(face.len() as u32);
            faces.extend(face);
        });
        ends.push(faces.len() as u32);
    }
    write_cells(sink, &of_nodes)?;
    write_indices(sink, "faces", &faces)?;
    write_indices(sink, "faceoffsets", &ends)
}

fn write_indices(sink: &mut dyn Write, name: &str, indices: &[u32]) -> io::Result<()> {
    write_bytes(sink, name, "Int32", &indices.iter().flat_map(|index| index.to_le_bytes()).collect::<Vec<_>>())
}

fn write_bytes(sink: &mut dyn Write, name: &str, kind: &str, bytes: &[u8]) -> io::Result<()> {
    let encoded = STANDARD.encode([&(bytes.len() as u64).to_le_bytes()[..], bytes].concat());
    writeln!(sink, r#"<DataArray type="{kind}" Name="{name}" format="binary">{encoded}</DataArray>"#)
}

fn write_fields(sink: &mut dyn Write, location: Location, fields: &[Field]) -> io::Result<()> {
    let section = match location {
        Location::Points => "PointData",
        Location::Cells => "CellData",
    };
    writeln!(sink, "<{section}>")?;
    fields.iter().try_for_each(|field| write_array(sink, field.name, &field.components))?;
    write!(sink, "</{section}>")
}

fn write_opening(sink: &mut dyn Write, kind: &str) -> io::Result<()> {
    writeln!(sink, r#"<?xml version="1.0"?>"#)?;
    writeln!(sink, r#"<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">"#)
}

fn write_grid(
    sink: &mut dyn Write,
    kind: &str,
    [nx, ny, nz]: [usize; 3],
    location: Location,
    fields: &[Field],
    write_geometry: &dyn Fn(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    write_opening(sink, kind)?;
    write!(sink, r#"<{kind} WholeExtent="0 {nx} 0 {ny} 0 {nz}"><Piece Extent="0 {nx} 0 {ny} 0 {nz}">"#)?;
    write_fields(sink, location, fields)?;
    write_geometry(sink)?;
    writeln!(sink, "</Piece></{kind}></VTKFile>")
}

fn write_array(sink: &mut dyn Write, name: &str, components: &[&[f64]]) -> io::Result<()> {
    const TUPLES_AT_ONCE: usize = 4096;
    let (count, tuples) = (components.len(), components[0].len());
    write!(sink, r#"<DataArray type="Float64" Name="{name}" NumberOfComponents="{count}" format="binary">"#)?;
    let (mut encoder, mut bytes) = (EncoderWriter::new(&mut *sink, &STANDARD), Vec::new());
    encoder.write_all(&((8 * count * tuples) as u64).to_le_bytes())?;
    for first in (0..tuples).step_by(TUPLES_AT_ONCE) {
        bytes.clear();
        for tuple in first..tuples.min(first + TUPLES_AT_ONCE) {
            components.iter().for_each(|component| bytes.extend_from_slice(&component[tuple].to_le_bytes()));
        }
        encoder.write_all(&bytes)?;
    }
    writeln!(encoder.finish()?, "</DataArray>")
}

/// The (time, file name) of each member of a series.
pub(crate) fn write_collection(sink: &mut dyn Write, files: &[(f64, String)]) -> io::Result<()> {
    writeln!(sink, r#"<?xml version="1.0"?>"#)?;
    writeln!(sink, r#"<VTKFile type="Collection" version="1.0"><Collection>"#)?;
    files.iter().try_for_each(|(time, name)| writeln!(sink, r#"<DataSet timestep="{time}" file="{name}"/>"#))?;
    writeln!(sink, "</Collection></VTKFile>")
}
