//! The linear system of a step or of a Newton step, A δ = F, for a δ that leaves the held velocities alone.
//!
//! A Windkessel outlet adds R n nᵀ, with n its flux. That is dense, so it stays out of the stored matrix.

use super::domain::Domain;
use super::weak_form::WeakForm;
use crate::base::formula::Point;
use crate::base::parallel::generate;
use crate::base::stop::Failure;
use crate::discretize::taylor_hood::assembly::{self, Assembly, Layout};
use crate::linalg::operator::Operator;
use crate::linalg::vector;

pub(super) struct FlowSystem {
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
pub(super) struct RankOne {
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
    pub fn new(domain: &Domain) -> Result<Self, Failure> {
        let (space, layout) =
            (&domain.space, if domain.problem.is_coupled() { Layout::Coupled } else { Layout::Apart });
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
    pub fn assemble(&mut self, form: &WeakForm, has_matrix: bool) {
        let (space, boundary, residual) = (&form.domain.space, &form.moment.boundary, &mut self.right_side[..]);
        let kernel: &assembly::Kernel = &|cell, local| form.add_all_terms(cell, local);
        if has_matrix {
            self.assembly.fill(space, kernel, &boundary.constraints, Some(residual));
        } else {
            assembly::residual(space, kernel, residual);
        }
        self.outlets.clear();
        for outlet in &boundary.outlets {
            let free = |&(node, weight): &(usize, Point)| {
                (space.dimension * node..).zip(boundary.constraints.nodes[node].project(weight)).take(space.dimension)
            };
            let term = RankOne { entries: outlet.flux.0.iter().flat_map(free).collect(), factor: outlet.resistance };
            term.add_to(residual, outlet.level + outlet.resistance * outlet.flux.of(&form.velocity));
            self.outlets.push(term);
        }
        vector::transform(residual, |r| -r);
        boundary.constraints.project(residual);
        self.is_closed = boundary.is_closed();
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
