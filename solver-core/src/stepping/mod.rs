//! The one time loop and the one Newton loop.

pub(crate) mod checkpoint;
mod history;
pub(crate) mod newton;
mod saved;
pub(crate) mod settings;
pub(crate) mod time;
