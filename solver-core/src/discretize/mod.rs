//! Discretisations that models share.

pub(crate) mod fem;
pub(crate) mod fluid;
pub(crate) mod fv;
pub(crate) mod grid;
pub(crate) mod peaceman;
pub(crate) mod taylor_hood;
