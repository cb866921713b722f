//! Frames for the dashboard, and pictures. A surface is shown with its images in the planes of symmetry.

use super::sample::{Fields, Variable};
use super::state::Liquid;
use crate::base::formula::{AXES, Point};
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::level_set::contour::Contour;
use crate::discretize::octree::interpolation::Place;
use crate::discretize::octree::{Octree, bit};
use crate::formats::frame::{Frame, MOST_POINTS};
use crate::formats::picture::{self, Panel};
use crate::formats::surface_picture::Scene;

/// Beside a surface, the lattice of a frame is only for slices.
const MOST_POINTS_BESIDE_SURFACE: usize = MOST_POINTS / 2;
const MOST_SURFACE_POINTS: usize = MOST_POINTS / 2;
const MOST_PICTURE_POINTS: usize = 8 * MOST_POINTS;
const LINE_BRIGHTNESS: f64 = 0.7;

fn variables(liquid: &Liquid) -> Vec<(&'static str, Variable)> {
    let pressure = liquid.problem.prescribed.is_none().then_some(("pressure", Variable::Pressure));
    let stretch = liquid.problem.fluid.polymer.map(|_| ("stretch", Variable::Stretch));
    [("speed", Variable::Speed)].into_iter().chain(pressure).chain(stretch).collect()
}

pub(super) fn on_contour(tree: &Octree, contour: &Contour, value: &dyn Fn(&Place) -> f64) -> Vec<f64> {
    contour.points.iter().map(|&point| tree.place(point).map_or(0.0, |place| value(&place))).collect()
}

/// The surface in the units of the case, with each variable at its points.
struct Shown {
    points: Vec<Point>,
    triangles: Vec<[u32; 3]>,
    values: Vec<Vec<f64>>,
    /// The box with its images.
    corners: [Point; 2],
}

impl Shown {
    fn of(fields: &Fields, most_points: usize) -> Self {
        let Liquid { problem, tree, levels, .. } = fields.liquid;
        let mirrors: Vec<(usize, usize)> =
            (0..3).filter_map(|axis| Some((axis, tree.extent.is_mirror[axis].iter().position(|&is| is)?))).collect();
        let mut contour = Contour::of(tree, levels);
        let excess = (contour.points.len() << mirrors.len()) as f64 / most_points as f64;
        if excess > 1.0 {
            contour = contour.clustered(excess.sqrt());
        }
        let values = variables(fields.liquid)
            .into_iter()
            .map(|(_, variable)| on_contour(tree, &contour, &|place| fields.at(variable, place)))
            .collect();
        let points = contour.points.iter().map(|&point| problem.tank.outer(point)).collect();
        let mut shown = Self { points, triangles: contour.triangles, values, corners: problem.tank.corners() };
        for (axis, side) in mirrors {
            let (plane, count) = (shown.corners[side][axis], shown.points.len());
            shown.corners[side][axis] = 2.0 * plane - shown.corners[1 - side][axis];
            shown.points.extend_from_within(..);
            shown.points[count..].iter_mut().for_each(|point| point[axis] = 2.0 * plane - point[axis]);
            let images: Vec<_> =
                shown.triangles.iter().map(|&[a, b, c]| [a, c, b].map(|corner| corner + count as u32)).collect();
            shown.triangles.extend(images);
            shown.values.iter_mut().for_each(|values| values.extend_from_within(..));
        }
        shown
    }
}

pub(super) fn frame(fields: &Fields) -> Frame {
    let (tank, extent) = (&fields.liquid.problem.tank, &fields.liquid.tree.extent);
    let shown = (extent.dimensions == 3).then(|| Shown::of(fields, MOST_SURFACE_POINTS));
    let ([low, high], [inner_low, inner_high]) =
        (shown.as_ref().map_or(tank.corners(), |shown| shown.corners), tank.corners());
    let spans = &point::minus(high, low).map(|span| span / tank.width)[..extent.dimensions];
    let (most, finest) = if shown.is_some() { (MOST_POINTS_BESIDE_SURFACE, 1.0) } else { (MOST_POINTS, 0.5) };
    let spacing = (spans.iter().product::<f64>() / most as f64).powf((spans.len() as f64).recip()).max(finest);
    let axis = |(axis, span): (usize, &f64)| {
        let count = (span / spacing).clamp(2.0, 1024.0) as usize;
        (0..count).map(|k| low[axis] + (high[axis] - low[axis]) * k as f64 / (count - 1) as f64).collect::<Vec<_>>()
    };
    let axes: Vec<Vec<f64>> = spans.iter().enumerate().map(axis).collect();
    let point_of = |mut number: usize| {
        let mut point = point::ORIGIN;
        for (axis, along) in axes.iter().enumerate() {
            let wanted = along[number % along.len()];
            (point[axis], number) =
                (2.0 * wanted.clamp(inner_low[axis], inner_high[axis]) - wanted, number / along.len());
        }
        point
    };
    let mut frame = Frame::on_lattice(&axes);
    for (name, variable) in variables(fields.liquid) {
        let value = |number| fields.in_liquid(variable, point_of(number), 0.0).unwrap_or(f64::NAN);
        frame.add(name, false, &generate(axes.iter().map(Vec::len).product(), value));
    }
    if let Some(shown) = shown.filter(|shown| !shown.triangles.is_empty()) {
        frame.add_surface(&shown.points, &shown.triangles, &shown.values);
    }
    frame
}

pub(super) fn write_pictures(fields: &Fields, run: &mut Run) -> Result<(), Failure> {
    if fields.liquid.tree.extent.dimensions == 3 && !fields.liquid.wet.cut.is_empty() {
        let Shown { points, triangles, values, corners } = Shown::of(fields, MOST_PICTURE_POINTS);
        let corner = |number: usize| [0, 1, 2].map(|axis| corners[bit(number, axis)][axis]);
        let edges = (0..8).flat_map(|from| {
            (0..3).filter(move |&axis| bit(from, axis) == 0).map(move |axis| [from, from | 1 << axis])
        });
        let outline: Vec<[Point; 2]> = edges.map(|ends| ends.map(corner)).collect();
        let heights: Vec<f64> = points.iter().map(|point| point[2]).collect();
        let (scene, panels) = (
            Scene { points: &points, triangles: &triangles, outline: &outline },
            [("speed", &values[0][..]), ("z", &heights)],
        );
        run.write_artifact("surface.png", |sink| {
            scene.write_png_with(sink, &panels, "z is up, x to the right; grey: the box")
        })?;
    }
    write_slice(fields, run)
}

/// The plane, or in 3D a slice across y, with the edges of the cells in the last panel.
fn write_slice(fields: &Fields, run: &mut Run) -> Result<(), Failure> {
    let Liquid { problem, tree, .. } = fields.liquid;
    let ([low, high], up) = (problem.tank.corners(), tree.extent.dimensions - 1);
    let y = tree.extent.is_mirror[1]
        .iter()
        .position(|&is| is)
        .map_or(0.5 * (low[1] + high[1]), |side| [low[1], high[1]][side]);
    let place = move |across: f64, height: f64| if up == 1 { [across, height, 0.0] } else { [across, y, height] };
    let panel = |(title, variable): (&str, Variable)| Panel {
        title: title.to_owned(),
        x: [low[0], high[0]],
        y: Some([low[up], high[up]]),
        is_signed: false,
        value: Box::new(move |across, height| {
            fields.in_liquid(variable, place(across, height), 0.0).unwrap_or(f64::NAN)
        }),
    };
    let panels: Vec<Panel> = variables(fields.liquid).into_iter().map(panel).collect();
    let pixel = (high[0] - low[0])
        / picture::panel_size((high[0] - low[0]) / (high[up] - low[up]))[0] as f64
        / problem.tank.width;
    let brightness = |across: f64, height: f64| match tree
        .place(problem.tank.inner(place(across, height)))
        .filter(|place| !place.is_moved)
    {
        None => 0.3,
        Some(Place { cell, at, .. }) if at[0].min(at[up]) * tree.cells[cell as usize].width() < pixel => {
            LINE_BRIGHTNESS
        }
        Some(_) => 1.0,
    };
    run.write_artifact("fields.png", |sink| picture::write_inked(sink, &panels, ["x", AXES[up]], &brightness))
}
