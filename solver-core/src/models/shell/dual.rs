//! Vectors of numbers that carry their derivatives, so that forces written once also give their exact tangents.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

pub(super) use crate::base::dual::Real;
use crate::base::dual::{Dual, operators};
use crate::base::formula::Point;

/// The derivative of one vector by another, by rows.
pub(super) type Block = [Point; 3];

#[derive(Clone, Copy)]
pub(super) struct Vector<T>(pub [T; 3]);

operators! {
    [T: Real] Add::add(a: Vector<T>, b: Self) = Self([a.0[0] + b.0[0], a.0[1] + b.0[1], a.0[2] + b.0[2]]);
    [T: Real] Sub::sub(a: Vector<T>, b: Self) = Self([a.0[0] - b.0[0], a.0[1] - b.0[1], a.0[2] - b.0[2]]);
    [T: Real] Add::add(a: Vector<T>, b: Point) = Self([a.0[0] + b[0], a.0[1] + b[1], a.0[2] + b[2]]);
    [T: Real] Mul::mul(a: Vector<T>, b: f64) = Self([a.0[0] * b, a.0[1] * b, a.0[2] * b]);
}

impl<T: Real> Vector<T> {
    #[inline(always)]
    pub fn times(self, factor: T) -> Self {
        Self([self.0[0] * factor, self.0[1] * factor, self.0[2] * factor])
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> T {
        self.0[0] * other.0[0] + self.0[1] * other.0[1] + self.0[2] * other.0[2]
    }

    #[inline(always)]
    pub fn along(self, direction: Point) -> T {
        self.0[0] * direction[0] + self.0[1] * direction[1] + self.0[2] * direction[2]
    }

    #[inline(always)]
    pub fn cross(self, other: Self) -> Self {
        let ([a, b, c], [x, y, z]) = (self.0, other.0);
        Self([b * z - c * y, c * x - a * z, a * y - b * x])
    }

    #[inline(always)]
    pub fn unit(self) -> Self {
        self.times(T::from(1.0) / self.dot(self).sqrt())
    }
}

/// The derivative of each of a function's K vectors by each of its K arguments. N is 3 K.
#[inline(always)]
pub(super) fn derivatives<const K: usize, const N: usize>(
    at: [Point; K],
    function: impl FnOnce([Vector<Dual<N>>; K]) -> [Vector<Dual<N>>; K],
) -> [[Block; K]; K] {
    const { assert!(N == 3 * K) };
    let variable = |k: usize| Dual::variable(at[k / 3][k % 3], k);
    let results = function(from_fn(|i| Vector(from_fn(|axis| variable(3 * i + axis)))));
    from_fn(|i| from_fn(|j| from_fn(|row| from_fn(|column| results[i].0[row].slopes[3 * j + column]))))
}

/// sum += factor block.
#[inline(always)]
pub(super) fn add_block(sum: &mut Block, factor: f64, block: &Block) {
    sum.as_flattened_mut().iter_mut().zip(block.as_flattened()).for_each(|(sum, entry)| *sum += factor * entry);
}
