//! A steady run by either method: what it streams, and the checks of its result.

use std::time::Instant;

use super::conduction::Conduction;
use super::equations::{Equations, FIELDS, STREAM, TEMPERATURE, Weights};
use super::heat_flow::{self, Nusselt};
use super::results::{self, Fields};
use super::settings::{ConvectionMethod, ConvectionStability};
use super::stability::{self, Disturbance};
use super::{continuation, decoupled};
use crate::base::monitor::{Event, Sample};
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::base::units::{counted, format_rounded};
use crate::discretize::fem::space::Transfer;
use crate::linalg::vector;

pub(super) const QUANTITIES: [&str; 3] = ["iterations", "steady_residual", "drive"];
pub(super) const STABILITY_QUANTITIES: [&str; 2] = ["growth_rate", "angular_frequency"];

/// What a method works on.
pub(super) struct Search<'a, 'b> {
    pub equations: &'a Equations<'a>,
    pub conduction: &'a Conduction,
    pub run: &'a mut Run<'b>,
    /// The best state so far, and the drive that it belongs to.
    pub state: Vec<f64>,
    pub drive: f64,
    /// Newton steps or passes.
    pub iterations: usize,
    nusselt: Nusselt,
    residuals: usize,
    last_residual: f64,
}

pub(super) fn solve(equations: &Equations, conduction: &Conduction, run: &mut Run) -> Result<Success, Failure> {
    let (started, scheme) = (Instant::now(), equations.problem.scheme);
    let mut search = Search {
        equations,
        conduction,
        run,
        state: conduction.state.clone(),
        drive: 0.0,
        iterations: 0,
        nusselt: Nusselt::new(equations, conduction),
        residuals: 0,
        last_residual: f64::NAN,
    };
    let end = match scheme.method {
        ConvectionMethod::Newton => continuation::solve(&mut search),
        ConvectionMethod::Decoupled => decoupled::solve(&mut search),
    };
    search.run.record("solve_seconds", started.elapsed().as_secs_f64());
    search.run.record("iterations", search.iterations);
    search.run.record("steady_residual", search.last_residual);
    search.run.record("drive", search.drive);
    let end = end.and_then(|work| search.check().map(|()| work));

    search.run.monitor.stage("output");
    search.show()?;
    let Search { state, nusselt, run, last_residual, .. } = search;
    let fields = Fields::new(equations, &state, equations.heating.datum);
    nusselt.record(equations, &state, run);
    fields.summarise(run);
    run.record("rolls", if conduction.is_at_rest(equations, &state) { 0 } else { fields.rolls() });
    fields.write("", run)?;
    let message = |work| format!("Converged to {last_residual:.2e} after {work}.");
    end.map(|work| Success { reason: StopReason::Converged, message: message(work) })
}

impl Search<'_, '_> {
    pub fn describe(&self, drive: f64) -> String {
        results::describe_drive(self.equations.problem, drive, 4)
    }

    pub fn observe(&mut self, residual: f64) -> Result<(), Failure> {
        self.run.monitor.report(Event::Residual(Sample::at_iteration("steady", self.residuals, residual)));
        (self.residuals, self.last_residual) = (self.residuals + 1, residual);
        self.run.monitor.poll()
    }

    /// Fails if the iterations are used up.
    pub fn allow_another(&self, noun: &str) -> Result<(), Failure> {
        let steady = self.equations.problem.steady;
        if self.iterations < steady.max_iterations {
            return Ok(());
        }
        let reached = match self.drive {
            1.0 => format!(
                "the relative change is {:.2e}, above the tolerance of {:e}",
                self.last_residual, steady.tolerance
            ),
            drive => format!("the run has reached only {}, and the results are those there", self.describe(drive)),
        };
        let message = format!("After {} {reached}. Raise steady.max_iterations.", counted(self.iterations, noun));
        Err(Failure::new(StopReason::IterationLimit, message))
    }

    /// Streams the monitored quantities and a frame of the present state.
    pub fn show(&self) -> Result<(), Failure> {
        let (equations, iteration) = (self.equations, self.residuals.saturating_sub(1));
        let stream = vector::max_abs(&self.state[equations.span(STREAM)]);
        let quantities =
            [("nusselt", self.nusselt.of(equations, &self.state)), ("circulation", stream), ("drive", self.drive)];
        for (name, value) in quantities.into_iter().filter(|(_, value)| !value.is_nan()) {
            self.run.monitor.report(Event::Monitor(Sample::at_iteration(name, iteration, value)));
        }
        let frame = || Fields::new(equations, &self.state, equations.heating.datum).frame();
        self.run.write_frame(iteration as u64, None, |sink| frame().write(sink))
    }

    fn check(&mut self) -> Result<(), Failure> {
        let (equations, scheme, monitor) = (self.equations, self.equations.problem.scheme, self.run.monitor);
        monitor.stage("check");
        let mut is_stable = false;
        if scheme.stability != ConvectionStability::Skip {
            let found =
                stability::least_stable(equations, self.conduction, (&self.state, 1.0), stability::THOROUGH, monitor)?;
            let rates = found.as_ref().map_or([f64::NAN; 2], |found| [found.growth_rate, found.frequency]);
            STABILITY_QUANTITIES.into_iter().zip(rates).for_each(|(name, rate)| self.run.record(name, rate));
            match found {
                Some(disturbance) if disturbance.grows => self.run.warn(self.instability(&disturbance)),
                Some(_) => is_stable = true,
                None => self.run.warn("The stability analysis has not converged, so the flow may be unstable."),
            }
        }
        if scheme.estimate_error { self.compare_with_higher_degree(is_stable) } else { Ok(()) }
    }

    fn instability(&self, disturbance: &Disturbance) -> String {
        let (scheme, rate) = (self.equations.problem.scheme, format_rounded(disturbance.growth_rate, 3));
        let is_at_rest = self.conduction.is_at_rest(self.equations, &self.state);
        let what = if is_at_rest { "This state of pure conduction" } else { "This steady flow" };
        let advice = if disturbance.frequency > 0.0 {
            let period = format_rounded(std::f64::consts::TAU / disturbance.frequency, 3);
            format!("It oscillates with the period {period}; run the case in time with the kind `flow`.")
        } else if scheme.method == ConvectionMethod::Newton && scheme.stability == ConvectionStability::Follow {
            "No stable flow was found near it; try another guess in `initial`.".to_owned()
        } else {
            "Give a guess in `initial`, or use the method `newton` with the stability `follow`.".to_owned()
        };
        format!("{what} is unstable, so a real fluid would leave it: a disturbance grows at the rate {rate}. {advice}")
    }

    /// One Newton step at the next degree tells how far the state is from that degree's solution.
    fn compare_with_higher_degree(&mut self, is_stable: bool) -> Result<(), Failure> {
        let (equations, conduction, monitor) = (self.equations, self.conduction, self.run.monitor);
        let higher = Equations::new(equations.problem, equations.space.degree + 1)?;
        let (space, transfer) = (&higher.space, Transfer::new(&equations.space, &higher.space));
        let [mut state, mut defect, mut change] = std::array::from_fn(|_| higher.zeros());
        for field in FIELDS {
            transfer.interpolate(
                &equations.space,
                &self.state[equations.span(field)],
                space,
                &mut state[higher.span(field)],
            );
        }
        let before = state.clone();
        higher.heating.impose(&mut state[higher.span(TEMPERATURE)]);
        higher.defect(&state, 1.0, &mut defect);
        higher.factorise(FIELDS, &state, Weights::steady(1.0), monitor)?.solve(&defect, &mut change);
        vector::add_scaled(&mut state, 1.0, &change);
        vector::combine(&mut change, &state, &before, |_, after, before| after - before);

        let area = equations.problem.grid.volume();
        let mean = |all: &[f64], field: usize| (space.integral_of_square(&all[higher.span(field)]) / area).sqrt();
        let stream = mean(&change, STREAM) / mean(&before, STREAM).max(0.01 * conduction.least_sizes()[STREAM]);
        let temperature = mean(&change, TEMPERATURE) / conduction.sizes(equations, &self.state)[TEMPERATURE];
        let (flows, better) =
            (heat_flow::through_sides(equations, &self.state), heat_flow::through_sides(&higher, &state));
        let differences: [f64; 4] = std::array::from_fn(|side| better[side] - flows[side]);
        let heat = vector::max_abs(&differences) / vector::max_abs(&flows).max(0.01 * conduction.temperature);
        let estimates =
            [(stream, "the stream function"), (temperature, "the temperature"), (heat, "a side's heat flow")];
        let (error, what) = estimates.into_iter().fold(estimates[0], |a, b| if b.0 > a.0 { b } else { a });
        results::record_error(error, what, self.run);

        // Conduction may be exact on elements that are too coarse for the rolls which would replace it.
        if is_stable && conduction.is_at_rest(equations, &self.state) {
            let found = stability::least_stable(&higher, conduction, (&state, 1.0), stability::QUICK, monitor)?;
            if found.is_some_and(|disturbance| disturbance.grows) {
                self.run.warn(
                    "The fluid is at rest, but one degree higher it would convect. Raise scheme.degree or grid.cells.",
                );
            }
        }
        Ok(())
    }
}
