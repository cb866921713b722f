//! Rebuilds the binary when a file is added to a folder that it embeds.

fn main() {
    for folder in ["gallery", "migrations", "web"] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
