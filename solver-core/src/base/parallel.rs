//! Parallel loops whose results do not depend on the number of threads.
//!
//! Work is cut into blocks whose size depends on the data alone. Each block is summed in a fixed
//! order, and the blocks' sums are added in their order.

use std::cell::Cell;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

/// Entries or rows in one task: large enough to hide the scheduling, small enough to stay in cache.
pub(crate) const BLOCK: usize = 8192;

/// `0..len` in consecutive pieces of `size`.
pub(crate) fn blocks(len: usize, size: usize) -> impl IndexedParallelIterator<Item = Range<usize>> {
    (0..len.div_ceil(size)).into_par_iter().map(move |block| block * size..len.min((block + 1) * size))
}

/// Calls `task` with each chunk of `size` and the index of its first entry.
///
/// Tasks are trait objects here and below, since rayon's code is otherwise compiled anew for every closure.
pub(crate) fn for_chunks<T: Send>(slice: &mut [T], size: usize, task: &(dyn Fn(usize, &mut [T]) + Sync)) {
    slice.par_chunks_mut(size).enumerate().for_each(|(number, chunk)| task(number * size, chunk));
}

/// The same with consecutive pieces of the given lengths.
pub(crate) fn for_parts<T: Send>(slice: &mut [T], lengths: &[usize], task: &(dyn Fn(usize, &mut [T]) + Sync)) {
    fn halves<T: Send>(first: usize, slice: &mut [T], lengths: &[usize], task: &(dyn Fn(usize, &mut [T]) + Sync)) {
        let (early, late) = lengths.split_at(lengths.len() / 2);
        let middle = early.iter().sum();
        match late {
            [] => {}
            [length] if early.is_empty() => task(first, &mut slice[..*length]),
            _ => {
                let (left, right) = slice.split_at_mut(middle);
                join(&mut || halves(first, left, early, task), &mut || halves(first + middle, right, late, task));
            }
        }
    }
    halves(0, slice, lengths, task);
}

/// `entry(i)` for each i below `len`.
pub(crate) fn generate<T: Clone + Default + Send>(len: usize, entry: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut entries = vec![T::default(); len];
    for_chunks(&mut entries, BLOCK, &|first, chunk| (first..).zip(chunk).for_each(|(i, slot)| *slot = entry(i)));
    entries
}

pub(crate) fn join(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    rayon::join(first, second);
}

/// A panic in another task ends the whole run, so a poisoned lock needs no handling.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The sum of the items, taken from first to last.
pub(crate) fn ordered_sum(partial_sums: impl IndexedParallelIterator<Item = f64>) -> f64 {
    partial_sums.collect::<Vec<_>>().iter().sum()
}

/// Cuts `slice` into consecutive pieces of the given lengths.
pub(crate) fn split_by_lengths<T>(mut slice: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lengths.map(|length| slice.split_off_mut(..length).expect("the lengths fit in the slice")).collect()
}

/// Lends `work` this thread's scratch space, with any contents, so that hot loops do not allocate.
pub(crate) fn with_scratch<R>(len: usize, work: impl FnOnce(&mut [f64]) -> R) -> R {
    thread_local!(static SCRATCH: Cell<Vec<f64>> = const { Cell::new(Vec::new()) });
    let mut scratch = SCRATCH.take();
    if scratch.len() < len {
        scratch.resize(len, 0.0);
    }
    let result = work(&mut scratch[..len]);
    SCRATCH.set(scratch);
    result
}

/// Asks for what lies `BYTES` past the start of `slice`. The processor looks less far ahead by itself.
#[inline(always)]
pub(crate) fn prefetch<const BYTES: usize, T>(slice: &[T]) {
    let _ahead = slice.as_ptr().cast::<i8>().wrapping_add(BYTES);
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_ahead);
    }
}

/// Evaluates an expression compiled for the vector instructions of this processor.
///
/// Only code that is inlined into it gains. Rust neither reorders nor fuses floating-point
/// operations, so the result is the same for every instruction set.
macro_rules! vectorised {
    ($kernel:expr) => {
        $crate::base::parallel::dispatch(
            #[inline(always)]
            || $kernel,
        )
    };
}
pub(crate) use vectorised;

/// The bound makes the closure `FnOnce` alone. One that is also `Fn` is called through a shim that is not inlined.
#[inline(always)]
pub(crate) fn dispatch<R>(kernel: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(kernel)
}
