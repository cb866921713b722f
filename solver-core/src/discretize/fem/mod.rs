//! Continuous finite elements of any degree on the rectangles of a box grid, and solvers that work element by element.

mod assembled;
pub(crate) mod basis;
pub(crate) mod condensed;
pub(crate) mod element;
mod front;
pub(crate) mod matrices;
pub(crate) mod multilevel;
pub(crate) mod space;
