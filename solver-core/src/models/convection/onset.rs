//! The drive λ at which a fluid at rest starts to move: the least for which its Jacobian is singular.
//!
//! ```text
//! (J₀ - λ G) x = 0    ⇔    J₀⁻¹ G x = x / λ
//! ```
//! G has buoyancy and surface tension. J₀⁻¹ G takes a disturbance of the temperature to the creeping flow
//! that it drives, and to the disturbance that this flow makes in turn.

use std::time::Instant;

use super::conduction::{Conduction, scale_fields};
use super::equations::{Equations, FIELDS, STREAM, Weights};
use super::results::{self, Fields};
use super::settings::ConvectionStability;
use super::stability::{self, Response};
use crate::base::monitor::{Event, Monitor, Quiet, Sample};
use crate::base::run::{Run, Success};
use crate::base::stop::{Failure, StopReason};
use crate::linalg::arnoldi::Arnoldi;
use crate::linalg::vector;

pub(super) const QUANTITIES: [&str; 5] =
    ["critical_drive", "critical_rayleigh", "critical_marangoni", "iterations", "onset_residual"];

const MOST_RESTARTS: usize = 30;
/// A creeping flow below this share of the drive's strength is rounding noise.
const AT_REST: f64 = 1e-8;
/// A threshold this many times further away than that of the reversed drive is not sought.
const FURTHEST: f64 = 1e4;
/// The share of the threshold at which the fluid must still be stable.
const JUST_BELOW: f64 = 0.99;

struct Threshold {
    drive: f64,
    shape: Vec<f64>,
    iterations: usize,
    residual: f64,
}

pub(super) fn solve(
    equations: &Equations,
    conduction: &Conduction,
    tolerance: f64,
    run: &mut Run,
) -> Result<Success, Failure> {
    let (started, problem, monitor) = (Instant::now(), equations.problem, run.monitor);
    let Threshold { drive, shape, iterations, residual } = threshold(equations, conduction, tolerance, monitor)?;
    run.record("solve_seconds", started.elapsed().as_secs_f64());
    run.record("critical_drive", drive);
    run.record("critical_rayleigh", drive * problem.rayleigh);
    run.record("critical_marangoni", drive * problem.marangoni);
    run.record("iterations", iterations);
    run.record("onset_residual", residual);

    let fields = Fields::new(equations, &shape, 0.0);
    run.record("rolls", fields.rolls());
    run.write_frame(iterations as u64, None, |sink| fields.frame().write(sink))?;
    fields.write(" of the critical disturbance", run)?;

    monitor.stage("check");
    if problem.scheme.stability != ConvectionStability::Skip {
        let below = (&conduction.state[..], JUST_BELOW * drive);
        let found = stability::least_stable(equations, conduction, below, stability::THOROUGH, monitor)?;
        if found.is_some_and(|disturbance| disturbance.grows) {
            run.warn("The fluid is already unstable below this threshold, which is that of steady rolls: it starts by oscillating.");
        }
    }
    if problem.scheme.estimate_error {
        let higher = Equations::new(problem, equations.space.degree + 1)?;
        let better = threshold(&higher, &Conduction::new(&higher, monitor)?, tolerance, &Quiet(monitor))?;
        results::record_error((drive / better.drive - 1.0).abs(), "the threshold", run);
    }
    let message = format!("Convection sets in at {}.", results::describe_drive(problem, drive, 6));
    Ok(Success { reason: StopReason::Converged, message })
}

fn threshold(
    equations: &Equations,
    conduction: &Conduction,
    tolerance: f64,
    monitor: &dyn Monitor,
) -> Result<Threshold, Failure> {
    let sizes = conduction.disturbance_sizes(equations, &conduction.state);
    // At this drive the eigenvalues are of order one.
    let unit = conduction.strength.recip();
    let response = Response {
        equations,
        factors: equations.factorise(FIELDS, &conduction.state, Weights::steady(0.0), monitor)?,
        cause: Weights { drive: -unit, ..Weights::default() },
        sizes,
        monitor,
    };
    let (mut at_rest, mut image) = (conduction.state.clone(), equations.zeros());
    scale_fields(&mut at_rest, sizes.map(f64::recip));
    response.apply(&at_rest, &mut image)?;
    if vector::max_abs(&image[equations.span(STREAM)]) > AT_REST {
        return Err(Failure::invalid(
            "onset: the conducted temperature varies across gravity or along a free surface, so the fluid moves under \
             any drive and there is no threshold. Remove `onset` to find the flow.",
        ));
    }

    let (mut start, mut iterations) = (response.start()?, 0);
    for restart in 0..MOST_RESTARTS {
        let steps = if restart == 0 { stability::QUICK } else { stability::THOROUGH };
        let mut apply = |x: &[f64], y: &mut [f64]| {
            iterations += 1;
            response.apply(x, y)
        };
        let arnoldi = Arnoldi::new(&mut apply, start, steps)?;
        let radius = arnoldi.values.iter().map(|value| value.real.hypot(value.imaginary)).fold(AT_REST, f64::max);
        let steady = arnoldi.values.iter().filter(|value| value.imaginary <= tolerance * value.real);
        let Some(value) =
            steady.filter(|value| FURTHEST * value.real > radius).max_by(|a, b| a.real.total_cmp(&b.real))
        else {
            if restart > 0 {
                return Err(Failure::invalid(
                    "onset: no multiple of these Rayleigh and Marangoni numbers starts steady rolls. Check the signs: \
                     a layer must be heated from below, or cooled at a free surface whose temperature is not given.",
                ));
            }
            start = response.start()?;
            continue;
        };
        monitor.report(Event::Residual(Sample::at_iteration("onset", iterations, value.residual)));
        monitor.report(Event::Monitor(Sample::at_iteration("critical_drive", iterations, unit / value.real)));
        start = arnoldi.vector(value);
        if value.residual <= tolerance {
            return Ok(Threshold {
                drive: unit / value.real,
                shape: response.shape(start),
                iterations,
                residual: value.residual,
            });
        }
    }
    let message = format!(
        "The threshold has not converged after {iterations} iterations. Raise onset.tolerance, or shorten the box."
    );
    Err(Failure::new(StopReason::IterationLimit, message))
}
