//! The key `subdomains`: a cut of the unknowns by the matrix's graph, or into boxes of its grid.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::boxes::index_of;
use super::csr::Csr;
use super::graph::{Graph, groups};
use super::grid_map::GridMap;
use super::system::System;
use crate::base::stop::Failure;

/// A number of subdomains, or a list of the boxes along each axis of the grid.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub(crate) enum Subdomains {
    Count(usize),
    Boxes(Vec<usize>),
}

impl Subdomains {
    pub fn fault(&self) -> Option<&'static str> {
        match self {
            Self::Count(count) => (*count == 0).then_some("there must be at least one subdomain"),
            Self::Boxes(counts) => (counts.contains(&0) || !(1..=3).contains(&counts.len()))
                .then_some("a list of boxes has one to three entries, each at least 1"),
        }
    }

    pub fn total(&self) -> f64 {
        match self {
            Self::Count(count) => *count as f64,
            Self::Boxes(counts) => counts.iter().map(|&count| count as f64).product(),
        }
    }

    /// The boxes along each axis. A number is spread evenly over the axes.
    pub fn per_axis(&self, grid: &GridMap) -> Result<[usize; 3], Failure> {
        let (axes, mut boxes) = (grid.axes(), [1; 3]);
        match self {
            Self::Count(count) => {
                axes.iter()
                    .for_each(|&axis| boxes[axis] = (*count as f64).powf(1.0 / axes.len() as f64).round() as usize);
            }
            Self::Boxes(counts) if counts.len() == axes.len() => {
                axes.iter().zip(counts).for_each(|(&axis, &count)| boxes[axis] = count);
            }
            Self::Boxes(counts) if counts.len() == 3 => boxes.copy_from_slice(counts),
            Self::Boxes(counts) => {
                let (given, needed) = (counts.len(), axes.len());
                return Err(Failure::invalid(format!(
                    "`subdomains` needs an entry for each axis of the grid, which is {needed}, but it has {given}."
                )));
            }
        }
        Ok(std::array::from_fn(|axis| boxes[axis].clamp(1, grid.shape[axis])))
    }

    /// The unknowns of each subdomain, rising. A node on a cutting plane goes to the box above it.
    pub fn cut(&self, matrix: &Csr<f64>, system: System) -> Result<Vec<Vec<u32>>, Failure> {
        if let Self::Count(count) = self {
            return Ok(groups(&Graph::of(matrix).cut(*count)));
        }
        let grid = system.grid("a list of boxes in `subdomains`")?;
        let boxes = self.per_axis(&grid)?;
        let label = |unknown: usize| {
            let node = grid.node(unknown);
            let along = |axis: usize| {
                let (above, below) = grid.fraction(axis, node[axis]);
                (boxes[axis] * above / below).min(boxes[axis] - 1)
            };
            index_of(std::array::from_fn(along), boxes) as u32
        };
        Ok(groups(&(0..matrix.rows()).map(label).collect::<Vec<_>>()))
    }
}
