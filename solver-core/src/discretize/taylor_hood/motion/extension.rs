//! The interior of a mesh as an elastic body that follows its boundary (Lozovskiy, Olshanskii and Vassilevski 2019).
//!
//! ```text
//! div(2 μ ε(d) + λ div d I) = 0,    μ ∝ |T|^-1.2,    λ = 16 μ
//! ```
//! Small cells are stiff, and all resist a change of volume. d is linear in each cell and is measured from the mesh as
//! given, so a periodic motion does not drift.

use crate::base::formula::Point;
use crate::base::monitor::{Monitor, Quiet};
use crate::base::point::{self, IDENTITY, dot};
use crate::base::stop::Failure;
use crate::discretize::taylor_hood::constraints::{Constraints, Freedom};
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::SolverSettings;
use crate::linalg::assemble::{Entries, from_entries};
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;
use crate::linalg::settings::Method;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;

const STIFFENING: f64 = -1.2;
const LAMBDA_OVER_MU: f64 = 16.0;
/// Up to this many unknowns, in 2D and in 3D, the matrix is factorised.
const MOST_FACTORISED: [usize; 2] = [1_000_000, 60_000];

pub(super) struct Extension {
    /// P K P + d (I - P), and P K.
    matrix: Csr<f64>,
    coupling: Csr<f64>,
    solver: Solver,
    constraints: Constraints,
}

impl Extension {
    pub fn new(space: &Space, constraints: Constraints, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let (dimension, size) = (space.dimension, space.dimension * space.vertices.len());
        let typical = space.element(0, &space.points).shape;
        let (mut matrix, mut coupling) = (Entries::default(), Entries::default());
        for cell in 0..space.cell_count() {
            let element = space.element(cell, &space.points);
            let slopes = element.centre().metric.slopes.map(|slope| point::times(typical.diameter(), slope));
            let weight = (element.shape.measure() / typical.measure()).powf(1.0 + STIFFENING);
            let corners = || space.corners(cell).zip(element.nodes).zip(slopes);
            for (((row, &node), test), ((column, &other), trial)) in
                corners().flat_map(|a| corners().map(move |b| (a, b)))
            {
                let [left, right] = [node, other].map(|node| constraints.nodes[node as usize].projection());
                for (c, e) in (0..dimension).flat_map(|c| (0..dimension).map(move |e| (c, e))) {
                    let energy = |v: Point, d: Point| {
                        dot(test, trial) * dot(v, d)
                            + dot(test, d) * dot(trial, v)
                            + LAMBDA_OVER_MU * dot(test, v) * dot(trial, d)
                    };
                    let held = if row == column { dot(test, test) * (IDENTITY[c][e] - left[c][e]) } else { 0.0 };
                    let (row, column) = ((dimension * row + c) as u32, (dimension * column + e) as u32);
                    matrix.push(row, column, weight * (energy(left[c], right[e]) + held));
                    coupling.push(row, column, weight * energy(left[c], IDENTITY[e]));
                }
            }
        }
        let (matrix, coupling) = (from_entries(size, size, &[matrix])?, from_entries(size, size, &[coupling])?);
        let method = if size <= MOST_FACTORISED[dimension - 2] { Method::Direct } else { Method::Auto };
        let settings = SolverSettings { method, tolerance: 1e-10, ..Default::default() };
        let solver = Solver::new(System::Matrix(&matrix, None), &settings, &Quiet(monitor))?;
        Ok(Self { matrix, coupling, solver, constraints })
    }

    /// Replaces the displacement of the nodes that are not held.
    pub fn extend(&mut self, space: &Space, displacements: &mut [Point], monitor: &dyn Monitor) -> Result<(), Failure> {
        let (dimension, nodes) = (space.dimension, &self.constraints.nodes);
        let held = |&node: &u32| {
            if nodes[node as usize] == Freedom::Fixed { displacements[node as usize] } else { point::ORIGIN }
        };
        let given: Vec<f64> = space.vertices.iter().flat_map(|node| held(node).into_iter().take(dimension)).collect();
        let (mut load, mut x) = (vec![0.0; given.len()], vec![0.0; given.len()]);
        self.coupling.apply(&given, &mut load);
        let solved =
            self.solver.solve(System::Matrix(&self.matrix, None), &load, &mut x, None, &Quiet(monitor)).into_result();
        solved.map(drop).map_err(|failure| {
            Failure::new(failure.reason, format!("The interior of the mesh cannot be moved. {failure}"))
        })?;
        let at_vertex = |vertex: u32| {
            let [given, x] = [&given, &x].map(|all| point::padded(&all[dimension * vertex as usize..][..dimension]));
            point::minus(given, x)
        };
        for (node, displacement) in
            displacements.iter_mut().enumerate().filter(|(node, _)| nodes[*node] != Freedom::Fixed)
        {
            *displacement = point::mean(space.ends[node].into_iter().map(at_vertex));
        }
        Ok(())
    }
}
