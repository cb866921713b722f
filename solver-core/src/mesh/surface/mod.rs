//! A surface of flat triangles in space, whose pieces each have one front side.
//!
//! Side k of a triangle lies opposite its corner k, and runs from corner k + 1 to corner k + 2.

mod generators;
pub(crate) mod settings;

use super::facets::{Facet, Facets};
use super::{Group, Mesh, NONE, corners_of};
use crate::base::diagnostic::{excerpt, suggest};
use crate::base::formula::Point;
use crate::base::point::{self, cross, minus};
use crate::base::units::counted;

/// A triangle of lower quality has no area, up to rounding.
const FLAT: f64 = 1e-7;

pub(crate) struct Surface {
    pub points: Vec<Point>,
    pub triangles: Vec<[u32; 3]>,
    /// For each side of each triangle, the same edge as a side of the neighbour.
    pub across: Vec<[Option<Facet>; 3]>,
    /// Of each triangle. Pieces share no edge.
    pub pieces: Vec<u32>,
    pub piece_count: usize,
    /// Its cells are the triangles, in their order.
    pub mesh: Mesh,
    facets: Facets,
    /// The number here of each point of the mesh.
    numbers: Vec<u32>,
}

/// What a group of the mesh is on the surface.
#[derive(Default)]
pub(crate) struct Part {
    pub dimension: usize,
    pub nodes: Vec<u32>,
    /// One for each edge of a line, and all of a region's triangles.
    pub sides: Vec<Facet>,
    pub triangles: Vec<usize>,
}

impl Surface {
    pub fn new(mut mesh: Mesh) -> Result<Self, String> {
        if !std::mem::take(&mut mesh.middles).is_empty() {
            mesh.notes.push(
                "Curved triangles are taken as flat, after any mesh.refine, which follows their shape.".to_owned(),
            );
        }
        if let Some(flat) = mesh.cells.iter().find(|cell| !(FLAT..).contains(&mesh.shape(cell).quality())) {
            return Err(format!("{} has no area", mesh.describe(flat)));
        }
        let (pieces, piece_count) = orient_pieces(&mut mesh)?;
        let facets = Facets::of(&mesh);
        let across = neighbours(&mesh, &facets)?;
        let (mut numbers, mut points) = (vec![NONE; mesh.points.len()], Vec::new());
        mesh.cells.iter().flat_map(|cell| &cell.corners[..3]).for_each(|&corner| numbers[corner as usize] = 0);
        for (number, &place) in numbers.iter_mut().zip(&mesh.points).filter(|pair| *pair.0 != NONE) {
            *number = points.len() as u32;
            points.push(place);
        }
        let triangles = mesh.cells.iter().map(|cell| [0, 1, 2].map(|k| numbers[cell.corners[k] as usize])).collect();
        Ok(Self { points, triangles, across, pieces, piece_count, mesh, facets, numbers })
    }

    /// The values of a field at a triangle's corners.
    #[inline(always)]
    pub fn gather<T: Copy>(&self, triangle: usize, field: &[T]) -> [T; 3] {
        let [a, b, c] = self.triangles[triangle];
        [field[a as usize], field[b as usize], field[c as usize]]
    }

    /// The normal of the front side, as long as the area, with the points at `places`.
    pub fn area_vector(&self, triangle: usize, places: &[Point]) -> Point {
        let [a, b, c] = self.gather(triangle, places);
        point::times(0.5, cross(minus(b, a), minus(c, a)))
    }

    pub fn area(&self, triangle: usize) -> f64 {
        point::length(self.area_vector(triangle, &self.points))
    }

    pub fn centre(&self, triangle: usize) -> Point {
        point::mean(self.gather(triangle, &self.points).into_iter())
    }

    /// A third of the area of the triangles around each point.
    pub fn nodal_areas(&self) -> Vec<f64> {
        let mut areas = vec![0.0; self.points.len()];
        for (triangle, corners) in self.triangles.iter().enumerate() {
            corners.iter().for_each(|&corner| areas[corner as usize] += self.area(triangle) / 3.0);
        }
        areas
    }

    /// The side of a square that two mean triangles fill.
    pub fn spacing(&self) -> f64 {
        (2.0 * (0..self.triangles.len()).map(|triangle| self.area(triangle)).sum::<f64>() / self.triangles.len() as f64)
            .sqrt()
    }

    /// The start and the end of a side, and the corner opposite.
    pub fn nodes_of(&self, side: Facet) -> [u32; 3] {
        [1, 2, 0].map(|k| self.triangles[side.cell as usize][(usize::from(side.opposite) + k) % 3])
    }

    /// From the start of a side to its end.
    pub fn along(&self, side: Facet, places: &[Point]) -> Point {
        let [start, end, _] = self.nodes_of(side);
        minus(places[end as usize], places[start as usize])
    }

    /// The unit vector that leaves a triangle across a side, in its plane.
    pub fn outward(&self, side: Facet) -> Point {
        point::unit(cross(self.along(side, &self.points), self.area_vector(side.cell as usize, &self.points)))
    }

    pub fn neighbour(&self, side: Facet) -> Option<Facet> {
        self.across[side.cell as usize][usize::from(side.opposite)]
    }

    pub fn sides(&self) -> impl Iterator<Item = Facet> + use<> {
        (0..self.triangles.len()).flat_map(sides_of)
    }

    pub fn rim(&self) -> impl Iterator<Item = Facet> {
        self.sides().filter(|&side| self.neighbour(side).is_none())
    }

    /// Such as `cell 17 near (0.2, 0.5, 0)`.
    pub fn describe(&self, triangle: usize) -> String {
        self.mesh.describe(&self.mesh.cells[triangle])
    }

    /// The points, line or region with this name, in any letter case, or with this tag.
    pub fn part(&self, name: &str) -> Result<Part, String> {
        let groups = &self.mesh.groups;
        let found = (0..3).filter_map(|dimension| self.mesh.group(dimension, name).ok()).map(|place| &groups[place]);
        let (exact, others): (Vec<&Group>, Vec<&Group>) = found.partition(|group| group.name == name);
        match (&exact[..], &others[..]) {
            ([group], _) | ([], [group]) => self.part_of(group),
            ([], []) if groups.is_empty() => Err(format!(
                "the mesh has no group `{}`, nor any other; name some in mesh.boundaries, mesh.regions or mesh.points",
                excerpt(name)
            )),
            ([], []) => {
                let names: Vec<String> =
                    groups.iter().take(super::MOST_NAMED).map(|group| excerpt(&group.name)).collect();
                Err(format!(
                    "the mesh has no group `{}`; {}",
                    excerpt(name),
                    suggest(name, names.iter().map(String::as_str))
                ))
            }
            _ => Err(format!("`{}` stands for groups of several dimensions; give them different names", excerpt(name))),
        }
    }

    fn part_of(&self, group: &Group) -> Result<Part, String> {
        let mut part = Part { dimension: group.dimension, ..Part::default() };
        let astray = || {
            format!(
                "`{}` does not lie on the triangles' edges and corners; in Gmsh, embed it in the surface",
                excerpt(&group.name)
            )
        };
        if group.dimension == 2 {
            part.triangles =
                (0..self.triangles.len()).filter(|&cell| self.mesh.belongs(&self.mesh.cells[cell], group)).collect();
            part.sides = part.triangles.iter().copied().flat_map(sides_of).collect();
        }
        for &member in &group.members {
            match (group.dimension, self.facets.with(member), self.numbers[member[0] as usize]) {
                (1, [side, ..], _) => part.sides.push(side.1),
                (0, _, node) if node != NONE => part.nodes.push(node),
                _ => return Err(astray()),
            }
        }
        part.nodes.extend(part.sides.iter().flat_map(|&side| self.nodes_of(side).into_iter().take(2)));
        part.nodes.sort_unstable();
        part.nodes.dedup();
        if part.nodes.is_empty() { Err(astray()) } else { Ok(part) }
    }
}

pub(crate) fn sides_of(triangle: usize) -> [Facet; 3] {
    [0, 1, 2].map(|opposite| Facet { cell: triangle as u32, opposite })
}

fn neighbours(mesh: &Mesh, facets: &Facets) -> Result<Vec<[Option<Facet>; 3]>, String> {
    let mut across = vec![[None; 3]; mesh.cells.len()];
    for (number, cell) in mesh.cells.iter().enumerate() {
        for (k, across) in across[number].iter_mut().enumerate() {
            let sides = facets.with(corners_of(&[cell.corners[(k + 1) % 3], cell.corners[(k + 2) % 3]]));
            if sides.len() > 2 {
                return Err(format!(
                    "{} triangles meet at an edge of {}, and a surface may not branch",
                    sides.len(),
                    mesh.describe(cell)
                ));
            }
            *across = sides.iter().map(|side| side.1).find(|side| side.cell as usize != number);
        }
    }
    Ok(across)
}

/// Turns the triangles of each piece to the side that most of them face. Returns their pieces, and how many there are.
fn orient_pieces(mesh: &mut Mesh) -> Result<(Vec<u32>, usize), String> {
    let across = neighbours(mesh, &Facets::of(mesh))?;
    let (mut pieces, mut is_turned, mut count) = (vec![NONE; across.len()], vec![false; across.len()], 0);
    let start = |side: Facet| mesh.cells[side.cell as usize].corners[(usize::from(side.opposite) + 1) % 3];
    for seed in 0..across.len() {
        if pieces[seed] != NONE {
            continue;
        }
        let (mut members, mut done) = (vec![seed], 0);
        pieces[seed] = count;
        while let Some(&cell) = members.get(done) {
            for (side, other) in sides_of(cell).into_iter().zip(across[cell]) {
                let Some(other) = other else { continue };
                // Neighbours that face the same way run along their edge in opposite senses.
                let (next, must_turn) = (other.cell as usize, is_turned[cell] ^ (start(side) == start(other)));
                if pieces[next] == NONE {
                    (pieces[next], is_turned[next]) = (count, must_turn);
                    members.push(next);
                } else if is_turned[next] != must_turn {
                    let cell = mesh.describe(&mesh.cells[cell]);
                    return Err(format!("the piece with {cell} has only one side, like a Möbius strip"));
                }
            }
            done += 1;
        }
        if 2 * members.iter().filter(|&&cell| is_turned[cell]).count() > members.len() {
            members.iter().for_each(|&cell| is_turned[cell] ^= true);
        }
        count += 1;
    }
    let turned =
        mesh.cells.iter_mut().zip(is_turned).filter(|pair| pair.1).map(|pair| pair.0.corners.swap(0, 1)).count();
    mesh.notes
        .extend((turned > 0).then(|| format!("Turned {} to face as the others do.", counted(turned, "triangle"))));
    Ok((pieces, count as usize))
}
