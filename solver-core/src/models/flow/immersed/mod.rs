//! Flow past obstacles that the grid does not follow, and flow with a temperature (Garbey and Vassilevski 2001).
//!
//! Only the nodes in the fluid are unknowns, and each has a stencil of its own. A vector of unknowns holds the
//! velocity components one after the other, and then the temperature. The padded fields of the plain box are
//! kept beside it, so that everything that shows a flow is shared.

mod coefficients;
mod continuity;
mod estimate;
mod extension;
mod forces;
mod heat;
mod implicit;
mod march;
mod momentum;
mod pressure;
mod sites;
mod steady;
mod summary;
mod supply;
mod survey;
mod transport;

use std::borrow::Cow;
use std::ops::Range;
use std::time::Instant;

use self::coefficients::Coefficients;
use self::continuity::Continuity;
use self::extension::Extension;
use self::forces::Sleeves;
use self::heat::{Heat, body_force};
use self::momentum::SolidNodes;
use self::pressure::{Accuracy, Projector};
use self::sites::Sites;
use self::steady::CutLevel;
pub(super) use self::summary::quantities;
use self::supply::Supply;
use self::survey::Survey;
pub(super) use self::survey::solid_of;
use self::transport::Transport;
use super::boundary::{self, Boundary, Values};
use super::equations::{Force, State};
use super::mesh::Mesh;
use super::results::View;
use super::scheme::OperatorPair;
use super::settings::{Mode, Problem};
use crate::base::diagnostic::Diagnostic;
use crate::base::monitor::Monitor;
use crate::base::outcome::Estimate;
use crate::base::run::{Run, Success};
use crate::base::stop::Failure;
use crate::discretize::grid::Grid;
use crate::linalg::vector;
use crate::models::Depth;

/// Up to this many cells times obstacles a check lays out the stencils, and up to this many it looks for each obstacle.
const CELLS_TRIED_IN_CHECK: [usize; 2] = [50_000, 10_000_000];

/// A problem on one grid, with its state.
pub(super) struct Immersed<'a> {
    problem: &'a Problem,
    mesh: Mesh,
    boundary: Boundary<'a>,
    force: Force<'a>,
    momentum: Vec<Transport<'a>>,
    heat: Option<Heat<'a>>,
    /// Where each field lies in a vector of unknowns.
    parts: Vec<Range<usize>>,
    solid_nodes: SolidNodes<'a>,
    continuity: Continuity,
    inverse_volumes: Vec<f64>,
    supply: Supply<'a>,
    sleeves: Sleeves,
    coefficients: Coefficients<'a>,
    /// The places of the cells that have no pressure.
    without_pressure: Vec<u32>,
    pressure_repair: Option<Extension>,
    thin_part: Option<String>,
    pub solid_shares: Vec<f64>,
    state: State,
    /// Φ of the state.
    pub flux: Vec<Vec<f64>>,
    /// The range that the temperature has to stay in. Empty at first.
    temperatures: [f64; 2],
}

pub(super) fn inspect(problem: &Problem, depth: Depth) -> Result<Estimate, Diagnostic> {
    let work = problem.grid.cell_count() * problem.obstacles.len().max(1);
    if depth == Depth::WholeFiles && work <= CELLS_TRIED_IN_CHECK[0] {
        Immersed::checked(problem)?;
    } else if depth == Depth::WholeFiles && work <= CELLS_TRIED_IN_CHECK[1] {
        survey::require_filled_cells(problem, &boundary::mesh_for(problem, &problem.grid))?;
    }
    Ok(estimate::estimate(problem))
}

pub(super) fn run(problem: &Problem, run: &mut Run) -> Result<Success, Failure> {
    let started = Instant::now();
    let (immersed, warnings) = Immersed::checked(problem)?;
    warnings.into_iter().for_each(|warning| run.warn(warning));
    let settings = match problem.mode {
        Mode::Transient(schedule) => return march::run(immersed, schedule, started, run),
        Mode::Steady(settings) => settings,
    };
    let mut level = CutLevel::of(immersed, run.monitor)?;
    run.record("setup_seconds", started.elapsed().as_secs_f64());
    let end = super::steady::solve(problem, &mut level, settings, run);
    let immersed = &mut level.immersed;
    immersed.coefficients.record(&immersed.steady_forces(), run);
    immersed.temperatures = immersed.steady_temperatures().unwrap_or_default().into();
    immersed.note_temperatures(&immersed.unknowns());
    immersed.summarise(0.0, run)?;
    end
}

impl<'a> Immersed<'a> {
    /// At rest, with the data of t = 0.
    fn new(problem: &'a Problem, grid: &Grid) -> Result<Self, Diagnostic> {
        let mesh = boundary::mesh_for(problem, grid);
        let survey = Survey::new(problem, &mesh)?;
        let momentum = (0..mesh.dimensions).map(|c| momentum::transport(problem, &mesh, &survey, c));
        let momentum: Vec<Transport> = momentum.collect::<Result<_, _>>()?;
        let heat = problem.heat.as_ref().map(|heat| Heat::new(problem, heat, &mesh)).transpose()?;
        let sizes = momentum.iter().chain(heat.as_ref().map(|heat| &heat.transport)).map(|field| field.unknowns.len());
        let continuity = Continuity::new(&mesh, &survey, &momentum, problem.scheme.pair());
        let supply = Supply::new(problem, &mesh, &survey, &momentum, &continuity);
        let temperature =
            problem.heat.as_ref().map_or(Vec::new(), |heat| vec![heat.reference; mesh.padded.iter().product()]);
        let mut immersed = Self {
            problem,
            boundary: Boundary::new(problem, &mesh),
            force: Force::new(&problem.force, &mesh),
            parts: sizes.scan(0, |end, size| Some(std::mem::replace(end, *end + size)..*end)).collect(),
            solid_nodes: SolidNodes::new(problem, &mesh, &survey),
            inverse_volumes: pressure::inverse_volumes(&mesh, &continuity),
            sleeves: Sleeves::new(problem, &mesh, &survey, &momentum),
            coefficients: Coefficients::new(problem, &mesh, &survey, &supply),
            without_pressure: Extension::new(&mesh, &continuity.cells).unreached(&mesh, &continuity.cells),
            pressure_repair: continuity.pressure_repair(&mesh),
            thin_part: survey.thin_part(&mesh),
            solid_shares: survey.solid_shares(&mesh),
            state: State { temperature, ..State::at_rest(&mesh) },
            flux: mesh.vector_field(),
            temperatures: [f64::INFINITY, f64::NEG_INFINITY],
            momentum,
            heat,
            continuity,
            supply,
            mesh,
        };
        survey.solid.require_finite()?;
        immersed.set_equations_time([0.0; 2], 1.0)?;
        immersed.set_state_time(0.0)?;
        immersed.require_open_sides().map(|()| immersed)
    }

    /// Obstacles may cover a side that the keys alone seemed to provide.
    fn require_open_sides(&self) -> Result<(), Diagnostic> {
        if self.problem.scheme.pair() != OperatorPair::Conservative && !self.supply.closed_parts.is_empty() {
            let message = "this pair does not conserve mass, so all of the fluid must reach an `outflow` side";
            return Err(Diagnostic::new("scheme.pair", message));
        }
        if self.steady_temperatures().is_some_and(|(coldest, warmest)| coldest > warmest) {
            let message = "obstacles cover every surface of given temperature, so nothing sets its steady level";
            return Err(Diagnostic::new("boundary", message));
        }
        Ok(())
    }

    /// The range of the given temperatures, in a steady solve.
    fn steady_temperatures(&self) -> Option<(f64, f64)> {
        let heat = self.heat.as_ref().filter(|_| matches!(self.problem.mode, Mode::Steady(_)))?;
        Some(heat.given_extremes().0)
    }

    /// On the case's own grid, with the warnings that its geometry and its boundary give.
    fn checked(problem: &'a Problem) -> Result<(Self, Vec<String>), Diagnostic> {
        let mut immersed = Self::new(problem, &problem.grid)?;
        let Self { mesh, supply, .. } = &mut immersed;
        let imbalance = boundary::try_balance(problem, |time| supply.set_time(mesh, time))?;
        supply.set_time(mesh, 0.0)?;
        let mut pressure = mesh.scalar_field();
        immersed.blank_pressure(&mut pressure);
        let is_buried = |point| immersed.mesh.lattice(None, &pressure).at(point).is_nan();
        if let Some(number) = problem.probes.iter().position(|probe| probe.point().is_some_and(is_buried)) {
            return Err(Diagnostic::new(format!("probe[{number}].at"), "this point lies inside an obstacle"));
        }
        let warnings = imbalance.into_iter().chain(immersed.thin_part.take()).collect();
        Ok((immersed, warnings))
    }

    fn view(&self) -> View<'_> {
        let Self { problem, mesh, force, state, .. } = self;
        View { problem, mesh, force, state, is_floating: false, immersed: Some(self) }
    }

    /// The pressure to show.
    pub fn pressure(&self) -> Cow<'_, [f64]> {
        let mut pressure = Cow::from(&self.state.pressure);
        self.pressure_repair.iter().for_each(|repair| repair.apply(pressure.to_mut()));
        pressure
    }

    pub fn blank_pressure(&self, pressure: &mut [f64]) {
        self.without_pressure.iter().for_each(|&place| pressure[place as usize] = f64::NAN);
    }

    fn transports(&self) -> impl Iterator<Item = &Transport<'a>> {
        self.momentum.iter().chain(self.heat.as_ref().map(|heat| &heat.transport))
    }

    fn velocity_count(&self) -> usize {
        self.parts[self.mesh.dimensions - 1].end
    }

    fn gather(&self, x: &mut [f64]) {
        let fields = self.state.velocity.iter().chain([&self.state.temperature]);
        for ((transport, field), part) in self.transports().zip(fields).zip(&self.parts) {
            transport.unknowns.gather(field, &mut x[part.clone()]);
        }
    }

    fn unknowns(&self) -> Vec<f64> {
        let mut x = vec![0.0; self.parts[self.parts.len() - 1].end];
        self.gather(&mut x);
        x
    }

    /// Makes the unknowns the state.
    fn publish(&mut self, x: &[f64]) {
        let mut flux = std::mem::take(&mut self.flux);
        self.write_fluxes(x, Values::Actual, &mut flux);
        self.flux = flux;
        let Self { mesh, boundary, momentum, heat, parts, solid_nodes, state, .. } = self;
        for ((transport, field), part) in momentum.iter().zip(&mut state.velocity).zip(&*parts) {
            transport.unknowns.scatter(field, None, |row| x[part.start + row]);
        }
        // Before the ghosts mirror them, and again where a solid covers a side.
        solid_nodes.impose(&mut state.velocity);
        boundary.fill_velocity(mesh, &mut state.velocity, Values::Actual);
        solid_nodes.impose(&mut state.velocity);
        if let Some(heat) = heat {
            heat.publish(mesh, &x[parts[mesh.dimensions].clone()], &mut state.temperature);
        }
    }

    /// Sets the data of the tendencies to those `share` of the way through a step.
    fn set_equations_time(&mut self, times: [f64; 2], share: f64) -> Result<(), Diagnostic> {
        let middle = times[0] + 0.5 * (times[1] - times[0]);
        self.force.set_time(&self.mesh, middle)?;
        self.boundary.set_time(&self.mesh, middle)?;
        self.boundary.fill_pressure(&self.mesh, &mut self.state.pressure, Values::Actual);
        self.momentum.iter_mut().try_for_each(|transport| transport.set_time(times, share))?;
        self.heat.iter_mut().try_for_each(|heat| heat.set_time(times, share))
    }

    /// Sets the data that a projected and published state takes.
    fn set_state_time(&mut self, time: f64) -> Result<(), Diagnostic> {
        self.boundary.set_time(&self.mesh, time)?;
        self.solid_nodes.set_time(time)?;
        self.supply.set_time(&self.mesh, time)?;
        self.heat.iter_mut().try_for_each(|heat| heat.set_time([time; 2], 1.0))
    }

    /// Sets the state to a coarser solution or else to the case's initial one, without divergence. Returns its unknowns.
    fn start(
        &mut self,
        coarser: Option<View>,
        projector: &mut Projector,
        monitor: &dyn Monitor,
    ) -> Result<Vec<f64>, Failure> {
        let (mesh, problem, mut x) = (&self.mesh, self.problem, Vec::new());
        let initial = problem.initial.iter().chain(problem.heat.as_ref().map(|heat| &heat.initial));
        for (number, (transport, function)) in self.transports().zip(initial).enumerate() {
            let component = (number < mesh.dimensions).then_some(number);
            let known = coarser.map(|View { mesh, state, .. }| {
                mesh.lattice(component, state.velocity.get(number).unwrap_or(&state.temperature))
            });
            for &place in &transport.unknowns.places {
                let point = Sites { mesh, component }.position(mesh.locate(place as usize));
                x.push(known.map_or_else(|| function.at(point, 0.0), |known| Ok(known.at(point)))?);
            }
        }
        // A uniform guess far from every given temperature would only delay the solve.
        if let (Some(heat), Some((coldest, warmest))) = (&problem.heat, self.steady_temperatures())
            && coarser.is_none()
            && heat.initial.constant().is_some()
        {
            vector::transform(&mut x[self.velocity_count()..], |temperature| temperature.clamp(coldest, warmest));
        }
        // The second pass removes what the tolerance of the first one leaves.
        for accuracy in [Accuracy::Reduction(problem.solver.tolerance), Accuracy::OfFluxes(1e-3)] {
            projector.project(self, &mut x, Values::Actual, accuracy, monitor)?;
        }
        self.publish(&x);
        Ok(x)
    }

    /// Sets the pressure to what balances the body force and the outflow pressures, as far as any can.
    /// Leaves the rest of them in `rate`, and returns their largest acceleration before that.
    fn balance_force(
        &mut self,
        projector: &mut Projector,
        rate: &mut [f64],
        monitor: &dyn Monitor,
    ) -> Result<f64, Failure> {
        for (c, transport) in self.momentum.iter().enumerate() {
            let force = body_force(self.problem, &self.mesh, &self.force, &self.state.temperature, c);
            transport.unknowns.update(&mut rate[self.parts[c].clone()], |_, place, _| force(place));
        }
        self.subtract_gradient(&self.state.pressure, rate);
        let given = vector::max_abs(&rate[..self.velocity_count()]);
        projector.project(self, rate, Values::Zero, Accuracy::Reduction(self.problem.solver.tolerance), monitor)?;
        projector.update_pressure(self, 1.0, 0.0);
        Ok(given)
    }

    /// ∂u/∂t without the pressure, with the buoyancy of the state.
    fn momentum_tendency(&mut self, flux: &[Vec<f64>], x: &[f64], out: &mut [f64]) {
        for (c, (transport, part)) in self.momentum.iter_mut().zip(&self.parts).enumerate() {
            let force = body_force(self.problem, &self.mesh, &self.force, &self.state.temperature, c);
            transport.tendency(flux, &x[part.clone()], |_, place| force(place), &mut out[part.clone()]);
        }
    }
}
