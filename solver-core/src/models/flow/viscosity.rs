//! The implicit half of Crank-Nicolson, as a Helmholtz problem for each component on its staggered grid.
//!
//! ```text
//! u' - θ ν Δu' = u*     solved for δ = u' - u:     δ/(θ ν) - Δδ = (u* - u)/(θ ν) + Δu
//! ```
//! θ is the implicit part of the step. u has the new boundary values, so δ has none.

use super::mesh::{self, Mesh, SideKind, Storage};
use super::momentum::{add_transport, scale_by_volume};
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::boxes::{BoxOperator, Coefficients, End, Line, Placement, arrange_lines};
use crate::linalg::krylov::{Goal, Krylov, Stop};
use crate::linalg::precond::multigrid::Multigrid;
use crate::linalg::settings::Method;
use crate::linalg::vector;

/// δ is itself of the order of the step, so this leaves an error far below that of the scheme.
const GOAL: Goal = Goal { tolerance: 1e-7, max_iterations: 200 };

/// -ν Δ on the free faces of a component.
pub(super) fn diffusion_operator(mesh: &Mesh, component: usize, viscosity: f64, reaction: f64) -> BoxOperator {
    let line = |axis: usize| {
        let end = |kind: SideKind| match kind {
            SideKind::Given => End::Fixed,
            SideKind::Slip if axis == component => End::Fixed,
            SideKind::Slip | SideKind::Outflow => End::Free,
            SideKind::Periodic => End::Periodic,
        };
        Line::new(
            &mesh.grid.faces[axis],
            if axis == component { Placement::Vertex } else { Placement::Cell },
            mesh.sides[axis].map(end),
        )
    };
    BoxOperator::new(
        arrange_lines(mesh.dimensions, line),
        Coefficients::Constant { diffusion: [viscosity; 3], reaction },
    )
}

pub(super) struct ImplicitViscosity {
    components: Vec<(BoxOperator, Multigrid, Krylov)>,
    rhs: Vec<f64>,
    change: Vec<f64>,
    /// The most iterations and the largest relative residual of the last solves, until they are reported.
    pub last_solve: Option<(usize, f64)>,
}

impl ImplicitViscosity {
    pub fn new(mesh: &Mesh, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let component = |c: usize| {
            let operator = diffusion_operator(mesh, c, 1.0, 1.0);
            let (multigrid, krylov) = (
                Multigrid::new(&operator, &Default::default(), true, monitor)?,
                Krylov::new(Method::Cg, operator.size(), 0),
            );
            Ok((operator, multigrid, krylov))
        };
        let components = (0..mesh.dimensions).map(component).collect::<Result<Vec<_>, Failure>>()?;
        let size = components.iter().map(|(operator, ..)| operator.size()).max().unwrap_or(0);
        Ok(Self { components, rhs: vec![0.0; size], change: vec![0.0; size], last_solve: None })
    }

    /// Turns u* in `next` into u'. `diffused` is θ ν.
    pub fn solve(
        &mut self,
        mesh: &Mesh,
        old: &[Vec<f64>],
        next: &mut [Vec<f64>],
        diffused: f64,
        monitor: &dyn Monitor,
    ) -> Result<(), Failure> {
        let (shift, mut worst) = (diffused.recip(), (0, 0.0f64));
        for (c, (operator, multigrid, krylov)) in self.components.iter_mut().enumerate() {
            let region = mesh.free_faces(c);
            let (rhs, change) = (&mut self.rhs[..mesh::size(&region)], &mut self.change[..mesh::size(&region)]);
            mesh.for_rows(&region, Storage::Compact, [rhs, change], |row, [rhs, change]| {
                change.fill(0.0);
                rhs.iter_mut()
                    .zip(row.of(&next[c], 0))
                    .zip(row.of(&old[c], 0))
                    .for_each(|((rhs, explicit), old)| *rhs = shift * (explicit - old));
                add_transport::<false>(mesh, old, c, 1.0, row, rhs);
                scale_by_volume(mesh, Some(c), 1.0, row, rhs);
            });
            operator.coefficients = Coefficients::Constant { diffusion: [1.0; 3], reaction: shift };
            multigrid.set_reaction(shift)?;
            let end = krylov.solve(operator, multigrid, rhs, change, GOAL, &mut |_, _| monitor.poll());
            if !matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel) {
                let (reason, message) = end.explain(&"cg with multigrid", GOAL.tolerance);
                return Err(Failure::new(reason, format!("The viscous term could not be solved. {message}")));
            }
            worst = (worst.0.max(end.iterations), worst.1.max(end.relative_residual));
            mesh.for_rows(&region, Storage::Padded, [&mut next[c]], |row, [out]| {
                out.copy_from_slice(row.of(&old[c], 0));
                vector::block_add_scaled(out, 1.0, row.of_compact(change));
            });
        }
        self.last_solve = Some(worst);
        Ok(())
    }
}
