//! The key `adapt`: where the mesh is to be finer, and the change from one mesh to the next.
//!
//! The vorticity marks cells (Danilov, Terekhov and Vassilevski 2024, section 6). Where the budget is short, those go
//! first over which it changes the velocity most, h |curl u|. Each cell takes on the marks of those around it, so that
//! what is resolved stays so until the next adaptation.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::equations::vorticity;
use super::flux::{State, velocity};
use crate::base::diagnostic::Diagnostic;
use crate::base::formula::{Compiler, Formula, Function};
use crate::base::parallel::generate;
use crate::base::point::length;
use crate::discretize::collocated::gradient::LeastSquares;
use crate::mesh::forest::Wishes;
use crate::mesh::settings::MOST_CELLS;

/// Without `max_cells`, the mesh may grow by this factor.
const GROWTH: f64 = 4.0;
/// Without a threshold, a cell is marked if h |curl u| is this share of the peak speed.
const NOTICEABLE: f64 = 0.02;

/// Cuts cells where the flow turns or a clot is, and joins them again where it has gone.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(super) struct AdaptSettings {
    /// How often a cell of `mesh` may be halved.
    #[schema(minimum = 1, maximum = 6)]
    levels: u8,
    /// The budget. Default: four times the cells of `mesh`.
    #[schema(minimum = 1, maximum = 8_000_000)]
    #[serde(skip_serializing_if = "Option::is_none")]
    max_cells: Option<usize>,
    /// Cells are cut from this vorticity up, and joined below half of it. Default: where h |curl u| is 2 % of the peak speed.
    #[serde(skip_serializing_if = "Option::is_none")]
    vorticity: Option<Formula>,
    /// Whether the edge of a clot and a wound are refined, before all else.
    clot: bool,
    /// A formula of x, y, z and t. Cells at whose centre it is true are refined, before all else.
    #[serde(skip_serializing_if = "Option::is_none")]
    region: Option<Formula>,
    /// The steps between adaptations.
    #[schema(minimum = 1, maximum = 1_000_000)]
    every: u64,
}

impl Default for AdaptSettings {
    fn default() -> Self {
        Self { levels: 2, max_cells: None, vorticity: None, clot: true, region: None, every: 5 }
    }
}

pub(super) struct Adaptation {
    pub levels: u8,
    pub every: u64,
    pub follows_clot: bool,
    budget: Option<usize>,
    threshold: Option<f64>,
    region: Option<Function>,
}

impl AdaptSettings {
    pub fn compile(&self, compiler: &mut Compiler) -> Adaptation {
        Adaptation {
            levels: self.levels,
            every: self.every,
            follows_clot: self.clot,
            budget: self.max_cells,
            threshold: self.vorticity.as_ref().map(|threshold| compiler.positive("adapt.vorticity", threshold)),
            region: self.region.as_ref().map(|region| compiler.field("adapt.region", region)),
        }
    }
}

impl Adaptation {
    /// The most cells that a mesh of so many roots can come to.
    pub fn most_cells(&self, roots: f64, dimension: usize) -> Result<f64, Diagnostic> {
        let budget = self.budget.map_or((GROWTH * roots).min(MOST_CELLS), |budget| budget as f64);
        if budget < roots {
            let cause =
                format!("the mesh has {roots} cells before any is cut; allow more, or start from a coarser one");
            return Err(Diagnostic::new("adapt.max_cells", cause));
        }
        Ok(budget.min(roots * f64::from(1 << dimension).powi(self.levels.into())))
    }

    /// The levels of the next mesh. `marked` has the cells that a clot asks for.
    pub fn next_levels(
        &self,
        squares: &LeastSquares,
        states: &[State],
        marked: &[usize],
        time: f64,
    ) -> Result<Vec<u8>, Diagnostic> {
        let (forest, geometry, slopes) = (squares.forest, squares.geometry, squares.slopes(states));
        let around = |values: Vec<f64>| forest.ranges(&values).into_iter().map(|range| range[1]).collect::<Vec<_>>();
        let turning = around(generate(states.len(), |cell| length(vorticity(&slopes[cell]))));
        let peak_speed = states.iter().map(|&state| length(velocity(state))).fold(f64::MIN_POSITIVE, f64::max);
        let sizes = generate(states.len(), |cell| geometry.size(forest, cell));
        let mut urgency = generate(states.len(), |cell| sizes[cell] * turning[cell] / peak_speed);
        // The parent of a cell that is joined has twice its size, and is not to be marked either.
        let by_speed = |share: f64| if share < 1.0 { 2.0 * share.min(0.45) } else { share };
        let mut need = generate(states.len(), |cell| {
            self.threshold.map_or(by_speed(urgency[cell] / NOTICEABLE), |least| turning[cell] / least)
        });

        let mut is_asked = vec![0.0; states.len()];
        marked.iter().for_each(|&cell| is_asked[cell] = 1.0);
        is_asked = around(is_asked);
        if let Some(region) = &self.region {
            for (is_asked, &centre) in is_asked.iter_mut().zip(&geometry.centres) {
                *is_asked += region.at(centre, time)?.abs();
            }
        }
        // No h |curl u| is more than a few times the peak speed.
        let smallest = sizes.iter().copied().fold(f64::INFINITY, f64::min);
        for cell in (0..states.len()).filter(|&cell| is_asked[cell] > 0.0) {
            (need[cell], urgency[cell]) = (1.0, (100.0 + urgency[cell]) * sizes[cell] / smallest);
        }
        let roots = forest.leaves.last().map_or(0, |leaf| leaf.root + 1);
        let most_cells = self.most_cells(roots.into(), forest.dimension)? as usize;
        Ok(forest.adapted_levels(&Wishes { need, urgency, deepest: self.levels, most_cells }))
    }
}
