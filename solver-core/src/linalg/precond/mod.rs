//! Preconditioners: one method a file, each with its own keys.

mod amg;
mod ilu0;
mod jacobi;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::csr::Csr;
use super::direct::Factorisation;
use super::properties::Properties;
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
        }
    }

    pub fn build<'a>(
        &self,
        matrix: &'a Csr<f64>,
        properties: &Properties,
        monitor: &dyn Monitor,
    ) -> Result<Box<dyn Preconditioner + 'a>, Failure> {
        monitor.poll()?;
        if let (Self::Jacobi | Self::Ilu0 | Self::Amg(_), Some(row)) = (self, properties.first_zero_diagonal) {
            return Err(Failure::breakdown(format!(
                "{} divides by the diagonal, which is zero in row {}. Use the method `direct`, or leave the solver to auto.",
                self.name(),
                row + 1
            )));
        }
        Ok(match self {
            Self::Auto => unreachable!("the plan names a preconditioner"),
            Self::None => Box::new(Identity),
            Self::Jacobi => Box::new(jacobi::Jacobi::new(matrix)),
            Self::Ilu0 => Box::new(ilu0::Ilu0::new(matrix, monitor)?),
            Self::Amg(settings) => Box::new(amg::Amg::new(matrix, settings, properties.is_symmetric(), monitor)?),
            Self::Direct => Box::new(Factorisation::new(matrix, properties, monitor)?),
        })
    }

    /// The peak memory of the setup.
    pub fn memory_bytes(&self, rows: f64, stored: f64) -> f64 {
        match self {
            Self::None => 0.0,
            Self::Jacobi => 8.0 * rows,
            Self::Ilu0 => 8.0 * stored + 16.0 * rows,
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
