//! Additive Schwarz (Dryja and Widlund 1987), and its restricted form (Cai and Sarkis 1999).
//!
//! ```text
//! M⁻¹ = Σ_k R_kᵀ A_k⁻¹ R_k,   A_k = R_k A R_kᵀ
//! ```
//! R_k picks a subdomain's unknowns and `overlap` layers of their neighbours. The restricted form keeps
//! of each local solution only the subdomain's own part. Subdomains are solved side by side.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::settings::Part;
use super::staged::gather;
use super::{Preconditioner, Setup};
use crate::base::parallel::split_by_lengths;
use crate::base::stop::Failure;
use crate::linalg::assemble::{select, too_large, transpose};
use crate::linalg::csr::{Csr, MAX_INDEX};
use crate::linalg::graph::Graph;
use crate::linalg::partition::Subdomains;

/// The keys of `schwarz`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SchwarzSettings {
    pub subdomains: Subdomains,
    /// The layers of neighbours that each subdomain takes in.
    #[schema(maximum = 100)]
    overlap: usize,
    /// Whether the overlap is only read. That takes fewer iterations, but is not symmetric.
    pub restricted: bool,
    /// The solver of each subdomain.
    pub(super) local: Part,
}

impl Default for SchwarzSettings {
    fn default() -> Self {
        Self { subdomains: Subdomains::Count(16), overlap: 1, restricted: false, local: Part::Direct }
    }
}

pub(super) struct Schwarz {
    /// Each subdomain's solver and size.
    solvers: Vec<(Box<dyn Preconditioner>, usize)>,
    /// The unknowns of all subdomains in a row, and the matrix that sums their solutions.
    unknowns: Vec<u32>,
    extension: Csr<f32>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl SchwarzSettings {
    pub(super) fn build(&self, matrix: &Csr<f64>, setup: Setup) -> Result<Schwarz, Failure> {
        Schwarz::new(
            matrix,
            &self.subdomains.cut(matrix, setup.system)?,
            self.overlap,
            self.restricted,
            &self.local,
            setup,
        )
    }
}

impl Schwarz {
    /// `parts` has each subdomain's own unknowns, rising.
    pub fn new(
        matrix: &Csr<f64>,
        parts: &[Vec<u32>],
        overlap: usize,
        restricted: bool,
        local: &Part,
        setup: Setup,
    ) -> Result<Self, Failure> {
        let graph = (overlap > 0).then(|| Graph::of(matrix));
        let subdomain = |(number, own): (usize, &Vec<u32>)| {
            let members = graph.as_ref().map_or_else(|| own.clone(), |graph| widened(own, overlap, graph));
            let block = select(matrix, &members, members.len(), |j| members.binary_search(&(j as u32)).ok())?;
            Ok((local.build(&block, setup, &format!("subdomain {}", number + 1))?, members))
        };
        let subdomains: Vec<Result<_, Failure>> = parts.par_iter().enumerate().map(subdomain).collect();

        let (mut solvers, mut unknowns, mut restriction) = (Vec::new(), Vec::new(), Csr::empty(matrix.rows()));
        for (subdomain, own) in subdomains.into_iter().zip(parts) {
            let (solver, members) = subdomain?;
            if unknowns.len() + members.len() > MAX_INDEX {
                return Err(too_large());
            }
            for i in &members {
                restriction.push_row((!restricted || own.binary_search(i).is_ok()).then_some((*i as usize, 1.0)));
            }
            solvers.push((solver, members.len()));
            unknowns.extend(members);
        }
        let (rhs, solution) = (vec![0.0; unknowns.len()], vec![0.0; unknowns.len()]);
        Ok(Self { solvers, unknowns, extension: transpose(&restriction), rhs, solution })
    }
}

fn widened(own: &[u32], layers: usize, graph: &Graph) -> Vec<u32> {
    let (mut members, mut front) = (own.to_vec(), own.to_vec());
    for _ in 0..layers {
        let neighbours = front.iter().flat_map(|&i| graph.neighbours(i as usize)).map(|j| j as u32);
        front = neighbours.filter(|j| members.binary_search(j).is_err()).collect();
        front.sort_unstable();
        front.dedup();
        members.extend(&front);
        members.sort();
    }
    members
}

impl Preconditioner for Schwarz {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        gather(r, &self.unknowns, &mut self.rhs);
        let [rhs, solutions] = [&mut self.rhs, &mut self.solution]
            .map(|all| split_by_lengths(all, self.solvers.iter().map(|solver| solver.1)));
        (&mut self.solvers, rhs, solutions)
            .into_par_iter()
            .for_each(|((solver, _), rhs, solution)| solver.apply(rhs, solution));
        self.extension.multiply_with(&self.solution, z, |_, _, sum| sum);
    }

    fn figures(&self) -> Vec<(&'static str, Value)> {
        vec![("subdomains", self.solvers.len().into())]
    }
}
