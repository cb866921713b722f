//! Symmetric tensors of three rows.

use crate::base::formula::Point;
use crate::base::point::{cross, dot, times};

pub(crate) type Tensor = [Point; 3];

pub(crate) fn determinant(tensor: &Tensor) -> f64 {
    dot(tensor[0], cross(tensor[1], tensor[2]))
}

pub(crate) fn inverse(tensor: &Tensor) -> Tensor {
    let factor = determinant(tensor).recip();
    [0, 1, 2].map(|row| times(factor, cross(tensor[(row + 1) % 3], tensor[(row + 2) % 3])))
}

/// By Sylvester's criterion, after scaling to a unit diagonal.
pub(crate) fn is_positive_definite(tensor: &Tensor) -> bool {
    const LEAST_MINOR: f64 = 1e-14;
    let scales = [0, 1, 2].map(|axis| tensor[axis][axis].sqrt().recip());
    let scaled = [0, 1, 2].map(|row| [0, 1, 2].map(|column| tensor[row][column] * scales[row] * scales[column]));
    1.0 - scaled[0][1].powi(2) > LEAST_MINOR && determinant(&scaled) > LEAST_MINOR
}
