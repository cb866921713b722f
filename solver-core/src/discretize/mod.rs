//! Discretisations that models share.

pub(crate) mod collocated;
pub(crate) mod fem;
pub(crate) mod fluid;
pub(crate) mod fv;
pub(crate) mod grid;
pub(crate) mod level_set;
pub(crate) mod octree;
pub(crate) mod peaceman;
pub(crate) mod taylor_hood;
