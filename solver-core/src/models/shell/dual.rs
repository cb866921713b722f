//! Numbers that carry their derivatives, so that forces written once also give their exact tangents.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::base::formula::Point;

/// The derivative of one vector by another, by rows.
pub(super) type Block = [Point; 3];

pub(super) trait Real:
    Copy
    + From<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn value(self) -> f64;
    fn sqrt(self) -> Self;
}

impl Real for f64 {
    #[inline(always)]
    fn value(self) -> f64 {
        self
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Dual<const N: usize> {
    value: f64,
    slopes: [f64; N],
}

impl<const N: usize> Dual<N> {
    /// A function of two numbers, from its value and its derivatives by them.
    #[inline(always)]
    fn chain(value: f64, (by_a, a): (f64, Self), (by_b, b): (f64, Self)) -> Self {
        let mut slopes = a.slopes;
        slopes.iter_mut().zip(&b.slopes).for_each(|(a, b)| *a = by_a * *a + by_b * b);
        Self { value, slopes }
    }

    #[inline(always)]
    fn scaled(mut self, value: f64, slope: f64) -> Self {
        self.slopes.iter_mut().for_each(|own| *own *= slope);
        Self { value, ..self }
    }
}

impl<const N: usize> From<f64> for Dual<N> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self { value, slopes: [0.0; N] }
    }
}

impl<const N: usize> Real for Dual<N> {
    #[inline(always)]
    fn value(self) -> f64 {
        self.value
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        let root = self.value.sqrt();
        self.scaled(root, 0.5 / root)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Vector<T>(pub [T; 3]);

macro_rules! operators {
    ($([$($generics:tt)*] $name:ident::$method:ident($a:ident: $left:ty, $b:ident: $right:ty) = $body:expr;)*) => {$(
        impl<$($generics)*> $name<$right> for $left {
            type Output = Self;

            #[inline(always)]
            fn $method(self, $b: $right) -> Self {
                let $a = self;
                $body
            }
        }
    )*};
}

operators! {
    [const N: usize] Add::add(a: Dual<N>, b: Self) = Self::chain(a.value + b.value, (1.0, a), (1.0, b));
    [const N: usize] Sub::sub(a: Dual<N>, b: Self) = Self::chain(a.value - b.value, (1.0, a), (-1.0, b));
    [const N: usize] Mul::mul(a: Dual<N>, b: Self) = Self::chain(a.value * b.value, (b.value, a), (a.value, b));
    [const N: usize] Div::div(a: Dual<N>, b: Self) = {
        let quotient = a.value / b.value;
        Self::chain(quotient, (b.value.recip(), a), (-quotient / b.value, b))
    };
    [const N: usize] Add::add(a: Dual<N>, b: f64) = Self { value: a.value + b, ..a };
    [const N: usize] Mul::mul(a: Dual<N>, b: f64) = a.scaled(a.value * b, b);
    [T: Real] Add::add(a: Vector<T>, b: Self) = Self([a.0[0] + b.0[0], a.0[1] + b.0[1], a.0[2] + b.0[2]]);
    [T: Real] Sub::sub(a: Vector<T>, b: Self) = Self([a.0[0] - b.0[0], a.0[1] - b.0[1], a.0[2] - b.0[2]]);
    [T: Real] Add::add(a: Vector<T>, b: Point) = Self([a.0[0] + b[0], a.0[1] + b[1], a.0[2] + b[2]]);
    [T: Real] Mul::mul(a: Vector<T>, b: f64) = Self([a.0[0] * b, a.0[1] * b, a.0[2] * b]);
}

impl<const N: usize> Neg for Dual<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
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
    let variable = |k: usize| Dual { value: at[k / 3][k % 3], slopes: from_fn(|by| f64::from(by == k)) };
    let results = function(from_fn(|i| Vector(from_fn(|axis| variable(3 * i + axis)))));
    from_fn(|i| from_fn(|j| from_fn(|row| from_fn(|column| results[i].0[row].slopes[3 * j + column]))))
}

/// sum += factor block.
#[inline(always)]
pub(super) fn add_block(sum: &mut Block, factor: f64, block: &Block) {
    sum.as_flattened_mut().iter_mut().zip(block.as_flattened()).for_each(|(sum, entry)| *sum += factor * entry);
}
