//! The coupled step of Nikitin, Vassilevski and Yanbarisov (2021): one linear system for velocity and pressure.
//!
//! ```text
//! α u + α₁ uⁿ + α₂ uⁿ⁻¹ + ũ·∇ũ + U (u - ũ) + ∇p = ∇·(2 ν(ũ) D(u) + τ_P) + f,      ∇·u = 0
//! ```
//! ũ is extrapolated from the last two steps. U is first-order upwind convection: it keeps the third-order one stable
//! without its wide stencil in the matrix, and costs no order in time. A polymer's stress is steadied in the same
//! way, by the viscosity that it has over one step.

use super::blocks::Blocks;
use super::inertia::{Convection, Inertia};
use super::pressure::{self, Effort, Poisson};
use super::state::{Liquid, Step};
use super::strain::Strain;
use super::wet::{FaceState, Role};
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, generate};
use crate::base::stop::Failure;
use crate::discretize::octree::NONE;
use crate::discretize::octree::staggered::Velocity;
use crate::linalg::assemble::{from_rows, places};
use crate::linalg::csr::Csr;
use crate::linalg::precond::PreconditionerSettings;
use crate::linalg::settings::Method;
use crate::linalg::vector;

/// The viscosity is that of the solution once a solve changes the velocity by less than this share.
const SETTLED: f64 = 0.01;

/// What does not depend on the viscosity. The unknowns are the free faces, then the wet cells.
pub(super) struct Coupled<'a> {
    pub liquid: &'a Liquid<'a>,
    pub strain: Strain,
    pub poisson: Poisson,
    /// α.
    pub rate: f64,
    /// The place of each face among the free ones.
    pub numbers: Vec<u32>,
    /// The liquid that each free face stands for.
    pub masses: Vec<f64>,
    convection: Vec<Convection>,
}

impl Liquid<'_> {
    /// The liquid around a free face. One beside the surface also has what lies between it and the surface.
    fn mass(&self, number: usize) -> f64 {
        let (tree, face, state) = (&self.tree, self.tree.faces.all[number], self.wet.faces[number]);
        let reach = |towards: usize, side: usize| {
            let next = self.wet.faces.get(tree.faces.beside[number][towards][side] as usize);
            let is_last = |next: &&FaceState| next.role == Role::Dry && state.share == 1.0 && face.is_inner();
            next.filter(is_last)
                .map_or(0.5, |next| f64::from(state.level / (state.level - next.level)).clamp(0.05, 1.0))
        };
        let section: f64 = tree.along(face.axis()).map(|towards| reach(towards, 0) + reach(towards, 1)).product();
        state.share * section * tree.span(face) * tree.extent.area(face.level)
    }

    /// Returns the new velocity at the faces.
    pub fn coupled_step(&mut self, step: &Step, monitor: &dyn Monitor) -> Result<(Vec<f64>, Effort), Failure> {
        let (problem, tree, wet, [now, before]) = (self.problem, &self.tree, &self.wet, &self.velocities);
        let held = self.held_velocity(step.end);
        let mut guess = generate(now.len(), |face| match wet.faces[face].role {
            Role::Held => held[face],
            _ => now[face] + step.ratio * (now[face] - before[face]),
        });
        let walls = |slope| wet.wall(problem, tree, slope, step.end);
        let inertia = Inertia { on_faces: &guess, velocity: Velocity::new(tree, &guess), walls: &walls };
        let coupled = Coupled {
            liquid: self,
            strain: Strain::new(problem, tree, wet, step.end)?,
            poisson: Poisson::new(problem, tree, wet, &held)?,
            rate: step.weights[0],
            numbers: places(&wet.free, wet.faces.len()),
            masses: generate(wet.free.len(), |number| self.mass(wet.free[number] as usize)),
            convection: generate(wet.free.len(), |number| inertia.at(wet.free[number] as usize)),
        };
        let (known, (strain, count)) = (coupled.known_part(step, &guess, &held), (&coupled.strain, wet.free.len()));
        let (of_held, extrapolated) = (strain.rates(&held), strain.rates(&guess));
        let elastic = self.elastic_stresses(strain, step);
        let mut unknowns: Vec<f64> =
            wet.free.iter().map(|&face| guess[face as usize]).chain(self.wet_pressure()).collect();
        problem.require_finite()?;

        let mut effort = Effort::default();
        for _ in 0..if problem.fluid.plastic.is_some() { problem.scheme.viscosity_iterations } else { 1 } {
            let intensities =
                problem.fluid.plastic.map(|_| strain.intensities(&strain.rates(&guess), tree.cells.len()));
            let of_polymer = |sample: usize| elastic.get(sample).copied().unwrap_or_default();
            let viscosities = generate(of_held.len(), |sample| {
                problem.fluid.viscosity_at(intensities.as_ref().map_or(0.0, |all| all[sample])) + of_polymer(sample).1
            });
            let stresses = generate(of_held.len(), |number| {
                let (sample, (stress, steadying)) = (&strain.samples[number], of_polymer(number));
                let viscous = viscosities[number] * of_held[number] - steadying * extrapolated[number];
                sample.volume * (sample.factor() * viscous + stress)
            });
            let source = generate(known.len(), |row| {
                let force =
                    wet.free.get(row).map_or(0.0, |&face| strain.transposed.row_times(face as usize, &stresses));
                coupled.row_scale(row) * (known[row] - force)
            });
            let last = coupled.solve(&viscosities, &source, &mut unknowns, monitor)?;
            effort = Effort { iterations: effort.iterations + last.iterations, ..last };
            let changes: Vec<f64> = wet
                .free
                .iter()
                .zip(&unknowns)
                .map(|(&face, &u)| u - std::mem::replace(&mut guess[face as usize], u))
                .collect();
            if vector::norm(&changes) <= SETTLED * vector::norm(&unknowns[..count]) {
                break;
            }
        }
        self.set_wet_pressure(&unknowns[count..]);
        Ok((guess, effort))
    }
}

impl Coupled<'_> {
    /// It gives the residual of every row the unit of a velocity.
    pub fn row_scale(&self, row: usize) -> f64 {
        let Liquid { tree, wet, .. } = self.liquid;
        match wet.free.get(row).map(|&face| tree.faces.all[face as usize]) {
            Some(face) => (self.rate * tree.extent.area(face.level) * face.width()).recip(),
            None => tree.extent.area(tree.level(wet.cells[row - wet.free.len()])).recip(),
        }
    }

    /// The free faces that convection takes from, with their rates.
    fn upwind(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let all = self.convection[row].upwind.into_iter().map(|(face, rate)| (face as usize, rate));
        all.filter(|&(face, _)| self.numbers.get(face).is_some_and(|&number| number != NONE))
    }

    /// The right-hand side without the stresses.
    fn known_part(&self, step: &Step, guess: &[f64], held: &[f64]) -> Vec<f64> {
        let Liquid { problem, tree, wet, levels, velocities: [now, before], .. } = self.liquid;
        let damping = self.liquid.ripple_damping(step.length);
        let of_surface = pressure::surface_gradients(problem, tree, levels, wet);
        generate(wet.free.len() + wet.cells.len(), |row| {
            let Some(face) = wet.free.get(row).map(|&face| face as usize) else {
                return -self.liquid.outflow(held, wet.cells[row - wet.free.len()] as usize);
            };
            let place = tree.faces.all[face];
            let driven = problem.acceleration(place.axis(), tree.face_centre(place), step.end)
                - of_surface.get(face).unwrap_or(&0.0);
            let upwind: f64 = self.upwind(row).map(|(other, rate)| rate * (guess[face] - guess[other])).sum();
            let history = step.weights[1] * now[face] + step.weights[2] * before[face];
            self.masses[row]
                * (driven + damping.get(row).unwrap_or(&0.0) - history + upwind - self.convection[row].acceleration)
        })
    }

    /// Hands over the free faces and their weights in the viscous force on one.
    #[inline(always)]
    pub fn viscous_row(&self, row: usize, viscosities: &[f64], mut take: impl FnMut(usize, f64)) {
        for (number, own) in self.strain.transposed.row(self.liquid.wet.free[row] as usize) {
            let sample = &self.strain.samples[number];
            let stiffness = own * sample.volume * sample.factor() * viscosities[number];
            for (face, weight) in self.strain.matrix.row(number).filter(|&(face, _)| self.numbers[face] != NONE) {
                take(self.numbers[face] as usize, stiffness * weight);
            }
        }
    }

    fn matrix(&self, viscosities: &[f64]) -> Result<Csr<f64>, Failure> {
        let Liquid { tree, wet, .. } = self.liquid;
        let (count, size) = (wet.free.len(), wet.free.len() + wet.cells.len());
        from_rows((size, size), BLOCK / 4, Vec::new, |entries, row, writer| {
            let (scale, mut diagonal) = (self.row_scale(row), 0.0);
            entries.clear();
            let mut add = |column: usize, value: f64| {
                if column == row { diagonal += value } else { entries.push((column, scale * value)) }
            };
            if let Some(&mass) = self.masses.get(row) {
                self.viscous_row(row, viscosities, &mut add);
                add(row, self.rate * mass);
                for (face, rate) in self.upwind(row) {
                    add(row, mass * rate);
                    add(self.numbers[face] as usize, -mass * rate);
                }
                wet.gradient(tree, wet.free[row] as usize, |cell, weight| add(count + cell, mass * weight));
            } else {
                tree.outflow(wet.cells[row - count] as usize, |face, area| {
                    if self.numbers[face] != NONE {
                        add(self.numbers[face] as usize, area);
                    }
                });
                add(row, f64::from(u8::from(self.poisson.anchors.contains(&(row - count)))) / self.rate);
            }
            entries.extend((diagonal != 0.0).then_some((row, scale * diagonal)));
            writer.push_unordered(entries);
        })
    }

    fn solve(
        &self,
        viscosities: &[f64],
        source: &[f64],
        unknowns: &mut [f64],
        monitor: &dyn Monitor,
    ) -> Result<Effort, Failure> {
        let (matrix, settings) = (self.matrix(viscosities)?, &self.liquid.problem.solver);
        if source.is_empty()
            || settings.method == Method::Direct
            || settings.preconditioner != PreconditionerSettings::Auto
        {
            return pressure::solve(&matrix, source, unknowns, settings, monitor);
        }
        pressure::require_finite(source)?;
        Blocks::new(self, viscosities, monitor)?.solve(&matrix, source, unknowns, settings, monitor)
    }
}
