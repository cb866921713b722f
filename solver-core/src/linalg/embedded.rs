//! Many solves with one matrix that is like a box's Laplacian on some of its cells, by the fictitious domain
//! method (Garbey and Vassilevski 2001, section 4.2).
//!
//! ```text
//! M⁻¹ = T C⁻¹ Tᵀ
//! ```
//! C is the Laplacian of the whole box, and T picks the matrix's cells. The count of iterations does not
//! depend on the spacing, but grows where the shape has narrow passages; `auto` then takes amg.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::auto::{self, Attempt};
use super::boxes::BoxOperator;
use super::csr::Csr;
use super::krylov::recycled::{Keeping, Recycled};
use super::krylov::{Goal, Krylov, Stop};
use super::operator::Operator;
use super::precond::{Preconditioner, PreconditionerSettings, Setup};
use super::properties::Properties;
use super::settings::{Method, SolverSettings};
use super::system::System;
use super::vector;
use crate::base::monitor::Monitor;
use crate::base::parallel::{BLOCK, for_chunks};
use crate::base::stop::Failure;

/// What the fictitious domain must reach on a trial, for `auto` to keep it.
const TRIAL: Goal = Goal { tolerance: 1e-8, max_iterations: 40 };
/// The directions that one solve may need. With less room than this, the store starts again.
const DIRECTIONS_OF_A_SOLVE: usize = 25;

/// What a solve keeps for the starting guess of later ones.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reuse {
    Solutions,
    Directions,
    None,
}

impl Reuse {
    /// The pairs of vectors that are kept.
    pub fn capacity(self) -> usize {
        match self {
            Self::Solutions => 16,
            Self::Directions => 120,
            Self::None => 0,
        }
    }
}

/// Where a matrix's unknowns lie in a box.
pub(crate) struct Embedding {
    pub operator: BoxOperator,
    /// The box's number of each unknown.
    pub cells: Vec<u32>,
    /// One unknown of each part of the matrix that has constants in its null space.
    pub anchors: Vec<usize>,
}

pub(crate) struct EmbeddedSolver {
    matrix: Csr<f64>,
    attempt: Attempt,
    preconditioner: Box<dyn Preconditioner>,
    krylov: Krylov,
    max_iterations: usize,
    reuse: Reuse,
    pub recycled: Recycled,
    guess: Vec<f64>,
}

impl EmbeddedSolver {
    pub fn new(
        matrix: Csr<f64>,
        embedding: &Embedding,
        settings: &SolverSettings,
        reuse: Reuse,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (size, properties) = (matrix.rows(), Properties::of(&matrix));
        let whole_box = System::Box { operator: &embedding.operator, solved_often: true };
        let structured =
            whole_box.structured_preconditioner(settings.method).filter(|_| settings.method != Method::Direct);
        let prepare = |structured: Option<PreconditionerSettings>| {
            let mut attempt = auto::plan(settings, &properties, structured)?.remove(0);
            let preconditioner = if attempt.preconditioner.needs_box() {
                if matches!(settings.method, Method::Auto | Method::Direct) {
                    let is_symmetric = properties.is_symmetric() && attempt.method != Method::Richardson;
                    attempt.method = if is_symmetric { Method::Cg } else { Method::Gcr };
                }
                FictitiousDomain::build(embedding, &attempt, monitor)?
            } else {
                build_anchored(&matrix, &embedding.anchors, &attempt, monitor)?
            };
            let krylov = Krylov::with_settings(attempt.method, size, settings);
            Ok::<_, Failure>((attempt, preconditioner, krylov))
        };
        let (mut attempt, mut preconditioner, mut krylov) = prepare(structured)?;
        if settings.preconditioner == PreconditionerSettings::Auto && attempt.preconditioner.needs_box() {
            let (mut b, mut x) = (vec![0.0; size], (0..size).map(vector::pseudorandom).collect::<Vec<_>>());
            matrix.apply(&x, &mut b);
            vector::fill(&mut x, 0.0);
            let trial = krylov.solve(&matrix, preconditioner.as_mut(), &b, &mut x, TRIAL, &mut |_, _| monitor.poll());
            if trial.stop != Stop::Converged {
                (attempt, preconditioner, krylov) = prepare(None)?;
            }
        }
        if reuse == Reuse::Directions {
            (attempt.method, krylov) = (Method::Gcr, Krylov::new(Method::Richardson, size, 0));
        }
        let domain = if attempt.preconditioner.needs_box() { " on the fictitious domain" } else { "" };
        monitor.info(format!("The pressure is solved by {attempt}{domain}."));
        let (recycled, guess) = (Recycled::new(size, reuse.capacity()), vec![0.0; size]);
        let max_iterations = settings.max_iterations;
        Ok(Self { matrix, attempt, preconditioner, krylov, max_iterations, reuse, recycled, guess })
    }

    /// Overwrites `x`. Returns the iterations and the relative residual.
    pub fn solve(
        &mut self,
        b: &[f64],
        x: &mut [f64],
        tolerance: f64,
        monitor: &dyn Monitor,
    ) -> Result<(usize, f64), Failure> {
        let Self { matrix, krylov, recycled, guess, .. } = self;
        let (goal, preconditioner) =
            (Goal { tolerance, max_iterations: self.max_iterations }, self.preconditioner.as_mut());
        recycled.project(0, b, guess);
        vector::copy(x, guess);
        let poll = &mut |_, _| monitor.poll();
        let end = match self.reuse {
            Reuse::Directions => {
                krylov.solve(matrix, &mut Keeping { recycled, operator: matrix, preconditioner }, b, x, goal, poll)
            }
            _ => krylov.solve(matrix, preconditioner, b, x, goal, poll),
        };
        if !matches!(end.stop, Stop::Converged | Stop::AtRoundingLevel) {
            let (reason, message) = end.explain(&self.attempt, tolerance);
            return Err(Failure::new(reason, message));
        }
        let needed = if self.reuse == Reuse::Directions { DIRECTIONS_OF_A_SOLVE } else { 1 };
        if self.reuse != Reuse::None && end.iterations > 0 {
            if recycled.room() < needed {
                recycled.forget();
                recycled.add(matrix, x);
            } else if self.reuse == Reuse::Solutions {
                vector::update(guess, x, |guess, x| x - guess);
                recycled.add(matrix, guess);
            }
        }
        Ok((end.iterations, end.relative_residual))
    }
}

/// A doubled diagonal entry makes a singular part regular, and changes no solution but for a constant.
fn build_anchored(
    matrix: &Csr<f64>,
    anchors: &[usize],
    attempt: &Attempt,
    monitor: &dyn Monitor,
) -> Result<Box<dyn Preconditioner>, Failure> {
    let mut anchored = matrix.clone();
    anchors.iter().filter_map(|&row| matrix.position(row, row)).for_each(|at| anchored.values[at] *= 2.0);
    let (system, properties) = (System::Matrix(&anchored, None), &Properties::of(&anchored));
    attempt.preconditioner.build(Setup { system, properties, method: attempt.method, monitor })
}

struct FictitiousDomain {
    inverse: Box<dyn Preconditioner>,
    cells: Vec<u32>,
    /// The unknown in each of the box's cells, or a number past the last.
    unknowns: Vec<u32>,
    rhs: Vec<f64>,
    solution: Vec<f64>,
}

impl FictitiousDomain {
    fn build(
        embedding: &Embedding,
        attempt: &Attempt,
        monitor: &dyn Monitor,
    ) -> Result<Box<dyn Preconditioner>, Failure> {
        let (system, size) =
            (System::Box { operator: &embedding.operator, solved_often: true }, embedding.operator.size());
        let setup = Setup { system, properties: &system.properties(), method: attempt.method, monitor };
        Ok(Box::new(Self {
            inverse: attempt.preconditioner.build(setup)?,
            cells: embedding.cells.clone(),
            unknowns: super::assemble::places(&embedding.cells, size),
            rhs: vec![0.0; size],
            solution: vec![0.0; size],
        }))
    }
}

impl Preconditioner for FictitiousDomain {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        let pick = |from: &[f64], numbers: &[u32], to: &mut [f64]| {
            for_chunks(to, BLOCK, &|first, to| {
                for (to, &number) in to.iter_mut().zip(&numbers[first..]) {
                    *to = from.get(number as usize).copied().unwrap_or(0.0);
                }
            });
        };
        pick(r, &self.unknowns, &mut self.rhs);
        self.inverse.apply(&self.rhs, &mut self.solution);
        pick(&self.solution, &self.cells, z);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::assemble::from_unordered_rows;
    use crate::linalg::boxes::{Coefficients, End, Line, Placement, arrange_lines};

    #[test]
    fn a_combination_of_earlier_right_hand_sides_needs_no_iteration() {
        let faces: Vec<f64> = (0..=20).map(|face| f64::from(face).powf(1.3)).collect();
        let lines = arrange_lines(2, |_| Line::new(&faces, Placement::Cell, [End::Free, End::Fixed]));
        let operator = BoxOperator::new(lines, Coefficients::Constant { diffusion: [1.0; 3], reaction: 0.0 });
        let (laplacian, size) = (operator.matrix().unwrap(), operator.size());
        let scale = |i: usize| 1.0 + 0.1 * f64::from(u8::from((100..130).contains(&i)));
        let matrix =
            from_unordered_rows((size, size), |i| laplacian.row(i).map(move |(j, a)| (j, scale(i) * a))).unwrap();
        let embedding = Embedding { operator, cells: (0..size as u32).collect(), anchors: Vec::new() };
        let sides = [[1.0, 0.0], [0.0, 1.0], [1.0, 0.0], [0.5, 0.25]].map(|[a, b]| {
            (0..size).map(|i| a * vector::pseudorandom(i) + b * vector::pseudorandom(i + size)).collect::<Vec<_>>()
        });
        for reuse in [Reuse::Solutions, Reuse::Directions, Reuse::None] {
            let mut solver = EmbeddedSolver::new(matrix.clone(), &embedding, &Default::default(), reuse, &()).unwrap();
            let iterations = sides.each_ref().map(|b| solver.solve(b, &mut vec![0.0; size], 1e-8, &()).unwrap().0);
            assert_eq!(iterations.map(|count| count > 0), [true, true, reuse == Reuse::None, reuse == Reuse::None]);
        }
    }
}
