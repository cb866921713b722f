//! Successive over-relaxation from zero, in the order of a greedy colouring (Saad 2003, section 12.4).
//!
//! ```text
//! z_i += ω (r_i - Σ_j a_ij z_j) / a_ii,   colour by colour, and back again if symmetric
//! ```

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Preconditioner;
use super::staged::{BOTH, Renumbered, Staged};
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;
use crate::linalg::graph::{Graph, groups};
use crate::linalg::vector;

/// The keys of `sor`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SorSettings {
    /// The number of sweeps.
    #[schema(minimum = 1, maximum = 100)]
    pub sweeps: usize,
    /// ω; 1 is Gauss-Seidel.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 2.0)]
    pub relaxation: f64,
    /// Whether each sweep also goes back.
    pub symmetric: bool,
}

impl Default for SorSettings {
    fn default() -> Self {
        Self { sweeps: 1, relaxation: 1.0, symmetric: true }
    }
}

pub(super) struct Sor {
    colours: Staged,
    settings: SorSettings,
}

impl SorSettings {
    pub(super) fn build(&self, matrix: &Csr<f64>) -> Result<Renumbered<Sor>, Failure> {
        let colours = groups(&Graph::of(matrix).colours());
        Renumbered::new(matrix, colours.concat(), |matrix| {
            Ok(Sor { colours: Staged::new(matrix, colours.iter().map(Vec::len)), settings: self.clone() })
        })
    }
}

impl Preconditioner for Sor {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let (SorSettings { sweeps, relaxation, symmetric }, count) = (self.settings.clone(), self.colours.stages.len());
        vector::fill(z, 0.0);
        for colour in (0..sweeps).flat_map(|_| (0..count).chain((0..count).rev().filter(|_| symmetric))) {
            self.colours
                .sweep::<BOTH>(colour, z, |i, z, sum| z + relaxation * ((r[i] - sum) / self.colours.diagonal(i) - z));
        }
    }
}
