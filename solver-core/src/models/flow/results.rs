//! The summary, fields, picture and probes of a flow.

use std::borrow::Cow;
use std::convert::identity;

use super::equations::{Force, State};
use super::immersed::{Immersed, solid_of};
use super::measure;
use super::mesh::{Mesh, Row, Storage};
use super::momentum::Slope;
use super::scheme::Convection;
use super::settings::Problem;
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

pub(super) fn column_names(dimensions: usize, has_heat: bool) -> Vec<&'static str> {
    ["u", "v", "w"].into_iter().take(dimensions).chain(["p"]).chain(has_heat.then_some("temperature")).collect()
}

/// A state, with what is needed to show it.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub problem: &'a Problem,
    pub mesh: &'a Mesh,
    pub force: &'a Force<'a>,
    pub state: &'a State,
    /// Whether the pressure's mean still has to be removed.
    pub is_floating: bool,
    pub immersed: Option<&'a Immersed<'a>>,
}

impl<'a> View<'a> {
    /// What probes sample. `pressure` is the one to show.
    pub fn columns(self, pressure: &'a [f64]) -> Vec<(&'static str, Lattice<'a>)> {
        let Self { mesh, state, .. } = self;
        let scalars = [pressure, &state.temperature].into_iter().filter(|field| !field.is_empty());
        let velocity = state.velocity.iter().enumerate().map(|(c, field)| mesh.lattice(Some(c), field));
        let fields = velocity.chain(scalars.map(|field| mesh.lattice(None, field)));
        column_names(mesh.dimensions, true).into_iter().zip(fields).collect()
    }

    fn pressure(self) -> Cow<'a, [f64]> {
        self.immersed.map_or(Cow::from(&self.state.pressure), Immersed::pressure)
    }

    /// The pressure as users see it: times the density, and with zero mean unless an outflow sets its level.
    fn physical_pressure(self) -> impl Fn(f64) -> f64 + use<> {
        let mesh = self.mesh;
        let integral = |row: &Row, []: [&mut [f64]; 0]| {
            let (widths, area) = mesh.extents(None, row);
            area * vector::block_dot(widths, row.of(&self.state.pressure, 0))
        };
        let mean = if self.is_floating {
            mesh.reduce_rows(&mesh.all_cells(), Storage::Padded, [], integral, |a, b| a + b) / mesh.grid.volume()
        } else {
            0.0
        };
        let density = self.problem.density;
        move |pressure| density * (pressure - mean)
    }

    /// It is not a number deep inside an obstacle.
    pub fn write_physical_pressure(self, out: &mut [f64]) {
        let shown = self.physical_pressure();
        vector::update(out, &self.pressure(), |_, pressure| shown(pressure));
        self.immersed.iter().for_each(|immersed| immersed.blank_pressure(out));
    }

    fn write_cells(self, field: &[f64], shown: impl Fn(f64) -> f64 + Sync, values: &mut [f64]) {
        self.mesh.for_rows(&self.mesh.all_cells(), Storage::Compact, [values], |row, [out]| {
            out.iter_mut().zip(row.of(field, 0)).for_each(|(out, &value)| *out = shown(value));
        });
    }

    fn cells(self, field: &[f64], shown: impl Fn(f64) -> f64 + Sync) -> Vec<f64> {
        let mut values = vec![0.0; self.mesh.grid.cell_count()];
        self.write_cells(field, shown, &mut values);
        values
    }

    /// The share of each cell that is solid. Empty without obstacles.
    fn solid_shares(self) -> &'a [f64] {
        self.immersed.map_or(&[], |immersed| &immersed.solid_shares)
    }

    /// Viewers leave out what is not a number.
    fn blank_solids(self, values: &mut [f64]) {
        values
            .iter_mut()
            .zip(self.solid_shares())
            .filter(|(_, share)| **share >= 0.5)
            .for_each(|(value, _)| *value = f64::NAN);
    }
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

pub(super) fn frame(view: View) -> Frame {
    let (mesh, State { velocity, temperature, .. }) = (view.mesh, view.state);
    let mut frame = Frame::on_lattice(&[0, 1, 2].map(|axis| mesh.grid.centres(axis))[..mesh.dimensions]);
    let mut values = vec![0.0; mesh.grid.cell_count()];
    let mut add = |name: &'static str, signed: bool, write: &dyn Fn(&mut [f64])| {
        write(&mut values);
        view.blank_solids(&mut values);
        frame.add(name, signed, &values);
    };
    if !temperature.is_empty() {
        add("temperature", false, &|values| view.write_cells(temperature, identity, values));
    }
    add("speed", false, &|values| write_magnitude(mesh, velocity, Centred::Velocity, values));
    match mesh.dimensions {
        2 => add("vorticity", true, &|values| Centred::Vorticity(2).write(mesh, velocity, values)),
        _ => add("vorticity magnitude", false, &|values| write_magnitude(mesh, velocity, Centred::Vorticity, values)),
    }
    add("pressure", true, &|values| view.write_cells(&view.pressure(), view.physical_pressure(), values));
    for (c, name) in column_names(mesh.dimensions, false).into_iter().take(mesh.dimensions).enumerate() {
        add(name, true, &|values| Centred::Velocity(c).write(mesh, velocity, values));
    }
    frame
}

/// Returns the file's name.
pub(super) fn write_fields(view: View, stem: &str, run: &mut Run) -> Result<String, Failure> {
    let View { mesh, state, .. } = view;
    let pressure = view.cells(&view.pressure(), view.physical_pressure());
    let temperature = if state.temperature.is_empty() { Vec::new() } else { view.cells(&state.temperature, identity) };
    let velocity = [0, 1, 2].map(|c| Centred::Velocity(c).values(mesh, &state.velocity));
    let vorticity: Vec<Vec<f64>> = (if mesh.dimensions == 2 { 2..3 } else { 0..3 })
        .map(|about| Centred::Vorticity(about).values(mesh, &state.velocity))
        .collect();
    let mut fields = vec![
        Field { name: "velocity", components: velocity.iter().map(Vec::as_slice).collect() },
        Field { name: "pressure", components: vec![&pressure] },
        Field { name: "vorticity", components: vorticity.iter().map(Vec::as_slice).collect() },
    ];
    for (name, values) in [("temperature", &temperature[..]), ("solid", view.solid_shares())] {
        fields.extend((!values.is_empty()).then(|| Field { name, components: vec![values] }));
    }
    let corners = std::array::from_fn(|axis| if axis < mesh.dimensions { &mesh.grid.faces[axis][..] } else { &[0.0] });
    let name = format!("{stem}.vtr");
    run.write_artifact(&name, |sink| vtk::write_rectilinear(sink, corners, Location::Cells, &fields))?;
    Ok(name)
}

/// Everything but the VTK file. `time` is absent for a steady flow.
pub(super) fn write_final(view: View, probes: &[Probe], time: Option<f64>, run: &mut Run) -> Result<(), Failure> {
    let (mesh, State { velocity, temperature, .. }) = (view.mesh, view.state);
    summarise(view, run);

    let mut speed = vec![0.0; mesh.grid.cell_count()];
    write_magnitude(mesh, velocity, Centred::Velocity, &mut speed);
    let mut shown = vec![
        ("speed", false, speed.clone()),
        ("vorticity about z", true, Centred::Vorticity(2).values(mesh, velocity)),
    ];
    shown.extend((!temperature.is_empty()).then(|| ("temperature", false, view.cells(temperature, identity))));
    view.blank_solids(&mut speed);
    run.record("max_speed", vector::range_of(&speed).1);
    let (centres, solid) = ([0, 1, 2].map(|axis| mesh.grid.centres(axis)), solid_of(view.problem, mesh, |_, _| true));
    let when = time.map_or(String::new(), |time| format!(", t = {}", format_number(time)));
    let panels: Vec<_> = shown
        .iter()
        .map(|(name, is_signed, values)| {
            Lattice::compact(&centres, values).panel(&mesh.grid, &format!("{name}{when}"), *is_signed)
        })
        .map(|panel| solid.blanked(panel))
        .collect();
    run.write_artifact("fields.png", |sink| picture::write_png(sink, &panels))?;

    let mut pressure = mesh.scalar_field();
    view.write_physical_pressure(&mut pressure);
    probes.iter().try_for_each(|probe| probe.write(&view.columns(&pressure), run))?;
    if let Some(exact) = &view.problem.exact {
        let (relative, largest) = match view.immersed {
            Some(immersed) => immersed.velocity_errors(exact, time.unwrap_or(0.0))?,
            None => measure::velocity_errors(mesh, velocity, exact, time.unwrap_or(0.0))?,
        };
        run.record("velocity_error_l2", relative);
        run.record("velocity_error_max", largest);
    }
    Ok(())
}

fn summarise(view: View, run: &mut Run) {
    let (mesh, problem, velocity) = (view.mesh, view.problem, &view.state.velocity);
    let energies = measure::kinetic_energies(mesh, velocity);
    let (energy, (enstrophy, strain)) = (energies.iter().sum::<f64>(), measure::enstrophy_and_strain(mesh, velocity));
    let divergence = view.immersed.map_or_else(|| measure::max_divergence(mesh, velocity), Immersed::max_divergence);
    run.record("kinetic_energy", energy);
    ENERGIES.into_iter().zip(energies).for_each(|(name, energy)| run.record(name, energy));
    run.record("enstrophy", enstrophy);
    run.record("dissipation", problem.viscosity * strain);
    run.record("max_divergence", divergence);
    if mesh.dimensions == 2 {
        let (min, max) = measure::stream_function_range(mesh, &|c, at| match view.immersed {
            Some(immersed) => immersed.flux[c][mesh.index(at)],
            None => velocity[c][mesh.index(at)] * mesh.axes[1 - c].width.at(at[1 - c]),
        });
        run.record("stream_function_min", min);
        run.record("stream_function_max", max);
    }

    // A fluid that is at rest up to rounding has nothing to resolve.
    let length = (0..mesh.dimensions).map(|axis| mesh.grid.length(axis)).fold(0.0, f64::max);
    if energy <= 1e-16 * (view.force.largest() + view.immersed.map_or(0.0, Immersed::largest_buoyancy)) * length {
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
