//! The hybrid method with aggregation (Vassilevski 2004; Lipnikov and Vassilevski 2003).
//!
//! B₁ is additive Schwarz. In the coarse space, each unknown that is coupled to another subdomain stays
//! itself, and the rest of a subdomain is one aggregate. That space is large, so a few sweeps stand in
//! for its solve. `two_level` has the ways to combine the two.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Setup;
use super::coarsest;
use super::schwarz::Schwarz;
use super::settings::{Part, Symmetry};
use super::sor::SorSettings;
use super::two_level::{Form, TwoLevel};
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::csr::Csr;
use crate::linalg::partition::Subdomains;

/// The keys of `hybrid`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HybridSettings {
    pub subdomains: Subdomains,
    /// The layers of neighbours that each subdomain takes in.
    #[schema(maximum = 100)]
    overlap: usize,
    /// The solver of each subdomain.
    pub(super) local: Part,
    /// The solver in the space of the interfaces and the aggregates.
    pub(super) coarse: Part,
    form: Form,
}

impl Default for HybridSettings {
    fn default() -> Self {
        let coarse = Part::Sor(SorSettings { sweeps: 3, relaxation: 1.5, symmetric: false });
        Self {
            subdomains: Subdomains::Count(16),
            overlap: 0,
            local: Part::Amg(Default::default()),
            coarse,
            form: Form::TwoStage,
        }
    }
}

impl HybridSettings {
    pub(super) fn symmetry(&self) -> Symmetry {
        let (local, coarse) = (self.local.whole().symmetry(), self.coarse.whole().symmetry());
        local.max(if self.form == Form::TwoStage { Symmetry::Near } else { coarse })
    }

    pub(super) fn build(&self, matrix: &Csr<f64>, setup: Setup) -> Result<TwoLevel, Failure> {
        let parts = self.subdomains.cut(matrix, setup.system)?;
        let first = Box::new(Schwarz::new(matrix, &parts, self.overlap, false, &self.local, setup)?);
        TwoLevel::new(matrix, first, aggregation(matrix, &parts)?, (self.form, false), |coarse| match self.coarse {
            Part::Direct => coarsest::solver(coarse, setup.monitor),
            _ => self.coarse.build(coarse, setup, "the coarse matrix"),
        })
    }
}

/// Stored zeros couple nothing.
fn aggregation(matrix: &Csr<f64>, parts: &[Vec<u32>]) -> Result<Csr<f64>, Failure> {
    let mut part_of = vec![0; matrix.rows()];
    parts.iter().enumerate().for_each(|(part, members)| members.iter().for_each(|&i| part_of[i as usize] = part));
    let (mut aggregates, mut count) = (vec![None; parts.len()], 0);
    let column = |i: usize| {
        let is_interior = matrix.row(i).all(|(j, a)| a == 0.0 || part_of[j] == part_of[i]);
        let column = if is_interior { *aggregates[part_of[i]].get_or_insert(count) } else { count };
        count += usize::from(column == count);
        column
    };
    let columns: Vec<usize> = (0..matrix.rows()).map(column).collect();
    from_unordered_rows((matrix.rows(), count), |i| [(columns[i], 1.0)].into_iter())
}
