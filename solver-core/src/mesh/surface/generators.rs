//! Surfaces that need no mesher. Their triangles are nearly equilateral, or halves of equal rectangles.

use std::collections::BTreeMap;
use std::f64::consts::{PI, TAU};

use crate::base::formula::Point;
use crate::base::point;
use crate::mesh::facets::Facets;
use crate::mesh::{Group, Mesh, corners_of};

/// A surface that is made of rows of nodes. Its front faces you if rows run to the right and follow each other upward.
#[derive(Default)]
struct Rows {
    points: Vec<Point>,
    triangles: Vec<[u32; 3]>,
    /// The last row: how far along it each node lies, from 0 to 1, and the node.
    last: Vec<(f64, u32)>,
    /// The nodes of each edge, by its name.
    edges: BTreeMap<&'static str, Vec<u32>>,
}

/// `cells` equal parts of 0 to 1. A shifted row has its nodes in their middles and, unless it is a ring, at both ends.
fn shares(cells: usize, is_shifted: bool, is_ring: bool) -> Vec<f64> {
    let inner = (0..cells).map(|k| (k as f64 + if is_shifted { 0.5 } else { 0.0 }) / cells as f64);
    (is_shifted && !is_ring).then_some(0.0).into_iter().chain(inner).chain((!is_ring).then_some(1.0)).collect()
}

impl Rows {
    /// Adds a row and joins it to the last. A row with `ends`, the names of their edges, is open, and others are rings.
    fn add(&mut self, shares: &[f64], ends: Option<[&'static str; 2]>, place: impl Fn(f64) -> Point) {
        let mut row: Vec<(f64, u32)> = shares.iter().copied().zip(self.points.len() as u32..).collect();
        self.points.extend(shares.iter().map(|&share| place(share)));
        match ends {
            Some(ends) => ends
                .into_iter()
                .zip([row[0], row[row.len() - 1]])
                .for_each(|(name, end)| self.edges.entry(name).or_default().push(end.1)),
            None if row.len() > 1 => row.push((row[0].0 + 1.0, row[0].1)),
            None => {}
        }
        let (mut below, mut above) = (&self.last[..], &row[..]);
        while !below.is_empty() && below.len() + above.len() > 2 {
            // The shorter diagonal wins.
            let span = |a: (f64, u32), b: (f64, u32)| (a.0 - b.0).abs();
            if above.len() == 1 || (below.len() > 1 && span(below[1], above[0]) < span(below[0], above[1]) + 1e-12) {
                self.triangles.push([below[0].1, below[1].1, above[0].1]);
                below = &below[1..];
            } else {
                self.triangles.push([below[0].1, above[1].1, above[0].1]);
                above = &above[1..];
            }
        }
        self.last = row;
    }

    fn name_last(&mut self, name: &'static str) {
        self.edges.entry(name).or_default().extend(self.last.iter().map(|node| node.1));
    }

    /// Joins `count` + 1 rows, whose first and last have these names.
    fn stack(count: usize, [first, last]: [&'static str; 2], add: impl Fn(&mut Self, usize, f64)) -> Mesh {
        let mut rows = Self::default();
        for row in 0..=count {
            add(&mut rows, row, row as f64 / count as f64);
            if row == 0 {
                rows.name_last(first);
            }
        }
        rows.name_last(last);
        rows.finish()
    }

    fn finish(self) -> Mesh {
        let corners = self.triangles.iter().map(|triangle| corners_of(triangle)).collect();
        let mut mesh = Mesh { is_surface: true, ..Mesh::generated(2, self.points, corners) };
        let rim: Vec<_> = Facets::of(&mesh).on_boundary().map(|side| side.0).collect();
        for (tag, (name, mut nodes)) in (1..).zip(self.edges) {
            nodes.sort_unstable();
            let members =
                rim.iter().copied().filter(|edge| edge[..2].iter().all(|end| nodes.binary_search(end).is_ok()));
            mesh.groups.push(Group { dimension: 1, tag, name: name.to_owned(), members: members.collect() });
        }
        mesh
    }
}

fn around(radius: f64, angle: f64, z: f64) -> Point {
    [radius * angle.cos(), radius * angle.sin(), z]
}

pub(super) fn rectangle([nx, ny]: [usize; 2], [width, height]: [f64; 2]) -> Mesh {
    Rows::stack(ny, ["y_min", "y_max"], |rows, _, y| {
        rows.add(&shares(nx, false, false), Some(["x_min", "x_max"]), |x| [width * x, height * y, 0.0]);
    })
}

/// Ring k has 6 k nodes.
pub(super) fn disc(rings: usize, radius: f64) -> Mesh {
    let mut rows = Rows::default();
    for ring in (0..=rings).rev() {
        let radius = radius * ring as f64 / rings as f64;
        rows.add(&shares((6 * ring).max(1), false, true), None, |share| around(radius, TAU * share, 0.0));
        if ring == rings {
            rows.name_last("rim");
        }
    }
    rows.finish()
}

/// The slit lies on the positive x axis.
pub(super) fn annulus([cells, rings]: [usize; 2], [inner, outer]: [f64; 2], is_slit: bool) -> Mesh {
    Rows::stack(rings, ["outer", "inner"], |rows, ring, inward| {
        let place = |share: f64| around(outer + inward * (inner - outer), TAU * share.fract(), 0.0);
        rows.add(&shares(cells, ring % 2 == 1, !is_slit), is_slit.then_some(["start", "end"]), place);
    })
}

pub(super) fn cylinder([cells, rings]: [usize; 2], [radius, length]: [f64; 2]) -> Mesh {
    Rows::stack(rings, ["z_min", "z_max"], |rows, ring, z| {
        rows.add(&shares(cells, ring % 2 == 1, true), None, |share| around(radius, TAU * share, length * z));
    })
}

/// An icosahedron whose edges are cut into `n`.
pub(super) fn sphere(n: usize, radius: f64) -> Mesh {
    let on_belt = |k: usize| around(2.0, PI * k as f64 / 5.0, if k.is_multiple_of(2) { 1.0 } else { -1.0 });
    let corners: Vec<Point> =
        (0..10).map(on_belt).chain([[0.0, 0.0, 1.0], [0.0, 0.0, -1.0]]).map(point::unit).collect();
    let faces = (0..10).step_by(2).flat_map(|k| {
        let [a, b, c, d] = [0, 1, 2, 3].map(|step| (k + step) % 10);
        [[10, a, c], [a, b, c], [c, b, d], [11, d, b]]
    });
    let (mut rows, mut numbers) = (Rows::default(), BTreeMap::new());
    for face in faces {
        let mut node = |[i, j]: [usize; 2]| {
            let mut weights = [0; 12];
            face.into_iter().zip([n - i - j, i, j]).for_each(|(corner, weight)| weights[corner] = weight);
            *numbers.entry(weights).or_insert_with(|| {
                let place =
                    point::weighted(weights.iter().zip(&corners).map(|(&weight, &corner)| (weight as f64, corner)));
                rows.points.push(point::times(radius, point::unit(place)));
                rows.points.len() as u32 - 1
            })
        };
        for (i, j) in (0..n).flat_map(|i| (0..n - i).map(move |j| (i, j))) {
            rows.triangles.push([[i, j], [i + 1, j], [i, j + 1]].map(&mut node));
            rows.triangles.extend((i + j + 1 < n).then(|| [[i + 1, j], [i + 1, j + 1], [i, j + 1]].map(&mut node)));
        }
    }
    rows.finish()
}

/// Half ellipses that hang below z = 0 side by side on a cylinder, and face its axis. Ring k has about π k cells.
pub(super) fn valve(rings: usize, [radius, height]: [f64; 2], leaflets: usize) -> Mesh {
    let mut rows = Rows::default();
    for leaflet in 0..leaflets {
        rows.last.clear();
        for ring in 0..=rings {
            let (reach, cells) = (ring as f64 / rings as f64, (PI * ring as f64).round() as usize);
            let place = |share: f64| {
                let (across, down) = (-reach * (PI * share).cos(), reach * (PI * share.min(1.0 - share)).sin());
                around(radius, PI * (2.0 * leaflet as f64 + across) / leaflets as f64, -height * down)
            };
            rows.add(&if ring == 0 { vec![0.0] } else { shares(cells, false, false) }, Some(["free_edge"; 2]), place);
        }
        rows.name_last("attachment");
    }
    rows.finish()
}
