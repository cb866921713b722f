//! Anisotropic adaptation of triangles and tetrahedra (Lipnikov and Vassilevski 2003).
//!
//! `hessian` recovers the second derivatives of a field, `metric` turns them into the sizes that give a number of cells,
//! and `remesh` changes the mesh until its edges have unit length in that metric.

mod features;
pub(crate) mod hessian;
pub(crate) mod metric;
mod operations;
mod passes;
mod quality;
pub(crate) mod remesh;
mod slab;
mod slabs;
mod tensor;
#[cfg(test)]
mod tests;
pub(crate) mod triangulation;
