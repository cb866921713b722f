//! The summary, fields, frames and picture of a flow in the ball.

use super::data::largest_length;
use super::grid::{Grid, Vector, dot};
use super::measure;
use super::sample::Stencil;
use super::state::State;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_number;
use crate::formats::frame::Frame;
use crate::formats::picture::{self, Panel};
use crate::formats::vtk::{self, Field};

pub(super) const QUANTITIES: [&str; 2] = ["max_speed", "max_divergence"];

/// The points along each axis of a frame. Odd, so that there are planes through the centre.
const FRAME_POINTS: [usize; 2] = [25, 39];
/// Central differences have lost the flow when its mean wavelength is less than this many shells.
const SHORTEST_MEAN_WAVELENGTH: f64 = 5.0;
/// The layer at the wall is lost when the last half cell holds this share of the top speed.
const LARGEST_WALL_JUMP: f64 = 0.5;

fn length(vector: Vector) -> f64 {
    dot(vector, vector).sqrt()
}

/// Nothing outside the ball.
fn inside(grid: &Grid, point: Point) -> Option<Stencil<'_>> {
    (length(point) <= grid.radius).then(|| Stencil::new(grid, point))
}

/// On a Cartesian lattice, with holes outside the ball.
pub(super) fn frame(flow: &State) -> Frame {
    let (grid, vorticity) = (&flow.grid, measure::vorticity(flow));
    let count = (2 * grid.cells[0] + 1).clamp(FRAME_POINTS[0], FRAME_POINTS[1]);
    let axis: Vec<f64> = (0..count).map(|n| grid.radius * ((2 * n + 1) as f64 / count as f64 - 1.0)).collect();
    let samples = generate(count.pow(3), |n| {
        let point = [n % count, n / count % count, n / (count * count)].map(|n| axis[n]);
        inside(grid, point).map_or([f64::NAN; 6], |stencil| {
            let ([u, v, w], spin) = (stencil.velocity(flow), [0, 1, 2].map(|c| stencil.of(|cell| vorticity[cell][c])));
            [length([u, v, w]), length(spin), stencil.pressure(flow), u, v, w]
        })
    });
    let mut frame = Frame::on_lattice(&[axis.clone(), axis.clone(), axis]);
    for (number, name) in ["speed", "vorticity magnitude", "pressure", "u", "v", "w"].into_iter().enumerate() {
        frame.add(name, number >= 2, &samples.iter().map(|sample| sample[number]).collect::<Vec<_>>());
    }
    frame
}

/// With r fastest, then θ and φ, which makes the cells right-handed. Returns the file's name.
pub(super) fn write_fields(flow: &State, stem: &str, run: &mut Run) -> Result<String, Failure> {
    let (grid, [shells, rings, around]) = (&flow.grid, flow.grid.cells);
    let reordered = |value: &(dyn Fn(usize) -> f64 + Sync)| {
        generate(grid.size(), |n| value((n % shells * rings + n / shells % rings) * around + n / (shells * rings)))
    };
    let components = |vector: &(dyn Fn(usize) -> Vector + Sync)| [0, 1, 2].map(|c| reordered(&|cell| vector(cell)[c]));
    let vorticity = measure::vorticity(flow);
    let vectors = [
        ("velocity", components(&|cell| flow.velocity[cell])),
        ("velocity_spherical", components(&|cell| grid.bases[cell % grid.shell_size()].spherical(flow.velocity[cell]))),
        ("vorticity", components(&|cell| vorticity[cell])),
    ];
    drop(vorticity);
    let pressure = reordered(&|cell| flow.problem.density * flow.pressure[cell]);
    let mut fields: Vec<Field> = vectors
        .iter()
        .map(|(name, parts)| Field { name, components: parts.iter().map(Vec::as_slice).collect() })
        .collect();
    fields.push(Field { name: "pressure", components: vec![&pressure] });

    let mut corners = [(); 3].map(|()| Vec::with_capacity((shells + 1) * (rings + 1) * (around + 1)));
    for (k, j) in (0..=around).flat_map(|k| (0..=rings).map(move |j| (k, j))) {
        // The corners on the seam and on the axis coincide exactly, so that ParaView can merge them.
        let (phi, theta) = ((k % around) as f64 * grid.spacing[2], j as f64 * grid.spacing[1]);
        let from_axis = if j == rings { 0.0 } else { theta.sin() };
        for (list, unit) in corners.iter_mut().zip([from_axis * phi.cos(), from_axis * phi.sin(), theta.cos()]) {
            list.extend((0..=shells).map(|i| i as f64 * grid.spacing[0] * unit));
        }
    }
    let (name, corners) = (format!("{stem}.vts"), corners.each_ref().map(Vec::as_slice));
    run.write_artifact(&name, |sink| vtk::write_structured(sink, grid.cells, corners, &fields))?;
    Ok(name)
}

/// The speed in a meridian and in the equator.
fn write_picture(flow: &State, time: f64, run: &mut Run) -> Result<(), Failure> {
    let (grid, extent) = (&flow.grid, [-flow.grid.radius, flow.grid.radius]);
    let speed = |point: Point| inside(grid, point).map_or(f64::NAN, |stencil| length(stencil.velocity(flow)));
    let panel = |across: &str, place: fn(f64, f64) -> Point| Panel {
        title: format!("speed, t = {}, {across} = 0", format_number(time)),
        x: extent,
        y: Some(extent),
        is_signed: false,
        value: Box::new(move |a, b| speed(place(a, b))),
    };
    let panels = [panel("y", |x, z| [x, 0.0, z]), panel("z", |x, y| [x, y, 0.0])];
    run.write_artifact("fields.png", |sink| picture::write_planes(sink, &panels, &[["x", "z"], ["x", "y"]]))
}

/// Everything but the VTK file and the probes.
pub(super) fn write_final(flow: &State, time: f64, run: &mut Run) -> Result<(), Failure> {
    let integrals = measure::integrals(flow);
    measure::INTEGRALS.into_iter().zip(integrals).for_each(|(name, value)| run.record(name, value));
    let speed = largest_length(&flow.velocity);
    run.record("max_speed", speed);
    run.record("max_divergence", measure::max_divergence(flow));

    let (energy, [h1, h2, h3]) = (integrals[0], flow.grid.spacing);
    let spacing = h1.max(0.5 * flow.grid.radius * h2.max(h3));
    // A fluid that is at rest up to the solver's tolerance has nothing to resolve.
    let is_moving = energy > 1e-12 * largest_length(&flow.drive.force) * flow.grid.radius;
    if is_moving && measure::mean_wavelength(flow) < SHORTEST_MEAN_WAVELENGTH * spacing {
        run.warn("The flow varies from cell to cell, so the grid does not resolve it. Refine the grid.");
    } else if is_moving && measure::wall_jump(flow) > LARGEST_WALL_JUMP * speed.max(flow.drive.wall_speed()) {
        run.warn(
            "The layer at the wall is thinner than a cell, so the grid does not resolve it. Use more cells along r.",
        );
    }
    write_picture(flow, time, run)?;
    if let Some(exact) = &flow.problem.exact {
        measure::errors(flow, exact, time)?.into_iter().for_each(|(name, value)| run.record(name, value));
    }
    Ok(())
}
