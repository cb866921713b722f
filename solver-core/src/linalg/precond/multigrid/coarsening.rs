//! The coarse levels of multigrid.
//!
//! Two neighbouring cells merge if together they are narrower than a limit that doubles from level
//! to level, with widths measured in units of √k. On a uniform isotropic grid that is the usual
//! halving. Elsewhere it merges only along the strong axes and where cells are small, so that point
//! relaxation suffices on stretched and anisotropic grids, and any cell count will do.
//!
//! Constant coefficients are discretised anew on each level. Variable ones use piecewise constant
//! transfers, which never interpolate across a jump, and the scaled Galerkin weights of Braess (1995).

use std::sync::Arc;

use rayon::prelude::*;

use crate::base::parallel::BLOCK;
use crate::linalg::boxes::{BoxOperator, Coefficients, End, Line, Node, Placement, index_of, node_at};

/// Cells up to √2 times as wide as the narrowest merge on the first level.
const FIRST_LIMIT: f64 = 2.85;
/// Galerkin weights are scaled by at least this. At 1/2 a W-cycle could cancel a correction altogether.
const LEAST_SCALING: f64 = 0.6;

pub(super) struct Coarsening {
    /// The widest merged cell of the next level, along each line.
    limits: [f64; 3],
}

impl Coarsening {
    pub fn new(finest: &BoxOperator) -> Self {
        let units: [f64; 3] = std::array::from_fn(|line| typical_diffusion(finest, line).sqrt());
        let narrowest = |line: usize| {
            let widths = finest.lines[line].faces.windows(2).map(|cell| (cell[1] - cell[0]) / units[line]);
            widths.filter(|_| finest.lines[line].len() > 1).fold(f64::INFINITY, f64::min)
        };
        let narrowest = (0..3).map(narrowest).fold(f64::INFINITY, f64::min);
        Self { limits: units.map(|unit| (FIRST_LIMIT * narrowest * unit).max(f64::MIN_POSITIVE)) }
    }

    /// `None` if nothing is left to merge.
    pub fn next(&mut self, fine: &BoxOperator) -> Option<BoxOperator> {
        let is_variable = matches!(fine.coefficients, Coefficients::Variable { .. });
        loop {
            let lines: [Line; 3] =
                std::array::from_fn(|line| merged(&fine.lines[line], self.limits[line], is_variable));
            let is_last_try = self.limits.iter().all(|limit| limit.is_infinite());
            self.limits = self.limits.map(|limit| 2.0 * limit);
            if lines.iter().map(Line::len).product::<usize>() < fine.size() {
                let mut coarse = BoxOperator::new(lines, Coefficients::Constant { diffusion: [1.0; 3], reaction: 0.0 });
                coarse.coefficients = match &fine.coefficients {
                    Coefficients::Variable { reaction, .. } => summed(fine, reaction.as_deref(), &coarse),
                    constant => constant.clone(),
                };
                return Some(coarse);
            } else if is_last_try {
                return None;
            }
        }
    }
}

/// k along a line; the geometric mean of a sample if it varies.
fn typical_diffusion(operator: &BoxOperator, line: usize) -> f64 {
    if let Coefficients::Constant { diffusion, .. } = operator.coefficients {
        return diffusion[line];
    }
    let (mut sum, mut count) = (0.0, 0.0);
    // A prime stride does not fall in step with the rows.
    for node in (0..operator.size())
        .step_by(if operator.size() > BLOCK { 101 } else { 1 })
        .map(|index| node_at(index, operator.shape()))
    {
        let link = operator.lines[line].links[node[line] + 1];
        if link > 0.0 {
            (sum, count) =
                (sum + (operator.weight(node, line, 1) / (link * operator.area(node, line))).ln(), count + 1.0);
        }
    }
    if count > 0.0 { (sum / count).exp() } else { 1.0 }
}

/// With `by_volumes`, the unknowns' control volumes merge, whatever the placement.
fn merged(line: &Line, limit: f64, by_volumes: bool) -> Line {
    let (faces, placement) = if by_volumes { (&line.edges, Placement::Cell) } else { (&line.faces, line.placement) };
    let would_be_empty = placement == Placement::Vertex && faces.len() == 3 && line.ends == [End::Fixed; 2];
    let (mut kept, mut at) = (vec![faces[0]], 0);
    while at + 1 < faces.len() {
        at += if !would_be_empty && faces.get(at + 2).is_some_and(|far| far - faces[at] <= limit) { 2 } else { 1 };
        kept.push(faces[at]);
    }
    Line::within(&kept, placement, line.ends, line.bounds)
}

/// The fine unknowns `starts[i]..starts[i + 1]` make up the coarse control volume i.
pub(super) fn children(fine: &Line, coarse: &Line) -> Vec<usize> {
    coarse.edges.iter().map(|edge| fine.edges.partition_point(|own| own < edge)).collect()
}

fn summed(fine: &BoxOperator, reaction: Option<&Vec<f64>>, coarse: &BoxOperator) -> Coefficients {
    let starts: [Vec<usize>; 3] = std::array::from_fn(|line| children(&fine.lines[line], &coarse.lines[line]));
    // The sum over the children of a coarse node or, along `face_line`, over the parts of a coarse face.
    let sum = |node: Node, face_line: Option<usize>, term: &dyn Fn(Node) -> f64| {
        let [xs, ys, zs] = std::array::from_fn(|line| {
            let first = starts[line][node[line]];
            first..if face_line == Some(line) { first + 1 } else { starts[line][node[line] + 1] }
        });
        zs.map(|k| ys.clone().map(|j| xs.clone().map(|i| term([i, j, k])).sum::<f64>()).sum::<f64>()).sum::<f64>()
    };
    let tabulate = |shape: [usize; 3], value: &(dyn Fn(Node) -> f64 + Sync)| -> Vec<f64> {
        (0..shape.iter().product())
            .into_par_iter()
            .with_min_len(BLOCK)
            .map(|index| value(node_at(index, shape)))
            .collect()
    };
    let Coefficients::Variable { weights, .. } = &fine.coefficients else { unreachable!("the caller has matched") };
    let weights = std::array::from_fn(|line| {
        let fine_shape = fine.face_shape(line);
        tabulate(coarse.face_shape(line), &|face| match coarse.lines[line].links[face[line]] {
            0.0 => 0.0,
            link => {
                let scaling = (link / fine.lines[line].links[starts[line][face[line]]]).clamp(LEAST_SCALING, 1.0);
                scaling * sum(face, Some(line), &|part| weights[line][index_of(part, fine_shape)])
            }
        })
    });
    let reaction = reaction.map(|reaction| {
        tabulate(coarse.shape(), &|node| sum(node, None, &|child| reaction[index_of(child, fine.shape())])).into()
    });
    Coefficients::Variable { weights: Arc::new(weights), reaction }
}
