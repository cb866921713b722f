//! The one time loop and the one Newton loop.

pub(crate) mod newton;
pub(crate) mod settings;
pub(crate) mod time;
