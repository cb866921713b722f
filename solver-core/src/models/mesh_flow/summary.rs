//! The named quantities of a flow: one row of them for each step, and what the summary and the tables take from those.

use super::boundary::Flux;
use super::conditions::Kind;
use super::domain::{Domain, key_of};
use super::measure::Measures;
use super::moment::Moment;
use super::settings::{MeshFlow, Mode};
use super::signal::Signal;
use super::weak_form::WeakForm;
use crate::base::formula::{AXES, Function, Point};
use crate::base::point::{self, dot};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::grid::probe::write_csv;
use crate::linalg::vector;
use crate::stepping::series::{self, COEFFICIENTS, STATISTICS};

/// The stems of the tables of a run in time.
pub(super) const TABLES: [&str; 3] = ["energy", "boundaries", "forces"];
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
const OF_BOUNDARY: [&str; 7] = ["flow_rate", "pressure", "shear", "peak_shear", "force_x", "force_y", "force_z"];
/// A run in time gives these their extremes and means.
const FOLLOWED: [&str; 6] = ["volume", "peak_speed", "flow_imbalance", "flow_rate", "pressure", "shear"];
const STREAMED: [&str; 6] =
    ["kinetic_energy", "energy_imbalance", "flow_rate", "pressure", COEFFICIENTS[0], COEFFICIENTS[1]];
const AMPLITUDE: &str = "lift_coefficient_amplitude";

fn last_word(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

/// The names that can be known without the mesh.
pub(super) fn quantities(flow: &MeshFlow) -> Vec<String> {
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

pub(super) struct Summary<'a> {
    domain: &'a Domain,
    reference: Option<Reference>,
    /// After the time, which comes first in a row.
    names: Vec<String>,
    /// For each reported boundary, the places in `OF_BOUNDARY` that mean something there.
    shown: Vec<Vec<usize>>,
    pub rows: Vec<f64>,
}

impl<'a> Summary<'a> {
    pub fn new(domain: &'a Domain, start: &Moment) -> Self {
        let (dimension, conditions) = (domain.space.dimension, &domain.problem.conditions);
        let shown_on = |facets: &Vec<usize>| {
            let condition = &conditions[domain.condition_of[facets[0]]];
            let is_wall = matches!(condition.kind, Kind::Wall(_));
            let passes = !is_wall && !matches!(condition.kind, Kind::Slip);
            (0..4 + dimension)
                .filter(|&place| [passes, true, is_wall, is_wall].get(place).is_none_or(|&shown| shown))
                .collect::<Vec<_>>()
        };
        let (shown, reference): (Vec<_>, _) =
            (domain.reported.iter().map(|pair| shown_on(&pair.1)).collect(), reference(domain, start));
        let mut names: Vec<String> = OF_FLOW.map(String::from).into();
        for ((key, _), shown) in domain.reported.iter().zip(&shown) {
            names.extend(shown.iter().map(|&place| format!("{key}.{}", OF_BOUNDARY[place])));
        }
        names.extend(
            AXES[..if domain.body.is_empty() { 0 } else { dimension }].iter().map(|axis| format!("force_{axis}")),
        );
        names.extend(reference.iter().flat_map(|_| COEFFICIENTS.map(String::from)));
        Self { domain, reference, names, shown, rows: Vec::new() }
    }

    /// `energy_rate` and `step_loss` are over the density.
    pub fn add_row(&mut self, form: &WeakForm, measures: &Measures, [energy_rate, step_loss]: [f64; 2]) {
        let Measures { volume, energy, viscous_loss, force_power, boundary_power, flow_imbalance, .. } = *measures;
        let rho = self.domain.problem.density;
        let peak_speed = form.velocity.iter().map(|&u| point::length(u)).fold(0.0, f64::max);
        self.rows.extend([form.moment.time, volume, peak_speed, flow_imbalance, energy / volume]);
        let imbalance = force_power + boundary_power - energy_rate - viscous_loss - step_loss;
        self.rows.extend(
            [energy, energy_rate, viscous_loss, step_loss, force_power, boundary_power, imbalance]
                .map(|term| rho * term),
        );
        self.rows.extend(<[f64; 2]>::from(vector::range_of(&form.moment.viscosities)));
        for ((_, facets), shown) in self.domain.reported.iter().zip(&self.shown) {
            let sums = measures.over(facets);
            let [x, y, z] = point::times(rho, sums.force);
            let all = [
                sums.flow,
                rho * sums.pressure / sums.area,
                rho * sums.shear / sums.area,
                rho * sums.peak_shear,
                x,
                y,
                z,
            ];
            self.rows.extend(shown.iter().map(|&place| all[place]));
        }
        let force = measures.over(&self.domain.body).force;
        self.rows.extend(
            &point::times(rho, force)[..if self.domain.body.is_empty() { 0 } else { self.domain.space.dimension }],
        );
        if let Some(Reference { speed, directions, area, .. }) = self.reference {
            self.rows.extend(directions.map(|direction| 2.0 * dot(force, direction) / (speed * speed * area)));
        }
    }

    fn each_row(&self) -> std::slice::ChunksExact<'_, f64> {
        self.rows.chunks_exact(1 + self.names.len())
    }

    fn last(&self) -> impl Iterator<Item = (&String, f64)> {
        self.each_row().last().into_iter().flat_map(|row| self.names.iter().zip(row[1..].iter().copied()))
    }

    pub fn value(&self, name: &str) -> Option<f64> {
        self.last().find(|pair| pair.0 == name).map(|pair| pair.1)
    }

    /// Gives `take` the quantities of the newest row that are watched, the most telling first.
    pub fn stream(&self, take: &dyn Fn(&str, f64)) {
        let moves = self.domain.problem.motion.is_some();
        let is_wall_pressure = |name: &str| {
            name.strip_suffix("pressure").is_some_and(|key| !self.names.contains(&format!("{key}flow_rate")))
        };
        let is_force = |name: &str| self.reference.is_none() && name.starts_with("force_") && name != "force_power";
        let is_watched = |name: &str| {
            (STREAMED.contains(&last_word(name)) && !is_wall_pressure(name))
                || is_force(name)
                || (moves && name == "volume")
        };
        let mut watched: Vec<_> = self.last().filter(|pair| is_watched(pair.0)).collect();
        watched.sort_by_key(|pair| (!COEFFICIENTS.contains(&&pair.0[..]), last_word(pair.0) != "flow_rate"));
        watched.into_iter().for_each(|(name, value)| take(name, value));
    }

    /// Puts the newest row into the summary. A run in time also gets its statistics and tables.
    pub fn record(&self, run: &mut Run) -> Result<(), Failure> {
        self.last().for_each(|(name, value)| run.record(name, value));
        let problem = &self.domain.problem;
        match &self.reference {
            Some(reference) => [("reference_area", reference.area), ("reference_speed", reference.speed)].into_iter().for_each(|(name, value)| run.record(name, value)),
            None if problem.body.is_some() => run.monitor.info("There is no steady inflow, so only forces are given. For drag and lift coefficients, give forces.speed."),
            None => {}
        }
        let (Mode::Transient(schedule), false) = (problem.mode, self.rows.is_empty()) else { return Ok(()) };
        let column = |place: usize| self.each_row().map(|row| row[place]).collect::<Vec<f64>>();
        let times = column(0);
        let first_from = |from: f64| times.partition_point(|&time| time < from * (1.0 - 1e-12)).min(times.len() - 1);
        let first = first_from(problem.statistics_from);
        for (place, name) in (1..).zip(&self.names).filter(|pair| FOLLOWED.contains(&last_word(pair.1))) {
            let values = &column(place)[first..];
            series::record(name, &times[first..], values, 0..values.len(), &mut |name, value| run.record(name, value));
            if let Some(key) = name.strip_suffix("flow_rate") {
                let since = |row: usize| {
                    times[row] - row.checked_sub(1).map_or(0.0, |before| times[before]).max(problem.statistics_from)
                };
                run.record(
                    &format!("{key}throughput"),
                    (first..).zip(values).map(|(row, rate)| rate * since(row)).sum::<f64>(),
                );
            }
        }
        if let (Some(reference), Some(body)) = (&self.reference, &problem.body) {
            let (first, [drag, lift]) = (
                first_from(body.from.unwrap_or(0.5 * schedule.end)),
                [1, 0].map(|back| column(self.names.len() - back)),
            );
            let period = series::record_wake(&times[first..], [&drag[first..], &lift[first..]], &mut |name, value| {
                run.record(name, value)
            });
            let (least, most) = vector::range_of(&lift[first..]);
            run.record(AMPLITUDE, 0.5 * (most - least));
            period.inspect(|period| run.record("strouhal", reference.length / (reference.speed * period)));
        }
        let ends = [0, OF_FLOW.len(), OF_FLOW.len() + self.shown.iter().map(Vec::len).sum::<usize>(), self.names.len()];
        for (stem, ends) in TABLES.iter().zip(ends.windows(2)).filter(|pair| pair.1[0] < pair.1[1]) {
            let header: Vec<&str> =
                ["time"].into_iter().chain(self.names[ends[0]..ends[1]].iter().map(String::as_str)).collect();
            let table: Vec<f64> =
                self.each_row().flat_map(|row| row[..1].iter().chain(&row[1 + ends[0]..=ends[1]])).copied().collect();
            run.write_artifact(&format!("{stem}.csv"), |sink| write_csv(sink, &header, &table))?;
        }
        Ok(())
    }
}

fn reference(domain: &Domain, start: &Moment) -> Option<Reference> {
    let (Domain { space, problem, .. }, body) = (domain, domain.problem.body.as_ref()?);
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
    let is_steady = problem.conditions.iter().all(|condition| is_constant(&condition.kind) != Some(false));
    let speed = body.speed.or(mean.filter(|_| is_steady).map(point::length))?;
    let inward = Some(point::times(-1.0, flux.facing())).filter(|&inward| point::length(inward) > 0.5 * area);
    let drag = body.direction.or(mean.or(inward).map(point::unit)).unwrap_or(point::IDENTITY[0]);
    let (lift, skin) = (series::lift_direction(drag), Flux::through(space, &start.positions, &domain.body));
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
