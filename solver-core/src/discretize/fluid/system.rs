//! The linear system of a step or of a Newton step, A δ = F, for a δ that leaves the held velocities alone.
//!
//! A Windkessel outlet adds R n nᵀ, with n its flux. That is dense, so it stays out of the stored matrix.

use super::weak_form::WeakForm;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::stop::Failure;
use crate::discretize::taylor_hood::assembly::{self, Assembly, Layout};
use crate::discretize::taylor_hood::constraints::Constraints;
use crate::discretize::taylor_hood::local::Local;
use crate::discretize::taylor_hood::space::Space;
use crate::linalg::operator::Operator;
use crate::linalg::vector;

/// Equations at one state, for a vector at each node and the pressures of a flow.
pub(crate) trait Equations: Sync {
    fn space(&self) -> &Space;

    fn constraints(&self) -> &Constraints;

    fn add_terms(&self, cell: usize, local: &mut Local);

    /// The flow among them. Its cells, nodes and vertices are the first of the space.
    fn flow(&self) -> Option<&WeakForm<'_>>;

    /// Adds to y the part of the derivative that has no place in the matrix, times x.
    fn add_unstored(&self, _x: &[f64], _y: &mut [f64]) {}

    /// The vertex whose pressure is an unknown at this node, if there is one.
    fn pressure_at(&self, node: u32) -> Option<usize> {
        self.space().vertex(node).filter(|&vertex| self.flow().is_some_and(|flow| vertex < flow.space().vertices.len()))
    }
}

pub(crate) struct FlowSystem {
    pub assembly: Assembly,
    /// Minus the residual.
    pub right_side: Vec<f64>,
    pub outlets: Vec<RankOne>,
    /// Each vertex's share of the volume, on the mesh as given.
    shares: Vec<f64>,
    velocities: usize,
    is_closed: bool,
}

#[derive(Clone)]
pub(crate) struct RankOne {
    pub entries: Vec<(usize, f64)>,
    pub factor: f64,
}

impl RankOne {
    /// R nᵀ x.
    pub fn pressure(&self, x: &[f64]) -> f64 {
        self.factor * self.entries.iter().map(|&(i, n)| n * x[i]).sum::<f64>()
    }

    pub fn add_to(&self, y: &mut [f64], factor: f64) {
        self.entries.iter().for_each(|&(i, n)| y[i] += factor * n);
    }
}

impl FlowSystem {
    pub fn new(space: &Space, layout: Layout) -> Result<Self, Failure> {
        let mut shares = vec![0.0; space.vertices.len()];
        for cell in 0..space.cell_count() {
            let volume = space.element(cell, &space.points).shape.measure();
            space.corners(cell).for_each(|vertex| shares[vertex] += volume);
        }
        let total: f64 = shares.iter().sum();
        vector::transform(&mut shares, |volume| volume / total);
        let (assembly, right_side) = (Assembly::new(space, layout)?, vec![0.0; space.unknowns()]);
        Ok(Self {
            assembly,
            right_side,
            outlets: Vec::new(),
            shares,
            velocities: space.velocity_count(),
            is_closed: false,
        })
    }

    /// Sets the right side, and with `has_matrix` the matrix too.
    pub fn assemble(&mut self, equations: &dyn Equations, has_matrix: bool) {
        let (space, constraints, residual) = (equations.space(), equations.constraints(), &mut self.right_side[..]);
        let kernel: &assembly::Kernel = &|cell, local| equations.add_terms(cell, local);
        if has_matrix {
            self.assembly.fill(space, kernel, constraints, Some(residual));
        } else {
            assembly::residual(space, kernel, residual);
        }
        self.outlets.clear();
        let flows = equations.flow().into_iter();
        for (form, outlet) in flows.flat_map(|flow| std::iter::repeat(flow).zip(&flow.moment.boundary.outlets)) {
            let free = |&(node, weight): &(usize, Point)| {
                (space.dimension * node..).zip(constraints.nodes[node].project(weight)).take(space.dimension)
            };
            let term = RankOne { entries: outlet.flux.0.iter().flat_map(free).collect(), factor: outlet.resistance };
            term.add_to(residual, outlet.level + outlet.resistance * outlet.flux.of(&form.velocity));
            self.outlets.push(term);
        }
        vector::transform(residual, |r| -r);
        constraints.project(residual);
        self.is_closed = equations.flow().is_some_and(|flow| flow.moment.boundary.is_closed());
        let mut right_side = std::mem::take(&mut self.right_side);
        self.balance(&mut right_side);
        self.right_side = right_side;
    }

    /// In a closed domain the continuity equations must sum to zero, so what they lack is spread evenly.
    pub fn balance(&self, right_side: &mut [f64]) {
        if self.is_closed {
            let continuity = &mut right_side[self.velocities..];
            let excess: f64 = continuity.iter().sum();
            vector::add_scaled(continuity, -excess, &self.shares);
        }
    }

    /// In a closed domain the pressure gets a mean of zero.
    pub fn level_pressure(&self, x: &mut [f64]) {
        if self.is_closed {
            let pressure = &mut x[self.velocities..];
            let mean = vector::dot(pressure, &self.shares);
            vector::transform(pressure, |p| p - mean);
        }
    }

    /// The scale of each row and column that brings the matrix and its Schur complement to about 1, whatever the units.
    pub fn scales(&self) -> Vec<f64> {
        let matrix = &self.assembly.matrix;
        let largest = |row: usize| {
            matrix.row(row).filter(|entry| entry.0 < self.velocities).fold(0.0, |most, (_, a)| a.abs().max(most))
        };
        let mut scales = generate(self.velocities, |row| largest(row).sqrt().recip());
        let schur =
            |vertex: usize| matrix.row(self.velocities + vertex).map(|(j, a)| (a * scales[j]).powi(2)).sum::<f64>();
        let of_pressures = generate(self.shares.len(), |vertex| {
            Some(schur(vertex)).filter(|&sum| sum > 0.0).map_or(1.0, |sum| sum.sqrt().recip())
        });
        scales.extend(of_pressures);
        scales
    }
}

impl Operator for FlowSystem {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.assembly.matrix.apply(x, y);
        self.outlets.iter().for_each(|outlet| outlet.add_to(y, outlet.pressure(x)));
    }

    fn apply_absolute(&self, x: &[f64], y: &mut [f64]) {
        self.assembly.matrix.apply_absolute(x, y);
    }
}
