//! The block preconditioner of the coupled step, after Cahouet and Chabard (1988).
//!
//! ```text
//! [F G]⁻¹      p = α L⁻¹ r_p + 2 ν r_p / |V|,      u = F̂⁻¹ (r_u - G p)
//! [D 0]
//! ```
//! L is the pressure's Laplacian, and ν the viscosity of each cell. F̂ is the inertia and the viscous coupling within
//! each component. Both inverses are one cycle of algebraic multigrid.

use super::implicit::Coupled;
use super::pressure::Effort;
use super::state::Liquid;
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, generate};
use crate::base::stop::Failure;
use crate::linalg::SolverSettings;
use crate::linalg::assemble::from_rows;
use crate::linalg::csr::Csr;
use crate::linalg::krylov::{Goal, Krylov, Stop};
use crate::linalg::precond::Preconditioner;
use crate::linalg::precond::amg::Amg;
use crate::linalg::settings::Method;
use crate::linalg::vector;

pub(super) struct Blocks {
    velocity: Amg,
    pressure: Amg,
    gradient: Csr<f64>,
    rate: f64,
    /// What undoes the scaling of each row.
    scales: Vec<f64>,
    /// 2 ν / |V| of each wet cell.
    viscous: Vec<f64>,
    residual: Vec<f64>,
}

impl Blocks {
    pub fn new(coupled: &Coupled, viscosities: &[f64], monitor: &dyn Monitor) -> Result<Self, Failure> {
        let Liquid { tree, wet, .. } = coupled.liquid;
        let (faces, cells) = (wet.free.len(), wet.cells.len());
        let axis_of = |row: usize| tree.faces.all[wet.free[row] as usize].axis;
        let within_components = from_rows((faces, faces), BLOCK / 4, Vec::new, |entries, row, writer| {
            let mut diagonal = coupled.rate * coupled.masses[row];
            entries.clear();
            coupled.viscous_row(row, viscosities, |column, value| {
                if column == row {
                    diagonal += value;
                } else if axis_of(column) == axis_of(row) {
                    entries.push((column, value));
                }
            });
            entries.push((row, diagonal));
            writer.push_unordered(entries);
        })?;
        let gradient = from_rows((faces, cells), BLOCK, Vec::new, |entries, row, writer| {
            entries.clear();
            wet.gradient(tree, wet.free[row] as usize, |cell, weight| {
                entries.push((cell, coupled.masses[row] * weight))
            });
            writer.push_unordered(entries);
        })?;
        // Each wet cell has one sample of ∂u/∂x, and these come in the cells' order.
        let of_cells = coupled.strain.samples.iter().zip(viscosities).filter(|pair| pair.0.component == 0);
        Ok(Self {
            velocity: Amg::short_lived(&within_components, monitor)?,
            pressure: Amg::short_lived(&coupled.poisson.matrix, monitor)?,
            gradient,
            rate: coupled.rate,
            scales: generate(faces + cells, |row| coupled.row_scale(row).recip()),
            viscous: of_cells.map(|(sample, viscosity)| 2.0 * viscosity / sample.volume).collect(),
            residual: vec![0.0; faces + cells],
        })
    }

    pub fn solve(
        mut self,
        matrix: &Csr<f64>,
        source: &[f64],
        unknowns: &mut [f64],
        settings: &SolverSettings,
        monitor: &dyn Monitor,
    ) -> Result<Effort, Failure> {
        let method = if settings.method == Method::Auto { Method::Gmres } else { settings.method };
        if method.needs_symmetry() {
            return Err(Failure::invalid(format!(
                "{method} needs a symmetric matrix, which the implicit scheme does not have. Leave solver.method to auto."
            )));
        }
        let goal = Goal { tolerance: settings.tolerance, max_iterations: settings.max_iterations };
        let mut krylov = Krylov::with_settings(method, source.len(), settings);
        let end = krylov.solve(matrix, &mut self, source, unknowns, goal, &mut |_, _| monitor.poll());
        if matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel) {
            return Ok(Effort { iterations: end.iterations, residual: end.relative_residual });
        }
        let (reason, message) = end.explain(&format!("{method} with multigrid by blocks"), settings.tolerance);
        Err(Failure::new(reason, message))
    }
}

impl Preconditioner for Blocks {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let faces = self.gradient.rows();
        vector::combine(&mut self.residual, r, &self.scales, |_, r, scale| r * scale);
        let ((of_velocity, of_pressure), (u, p), rate) =
            (self.residual.split_at_mut(faces), z.split_at_mut(faces), self.rate);
        self.pressure.apply(of_pressure, p);
        vector::combine(p, of_pressure, &self.viscous, |inertial, r, viscous| rate * inertial + viscous * r);
        self.gradient.multiply_with(p, of_velocity, |_, r, push| r - push);
        self.velocity.apply(of_velocity, u);
    }
}
