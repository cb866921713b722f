//! The summary, fields, picture and probes of a flow.

use super::equations::{Equations, State};
use super::measure;
use super::mesh::{Mesh, Row, Storage};
use super::momentum::Slope;
use super::settings::Convection;
use crate::base::lanes::for_lanes;
use crate::base::parallel::{vectorised, with_scratch};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_number;
use crate::discretize::grid::lattice::Lattice;
use crate::discretize::grid::probe::Probe;
use crate::formats::frame::Frame;
use crate::formats::picture;
use crate::formats::vtk::{self, Field, Location};
use crate::linalg::vector;

const ENERGIES: [&str; 3] = ["kinetic_energy_x", "kinetic_energy_y", "kinetic_energy_z"];
/// A divergence above this share of the velocity's own gradients is more than a solver's tolerance explains.
const NOTABLE_DIVERGENCE: f64 = 1e-4;
/// Central differences have lost the flow when its mean wavelength is less than this many cells.
const SHORTEST_MEAN_WAVELENGTH: f64 = 6.0;

pub(super) fn quantities(dimensions: usize, has_exact: bool) -> Vec<&'static str> {
    let mut names = vec!["kinetic_energy", "enstrophy", "dissipation", "max_divergence", "max_speed"];
    names.extend(&ENERGIES[..dimensions.min(3)]);
    names.extend(["stream_function_min", "stream_function_max"].into_iter().filter(|_| dimensions == 2));
    names.extend(["velocity_error_l2", "velocity_error_max"].into_iter().filter(|_| has_exact));
    names
}

pub(super) fn column_names(dimensions: usize) -> Vec<&'static str> {
    ["u", "v", "w"].into_iter().take(dimensions).chain(["p"]).collect()
}

/// What probes sample. `pressure` is the one to show.
pub(super) fn columns<'a>(
    mesh: &'a Mesh,
    velocity: &'a [Vec<f64>],
    pressure: &'a [f64],
) -> Vec<(&'static str, Lattice<'a>)> {
    let fields = velocity
        .iter()
        .enumerate()
        .map(|(c, field)| mesh.lattice(Some(c), field))
        .chain([mesh.lattice(None, pressure)]);
    column_names(mesh.dimensions).into_iter().zip(fields).collect()
}

/// The pressure as users see it: times the density, and with zero mean unless an outflow sets its level.
fn physical_pressure(equations: &Equations, state: &State) -> impl Fn(f64) -> f64 + use<> {
    let mesh = &equations.mesh;
    let integral = |row: &Row, []: [&mut [f64]; 0]| {
        let (widths, area) = mesh.extents(None, row);
        area * vector::block_dot(widths, row.of(&state.pressure, 0))
    };
    let is_floating = equations.projection.operator.is_singular();
    let mean = if is_floating {
        mesh.reduce_rows(&mesh.all_cells(), Storage::Padded, [], integral, |a, b| a + b) / mesh.grid.volume()
    } else {
        0.0
    };
    let density = equations.problem.density;
    move |pressure| density * (pressure - mean)
}

pub(super) fn write_physical_pressure(equations: &Equations, state: &State, out: &mut [f64]) {
    let shown = physical_pressure(equations, state);
    vector::update(out, &state.pressure, |_, pressure| shown(pressure));
}

/// A field at the cell centres.
#[derive(Clone, Copy)]
enum Centred {
    /// Zero for a component that the flow does not have.
    Velocity(usize),
    /// About an axis: the mean over each cell's four edges along it.
    Vorticity(usize),
}

impl Centred {
    #[inline(always)]
    fn write_row(self, mesh: &Mesh, velocity: &[Vec<f64>], row: &Row, out: &mut [f64]) {
        let out = &mut out[..row.len];
        match self {
            Self::Velocity(c) if c >= velocity.len() => out.fill(0.0),
            Self::Velocity(c) => {
                let (lower, upper) = (row.of(&velocity[c], 0), row.of(&velocity[c], mesh.strides[c]));
                for_lanes!(row.len, |at| at.set(out, 0.5 * at.of(lower) + 0.5 * at.of(upper)));
            }
            Self::Vorticity(about) => {
                let (a, b) = ((about + 1) % 3, (about + 2) % 3);
                out.fill(0.0);
                for (along_a, along_b) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                    let edges = mesh.shifted(&mesh.shifted(row, a, along_a), b, along_b);
                    let of_b = Slope::on_faces(mesh, &velocity[b], a, &edges);
                    let of_a = Slope::on_faces(mesh, &velocity[a], b, &edges);
                    for_lanes!(row.len, |at| at.add_to(out, 0.25 * (of_b.at(at) - of_a.at(at))));
                }
            }
        }
    }

    fn write(self, mesh: &Mesh, velocity: &[Vec<f64>], values: &mut [f64]) {
        mesh.for_rows(
            &mesh.all_cells(),
            Storage::Compact,
            [values],
            #[inline(always)]
            |row, [out]| self.write_row(mesh, velocity, row, out),
        );
    }

    fn values(self, mesh: &Mesh, velocity: &[Vec<f64>]) -> Vec<f64> {
        let mut values = vec![0.0; mesh.grid.cell_count()];
        self.write(mesh, velocity, &mut values);
        values
    }
}

fn write_magnitude(mesh: &Mesh, velocity: &[Vec<f64>], component: fn(usize) -> Centred, values: &mut [f64]) {
    mesh.for_rows(&mesh.all_cells(), Storage::Compact, [values], |row, [out]| {
        with_scratch(row.len, |part| {
            vectorised!({
                out.fill(0.0);
                for c in 0..mesh.dimensions {
                    component(c).write_row(mesh, velocity, row, part);
                    for_lanes!(row.len, |at| at.add_to(out, at.of(part).squared()));
                }
                out.iter_mut().for_each(|square| *square = square.sqrt());
            });
        });
    });
}

fn write_centred_pressure(equations: &Equations, state: &State, values: &mut [f64]) {
    let (mesh, shown) = (&equations.mesh, physical_pressure(equations, state));
    mesh.for_rows(&mesh.all_cells(), Storage::Compact, [values], |row, [out]| {
        out.iter_mut().zip(row.of(&state.pressure, 0)).for_each(|(out, &pressure)| *out = shown(pressure));
    });
}

pub(super) fn frame(equations: &Equations, state: &State) -> Frame {
    let (mesh, velocity) = (&equations.mesh, &state.velocity);
    let mut frame = Frame::on_lattice(&[0, 1, 2].map(|axis| mesh.grid.centres(axis))[..mesh.dimensions]);
    let mut values = vec![0.0; mesh.grid.cell_count()];
    let mut add = |name: &'static str, signed: bool, write: &dyn Fn(&mut [f64])| {
        write(&mut values);
        frame.add(name, signed, &values);
    };
    add("speed", false, &|values| write_magnitude(mesh, velocity, Centred::Velocity, values));
    match mesh.dimensions {
        2 => add("vorticity", true, &|values| Centred::Vorticity(2).write(mesh, velocity, values)),
        _ => add("vorticity magnitude", false, &|values| write_magnitude(mesh, velocity, Centred::Vorticity, values)),
    }
    add("pressure", true, &|values| write_centred_pressure(equations, state, values));
    for (c, name) in column_names(mesh.dimensions).into_iter().take(mesh.dimensions).enumerate() {
        add(name, true, &|values| Centred::Velocity(c).write(mesh, velocity, values));
    }
    frame
}

/// Returns the file's name.
pub(super) fn write_fields(equations: &Equations, state: &State, stem: &str, run: &mut Run) -> Result<String, Failure> {
    let mesh = &equations.mesh;
    let mut pressure = vec![0.0; mesh.grid.cell_count()];
    write_centred_pressure(equations, state, &mut pressure);
    let velocity = [0, 1, 2].map(|c| Centred::Velocity(c).values(mesh, &state.velocity));
    let vorticity: Vec<Vec<f64>> = (if mesh.dimensions == 2 { 2..3 } else { 0..3 })
        .map(|about| Centred::Vorticity(about).values(mesh, &state.velocity))
        .collect();
    let fields = [
        Field { name: "velocity", components: velocity.iter().map(Vec::as_slice).collect() },
        Field { name: "pressure", components: vec![&pressure] },
        Field { name: "vorticity", components: vorticity.iter().map(Vec::as_slice).collect() },
    ];
    let corners = std::array::from_fn(|axis| if axis < mesh.dimensions { &mesh.grid.faces[axis][..] } else { &[0.0] });
    let name = format!("{stem}.vtr");
    run.write_artifact(&name, |sink| vtk::write_rectilinear(sink, corners, Location::Cells, &fields))?;
    Ok(name)
}

/// Everything but the VTK file. `time` is absent for a steady flow.
pub(super) fn write_final(
    equations: &Equations,
    state: &State,
    probes: &[Probe],
    time: Option<f64>,
    run: &mut Run,
) -> Result<(), Failure> {
    let (mesh, velocity) = (&equations.mesh, &state.velocity);
    summarise(equations, velocity, run);

    let mut speed = vec![0.0; mesh.grid.cell_count()];
    write_magnitude(mesh, velocity, Centred::Velocity, &mut speed);
    run.record("max_speed", vector::max_abs(&speed));
    let (centres, vorticity) =
        ([0, 1, 2].map(|axis| mesh.grid.centres(axis)), Centred::Vorticity(2).values(mesh, velocity));
    let when = time.map_or(String::new(), |time| format!(", t = {}", format_number(time)));
    let panels = [
        Lattice::compact(&centres, &speed).panel(&mesh.grid, &format!("speed{when}"), false),
        Lattice::compact(&centres, &vorticity).panel(&mesh.grid, &format!("vorticity about z{when}"), true),
    ];
    run.write_artifact("fields.png", |sink| picture::write_png(sink, &panels))?;

    let mut pressure = mesh.scalar_field();
    write_physical_pressure(equations, state, &mut pressure);
    probes.iter().try_for_each(|probe| probe.write(&columns(mesh, velocity, &pressure), run))?;
    if let Some(exact) = &equations.problem.exact {
        let (relative, largest) = measure::velocity_errors(mesh, velocity, exact, time.unwrap_or(0.0))?;
        run.record("velocity_error_l2", relative);
        run.record("velocity_error_max", largest);
    }
    Ok(())
}

fn summarise(equations: &Equations, velocity: &[Vec<f64>], run: &mut Run) {
    let (mesh, problem) = (&equations.mesh, equations.problem);
    let energies = measure::kinetic_energies(mesh, velocity);
    let (energy, (enstrophy, strain)) = (energies.iter().sum::<f64>(), measure::enstrophy_and_strain(mesh, velocity));
    let divergence = measure::max_divergence(mesh, velocity);
    run.record("kinetic_energy", energy);
    ENERGIES.into_iter().zip(energies).for_each(|(name, energy)| run.record(name, energy));
    run.record("enstrophy", enstrophy);
    run.record("dissipation", problem.viscosity * strain);
    run.record("max_divergence", divergence);
    if mesh.dimensions == 2 {
        let (min, max) = measure::stream_function_range(mesh, velocity);
        run.record("stream_function_min", min);
        run.record("stream_function_max", max);
    }

    // A fluid that is at rest up to rounding has nothing to resolve.
    let length = (0..mesh.dimensions).map(|axis| mesh.grid.length(axis)).fold(0.0, f64::max);
    if energy <= 1e-16 * equations.force.largest() * length {
        return;
    }
    if divergence > NOTABLE_DIVERGENCE * measure::crossing_rate(mesh, velocity) {
        run.warn(format!("The velocity has a divergence of up to {divergence:.1e}. Lower solver.tolerance."));
    }
    let wavelength = std::f64::consts::TAU * (energy / enstrophy).sqrt() / mesh.grid.narrowest_cell();
    if problem.scheme.convection == Convection::Central && wavelength < SHORTEST_MEAN_WAVELENGTH {
        run.warn("The flow varies from cell to cell, so the grid does not resolve it. Refine the grid.");
    }
}
