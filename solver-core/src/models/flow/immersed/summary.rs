//! What obstacles and a temperature add to the summary, and the warnings that they can give.

use super::heat::Heat;
use super::sites::Sites;
use super::survey::describe;
use super::transport::{Edge, Faces, Surface, Transport};
use super::{Immersed, coefficients, march};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::Function;
use crate::base::run::Run;
use crate::base::units::format_rounded;
use crate::discretize::grid::sides::SIDE_NAMES;
use crate::linalg::vector;
use crate::models::flow::mesh::SideKind;
use crate::models::flow::obstacles;
use crate::models::flow::settings::{Flow, Mode, Problem};
use crate::models::flow::thermal::{HeatProblem, Thermal};

const TEMPERATURES: [&str; 3] = ["temperature_min", "temperature_max", "temperature_mean"];
const ERRORS: [&str; 2] = ["temperature_error_l2", "temperature_error_max"];
/// Past this slip speed × distance / ν at a node beside an obstacle, its boundary layer lies within one cell.
const HIGHEST_WALL_REYNOLDS_NUMBER: f64 = 30.0;
/// A temperature this share of the given range outside that range shows wiggles.
const NOTABLE_OVERSHOOT: f64 = 0.02;
const NOTABLE_BACKFLOW: f64 = 0.01;
/// Below this share of the speed that its buoyancy could give, the fluid is at rest.
const RESTING: f64 = 1e-4;
/// The Rayleigh number at which a layer between free surfaces of given flux turns over. No other sides allow less.
const LOWEST_ONSET: f64 = 120.0;

pub(in crate::models::flow) fn quantities(flow: &Flow) -> Vec<String> {
    let (bodies, dimensions) = (obstacles::bodies(&flow.obstacle), flow.grid.dimensions());
    let mut names = coefficients::quantities(&bodies, dimensions, flow.time.is_some());
    let mut plain = Vec::new();
    if flow.time.is_some() && flow.scheme().is_semi_implicit() {
        plain.extend(march::QUANTITIES);
    }
    if flow.fluid.diffusivity.is_some() {
        let surfaces = SIDE_NAMES
            .as_flattened()
            .iter()
            .copied()
            .take(2 * dimensions)
            .chain(bodies.iter().map(|body| &body.name[..]));
        names.extend(surfaces.map(|name| format!("{name}.heat_flow")));
        plain.extend(TEMPERATURES.into_iter().chain(["nusselt"]));
        plain.extend(flow.exact.iter().filter(|exact| exact.temperature.is_some()).flat_map(|_| ERRORS));
    }
    names.into_iter().chain(plain.into_iter().map(str::to_owned)).collect()
}

/// If two opposite walls have different uniform temperatures and nothing else gives heat: their axis and T₀ - T₁.
fn heated_axis(problem: &Problem) -> Option<(usize, f64)> {
    let held = |thermal: &Thermal| if let Thermal::Held(function) = thermal { function.constant() } else { None };
    let is_closed = |axis: usize| problem.sides[axis].iter().all(|side| side.velocity[axis].constant() == Some(0.0));
    let difference =
        |axis: usize| Some((axis, held(&problem.sides[axis][0].thermal)? - held(&problem.sides[axis][1].thermal)?));
    let is_alone = problem.thermals().filter_map(Thermal::function).count() == 2;
    (0..problem.grid.dimensions)
        .filter_map(difference)
        .find(|&(axis, difference)| difference != 0.0 && is_alone && is_closed(axis))
}

impl Immersed<'_> {
    fn heat_flows(&self) -> Vec<(String, f64)> {
        let names = SIDE_NAMES.as_flattened()[..2 * self.mesh.dimensions].iter().copied();
        let names =
            names.chain(self.problem.bodies.iter().map(|body| &body.name[..])).map(|name| format!("{name}.heat_flow"));
        names
            .zip(self.heat.iter().flat_map(|heat| heat.flows(self.problem, &self.flux, &self.state.temperature)))
            .collect()
    }

    /// The heat that crosses the box, over what conduction through the empty box would carry.
    fn nusselt(&self, flows: &[(String, f64)]) -> Option<(String, f64)> {
        let (heat, (axis, difference), grid) =
            (self.problem.heat.as_ref()?, heated_axis(self.problem)?, &self.mesh.grid);
        let conducted = heat.capacity * heat.diffusivity * difference * grid.volume() / grid.length(axis).powi(2);
        Some(("nusselt".to_owned(), 0.5 * (flows[2 * axis].1 - flows[2 * axis + 1].1) / conducted))
    }

    /// Those that are streamed: the Nusselt number, and the flows of the surfaces that heat can pass.
    pub(super) fn heat_quantities(&self) -> Vec<(String, f64)> {
        let (flows, Problem { sides, obstacles, bodies, .. }) = (self.heat_flows(), self.problem);
        let of_sides =
            sides.iter().flatten().map(|side| side.thermal.function().is_some() || side.kind == SideKind::Outflow);
        let of_bodies = (0..bodies.len())
            .map(|body| obstacles.iter().any(|one| one.body == body && one.thermal.function().is_some()));
        let nusselt = self.nusselt(&flows);
        nusselt
            .into_iter()
            .chain(flows.into_iter().zip(of_sides.chain(of_bodies)).filter(|pair| pair.1).map(|pair| pair.0))
            .collect()
    }

    /// Widens the range that the temperature must stay in if nothing heats or cools the fluid at a given rate.
    pub(super) fn note_temperatures(&mut self, initial: &[f64]) {
        let Some(heat) = &self.heat else { return };
        let ((coldest, warmest), flux) = heat.given_extremes();
        let [low, high] = self.temperatures;
        let (low, high) = if low <= high { (low, high) } else { vector::range_of(&initial[self.velocity_count()..]) };
        let is_bounded = flux == 0.0 && heat.largest_heating() == 0.0;
        self.temperatures =
            if is_bounded { [low.min(coldest), high.max(warmest)] } else { [f64::NEG_INFINITY, f64::INFINITY] };
    }

    pub(super) fn summarise(&self, time: f64, run: &mut Run) -> Result<(), Diagnostic> {
        self.unresolved_layer().into_iter().chain(self.backflow()).for_each(|warning| run.warn(warning));
        let Some(heat) = &self.heat else { return Ok(()) };
        let flows = self.heat_flows();
        self.nusselt(&flows).iter().chain(&flows).for_each(|(name, value)| run.record(name, *value));
        let temperature = &self.unknowns()[self.velocity_count()..];
        let (min, max) = vector::range_of(temperature);
        let integral = |value: &dyn Fn(usize) -> f64| {
            (0..temperature.len()).map(|row| heat.transport.volume(row) * value(row)).sum::<f64>()
        };
        let mean = integral(&|row| temperature[row]) / integral(&|_| 1.0);
        TEMPERATURES.into_iter().zip([min, max, mean]).for_each(|(name, value)| run.record(name, value));
        if let Some(exact) = &heat.problem.exact {
            let [error, size, largest] =
                heat.transport.errors(Sites::cells(&self.mesh), &self.state.temperature, exact, time)?;
            ERRORS.into_iter().zip([(error / size).sqrt(), largest]).for_each(|(name, value)| run.record(name, value));
        }

        let mean_lift = integral(&|row| (temperature[row] - mean) * self.height(heat, row)) / integral(&|_| 1.0);
        let warnings = [self.overshoot([min, max]), self.doubtful_rest(heat.problem, max - min, mean_lift)];
        warnings.into_iter().flatten().for_each(|warning| run.warn(warning));
        Ok(())
    }

    /// b·x of a cell.
    fn height(&self, heat: &Heat, row: usize) -> f64 {
        let point = Sites::cells(&self.mesh).position(self.mesh.locate(heat.transport.unknowns.places[row] as usize));
        (0..3).map(|axis| heat.problem.buoyancy[axis] * point[axis]).sum()
    }

    fn overshoot(&self, [min, max]: [f64; 2]) -> Option<String> {
        let [low, high] = self.temperatures;
        let allowed = NOTABLE_OVERSHOOT * (high - low) + 1e-6 * low.abs().max(high.abs());
        ((low - min).max(max - high) > allowed && low < high).then(|| {
            let [min, max, low, high] = [min, max, low, high].map(|temperature| format_rounded(temperature, 4));
            format!(
                "The temperature runs from {min} to {max}, past the given {low} to {high}, so the grid does not \
                 resolve it. Refine the grid, or use the convection scheme `blended` or `upwind`."
            )
        })
    }

    /// `mean_lift` is the mean of (T - its mean) b·x, which is negative if the warm side is below.
    fn doubtful_rest(&self, heat: &HeatProblem, spread: f64, mean_lift: f64) -> Option<String> {
        let (buoyancy, grid) = (heat.buoyancy_magnitude(), &self.mesh.grid);
        let depth = (0..3).map(|axis| heat.buoyancy[axis].abs() * grid.length(axis)).sum::<f64>() / buoyancy;
        let free_fall = (buoyancy * spread * depth).sqrt();
        let rayleigh = (free_fall * depth).powi(2) / (self.problem.viscosity * heat.diffusivity);
        let is_resting = self.state.velocity.iter().all(|field| vector::max_abs(field) < RESTING * free_fall);
        let advice = if matches!(self.problem.mode, Mode::Steady(_)) { "run in time from" } else { "start from" };
        (is_resting && mean_lift < -RESTING * free_fall.powi(2) && rayleigh > LOWEST_ONSET).then(|| {
            format!(
                "The fluid rests with its warm side below, at a Rayleigh number of {}. That solves the equations, but \
                 may be unstable. To see whether it lasts, {advice} an initial.temperature with a small disturbance.",
                format_rounded(rayleigh, 3)
            )
        })
    }

    /// A side that only lets fluid in is an inlet at a given pressure, and is meant so.
    fn backflow(&self) -> Option<String> {
        let (mesh, cells) = (&self.mesh, Sites::cells(&self.mesh));
        let is_mixed = |&side: &usize| {
            let mut totals = [0.0; 2];
            for at in cells.each().filter(|&at| at[side / 2] == side % 2 * (mesh.cells[side / 2] - 1)) {
                let outflow = Faces::of(cells).outflow(&self.flux, mesh.index(at), side);
                totals[usize::from(outflow > 0.0)] += outflow.abs();
            }
            totals[0].min(totals[1]) > NOTABLE_BACKFLOW * totals[0].max(totals[1])
        };
        let side = cells.links().filter(|&side| mesh.sides[side / 2][side % 2] == SideKind::Outflow).find(is_mixed)?;
        Some(format!(
            "Fluid both leaves and enters through {}, where nothing says what it brings in. Move that side further away.",
            SIDE_NAMES[side / 2][side % 2]
        ))
    }

    fn unresolved_layer(&self) -> Option<String> {
        let of_edge = |c: usize, transport: &Transport, edge: &Edge| {
            let (Surface::Obstacle(obstacle), Some(given)) = (edge.surface, &edge.given) else { return None };
            let slip = self.state.velocity[c][transport.unknowns.places[edge.row] as usize] - given.value;
            (edge.link? / 2 != c).then_some((
                slip.abs() * edge.distance / self.problem.viscosity,
                obstacle,
                given.point,
            ))
        };
        let edges = self
            .momentum
            .iter()
            .enumerate()
            .flat_map(|(c, transport)| transport.edges.iter().filter_map(move |edge| of_edge(c, transport, edge)));
        let (reynolds, obstacle, point) = edges.max_by(|a, b| a.0.total_cmp(&b.0))?;
        (reynolds > HIGHEST_WALL_REYNOLDS_NUMBER).then(|| {
            format!(
                "Near {} the boundary layer of obstacle[{obstacle}] is thinner than a cell, so its forces are rough. Refine the grid there.",
                describe(point, self.mesh.dimensions)
            )
        })
    }

    /// The relative L2 distance and the largest distance from the formulas, over the fluid.
    pub fn velocity_errors(&self, exact: &[Function], time: f64) -> Result<(f64, f64), Diagnostic> {
        let (mut error, mut size, mut largest) = (0.0, 0.0, 0.0f64);
        for (c, transport) in self.momentum.iter().enumerate() {
            let own = transport.errors(Sites::faces(&self.mesh, c), &self.state.velocity[c], &exact[c], time)?;
            (error, size, largest) = (error + own[0], size + own[1], largest.max(own[2]));
        }
        Ok(((error / size).sqrt(), largest))
    }

    pub fn largest_buoyancy(&self) -> f64 {
        let Some(heat) = &self.problem.heat else { return 0.0 };
        let (min, max) = vector::range_of(&self.unknowns()[self.velocity_count()..]);
        heat.buoyancy_magnitude() * (max - heat.reference).max(heat.reference - min)
    }
}
