//! Tests that drive the real binary: over HTTP and WebSocket, and on the command line.

mod commands;
mod lifecycle;
mod outside_data;
mod remote_commands;
mod routes;
mod solving;
mod support;
mod viewing;
