//! The steady equations among obstacles and with a temperature, in the space of velocities without divergence.
//!
//! ```text
//! F(u, T) = (Π ∂u/∂t, ∂T/∂t) = 0
//! ```
//! As for a plain box, GMRES solves each Newton step without a stored Jacobian, and its preconditioner is Π K⁻¹
//! with one multigrid cycle for each field. The temperature's cycle comes first, and its buoyancy joins the others.
//! The cycles are those of classical AMG, which converges far better than aggregation where convection rules.

use std::sync::Mutex;

use rayon::prelude::*;

use super::Immersed;
use super::pressure::{Accuracy, Projector};
use super::transport::Form;
use crate::base::monitor::Monitor;
use crate::base::parallel::{generate, lock, split_by_lengths};
use crate::base::stop::Failure;
use crate::discretize::grid::Grid;
use crate::linalg::embedded::Reuse;
use crate::linalg::krylov::{Goal, Krylov};
use crate::linalg::operator::Operator;
use crate::linalg::precond::{Preconditioner, PreconditionerSettings, Setup};
use crate::linalg::properties::Properties;
use crate::linalg::settings::Method;
use crate::linalg::{system, vector};
use crate::models::flow::boundary::Values;
use crate::models::flow::results::View;
use crate::models::flow::settings::Problem;
use crate::models::flow::steady::scales::{Push, Scales};
use crate::models::flow::steady::system::{LEAST_SHIFT, MOST_LINEAR_ITERATIONS, PERTURBATION, RESTART};
use crate::models::flow::steady::{Iterate, Level};
use crate::stepping::newton::Nonlinear;

/// Within a Newton step, which is itself solved only roughly.
const ROUGH: Accuracy = Accuracy::Reduction(1e-4);

pub(super) struct CutLevel<'p> {
    pub immersed: Immersed<'p>,
    projector: Projector,
}

impl<'p> CutLevel<'p> {
    pub fn of(immersed: Immersed<'p>, monitor: &dyn Monitor) -> Result<Self, Failure> {
        Ok(Self { projector: Projector::new(&immersed, Reuse::None, monitor)?, immersed })
    }
}

impl<'p> Level<'p> for CutLevel<'p> {
    fn new(problem: &'p Problem, grid: &Grid, monitor: &dyn Monitor) -> Result<Self, Failure> {
        Self::of(Immersed::new(problem, grid)?, monitor)
    }

    fn start(&mut self, coarser: Option<View>, monitor: &dyn Monitor) -> Result<(), Failure> {
        self.immersed.start(coarser, &mut self.projector, monitor).map(drop)
    }

    fn solve(&mut self, iterate: &mut Iterate, count: &mut usize, monitor: &dyn Monitor) -> Result<(), Failure> {
        let work = Work::new(self, monitor)?;
        let (mut x, time_scale) = (work.point.clone(), work.scales.time);
        work.scale(&mut x);
        let mut system = System { krylov: Krylov::new(Method::Gmres, x.len(), RESTART), work: Mutex::new(work), count };
        let end = iterate(&mut system, &mut x, time_scale);
        let Work { level, point, .. } = &mut *lock(&system.work);
        level.immersed.publish(point);
        end
    }

    fn report(&self, take: &dyn Fn(&str, f64)) {
        self.immersed.coefficients.stream(&self.immersed.steady_forces(), take);
        self.immersed.heat_quantities().into_iter().for_each(|(name, value)| take(&name, value));
    }

    fn view(&self) -> View<'_> {
        self.immersed.view()
    }
}

struct System<'a, 'p> {
    work: Mutex<Work<'a, 'p>>,
    krylov: Krylov,
    count: &'a mut usize,
}

/// What the Jacobian and the preconditioner take turns with.
struct Work<'a, 'p> {
    level: &'a mut CutLevel<'p>,
    monitor: &'a dyn Monitor,
    /// Newton's vectors are the unknowns times these, so that Π is orthogonal and a temperature counts like a speed.
    weights: Vec<f64>,
    /// The unknowns of the last residual, and their tendency without the pressure.
    point: Vec<f64>,
    tendency: Vec<f64>,
    perturbed: Vec<f64>,
    flux: Vec<Vec<f64>>,
    scales: Scales,
    /// A typical ∂T/∂t.
    warming: f64,
    /// An operator cannot return an error, so it waits here.
    failure: Option<Failure>,
}

impl<'a, 'p> Work<'a, 'p> {
    fn new(level: &'a mut CutLevel<'p>, monitor: &'a dyn Monitor) -> Result<Self, Failure> {
        let CutLevel { immersed, projector } = &mut *level;
        let (problem, point, count) = (immersed.problem, immersed.unknowns(), immersed.velocity_count());
        let (mut tendency, length) = (vec![0.0; point.len()], problem.grid.shortest_side());
        let given = immersed.balance_force(projector, &mut tendency, monitor)?;
        let on_surfaces =
            immersed.momentum.iter().flat_map(|transport| &transport.edges).filter_map(|edge| edge.given.as_ref());
        let given_speed = on_surfaces.fold(0.0, |fastest: f64, given| fastest.max(given.value.abs()));
        let spread = immersed.heat.as_ref().map_or(0.0, |heat| {
            let (((coldest, warmest), flux), passing) =
                (heat.given_extremes(), heat.problem.diffusivity / length + given_speed);
            let given = warmest - coldest + (flux + heat.largest_heating() * length) / passing;
            // With one temperature all around, only the starting guess can differ from it.
            let (low, high) = vector::range_of(&point[count..]);
            if given > 0.0 { given } else { (high - coldest).max(warmest - low) }
        });
        let buoyancy = problem.heat.as_ref().map_or(0.0, |heat| heat.buoyancy_magnitude());
        let push = Push { given, unbalanced: vector::max_abs(&tendency[..count]) + buoyancy * spread };
        let mut scales = Scales::new(problem, push, given_speed, vector::max_abs(&point[..count]));

        let mut weights = Vec::with_capacity(point.len());
        for (c, transport) in immersed.momentum.iter().enumerate() {
            weights.extend((0..transport.unknowns.len()).map(|row| immersed.continuity.open_volume(c, row).sqrt()));
        }
        let mut warming = 1.0;
        if let Some(heat) = &immersed.heat {
            let (spread, diffusivity) = (if spread > 0.0 { spread } else { 1.0 }, heat.problem.diffusivity);
            warming = spread * scales.rate(diffusivity, length);
            scales.speed = scales.speed.max(diffusivity / length);
            weights.extend(
                (0..heat.transport.unknowns.len()).map(|row| heat.transport.volume(row).sqrt() * scales.speed / spread),
            );
        }
        let (perturbed, flux) = (point.clone(), immersed.mesh.vector_field());
        Ok(Self { level, monitor, weights, point, tendency, perturbed, flux, scales, warming, failure: None })
    }

    fn scale(&self, x: &mut [f64]) {
        vector::update(x, &self.weights, |x, weight| x * weight);
    }

    fn unscale(&self, x: &mut [f64]) {
        vector::update(x, &self.weights, |x, weight| x / weight);
    }

    /// Of a change of the unknowns.
    fn project(&mut self, x: &mut [f64], accuracy: Accuracy) -> Result<(), Failure> {
        self.level.projector.project(&self.level.immersed, x, Values::Zero, accuracy, self.monitor)
    }

    fn cycles(&mut self, shift: f64) -> Result<Vec<Box<dyn Preconditioner>>, Failure> {
        let Immersed { momentum, heat, .. } = &mut self.level.immersed;
        let transports: Vec<_> = momentum.iter_mut().chain(heat.as_mut().map(|heat| &mut heat.transport)).collect();
        let cycles = transports.into_par_iter().map(|transport| {
            transport.assemble(&self.flux, Form::Monotone);
            transport.matrix.shift = shift;
            let matrix = transport.matrix.weighted(&generate(transport.unknowns.len(), |row| transport.volume(row)))?;
            let (system, properties) = (system::System::Matrix(&matrix, None), &Properties::of(&matrix));
            let setup = Setup { system, properties, method: Method::Gmres, monitor: self.monitor };
            PreconditionerSettings::ClassicalAmg(Default::default()).build(setup)
        });
        cycles.collect()
    }
}

impl Immersed<'_> {
    /// Without the pressure.
    fn steady_tendency(&mut self, x: &[f64], flux: &mut [Vec<f64>], out: &mut [f64]) {
        self.write_fluxes(x, Values::Actual, flux);
        let count = self.velocity_count();
        if let Some(heat) = &mut self.heat {
            heat.publish(&self.mesh, &x[count..], &mut self.state.temperature);
            heat.tendency(flux, &x[count..], &mut out[count..]);
        }
        self.momentum_tendency(flux, x, out);
    }
}

impl Nonlinear for System<'_, '_> {
    /// The measure is the largest rate of change, over the flow's own scale of that.
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        let work = &mut *lock(&self.work);
        vector::combine(&mut work.point, x, &work.weights, |_, x, weight| x / weight);
        let immersed = &mut work.level.immersed;
        immersed.steady_tendency(&work.point, &mut work.flux, &mut work.tendency);
        vector::copy(f, &work.tendency);
        if !vector::norm(f).is_finite() {
            return Ok(f64::NAN);
        }
        immersed.subtract_gradient(&immersed.state.pressure, f);
        let (count, tolerance) = (immersed.velocity_count(), immersed.problem.solver.tolerance);
        work.project(f, Accuracy::Reduction(tolerance))?;
        work.level.projector.update_pressure(&mut work.level.immersed, 1.0, 0.0);
        let over = |part: &[f64], scale: f64| {
            Some(vector::max_abs(part)).filter(|&largest| largest > 0.0).map_or(0.0, |largest| largest / scale)
        };
        let measure = over(&f[..count], work.scales.acceleration).max(over(&f[count..], work.warming));
        work.scale(f);
        Ok(measure)
    }

    fn correction(&mut self, f: &[f64], shift: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        let (cycles, monitor, typical_norm) = {
            let work = &mut *lock(&self.work);
            let Immersed { mesh, .. } = &work.level.immersed;
            let speed = work.scales.speed.max(vector::max_abs(&work.point[..work.level.immersed.velocity_count()]));
            let typical_norm = speed * mesh.grid.volume().sqrt();
            (work.cycles(shift.max(LEAST_SHIFT / work.scales.time))?, work.monitor, typical_norm)
        };
        let jacobian = Jacobian { work: &self.work, shift, typical_norm };
        let mut preconditioner = Cycles { work: &self.work, cycles, right_side: vec![0.0; f.len()] };
        let goal = Goal { tolerance: reduction, max_iterations: MOST_LINEAR_ITERATIONS };
        vector::fill(delta, 0.0);
        let end = self.krylov.solve(&jacobian, &mut preconditioner, f, delta, goal, &mut |_, _| monitor.poll());
        *self.count += end.iterations;
        monitor.poll()?;
        let mut work = lock(&self.work);
        work.failure.take().map_or(Ok(()), Err)?;
        // What the rough projections leave would stay in the solution for good.
        work.unscale(delta);
        work.project(delta, ROUGH)?;
        work.scale(delta);
        Ok(end.relative_residual)
    }
}

/// σ - F'.
struct Jacobian<'m, 'a, 'p> {
    work: &'m Mutex<Work<'a, 'p>>,
    shift: f64,
    typical_norm: f64,
}

impl Operator for Jacobian<'_, '_, '_> {
    fn apply(&self, v: &[f64], y: &mut [f64]) {
        let (work, size) = (&mut *lock(self.work), PERTURBATION * self.typical_norm / vector::norm(v));
        if !size.is_finite() {
            return vector::fill(y, 0.0);
        }
        vector::combine(&mut work.perturbed, v, &work.weights, |_, v, weight| size * v / weight);
        vector::add_scaled(&mut work.perturbed, 1.0, &work.point);
        work.level.immersed.steady_tendency(&work.perturbed, &mut work.flux, y);
        vector::update(y, &work.tendency, |perturbed, base| (perturbed - base) / size);
        work.failure = work.project(y, ROUGH).err().or(work.failure.take());
        vector::combine(y, v, &work.weights, |change, v, weight| self.shift * v - weight * change);
    }
}

/// Π K⁻¹.
struct Cycles<'m, 'a, 'p> {
    work: &'m Mutex<Work<'a, 'p>>,
    cycles: Vec<Box<dyn Preconditioner>>,
    right_side: Vec<f64>,
}

impl Preconditioner for Cycles<'_, '_, '_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let work = &mut *lock(self.work);
        vector::combine(&mut self.right_side, r, &work.weights, |_, r, weight| r / weight);
        let Immersed { mesh, momentum, heat, parts, .. } = &work.level.immersed;
        let (count, (of_velocity, of_temperature)) =
            (parts[mesh.dimensions - 1].end, self.cycles.split_at_mut(mesh.dimensions));
        let ((velocity, temperature), (to_velocity, to_temperature)) =
            (z.split_at_mut(count), self.right_side.split_at_mut(count));
        if let Some(heat) = heat {
            heat.transport.unknowns.update(to_temperature, |row, _, r| r * heat.transport.volume(row));
            of_temperature[0].apply(to_temperature, temperature);
        }
        let lengths = || momentum.iter().map(|transport| transport.unknowns.len());
        (of_velocity, momentum, split_by_lengths(to_velocity, lengths()), split_by_lengths(velocity, lengths()))
            .into_par_iter()
            .enumerate()
            .for_each(|(c, (cycle, transport, right_side, z))| {
                let buoyant = heat.as_ref().filter(|heat| heat.problem.buoyancy[c] != 0.0);
                transport.unknowns.update(right_side, |row, place, r| {
                    let lift = buoyant.map_or(0.0, |heat| {
                        let warming = |cell| heat.transport.unknowns.number(cell).map_or(0.0, |row| temperature[row]);
                        0.5 * heat.problem.buoyancy[c] * (warming(place) + warming(place - mesh.strides[c] as usize))
                    });
                    (r + lift) * transport.volume(row)
                });
                cycle.apply(right_side, z);
            });
        work.failure = work.project(z, ROUGH).err().or(work.failure.take());
        work.scale(z);
    }
}
