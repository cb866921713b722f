//! Meshes that need no mesher: a box, a pipe and a model of the left ventricle.

use std::f64::consts::TAU;

use super::facets::Facets;
use super::{Cell, Corners, Group, Mesh, corners_of, sorted};
use crate::base::formula::{AXES, Point};
use crate::base::point;

impl Mesh {
    pub(super) fn generated(dimension: usize, points: Vec<Point>, corners: Vec<Corners>) -> Self {
        let cells = (1..).zip(corners).map(|(label, corners)| Cell { corners, label, membership: 0 }).collect();
        let memberships = vec![Vec::new()];
        Self { format: "generated".to_owned(), dimension, points, cells, memberships, ..Self::default() }
    }

    /// `choose` gives each facet of the boundary its place among the names, from its centre.
    fn name_boundary(&mut self, names: &[String], choose: impl Fn(Point) -> usize) {
        let dimension = self.dimension - 1;
        let group = |(tag, name): (i64, &String)| Group { dimension, tag, name: name.clone(), members: Vec::new() };
        self.groups = (1..).zip(names).map(group).collect();
        for (corners, _) in Facets::of(self).on_boundary() {
            let place = choose(self.simplex(dimension, corners).centroid());
            self.groups[place].members.push(corners);
        }
    }

    fn move_points(mut self, to: impl Fn(Point) -> Point) -> Self {
        self.points.iter_mut().for_each(|point| *point = to(*point));
        self.orient();
        self
    }

    /// Unit cubes, each cut around a diagonal (Kuhn 1960). That points away from the node `hub`.
    fn cubes(counts: &[usize], hub: [usize; 3]) -> Self {
        const ROUTES: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
        let dimension = counts.len();
        let [nx, ny, nz] = std::array::from_fn(|axis| counts.get(axis).map_or(1, |count| count + 1));
        let (nodes, mut cells) =
            ((0..nx * ny * nz).map(|node| [node % nx, node / nx % ny, node / (nx * ny)]), Vec::new());
        for cube in nodes.clone().filter(|node| counts.iter().zip(node).all(|(count, at)| at < count)) {
            for route in &ROUTES[..if dimension == 2 { 2 } else { 6 }] {
                let number = |[i, j, k]: [usize; 3]| (i + nx * (j + ny * k)) as u32;
                let mut at = [0, 1, 2].map(|axis| cube[axis] + usize::from(cube[axis] < hub[axis]));
                let mut corners = vec![number(at)];
                for &axis in &route[..dimension] {
                    at[axis] = 2 * cube[axis] + 1 - at[axis];
                    corners.push(number(at));
                }
                cells.push(corners_of(&corners));
            }
        }
        Self::generated(dimension, nodes.map(|node| node.map(|index| index as f64)).collect(), cells)
    }

    /// Its sides are `x_min` to `z_max`.
    pub(crate) fn of_box(counts: &[usize], origin: Point, size: Point) -> Self {
        let mut mesh = Self::cubes(counts, [0; 3]);
        let names = AXES[..counts.len()].iter().flat_map(|axis| [format!("{axis}_min"), format!("{axis}_max")]);
        let is_on = |side: usize, at: Point| (at[side / 2] - (side % 2 * counts[side / 2]) as f64).abs() < 0.1;
        mesh.name_boundary(&names.collect::<Vec<_>>(), |at| {
            (0..2 * counts.len()).find(|&side| is_on(side, at)).unwrap_or(0)
        });
        let along =
            |axis: usize, at: Point| counts.get(axis).map_or(0.0, |&n| origin[axis] + size[axis] * at[axis] / n as f64);
        mesh.move_points(|at| [0, 1, 2].map(|axis| along(axis, at)))
    }

    /// Along x from 0, with a curved `wall`, an `inlet` and an `outlet`. Ring k of its cross-section has 6 k nodes.
    pub(super) fn of_pipe([rings, layers]: [usize; 2], radius: f64, length: f64) -> Self {
        let first_of = |ring: usize| if ring == 0 { 0 } else { 1 + 3 * ring * (ring - 1) };
        let node = |ring: usize, k: usize| (first_of(ring) + k % (6 * ring).max(1)) as u32;
        let (mut disc, mut triangles) = (vec![[0.0; 2]], Vec::new());
        for ring in 1..=rings {
            for k in 0..6 * ring {
                let (sine, cosine) = (TAU * k as f64 / (6 * ring) as f64).sin_cos();
                disc.push([cosine, sine].map(|share| share * ring as f64 / rings as f64));
                let inner = k - k / ring;
                triangles.push([node(ring, k), node(ring, k + 1), node(ring - 1, inner)]);
                triangles
                    .extend((k % ring > 0).then(|| [node(ring, k), node(ring - 1, inner), node(ring - 1, inner - 1)]));
            }
        }
        let points = (0..=layers).flat_map(|layer| disc.iter().map(move |&[y, z]| [layer as f64, y, z])).collect();
        // With rising corners, neighbouring prisms cut the face that they share alike.
        let (up, mut cells) = (disc.len() as u32, Vec::new());
        for layer in 0..layers as u32 {
            for [a, b, c] in triangles.iter().map(|&triangle| sorted(triangle).map(|corner| corner + layer * up)) {
                cells.extend([[a, b, c, c + up], [a, b, b + up, c + up], [a, a + up, b + up, c + up]]);
            }
        }
        let mut mesh = Self::generated(3, points, cells);
        let part = |at: Point| if at[0] < 0.1 { 0 } else { 1 + usize::from(at[0] < layers as f64 - 0.1) };
        mesh.name_boundary(&["inlet", "outlet", "wall"].map(String::from), part);
        mesh.middles = mesh.all_middles();
        for (ends, &middle) in &mesh.middles {
            if ends.iter().all(|end| (end % up) as usize >= first_of(rings)) {
                let [x, y, z] = mesh.points[middle as usize];
                mesh.points[middle as usize] = [x, y / y.hypot(z), z / y.hypot(z)];
            }
        }
        mesh.move_points(|[x, y, z]| [length * x / layers as f64, radius * y, radius * z])
    }

    /// Half an ellipsoid below z = 0, with the valves `inlet` and `outlet` in its lid, and a `wall`.
    pub(super) fn of_ventricle(n: usize, semi_axes: Point) -> Self {
        let centred = |at: Point| at.map(|index| index / n as f64 - 1.0);
        let mut mesh = Self::cubes(&[2 * n, 2 * n, n], [n; 3]);
        mesh.name_boundary(&["inlet", "outlet", "wall"].map(String::from), |at| match centred(at) {
            [_, y, z] if z < -1e-9 || y.abs() > 0.5 => 2,
            [0.0..0.75, ..] => 0,
            [-0.75..-0.25, ..] => 1,
            _ => 2,
        });
        mesh.move_points(|at| {
            let at = centred(at);
            let rounding = at.iter().fold(0.0, |most, x| x.abs().max(most)) / point::length(at).max(f64::MIN_POSITIVE);
            [0, 1, 2].map(|axis| semi_axes[axis] * rounding * at[axis])
        })
    }
}
