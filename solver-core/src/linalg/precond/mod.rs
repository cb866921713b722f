//! Preconditioners: one method a file, each with its own keys.

pub(crate) mod amg;
mod ilu0;
mod jacobi;
pub(crate) mod multigrid;
pub(crate) mod transform;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::direct::Factorisation;
use super::properties::Properties;
use super::settings::Method;
use super::system::System;
use super::vector;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;

/// An approximate inverse that is cheap to apply.
pub(crate) trait Preconditioner: Send {
    /// z = M⁻¹ r. The old contents of `z` are ignored.
    fn apply(&mut self, r: &[f64], z: &mut [f64]);

    /// Numbers for the summary; their names are among [`STATISTICS`].
    fn statistics(&self) -> Vec<(&'static str, Value)> {
        Vec::new()
    }
}

pub(crate) const STATISTICS: [&str; 3] = ["levels", "operator_complexity", "grid_complexity"];

/// A preconditioner and its keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(crate) enum PreconditionerSettings {
    /// Chosen from the matrix.
    Auto,
    /// No preconditioner.
    None,
    /// The diagonal.
    Jacobi,
    /// Incomplete LU factors with the pattern of the matrix.
    Ilu0,
    /// Algebraic multigrid by smoothed aggregation.
    Amg(amg::AmgSettings),
    /// A sparse Cholesky or LU factorisation.
    Direct,
    /// Geometric multigrid, for kinds on a box grid.
    Multigrid(multigrid::MultigridSettings),
    /// A direct solve by the modes of a box grid with constant coefficients.
    Transform,
}

impl PreconditionerSettings {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::None => "none",
            Self::Jacobi => "jacobi",
            Self::Ilu0 => "ilu0",
            Self::Amg(_) => "amg",
            Self::Direct => "direct",
            Self::Multigrid(_) => "multigrid",
            Self::Transform => "transform",
        }
    }

    /// Whether this is the inverse of A, up to rounding.
    pub fn is_exact(&self) -> bool {
        matches!(self, Self::Direct | Self::Transform)
    }

    /// Whether this works on a box grid and needs no stored matrix.
    pub fn needs_box(&self) -> bool {
        matches!(self, Self::Multigrid(_) | Self::Transform)
    }

    /// The full cycle has no symmetric form.
    pub fn suits_cg(&self) -> bool {
        !matches!(self, Self::Multigrid(settings) if settings.cycle == multigrid::Cycle::Full)
    }

    pub fn build(
        &self,
        system: System,
        properties: &Properties,
        method: Method,
        monitor: &dyn Monitor,
    ) -> Result<Box<dyn Preconditioner>, Failure> {
        monitor.poll()?;
        if let (Self::Jacobi | Self::Ilu0 | Self::Amg(_), Some(row)) = (self, properties.first_zero_diagonal) {
            return Err(Failure::breakdown(format!(
                "{} divides by the diagonal, which is zero in row {}. Use the method `direct`, or leave the solver to auto.",
                self.name(),
                row + 1
            )));
        }
        Ok(match (self, system) {
            (Self::Auto, _) => unreachable!("the plan names a preconditioner"),
            (Self::None, _) => Box::new(Identity),
            (Self::Jacobi, _) => Box::new(jacobi::Jacobi::new(&*system.matrix()?)),
            (Self::Ilu0, _) => Box::new(ilu0::Ilu0::new(&*system.matrix()?, monitor)?),
            (Self::Amg(settings), _) => {
                Box::new(amg::Amg::new(&*system.matrix()?, settings, properties.is_symmetric(), monitor)?)
            }
            (Self::Direct, System::Box { operator, .. }) if operator.is_singular() => {
                // Tying one unknown to zero picks one solution of a consistent system.
                let mut matrix = operator.matrix()?;
                matrix.values[0] = if matrix.values[0] == 0.0 { 1.0 } else { 2.0 * matrix.values[0] };
                Box::new(Factorisation::new(&matrix, properties, monitor)?)
            }
            (Self::Direct, _) => Box::new(Factorisation::new(&*system.matrix()?, properties, monitor)?),
            (Self::Multigrid(settings), System::Box { operator, .. }) => {
                Box::new(multigrid::Multigrid::new(operator, settings, method == Method::Cg, monitor)?)
            }
            (Self::Transform, System::Box { operator, .. }) => Box::new(transform::Transform::new(operator)?),
            (Self::Multigrid(_) | Self::Transform, System::Matrix(_)) => {
                return Err(Failure::invalid(format!("{} needs a box grid; for a matrix use amg.", self.name())));
            }
        })
    }

    /// The peak memory of the setup.
    pub fn memory_bytes(&self, rows: f64, stored: f64) -> f64 {
        match self {
            Self::None => 0.0,
            Self::Jacobi => 8.0 * rows,
            Self::Ilu0 => 12.0 * stored + 20.0 * rows,
            Self::Multigrid(_) => 40.0 * rows,
            Self::Transform => 8.0 * rows + 50e6,
            Self::Auto | Self::Amg(_) => 28.0 * stored + 80.0 * rows,
            // The fill is unknown before the ordering. This is that of a 3D grid, the worst common case.
            Self::Direct => 8.0 * (rows * rows).min(3.0 * stored * rows.cbrt()) + 40.0 * stored,
        }
    }
}

struct Identity;

impl Preconditioner for Identity {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::copy(z, r);
    }
}
