//! The interior of a mesh as an elastic body that follows its boundary (Lozovskiy, Olshanskii and Vassilevski 2019).
//!
//! ```text
//! div(2 μ ε(d) + λ div d I) = 0,    μ ∝ |T|^-1.2,    λ = 16 μ
//! ```
//! Small cells are stiff, and all resist a change of volume. d is linear in each cell.

use crate::base::formula::Point;
use crate::base::monitor::{Monitor, Quiet};
use crate::base::point::{self, IDENTITY, dot, plus, times};
use crate::base::stop::Failure;
use crate::discretize::taylor_hood::constraints::{Constraints, Freedom};
use crate::discretize::taylor_hood::element::{product, sum};
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::SolverSettings;
use crate::linalg::assemble::from_unordered_rows;
use crate::linalg::csr::Csr;
use crate::linalg::frontal::{Cells, Frontal};
use crate::linalg::operator::Operator;
use crate::linalg::precond::Preconditioner;
use crate::linalg::solver::Solver;
use crate::linalg::system::System;
use crate::mesh::simplex::{self, Simplex};

const STIFFENING: f64 = -1.2;
const MOST_DISTORTION: f64 = 100.0;
/// Up to this many unknowns, in 2D and in 3D, the matrix is factorised.
const MOST_FACTORISED: [usize; 2] = [1_000_000, 60_000];

/// What the mesh is made of.
#[derive(Clone, Copy)]
pub(crate) struct Elasticity {
    pub lambda_over_mu: f64,
    /// The power of a cell's distortion in its stiffness.
    pub hardening: i32,
}

pub(crate) const OF_PAPER: Elasticity = Elasticity { lambda_over_mu: 16.0, hardening: 0 };

pub(crate) struct Extension {
    elasticity: Elasticity,
    /// P K P + d (I - P), and P K.
    matrix: Csr<f64>,
    coupling: Csr<f64>,
    inverse: Inverse,
    constraints: Constraints,
}

enum Inverse {
    Factors(Box<Frontal>),
    Iteration(Box<Solver>),
}

/// Of a cell against its shape at rest: |F|² / (d J^(2/d)) times (J + 1/J) / 2. It is 1 for a cell that has only turned.
fn distortion(space: &Space, cell: usize, now: &Simplex) -> f64 {
    let (dimension, centre) = (space.dimension, simplex::centre(space.dimension));
    let at_rest =
        Simplex::new(dimension, false, |corner| space.points[space.nodes(cell)[corner] as usize]).metric(centre);
    let row =
        |c: usize| point::weighted(now.corners().iter().map(|corner| corner[c] - now.nodes[0][c]).zip(at_rest.slopes));
    let squares = (0..dimension).map(|c| dot(row(c), row(c))).sum::<f64>() / dimension as f64;
    let volume = (now.metric(centre).determinant / at_rest.determinant).max(MOST_DISTORTION.recip());
    (squares * volume.powf(-2.0 / dimension as f64) * 0.5 * (volume + volume.recip())).min(MOST_DISTORTION)
}

impl Extension {
    /// On the mesh as given.
    pub fn new(
        space: &Space,
        elasticity: Elasticity,
        constraints: Constraints,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (dimension, size) = (space.dimension, space.dimension * space.vertices.len());
        let mut neighbours = vec![Vec::new(); space.vertices.len()];
        (0..space.cell_count())
            .for_each(|cell| space.corners(cell).for_each(|vertex| neighbours[vertex].extend(space.corners(cell))));
        let pattern = from_unordered_rows((size, size), |row| {
            neighbours[row / dimension]
                .iter()
                .flat_map(|&vertex| (0..dimension).map(move |e| (dimension * vertex + e, 1.0)))
        })?;
        let fronts = (size <= MOST_FACTORISED[dimension - 2]).then(|| {
            let free = |vertex: u32| {
                if constraints.is_fixed(space.vertices[vertex as usize] as usize) { 0 } else { dimension as u32 }
            };
            let cells = Cells {
                nodes: (0..space.cell_count())
                    .flat_map(|cell| space.corners(cell))
                    .map(|vertex| vertex as u32)
                    .collect(),
                centres: space.centres(),
                known_as: (0..space.vertices.len() as u32).map(|vertex| (vertex, free(vertex))).collect(),
            };
            Box::new(Frontal::plan(&pattern, cells, &|vertex, unknowns| {
                unknowns.extend((0..free(vertex)).map(|c| dimension as u32 * vertex + c))
            }))
        });
        Self::on(space, (&space.points, elasticity), &pattern, fronts, constraints, monitor)
    }

    /// The same with the nodes at `positions`.
    pub fn moved_to(&self, space: &Space, positions: &[Point], monitor: &dyn Monitor) -> Result<Self, Failure> {
        let fronts = if let Inverse::Factors(fronts) = &self.inverse { Some(fronts.clone()) } else { None };
        Self::on(space, (positions, self.elasticity), &self.matrix, fronts, self.constraints.clone(), monitor)
    }

    fn on(
        space: &Space,
        (positions, elasticity): (&[Point], Elasticity),
        pattern: &Csr<f64>,
        fronts: Option<Box<Frontal>>,
        constraints: Constraints,
        monitor: &dyn Monitor,
    ) -> Result<Self, Failure> {
        let (dimension, mut matrix) = (space.dimension, pattern.clone());
        matrix.values.fill(0.0);
        let mut coupling = matrix.clone();
        let straight =
            |cell: usize| Simplex::new(dimension, false, |corner| positions[space.nodes(cell)[corner] as usize]);
        let (unit_length, unit_volume) = (straight(0).diameter(), straight(0).measure());
        for cell in 0..space.cell_count() {
            let slopes =
                straight(cell).metric(simplex::centre(dimension)).slopes.map(|slope| point::times(unit_length, slope));
            let weight = (straight(cell).measure() / unit_volume).powf(1.0 + STIFFENING)
                * distortion(space, cell, &straight(cell)).powi(elasticity.hardening);
            let corners = || space.corners(cell).zip(space.nodes(cell)).zip(slopes);
            for (((row, &node), test), ((column, &other), trial)) in
                corners().flat_map(|a| corners().map(move |b| (a, b)))
            {
                let [left, right] = [node, other].map(|node| constraints.nodes[node as usize].projection());
                let (alike, at) =
                    (dot(test, trial), pattern.position(dimension * row, dimension * column).unwrap_or_default());
                let of_row = |c: usize| {
                    plus(plus(times(alike, IDENTITY[c]), trial[c], test), elasticity.lambda_over_mu * test[c], trial)
                };
                let whole = product(&left, &[of_row(0), of_row(1), of_row(2)]);
                let free = sum(
                    &product(&whole, &right),
                    if row == column { alike } else { 0.0 },
                    &sum(&IDENTITY, -1.0, &left),
                );
                for (c, e) in (0..dimension).flat_map(|c| (0..dimension).map(move |e| (c, e))) {
                    let at = at + c * pattern.span(dimension * row).len() + e;
                    matrix.values[at] += weight * free[c][e];
                    coupling.values[at] += weight * whole[c][e];
                }
            }
        }
        let inverse = match fronts {
            Some(mut fronts) => {
                let scale = |row: usize| matrix.position(row, row).map_or(1.0, |at| matrix.values[at].sqrt().recip());
                fronts.factorise(&matrix, &(0..matrix.rows()).map(scale).collect::<Vec<_>>(), monitor)?;
                Inverse::Factors(fronts)
            }
            None => {
                let settings = SolverSettings { tolerance: 1e-10, ..Default::default() };
                Inverse::Iteration(Box::new(Solver::new(System::Matrix(&matrix, None), &settings, &Quiet(monitor))?))
            }
        };
        Ok(Self { elasticity, matrix, coupling, inverse, constraints })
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
        match &mut self.inverse {
            Inverse::Factors(fronts) => fronts.apply(&load, &mut x),
            Inverse::Iteration(solver) => {
                let solved = solver.solve(System::Matrix(&self.matrix, None), &load, &mut x, None, &Quiet(monitor));
                solved.into_result().map(drop).map_err(|failure| {
                    Failure::new(failure.reason, format!("The interior of the mesh cannot be moved. {failure}"))
                })?;
            }
        }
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
