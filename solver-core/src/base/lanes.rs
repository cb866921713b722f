//! Arithmetic on a few neighbouring values at once, for loops over short rows with many operands.
//!
//! On such a loop the compiler's own vectoriser spends as long on checks and leftovers as on the work.
//! Each lane rounds as a single number would, so results do not depend on the instruction set.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use super::parallel::prefetch;

pub(crate) const WIDTH: usize = 4;

#[derive(Clone, Copy)]
pub(crate) struct Lanes<const N: usize>(pub [f64; N]);

/// N neighbouring places in a row, from this one on.
#[derive(Clone, Copy)]
pub(crate) struct At<const N: usize>(pub usize);

/// Runs the body for the places `0..len`: [`WIDTH`] at a time, and the last few singly.
macro_rules! for_lanes {
    ($len:expr, |$at:ident| $body:expr) => {{
        use $crate::base::lanes::{At, WIDTH, keep_as_written};
        let len: usize = $len;
        for group in 0..len / WIDTH {
            let $at = At::<WIDTH>(group * WIDTH);
            $body;
            keep_as_written();
        }
        for place in len / WIDTH * WIDTH..len {
            let $at = At::<1>(place);
            $body;
            keep_as_written();
        }
    }};
}
pub(crate) use for_lanes;

/// Emits no instruction. It stops the compiler from vectorising a loop a second time, across its turns.
#[inline(always)]
pub(crate) fn keep_as_written() {
    std::sync::atomic::compiler_fence(std::sync::atomic::Ordering::Release);
}

impl<const N: usize> At<N> {
    #[inline(always)]
    pub fn of(self, row: &[f64]) -> Lanes<N> {
        Lanes(row[self.0..self.0 + N].try_into().expect("the range has N places"))
    }

    #[inline(always)]
    pub fn set(self, row: &mut [f64], values: Lanes<N>) {
        row[self.0..self.0 + N].copy_from_slice(&values.0);
    }

    #[inline(always)]
    pub fn add_to(self, row: &mut [f64], values: Lanes<N>) {
        self.set(row, self.of(row) + values);
    }

    /// For a row that comes from main memory, as do those after it.
    #[inline(always)]
    pub fn look_ahead(self, row: &[f64]) {
        prefetch::<2048, _>(&row[self.0..]);
    }

    /// The places as far from the end of a row of `len`.
    #[inline(always)]
    pub fn mirrored(self, len: usize) -> Self {
        Self(len - self.0 - N)
    }

    #[inline(always)]
    pub fn all(self, value: f64) -> Lanes<N> {
        Lanes([value; N])
    }
}

impl<const N: usize> Lanes<N> {
    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(from_fn(|lane| self.0[lane].abs()))
    }

    #[inline(always)]
    pub fn reversed(self) -> Self {
        Self(from_fn(|lane| self.0[N - 1 - lane]))
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }
}

macro_rules! by_lane {
    ($($operation:ident $method:ident),*) => {$(
        impl<const N: usize> $operation for Lanes<N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(from_fn(|lane| self.0[lane].$method(other.0[lane])))
            }
        }

        impl<const N: usize> $operation<Lanes<N>> for f64 {
            type Output = Lanes<N>;

            #[inline(always)]
            fn $method(self, other: Lanes<N>) -> Lanes<N> {
                Lanes([self; N]).$method(other)
            }
        }
    )*};
}
by_lane!(Add add, Sub sub, Mul mul, Div div);

#[derive(Clone, Copy, Default)]
pub(crate) struct Sum([f64; WIDTH]);

impl Sum {
    #[inline(always)]
    pub fn add<const N: usize>(&mut self, terms: Lanes<N>) {
        self.0.iter_mut().zip(terms.0).for_each(|(sum, term)| *sum += term);
    }

    #[inline(always)]
    pub fn total(self) -> f64 {
        // Stored side by side, the lanes show the compiler how to vectorise the loop that summed them.
        std::hint::black_box(self.0).iter().sum()
    }
}

/// The largest magnitude; NaN if there is one. Magnitudes are ordered as their bits.
#[derive(Clone, Copy, Default)]
pub(crate) struct Largest([i64; WIDTH]);

impl Largest {
    #[inline(always)]
    pub fn add<const N: usize>(&mut self, values: Lanes<N>) {
        self.0.iter_mut().zip(values.abs().0).for_each(|(bits, value)| *bits = (*bits).max(value.to_bits() as i64));
    }

    #[inline(always)]
    pub fn join(self, other: Self) -> Self {
        Self(from_fn(|lane| self.0[lane].max(other.0[lane])))
    }

    pub fn value(self) -> f64 {
        f64::from_bits(self.0.into_iter().fold(0, i64::max) as u64)
    }
}
