//! A drifting clot as a second phase (Konshin, Terekhov and Vassilevski 2024, equations 3 and 35).
//!
//! ```text
//! ∂φ/∂t + div(φ u - M(φⁿ) ∇m) = 0,        m = ε μ = -ε² Δφ + φ³ - φⁿ,        ν = ν_blood (1 - φ)/2 + ν_clot (1 + φ)/2
//! ```
//! The concave part of the double well is taken at the old level (Eyre 1998), so the step has one solution.
//! Both diffusive fluxes are implicit with their skew parts, and so are exact for linear fields on any mesh.

use super::carriage::{Affine, Link, Passage};
use super::settings::MobilityLaw;
use super::{Clot, NEWTON, Tally};
use crate::base::parallel::generate;
use crate::base::stop::Failure;
use crate::discretize::collocated;
use crate::linalg::block_csr::{Block, BlockCsr, plus, times};
use crate::linalg::operator::Operator;
use crate::linalg::vector;
use crate::models::blood_flow::solver::Linear;
use crate::stepping::newton::{Newton, Nonlinear};

/// Newton's steps cannot gain more than this before the cubic has settled.
const LEAST_REDUCTION: f64 = 1e-4;

pub(super) struct Drift {
    pub thickness: f64,
    pub viscosity: f64,
    pub mobility: f64,
    pub law: MobilityLaw,
}

/// The unknowns are φ and m of each cell.
struct System<'a> {
    passage: &'a Passage<'a>,
    links: &'a [Link],
    /// The derivatives of each face's flux by the unknowns of its cells, with their gradients held.
    slopes: Vec<[Block<2>; 2]>,
    /// M and ε² of each inner face, which multiply the skew parts.
    diffusivities: Vec<[f64; 2]>,
    capacities: Vec<f64>,
    load: Vec<[f64; 2]>,
    scales: Vec<f64>,
    /// φ² at the last residual, and the size of φ that a residual is measured against.
    squares: Vec<f64>,
    size: f64,
    iterations: usize,
    choice: f64,
}

impl Drift {
    fn mobility_at(&self, phase: f64) -> f64 {
        let away = if self.law == MobilityLaw::Printed { 1.0 - phase } else { 1.0 - phase * phase };
        self.mobility * away.hypot(self.thickness)
    }

    /// Advances φ and m over a part of the step.
    pub fn advance(
        &self,
        clot: &Clot,
        passage: &Passage,
        part: [f64; 2],
        fields: &mut Vec<f64>,
        tally: &mut Tally,
    ) -> Result<(), Failure> {
        let (forest, volumes, links) = (passage.stage.forest, &passage.stage.geometry.volumes, passage.links());
        let (phase, [before, capacities], stiffness) =
            (super::column(fields, 2, 0), passage.capacities(part), self.thickness.powi(2));
        let mobilities = generate(phase.len(), |cell| self.mobility_at(phase[cell]));
        let diffusivities = generate(links.len(), |face| {
            let [first, second] = forest.faces[face].cells.map(|cell| mobilities[cell as usize]);
            [0.5 * (first + second), stiffness]
        });
        let mut slopes = generate(links.len(), |face| {
            let (flow, [mobile, stiff]) =
                (passage.flows[face], diffusivities[face].map(|own| own * links[face].conductance));
            [[[flow.max(0.0), mobile], [-stiff, 0.0]], [[flow.min(0.0), -mobile], [stiff, 0.0]]]
        });
        let taken =
            passage.corrections(&phase, &links, &generate(links.len(), |face| [passage.flows[face], 0.0]), &before);
        let mut load =
            generate(phase.len(), |cell| [before[cell] * phase[cell] - taken[cell], -volumes[cell] * phase[cell]]);
        let mut leaving: Vec<(usize, Affine)> = Vec::new();
        for face in forest.outer_faces() {
            let (exchange, cell) =
                (passage.exchange(clot, face, 0, passage.flows[face], 1.0)?, forest.faces[face].cells[0] as usize);
            slopes.push([[[exchange.carried[0], 0.0], [-stiffness * exchange.diffused[0], 0.0]], Block::default()]);
            load[cell] = plus(load[cell], -1.0, [exchange.carried[1], -stiffness * exchange.diffused[1]]);
            leaving.push((cell, exchange.carried));
        }
        let scales = generate(phase.len(), |cell| {
            let add = |sum: [f64; 2], (face, side): (usize, usize)| {
                let [[flow, mobile], [stiff, _]] = slopes[face][side];
                plus(sum, 1.0, [flow.abs() + mobile.abs(), stiff.abs()])
            };
            forest.faces_of(cell).fold([capacities[cell], volumes[cell]], add).map(f64::recip)
        });
        let (mut x, scales, size) = (fields.clone(), scales.into_flattened(), vector::max_abs(&phase));
        let mut system = System {
            passage,
            links: &links,
            slopes,
            diffusivities,
            capacities,
            load,
            scales,
            squares: Vec::new(),
            size,
            iterations: 0,
            choice: tally.choice,
        };
        let end = Newton::solve_in_full_steps(NEWTON, &mut system, &mut x, &mut |_| passage.monitor.poll());
        (tally.iterations, tally.choice) = (tally.iterations + system.iterations as f64, system.choice);
        end?;
        let left: f64 = leaving.iter().map(|&(cell, [own, given])| own * x[2 * cell] + given).sum();
        tally.carried[0] += left * passage.step * (part[1] - part[0]);
        let energy = |cell: usize| (x[2 * cell].powi(2) - 1.0).powi(2) / 4.0;
        let slopes = system.gradients(&x);
        let across = |face: usize| {
            let [first, second] = forest.faces[face].cells.map(|cell| x[2 * cell as usize]);
            -0.5 * system.inner_flux(face, &x, &slopes)[1] * (first - second)
        };
        tally.energy =
            ((0..links.len()).map(across).sum::<f64>() + passage.stage.geometry.integral(energy)) / self.thickness;
        *fields = x;
        Ok(())
    }
}

type Gradients = Vec<[[f64; 2]; 3]>;

impl System<'_> {
    fn gradients(&self, x: &[f64]) -> Gradients {
        self.passage.squares.slopes(x.as_chunks::<2>().0)
    }

    #[inline(always)]
    fn inner_flux(&self, face: usize, x: &[f64], gradients: &Gradients) -> [f64; 2] {
        let (x, cells, Link { conductance, skews }) =
            (x.as_chunks::<2>().0, self.passage.stage.forest.faces[face].cells, self.links[face]);
        let (mut flux, mut skewed) = ([0.0; 2], [0.0; 2]);
        for side in 0..2 {
            let cell = cells[side] as usize;
            flux = plus(flux, 1.0, times(&self.slopes[face][side], &x[cell]));
            skewed = plus(
                skewed,
                [-conductance, conductance][side],
                collocated::gradient::extrapolated([0.0; 2], &gradients[cell], skews[side]),
            );
        }
        let [mobility, stiffness] = self.diffusivities[face];
        [flux[0] - mobility * skewed[1], flux[1] + stiffness * skewed[0]]
    }

    fn own(&self, cell: usize, times_square: f64) -> Block<2> {
        let volume = self.passage.stage.geometry.volumes[cell];
        [[self.capacities[cell], 0.0], [-times_square * self.squares[cell] * volume, volume]]
    }

    /// The scaled rows, with `times_square` φ² φ in place of the cubic.
    fn evaluate(&self, x: &[f64], times_square: f64, y: &mut [f64]) {
        let (forest, gradients, pairs) = (self.passage.stage.forest, self.gradients(x), x.as_chunks::<2>().0);
        let fluxes = generate(forest.faces.len(), |face| match face < forest.inner_count {
            true => self.inner_flux(face, x, &gradients),
            false => times(&self.slopes[face][0], &pairs[forest.faces[face].cells[0] as usize]),
        });
        let rows = generate(pairs.len(), |cell| {
            plus(times(&self.own(cell, times_square), &pairs[cell]), 1.0, forest.outflow(cell, |face| fluxes[face]))
        });
        vector::combine(y, rows.as_flattened(), &self.scales, |_, row, scale| row * scale);
    }

    fn compact(&self) -> BlockCsr<2> {
        let stage = self.passage.stage;
        collocated::assemble(stage.forest, &stage.cells.hierarchy, &self.slopes, &|cell| self.own(cell, 3.0))
    }
}

impl Operator for System<'_> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.evaluate(x, 3.0, y);
    }
}

impl Nonlinear for System<'_> {
    fn residual(&mut self, x: &[f64], f: &mut [f64]) -> Result<f64, Failure> {
        self.squares = generate(x.len() / 2, |cell| x[2 * cell].powi(2));
        self.evaluate(x, 1.0, f);
        vector::combine(f, self.load.as_flattened(), &self.scales, |row, load, scale| load * scale - row);
        Ok(vector::norm(f) / ((f.len() as f64).sqrt() * self.size.max(vector::max_abs(x)).max(f64::MIN_POSITIVE)))
    }

    fn correction(&mut self, f: &[f64], _: f64, reduction: f64, delta: &mut [f64]) -> Result<f64, Failure> {
        let Passage { stage, solver, monitor, .. } = *self.passage;
        let linear = Linear {
            operator: self,
            scales: &self.scales,
            compact: &|| self.compact(),
            hierarchy: &stage.cells.hierarchy,
            settings: solver,
            monitor,
        };
        delta.fill(0.0);
        let mut choice = self.choice;
        let (end, _) = linear.approach(f, delta, reduction.max(LEAST_REDUCTION), &mut choice)?;
        (self.iterations, self.choice) = (self.iterations + end.iterations, choice);
        Ok(end.relative_residual)
    }
}
