//! Tests of solver-core through its public API, in one binary to keep builds short.

mod cases;
mod flow;
mod matrix_market;
mod outside_data;
mod poisson;
mod resume;
mod solvers;
mod support;
