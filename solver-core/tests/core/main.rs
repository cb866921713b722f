//! Tests of solver-core through its public API, in one binary to keep builds short.

mod automatic;
mod ball_flow;
mod cases;
mod convection;
mod flow;
mod flow_heat;
mod flow_obstacles;
mod fsi;
mod fsi_solid;
mod images;
mod matrix_files;
mod matrix_market;
mod mesh_files;
mod mesh_flow;
mod mesh_motion;
mod methods;
mod outside_data;
mod poisson;
mod reservoir;
mod reservoir_decks;
mod resume;
mod shell;
mod solvers;
mod speed;
mod support;
