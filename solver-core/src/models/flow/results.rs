//! The summary, fields, picture and probes of a flow.

use super::equations::{Equations, State};
use super::measure;
use super::mesh::{Mesh, Row, Storage};
use super::momentum::add_gradient;
use super::settings::Convection;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_number;
use crate::discretize::grid::lattice::Lattice;
use crate::discretize::grid::probe::Probe;
use crate::formats::frame::Frame;
use crate::formats::picture;
use crate::formats::vtk::{self, Field, Location};
use crate::linalg::vector::{self, block_add_scaled};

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
pub(super) fn write_physical_pressure(equations: &Equations, state: &State, out: &mut [f64]) {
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
    vector::update(out, &state.pressure, |_, pressure| density * (pressure - mean));
}

fn in_cells(mesh: &Mesh, value: impl Fn(&Row, &mut [f64]) + Sync) -> Vec<f64> {
    let mut values = vec![0.0; mesh.grid.cell_count()];
    mesh.for_rows(&mesh.all_cells(), Storage::Compact, [&mut values], |row, [out]| value(row, out));
    values
}

/// Zero for a component that the flow does not have.
fn centred_velocity(mesh: &Mesh, velocity: &[Vec<f64>], c: usize) -> Vec<f64> {
    let add_mean = |row: &Row, out: &mut [f64], field: &[f64]| {
        [0, mesh.strides[c]].into_iter().for_each(|face| block_add_scaled(out, 0.5, row.of(field, face)))
    };
    in_cells(mesh, |row, out| velocity.get(c).into_iter().for_each(|field| add_mean(row, out, field)))
}

/// The vorticity about an axis: the mean over each cell's four edges along it.
fn centred_vorticity(mesh: &Mesh, velocity: &[Vec<f64>], about: usize) -> Vec<f64> {
    let (a, b) = ((about + 1) % 3, (about + 2) % 3);
    in_cells(mesh, |row, out| {
        for (along_a, along_b) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let edges = mesh.shifted(&mesh.shifted(row, a, along_a), b, along_b);
            add_gradient(mesh, &velocity[b], a, 0.25, &edges, out);
            add_gradient(mesh, &velocity[a], b, -0.25, &edges, out);
        }
    })
}

fn centred_pressure(equations: &Equations, state: &State) -> Vec<f64> {
    let mut padded = equations.mesh.scalar_field();
    write_physical_pressure(equations, state, &mut padded);
    in_cells(&equations.mesh, |row, out| out.copy_from_slice(row.of(&padded, 0)))
}

/// The length of a vector field that is made one component at a time.
fn magnitude(mesh: &Mesh, component: impl Fn(usize) -> Vec<f64>) -> Vec<f64> {
    let mut lengths = vec![0.0; mesh.grid.cell_count()];
    (0..mesh.dimensions).for_each(|c| vector::update(&mut lengths, &component(c), |sum, u| sum + u * u));
    vector::transform(&mut lengths, f64::sqrt);
    lengths
}

pub(super) fn frame(equations: &Equations, state: &State) -> Frame {
    let (mesh, velocity) = (&equations.mesh, &state.velocity);
    let mut frame = Frame::on_lattice(&[0, 1, 2].map(|axis| mesh.grid.centres(axis))[..mesh.dimensions]);
    frame.add("speed", false, &magnitude(mesh, |c| centred_velocity(mesh, velocity, c)));
    match mesh.dimensions {
        2 => frame.add("vorticity", true, &centred_vorticity(mesh, velocity, 2)),
        _ => frame.add("vorticity magnitude", false, &magnitude(mesh, |c| centred_vorticity(mesh, velocity, c))),
    }
    frame.add("pressure", true, &centred_pressure(equations, state));
    for (c, name) in column_names(mesh.dimensions).into_iter().take(mesh.dimensions).enumerate() {
        frame.add(name, true, &centred_velocity(mesh, velocity, c));
    }
    frame
}

/// Returns the file's name.
pub(super) fn write_fields(equations: &Equations, state: &State, stem: &str, run: &mut Run) -> Result<String, Failure> {
    let mesh = &equations.mesh;
    let pressure = centred_pressure(equations, state);
    let velocity = [0, 1, 2].map(|c| centred_velocity(mesh, &state.velocity, c));
    let vorticity: Vec<Vec<f64>> = (if mesh.dimensions == 2 { 2..3 } else { 0..3 })
        .map(|about| centred_vorticity(mesh, &state.velocity, about))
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

    let speed = magnitude(mesh, |c| centred_velocity(mesh, velocity, c));
    run.record("max_speed", vector::max_abs(&speed));
    let (centres, vorticity) = ([0, 1, 2].map(|axis| mesh.grid.centres(axis)), centred_vorticity(mesh, velocity, 2));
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
