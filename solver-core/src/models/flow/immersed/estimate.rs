//! The memory of a flow with obstacles or a temperature.

use super::implicit::SCHWARZ_RESTART;
use crate::base::outcome::Estimate;
use crate::linalg::precond::downwind::DownwindBoxes;
use crate::models::flow::mesh::Mesh;
use crate::models::flow::scheme::MomentumSolver;
use crate::models::flow::settings::{Mode, Problem};
use crate::models::flow::steady::system::RESTART;

const CELLS_PER_THREAD: f64 = 6e3;
/// For each unknown: its stencil, its matrix row and its place.
const STENCIL_BYTES: f64 = 240.0;
/// For each cell: the pressure's matrix, and its solver on the fictitious domain or by amg.
const PRESSURE_BYTES: f64 = 600.0;
/// The padded arrays of each field: the state, its fluxes, their saved copies and the output.
const PADDED_ARRAYS: f64 = 16.0;
/// The state that a run in time holds is also saved twice.
const COPIES_OF_STATE: f64 = 3.0;
const BICGSTAB_VECTORS: f64 = 12.0;
/// The multigrid cycles, Newton's vectors and the grid before.
const STEADY_VECTORS: f64 = 60.0;

pub(super) fn estimate(problem: &Problem) -> Estimate {
    let (cells, dimensions) = (problem.grid.cell_count(), problem.grid.dimensions);
    let fields = dimensions + usize::from(problem.heat.is_some());
    let (of_unknown, of_cell) = match (problem.mode, problem.scheme.momentum) {
        (Mode::Steady(_), _) => (8.0 * (RESTART as f64 + STEADY_VECTORS), 0.0),
        (Mode::Transient(_), solver) => (
            match solver {
                Some(MomentumSolver::Schwarz) => {
                    DownwindBoxes::bytes(dimensions) + 8.0 * (2 * SCHWARZ_RESTART + 6) as f64
                }
                _ => 8.0 * BICGSTAB_VECTORS,
            },
            COPIES_OF_STATE * 16.0 * problem.scheme.reuse().capacity() as f64,
        ),
    };
    let bytes = cells as f64 * (fields as f64 * (STENCIL_BYTES + of_unknown) + PRESSURE_BYTES + of_cell)
        + 8.0 * Mesh::padded_size(&problem.grid) * PADDED_ARRAYS * fields as f64
        + problem.solver.box_memory_bytes(cells as f64);
    Estimate::new(cells * (fields + 1), bytes, cells as f64 / CELLS_PER_THREAD)
}
