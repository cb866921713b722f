//! Multigrid incomplete factorisation (Il'in 2023), with the K-cycles of Batalov, Gurin and Il'in.
//!
//! Counted from 1, a node has 3, 2, 1 or 0 odd indices, which puts it in the set of cell centres, face
//! centres, edge midpoints or coarse nodes. A seven-point stencil couples each set only to the next.
//! ```text
//! M = (G + L) G⁻¹ (G + U),   G_k = A_kk - (1 - θ) diag(H) - θ Diag(H 1),   H = A_{k,k-1} G_{k-1}⁻¹ A_{k-1,k}
//! G_4 = A_44 - H is the seven-point matrix of the next level
//! w_k = G_k⁻¹ (r_k - A_{k,k-1} w_{k-1}),      z_k = w_k - G_k⁻¹ A_{k,k+1} z_{k+1}
//! ```
//! K(a, b) solves with G_4 by a flexible steps on the next level, and ends each level with b steps of
//! minimal residual. The unknowns are numbered once, so that each level is the tail of the one above.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::dilu::{pivot, upper_sum, zero_pivot};
use super::jacobi::Jacobi;
use super::staged::{BOTH, LOWER, Renumbered, Staged, UPPER};
use super::{Preconditioner, Setup, Symmetry, coarsest};
use crate::base::parallel::{BLOCK, for_chunks, generate};
use crate::base::stop::Failure;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::boxes::Node;
use crate::linalg::csr::Csr;
use crate::linalg::graph::{Graph, groups};
use crate::linalg::krylov::Krylov;
use crate::linalg::operator::Operator;
use crate::linalg::settings::Method;
use crate::linalg::vector;

/// Unless `levels` is given, a grid of at most this many nodes is the last.
const COARSEST: usize = 300;
/// The sets of a level that are not coarse, and so the number of the one that is.
const FINE_SETS: usize = 3;

/// The keys of `mgif`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MgifSettings {
    /// The most grids. By default it coarsens to 300 nodes.
    #[schema(minimum = 2, maximum = 100)]
    levels: Option<usize>,
    /// a of K(a, b): the flexible steps on each coarser level.
    #[schema(maximum = 4)]
    steps_down: usize,
    /// b of K(a, b): the steps of minimal residual at the end of each level.
    #[schema(maximum = 10)]
    steps_up: usize,
    /// θ: the share of the dropped fill that is added to the diagonal.
    #[schema(minimum = 0.0, maximum = 1.0)]
    compensation: f64,
    /// θ for the midpoints of edges, if it is to differ.
    #[schema(minimum = 0.0, maximum = 1.0)]
    edge_compensation: Option<f64>,
    /// With this ω the pivots are the diagonal over ω, which is SSOR on one grid.
    #[schema(exclusive_minimum = 0.0, exclusive_maximum = 2.0)]
    relaxation: Option<f64>,
    smoothing: Smoothing,
    /// Use the backward sweep as the paper prints it, which is not symmetric.
    printed_sweep: bool,
}

/// What surrounds the cycle on the finest grid. The paper's `printed` form multiplies the factors, and is far worse.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Smoothing {
    None,
    GaussSeidel,
    Printed,
}

impl Default for MgifSettings {
    fn default() -> Self {
        Self {
            levels: None,
            steps_down: 2,
            steps_up: 1,
            compensation: 1.0,
            edge_compensation: None,
            relaxation: None,
            smoothing: Smoothing::None,
            printed_sweep: false,
        }
    }
}

pub(super) struct Mgif {
    finest: Level,
    /// Room for a residual and a correction, if it smooths.
    work: [Vec<f64>; 2],
}

struct Level {
    /// Shared with the inner iteration of the level above.
    sets: Arc<Staged>,
    inverse_pivots: Vec<f64>,
    coarse: Coarse,
    coarse_rhs: Vec<f64>,
    /// Room for a residual and its image, if there are steps on the way up.
    work: [Vec<f64>; 2],
    settings: MgifSettings,
}

enum Coarse {
    /// With its unknowns and entries.
    Exact(Box<dyn Preconditioner>, (usize, usize)),
    Level(Box<Level>, Option<Krylov>),
}

impl MgifSettings {
    pub(super) fn varies(&self) -> bool {
        self.steps_down + self.steps_up > 0
    }

    pub(super) fn symmetry(&self) -> Symmetry {
        if self.printed_sweep { Symmetry::None } else { Symmetry::Exact }
    }

    pub(super) fn build(&self, matrix: &Csr<f64>, setup: Setup) -> Result<Renumbered<Mgif>, Failure> {
        let grid = setup.system.grid("mgif")?;
        grid.require_star(matrix, "mgif")?;
        let halved = |shape: &Node| {
            let nodes: usize = shape.iter().product();
            (nodes > if self.levels.is_some() { 1 } else { COARSEST }).then(|| shape.map(|nodes| (nodes / 2).max(1)))
        };
        let mut shapes: Vec<Node> = std::iter::successors(Some(grid.shape), halved).collect();
        let levels = if self.relaxation.is_some() { 2 } else { self.levels.unwrap_or(usize::MAX) };
        // Those that are split into sets: all but the last, and at least one.
        shapes.truncate((shapes.len().min(levels) - 1).max(1));

        let set_of = |unknown: usize| {
            let node = grid.node(unknown);
            let odd = |level: usize| {
                (0..3).filter(|&axis| shapes[level][axis] > 1 && (node[axis] + 1) >> level & 1 == 1).count()
            };
            let level = (0..shapes.len()).find(|&level| odd(level) > 0);
            level.map_or(FINE_SETS * shapes.len(), |level| FINE_SETS * (level + 1) - odd(level)) as u32
        };
        let sets: Vec<u32> = generate(matrix.rows(), set_of);
        let mut lengths = vec![0; FINE_SETS * shapes.len() + 1];
        sets.iter().for_each(|&set| lengths[set as usize] += 1);
        let order = groups(&sets).concat();
        let room = if self.smoothing == Smoothing::None { 0 } else { matrix.rows() };
        Renumbered::new(matrix, order.clone(), |matrix| {
            Ok(Mgif { finest: self.level(matrix, &lengths, &order, setup)?, work: [vec![0.0; room], vec![0.0; room]] })
        })
    }

    /// `lengths` are those of the sets from this level on, and `rows` its unknowns' numbers for the user.
    fn level(&self, matrix: Csr<f64>, lengths: &[usize], rows: &[u32], setup: Setup) -> Result<Level, Failure> {
        setup.monitor.poll()?;
        let (size, fine) = (matrix.rows(), lengths[..FINE_SETS].iter().sum::<usize>());
        let sets = Staged::new(matrix, lengths[..FINE_SETS].iter().copied().chain([size - fine]));
        let mut pivots = self.pivots(&sets);
        if let Some(i) = pivots.iter().position(|pivot| !pivot.is_normal()) {
            return Err(zero_pivot("mgif", rows[i] as usize));
        }
        let coarse = if let Some(relaxation) = self.relaxation {
            let diagonal = from_unordered_rows((size - fine, size - fine), |i| {
                [(i, sets.diagonal(fine + i) / relaxation)].into_iter()
            })?;
            Coarse::Exact(Box::new(Jacobi::new(&diagonal)), (size - fine, size - fine))
        } else {
            let matrix = schur_complement(&sets, &pivots)?;
            if lengths.len() == FINE_SETS + 1 {
                Coarse::Exact(coarsest::solver(&matrix, setup.monitor)?, (matrix.rows(), matrix.stored()))
            } else {
                let method = if setup.properties.is_symmetric() { Method::Fcg } else { Method::Gcr };
                let krylov = (self.steps_down > 0).then(|| Krylov::new(method, matrix.rows(), self.steps_down));
                Coarse::Level(Box::new(self.level(matrix, &lengths[FINE_SETS..], &rows[fine..], setup)?), krylov)
            }
        };
        vector::transform(&mut pivots, f64::recip);
        let work = [(); 2].map(|()| vec![0.0; if self.steps_up > 0 { size } else { 0 }]);
        Ok(Level {
            sets: Arc::new(sets),
            inverse_pivots: pivots,
            coarse,
            coarse_rhs: vec![0.0; size - fine],
            work,
            settings: self.clone(),
        })
    }

    /// G of the fine sets.
    fn pivots(&self, sets: &Staged) -> Vec<f64> {
        let (mut pivots, mut upper_sums) = (Vec::new(), Vec::new());
        for (set, members) in sets.stages[..FINE_SETS].iter().enumerate() {
            let compensation = self.edge_compensation.filter(|_| set + 1 == FINE_SETS).unwrap_or(self.compensation);
            let new = generate(members.len(), |k| match self.relaxation {
                Some(relaxation) => sets.diagonal(members.start + k) / relaxation,
                None => pivot(&sets.matrix, members.start + k, compensation, &pivots, &upper_sums),
            });
            pivots.extend(new);
            upper_sums.extend(generate(members.len(), |k| upper_sum(&sets.matrix, members.start + k)));
        }
        pivots
    }
}

/// G_4.
fn schur_complement(sets: &Staged, pivots: &[f64]) -> Result<Csr<f64>, Failure> {
    let (matrix, fine) = (&sets.matrix, pivots.len());
    let mut coarse = from_unordered_rows((matrix.rows() - fine, matrix.rows() - fine), |i| {
        let through = |(edge, a): (usize, f64)| {
            matrix.row(edge).filter(move |&(j, _)| j >= fine).map(move |(j, b)| (j - fine, -(a * (b / pivots[edge]))))
        };
        [(i, sets.diagonal(fine + i))]
            .into_iter()
            .chain(matrix.row(fine + i).filter(|&(j, _)| j < fine).flat_map(through))
    })?;
    // Among voxels, dropping the fill can cut a cluster loose. With zero row sums it would be singular, so it is tied down.
    let clusters = groups(&Graph::of(&coarse).components());
    for cluster in clusters.iter().filter(|_| clusters.len() > 1) {
        let total: f64 = cluster.iter().flat_map(|&i| coarse.row(i as usize)).map(|(_, a)| a).sum();
        let (first, scale) = (cluster[0] as usize, sets.diagonal(fine + cluster[0] as usize));
        if let Some(at) = coarse.position(first, first).filter(|_| total / scale < 1e-10 * cluster.len() as f64) {
            coarse.values[at] += 0.5 * scale;
        }
    }
    Ok(coarse)
}

impl Preconditioner for Level {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let (sets, inverse) = (&self.sets, &self.inverse_pivots);
        (0..FINE_SETS).for_each(|set| sets.sweep::<LOWER>(set, z, |i, _, sum| (r[i] - sum) * inverse[i]));
        sets.sweep::<LOWER>(FINE_SETS, z, |i, _, sum| r[i] - sum);
        let (rhs, tail) = (&mut self.coarse_rhs, &mut z[inverse.len()..]);
        vector::copy(rhs, tail);
        match &mut self.coarse {
            Coarse::Exact(solver, _) => solver.apply(rhs, tail),
            Coarse::Level(level, None) => level.apply(rhs, tail),
            Coarse::Level(level, Some(krylov)) => {
                let coarse_sets = level.sets.clone();
                krylov.take_steps(self.settings.steps_down, &coarse_sets.matrix, level.as_mut(), rhs, tail);
            }
        }
        for set in 0..FINE_SETS {
            // In rising order each set sees w of the next, as printed, and not z.
            let set = if self.settings.printed_sweep { set } else { FINE_SETS - 1 - set };
            sets.sweep::<UPPER>(set, z, |i, w, sum| w - sum * inverse[i]);
        }
        let [residual, image] = &mut self.work;
        for _ in 0..self.settings.steps_up {
            sets.matrix.residual(r, z, residual);
            let (curvature, length) = (sets.matrix.apply_with_dot(residual, image), vector::norm(image));
            if length > 0.0 {
                vector::add_scaled(z, curvature / length / length, residual);
            }
        }
    }
}

impl Preconditioner for Mgif {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let (sets, smoothing) = (self.finest.sets.clone(), self.finest.settings.smoothing);
        if smoothing == Smoothing::None {
            return self.finest.apply(r, z);
        }
        let [residual, correction] = &mut self.work;
        let relaxed = |i: usize, _, sum: f64| (r[i] - sum) / sets.diagonal(i);
        (0..=FINE_SETS).for_each(|set| sets.sweep::<LOWER>(set, z, relaxed));
        if smoothing == Smoothing::GaussSeidel {
            sets.matrix.residual(r, z, residual);
            self.finest.apply(residual, correction);
            vector::add_scaled(z, 1.0, correction);
            (0..=FINE_SETS).rev().for_each(|set| sets.sweep::<BOTH>(set, z, relaxed));
        } else {
            let root = |i: usize| sets.diagonal(i).abs().sqrt();
            for_chunks(residual, BLOCK, &|first, chunk| {
                (first..).zip(chunk).for_each(|(i, scaled)| *scaled = root(i) * z[i])
            });
            self.finest.apply(residual, z);
            (0..=FINE_SETS)
                .rev()
                .for_each(|set| sets.sweep::<UPPER>(set, z, |i, y, sum| (root(i) * y - sum) / sets.diagonal(i)));
        }
    }

    fn hierarchy(&self) -> Vec<(usize, usize)> {
        let (mut sizes, mut level) = (Vec::new(), &self.finest);
        loop {
            sizes.push((level.sets.matrix.rows(), level.sets.matrix.stored()));
            match &level.coarse {
                Coarse::Exact(_, last) => return [sizes, vec![*last]].concat(),
                Coarse::Level(next, _) => level = next,
            }
        }
    }
}
