//! The one time loop and the one Newton loop, and load steps around it.

pub(crate) mod checkpoint;
mod history;
pub(crate) mod loading;
pub(crate) mod newton;
mod saved;
pub(crate) mod series;
pub(crate) mod settings;
pub(crate) mod time;

/// (γ, ζ, β) of each Runge-Kutta stage of Spalart, Moser and Rogers (1991); α = γ + ζ - β.
pub(crate) const STAGES: [[f64; 3]; 3] =
    [[8.0 / 15.0, 0.0, 37.0 / 160.0], [5.0 / 12.0, -17.0 / 60.0, 5.0 / 24.0], [3.0 / 4.0, -5.0 / 12.0, 1.0 / 6.0]];
