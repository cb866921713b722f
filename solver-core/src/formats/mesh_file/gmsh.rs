//! Gmsh's formats 2.2 and 4.1, as text or binary (Geuzaine and Remacle 2009).

use std::collections::BTreeMap;

use super::cursor::{Binary, Cursor};
use super::{HEXAHEDRON, Kind, MeshFile, NODE_COUNTS, PRISM, PYRAMID, QUADRILATERAL, unsupported};
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::formula::Point;
use crate::base::text;

type Read<T = ()> = Result<T, Diagnostic>;

const MOST_NAME_BYTES: usize = 1024;
/// Of one entity. Each is another copy of its elements' numbers.
const MOST_GROUPS: usize = 64;

struct Reader<'a> {
    cursor: Cursor<'a>,
    is_old: bool,
    mesh: MeshFile,
    /// The nodes' numbers in the file, rising.
    node_tags: Vec<u64>,
    /// The physical groups of each entity, by its dimension and tag.
    entities: BTreeMap<(usize, i64), Vec<i64>>,
}

pub(super) fn read(bytes: &[u8]) -> Read<MeshFile> {
    let (cursor, mesh) = (Cursor::new(bytes), MeshFile::default());
    let mut reader = Reader { cursor, is_old: false, mesh, node_tags: Vec::new(), entities: BTreeMap::new() };
    loop {
        let word = reader.cursor.word();
        let Some(section) = word.strip_prefix(b"$").map(String::from_utf8_lossy) else {
            if word.is_empty() {
                return Ok(reader.mesh);
            }
            // As in Gmsh, text between sections is a comment.
            reader.cursor.rest_of_line();
            continue;
        };
        let end = format!("$End{}", excerpt(&section));
        reader.cursor.rest_of_line();
        match &section[..] {
            "MeshFormat" => reader.format()?,
            "PhysicalNames" => reader.names()?,
            "Entities" => reader.entities(false)?,
            "PartitionedEntities" => reader.entities(true)?,
            "Nodes" | "ParametricNodes" if !reader.node_tags.is_empty() => {
                return Err(reader.cursor.fault("a second list of nodes begins; the file must hold one mesh"));
            }
            "Nodes" => reader.nodes()?,
            "Elements" if reader.is_old => reader.old_elements()?,
            "Elements" => reader.elements()?,
            _ => {
                let rest = reader.cursor.rest;
                reader.cursor.rest = &rest[memchr::memmem::find(rest, end.as_bytes()).unwrap_or(rest.len())..];
            }
        }
        reader.cursor.expect(&end)?;
    }
}

/// The kind and the number of nodes of a type of element.
fn shape(code: i64) -> Result<(Kind, usize), String> {
    let (dimension, order) = match code {
        15 => (0, 0),
        1 => (1, 0),
        8 => (1, 1),
        2 => (2, 0),
        9 => (2, 1),
        4 => (3, 0),
        11 => (3, 1),
        3 => return Ok((QUADRILATERAL, 4)),
        16 => return Ok((QUADRILATERAL, 8)),
        10 => return Ok((QUADRILATERAL, 9)),
        5 => return Ok((HEXAHEDRON, 8)),
        17 => return Ok((HEXAHEDRON, 20)),
        12 => return Ok((HEXAHEDRON, 27)),
        6 => return Ok((PRISM, 6)),
        18 => return Ok((PRISM, 15)),
        13 => return Ok((PRISM, 18)),
        7 => return Ok((PYRAMID, 5)),
        19 => return Ok((PYRAMID, 13)),
        14 => return Ok((PYRAMID, 14)),
        20..=31 => return Err("the mesh is of the third order or higher; mesh it with `-order 2`".to_owned()),
        _ => return Err(unsupported(&format!("elements of Gmsh's type {code}"))),
    };
    Ok((Kind::Simplex(dimension), NODE_COUNTS[dimension][order]))
}

impl Reader<'_> {
    fn format(&mut self) -> Read {
        let cursor = &mut self.cursor;
        let version: f64 = cursor.written("the format's version")?;
        self.is_old = (2.0..3.0).contains(&version);
        if !self.is_old && version != 4.1 {
            return Err(cursor.fault(format!("Gmsh's format {version} is not read; save it with `-format msh41`")));
        }
        let (is_binary, width) = (cursor.written::<u8>("0 or 1")? == 1, cursor.written("the size of a number")?);
        self.mesh.format = format!("Gmsh {version} {}", if is_binary { "binary" } else { "text" });
        if is_binary {
            cursor.rest_of_line();
            let is_big_endian = match (cursor.rest.split_off(..4), width) {
                (Some([1, 0, 0, 0]), 4 | 8) => false,
                (Some([0, 0, 0, 1]), 4 | 8) => true,
                _ => return Err(cursor.fault("the mark of the byte order is damaged; was the file copied as text?")),
            };
            cursor.binary = Some(Binary { is_big_endian, size_width: if self.is_old { 4 } else { width } });
        }
        Ok(())
    }

    fn names(&mut self) -> Read {
        let cursor = &mut self.cursor;
        for _ in 0..cursor.written::<u64>("the number of names")? {
            let key = (cursor.written("a dimension")?, cursor.written("a group's tag")?);
            let name = text::decode(cursor.rest_of_line(), MOST_NAME_BYTES);
            let name = name.map_err(|error| cursor.fault(format!("a group's name cannot be read: {error}")))?;
            self.mesh.names.insert(key, name.trim_matches('"').trim().to_owned());
        }
        Ok(())
    }

    fn tags(&mut self) -> Read<Vec<i64>> {
        (0..self.cursor.size("a number of tags")?).map(|_| self.cursor.integer("a tag")).collect()
    }

    fn entities(&mut self, is_partitioned: bool) -> Read {
        if is_partitioned {
            self.cursor.size("the number of partitions")?;
            for _ in 0..self.cursor.size("the number of ghost entities")? {
                self.cursor.integer("a tag").and_then(|_| self.cursor.integer("a partition"))?;
            }
        }
        for (dimension, count) in self.header("a number of entities")?.into_iter().enumerate() {
            for _ in 0..count {
                let (tag, mut is_seam) = (self.cursor.integer("an entity's tag")?, false);
                if is_partitioned {
                    is_seam = self.cursor.integer("a dimension")? != dimension as i64;
                    self.cursor.integer("a tag").and_then(|_| self.tags())?;
                }
                (0..if dimension == 0 { 3 } else { 6 }).try_for_each(|_| self.cursor.real().map(drop))?;
                // A negative tag only turns the entity round within its group.
                let groups: Vec<i64> = self.tags()?.into_iter().map(i64::saturating_abs).collect();
                if groups.len() > MOST_GROUPS {
                    return Err(self
                        .cursor
                        .fault(format!("an entity is in more than the limit of {MOST_GROUPS} groups")));
                }
                // Some versions give a seam between partitions the groups of the volume that it cuts.
                self.entities.insert((dimension, tag), if is_seam { Vec::new() } else { groups });
                if dimension > 0 {
                    self.tags()?;
                }
            }
        }
        Ok(())
    }

    fn header(&mut self, wanted: &str) -> Read<[u64; 4]> {
        let cursor = &mut self.cursor;
        Ok([cursor.size(wanted)?, cursor.size(wanted)?, cursor.size(wanted)?, cursor.size(wanted)?])
    }

    /// The count that opens a section of the old format, which is text also in a binary file.
    fn old_count(&mut self, wanted: &str) -> Read<u64> {
        self.cursor.written(wanted).inspect(|_| _ = self.cursor.rest_of_line())
    }

    fn nodes(&mut self) -> Read {
        let mut nodes: Vec<(u64, Point)> = Vec::new();
        if self.is_old {
            for _ in 0..self.old_count("the number of nodes")? {
                nodes.push((self.cursor.size("a node's number")?, self.cursor.point()?));
            }
        } else {
            for _ in 0..self.header("the number of nodes")?[0] {
                let (cursor, first) = (&mut self.cursor, nodes.len());
                let (dimension, _) = (cursor.integer("a dimension")?, cursor.integer("an entity's tag")?);
                let parameters = if cursor.integer("0 or 1")? == 0 { 0 } else { dimension };
                for _ in 0..cursor.size("the number of nodes")? {
                    nodes.push((cursor.size("a node's number")?, Point::default()));
                }
                for (_, point) in &mut nodes[first..] {
                    *point = cursor.point()?;
                    (0..parameters).try_for_each(|_| cursor.real().map(drop))?;
                }
            }
        }
        nodes.sort_by_key(|node| node.0);
        // A partitioned file repeats the nodes that its parts share.
        nodes.dedup();
        if let Some(pair) = nodes.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(self.cursor.fault(format!("two nodes above have the number {}", pair[0].0)));
        }
        (self.node_tags, self.mesh.points) = nodes.into_iter().unzip();
        Ok(())
    }

    fn elements(&mut self) -> Read {
        for _ in 0..self.header("the number of elements")?[0] {
            let entity = (self.cursor.integer("a dimension")? as usize, self.cursor.integer("an entity's tag")?);
            let code = self.cursor.integer("a type of element")?;
            let groups = self.entities.get(&entity).cloned().unwrap_or_default();
            for _ in 0..self.cursor.size("the number of elements")? {
                let label = self.cursor.size("an element's number")?;
                self.element(code, label, &groups)?;
            }
        }
        Ok(())
    }

    fn old_elements(&mut self) -> Read {
        let (mut left_in_block, mut kind) = (0, [0; 2]);
        for _ in 0..self.old_count("the number of elements")? {
            let cursor = &mut self.cursor;
            if cursor.binary.is_some() && left_in_block == 0 {
                kind[0] = cursor.integer("a type of element")?;
                left_in_block = cursor.size("the number of elements")?;
                kind[1] = cursor.integer("a number of tags")?;
            }
            let label = cursor.size("an element's number")?;
            if cursor.binary.is_none() {
                kind = [cursor.integer("a type of element")?, cursor.integer("a number of tags")?];
            }
            let tags: Vec<i64> = (0..kind[1]).map(|_| cursor.integer("a tag")).collect::<Read<_>>()?;
            let group = tags.first().map(|tag| tag.saturating_abs()).filter(|&tag| tag != 0);
            self.element(kind[0], label, group.as_slice())?;
            left_in_block = left_in_block.saturating_sub(1);
        }
        Ok(())
    }

    fn element(&mut self, code: i64, label: u64, groups: &[i64]) -> Read {
        let ((kind, count), mut nodes) = (shape(code).map_err(|cause| self.cursor.fault(cause))?, [0; 27]);
        for node in &mut nodes[..count] {
            let tag = self.cursor.size("a node's number")?;
            let without_gaps = Some(tag.wrapping_sub(1) as usize).filter(|&at| self.node_tags.get(at) == Some(&tag));
            let missing = || self.cursor.fault(format!("element {label} has node {tag}, which the file does not list"));
            *node = without_gaps.or_else(|| self.node_tags.binary_search(&tag).ok()).ok_or_else(missing)? as u32;
        }
        // Gmsh and VTK differ in the last two edges of a tetrahedron.
        nodes.swap(8, 9);
        self.mesh.push(kind, label, &nodes[..count], groups).map_err(|cause| self.cursor.fault(cause))
    }
}
