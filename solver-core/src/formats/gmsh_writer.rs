//! Writes straight simplices and their physical groups in Gmsh's format 4.1, as text (Geuzaine and Remacle 2009).

use std::collections::BTreeMap;
use std::io::{self, Write};

use crate::base::formula::Point;
use crate::base::point;

/// Gmsh's numbers of the point, the line, the triangle and the tetrahedron.
const TYPES: [u8; 4] = [15, 1, 2, 4];

/// The corners of the simplices of one dimension that have the same physical tags, by that dimension and those tags.
pub(crate) type Entities = BTreeMap<(usize, Vec<i64>), Vec<u32>>;

/// `names` has the dimension, the tag and the name of each group.
pub(crate) fn write(
    sink: &mut dyn Write,
    points: &[Point],
    entities: &Entities,
    names: &[(usize, i64, &str)],
) -> io::Result<()> {
    writeln!(sink, "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n{}", names.len())?;
    for (dimension, tag, name) in names {
        writeln!(sink, "{dimension} {tag} \"{}\"", name.replace(|c: char| c == '"' || c.is_control(), "_"))?;
    }
    let counts = [0, 1, 2, 3].map(|dimension| entities.keys().filter(|key| key.0 == dimension).count());
    writeln!(sink, "$EndPhysicalNames\n$Entities\n{}", spaced(counts))?;
    for (((dimension, tags), corners), entity) in entities.iter().zip(1..) {
        let bounds = point::bounds(corners.iter().map(|&corner| points[corner as usize]));
        let (extent, rim) = if *dimension == 0 { (&bounds[0][..], "") } else { (bounds.as_flattened(), " 0") };
        writeln!(sink, "{entity} {} {} {}{rim}", spaced(extent), tags.len(), spaced(tags))?;
    }

    let (count, highest) = (points.len(), entities.keys().last().map_or(0, |key| key.0));
    writeln!(sink, "$EndEntities\n$Nodes\n1 {count} 1 {count}\n{highest} {} 0 {count}", entities.len())?;
    (1..=count).try_for_each(|node| writeln!(sink, "{node}"))?;
    points.iter().try_for_each(|[x, y, z]| writeln!(sink, "{x:?} {y:?} {z:?}"))?;

    let total: usize = entities.iter().map(|(key, corners)| corners.len() / (key.0 + 1)).sum();
    writeln!(sink, "$EndNodes\n$Elements\n{} {total} 1 {total}", entities.len())?;
    let mut labels = 1..;
    for ((&(dimension, _), corners), entity) in entities.iter().zip(1..) {
        writeln!(sink, "{dimension} {entity} {} {}", TYPES[dimension], corners.len() / (dimension + 1))?;
        for (element, label) in corners.chunks(dimension + 1).zip(&mut labels) {
            write!(sink, "{label}")?;
            element.iter().try_for_each(|corner| write!(sink, " {}", corner + 1))?;
            writeln!(sink)?;
        }
    }
    writeln!(sink, "$EndElements")
}

fn spaced(numbers: impl IntoIterator<Item = impl std::fmt::Debug>) -> String {
    numbers.into_iter().map(|number| format!("{number:?}")).collect::<Vec<_>>().join(" ")
}
