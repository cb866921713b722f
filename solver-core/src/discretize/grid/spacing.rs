//! Faces from the spacing that is wanted: "this fine in this region, and at most that coarse elsewhere".
//!
//! ```text
//! h(x) = min(h_max, min over the regions of h_r + ln(growth) × the distance to the region)
//! ```
//! The ends of the regions become faces. Between two of them the cells share ∫ dx / h evenly, and the widest
//! are narrowed until their count is whole. So the cells beside a region mirror each other on its two sides.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::formula::{Compiler, Formula};

pub(super) const DEFAULT_GROWTH: f64 = 1.1;
pub(super) const MOST_CELLS: f64 = 100_000.0;
/// A region's end does not become a face if that would leave fewer cells than this between two ends.
const FEWEST_CELLS_BETWEEN_ENDS: f64 = 4.0;
const SAMPLES_PER_CELL: f64 = 32.0;

/// One number for all axes, or a list with one for each.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Spacing {
    Number(f64),
    Text(String),
    Each(Vec<Formula>),
}

/// A region with finer cells.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub(super) struct Refinement {
    /// One corner.
    from: Vec<Formula>,
    /// The opposite corner. Where the two agree, the region is a plane, such as a wall.
    to: Vec<Formula>,
    /// The width of its cells.
    spacing: Spacing,
}

impl Spacing {
    pub fn compile(&self, path: &str, compiler: &mut Compiler) -> Vec<f64> {
        let one = match self {
            Self::Number(number) => Formula::Number(*number),
            Self::Text(text) => Formula::Text(text.clone()),
            Self::Each(list) => return compiler.per_axis(path, Some(list), &Formula::Number(1.0), Compiler::positive),
        };
        vec![compiler.positive(path, &one); compiler.dimensions()]
    }
}

/// A region as one axis sees it.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    ends: [f64; 2],
    spacing: f64,
}

impl Refinement {
    /// For each axis.
    pub fn compile(&self, path: &str, bounds: &[[f64; 2]], compiler: &mut Compiler) -> Vec<Interval> {
        let [from, to] = [("from", &self.from), ("to", &self.to)].map(|(key, corner)| {
            compiler.per_axis(&format!("{path}.{key}"), Some(corner), &Formula::default(), Compiler::constant)
        });
        let spacings = self.spacing.compile(&format!("{path}.spacing"), compiler);
        let along = |(axis, &[low, high]): (usize, &[f64; 2])| {
            let (ends, slack) = ([from[axis].min(to[axis]), from[axis].max(to[axis])], 1e-6 * (high - low));
            if (ends[1] < low - slack || ends[0] > high + slack) && !compiler.has_fault("grid") {
                compiler.fault(path, format!("this region lies outside the grid, which spans {bounds:?}"));
            }
            Interval { ends: ends.map(|end| end.clamp(low, high)), spacing: spacings[axis] }
        };
        bounds.iter().enumerate().map(along).collect()
    }
}

/// None if there would be more than [`MOST_CELLS`].
pub(super) fn faces([low, high]: [f64; 2], widest: f64, growth: f64, regions: &[Interval]) -> Option<Vec<f64>> {
    let wanted = |x: f64| {
        let of_region =
            |region: &Interval| region.spacing + growth.ln() * (region.ends[0] - x).max(x - region.ends[1]).max(0.0);
        regions.iter().map(of_region).fold(widest.min(0.5 * (high - low)), f64::min)
    };
    let mut inner: Vec<f64> = regions.iter().flat_map(|region| region.ends).collect();
    inner.sort_by(f64::total_cmp);
    let mut faces = vec![low];
    for end in inner.into_iter().chain([high]) {
        let (start, room) = (faces[faces.len() - 1], FEWEST_CELLS_BETWEEN_ENDS * wanted(end));
        if start < high && (end == high || (end - start).min(high - end) >= room) {
            faces.extend(between([start, end], &wanted, MOST_CELLS - faces.len() as f64)?);
        }
    }
    Some(faces)
}

/// The faces after `start`, up to `end`.
fn between([start, end]: [f64; 2], wanted: &dyn Fn(f64) -> f64, most: f64) -> Option<Vec<f64>> {
    // The upper end of each piece, its length, and the spacing that is wanted in its middle.
    let (mut pieces, mut x) = (Vec::new(), start);
    while x < end {
        let next = end.min(x + wanted(x) / SAMPLES_PER_CELL);
        pieces.push((next, next - x, wanted(0.5 * (x + next))));
        x = next;
        if pieces.len() as f64 > most * SAMPLES_PER_CELL {
            return None;
        }
    }
    let cells = |cap: f64| pieces.iter().map(|(_, length, wanted)| length / wanted.min(cap)).sum::<f64>();
    let count = (cells(f64::INFINITY) - 1e-4).ceil().max(1.0);
    let (mut low, mut cap) = (0.0, end - start);
    for _ in 0..64 {
        let middle = 0.5 * (low + cap);
        *(if cells(middle) > count { &mut low } else { &mut cap }) = middle;
    }
    if pieces.iter().all(|piece| piece.2.min(cap) == pieces[0].2.min(cap)) {
        let even = (1..count as usize).map(|face| start + (end - start) * (face as f64 / count));
        return Some(even.chain([end]).collect());
    }
    let (mut faces, mut passed, share) = (Vec::new(), 0.0, cells(cap) / count);
    for (upper, length, wanted) in &pieces {
        passed += length / wanted.min(cap);
        let next = (faces.len() + 1) as f64;
        if next < count && passed >= next * share {
            faces.push(upper - (passed - next * share) * wanted.min(cap));
        }
    }
    faces.push(end);
    Some(faces)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_are_as_fine_as_asked_grow_gently_and_mirror_about_a_region() {
        let faces = faces([0.0, 2.2], 0.05, 1.1, &[Interval { ends: [0.325, 0.475], spacing: 0.005 }]).unwrap();
        let widths: Vec<f64> = faces.windows(2).map(|cell| cell[1] - cell[0]).collect();
        let first = faces.iter().position(|&face| face == 0.325).unwrap();
        assert!(widths[first..first + 30].iter().all(|width| (width - 0.005).abs() < 1e-15));
        assert!(widths.iter().all(|&width| width < 0.05 + 1e-12) && faces.last() == Some(&2.2));
        assert!(widths.windows(2).all(|pair| (pair[1] / pair[0]).ln().abs() < 1.101f64.ln()));
        assert!((1..12).all(|away| (widths[first - away] / widths[first + 29 + away] - 1.0).abs() < 1e-4));
    }
}
