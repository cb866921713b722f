//! Finite elements on triangles and tetrahedra: quadratic fields and a linear pressure (Taylor and Hood 1973).
//!
//! A kernel sees one cell through `element` and adds its terms to a `Local`. `assembly` runs it on all cells.

pub(crate) mod assembly;
pub(crate) mod constraints;
pub(crate) mod element;
pub(crate) mod groups;
pub(crate) mod local;
pub(crate) mod locator;
pub(crate) mod motion;
pub(crate) mod pictures;
pub(crate) mod skin;
pub(crate) mod space;
