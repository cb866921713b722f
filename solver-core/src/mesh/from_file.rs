//! From the elements of a file to a mesh: its cells are those of the highest dimension, each once.

use std::collections::{BTreeMap, HashMap};

use super::{Cell, Group, Mesh, corners_of, simplex, sorted};
use crate::base::point;
use crate::base::units::counted;
use crate::formats::mesh_file::MeshFile;

/// Triangles whose z varies by less than this share of the extent lie in a plane.
const FLATNESS: f64 = 1e-9;

impl Mesh {
    pub fn from_file(file: MeshFile) -> Result<Self, String> {
        Self::read(file, false)
    }

    /// Triangles keep their places and their sides, also if they lie in a plane.
    pub(super) fn surface_from_file(file: MeshFile) -> Result<Self, String> {
        Self::read(file, true)
    }

    fn read(file: MeshFile, keeps_surface: bool) -> Result<Self, String> {
        file.require_simplices()?;
        let Some(dimension) = [3, 2].into_iter().find(|&dimension| !file.elements[dimension].labels.is_empty()) else {
            return Err("the file has no triangles and no tetrahedra. Gmsh saves only the elements of physical \
                        groups, so give the domain one too"
                .to_owned());
        };
        let mut mesh = Self { format: file.format.clone(), dimension, ..Self::default() };
        mesh.take_cells(&file)?;
        mesh.take_groups(&file);
        if file.names.keys().any(|name| name.0 == 3) && dimension == 2 {
            mesh.notes.push("A volume is named but has no cells; was it meshed with `gmsh -2`?".to_owned());
        } else if !file.names.is_empty() && mesh.groups.is_empty() {
            mesh.notes.push("Groups are named but have no elements, as after SaveAll in Gmsh's format 2.2.".to_owned());
        }
        mesh.points = file.points;
        if dimension == 2 {
            let used = mesh.cells.iter().flat_map(|cell| &cell.corners[..3]).chain(mesh.middles.values());
            let [low, high] = point::bounds(used.map(|&corner| mesh.points[corner as usize]));
            mesh.is_surface = keeps_surface || high[2] - low[2] > FLATNESS * point::length(point::minus(high, low));
        }
        if !mesh.is_surface {
            mesh.points.iter_mut().for_each(|point| point[dimension..].fill(0.0));
            let turned = mesh.orient();
            mesh.notes.extend((turned > 0).then(|| format!("Reoriented {}.", counted(turned, "cell"))));
        }
        Ok(mesh)
    }

    fn take_cells(&mut self, file: &MeshFile) -> Result<(), String> {
        let (elements, corner_count) = (&file.elements[self.dimension], self.dimension + 1);
        let (mut known, mut cell_of) = (HashMap::new(), Vec::new());
        for (nodes, &label) in elements.each().zip(&elements.labels) {
            let corners = corners_of(&nodes[..corner_count]);
            // Gmsh's format 2.2 writes an element again for each of its groups.
            cell_of.push(*known.entry(sorted(corners)).or_insert_with(|| {
                self.cells.push(Cell { corners, label, membership: 0 });
                self.cells.len() - 1
            }));
            for (&middle, edge) in nodes[corner_count..].iter().zip(simplex::edges(self.dimension)) {
                let other = self.middles.insert(sorted(edge.map(|corner| corners[corner])), middle);
                if other.is_some_and(|other| other != middle) {
                    return Err(format!(
                        "cell {label} and a neighbour have different nodes on the edge that they share"
                    ));
                }
            }
        }
        let repeats = cell_of.len() - self.cells.len();
        self.notes.extend((repeats > 0).then(|| format!("Merged {} of the same cells.", counted(repeats, "repeat"))));

        let (mut tags, mut sets) = (vec![Vec::new(); self.cells.len()], BTreeMap::new());
        for (&tag, members) in &elements.groups {
            members.iter().for_each(|&element| tags[cell_of[element as usize]].push(tag));
        }
        for (cell, tags) in self.cells.iter_mut().zip(tags) {
            cell.membership = *sets.entry(tags).or_insert_with_key(|tags: &Vec<i64>| {
                self.memberships.push(tags.clone());
                self.memberships.len() as u32 - 1
            });
        }
        Ok(())
    }

    fn take_groups(&mut self, file: &MeshFile) {
        for (dimension, elements) in file.elements.iter().enumerate().take(self.dimension + 1) {
            let all: Vec<&[u32]> = elements.each().collect();
            for (&tag, listed) in &elements.groups {
                let listed = if dimension < self.dimension { &listed[..] } else { &[] };
                let mut members: Vec<_> =
                    listed.iter().map(|&element| sorted(corners_of(&all[element as usize][..=dimension]))).collect();
                members.sort_unstable();
                members.dedup();
                let name = file.names.get(&(dimension, tag)).filter(|name| !name.is_empty());
                self.groups.push(Group { dimension, tag, name: name.map_or(tag.to_string(), String::clone), members });
            }
        }
    }
}
