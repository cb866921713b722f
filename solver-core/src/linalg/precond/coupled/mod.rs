//! Preconditioners for the Jacobian of a reservoir (Lacroix, Vassilevski, Wheeler and Wheeler 2003).
//!
//! Each node, a cell or a well, has N unknowns with its pressure first.

mod decoupling;
mod ilu;
pub(crate) mod layout;
mod lines;
mod pressure;
mod separable;
pub(crate) mod settings;
mod stages;
mod supercoarsening;
#[cfg(test)]
mod tests;
mod two_stage;

use std::sync::Arc;

use self::ilu::Ilu;
use self::layout::Layout;
use self::lines::LineSor;
use self::settings::CoupledPreconditioner;
use self::stages::BlockDiagonal;
use self::two_stage::TwoStage;
use super::Preconditioner;
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::block_csr::BlockCsr;

/// A Jacobian, and what its preconditioners may know beside it.
#[derive(Clone, Copy)]
pub(crate) struct Jacobian<'a, 'b, const N: usize> {
    pub matrix: &'a Arc<BlockCsr<N>>,
    pub layout: &'a Layout,
    /// For a node: the sum of its equations in which the saturations store nothing.
    pub volume_balance: &'b (dyn Fn(usize) -> [f64; N] + Sync),
}

/// What is worth keeping from one Jacobian to the next: the solver of the pressures.
pub(crate) type Kept = Option<Box<dyn Preconditioner>>;

impl CoupledPreconditioner {
    /// What `kept` holds is used in place of a new one.
    pub fn build<'a, const N: usize>(
        &self,
        jacobian: Jacobian<'a, '_, N>,
        kept: &'a mut Kept,
        monitor: &dyn Monitor,
    ) -> Result<Box<dyn Preconditioner + 'a>, Failure> {
        let Jacobian { matrix, layout, .. } = jacobian;
        Ok(match self {
            Self::Auto => Box::new(TwoStage::new(&Default::default(), jacobian, kept, monitor)?),
            Self::Cpr(keys) => Box::new(TwoStage::new(keys, jacobian, kept, monitor)?),
            Self::Scmg(keys) => Box::new(supercoarsening::build(keys, matrix, &layout.sites, monitor)?),
            Self::Lsor(keys) => Box::new(LineSor::new(matrix, &layout.sites, keys.or(1, 1.0))),
            Self::Ilu0 => Box::new(Ilu::new(matrix, &layout.parts)),
            Self::Jacobi => Box::new(BlockDiagonal::jacobi(matrix)),
        })
    }
}
