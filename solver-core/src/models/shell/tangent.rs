//! The linear system of a Newton step. Its factors are kept while they make GMRES converge in a few steps.

use super::contact::Contact;
use super::dual::Block;
use super::structure::Structure;
use super::supports::Hold;
use crate::base::formula::Point;
use crate::base::monitor::{Monitor, Quiet};
use crate::base::point::{self, ORIGIN, dot, plus, times};
use crate::base::stop::Failure;
use crate::linalg::csr::Csr;
use crate::linalg::frontal::{Cells, Frontal};
use crate::linalg::krylov::{Goal, Krylov, Stop};
use crate::linalg::operator::Operator;
use crate::linalg::precond::{Preconditioner, PreconditionerSettings};
use crate::linalg::settings::Method;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::linalg::{SolverSettings, direct, vector};

/// Relative to a node's stiffness: what keeps the tangent of a slack membrane regular.
const SLACK: f64 = 1e-11;
/// The iterations that old factors get, and new ones.
const PATIENCE: [usize; 2] = [8, 30];
/// Relative to the nodes' stiffness. A larger difference from the transpose is more than rounding.
const ASYMMETRY: f64 = 1e-13;

pub(super) struct Tangent<'a> {
    structure: &'a Structure,
    settings: &'a SolverSettings,
    /// In blocks of 3 by 3, with held directions and free motions anchored.
    matrix: Csr<f64>,
    /// The pairs in contact that its pattern has room for.
    pairs: Vec<[u32; 4]>,
    /// The force that takes the supports' motion to the other nodes.
    carried: Vec<f64>,
    factors: Option<Frontal>,
    krylov: Krylov,
    pub factorisations: usize,
}

pub(super) fn is_direct(settings: &SolverSettings) -> bool {
    matches!(settings.preconditioner, PreconditionerSettings::Auto | PreconditionerSettings::Direct)
        && matches!(settings.method, Method::Auto | Method::Direct)
}

/// Where the three rows of a block begin among the values.
#[inline(always)]
fn rows_of(matrix: &Csr<f64>, row: usize, column: usize) -> Option<[usize; 3]> {
    let (first, width) = (matrix.position(3 * row, 3 * column)?, matrix.span(3 * row).len());
    Some([first, first + width, first + 2 * width])
}

#[inline(always)]
fn change_block(matrix: &mut Csr<f64>, row: usize, column: usize, change: impl Fn(Block) -> Block) {
    let rows = rows_of(matrix, row, column).expect("the pattern has every pair of nodes that meet");
    let block = change(rows.map(|at| [matrix.values[at], matrix.values[at + 1], matrix.values[at + 2]]));
    rows.into_iter().zip(block).for_each(|(at, row)| matrix.values[at..at + 3].copy_from_slice(&row));
}

impl<'a> Tangent<'a> {
    pub fn new(structure: &'a Structure, settings: &'a SolverSettings) -> Self {
        let size = 3 * structure.node_count();
        let (matrix, krylov) = (Csr::empty(size), Krylov::new(Method::Gmres, size, PATIENCE[1]));
        Self {
            structure,
            settings,
            matrix,
            pairs: Vec::new(),
            carried: vec![0.0; size],
            factors: None,
            krylov,
            factorisations: 0,
        }
    }

    /// The nodes of each triangle's patch and of each pair.
    fn cells(&self) -> impl Iterator<Item = &[u32]> {
        let patches = self.structure.patches.iter().map(|patch| &patch[..self.structure.patch_size()]);
        patches.chain(self.pairs.iter().map(|pair| &pair[..]))
    }

    fn make_room(&mut self, contact: Option<&Contact>) {
        let has_room = |nodes: [u32; 4]| {
            nodes.iter().all(|&other| rows_of(&self.matrix, nodes[0] as usize, other as usize).is_some())
        };
        if self.matrix.rows() > 0
            && contact.iter().flat_map(|contact| &contact.touches).all(|touch| has_room(touch.nodes))
        {
            return;
        }
        self.pairs = contact.iter().flat_map(|contact| contact.close_pairs()).collect();
        let mut neighbours = vec![Vec::new(); self.structure.node_count()];
        self.cells()
            .for_each(|nodes| nodes.iter().for_each(|&node| neighbours[node as usize].extend_from_slice(nodes)));
        (self.matrix, self.factors) = (Csr::empty(3 * neighbours.len()), None);
        for mut nodes in neighbours {
            nodes.sort_unstable();
            nodes.dedup();
            let row = || nodes.iter().flat_map(|&node| (0..3).map(move |axis| (3 * node as usize + axis, 0.0)));
            (0..3).for_each(|_| self.matrix.push_row(row()));
        }
    }

    /// `f` is the residual to be solved for, which has the way that each hold must still go, times its node's stiffness.
    pub fn assemble(&mut self, u: &[Point], factor: f64, contact: Option<&Contact>, f: &[Point]) {
        self.make_room(contact);
        let (structure, matrix) = (self.structure, &mut self.matrix);
        matrix.values.fill(0.0);
        let mut add = |row: u32, column: u32, block: &Block| {
            change_block(matrix, row as usize, column as usize, |old| [0, 1, 2].map(|k| plus(old[k], 1.0, block[k])));
        };
        structure.tangent(u, factor, &mut add);
        contact.inspect(|contact| contact.tangent(&mut add));

        let (stiffness, mut ways) = (&structure.stiffness_at_rest, vec![ORIGIN; u.len()]);
        for &Hold { node, direction, .. } in &structure.supports.holds {
            ways[node] = plus(ways[node], dot(f[node], direction) / stiffness[node], direction);
        }
        matrix.apply(ways.as_flattened(), &mut self.carried);
        structure.supports.project(self.carried.as_chunks_mut().0);
        for &Hold { node, direction, .. } in &structure.supports.holds {
            let others: Vec<usize> = matrix.row(3 * node).step_by(3).map(|entry| entry.0 / 3).collect();
            for other in others {
                change_block(matrix, other, node, |block| block.map(|row| plus(row, -dot(row, direction), direction)));
                change_block(matrix, node, other, |block| {
                    let along = point::weighted(direction.into_iter().zip(block));
                    [0, 1, 2].map(|k| plus(block[k], -direction[k], along))
                });
            }
            let spring = direction.map(|share| times(share * stiffness[node], direction));
            change_block(matrix, node, node, |block| [0, 1, 2].map(|k| plus(block[k], 1.0, spring[k])));
        }
        let slack = (0..3 * u.len()).filter(|_| !structure.bends()).map(|unknown| (unknown, SLACK));
        for (unknown, share) in structure.free_motions.anchors.iter().map(|&anchor| (anchor, 1.0)).chain(slack) {
            matrix.position(unknown, unknown).inspect(|&at| matrix.values[at] += share * stiffness[unknown / 3]);
        }
    }

    fn factorise(&mut self, places: &[Point], monitor: &dyn Monitor) -> Result<(), Failure> {
        let mut factors = match self.factors.take() {
            Some(planned) => planned,
            None => {
                let width = self.cells().map(<[u32]>::len).max().unwrap_or(0);
                let cells = Cells {
                    nodes: self.cells().flat_map(|nodes| nodes.iter().copied().cycle().take(width)).collect(),
                    centres: self
                        .cells()
                        .map(|nodes| point::mean(nodes.iter().map(|&node| places[node as usize])))
                        .collect(),
                    known_as: (0..places.len() as u32).map(|node| (node, 3)).collect(),
                };
                Frontal::plan(&self.matrix, cells, &|node, unknowns| unknowns.extend(3 * node..3 * node + 3))
            }
        };
        let scales: Vec<f64> =
            self.structure.stiffness_at_rest.iter().flat_map(|stiffness| [stiffness.sqrt().recip(); 3]).collect();
        factors.factorise(&self.matrix, &scales, monitor)?;
        (self.factors, self.factorisations) = (Some(factors), self.factorisations + 1);
        Ok(())
    }

    /// Solves for the `f` of the last assembly, and returns the reduction that was reached.
    /// `has_moved_little` says that the last factors may still serve.
    pub fn solve(
        &mut self,
        (f, u): (&[f64], &[Point]),
        reduction: f64,
        has_moved_little: bool,
        delta: &mut [f64],
        monitor: &dyn Monitor,
    ) -> Result<f64, Failure> {
        let (structure, mut b) = (self.structure, f.to_vec());
        vector::add_scaled(&mut b, -1.0, &self.carried);
        structure.free_motions.remove_from(&mut b);
        if !is_direct(self.settings) {
            let system = System::Matrix(&self.matrix, None);
            delta.fill(0.0);
            let report =
                Solver::new(system, self.settings, &Quiet(monitor))?.solve(system, &b, delta, None, &Quiet(monitor));
            structure.free_motions.remove_from(delta);
            return if report.relative_residual < 1e-3 {
                Ok(report.relative_residual)
            } else {
                report.into_result().map(|report| report.relative_residual)
            };
        }
        let mut is_new = !has_moved_little || self.factors.is_none();
        loop {
            if is_new {
                self.factorise(&structure.places(u), monitor)?;
            }
            delta.fill(0.0);
            let factors = self.factors.as_mut().expect("the matrix has been factorised");
            let goal = Goal { tolerance: reduction, max_iterations: PATIENCE[usize::from(is_new)] };
            let (operator, mut inverse) = (Unanchored(structure, &self.matrix), Centred(structure, factors));
            let end = self.krylov.solve(&operator, &mut inverse, &b, delta, goal, &mut |_, _| monitor.poll());
            monitor.poll()?;
            if matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel) || (is_new && end.relative_residual < 0.5) {
                return Ok(end.relative_residual);
            } else if std::mem::replace(&mut is_new, true) {
                return Err(Failure::breakdown(
                    "The stiffness is singular, so some part of the structure is not held.",
                ));
            }
        }
    }

    /// Whether a small disturbance would grow. Without symmetry, as under most follower loads, it cannot be told.
    pub fn is_unstable(&self) -> Result<bool, Failure> {
        let (matrix, stiffness) = (&self.matrix, &self.structure.stiffness_at_rest);
        let is_mirrored = |i: usize, (j, a): (usize, f64)| {
            j <= i || (a - matrix.get(j, i)).abs() <= ASYMMETRY * (stiffness[i / 3] + stiffness[j / 3])
        };
        Ok((0..matrix.rows()).all(|i| matrix.row(i).all(|entry| is_mirrored(i, entry)))
            && !direct::is_definite(matrix)?)
    }
}

/// The true tangent, for displacements without free motions.
struct Unanchored<'a>(&'a Structure, &'a Csr<f64>);

impl Operator for Unanchored<'_> {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.1.apply(x, y);
        self.0
            .free_motions
            .anchors
            .iter()
            .for_each(|&anchor| y[anchor] -= self.0.stiffness_at_rest[anchor / 3] * x[anchor]);
        self.0.free_motions.remove_from(y);
    }

    fn apply_absolute(&self, x: &[f64], y: &mut [f64]) {
        self.1.apply_absolute(x, y);
    }
}

struct Centred<'a>(&'a Structure, &'a mut Frontal);

impl Preconditioner for Centred<'_> {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self.1.apply(r, z);
        self.0.free_motions.remove_from(z);
    }
}
