//! Readers and writers of files.

pub(crate) mod chart;
pub(crate) mod deck;
pub(crate) mod frame;
pub(crate) mod gmsh_writer;
mod harwell_boeing;
mod lines;
pub(crate) mod matrix_file;
pub mod matrix_market;
pub(crate) mod mesh_file;
pub(crate) mod npy;
mod npz;
pub(crate) mod picture;
pub(crate) mod sparsity;
pub(crate) mod surface_picture;
pub(crate) mod time_table;
pub(crate) mod vtk;
