//! The named quantities of a flow: one row of them for each step, and what the summary and the tables take from those.

use super::Study;
use super::settings::FlowKeys;
use crate::base::formula::{AXES, Function, Point};
use crate::base::point::{self, dot};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::fluid::boundary::Flux;
use crate::discretize::fluid::conditions::Kind;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::measure::Measures;
use crate::discretize::fluid::moment::Moment;
use crate::discretize::fluid::report::{self, OF_BOUNDARY};
use crate::discretize::fluid::signal::Signal;
use crate::discretize::taylor_hood::groups::key_of;
use crate::linalg::vector;
use crate::stepping::series::{self, COEFFICIENTS, STATISTICS, Table, last_word};
use crate::stepping::settings::Mode;

/// The stems of the tables of a run in time.
pub(crate) const TABLES: [&str; 3] = ["energy", "boundaries", "forces"];
const OF_FLOW: [&str; 13] = [
    "volume",
    "peak_speed",
    "flow_imbalance",
    "kinetic_energy",
    "energy",
    "energy_rate",
    "viscous_loss",
    "step_loss",
    "force_power",
    "boundary_power",
    "energy_imbalance",
    "viscosity_min",
    "viscosity_max",
];
/// A run in time gives these their extremes and means.
const FOLLOWED: [&str; 7] = ["volume", "energy", "peak_speed", "flow_imbalance", "flow_rate", "pressure", "shear"];
const STREAMED: [&str; 6] =
    ["kinetic_energy", "energy_imbalance", "flow_rate", "pressure", COEFFICIENTS[0], COEFFICIENTS[1]];
const AMPLITUDE: &str = "lift_coefficient_amplitude";

/// The names that can be known without the mesh.
pub(crate) fn quantities(flow: &FlowKeys) -> Vec<String> {
    let keys = || flow.boundary.keys().map(|name| key_of(name));
    let mut names: Vec<String> = OF_FLOW.map(String::from).into();
    names.extend(keys().flat_map(|key| OF_BOUNDARY.map(|name| format!("{key}.{name}"))));
    if flow.forces.is_some() {
        names.extend(
            OF_BOUNDARY[4..]
                .iter()
                .chain(&COEFFICIENTS)
                .chain(&["reference_area", "reference_speed"])
                .map(|&name| name.to_owned()),
        );
    }
    if flow.time.is_some() {
        let followed =
            names.iter().filter(|name| FOLLOWED.contains(&last_word(name)) || COEFFICIENTS.contains(&&name[..]));
        let statistics: Vec<String> =
            followed.flat_map(|name| STATISTICS.map(|suffix| format!("{name}{suffix}"))).collect();
        names.extend(statistics.into_iter().chain(keys().map(|key| format!("{key}.throughput"))));
        names.extend(flow.forces.iter().flat_map(|_| ["strouhal", AMPLITUDE].map(String::from)));
    }
    names
}

/// What drag and lift are referred to.
struct Reference {
    speed: f64,
    directions: [Point; 2],
    area: f64,
    length: f64,
}

pub(crate) struct Summary<'a> {
    study: &'a Study,
    reference: Option<Reference>,
    pub table: Table,
}

impl<'a> Summary<'a> {
    pub fn new(study: &'a Study, start: &Moment) -> Self {
        let (dimension, reference) = (study.domain.space.dimension, reference(study, start));
        let mut names: Vec<String> =
            OF_FLOW.map(String::from).into_iter().chain(report::names(&study.domain)).collect();
        names.extend(
            AXES[..if study.body.is_empty() { 0 } else { dimension }].iter().map(|axis| format!("force_{axis}")),
        );
        names.extend(reference.iter().flat_map(|_| COEFFICIENTS.map(String::from)));
        Self { study, reference, table: Table { names, rows: Vec::new() } }
    }

    /// `energy_rate` and `step_loss` are over the density. `velocities` and `viscosities` give only their extremes.
    pub fn add_row(
        &mut self,
        time: f64,
        (velocities, viscosities): (&[Point], &[f64]),
        measures: &Measures,
        [energy_rate, step_loss]: [f64; 2],
    ) {
        let Measures { volume, energy, viscous_loss, force_power, boundary_power, flow_imbalance, .. } = *measures;
        let rho = self.study.domain.fluid.density;
        let peak_speed = velocities.iter().map(|&u| point::length(u)).fold(0.0, f64::max);
        self.table.rows.extend([time, volume, peak_speed, flow_imbalance, energy / volume]);
        let imbalance = force_power + boundary_power - energy_rate - viscous_loss - step_loss;
        self.table.rows.extend(
            [energy, energy_rate, viscous_loss, step_loss, force_power, boundary_power, imbalance]
                .map(|term| rho * term),
        );
        self.table.rows.extend(<[f64; 2]>::from(vector::range_of(viscosities)));
        self.table.rows.extend(report::values(&self.study.domain, measures));
        let force = measures.over(&self.study.body).force;
        self.table.rows.extend(
            &point::times(rho, force)[..if self.study.body.is_empty() { 0 } else { self.study.domain.space.dimension }],
        );
        if let Some(Reference { speed, directions, area, .. }) = self.reference {
            self.table.rows.extend(directions.map(|direction| 2.0 * dot(force, direction) / (speed * speed * area)));
        }
    }

    /// Gives `take` the quantities of the newest row that are watched, the most telling first.
    pub fn stream(&self, take: &dyn Fn(&str, f64)) {
        let moves = self.study.plan.motion.is_some();
        let is_wall_pressure = |name: &str| {
            name.strip_suffix("pressure").is_some_and(|key| !self.table.names.contains(&format!("{key}flow_rate")))
        };
        let is_force = |name: &str| self.reference.is_none() && name.starts_with("force_") && name != "force_power";
        let is_watched = |name: &str| {
            (STREAMED.contains(&last_word(name)) && !is_wall_pressure(name))
                || is_force(name)
                || (moves && name == "volume")
        };
        let mut watched: Vec<_> = self.table.last().filter(|pair| is_watched(pair.0)).collect();
        watched.sort_by_key(|pair| (!COEFFICIENTS.contains(&&pair.0[..]), last_word(pair.0) != "flow_rate"));
        watched.into_iter().for_each(|(name, value)| take(name, value));
    }

    /// For a steady flow that enters where the case has not said what its pressure means.
    pub fn warn_of_backflow(&self, run: &mut Run) {
        let (Domain { fluid, space, .. }, value) =
            (&self.study.domain, |name: &str| self.table.value(name).unwrap_or(0.0));
        let [low, high] = point::bounds(space.points.iter().copied());
        let least = 1e-6 * value("volume") * value("peak_speed") / point::length(point::minus(high, low));
        let unsaid = fluid
            .conditions
            .iter()
            .filter(|condition| matches!(condition.kind, Kind::Pressure(_)) && condition.backflow.is_none());
        for key in
            unsaid.map(|condition| key_of(&condition.name)).filter(|key| value(&format!("{key}.flow_rate")) < -least)
        {
            run.warn(format!("Fluid enters through `{key}`, so its pressure is taken as a total pressure. For a static one, set its `backflow` to 0."));
        }
    }

    /// Puts the newest row into the summary. A run in time also gets its statistics and tables.
    pub fn record(&self, run: &mut Run) -> Result<(), Failure> {
        self.table.last().for_each(|(name, value)| run.record(name, value));
        let plan = &self.study.plan;
        match &self.reference {
            Some(reference) => [("reference_area", reference.area), ("reference_speed", reference.speed)].into_iter().for_each(|(name, value)| run.record(name, value)),
            None if plan.body.is_some() => run.monitor.info("There is no steady inflow, so only forces are given. For drag and lift coefficients, give forces.speed."),
            None => {}
        }
        let (Mode::Transient(schedule), false) = (plan.mode, self.table.rows.is_empty()) else { return Ok(()) };
        let times = self.table.column(0);
        let first = self.table.first_from(plan.statistics_from);
        for (place, name) in (1..).zip(&self.table.names).filter(|pair| FOLLOWED.contains(&last_word(pair.1))) {
            let values = &self.table.column(place)[first..];
            series::record(name, &times[first..], values, 0..values.len(), &mut |name, value| run.record(name, value));
            if let Some(key) = name.strip_suffix("flow_rate") {
                let since = |row: usize| {
                    times[row] - row.checked_sub(1).map_or(0.0, |before| times[before]).max(plan.statistics_from)
                };
                run.record(
                    &format!("{key}throughput"),
                    (first..).zip(values).map(|(row, rate)| rate * since(row)).sum::<f64>(),
                );
            }
        }
        if let (Some(reference), Some(body)) = (&self.reference, &plan.body) {
            let (first, [drag, lift]) = (
                self.table.first_from(body.from.unwrap_or(0.5 * schedule.end)),
                [1, 0].map(|back| self.table.column(self.table.names.len() - back)),
            );
            let period = series::record_wake(&times[first..], [&drag[first..], &lift[first..]], &mut |name, value| {
                run.record(name, value)
            });
            let (least, most) = vector::range_of(&lift[first..]);
            run.record(AMPLITUDE, 0.5 * (most - least));
            period.inspect(|period| run.record("strouhal", reference.length / (reference.speed * period)));
        }
        let ends =
            [0, OF_FLOW.len(), OF_FLOW.len() + report::names(&self.study.domain).count(), self.table.names.len()];
        TABLES
            .iter()
            .zip(ends.windows(2))
            .try_for_each(|(stem, ends)| self.table.write(stem, "time", ends[0]..ends[1], run))
    }
}

fn reference(study: &Study, start: &Moment) -> Option<Reference> {
    let (domain @ Domain { space, fluid, .. }, body) = (&study.domain, study.plan.body.as_ref()?);
    let is_constant = |kind: &Kind| match kind {
        Kind::Velocity(velocity) => Some(!velocity.iter().any(Function::depends_on_time)),
        Kind::FlowRate(rate, _) => Some(matches!(rate, Signal::Formula(rate) if !rate.depends_on_time())),
        _ => None,
    };
    let inflows: Vec<usize> =
        (0..space.facets.len()).filter(|&facet| is_constant(domain.kind_of(facet)).is_some()).collect();
    let flux = Flux::through(space, &start.positions, &inflows);
    // A far field that is given all around faces no one way, so the velocity itself is averaged.
    let (sum, area) = flux.0.iter().fold((point::ORIGIN, 0.0), |(sum, area), &(node, weight)| {
        (point::plus(sum, point::length(weight), start.boundary.given[node]), area + point::length(weight))
    });
    let mean = Some(point::times(1.0 / area, sum)).filter(|&mean| point::length(mean) > 0.0);
    let is_steady = fluid.conditions.iter().all(|condition| is_constant(&condition.kind) != Some(false));
    let speed = body.speed.or(mean.filter(|_| is_steady).map(point::length))?;
    let inward = Some(point::times(-1.0, flux.facing())).filter(|&inward| point::length(inward) > 0.5 * area);
    let drag = body.direction.or(mean.or(inward).map(point::unit)).unwrap_or(point::IDENTITY[0]);
    let (lift, skin) = (series::lift_direction(drag), Flux::through(space, &start.positions, &study.body));
    let (low, high) = vector::range(skin.0.iter().map(|&(node, _)| dot(start.positions[node], lift)));
    let frontal = 0.5 * skin.0.iter().map(|&(_, weight)| dot(weight, drag).abs()).sum::<f64>();
    let frontal = if space.dimension == 2 { high - low } else { frontal };
    Some(Reference {
        speed,
        directions: [drag, lift],
        area: body.area.unwrap_or(frontal),
        length: body.length.unwrap_or(high - low),
    })
}
