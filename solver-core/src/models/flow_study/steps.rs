//! The mesh and the boundary over a time step, before anything is solved.

use super::Study;
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::stop::Failure;
use crate::discretize::fluid::boundary::Instant;
use crate::discretize::fluid::moment::{self, Moment};
use crate::discretize::taylor_hood::motion::{Motion, Positions};
use crate::stepping::settings::Mode;
use crate::stepping::time::{Schedule, Stepping};

/// Under `cfl`, a run has at least this many steps, since a fluid at rest allows any.
pub(crate) const FEWEST_STEPS: f64 = 200.0;
/// The times at which a run is tried before it starts: as many as take about as long as this many cells.
const CELLS_REHEARSED: f64 = 1e6;
const MOST_REHEARSALS: f64 = 200.0;

pub(crate) fn typical_step(schedule: &Schedule) -> f64 {
    if let Stepping::Fixed(step) = schedule.stepping { step.min(schedule.end) } else { schedule.end / FEWEST_STEPS }
}

/// The end of a step.
pub(crate) struct Arrival {
    /// With no wind yet.
    pub moment: Moment,
    /// The positions at the start of the step.
    pub earlier: Positions,
    /// The unbalanced share of the flow, where nothing is open.
    pub imbalance: f64,
}

impl Study {
    /// A wall that is already moving at t = 0 must take the fluid with it from the start.
    pub fn start(&self, motion: &mut Motion, step: f64, monitor: &dyn Monitor) -> Result<Moment, Failure> {
        let (soon, space) = (1e-4 * step, &self.domain.space);
        let (later, positions) = (motion.positions(space, soon, monitor)?, motion.positions(space, 0.0, monitor)?);
        let mesh_velocity =
            generate(positions.len(), |node| point::times(soon.recip(), point::minus(later[node], positions[node])));
        Ok(Moment::at_start(&self.domain, positions, &mesh_velocity)?)
    }

    /// Of a step from `now`, which came after `before`, to `time`.
    pub fn arrive(
        &self,
        [time, now, before]: [f64; 3],
        past_pressures: &[f64],
        motion: &mut Motion,
        monitor: &dyn Monitor,
    ) -> Result<Arrival, Failure> {
        let (domain, space, step) = (&self.domain, &self.domain.space, time - now);
        let (weights, _) = self.plan.time_scheme.weights(time, [now, before]);
        let oldest = motion.positions(space, before, monitor)?;
        let (earlier, positions) = (motion.positions(space, now, monitor)?, motion.positions(space, time, monitor)?);
        let mesh_velocity = generate(positions.len(), |node| {
            let [new, old] = [positions[node], oldest[node]].map(|place| point::minus(place, earlier[node]));
            point::plus(point::times(weights[0], new), weights[2], old)
        });
        let instant = Instant {
            time,
            valve_time: now + 0.5 * step,
            positions: &positions,
            mesh_velocity: &mesh_velocity,
            rate: weights[0],
            past_pressures,
        };
        let moment = Moment::new(domain, positions.clone(), &instant)?;
        let swelling = if motion.moves() && moment.boundary.is_closed() {
            (moment::volume(domain, &positions) - moment::volume(domain, &earlier)) / step
        } else {
            0.0
        };
        let imbalance = moment.boundary.check_balance(space, &instant, swelling)?;
        Ok(Arrival { moment, earlier, imbalance })
    }

    /// Finds what faults of the motion, the boundary and the formulas it can, without a solve.
    pub fn rehearse(&self, motion: &mut Motion, monitor: &dyn Monitor) -> Result<(), Failure> {
        let domain = &self.domain;
        let Mode::Transient(schedule) = self.plan.mode else {
            return Ok(Moment::steady(domain).map(drop)?);
        };
        for time in [0.0].into_iter().chain(motion.frame_times()) {
            monitor.poll().and_then(|()| motion.positions(&domain.space, time, monitor))?;
        }
        let step = typical_step(&schedule);
        moment::nodal(self.plan.initial.as_ref(), &self.start(motion, step, monitor)?.positions, 0.0)?;
        let steps = (schedule.end / step * (1.0 + 1e-9)).floor();
        let count = (CELLS_REHEARSED / domain.space.cell_count() as f64).clamp(2.0, MOST_REHEARSALS).min(steps).floor();
        for time in (1..=count as usize).map(|number| step * (number as f64 * steps / count).round()) {
            let (now, no_pressures) = ((time - step).max(0.0), vec![0.0; domain.patches.len()]);
            let arrival =
                monitor.poll().and_then(|()| self.arrive([time, now, now], &no_pressures, motion, monitor))?;
            moment::nodal(domain.fluid.advection.as_ref(), &arrival.moment.positions, time)?;
        }
        Ok(())
    }
}
