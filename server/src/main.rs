//! The `residua` binary: the server, its workers and the command line. See `docs/architecture.md`.

mod api;
mod cli;
mod executor;
mod gallery;
mod job;
mod machine;
mod policy;
mod scheduler;
mod store;
mod study;
mod worker;

/// Solvers free and take large arrays in turn. This allocator reuses them, and asks for huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    cli::main()
}
