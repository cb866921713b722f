//! Tests that drive the real binary: over HTTP and WebSocket, and on the command line.

mod access;
mod commands;
mod faults;
mod lifecycle;
mod outside_data;
mod remote_commands;
mod resuming;
mod routes;
mod sharing;
mod solving;
mod stored;
mod support;
mod sweeps;
mod viewing;
