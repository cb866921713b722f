//! The allocator. Solvers free and take large arrays in turn; mimalloc reuses them, and asks for huge pages.

#![allow(unsafe_code, reason = "one call into mimalloc, which lowers the peak memory of multigrid by a tenth")]

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// SAFETY: this is the function's signature in mimalloc.h, and any thread may call it at any time.
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// Gives freed memory back to the system. Otherwise that waits for further frees, and a solver's loop makes none.
pub fn release_unused() {
    mi_collect(true);
}
