//! Steady flow: one linear solve from the initial guess, and then Newton's method, on each mesh in turn.
//!
//! The derivative leaves out how the stabilisation depends on the velocity, so the last steps converge linearly.

use std::time::Instant;

use super::boundary::Boundary;
use super::equations::{Equations, Medium};
use super::solver::Linear;
use super::stage::{Cells, Stage};
use super::study::{Initial, Vessel};
use super::views::View;
use super::{measure, results};
use crate::base::descent::Descent;
use crate::base::monitor::{Event, Monitor, Sample};
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::counted;
use crate::discretize::collocated::gradient::LeastSquares;
use crate::discretize::collocated::transfer::Transfer;
use crate::discretize::fluid::moment::{self, Moment};
use crate::formats::vtk;
use crate::linalg::operator::Operator;
use crate::linalg::vector;
use crate::models::flow_study::summary::Summary;
use crate::stepping::newton::{Newton, Nonlinear};
use crate::stepping::series::Table;
use crate::stepping::settings::SteadySettings;

pub(super) const QUANTITIES: [&str; 3] = ["iterations", "steady_residual", "solve_seconds"];
/// The first solve only has to give a starting guess.
const ROUGH: f64 = 1e-2;

#[derive(Default)]
struct Tally {
    residuals: usize,
    steps: usize,
    iterations: usize,
    measure: f64,
}

/// The flow on one mesh.
struct Steady<'a> {
    vessel: &'a Vessel,
    stage: &'a Stage<'a>,
    squares: &'a LeastSquares<'a>,
    boundary: &'a Boundary,
    /// Those of the last residual.
    last: Option<(Medium, Equations<'a>)>,
    iterations: usize,
    choice: f64,
    monitor: &'a dyn Monitor,
}

impl Nonlinear for Steady<'_> {
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        let fluid = &self.vessel.study.domain.fluid;
        self.last = None;
        let medium = Medium::of(fluid, self.stage, self.squares, self.vessel.states(x));
        let equations = Equations::new(fluid, self.stage, self.squares, self.boundary, &medium)?;
        let b = equations.right_side();
        equations.residual(&b, x, f);
        self.last = Some((medium, equations));
        Ok(vector::norm(f) / vector::norm(&b).max(f64::MIN_POSITIVE))
    }

    fn correction(&mut self, f: &[f64], shift: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        let (_, equations) = self.last.as_mut().expect("a residual comes before each correction");
        equations.differentiate(shift);
        let hierarchy = &self.stage.cells.hierarchy;
        let linear = Linear {
            operator: equations,
            scales: &equations.scales,
            compact: &|| equations.compact(),
            hierarchy,
            settings: &self.vessel.study.plan.solver,
            monitor: self.monitor,
        };
        delta.fill(0.0);
        let (end, _) = linear.approach(f, delta, reduction, &mut self.choice)?;
        self.iterations += end.iterations;
        Ok(end.relative_residual)
    }
}

impl Steady<'_> {
    fn converge(&mut self, x: &mut [f64], settings: SteadySettings, tally: &mut Tally) -> Result<(), Failure> {
        let (geometry, monitor) = (self.stage.geometry, self.monitor);
        let [mut f, mut delta] = [(); 2].map(|()| vec![0.0; x.len()]);
        if tally.residuals == 0 {
            self.residual(x, &mut f)?;
            self.correction(&f, 0.0, ROUGH, &mut delta)?;
            vector::add_scaled(x, 1.0, &delta);
        }

        let speed = (2.0 * measure::energy(geometry, self.vessel.states(x)) / geometry.integral(|_| 1.0)).sqrt();
        let (mut descent, first) = (Descent::to(settings.tolerance), tally.residuals);
        Newton { settings, shift: 0.0, safe_shift: speed / self.stage.width() }.solve(self, x, &mut |residual| {
            monitor.report(Event::Residual(Sample::at_iteration("steady", tally.residuals, residual)));
            tally.steps += usize::from(tally.residuals > first);
            (tally.residuals, tally.measure) = (tally.residuals + 1, residual);
            descent.observe(residual, monitor);
            monitor.poll()
        })
    }
}

pub(super) fn solve(
    vessel: &Vessel,
    settings: SteadySettings,
    mut table: Table,
    started: Instant,
    run: &mut Run,
) -> Result<Success, Failure> {
    let (study, domain, monitor) = (&vessel.study, &vessel.study.domain, run.monitor);
    let ((moment, imbalance), Initial { mut cells, mut x, .. }) =
        (Moment::steady(domain)?, vessel.initial(&domain.space.points)?);
    moment::imbalance_warning(imbalance).into_iter().for_each(|warning| run.warn(warning));
    run.record("setup_seconds", started.elapsed().as_secs_f64());
    monitor.stage("solve");
    let (started, mut tally) = (Instant::now(), Tally::default());
    let mut rounds = vessel.extras.adaptation.as_ref().map_or(0, |adaptation| adaptation.levels);
    loop {
        let stage = Stage::new(&cells, &domain.space, &moment, [&cells.at_rest; 3], [0.0; 3]);
        let boundary = Boundary::at(domain, &vessel.extras.mixed, &stage, &vec![0.0; domain.patches.len()])?;
        let squares = LeastSquares::new(&cells.forest, &cells.at_rest);
        let mut steady = Steady {
            vessel,
            stage: &stage,
            squares: &squares,
            boundary: &boundary,
            last: None,
            iterations: 0,
            choice: 0.0,
            monitor,
        };
        let end = steady.converge(&mut x, settings, &mut tally);
        tally.iterations += steady.iterations;
        let next: Option<Cells> =
            if rounds > 0 && end.is_ok() { vessel.adapted(&cells, &squares, &x, &[], 0.0)? } else { None };
        if let Some(next) = next {
            vessel.transfer(&Transfer::new(&squares, &next.forest, &next.at_rest), &mut x);
            monitor.info(format!("The adapted mesh has {}.", counted(next.forest.cell_count(), "cell")));
            drop(steady);
            (cells, rounds) = (next, rounds - 1);
            continue;
        }
        run.record("iterations", tally.steps);
        run.record("linear_iterations", tally.iterations);
        run.record("steady_residual", tally.measure);
        run.record("solve_seconds", started.elapsed().as_secs_f64());

        monitor.stage("output");
        if moment.boundary.is_closed() {
            vessel.level_pressure(&cells.at_rest, &mut x);
        }
        steady.residual(&x, &mut x.clone())?;
        let ((medium, equations), states) =
            (steady.last.as_ref().expect("a residual was just taken"), vessel.states(&x));
        let (details, mut summary, iteration) =
            (equations.details(&x), Summary::new(study, &moment), tally.residuals.saturating_sub(1));
        let measures = measure::measures(domain, equations, medium, states, &details);
        summary.add_row(0.0, (&medium.winds, &medium.viscosities), &measures, [0.0; 2]);
        summary.stream(&|series, value| monitor.report(Event::Monitor(Sample::at_iteration(series, iteration, value))));
        summary.warn_of_backflow(run);
        table.rows.extend(results::row(0.0, domain, &measures, states, &details));
        let shear = &measure::wall_shear(domain, equations, &details);
        let view =
            View { vessel, squares: LeastSquares::new(&cells.forest, &cells.at_rest), states, fields: &[], shear };
        run.write_frame(iteration as u64, None, |sink| view.frame().write(sink))?;
        let name = view.write_fields("fields", run)?;
        run.write_artifact("fields.pvd", |sink| vtk::write_collection(sink, &[(0.0, name)]))?;
        results::write_final(&view, (&summary, &table), &study.plan.probes, (0.0, moment.boundary.is_closed()), run)?;
        let message = format!("Converged to {:.2e} after {}.", tally.measure, counted(tally.steps, "nonlinear step"));
        return end.map(|()| Success { reason: StopReason::Converged, message });
    }
}
