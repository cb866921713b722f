//! VTK's XML formats: rectilinear grids (`.vtr`), curved structured grids (`.vts`) and time series (`.pvd`).
//!
//! Arrays are inline base64, which every ParaView build reads.

use std::io::{self, Write};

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

fn write_grid(
    sink: &mut dyn Write,
    kind: &str,
    [nx, ny, nz]: [usize; 3],
    location: Location,
    fields: &[Field],
    write_geometry: &dyn Fn(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let section = match location {
        Location::Points => "PointData",
        Location::Cells => "CellData",
    };
    writeln!(sink, r#"<?xml version="1.0"?>"#)?;
    writeln!(sink, r#"<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">"#)?;
    writeln!(sink, r#"<{kind} WholeExtent="0 {nx} 0 {ny} 0 {nz}"><Piece Extent="0 {nx} 0 {ny} 0 {nz}"><{section}>"#)?;
    fields.iter().try_for_each(|field| write_array(sink, field.name, &field.components))?;
    write!(sink, "</{section}>")?;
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
