//! Adaptive load steps: the equilibria of a structure while its load grows by a factor from 0 to 1.

use crate::base::stop::{Failure, StopReason};
use crate::base::units::format_rounded;

/// A step that took at most this many iterations lets the next one grow.
const EASY_ITERATIONS: usize = 8;
const GROWTH: f64 = 1.5;
const SMALLEST_STEP: f64 = 1e-4;

pub(crate) trait Loadable {
    /// Seeks the equilibrium at `factor` from the last accepted one. Returns the Newton steps that it took.
    fn solve_at(&mut self, factor: f64) -> Result<usize, Failure>;

    /// Makes that solution the last good state.
    fn accept(&mut self, factor: f64) -> Result<(), Failure>;

    /// Returns to the last good state.
    fn take_back(&mut self);

    /// Whether a shorter step may do better.
    fn may_retry(&self, failure: &Failure) -> bool {
        is_numerical(failure)
    }
}

/// Whether a solver gave up, as opposed to a fault of the input or an end that was imposed on the run.
pub(crate) fn is_numerical(failure: &Failure) -> bool {
    use StopReason::{Breakdown, Diverged, IterationLimit, Stagnated};
    matches!(failure.reason, Breakdown | Diverged | IterationLimit | Stagnated)
}

pub(crate) struct Loading {
    /// That of the last good state.
    pub factor: f64,
    /// The next step, unless a requested factor comes first.
    pub step: f64,
    /// A step of this size that fails ends the loading.
    pub smallest_step: f64,
}

impl Loading {
    /// From no load. Its first step goes all the way to the first requested factor.
    pub fn new() -> Self {
        Self { factor: 0.0, step: 1.0, smallest_step: SMALLEST_STEP }
    }

    /// Steps up to `target` and lands on it exactly. After a failure the problem is in its last good state.
    pub fn advance_to(&mut self, target: f64, problem: &mut dyn Loadable) -> Result<(), Failure> {
        let mut has_just_failed = false;
        while self.factor < target {
            // Equal steps leave no sliver before the target.
            let steps = ((target - self.factor) / self.step - 1e-9).ceil().max(1.0);
            let step = (target - self.factor) / steps;
            let next = if steps == 1.0 { target } else { self.factor + step };
            match problem.solve_at(next) {
                Ok(iterations) => {
                    self.factor = next;
                    problem.accept(next)?;
                    if !std::mem::take(&mut has_just_failed) && iterations <= EASY_ITERATIONS {
                        self.step = (GROWTH * self.step).min(1.0);
                    }
                }
                Err(failure) => {
                    problem.take_back();
                    if !is_numerical(&failure) {
                        return Err(failure);
                    } else if step <= self.smallest_step || !problem.may_retry(&failure) {
                        return Err(self.dead_end(&failure));
                    }
                    (self.step, has_just_failed) = (0.5 * step, true);
                }
            }
        }
        Ok(())
    }

    fn dead_end(&self, cause: &Failure) -> Failure {
        let share = format_rounded(100.0 * self.factor, 4);
        let message =
            format!("No equilibrium was found beyond {share} % of the load, and the results are for that. {cause}");
        Failure::new(cause.reason, message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stepping::newton::{Newton, Nonlinear};
    use crate::stepping::settings::SteadySettings;

    /// x exp(-x) = load, which has its limit point at x = 1 and a load of 1/e.
    #[derive(Default)]
    struct Spring {
        full_load: f64,
        load: f64,
        x: f64,
        path: Vec<[f64; 2]>,
    }

    impl Nonlinear for Spring {
        fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
            (self.x, f[0]) = (x[0], self.load - x[0] * (-x[0]).exp());
            Ok(f[0].abs())
        }

        fn correction(&mut self, f: &[f64], shift: f64, _: f64, delta: &mut [f64]) -> Result<f64, Failure> {
            delta[0] = f[0] / (shift + (1.0 - self.x) * (-self.x).exp());
            Ok(0.0)
        }
    }

    impl Loadable for Spring {
        fn solve_at(&mut self, factor: f64) -> Result<usize, Failure> {
            self.load = factor * self.full_load;
            let settings = SteadySettings { tolerance: 1e-12, max_iterations: 20 };
            let (mut x, mut residuals) = ([self.x], 0);
            Newton::solve_in_full_steps(settings, self, &mut x, &mut |_| {
                residuals += 1;
                Ok(())
            })?;
            Ok(residuals - 1)
        }

        fn accept(&mut self, factor: f64) -> Result<(), Failure> {
            self.path.push([factor, self.x]);
            Ok(())
        }

        fn take_back(&mut self) {
            self.x = self.path.last().map_or(0.0, |last| last[1]);
        }
    }

    #[test]
    fn steps_land_on_what_is_asked_and_end_at_a_limit_point_in_the_last_good_state() {
        let (mut spring, mut loading) = (Spring { full_load: 0.5, ..Spring::default() }, Loading::new());
        [0.1, 0.7].into_iter().for_each(|target| loading.advance_to(target, &mut spring).unwrap());
        assert_eq!(spring.path.iter().map(|state| state[0]).collect::<Vec<_>>(), [0.1, 0.7]);

        let failure = loading.advance_to(1.0, &mut spring).unwrap_err();
        let short_of_limit = 2.0 / std::f64::consts::E - loading.factor;
        assert!((0.0..SMALLEST_STEP).contains(&short_of_limit), "{short_of_limit}");
        assert!((spring.x * (-spring.x).exp() - 0.5 * loading.factor).abs() < 1e-12);
        assert!(failure.message.contains("beyond 73.5") && !failure.message.contains("steady"), "{failure}");
    }
}
