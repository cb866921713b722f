//! Frames: a run's fields at one moment, reduced to what a screen can show.
//!
//! This is the only form in which fields reach the dashboard; `docs/api.md` describes it. A lattice
//! that is too large is replaced by its means over blocks of points.

use std::io::{self, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;

use crate::base::parallel::{BLOCK, for_chunks, vectorised, with_scratch};
use crate::linalg::vector;

pub(crate) const MOST_POINTS: usize = 1 << 16;
const MOST_POINTS_PER_AXIS: usize = 1024;

#[derive(Serialize)]
pub(crate) struct Frame {
    variables: Vec<Variable>,
    #[serde(skip_serializing_if = "ReducedLattice::is_absent")]
    lattice: ReducedLattice,
    #[serde(skip_serializing_if = "Option::is_none")]
    surface: Option<Surface>,
}

/// Arrays of 32-bit numbers, little-endian and in base64.
#[derive(Serialize)]
struct Surface {
    points: String,
    triangles: String,
    /// For each variable.
    values: Vec<String>,
    /// The two ends of each edge of a mesh, which is drawn as a line.
    #[serde(skip_serializing_if = "Option::is_none")]
    edges: Option<String>,
}

fn single_precision(values: &[f64]) -> String {
    STANDARD.encode(values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect::<Vec<_>>())
}

fn indices(numbers: &[u32]) -> String {
    STANDARD.encode(numbers.iter().flat_map(|index| index.to_le_bytes()).collect::<Vec<_>>())
}

#[derive(Serialize)]
struct Variable {
    name: &'static str,
    /// Whether its colour scale is centred on zero.
    signed: bool,
    /// Of the whole field, before it was reduced.
    min: f64,
    max: f64,
}

#[derive(Serialize)]
struct ReducedLattice {
    axes: Vec<Vec<f64>>,
    full_shape: Vec<usize>,
    /// For each variable: little-endian 32-bit floats in base64, x fastest.
    values: Vec<String>,
    #[serde(skip)]
    block: [usize; 3],
}

impl ReducedLattice {
    fn is_absent(&self) -> bool {
        self.axes.is_empty()
    }
}

impl Frame {
    /// For fields on a surface alone: each has its name, whether it is signed, and its values at the points.
    pub fn on_surface(points: &[[f64; 3]], triangles: &[[u32; 3]], fields: &[(&'static str, bool, Vec<f64>)]) -> Self {
        let mut frame = Self::on_lattice(&[]);
        for &(name, signed, ref values) in fields {
            let (min, max) = vector::range_of(values);
            frame.variables.push(Variable { name, signed, min, max });
        }
        frame.add_surface(points, triangles, &fields.iter().map(|field| field.2.clone()).collect::<Vec<_>>());
        frame
    }

    /// For fields at the tensor product of one to three lists of coordinates.
    pub fn on_lattice(axes: &[Vec<f64>]) -> Self {
        let full_shape: Vec<usize> = axes.iter().map(Vec::len).collect();
        let block = block_for(padded(&full_shape));
        let mean = |part: &[f64]| part.iter().sum::<f64>() / part.len() as f64;
        let axes = axes.iter().zip(block).map(|(along, block)| along.chunks(block).map(mean).collect()).collect();
        let lattice = ReducedLattice { axes, full_shape, values: Vec::new(), block };
        Self { variables: Vec::new(), lattice, surface: None }
    }

    /// Adds a surface, with the values of each variable so far at its points.
    pub fn add_surface(&mut self, points: &[[f64; 3]], triangles: &[[u32; 3]], values: &[Vec<f64>]) {
        self.surface = Some(Surface {
            points: single_precision(points.as_flattened()),
            triangles: indices(triangles.as_flattened()),
            values: values.iter().map(|values| single_precision(values)).collect(),
            edges: None,
        });
    }

    /// Adds lines between points of the surface.
    pub fn add_edges(&mut self, edges: &[[u32; 2]]) {
        self.surface.iter_mut().for_each(|surface| surface.edges = Some(indices(edges.as_flattened())));
    }

    /// Sets the range of the newest variable, whose lattice holds only samples of `whole`.
    pub fn span(&mut self, whole: &[f64]) {
        self.variables.last_mut().into_iter().for_each(|last| (last.min, last.max) = vector::range_of(whole));
    }

    /// Adds a variable with x fastest. The first is the one that viewers open with.
    pub fn add(&mut self, name: &'static str, signed: bool, values: &[f64]) {
        let (min, max) = vector::range_of(values);
        self.variables.push(Variable { name, signed, min, max });
        let means = block_means(values, padded(&self.lattice.full_shape), self.lattice.block);
        self.lattice.values.push(STANDARD.encode(means.as_flattened()));
    }

    pub fn write(&self, sink: &mut dyn Write) -> io::Result<()> {
        Ok(serde_json::to_writer(sink, self)?)
    }
}

fn padded(shape: &[usize]) -> [usize; 3] {
    std::array::from_fn(|axis| shape.get(axis).copied().unwrap_or(1))
}

/// The points along each axis that become one. The axis with the most left gives way first.
fn block_for(shape: [usize; 3]) -> [usize; 3] {
    let mut block = shape.map(|points| points.div_ceil(MOST_POINTS_PER_AXIS));
    loop {
        let left: [usize; 3] = std::array::from_fn(|axis| shape[axis].div_ceil(block[axis]));
        if left.iter().product::<usize>() <= MOST_POINTS {
            return block;
        }
        block[(0..3).max_by_key(|&axis| left[axis]).unwrap_or(0)] += 1;
    }
}

/// As the bytes of single-precision numbers.
fn block_means(values: &[f64], shape: [usize; 3], block: [usize; 3]) -> Vec<[u8; 4]> {
    let [nx, ny, nz] = std::array::from_fn(|axis| shape[axis].div_ceil(block[axis]));
    let span = |axis: usize, index: usize| index * block[axis]..shape[axis].min((index + 1) * block[axis]);
    let mut means = vec![[0; 4]; nx * ny * nz];
    for_chunks(&mut means, nx * BLOCK.div_ceil(shape[0] * block[1] * block[2]), &|first, means| {
        with_scratch(shape[0], |mean_row| {
            vectorised!(for (row, means) in (first / nx..).zip(means.chunks_mut(nx)) {
                let (ys, zs) = (span(1, row % ny), span(2, row / ny));
                let share = ((ys.len() * zs.len()) as f64).recip();
                mean_row.fill(0.0);
                for line in zs.flat_map(|z| ys.clone().map(move |y| y + shape[1] * z)) {
                    vector::block_add_scaled(mean_row, share, &values[line * shape[0]..]);
                }
                for (mean, part) in means.iter_mut().zip(mean_row.chunks(block[0])) {
                    *mean = ((part.iter().sum::<f64>() / part.len() as f64) as f32).to_le_bytes();
                }
            });
        });
    });
    means
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_linear_field_is_exact_at_the_reduced_points() {
        for shape in [vec![5000], vec![7, 9], vec![3001, 101], vec![67, 50, 43]] {
            let axes: Vec<Vec<f64>> =
                shape.iter().map(|&n| (0..n).map(|i| (i as f64 / n as f64).powi(2)).collect()).collect();
            let field = |axes: &[Vec<f64>]| {
                let widen = |inner: Vec<f64>, (along, slope): (&Vec<f64>, f64)| {
                    along.iter().flat_map(|x| inner.iter().map(move |value| value + slope * x)).collect()
                };
                axes.iter().zip([1.0, -2.0, 5.0]).fold(vec![3.0], widen)
            };
            let mut frame = Frame::on_lattice(&axes);
            frame.add("u", false, &field(&axes));

            let (bytes, expected) = (STANDARD.decode(&frame.lattice.values[0]).unwrap(), field(&frame.lattice.axes));
            assert!(bytes.len() == 4 * expected.len() && expected.len() <= MOST_POINTS, "{shape:?}");
            assert!(expected.len() >= shape.iter().product::<usize>().min(MOST_POINTS_PER_AXIS / 2));
            let values = bytes.as_chunks::<4>().0.iter().map(|&bytes| f32::from_le_bytes(bytes));
            assert!(values.zip(expected).all(|(value, exact)| (f64::from(value) - exact).abs() < 1e-6), "{shape:?}");
        }
    }
}
