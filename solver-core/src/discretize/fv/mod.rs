//! Finite volumes on polyhedra, with one unknown at the centre of each cell.

pub(crate) mod diffusion;
pub(crate) mod fluxes;
pub(crate) mod form;
pub(crate) mod pictures;
pub(crate) mod tensor;
