//! What a run leaves beside its fields: the production curves, the summary and the warnings.

use super::deck::listed;
use super::fluid::{GAS, OIL, PHASE_NAMES, WATER};
use super::simulation::{FAILED_STEPS, LINEAR_ITERATIONS, NEWTON_ITERATIONS, Simulation};
use super::vectors::{OF_FIELD, Quantity, Vector};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_rounded;
use crate::discretize::grid::probe::write_csv;
use crate::formats::chart::{Abscissa, Chart, write_svg};

pub(super) const INITIAL: [&str; 3] = ["initial_oil", "initial_water", "initial_gas"];
pub(super) const QUANTITIES: [&str; 15] = [
    "cells",
    "unknowns",
    "pore_volume",
    "steps",
    "failed_steps",
    "time",
    "newton_iterations",
    "linear_iterations",
    "linear_per_newton",
    "mass_balance_error",
    "setup_seconds",
    "solve_seconds",
    "preconditioner_seconds",
    "krylov_seconds",
    "connections",
];
/// Pressures this far past the end of a table, as a share of its range, get a warning.
const FAR_PAST_TABLE: f64 = 0.02;

impl Simulation<'_> {
    pub fn finish(&mut self, time: f64, run: &mut Run) -> Result<(), Failure> {
        if time > 0.0 && self.rows.chunks(1 + self.columns.len()).last().is_none_or(|row| row[0] < time) {
            self.add_row(time);
        }
        let accounts = self.accounts();
        for name in OF_FIELD {
            let value =
                Quantity::named(&name[1..]).map(|quantity| Vector::Field(quantity).value(&accounts, &self.survey));
            run.record(name, value);
        }
        run.record("mass_balance_error", self.initial.balance(&self.survey, &accounts).error());
        let [newton, linear] = [NEWTON_ITERATIONS, LINEAR_ITERATIONS].map(|place| self.counts[place]);
        run.record("failed_steps", self.counts[FAILED_STEPS] as u64);
        run.record("newton_iterations", newton as u64);
        run.record("linear_iterations", linear as u64);
        run.record("linear_per_newton", linear / newton);
        run.record("preconditioner_seconds", self.solver.setup_seconds);
        run.record("krylov_seconds", self.solver.iteration_seconds);

        let blocked = self.deck.schedule.names.iter().zip(&accounts).filter(|(_, own)| own.blocked_at > 0.0);
        let blocked: Vec<String> =
            blocked.map(|(name, own)| format!("{name} by day {}", format_rounded(own.blocked_at, 5))).collect();
        if !blocked.is_empty() {
            run.warn(format!("At times, these wells could not flow at their limit of pressure: {}.", listed(&blocked)));
        }
        self.warn_of_tables(run);
        self.write_curves(run)?;
        run.write_artifact("fields.png", |sink| self.fields.write_picture(sink, &self.survey))
    }

    fn warn_of_tables(&self, run: &mut Run) {
        for phase in [OIL, GAS] {
            let ranges = self.deck.medium.fluids.iter().filter_map(|fluid| fluid.phases[phase].range());
            let Some([first, last]) = ranges.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]) else { continue };
            let ([least, greatest], margin) = (self.pressure_ranges[phase], FAR_PAST_TABLE * (last - first));
            if let Some(reached) =
                [(greatest > last + margin).then_some(greatest), (least < first - margin).then_some(least)]
                    .into_iter()
                    .flatten()
                    .next()
            {
                let [reached, first, last] = [reached, first, last].map(|pressure| format_rounded(pressure, 5));
                let (name, unit) = (PHASE_NAMES[phase], self.deck.medium.units.pressure_name);
                let which = if phase == OIL && self.deck.medium.dissolves { "saturated " } else { "" };
                run.warn(format!("The {name} reached {reached} {unit}, but the table of {which}{name} runs from {first} to {last}. It was extended linearly."));
            }
        }
    }

    fn write_curves(&self, run: &mut Run) -> Result<(), Failure> {
        let quoted = |name: &str| {
            if name.contains([',', '"', ';']) { format!("\"{}\"", name.replace('"', "\"\"")) } else { name.to_owned() }
        };
        let header: Vec<String> =
            ["TIME"].into_iter().chain(self.columns.iter().map(|column| column.0.as_str())).map(quoted).collect();
        let names: Vec<&str> = header.iter().map(String::as_str).collect();
        run.write_artifact("summary.csv", |sink| write_csv(sink, &names, &self.rows))?;

        let (medium, units) = (&self.deck.medium, self.deck.medium.units);
        let (liquid, gas) = (units.liquid_name, units.gas_name);
        let titles = [
            ("FOPR", format!("Oil rate, {liquid}/day"), true),
            ("FPR", format!("Mean pressure, {}", units.pressure_name), true),
            ("FWCT", "Water cut".to_owned(), medium.has[WATER]),
            ("FGOR", format!("Gas-oil ratio, {gas}/{liquid}"), medium.has[GAS]),
            ("FWIR", format!("Water injected, {liquid}/day"), medium.has[WATER]),
            ("FGIR", format!("Gas injected, {gas}/day"), medium.has[GAS]),
        ];
        let column = |name: &str| {
            let place = names.iter().position(|&own| own == name).unwrap_or_default();
            self.rows.iter().skip(place).step_by(names.len()).copied().collect::<Vec<_>>()
        };
        let (times, curves) =
            (column("TIME"), titles.iter().filter(|title| title.2).map(|(name, title, _)| (title, column(name))));
        let curves: Vec<_> = curves.collect();
        let charts = curves.iter().map(|(title, values)| Chart {
            title,
            index_label: "day",
            abscissa: Abscissa::Given(&times),
            values,
            logarithmic: false,
            level: None,
        });
        run.write_artifact("summary.svg", |sink| write_svg(sink, &charts.collect::<Vec<_>>()))
    }
}
