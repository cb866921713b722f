//! Readers and writers of files.

pub(crate) mod chart;
pub(crate) mod frame;
mod lines;
pub mod matrix_market;
pub(crate) mod picture;
pub(crate) mod vtk;
