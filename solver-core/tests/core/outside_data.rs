//! Finds the public test data, which is kept outside the project.

use std::io::Write;
use std::path::{Path, PathBuf};

/// A path in the data folder. Without that folder the test says that it is skipped, or fails under CI.
pub fn outside_data(path: &str) -> Option<PathBuf> {
    let beside_project = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data");
    let root = std::env::var_os("RESIDUA_TEST_DATA").map_or_else(beside_project, PathBuf::from);
    if root.is_dir() {
        return Some(root.join(path));
    }
    assert!(std::env::var_os("CI").is_none(), "CI needs the test data in {}", root.display());
    // Straight to the stream, because the test runner hides what a passing test prints.
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    let _ = writeln!(std::io::stderr(), "skipped {test}: no test data in {}", root.display());
    None
}
