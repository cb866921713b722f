//! Tests that drive the real binary: over HTTP and WebSocket, and on the command line.

mod commands;
mod lifecycle;
mod outside_data;
mod routes;
mod solving;
mod support;
