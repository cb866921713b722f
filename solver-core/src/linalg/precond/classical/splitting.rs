//! The coarse and the fine points (Ruge and Stüben 1987).
//!
//! ```text
//! i depends strongly on j if |a_ij| >= θ max_{k != i} |a_ik|
//! ```
//! The first pass makes coarse the point on which most others depend, counting fine ones twice, and makes
//! those fine. The second gives each strongly coupled pair of fine points a coarse point in common.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::base::stop::Failure;
use crate::linalg::assemble::{from_unordered_rows, transpose};
use crate::linalg::csr::Csr;

/// Stencils often have ratios of exactly θ, which rounding must not decide.
const SLACK: f64 = 1e-9;

/// The entries of each row on which it depends strongly.
pub(super) fn strong_part(matrix: &Csr<f64>, strength: f64) -> Result<Csr<f64>, Failure> {
    from_unordered_rows((matrix.rows(), matrix.rows()), |i| {
        let couplings = move || matrix.row(i).filter(move |&(j, a)| j != i && a != 0.0);
        let cut = (1.0 - SLACK) * strength * couplings().fold(0.0, |largest, (_, a)| a.abs().max(largest));
        couplings().filter(move |(_, a)| a.abs() >= cut)
    })
}

/// Whether each point is coarse. Of equal candidates, the first wins.
pub(super) fn first_pass(strong: &Csr<f64>) -> Vec<bool> {
    let (size, dependants) = (strong.rows(), transpose(strong));
    let mut measures: Vec<u32> = (0..size).map(|i| dependants.span(i).len() as u32).collect();
    let mut is_open: Vec<bool> = (0..size).map(|i| measures[i] > 0 || !strong.span(i).is_empty()).collect();
    let mut is_coarse = vec![false; size];
    // A point is listed again when its measure changes; entries that are out of date are passed over.
    let mut candidates: BinaryHeap<_> = (0..size).map(|i| (measures[i], Reverse(i as u32))).collect();
    while let Some((measure, Reverse(i))) = candidates.pop() {
        let i = i as usize;
        if !is_open[i] || measure != measures[i] {
            continue;
        }
        (is_open[i], is_coarse[i]) = (false, true);
        let mut change = |point: usize, by: i32, is_open: &[bool]| {
            for (k, _) in strong.row(point).filter(|&(k, _)| is_open[k]) {
                measures[k] = measures[k].saturating_add_signed(by);
                candidates.push((measures[k], Reverse(k as u32)));
            }
        };
        for (j, _) in dependants.row(i) {
            if std::mem::replace(&mut is_open[j], false) {
                change(j, 1, &is_open);
            }
        }
        change(i, -1, &is_open);
    }
    is_coarse
}

/// The first neighbour that shares no coarse point with i becomes coarse; if there is a second, i does instead.
pub(super) fn second_pass(strong: &Csr<f64>, is_coarse: &mut [bool]) {
    for i in 0..strong.rows() {
        let mut promoted = None;
        for (j, _) in strong.row(i) {
            let serves_both = |k: usize| (is_coarse[k] || promoted == Some(k)) && strong.position(i, k).is_some();
            if is_coarse[i] || is_coarse[j] || strong.row(j).any(|(k, _)| serves_both(k)) {
                continue;
            } else if promoted.replace(j).is_some() {
                (is_coarse[i], promoted) = (true, None);
            }
        }
        promoted.into_iter().for_each(|j| is_coarse[j] = true);
    }
}
