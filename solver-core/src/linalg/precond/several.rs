//! A list of preconditioners: M⁻¹ = Σ M_l⁻¹, unless the method takes them one by one.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::settings::Part;
use super::{Preconditioner, Setup};
use crate::base::stop::Failure;
use crate::linalg::vector;

/// The keys of `several`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SeveralSettings {
    /// The preconditioners, such as ["amg", "ilu0"].
    #[schema(min_items = 1, max_items = 8)]
    pub(super) list: Vec<Part>,
}

pub(super) struct Several {
    parts: Vec<Box<dyn Preconditioner>>,
    term: Vec<f64>,
}

impl SeveralSettings {
    pub(super) fn build(&self, setup: Setup) -> Result<Several, Failure> {
        let parts = self.list.iter().map(|part| part.whole().build(setup)).collect::<Result<_, _>>()?;
        Ok(Several { parts, term: vec![0.0; setup.properties.rows] })
    }
}

impl Preconditioner for Several {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        vector::fill(z, 0.0);
        for part in &mut self.parts {
            part.apply(r, &mut self.term);
            vector::add_scaled(z, 1.0, &self.term);
        }
    }

    fn parts(&self) -> usize {
        self.parts.len()
    }

    fn apply_part(&mut self, part: usize, r: &[f64], z: &mut [f64]) {
        self.parts[part].apply(r, z);
    }
}
