//! A mesh as a list of cells, before its faces are known: from a file, and from polygons to layers of prisms.

use std::collections::{BTreeMap, HashMap};

use super::Part;
use crate::base::formula::Point;
use crate::base::point;
use crate::formats::mesh_file::MeshFile;
use crate::formats::vtk::{Cells, Shape};

/// Polygons whose z varies by less than this share of the extent lie in a plane.
const FLATNESS: f64 = 1e-9;

#[derive(Default)]
pub(super) struct Draft {
    /// Of the cells as they were given.
    pub dimension: usize,
    pub points: Vec<Point>,
    pub cells: Cells,
    pub labels: Vec<u64>,
    pub regions: Vec<Part>,
    /// Each with the nodes of its faces, and no members yet.
    pub boundaries: Vec<(Part, Vec<Vec<u32>>)>,
}

/// The elements of one dimension by their corners, simplices first.
struct Listed<'a> {
    elements: Vec<(u64, Shape, &'a [u32])>,
    groups: BTreeMap<i64, Vec<usize>>,
}

impl<'a> Listed<'a> {
    fn of(file: &'a MeshFile, dimension: usize) -> Self {
        let (simplices, others) = (&file.elements[dimension], &file.polytopes[dimension]);
        let shape = if dimension == 3 { Shape::Tetrahedron } else { Shape::Polygon };
        let simplex = |(nodes, &label): (&'a [u32], _)| (label, shape, &nodes[..=dimension]);
        let other = |(cell, &label)| (label, others.cells.get(cell).0, others.cells.get(cell).1);
        let elements = simplices.each().zip(&simplices.labels).map(simplex);
        let mut groups = BTreeMap::<i64, Vec<usize>>::new();
        for (first, own) in [(0, &simplices.groups), (simplices.labels.len(), &others.groups)] {
            for (&tag, members) in own {
                groups.entry(tag).or_default().extend(members.iter().map(|&member| first + member as usize));
            }
        }
        Self { elements: elements.chain(others.labels.iter().enumerate().map(other)).collect(), groups }
    }
}

impl Draft {
    /// The cells are the elements of the highest dimension, by rising number. Curved ones become straight.
    pub fn from_file(file: MeshFile) -> Result<Self, String> {
        let has_cells =
            |&dimension: &usize| file.elements[dimension].labels.len() + file.polytopes[dimension].labels.len() > 0;
        let dimension = [3, 2].into_iter().find(has_cells).ok_or(
            "the file has no cells. Gmsh saves only the elements of physical groups, so give the domain one too",
        )?;
        let mut draft = Self { dimension, ..Self::default() };
        let part = |dimension: usize, tag: i64, members: Vec<u32>| {
            let name = file.names.get(&(dimension, tag)).filter(|name| !name.is_empty());
            Part { name: name.map_or(tag.to_string(), String::clone), tag, members, strays: 0 }
        };

        let Listed { elements, groups } = Listed::of(&file, dimension);
        let mut order: Vec<usize> = (0..elements.len()).collect();
        order.sort_by_key(|&element| elements[element].0);
        // Gmsh's format 2.2 writes an element again for each of its groups.
        let (may_repeat, mut known, mut cell_of) =
            (file.format.starts_with("Gmsh 2"), HashMap::new(), vec![0; order.len()]);
        for element in order {
            let ((label, shape, nodes), next) = (elements[element], draft.labels.len() as u32);
            cell_of[element] = if may_repeat { *known.entry(nodes).or_insert(next) } else { next };
            if cell_of[element] == next {
                draft.cells.push(shape, nodes);
                draft.labels.push(label);
            }
        }
        for (tag, members) in groups {
            draft.regions.push(part(dimension, tag, members.into_iter().map(|member| cell_of[member]).collect()));
        }
        let Listed { elements, groups } = Listed::of(&file, dimension - 1);
        for (tag, members) in groups {
            let faces = members.into_iter().map(|member| elements[member].2.to_vec()).collect();
            draft.boundaries.push((part(dimension - 1, tag, Vec::new()), faces));
        }

        draft.points = file.points;
        let [low, high] = draft.bounds();
        if dimension == 2 && high[2] - low[2] > FLATNESS * point::length(point::minus(high, low)) {
            return Err("the file has a surface and no cells inside it, and a 2D mesh must lie in a plane z = const. \
                        Mesh the volume, with `gmsh -3`, and give it a physical group"
                .to_owned());
        }
        Ok(draft)
    }

    pub fn bounds(&self) -> [Point; 2] {
        let nodes = (0..self.cells.len()).flat_map(|cell| self.cells.nodes(cell));
        point::bounds(nodes.map(|node| self.points[node as usize]))
    }

    /// Puts a prism over each polygon between each two `levels` of z, layer after layer.
    pub fn extrude(&mut self, levels: &[f64]) {
        let (count, polygons) = (self.points.len() as u32, std::mem::take(&mut self.cells));
        let (mut around, mut nodes) = (Vec::new(), Vec::new());
        for (layer, cell) in
            (0..levels.len() as u32 - 1).flat_map(|layer| (0..polygons.len()).map(move |cell| (layer, cell)))
        {
            around.clear();
            around.extend(polygons.nodes(cell));
            let from_first = |node: u32| point::minus(self.points[node as usize], self.points[around[0] as usize]);
            let area: f64 =
                around.windows(2).map(|pair| point::cross(from_first(pair[0]), from_first(pair[1]))[2]).sum();
            if area < 0.0 {
                around.reverse();
            }
            let [below, above] = [layer, layer + 1].map(|level| around.iter().map(move |node| node + level * count));
            nodes.clear();
            let shape = match around.len() as u32 {
                corners @ (3 | 4) => {
                    nodes.extend(below.chain(above));
                    if corners == 3 { Shape::Prism } else { Shape::Hexahedron }
                }
                corners => {
                    nodes.extend([corners].into_iter().chain(below.clone().rev()).chain([corners]).chain(above));
                    for (a, b) in below.clone().zip(below.cycle().skip(1)) {
                        nodes.extend([4, a, b, b + count, a + count]);
                    }
                    Shape::Polyhedron
                }
            };
            self.cells.push(shape, &nodes);
        }
        self.points = levels.iter().flat_map(|&z| self.points.iter().map(move |&[x, y, _]| [x, y, z])).collect();
        for edge in self.boundaries.iter_mut().flat_map(|boundary| &mut boundary.1) {
            edge.extend([edge[1] + count, edge[0] + count]);
        }
    }
}
