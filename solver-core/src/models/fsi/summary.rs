//! The named quantities: one row of them for each step, and what the summary and the tables take from those.

use std::ops::Range;

use super::equations::Coupled;
use super::measure::Balance;
use super::settings::Fsi;
use super::solid::settings::Support;
use super::study::Study;
use crate::base::formula::{AXES, Point};
use crate::base::point::{self, dot};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::fluid::domain::INTERFACE;
use crate::discretize::fluid::report::{self, OF_BOUNDARY};
use crate::discretize::taylor_hood::groups::key_of;
use crate::discretize::taylor_hood::locator::{Locator, Spot};
use crate::linalg::vector;
use crate::stepping::series::{self, STATISTICS, Table, last_word};
use crate::stepping::settings::Mode;

/// The stems of the tables that do not belong to a probe.
pub(super) const TABLES: [&str; 3] = ["forces", "energy", "boundaries"];
const FORCES: [&str; 2] = ["drag", "lift"];
const OF_STATE: [&str; 7] = [
    "energy",
    "elastic_energy",
    "solid_kinetic_energy",
    "fluid_kinetic_energy",
    "peak_displacement",
    "solid_speed",
    "jacobian",
];
const OF_STEP: [&str; 10] = [
    "energy_rate",
    "viscous_loss",
    "friction_loss",
    "step_loss",
    "force_power",
    "boundary_power",
    "energy_imbalance",
    "work",
    "dissipation",
    "energy_excess",
];
/// What swings has these beside the usual statistics.
const OF_SWING: [&str; 3] = ["_middle", "_amplitude", "_frequency"];
const FOLLOWED: [&str; 9] = [
    "energy",
    "peak_displacement",
    "solid_speed",
    "jacobian",
    "energy_imbalance",
    "energy_excess",
    "flow_rate",
    "pressure",
    "shear",
];
const STREAMED: [&str; 5] = ["energy", "elastic_energy", "peak_displacement", "jacobian", "flow_rate"];

fn along_axes(stem: String, dimension: usize) -> impl Iterator<Item = String> {
    AXES[..dimension].iter().map(move |axis| format!("{stem}_{axis}"))
}

/// The names that can be known without the mesh.
pub(super) fn quantities(case: &Fsi) -> Vec<String> {
    let mut swinging: Vec<String> =
        case.probe.iter().flat_map(|probe| along_axes(format!("{}_displacement", probe.name), 3)).collect();
    swinging.extend(
        case.fluid.iter().flat_map(|_| FORCES.map(String::from).into_iter().chain(along_axes("force".to_owned(), 3))),
    );
    let mut names: Vec<String> =
        OF_STATE.iter().chain(case.time.iter().flat_map(|_| &OF_STEP)).map(|&name| name.to_owned()).collect();
    let wet = case.boundary.keys().map(|name| key_of(name)).chain(case.fluid.as_ref().map(|_| INTERFACE.to_owned()));
    names.extend(wet.flat_map(|key| OF_BOUNDARY.map(|name| format!("{key}.{name}"))));
    names.extend(case.solid.boundary.keys().flat_map(|name| along_axes(format!("{}.reaction", key_of(name)), 3)));
    let mut statistics = Vec::new();
    if case.time.is_some() {
        let followed = names.iter().filter(|name| FOLLOWED.contains(&last_word(name))).chain(&swinging);
        statistics.extend(followed.flat_map(|name| STATISTICS.map(|suffix| format!("{name}{suffix}"))));
        statistics.extend(swinging.iter().flat_map(|name| OF_SWING.map(|suffix| format!("{name}{suffix}"))));
    }
    [names, swinging, statistics].concat()
}

pub(super) struct Summary<'a> {
    study: &'a Study,
    /// The points of the solid that are followed.
    spots: Vec<Option<Spot>>,
    /// Of each support that holds axes: which those are, and its nodes in the whole.
    supports: Vec<(Vec<usize>, Vec<usize>)>,
    /// The stem of each file, and its places in the table. Those that swing come first.
    files: Vec<(&'a str, Range<usize>)>,
    swinging: usize,
    pub table: Table,
}

/// What the energy balance of a step takes from before it, in the solid's unit.
pub(super) struct Account {
    pub energy_rate: f64,
    pub energy_at_start: f64,
    /// The shares of the step for which its own powers count, and those of the step before.
    pub spans: [f64; 2],
}

impl<'a> Summary<'a> {
    pub fn new(study: &'a Study) -> Self {
        let (Study { solid, plan, domain, .. }, dimension) = (study, study.whole.dimension);
        let (mut names, mut files, mut spots, mut supports) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let mut add = |stem: &'a str, new: Vec<String>| {
            files.push((stem, names.len()..names.len() + new.len()));
            names.extend(new);
            names.len()
        };
        let locator = Locator::new(&solid.space, &solid.space.points);
        for (probe, _) in plan.probes.iter().zip(&study.is_carried).filter(|pair| *pair.1 && pair.0.is_point()) {
            spots.extend(probe.point().map(|point| locator.find(point)));
            add(&probe.name, along_axes(format!("{}_displacement", probe.name), dimension).collect());
        }
        let forces = FORCES.map(String::from).into_iter().chain(along_axes("force".to_owned(), dimension));
        let swinging = add(TABLES[0], forces.filter(|_| domain.is_some()).collect());
        add(
            TABLES[1],
            OF_STATE
                .iter()
                .chain(plan.mode.schedule().iter().flat_map(|_| &OF_STEP))
                .map(|&name| name.to_owned())
                .collect(),
        );
        let mut of_boundaries: Vec<String> = domain.iter().flat_map(report::names).collect();
        for ((name, support), facets) in solid.law.supports.iter().zip(&solid.patches) {
            let Support::Held(axes) = support else { continue };
            let axes: Vec<usize> = (0..dimension).filter(|&axis| axes[axis].is_some()).collect();
            of_boundaries.extend(axes.iter().map(|&axis| format!("{}.reaction_{}", key_of(name), AXES[axis])));
            supports.push((axes, solid.nodes_on(facets).into_iter().map(|node| solid.nodes[node]).collect()));
        }
        add(TABLES[2], of_boundaries);
        Self { study, spots, supports, files, swinging, table: Table { names, rows: Vec::new() } }
    }

    /// `leading` is the time, or the share of the load. An equilibrium has no `account`.
    pub fn add_row(
        &mut self,
        leading: f64,
        equations: &Coupled,
        balance: &Balance,
        jacobian: f64,
        account: Option<Account>,
    ) {
        let (Study { solid, domain, plan, body, .. }, dimension) = (self.study, self.study.whole.dimension);
        let (mut row, unit) = (vec![leading], solid.unit);
        let longest = |vectors: &[Point]| vectors.iter().map(|&vector| dot(vector, vector)).fold(0.0, f64::max).sqrt();
        for &spot in &self.spots {
            row.extend(
                &spot.map_or([f64::NAN; 3], |spot| solid.space.vector_at(spot, &equations.solid.displacement))
                    [..dimension],
            );
        }
        if let Some(measures) = &balance.fluid {
            let force = point::times(unit, measures.over(body).force);
            row.extend(
                [plan.drag_direction, series::lift_direction(plan.drag_direction)].map(|along| dot(force, along)),
            );
            row.extend(&force[..dimension]);
        }
        let energies = [
            balance.energy(),
            balance.solid.elastic_energy,
            balance.solid.kinetic_energy,
            balance.of_fluid(|fluid| fluid.energy),
        ];
        row.extend(energies.map(|energy| unit * energy));
        row.extend([longest(&equations.solid.displacement), longest(&equations.solid.velocity), jacobian]);
        row.extend(account.iter().flat_map(|account| self.energy_flows(balance, account)));
        row.extend(domain.iter().zip(&balance.fluid).flat_map(|(domain, measures)| report::values(domain, measures)));
        for (axes, nodes) in &self.supports {
            row.extend(
                axes.iter().map(|&axis| unit * nodes.iter().map(|&node| balance.reactions[node][axis]).sum::<f64>()),
            );
        }
        self.table.rows.extend(row);
    }

    /// The values of `OF_STEP`.
    fn energy_flows(&self, balance: &Balance, account: &Account) -> [f64; 10] {
        let solid = &self.study.solid;
        let [rate, viscous, friction, step, forces, boundary, gain] = [
            account.energy_rate,
            balance.of_fluid(|fluid| fluid.viscous_loss),
            2.0 * solid.law.resistance * balance.solid.kinetic_energy,
            balance.step_loss,
            balance.of_fluid(|fluid| fluid.force_power) + balance.solid.force_power,
            balance.boundary_power,
            balance.energy() - account.energy_at_start,
        ]
        .map(|term| solid.unit * term);
        let before = |name: &str| self.table.value(name).unwrap_or(0.0);
        let total = |name: &str, now: f64, [first, second]: [&str; 2]| {
            before(name) + account.spans[0] * now + account.spans[1] * (before(first) + before(second))
        };
        let work = total("work", forces + boundary, ["force_power", "boundary_power"]);
        let dissipation = total("dissipation", viscous + friction, ["viscous_loss", "friction_loss"]);
        let imbalance = forces + boundary - rate - viscous - friction - step;
        [rate, viscous, friction, step, forces, boundary, imbalance, work, dissipation, gain + dissipation - work]
    }

    /// Gives `take` the quantities of the newest row that are watched, the most telling first.
    pub fn stream(&self, take: &dyn Fn(&str, f64)) {
        let is_watched = |place: usize, name: &str| {
            (place < self.swinging && !name.starts_with("force_")) || STREAMED.contains(&last_word(name))
        };
        let watched = self.table.last().enumerate().filter(|(place, (name, _))| is_watched(*place, name));
        watched.for_each(|(_, (name, value))| take(name, value));
    }

    /// Puts the newest row into the summary, and writes the tables. A run in time also gets its statistics.
    pub fn record(&self, run: &mut Run) -> Result<(), Failure> {
        let (table, plan) = (&self.table, &self.study.plan);
        table.last().for_each(|(name, value)| run.record(name, value));
        if let (Mode::Transient(_), false) = (plan.mode, table.rows.is_empty()) {
            let first = table.first_from(plan.statistics_from);
            let times = &table.column(0)[first..];
            for (place, name) in table.names.iter().enumerate() {
                let values = &table.column(1 + place)[first..];
                if place < self.swinging || FOLLOWED.contains(&last_word(name)) {
                    series::record(name, times, values, 0..values.len(), &mut |name, value| run.record(name, value));
                }
                let (least, most) = vector::range_of(values);
                let swing = [
                    Some(0.5 * (most + least)),
                    Some(0.5 * (most - least)),
                    series::period(times, values).map(f64::recip),
                ];
                for (suffix, value) in OF_SWING.into_iter().zip(swing).filter(|_| place < self.swinging) {
                    value.inspect(|&value| run.record(&format!("{name}{suffix}"), value));
                }
            }
        }
        let leading = if plan.mode.schedule().is_some() { "time" } else { "load_factor" };
        self.files.iter().try_for_each(|(stem, places)| table.write(stem, leading, places.clone(), run))
    }
}
