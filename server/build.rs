//! Compresses plotly.js for the dashboard, and rebuilds the binary when a file is added to a folder that it embeds.

use std::io::Write;
use std::path::Path;
use std::{env, fs};

use flate2::Compression;
use flate2::write::GzEncoder;

/// Browsers keep the script for good, so its address in `api/dashboard.rs` and `web/` has this version in it.
const PLOTLY_BANNER: &str = "plotly.js v3.0.1";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    for folder in ["gallery", "migrations", "web"] {
        println!("cargo::rerun-if-changed={folder}");
    }
    let packed = Path::new(&env::var("OUT_DIR")?).join("plotly-3.0.1.js.gz");
    if !packed.exists() {
        let tags = plotly::Plot::offline_js_sources();
        let script = tags.split_once('>').and_then(|(_, rest)| rest.split_once("</script>\n")).map(|(first, _)| first);
        let script = script.filter(|script| script.contains(PLOTLY_BANNER)).ok_or("the plotly crate has changed")?;
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(script.as_bytes())?;
        let partial = packed.with_extension("partial");
        fs::write(&partial, encoder.finish()?)?;
        fs::rename(partial, packed)?;
    }
    Ok(())
}
