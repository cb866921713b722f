//! Incompressible flow on Taylor-Hood elements, on a mesh that may move: what `mesh-flow` and `fsi` share.
//!
//! A `Domain` is a fluid on its mesh, a `Moment` adds what one step takes as known, and a `WeakForm` adds a state.
//! The unknowns are the velocity of each node, and then p/ρ of each vertex.

mod inverses;

pub(crate) mod boundary;
pub(crate) mod conditions;
pub(crate) mod domain;
pub(crate) mod exact;
pub(crate) mod fields;
pub(crate) mod linear;
pub(crate) mod measure;
pub(crate) mod moment;
pub(crate) mod profile;
pub(crate) mod report;
pub(crate) mod settings;
pub(crate) mod signal;
pub(crate) mod system;
pub(crate) mod weak_form;
