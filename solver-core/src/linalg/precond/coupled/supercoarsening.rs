//! Supercoarsening multigrid: the paper's section 4.
//!
//! One sweep of line relaxation is followed by a V-cycle on the plane grid whose nodes are 2 x 2 whole columns.
//! Every coarse matrix sums the rows and the columns of its aggregates. The added correction then works on the
//! residual that is left, with 4 x 4 columns and all layers.

use std::sync::Arc;

use super::layout::{Aggregates, Site, extent};
use super::lines::LineSor;
use super::settings::ScmgSettings;
use super::stages::{Aggregated, InTurn};
use crate::base::monitor::Monitor;
use crate::base::stop::Failure;
use crate::linalg::block_csr::BlockCsr;
use crate::linalg::precond::{Preconditioner, coarsest};

/// A plane grid with at most this many nodes along each axis is solved exactly.
const COARSEST_SIDE: usize = 3;
const CORRECTION_WIDTH: u32 = 4;
const CORRECTION_SWEEPS: usize = 8;

pub(super) fn build<const N: usize>(
    keys: &ScmgSettings,
    matrix: &Arc<BlockCsr<N>>,
    sites: &[Site],
    monitor: &dyn Monitor,
) -> Result<InTurn, Failure> {
    let mut stages: Vec<Box<dyn Preconditioner>> = vec![
        Box::new(LineSor::new(matrix, sites, (1, 1.0))),
        Box::new(plane_correction(keys, matrix, sites, monitor)?),
    ];
    if keys.correction {
        let sweeps = (CORRECTION_SWEEPS, keys.relaxation);
        stages.push(Box::new(layered_correction(matrix, sites, &|coarse, sites| {
            Box::new(LineSor::new(coarse, sites, sweeps))
        })));
    }
    Ok(InTurn::new(matrix, stages))
}

fn plane_correction<const N: usize>(
    keys: &ScmgSettings,
    fine: &BlockCsr<N>,
    sites: &[Site],
    monitor: &dyn Monitor,
) -> Result<Aggregated, Failure> {
    let aggregates = Aggregates::of_columns(sites, 2, &|_| 0);
    let (matrix, sites) = (Arc::new(fine.aggregated(&aggregates.of, aggregates.sites.len())), &aggregates.sites);
    let cycle = if extent(sites).iter().all(|&side| side <= COARSEST_SIDE) {
        coarsest::solver(&matrix.scalar(), monitor)?
    } else {
        let sweeps = || Box::new(LineSor::new(&matrix, sites, (keys.sweeps, keys.relaxation)));
        Box::new(InTurn::new(
            &matrix,
            vec![sweeps(), Box::new(plane_correction(keys, &matrix, sites, monitor)?), sweeps()],
        ))
    };
    Ok(Aggregated::new(aggregates, N, cycle))
}

type CoarseSolver<'a, const N: usize> = &'a dyn Fn(&Arc<BlockCsr<N>>, &[Site]) -> Box<dyn Preconditioner>;

pub(super) fn layered_correction<const N: usize>(
    fine: &BlockCsr<N>,
    sites: &[Site],
    solver: CoarseSolver<N>,
) -> Aggregated {
    let aggregates = Aggregates::of_columns(sites, CORRECTION_WIDTH, &|layer| layer);
    let coarse = solver(&Arc::new(fine.aggregated(&aggregates.of, aggregates.sites.len())), &aggregates.sites);
    Aggregated::new(aggregates, N, coarse)
}
