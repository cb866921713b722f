//! A direct solve for several coupled fields, by static condensation in nested dissection (George 1973).
//!
//! Each element eliminates its inner unknowns. Then patches of elements are joined in pairs, and each
//! joined patch eliminates the unknowns that it has enclosed. No global matrix is formed.

use std::ops::Range;

use faer::Mat;

use super::front::Front;
use super::matrices::{WriteMatrix, clear_fixed};
use super::space::Space;
use crate::base::monitor::Monitor;
use crate::base::parallel::join;
use crate::base::stop::Failure;

/// The unknowns of a system are one field after another, and so are those of an element.
pub(crate) struct Condensed<'a> {
    fixed: &'a [bool],
    /// Each after those of its two halves.
    fronts: Vec<Front>,
}

/// The cells along each axis.
type Patch = [Range<usize>; 2];

/// The fronts of a patch, and the matrix that is left for the outer unknowns of the last.
type Reduced = (Vec<Front>, Mat<f64>);

struct Dissection<'a> {
    space: &'a Space,
    fixed: &'a [bool],
    write: &'a WriteMatrix<'a>,
    monitor: &'a dyn Monitor,
}

impl<'a> Condensed<'a> {
    /// `fixed` tells for each unknown whether its value is given.
    pub fn new(space: &Space, fixed: &'a [bool], write: &WriteMatrix, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let (fronts, _) = Dissection { space, fixed, write, monitor }.reduce(space.cells.map(|cells| 0..cells))?;
        if !fronts.iter().all(Front::is_regular) {
            return Err(Failure::breakdown(
                "The equations are singular, or their numbers overflow. Choose other units.",
            ));
        }
        Ok(Self { fixed, fronts })
    }

    /// x = A⁻¹ b, with zero at the fixed unknowns.
    pub fn solve(&self, b: &[f64], x: &mut [f64]) {
        let mut work = Vec::new();
        x.copy_from_slice(b);
        clear_fixed(x, self.fixed);
        self.fronts.iter().for_each(|front| front.forward(x, &mut work));
        self.fronts.iter().rev().for_each(|front| front.backward(x, &mut work));
    }

    /// The factors, and the work space of the largest front.
    pub fn memory_bytes(cells: [usize; 2], degree: usize, fields: usize) -> f64 {
        let (whole, per_cell) = (cells.map(|cells| cells as f64), (degree * fields) as f64);
        let (mut patch, mut entries, mut largest) = (whole, 0.0, 0.0);
        loop {
            let pieces = [0, 1].map(|axis| whole[axis] / patch[axis]);
            // On average, since the sides of the box have no outer unknowns.
            let outer: f64 = (0..2).map(|axis| 2.0 * (1.0 - pieces[axis].recip()) * patch[1 - axis] * per_cell).sum();
            let (axis, is_element) = (usize::from(patch[1] > patch[0]), patch[0] * patch[1] <= 1.0);
            let inner = if is_element { per_cell * degree as f64 } else { per_cell * patch[1 - axis] };
            entries += pieces[0] * pieces[1] * inner * (inner + 2.0 * outer);
            largest = f64::max(largest, inner + outer);
            if is_element {
                return 8.0 * (entries + 6.0 * largest * largest);
            }
            patch[axis] = (0.5 * patch[axis]).max(1.0);
        }
    }
}

impl Dissection<'_> {
    fn reduce(&self, patch: Patch) -> Result<Reduced, Failure> {
        self.monitor.poll()?;
        let axis = usize::from(patch[1].len() > patch[0].len());
        if patch[axis].len() == 1 {
            return Ok(self.reduce_element(&patch));
        }
        let (middle, mut halves) = (patch[axis].start.midpoint(patch[axis].end), [patch.clone(), patch.clone()]);
        (halves[0][axis].end, halves[1][axis].start) = (middle, middle);
        let (mut first, mut second) = (Err(Failure::cancelled()), Err(Failure::cancelled()));
        join(&mut || first = self.reduce(halves[0].clone()), &mut || second = self.reduce(halves[1].clone()));
        let halves = [first?, second?];

        let outer = |(fronts, _): &Reduced| fronts[fronts.len() - 1].outer_unknowns().to_vec();
        let (unknowns, inner) = self.ordered(&patch, halves.iter().flat_map(outer));
        let (mut matrix, mut fronts) = (Mat::zeros(unknowns.len(), unknowns.len()), Vec::new());
        for half in halves {
            let places: Vec<usize> =
                outer(&half).into_iter().filter_map(|unknown| place(&unknowns, inner, unknown)).collect();
            for (j, &column) in places.iter().enumerate() {
                let column: &mut [f64] = matrix.col_as_slice_mut(column);
                places.iter().zip(half.1.col_as_slice(j)).for_each(|(&row, entry)| column[row] += entry);
            }
            fronts.extend(half.0);
        }
        let (front, rest) = Front::eliminate(&matrix, unknowns, inner);
        fronts.push(front);
        Ok((fronts, rest))
    }

    fn reduce_element(&self, patch: &Patch) -> Reduced {
        let (space, element) = (self.space, patch[0].start + patch[1].start * self.space.cells[0]);
        let firsts = (0..self.fixed.len()).step_by(space.node_count());
        let all: Vec<usize> = firsts.flat_map(|first| space.nodes_of(element).map(move |node| first + node)).collect();
        let mut entries = vec![0.0; all.len() * all.len()];
        (self.write)(element, &mut entries);
        let (unknowns, inner) = self.ordered(patch, all.iter().copied().filter(|&unknown| !self.fixed[unknown]));
        let locals: Vec<usize> = unknowns.iter().map(|unknown| all.partition_point(|other| other < unknown)).collect();
        let matrix = Mat::from_fn(locals.len(), locals.len(), |i, j| entries[locals[i] * all.len() + locals[j]]);
        let (front, rest) = Front::eliminate(&matrix, unknowns, inner);
        (vec![front], rest)
    }

    /// The unknowns that no other patch has, and then the rest, each in rising order; and the number of the former.
    fn ordered(&self, patch: &Patch, unknowns: impl Iterator<Item = usize>) -> (Vec<usize>, usize) {
        let space = self.space;
        let is_outer = |unknown: usize| {
            let index = [unknown % space.shape[0], unknown / space.shape[0] % space.shape[1]];
            (0..2).any(|axis| {
                let is_on_edge =
                    [patch[axis].start, patch[axis].end].map(|face| face * space.degree).contains(&index[axis]);
                is_on_edge && (1..space.shape[axis] - 1).contains(&index[axis])
            })
        };
        let mut marked: Vec<(bool, usize)> = unknowns.map(|unknown| (is_outer(unknown), unknown)).collect();
        marked.sort_unstable();
        marked.dedup();
        (marked.iter().map(|&(_, unknown)| unknown).collect(), marked.partition_point(|&(is_outer, _)| !is_outer))
    }
}

/// Where an unknown stands in the list that [`Dissection::ordered`] makes.
fn place(unknowns: &[usize], inner: usize, unknown: usize) -> Option<usize> {
    let (inners, outers) = unknowns.split_at(inner);
    inners.binary_search(&unknown).or_else(|_| outers.binary_search(&unknown).map(|place| inner + place)).ok()
}
