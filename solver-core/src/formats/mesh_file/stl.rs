//! STL surfaces, as text or binary. Corners at the same place become one node, and each named solid a group.

use std::collections::BTreeMap;

use super::MeshFile;
use super::cursor::Cursor;
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Point;

const HEADER: usize = 80;
const RECORD: usize = 50;

#[derive(Default)]
struct Welder {
    mesh: MeshFile,
    numbers: BTreeMap<[u64; 3], u32>,
}

impl Welder {
    fn add(&mut self, corners: [Point; 3], tags: &[i64]) -> Result<(), Diagnostic> {
        let MeshFile { points, elements, .. } = &mut self.mesh;
        // Adding zero makes -0 and 0 one place.
        let nodes = corners.map(|corner| {
            *self.numbers.entry(corner.map(|x| (x + 0.0).to_bits())).or_insert_with(|| {
                points.push(corner);
                points.len() as u32 - 1
            })
        });
        let label = elements[2].labels.len() as u64 + 1;
        if !corners.as_flattened().iter().all(|x| x.is_finite()) {
            return Err(Diagnostic::new("", format!("a coordinate of triangle {label} is not finite")));
        }
        elements[2].push(label, &nodes, tags).map_err(|cause| Diagnostic::new("", cause))
    }
}

/// `None` if this is no STL file. A binary one may also begin with `solid`, so its length decides.
pub(super) fn read(bytes: &[u8]) -> Option<Result<MeshFile, Diagnostic>> {
    let binary = bytes.get(HEADER..).and_then(<[u8]>::split_first_chunk);
    match binary.filter(|(count, records)| u32::from_le_bytes(**count) as usize * RECORD == records.len()) {
        Some((_, records)) => Some(read_binary(records)),
        None => Cursor::new(bytes).expect("solid").is_ok().then(|| read_text(Cursor::new(bytes))),
    }
}

fn read_binary(records: &[u8]) -> Result<MeshFile, Diagnostic> {
    let mut welder = Welder::default();
    for record in records.chunks_exact(RECORD) {
        let number = |index: usize| f64::from(f32::from_le_bytes(record.as_chunks().0[index]));
        welder.add([3, 6, 9].map(|first| [first, first + 1, first + 2].map(number)), &[])?;
    }
    Ok(MeshFile { format: "STL binary".to_owned(), ..welder.mesh })
}

fn read_text(mut cursor: Cursor) -> Result<MeshFile, Diagnostic> {
    let (mut welder, mut solids) = (Welder::default(), 0);
    while !cursor.rest.trim_ascii().is_empty() {
        cursor.expect("solid")?;
        solids += 1;
        welder.mesh.names.insert((2, solids), String::from_utf8_lossy(cursor.rest_of_line()).into_owned());
        loop {
            let word = cursor.word();
            cursor.rest_of_line();
            if word.eq_ignore_ascii_case(b"endsolid") {
                break;
            } else if !word.eq_ignore_ascii_case(b"facet") {
                return Err(cursor.unexpected("`facet` or `endsolid`", word));
            }
            cursor.expect("outer").and_then(|()| cursor.expect("loop"))?;
            let mut corner = || cursor.expect("vertex").and_then(|()| cursor.point());
            welder.add([corner()?, corner()?, corner()?], &[solids])?;
            cursor.expect("endloop").and_then(|()| cursor.expect("endfacet"))?;
        }
    }
    if solids == 1 {
        welder.mesh.elements[2].groups.clear();
        welder.mesh.names.clear();
    }
    Ok(MeshFile { format: "STL text".to_owned(), ..welder.mesh })
}
