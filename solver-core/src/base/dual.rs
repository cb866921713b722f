//! Numbers that carry their derivatives by N variables: forward differentiation.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) trait Real:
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
pub(crate) struct Dual<const N: usize> {
    pub value: f64,
    pub slopes: [f64; N],
}

impl<const N: usize> Dual<N> {
    /// The variable with this number. From N on, it is a constant.
    #[inline(always)]
    pub fn variable(value: f64, number: usize) -> Self {
        Self { value, slopes: from_fn(|by| f64::from(by == number)) }
    }

    /// The same number with only its first M derivatives, or with zeros after its own.
    #[inline(always)]
    pub fn resized<const M: usize>(self) -> Dual<M> {
        Dual { value: self.value, slopes: from_fn(|by| self.slopes.get(by).copied().unwrap_or(0.0)) }
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        if other.value < self.value { other } else { self }
    }

    /// A function of two numbers, from its value and its derivatives by them.
    #[inline(always)]
    fn chain(value: f64, (by_a, a): (f64, Self), (by_b, b): (f64, Self)) -> Self {
        let mut slopes = a.slopes;
        slopes.iter_mut().zip(&b.slopes).for_each(|(a, b)| *a = by_a * *a + by_b * b);
        Self { value, slopes }
    }

    /// A function of this number, from its value and its derivative.
    #[inline(always)]
    pub fn scaled(mut self, value: f64, slope: f64) -> Self {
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
pub(crate) use operators;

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
    [const N: usize] Sub::sub(a: Dual<N>, b: f64) = Self { value: a.value - b, ..a };
}

impl<const N: usize> Neg for Dual<N> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        self * -1.0
    }
}
