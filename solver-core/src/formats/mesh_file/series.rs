//! A series of meshes in a zip archive, in the order of their names with numbers compared as numbers.

use std::fs::File;
use std::io::BufReader;

use zip::ZipArchive;

use super::MeshFile;
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::base::text;

/// Calls `take` with each mesh and its name.
pub(crate) fn read(file: File, take: &mut dyn FnMut(&str, MeshFile) -> Result<(), String>) -> Result<(), Diagnostic> {
    let fault = |cause: String| Diagnostic::new("", cause);
    let mut archive = ZipArchive::new(BufReader::new(file))
        .map_err(|error| fault(format!("this is not a whole zip archive of meshes: {error}")))?;
    let (mut members, mut sizes) = (Vec::new(), [0u64; 2]);
    for index in 0..archive.len() {
        let member = archive.by_index_raw(index).map_err(|error| fault(error.to_string()))?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        let lower = name.to_lowercase();
        let is_hidden = lower.split('/').any(|part| part.starts_with("._") || part == "__macosx");
        if !is_hidden && [".msh", ".vtu"].iter().any(|end| lower.trim_end_matches(".gz").ends_with(end)) {
            sizes = [sizes[0].saturating_add(member.size()), sizes[1].saturating_add(member.compressed_size())];
            members.push((natural_key(&lower), name, index));
        }
    }
    text::excessive_growth(sizes[0], sizes[1]).map_or(Ok(()), |cause| Err(fault(cause)))?;
    members.sort();
    for (_, name, index) in members {
        let name = excerpt(&name);
        let mut member = archive.by_index(index).map_err(|error| fault(format!("{name}: {error}")))?;
        let (size, mut bytes) = (member.size().min(super::MOST_BYTES + 1), Vec::new());
        std::io::copy(&mut std::io::Read::take(&mut member, size + 1), &mut bytes)
            .map_err(|error| fault(format!("{name}: {error}")))?;
        let mesh = super::read(&bytes[..]).map_err(|inner| fault(inner.in_file("", &name).message))?;
        take(&name, mesh).map_err(fault)?;
    }
    Ok(())
}

/// Each run of digits is padded, so that frame 2 comes before frame 10.
fn natural_key(name: &str) -> Vec<u8> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let padding = |run: &[u8]| if run[0].is_ascii_digit() { 20usize.saturating_sub(run.len()) } else { 0 };
    runs.flat_map(|run| std::iter::repeat_n(b'0', padding(run)).chain(run.iter().copied())).collect()
}
