//! A solution and its mesh for the eye: the dashboard's frame, and the picture beside the results.

use std::collections::HashMap;
use std::io::{self, Write};

use super::sampling::{middles, on_lattice};
use crate::base::formula::{AXES, Point};
use crate::base::point::{self, minus};
use crate::base::units::format_rounded;
use crate::formats::frame::{Frame, MOST_POINTS};
use crate::formats::picture::{self, Panel};
use crate::mesh::adapt::triangulation::{Triangulation, side_of};
use crate::mesh::bins::cube_side;
use crate::mesh::{NONE, corners_of, simplex, sorted};

/// A browser would take too long over more.
const MOST_TRIANGLES: usize = 120_000;
/// The share of the light that a line takes from a pixel which it crosses.
const INK: f64 = 0.7;

/// The plane through the centre of mass and across the shortest axis, or z if that is about as short.
struct Cut {
    across: usize,
    level: f64,
    bounds: [Point; 2],
}

impl Cut {
    fn of(mesh: &Triangulation) -> Self {
        let bounds = point::bounds(mesh.points.iter().copied());
        let size = minus(bounds[1], bounds[0]);
        let across = [1, 0].into_iter().fold(2, |best, axis| if size[axis] < 0.99 * size[best] { axis } else { best });
        let (moment, volume) = (0..mesh.cells.len()).fold((0.0, 0.0), |(moment, volume), cell| {
            let measure = mesh.gradients(cell).measure;
            (
                moment + measure * mesh.position(mesh.cells[cell], simplex::centre(mesh.dimension))[across],
                volume + measure,
            )
        });
        // A plane through the origin is not labelled with its rounding.
        let tidy = |x: f64| if x.abs() < 1e-9 * point::length(size) { 0.0 } else { x };
        Self { across, level: tidy(moment / volume), bounds: bounds.map(|corner| corner.map(tidy)) }
    }

    /// The triangles of a plane mesh. In 3D the sections of the tetrahedra and, `with_boundary`, that below the cut.
    fn drawing(&self, mesh: &Triangulation, u: &[f64], with_boundary: bool) -> Drawing {
        let height = |point: u32| mesh.points[point as usize][self.across] - self.level;
        let (is_below, mut drawing) = (|point: u32| height(point) <= 0.0, Drawing::default());
        let mut add = |polygon: &[[u32; 2]]| {
            drawing.add(polygon, &|ends @ [a, b]| {
                let share = if a == b { 0.0 } else { height(a) / (height(a) - height(b)) };
                let (corners, at) = (corners_of(&ends), [1.0 - share, share, 0.0, 0.0]);
                (mesh.position(corners, at), mesh.value(corners, at, u))
            });
        };
        for (&corners, others) in mesh.cells.iter().zip(&mesh.across) {
            if mesh.dimension == 2 {
                add(&[0, 1, 2].map(|k| [corners[k]; 2]));
                continue;
            }
            let mut rising = corners;
            rising.sort_by_key(|&corner| !is_below(corner));
            let [a, b, c, d] = rising;
            match rising.into_iter().filter(|&corner| is_below(corner)).count() {
                1 => add(&[[a, b], [a, c], [a, d]]),
                2 => add(&[[a, c], [a, d], [b, d], [b, c]]),
                3 => add(&[[a, d], [b, d], [c, d]]),
                _ => {}
            }
            for side in (0..4).filter(|&k| with_boundary && others[k] == NONE).map(|k| side_of(corners, k)) {
                let clipped = (0..3)
                    .map(|k| [side[k], side[(k + 1) % 3]])
                    .flat_map(|[p, q]| [is_below(p).then_some([p, p]), (is_below(p) != is_below(q)).then_some([p, q])]);
                add(&clipped.flatten().collect::<Vec<_>>());
            }
        }
        drawing.edges.sort_unstable();
        drawing.edges.dedup();
        drawing
    }
}

/// Polygons, with u at their corners.
#[derive(Default)]
struct Drawing {
    points: Vec<Point>,
    values: Vec<f64>,
    triangles: Vec<[u32; 3]>,
    edges: Vec<[u32; 2]>,
    numbers: HashMap<[u32; 2], u32>,
}

impl Drawing {
    /// Each corner is given by the two points of the mesh that it lies between, and `find` gives its place and value.
    fn add(&mut self, polygon: &[[u32; 2]], find: &dyn Fn([u32; 2]) -> (Point, f64)) {
        let number = |&ends: &[u32; 2]| {
            *self.numbers.entry(sorted(ends)).or_insert_with(|| {
                let (place, value) = find(ends);
                self.points.push(place);
                self.values.push(value);
                self.points.len() as u32 - 1
            })
        };
        let corners: Vec<u32> = polygon.iter().map(number).collect();
        self.triangles.extend((2..corners.len()).map(|k| [corners[0], corners[k - 1], corners[k]]));
        self.edges.extend((0..corners.len()).map(|k| sorted([corners[k], corners[(k + 1) % corners.len()]])));
    }
}

/// Samples on a lattice, and the mesh itself, which in 3D is cut open.
pub(super) fn frame(mesh: &Triangulation, u: &[f64]) -> Frame {
    let cut @ Cut { bounds: [low, high], .. } = Cut::of(mesh);
    let side = cube_side(minus(high, low), MOST_POINTS * 3 / 4);
    let axes = [0, 1, 2].map(|axis| {
        let count = if axis < mesh.dimension { (((high[axis] - low[axis]) / side) as usize).clamp(2, 1024) } else { 1 };
        middles(low[axis], high[axis], count)
    });
    let mut frame = Frame::on_lattice(&axes[..mesh.dimension]);
    frame.add("u", false, &on_lattice(mesh, u, &axes));
    frame.span(u);
    let Drawing { points, values, triangles, edges, .. } = cut.drawing(mesh, u, true);
    if triangles.len() <= MOST_TRIANGLES {
        frame.add_surface(&points, &triangles, &[values]);
        frame.add_edges(&edges);
    }
    frame
}

/// u, and u under the mesh. In 3D both are in the cut.
pub(super) fn write_picture(sink: &mut dyn Write, mesh: &Triangulation, u: &[f64]) -> io::Result<()> {
    let cut @ Cut { across, level, bounds: [low, high] } = Cut::of(mesh);
    let plane @ [a, b] = [[1, 2], [0, 2], [0, 1]][across];
    let size = picture::panel_size((high[a] - low[a]) / (high[b] - low[b]));
    let mut axes = [vec![level], vec![level], vec![level]];
    (axes[a], axes[b]) = (middles(low[a], high[a], size[0]), middles(low[b], high[b], size[1]));
    let in_pixels =
        |at: [f64; 2]| [0, 1].map(|k| (at[k] - low[plane[k]]) / (high[plane[k]] - low[plane[k]]) * size[k] as f64);
    let pixel = |[x, y]: [f64; 2]| (x as usize).min(size[0] - 1) + size[0] * (y as usize).min(size[1] - 1);

    let (values, mut inked) = (&on_lattice(mesh, u, &axes), vec![0.0; size[0] * size[1]]);
    let drawing = cut.drawing(mesh, u, false);
    for ends in drawing.edges.iter().map(|edge| edge.map(|end| drawing.points[end as usize])) {
        let [from, to] = ends.map(|end| in_pixels([end[a], end[b]]));
        let length = (to[0] - from[0]).hypot(to[1] - from[1]);
        let dots = (4.0 * length).ceil();
        for share in (0..dots as usize).map(|dot| (dot as f64 + 0.5) / dots) {
            inked[pixel([0, 1].map(|k| from[k] + share * (to[k] - from[k])))] += length / dots;
        }
    }
    let place = if mesh.dimension == 3 {
        format!(" at {} = {}", AXES[across], format_rounded(level, 4))
    } else {
        String::new()
    };
    let panels = ["u", "the mesh"].map(|name| Panel {
        title: format!("{name}{place}"),
        x: [low[a], high[a]],
        y: Some([low[b], high[b]]),
        is_signed: false,
        value: Box::new(move |x, y| values[pixel(in_pixels([x, y]))]),
    });
    let brightness = |x, y| (1.0 - INK).powf(inked[pixel(in_pixels([x, y]))]);
    picture::write_inked(sink, &panels, [AXES[a], AXES[b]], &brightness)
}
