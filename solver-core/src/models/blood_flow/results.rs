//! The quantities that `blood-flow` has beside those of `mesh-flow`, and the files at the end of a run.

use super::equations::{Details, vorticity};
use super::flux::State;
use super::measure::record_errors;
use super::settings::BloodFlow;
use super::views::{LEVEL, View};
use crate::base::point::length;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::discretize::fluid::domain::Domain;
use crate::discretize::fluid::measure::Measures;
use crate::discretize::fluid::{exact, fields};
use crate::discretize::grid::probe::Probe;
use crate::linalg::vector;
use crate::models::flow_study::summary::{self, Summary};
use crate::stepping::series::{self, STATISTICS, Table};
use crate::stepping::time;

/// The stems of its own tables.
pub(super) const TABLES: [&str; 2] = ["flow", "clot"];
const OF_FLOW: [&str; 5] = ["cells", "flow_rate", "peak_vorticity", "least_pressure", "peak_pressure"];
/// A run in time gives these their extremes and means.
const FOLLOWED: [&str; 9] = [
    "cells",
    "flow_rate",
    "peak_vorticity",
    "least_pressure",
    "peak_pressure",
    "clot_volume",
    "occluded_fraction",
    "thrombin",
    "free_energy",
];
/// Those that are streamed before the shared ones, and after.
pub(super) const STREAMED: [&[&str]; 2] =
    [&["occluded_fraction", "clot_volume"], &["flow_rate", "thrombin", "polymer", "free_energy", "cells"]];
const PERIOD: &str = "energy_period";

impl BloodFlow {
    pub(super) fn table(&self) -> Table {
        let names = OF_FLOW.into_iter().chain(self.clot.iter().flat_map(|clot| clot.columns()));
        Table { names: names.map(String::from).collect(), rows: Vec::new() }
    }

    pub(super) fn summary_names(&self) -> Vec<String> {
        let (flow, mut names) = (&self.flow, self.table().names);
        let mut plain = vec!["unknowns", "setup_seconds", "linear_iterations"];
        plain.extend(
            flow.exact.iter().flat_map(|exact| &exact::QUANTITIES[..3 + usize::from(exact.pressure.is_some())]),
        );
        if flow.time.is_some() {
            let followed = names.iter().filter(|name| FOLLOWED.contains(&&name[..]));
            names.extend(
                followed.flat_map(|name| STATISTICS.map(|suffix| format!("{name}{suffix}"))).collect::<Vec<_>>(),
            );
            plain.extend(time::QUANTITIES.into_iter().chain([PERIOD, "flow_solves"]));
        } else {
            plain.extend(super::steady::QUANTITIES);
        }
        let mut columns = fields::column_names(flow.mesh.dimension().unwrap_or(3));
        columns.extend(self.clot.iter().flat_map(|clot| clot.field_names()).chain(self.adapt.as_ref().map(|_| LEVEL)));
        names.extend(flow.probe.iter().flat_map(|probe| probe.quantities(&columns)));
        names.extend(self.clot.iter().flat_map(|clot| clot.quantities()));
        names.into_iter().chain(plain.into_iter().map(String::from)).chain(summary::quantities(flow)).collect()
    }
}

/// The time and the values of `OF_FLOW`. The flow rate is all that leaves, summed over the boundaries.
pub(super) fn row(time: f64, domain: &Domain, measures: &Measures, states: &[State], details: &Details) -> [f64; 6] {
    let leaving = domain.patches.iter().fold(0.0, |sum, facets| sum + measures.over(facets).flow.max(0.0));
    let turning = details.slopes.iter().map(|slopes| length(vorticity(slopes))).fold(0.0, f64::max);
    let (low, high) = vector::range(states.iter().map(|state| domain.fluid.density * state[3]));
    [time, states.len() as f64, leaving, turning, low, high]
}

/// `is_closed` says whether the pressure has no level of its own at `time`.
pub(super) fn write_final(
    view: &View,
    (summary, table): (&Summary, &Table),
    probes: &[Probe],
    (time, is_closed): (f64, bool),
    run: &mut Run,
) -> Result<(), Failure> {
    let (study, cells) = (&view.vessel.study, view.states.len());
    summary.record(run)?;
    table.last().for_each(|(name, value)| run.record(name, value));
    run.record("cells", cells);
    run.record("unknowns", cells * (study.domain.space.dimension + 1) + view.fields.len());
    if study.plan.mode.schedule().is_some() && !table.rows.is_empty() {
        let first = table.first_from(study.plan.statistics_from);
        let times = &table.column(0)[first..];
        for (place, name) in (1..).zip(&table.names).filter(|pair| FOLLOWED.contains(&&pair.1[..])) {
            series::record(name, times, &table.column(place)[first..], 0..times.len(), &mut |name, value| {
                run.record(name, value)
            });
        }
        let energy =
            summary.table.names.iter().position(|name| name == "energy").map(|place| summary.table.column(1 + place));
        energy.and_then(|energy| series::period(times, &energy[first..])).inspect(|&period| run.record(PERIOD, period));
        table.write(TABLES[0], "time", 0..OF_FLOW.len(), run)?;
        table.write(TABLES[1], "time", OF_FLOW.len()..table.names.len(), run)?;
    }
    if let Some(exact) = &study.domain.fluid.exact {
        record_errors(exact, study.domain.fluid.density, &view.squares, view.states, (time, is_closed), run)?;
    }
    let finder = view.finder();
    let columns = view.columns(&finder);
    probes.iter().try_for_each(|probe| probe.write(&columns, run))?;
    view.write_picture(run)
}
