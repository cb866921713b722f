//! The liquid as the time loop sees it.

use std::f64::consts::TAU;

use super::measure::{self, Measures};
use super::pressure::Effort;
use super::results;
use super::sample::Fields;
use super::settings::{FlowMethod, Problem, STABLE_CFL};
use super::state::Liquid;
use crate::base::monitor::Monitor;
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::base::units::format_rounded;
use crate::discretize::grid::probe::Probe;
use crate::formats::frame::Frame;
use crate::stepping::series::Table;
use crate::stepping::time::{Clock, Pace, Reporter, Transient};

/// Above this Reynolds number `auto` leaves out the viscous stress at the surface.
const NEARLY_INVISCID: f64 = 2000.0;
/// The usual bound on a capillary step is safe by this factor with the curvature taken here.
const CAPILLARY_MARGIN: f64 = 1.5;
const SHARE_OF_RELAXATION: f64 = 0.02;
const LONGEST_SHARE_OF_RUN: f64 = 0.02;

pub(super) struct Unsteady<'a> {
    pub liquid: Liquid<'a>,
    pub measures: Measures,
    pub table: Table,
    pub probes: Vec<Probe>,
    effort: Effort,
}

impl<'a> Unsteady<'a> {
    pub fn new(problem: &'a Problem, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let mut liquid = Liquid::new(problem, monitor)?;
        let measures = Measures::of(&liquid);
        liquid.is_implicit = match problem.scheme.method {
            FlowMethod::Auto if problem.prescribed.is_none() => choose(&liquid, &measures, monitor),
            method => method == FlowMethod::Implicit,
        };
        let gauges = problem.gauges.iter().map(|gauge| gauge.name.clone());
        let table = Table {
            names: measure::names(problem.tank.extent.dimensions).into_iter().chain(gauges).collect(),
            rows: Vec::new(),
        };
        Ok(Self { liquid, measures, table, probes: problem.probes.clone(), effort: Effort::default() })
    }
}

/// Whether the implicit scheme is needed.
fn choose(liquid: &Liquid, measures: &Measures, monitor: &dyn Monitor) -> bool {
    let fluid = &liquid.problem.fluid;
    let (is_implicit, reason) = if fluid.plastic.is_some() || fluid.polymer.is_some() {
        (true, "the liquid is not Newtonian".to_owned())
    } else if fluid.viscosity == 0.0 {
        (false, "the liquid has no viscosity".to_owned())
    } else {
        let size = liquid.books.owed.powf((liquid.tree.extent.dimensions as f64).recip());
        let speed = measures.fastest.max((measures.acceleration * size).max(fluid.tension / size).sqrt());
        let reynolds = speed * size / fluid.viscosity;
        (reynolds < NEARLY_INVISCID, format!("the Reynolds number is about {}", format_rounded(reynolds, 2)))
    };
    monitor.info(format!("auto chose the {} scheme: {reason}.", if is_implicit { "implicit" } else { "projection" }));
    is_implicit
}

impl Transient for Unsteady<'_> {
    fn pace(&self, _: &Clock, cfl: f64) -> Pace {
        let (Liquid { problem, wet, is_implicit, .. }, rate) = (&self.liquid, self.measures.fastest);
        let (mut stable, mut wanted) = (STABLE_CFL / rate, cfl / rate);
        if problem.prescribed.is_none() {
            let falling = self.measures.acceleration.sqrt().recip();
            let viscous = if *is_implicit { f64::INFINITY } else { (6.0 * problem.fluid.viscosity).recip() };
            (stable, wanted) = (stable.min(viscous), wanted.min(viscous).min(cfl.min(1.0) * falling));
            // A shear wave crosses one cell in a step, unless it relaxes much sooner than that.
            let elastic = problem
                .fluid
                .polymer
                .map(|polymer| polymer.modulus.sqrt().recip().max(SHARE_OF_RELAXATION * polymer.relaxation_time));
            wanted = elastic.map_or(wanted, |elastic| wanted.min(elastic));
            if !wet.cut.is_empty() {
                let capillary = (TAU * problem.fluid.tension).sqrt().recip();
                (stable, wanted) = (stable.min(falling).min(CAPILLARY_MARGIN * capillary), wanted.min(capillary));
            }
        }
        Pace { rate, stable, wanted, share_of_run: LONGEST_SHARE_OF_RUN }
    }

    fn advance(&mut self, clock: &Clock, step: f64, _: &Pace, monitor: &dyn Monitor) -> Result<(), Failure> {
        self.effort = self.liquid.advance(clock.step, clock.time, step, monitor)?;
        self.measures = Measures::of(&self.liquid);
        Ok(())
    }

    fn observe(&mut self, clock: &Clock, reporter: Option<Reporter>) {
        let (problem, mut row) = (self.liquid.problem, self.measures.row(&self.liquid));
        problem.gauges.iter().for_each(|gauge| row.push(gauge.read(&self.liquid, &row)));
        self.table.rows.extend([clock.time].into_iter().chain(row));
        let report = |name: &str, value: f64| reporter.iter().for_each(|reporter| reporter.quantity(name, value));
        self.table.last().filter(|(name, _)| measure::is_streamed(name)).for_each(|(name, value)| report(name, value));
        if self.probes.iter().any(Probe::is_point) {
            let fields = Fields::of(&self.liquid);
            self.probes.iter_mut().for_each(|probe| probe.follow(clock.time, &fields.columns(), &report));
        }
        if let Some(reporter) = reporter.filter(|_| clock.step > 0 && problem.prescribed.is_none()) {
            let series = if self.liquid.is_implicit { "coupled" } else { "pressure" };
            reporter.residual(series, self.effort.iterations, self.effort.residual);
        }
    }

    fn write_fields(&self, stem: &str, run: &mut Run) -> Result<String, Failure> {
        results::write_fields(&Fields::of(&self.liquid), stem, run)
    }

    fn frame(&self) -> Frame {
        super::views::frame(&Fields::of(&self.liquid))
    }

    fn state(&mut self) -> Vec<&mut [f64]> {
        let Liquid { leaves, levels, velocities: [now, before], pressure, conformation, particles, books, .. } =
            &mut self.liquid;
        let fields = [leaves, levels, now, before, pressure].map(Vec::as_mut_slice);
        fields
            .into_iter()
            .chain([conformation.as_flattened_mut(), particles.as_flattened_mut()])
            .chain(books.entries())
            .collect()
    }

    fn resize(&mut self, lengths: &[usize]) {
        let Liquid { leaves, levels, velocities: [now, before], pressure, conformation, particles, .. } =
            &mut self.liquid;
        [leaves, levels, now, before, pressure]
            .into_iter()
            .zip(lengths)
            .for_each(|(array, &length)| array.resize(length, 0.0));
        conformation.resize(lengths[5] / 6, Default::default());
        particles.resize(lengths[6] / 5, Default::default());
    }

    fn logs(&mut self) -> Vec<&mut Vec<f64>> {
        [&mut self.table.rows].into_iter().chain(self.probes.iter_mut().map(|probe| &mut probe.series)).collect()
    }

    fn restored(&mut self, _: &Clock) -> Result<(), Failure> {
        self.liquid.rebuild()?;
        self.measures = Measures::of(&self.liquid);
        Ok(())
    }
}
