//! Solvers for the equations of the pressures: the paper's section 5.3, and its (22) and (23) on subdomains.

use std::sync::Arc;

use super::layout::{Aggregates, Site, extent};
use super::lines::LineSor;
use super::separable::Separable;
use super::settings::{ColumnSubdomains, PressureSolver};
use super::stages::{Aggregated, InTurn};
use crate::base::monitor::{Monitor, Quiet};
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::block_csr::BlockCsr;
use crate::linalg::csr::Csr;
use crate::linalg::graph::{Graph, groups};
use crate::linalg::precond::amg::Amg;
use crate::linalg::precond::schwarz::Schwarz;
use crate::linalg::precond::settings::Part;
use crate::linalg::precond::two_level::TwoLevel;
use crate::linalg::precond::{Preconditioner, Setup};
use crate::linalg::properties::Properties;
use crate::linalg::settings::Method;
use crate::linalg::system::System;

const INTERFACE_SWEEPS: usize = 6;

impl PressureSolver {
    /// The one of the shared solvers that this is, or that it has inside.
    fn part(&self) -> Part {
        match self {
            Self::Amg(keys) => Part::Amg(keys.clone()),
            Self::ClassicalAmg(keys) => Part::ClassicalAmg(keys.clone()),
            Self::AmgTriples | Self::Hybrid(_) => Part::ClassicalAmg(Default::default()),
            Self::Direct => Part::Direct,
            Self::Lsor(_) | Self::Separable => Part::Sor(Default::default()),
        }
    }

    pub fn memory_bytes(&self, rows: f64, stored: f64) -> f64 {
        12.0 * stored + self.part().whole().memory_bytes(rows, stored)
    }

    pub fn build(
        &self,
        matrix: &Csr<f64>,
        sites: &[Site],
        monitor: &dyn Monitor,
    ) -> Result<Box<dyn Preconditioner>, Failure> {
        if let Self::Amg(keys) = self {
            return Ok(Box::new(Amg::diffusive(matrix, keys, monitor)?));
        }
        let (system, properties) = (System::Matrix(matrix, None), &Properties::of(matrix));
        let setup = Setup { system, properties, method: Method::Gmres, monitor: &Quiet(monitor) };
        let in_blocks = || Arc::new(BlockCsr::from_scalar(matrix));
        Ok(match self {
            Self::Lsor(keys) => Box::new(LineSor::new(&in_blocks(), sites, keys.or(5, 1.6))),
            Self::Separable => Box::new(Separable::new(matrix, sites)?),
            Self::AmgTriples => {
                // The top and the bottom layer stay by themselves.
                let (fine, bottom) = (in_blocks(), extent(sites)[2] as u32 - 1);
                let triples = Aggregates::of_columns(sites, 1, &|layer| layer.div_ceil(3) + u32::from(layer == bottom));
                let coarse = fine.aggregated(&triples.of, triples.sites.len()).scalar();
                let first =
                    Aggregated::new(triples, 1, self.part().build(&coarse, setup, "the matrix of the triples")?);
                Box::new(InTurn::new(&fine, vec![Box::new(first), Box::new(LineSor::new(&fine, sites, (1, 1.0)))]))
            }
            Self::Hybrid(keys) => Box::new(on_subdomains(matrix, sites, keys, &self.part(), setup)?),
            _ => self.part().build(matrix, setup, "the matrix of the pressures")?,
        })
    }
}

/// The method of `hybrid`, with subdomains of whole columns so that their interfaces can be relaxed by lines.
fn on_subdomains(
    matrix: &Csr<f64>,
    sites: &[Site],
    keys: &ColumnSubdomains,
    local: &Part,
    setup: Setup,
) -> Result<TwoLevel, Failure> {
    let columns = Aggregates::of_columns(sites, 1, &|_| 0);
    let plane = BlockCsr::from_scalar(matrix).aggregated(&columns.of, columns.sites.len()).scalar();
    let part_of_column = Graph::of(&plane).cut(keys.subdomains);
    let part_of: Vec<u32> = columns.of.iter().map(|&column| part_of_column[column as usize]).collect();
    let first = Box::new(Schwarz::new(matrix, &groups(&part_of), keys.overlap, true, local, setup)?);

    let coarse_site = |(node, &site): (usize, &Site)| {
        let is_interior = site.column().is_some() && matrix.row(node).all(|(j, _)| part_of[j] == part_of[node]);
        if is_interior { Site::Apart(u32::MAX - part_of[node]) } else { site }
    };
    let coarse = Aggregates::new(sites.iter().enumerate().map(coarse_site).collect());
    let basis = from_unordered_rows((sites.len(), coarse.sites.len()), |i| [(coarse.of[i] as usize, 1.0)].into_iter())?;
    TwoLevel::new(matrix, first, basis, (keys.form, false), |interfaces| {
        Ok(Box::new(LineSor::new(
            &Arc::new(BlockCsr::from_scalar(interfaces)),
            &coarse.sites,
            (INTERFACE_SWEEPS, keys.relaxation),
        )))
    })
}
