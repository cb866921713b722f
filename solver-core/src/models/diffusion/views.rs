//! A solution and its mesh for the eye: the dashboard's frame, and the picture beside the results.

use std::io::{self, Write};

use super::sampling::{middles, on_lattice};
use crate::base::formula::{AXES, Point};
use crate::base::point::{self, minus};
use crate::base::units::format_rounded;
use crate::formats::frame::{Frame, MOST_POINTS};
use crate::formats::picture::{self, Panel};
use crate::linalg::assemble::places;
use crate::mesh::adapt::triangulation::{Triangulation, side_of};
use crate::mesh::bins::cube_side;
use crate::mesh::{NONE, simplex};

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

fn centroid(mesh: &Triangulation, cell: usize) -> Point {
    mesh.position(mesh.cells[cell], simplex::centre(mesh.dimension))
}

impl Cut {
    fn of(mesh: &Triangulation) -> Self {
        let bounds = point::bounds(mesh.points.iter().copied());
        let size = minus(bounds[1], bounds[0]);
        let across = [1, 0].into_iter().fold(2, |best, axis| if size[axis] < 0.99 * size[best] { axis } else { best });
        let (moment, volume) = (0..mesh.cells.len()).fold((0.0, 0.0), |(moment, volume), cell| {
            let measure = mesh.gradients(cell).measure;
            (moment + measure * centroid(mesh, cell)[across], volume + measure)
        });
        // A plane through the origin is not labelled with its rounding.
        let tidy = |x: f64| if x.abs() < 1e-9 * point::length(size) { 0.0 } else { x };
        Self { across, level: tidy(moment / volume), bounds: bounds.map(|corner| corner.map(tidy)) }
    }

    /// The triangles of a plane mesh, or those around the tetrahedra below the cut.
    fn triangles(&self, mesh: &Triangulation) -> Vec<[u32; 3]> {
        if mesh.dimension == 2 {
            return mesh.cells.iter().map(|&[a, b, c, _]| [a, b, c]).collect();
        }
        let is_shown: Vec<bool> =
            (0..mesh.cells.len()).map(|cell| centroid(mesh, cell)[self.across] <= self.level).collect();
        let mut triangles = Vec::new();
        for (cell, others) in mesh.across.iter().enumerate().filter(|(cell, _)| is_shown[*cell]) {
            let bare = (0..4).filter(|&k| others[k] == NONE || !is_shown[others[k] as usize]);
            triangles.extend(
                bare.map(|k| simplex::SIDES[k].map(|corner| mesh.cells[cell][corner])).map(|[a, b, c]| [a, c, b]),
            );
        }
        triangles
    }

    /// The edges of a plane mesh, or where the cut meets the faces of tetrahedra.
    fn lines(&self, mesh: &Triangulation) -> impl Iterator<Item = [Point; 2]> {
        let sides = mesh.across.iter().zip(0..).flat_map(move |(others, cell)| {
            let is_first = move |&k: &usize| others[k] > cell;
            (0..=mesh.dimension).filter(is_first).map(move |k| side_of(mesh.cells[cell as usize], k))
        });
        sides.filter_map(|side| {
            let end = |k: usize| mesh.points[side[k] as usize];
            if mesh.dimension == 2 {
                return Some([end(0), end(1)]);
            }
            let mut crossings = simplex::edges(2).iter().filter_map(|edge| {
                let [p, q] = edge.map(end);
                let [below, above] = [p, q].map(|at| at[self.across] - self.level);
                ((below < 0.0) != (above < 0.0)).then(|| point::plus(p, below / (below - above), minus(q, p)))
            });
            Some([crossings.next()?, crossings.next()?])
        })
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
    let triangles = cut.triangles(mesh);
    if triangles.len() <= MOST_TRIANGLES {
        let mut shown = triangles.as_flattened().to_vec();
        shown.sort_unstable();
        shown.dedup();
        let numbers = places(&shown, u.len());
        let (points, values): (Vec<_>, _) = shown.iter().map(|&at| (mesh.points[at as usize], u[at as usize])).unzip();
        let triangles: Vec<_> = triangles.iter().map(|corners| corners.map(|at| numbers[at as usize])).collect();
        frame.add_surface(&points, &triangles, &[values]);
        frame.show_edges();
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
    for ends in cut.lines(mesh) {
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
