//! Parallel loops whose results do not depend on the number of threads.
//!
//! Work is cut into blocks whose size depends on the data alone. Each block is summed in a fixed
//! order, and the blocks' sums are added in their order.

use std::ops::Range;

use rayon::prelude::*;

/// Entries or rows in one task: large enough to hide the scheduling, small enough to stay in cache.
pub(crate) const BLOCK: usize = 8192;

/// `0..len` in consecutive pieces of `size`.
pub(crate) fn blocks(len: usize, size: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    (0..len.div_ceil(size)).into_par_iter().map(move |block| block * size..len.min((block + 1) * size))
}

/// The sum of the items, taken from first to last.
pub(crate) fn ordered_sum(partial_sums: impl IndexedParallelIterator<Item = f64>) -> f64 {
    partial_sums.collect::<Vec<_>>().iter().sum()
}

/// Cuts `slice` into consecutive pieces of the given lengths.
pub(crate) fn split_by_lengths<T>(mut slice: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lengths.map(|length| slice.split_off_mut(..length).expect("the lengths fit in the slice")).collect()
}

/// Evaluates an expression compiled for the vector instructions of this processor.
///
/// Only code that is inlined into it gains. Rust neither reorders nor fuses floating-point
/// operations, so the result is the same for every instruction set.
macro_rules! vectorised {
    ($kernel:expr) => {
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || $kernel,
        )
    };
}
pub(crate) use vectorised;
