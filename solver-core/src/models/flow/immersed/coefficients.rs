//! Drag, lift and the shedding frequency, from the forces on the bodies.
//!
//! ```text
//! c = 2 F / (ρ U² A),     St = f D / U
//! ```

use super::sites::{Sites, outward};
use super::supply::Supply;
use super::survey::{Survey, solid_of};
use crate::base::formula::{AXES, Point};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::grid::probe::write_csv;
use crate::linalg::vector;
use crate::models::flow::mesh::Mesh;
use crate::models::flow::obstacles::Body;
use crate::models::flow::settings::{Mode, Problem};
use crate::stepping::series::{self, COEFFICIENTS, STATISTICS};

fn columns(dimensions: usize) -> impl Iterator<Item = String> {
    AXES[..dimensions.min(3)].iter().map(|axis| format!("force_{axis}")).chain(COEFFICIENTS.map(str::to_owned))
}

pub(super) fn quantities(bodies: &[Body], dimensions: usize, is_transient: bool) -> Vec<String> {
    let mut names: Vec<String> = columns(dimensions).chain(["reference_area".to_owned()]).collect();
    if is_transient {
        names.extend(COEFFICIENTS.iter().flat_map(|name| STATISTICS.map(|suffix| format!("{name}{suffix}"))));
        names.push("strouhal".to_owned());
    }
    let prefixes = bodies.iter().flat_map(|body| &body.prefixes);
    let of_bodies = prefixes.flat_map(|prefix| names.iter().map(move |name| format!("{prefix}{name}")));
    of_bodies.chain(bodies.first().map(|_| "reference_speed".to_owned())).collect()
}

pub(super) struct Coefficients<'a> {
    problem: &'a Problem,
    /// Without one there are forces, and no coefficients.
    speed: Option<f64>,
    /// Of drag and of lift.
    directions: [Point; 2],
    /// The area and the length of each body.
    sizes: Vec<[f64; 2]>,
}

impl<'a> Coefficients<'a> {
    pub fn new(problem: &'a Problem, mesh: &Mesh, survey: &Survey, supply: &Supply) -> Self {
        let given = &problem.references;
        let is_fixed =
            !problem.sides.iter().flatten().flat_map(|side| &side.velocity).any(|speed| speed.depends_on_time());
        let inflow = supply.inflow(problem, 0.0).filter(|_| is_fixed);
        // An inflow that changes may start from rest, and then its side is all that tells the direction.
        let of_side = || {
            let is_inflow =
                |&side: &usize| problem.sides[side / 2][side % 2].velocity[side / 2].constant() != Some(0.0);
            let side = (0..2 * mesh.dimensions).find(is_inflow).unwrap_or(0);
            [0, 1, 2].map(|axis| if axis == side / 2 { -outward(side) } else { 0.0 })
        };
        let drag = given.direction.or(inflow.as_ref().map(|inflow| inflow.direction)).unwrap_or_else(of_side);
        let lift = series::lift_direction(drag);
        let along = nearest_axis(drag);
        let size = |body: usize| {
            let [area, length] = shadow(problem, mesh, survey, body, along);
            [given.area.unwrap_or(area), given.length.unwrap_or(length)]
        };
        let sizes = (0..problem.bodies.len()).map(size).collect();
        Self { problem, speed: given.speed.or(inflow.map(|inflow| inflow.speed)), directions: [drag, lift], sizes }
    }

    /// The axis that the stream mostly follows, and whether it runs against it.
    pub fn stream_axis(&self) -> (usize, bool) {
        let axis = nearest_axis(self.directions[0]);
        (axis, self.directions[0][axis] < 0.0)
    }

    /// A body's columns: its force and, if there is a reference speed, its coefficients.
    fn values(&self, forces: &[f64], body: usize) -> Vec<f64> {
        let force = &forces[body * self.problem.grid.dimensions..][..self.problem.grid.dimensions];
        let coefficients = self.speed.map(|speed| {
            let scale = 0.5 * self.problem.density * speed * speed * self.sizes[body][0];
            self.directions
                .map(|direction| force.iter().zip(direction).map(|(force, share)| force * share).sum::<f64>() / scale)
        });
        force.iter().copied().chain(coefficients.into_iter().flatten()).collect()
    }

    /// Calls `take` with each name and value that is streamed: the coefficients, or else the forces.
    pub fn stream(&self, forces: &[f64], take: impl Fn(&str, f64)) {
        let dimensions = self.problem.grid.dimensions;
        for (number, body) in self.problem.bodies.iter().enumerate() {
            let named = columns(dimensions).zip(self.values(forces, number));
            for (name, value) in named.skip(self.speed.map_or(0, |_| dimensions)) {
                take(&format!("{}{name}", body.prefixes[0]), value);
            }
        }
    }

    fn record_for(&self, body: usize, name: &str, value: f64, run: &mut Run) {
        self.problem.bodies[body].prefixes.iter().for_each(|prefix| run.record(&format!("{prefix}{name}"), value));
    }

    pub fn record(&self, forces: &[f64], run: &mut Run) {
        for (body, [area, _]) in self.sizes.iter().enumerate() {
            for (name, value) in columns(self.problem.grid.dimensions).zip(self.values(forces, body)) {
                self.record_for(body, &name, value, run);
            }
            if let Some(speed) = self.speed {
                self.record_for(body, "reference_area", *area, run);
                run.record("reference_speed", speed);
            }
        }
        if self.speed.is_none() && !self.sizes.is_empty() {
            run.monitor.info(
                "There is no steady inflow, so drag and lift are given as forces. For coefficients, give forces.speed."
                    .to_owned(),
            );
        }
    }

    /// `series` has rows of the time and all forces. Writes forces.csv, and records the last row and the statistics.
    pub fn record_series(&self, series: &[f64], run: &mut Run) -> Result<(), Failure> {
        let Problem { bodies, grid, references, mode, .. } = self.problem;
        let rows: Vec<&[f64]> = series.chunks_exact(1 + bodies.len() * grid.dimensions).collect();
        let (Some(last), Mode::Transient(schedule)) = (rows.last(), mode) else { return Ok(()) };
        self.record(&last[1..], run);
        let from = references.from.unwrap_or(0.5 * schedule.end);
        let window = &rows[rows.partition_point(|row| row[0] < from).min(rows.len() - 1)..];
        let times: Vec<f64> = window.iter().map(|row| row[0]).collect();
        for (body, speed) in (0..bodies.len()).filter_map(|body| Some((body, self.speed?))) {
            let [drag, lift]: [Vec<f64>; 2] = [0, 1]
                .map(|which| window.iter().map(|row| self.values(&row[1..], body)[grid.dimensions + which]).collect());
            let period =
                series::record_wake(&times, [&drag, &lift], &mut |name, value| self.record_for(body, name, value, run));
            period.inspect(|period| self.record_for(body, "strouhal", self.sizes[body][1] / (speed * period), run));
        }
        let count = self.values(&last[1..], 0).len();
        let names = bodies
            .iter()
            .flat_map(|body| columns(grid.dimensions).take(count).map(|name| format!("{}{name}", body.prefixes[0])));
        let header: Vec<String> = ["time".to_owned()].into_iter().chain(names).collect();
        let header: Vec<&str> = header.iter().map(String::as_str).collect();
        let table = rows.iter().flat_map(|row| {
            [row[0]].into_iter().chain((0..bodies.len()).flat_map(|body| self.values(&row[1..], body)))
        });
        let table: Vec<f64> = table.collect();
        run.write_artifact("forces.csv", |sink| write_csv(sink, &header, &table))
    }
}

fn nearest_axis(direction: Point) -> usize {
    (0..3).max_by(|&a, &b| direction[a].abs().total_cmp(&direction[b].abs())).unwrap_or(0)
}

/// The area that a body covers when seen along an axis, and the least width of that area.
fn shadow(problem: &Problem, mesh: &Mesh, survey: &Survey, body: usize, along: usize) -> [f64; 2] {
    let (solid, cells) = (solid_of(problem, mesh, |_, obstacle| obstacle.body == body), Sites::cells(mesh));
    let [a, b] = [(along + 1) % 3, (along + 2) % 3];
    let shapes = problem.obstacles.iter().filter(|obstacle| obstacle.body == body);
    let middles: Vec<f64> = shapes.filter_map(|obstacle| Some(obstacle.shape.centre()?[along])).collect();
    let mut shares = vec![0.0f64; mesh.cells[a] * mesh.cells[b]];
    for at in cells.each().filter(|&at| survey.touching[mesh.index(at)].is_some()) {
        let (share, mut corners) = (&mut shares[at[a] + mesh.cells[a] * at[b]], cells.corners(at));
        let [low, high] = corners.map(|corner| corner[along]);
        // A round shape is widest in its middle.
        for plane in
            middles.iter().copied().filter(|middle| (low..=high).contains(middle)).chain([low, 0.5 * (low + high)])
        {
            corners.iter_mut().for_each(|corner| corner[along] = plane);
            if *share < 1.0 {
                *share = share.max(1.0 - solid.open_area(along, corners));
            }
        }
    }
    let (width, share) =
        (|axis: usize, cell: usize| mesh.axes[axis].width.at(cell), |i: usize, j: usize| shares[i + mesh.cells[a] * j]);
    let chords_along_a: Vec<f64> =
        (0..mesh.cells[b]).map(|j| (0..mesh.cells[a]).map(|i| width(a, i) * share(i, j)).sum()).collect();
    let chords_along_b: Vec<f64> =
        (0..mesh.cells[a]).map(|i| (0..mesh.cells[b]).map(|j| width(b, j) * share(i, j)).sum()).collect();
    let widths = [(a, &chords_along_a), (b, &chords_along_b)].into_iter().filter(|&(axis, _)| axis < mesh.dimensions);
    let area = chords_along_a.iter().enumerate().map(|(j, chord)| width(b, j) * chord).sum();
    [area, widths.map(|(_, chords)| vector::max_abs(chords)).fold(f64::INFINITY, f64::min)]
}
