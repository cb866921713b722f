//! Discretisations that models share.

pub(crate) mod grid;
