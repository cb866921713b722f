//! The summary, frames, files and probes of a state.

use std::array::from_fn;

use super::equations::{Equations, STREAM, TEMPERATURE, VORTICITY};
use super::settings::Problem;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_rounded;
use crate::discretize::fem::space::Space;
use crate::discretize::grid::probe::Sampled;
use crate::formats::frame::Frame;
use crate::formats::picture::{self, Panel};
use crate::formats::vtk::{self, Field, Location};
use crate::linalg::vector;

pub(super) const QUANTITIES: [&str; 7] = [
    "stream_function_min",
    "stream_function_max",
    "stream_function_mid",
    "temperature_min",
    "temperature_max",
    "max_speed",
    "kinetic_energy",
];
pub(super) const COLUMNS: [&str; 5] = ["u", "v", "temperature", "stream_function", "vorticity"];

/// Viewers draw straight lines between points, so elements are cut until each axis has about this many.
const FEWEST_INTERVALS: usize = 96;
/// A roll has at least this share of the largest |ψ|, which leaves out the eddies in corners.
const WEAKEST_ROLL: f64 = 0.05;
const NOTABLE_ERROR: f64 = 0.01;

/// Such as `Ra = 1000, M = 10`.
pub(super) fn describe_drive(problem: &Problem, drive: f64, digits: usize) -> String {
    let [rayleigh, marangoni] = [problem.rayleigh, problem.marangoni].map(|full| format_rounded(drive * full, digits));
    match (problem.rayleigh, problem.marangoni) {
        (_, 0.0) => format!("Ra = {rayleigh}"),
        (0.0, _) => format!("M = {marangoni}"),
        _ => format!("Ra = {rayleigh}, M = {marangoni}"),
    }
}

pub(super) fn record_error(error: f64, what: &str, run: &mut Run) {
    run.record("error_estimate", error);
    if error > NOTABLE_ERROR || error.is_nan() {
        run.warn(format!(
            "One degree higher, {what} changes by {} %, so the elements do not resolve the flow. Raise scheme.degree \
             or grid.cells, or grade the elements towards the sides with grid.stretch.",
            format_rounded(100.0 * error, 2)
        ));
    }
}

/// A field of the elements' space.
struct Polynomial<'a> {
    space: &'a Space,
    values: Vec<f64>,
}

impl Sampled for &Polynomial<'_> {
    fn at(&self, [x, y, _]: Point) -> f64 {
        self.value([x, y])
    }
}

impl Polynomial<'_> {
    fn value(&self, point: [f64; 2]) -> f64 {
        self.space.value(&self.values, point)
    }

    fn on(&self, [xs, ys]: &[Vec<f64>; 2]) -> Vec<f64> {
        generate(xs.len() * ys.len(), |point| self.value([xs[point % xs.len()], ys[point / xs.len()]]))
    }

    fn range(&self) -> [f64; 2] {
        [-1.0, 1.0].map(|sign| sign * peak(self.space, &|point| sign * self.value(point)))
    }
}

/// The fields as users see them.
pub(super) struct Fields<'a> {
    problem: &'a Problem,
    space: &'a Space,
    velocity: [Polynomial<'a>; 2],
    temperature: Polynomial<'a>,
    stream: Polynomial<'a>,
    vorticity: Polynomial<'a>,
}

impl<'a> Fields<'a> {
    /// `datum` is added to the temperature.
    pub fn new(equations: &'a Equations, state: &[f64], datum: f64) -> Self {
        let (space, stream) = (&equations.space, &state[equations.span(STREAM)]);
        let field = |values: &[f64], factor: f64, offset: f64| Polynomial {
            space,
            values: values.iter().map(|value| factor * value + offset).collect(),
        };
        Self {
            problem: equations.problem,
            space,
            velocity: [field(&space.derivative(stream, 1), 1.0, 0.0), field(&space.derivative(stream, 0), -1.0, 0.0)],
            temperature: field(&state[equations.span(TEMPERATURE)], 1.0, datum),
            stream: field(stream, 1.0, 0.0),
            vorticity: field(&state[equations.span(VORTICITY)], 1.0, 0.0),
        }
    }

    /// In the order of [`COLUMNS`].
    fn columns(&self) -> [&Polynomial<'a>; 5] {
        [&self.velocity[0], &self.velocity[1], &self.temperature, &self.stream, &self.vorticity]
    }

    fn lattice(&self) -> [Vec<f64>; 2] {
        from_fn(|axis| {
            let parts = self.space.degree.max(FEWEST_INTERVALS.div_ceil(self.space.cells[axis]));
            self.space.subdivided(axis, &(0..=parts).map(|part| part as f64 / parts as f64).collect::<Vec<_>>())
        })
    }

    pub fn frame(&self) -> Frame {
        let lattice = self.lattice();
        let (mut frame, [u, v, temperature, stream, vorticity]) =
            (Frame::on_lattice(&lattice), self.columns().map(|field| field.on(&lattice)));
        frame.add("temperature", false, &temperature);
        frame.add("stream function", true, &stream);
        frame.add("speed", false, &generate(u.len(), |point| u[point].hypot(v[point])));
        for (name, values) in [("vorticity", vorticity), ("u", u), ("v", v)] {
            frame.add(name, true, &values);
        }
        frame
    }

    pub fn summarise(&self, run: &mut Run) {
        let (space, [u, v]) = (self.space, &self.velocity);
        let ([stream_min, stream_max], [coldest, hottest]) = (self.stream.range(), self.temperature.range());
        let middle = self.stream.value(from_fn(|axis| 0.5 * space.bounds(axis).iter().sum::<f64>()));
        let speed = peak(space, &|point| u.value(point).hypot(v.value(point)));
        let energy = 0.5 * (space.integral_of_square(&u.values) + space.integral_of_square(&v.values));
        let values = [stream_min, stream_max, middle, coldest, hottest, speed, energy / self.problem.grid.volume()];
        QUANTITIES.into_iter().zip(values).for_each(|(name, value)| run.record(name, value));
    }

    /// The number of connected regions that turn one way.
    pub fn rolls(&self) -> usize {
        let (stream, mut count) = (&self.stream.values, 0);
        let weakest = WEAKEST_ROLL * vector::max_abs(stream);
        let mut waits: Vec<bool> = stream.iter().map(|value| value.abs() > weakest).collect();
        while let Some(first) = waits.iter().position(|&waits| waits) {
            let mut stack = vec![first];
            while let Some(node) = stack.pop() {
                if stream[node] * stream[first].signum() > 0.0 && std::mem::take(&mut waits[node]) {
                    stack.extend(neighbours(self.space, node));
                }
            }
            count += 1;
        }
        count
    }

    /// The VTK file, the picture and the probes. `of_what` ends the picture's titles.
    pub fn write(&self, of_what: &str, run: &mut Run) -> Result<(), Failure> {
        let lattice = self.lattice();
        let ([u, v, temperature, stream, vorticity], zeros) =
            (self.columns().map(|field| field.on(&lattice)), vec![0.0; lattice[0].len() * lattice[1].len()]);
        let fields = [
            Field { name: "temperature", components: vec![&temperature] },
            Field { name: "velocity", components: vec![&u, &v, &zeros] },
            Field { name: "stream_function", components: vec![&stream] },
            Field { name: "vorticity", components: vec![&vorticity] },
        ];
        let coordinates = [&lattice[0][..], &lattice[1], &[0.0]];
        run.write_artifact("fields.vtr", |sink| vtk::write_rectilinear(sink, coordinates, Location::Points, &fields))?;

        let panels = [("temperature", &self.temperature, !of_what.is_empty()), ("stream function", &self.stream, true)];
        let panels = panels.map(|(name, field, is_signed)| Panel {
            title: format!("{name}{of_what}"),
            x: self.space.bounds(0),
            y: Some(self.space.bounds(1)),
            is_signed,
            value: Box::new(move |x, y| field.value([x, y])),
        });
        run.write_artifact("fields.png", |sink| picture::write_png(sink, &panels))?;
        let columns: Vec<_> = COLUMNS.into_iter().zip(self.columns()).collect();
        self.problem.probes.iter().try_for_each(|probe| probe.write(&columns, run))
    }
}

fn neighbours(space: &Space, node: usize) -> impl Iterator<Item = usize> {
    let ([columns, rows], i, j) = (space.shape, node % space.shape[0], node / space.shape[0]);
    let around = [(i.wrapping_sub(1), j), (i + 1, j), (i, j.wrapping_sub(1)), (i, j + 1)];
    around.into_iter().filter(move |&(i, j)| i < columns && j < rows).map(move |(i, j)| i + j * columns)
}

/// The greatest value of a function on the box, by climbing from each of the high peaks among the nodes.
fn peak(space: &Space, function: &(dyn Fn([f64; 2]) -> f64 + Sync)) -> f64 {
    const HALVINGS: usize = 16;
    const MOST_CLIMBS: usize = 200;
    let [xs, ys] = space.coordinates();
    let point = |node: usize| [xs[node % xs.len()], ys[node / xs.len()]];
    let values = generate(space.node_count(), |node| function(point(node)));
    let mut peaks: Vec<usize> =
        (0..values.len()).filter(|&node| neighbours(space, node).all(|other| values[other] <= values[node])).collect();
    peaks.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    let climb = |node: usize| {
        let (mut best, mut height) = (point(node), values[node]);
        let gap = |axis: usize| {
            neighbours(space, node).map(|other| (point(other)[axis] - best[axis]).abs()).fold(0.0, f64::max)
        };
        let mut steps = [gap(0), gap(1)];
        for _ in 0..HALVINGS {
            steps = steps.map(|step| 0.5 * step);
            // The polynomials are constant past the sides, so a step may leave the box.
            for (axis, sign) in [(0, -1.0), (0, 1.0), (1, -1.0), (1, 1.0)].repeat(2) {
                let mut trial = best;
                trial[axis] += sign * steps[axis];
                let value = function(trial);
                if value > height {
                    (best, height) = (trial, value);
                }
            }
        }
        height
    };
    peaks.into_iter().take(MOST_CLIMBS).map(climb).fold(f64::NEG_INFINITY, f64::max)
}
