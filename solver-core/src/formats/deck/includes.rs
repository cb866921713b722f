//! The files that a deck includes.

use super::{Extent, Reader};
use crate::base::diagnostic::excerpt;
use crate::base::files::Opener;

/// The name of an included file, as a case would give it. Paths start at the folder of the main file, at any depth.
pub(super) fn resolve(deck: &str, given: &str, aliases: &[(String, String)]) -> Result<String, String> {
    let mut path = given.replace('\\', "/");
    if let Some(rest) = path.strip_prefix('$') {
        let (alias, rest) = rest.split_once('/').unwrap_or((rest, ""));
        let folder = aliases.iter().rfind(|known| known.0 == alias);
        let folder = folder.ok_or_else(|| format!("PATHS has not given the alias `{}`", excerpt(alias)))?;
        path = format!("{}/{rest}", folder.1.replace('\\', "/"));
    }
    let parts: Vec<&str> = path.split('/').filter(|part| !["", "."].contains(part)).collect();
    let folder = if path.starts_with('/') { "/" } else { deck.rfind('/').map_or("", |end| &deck[..=end]) };
    Ok(format!("{folder}{}", parts.join("/")))
}

/// Each file that the deck includes and that exists, once. Faults are left for whoever reads the deck.
pub(crate) fn included_files(deck: &str, open: Opener) -> Vec<String> {
    let Ok(mut reader) = Reader::new(deck, open, Extent::Whole) else { return Vec::new() };
    while let Some(keyword) = reader.skip_to_keyword().transpose() {
        if keyword.is_ok_and(|keyword| &*keyword.name == "TITLE") {
            reader.line();
        }
    }
    let mut names = reader.included;
    names.sort();
    names.dedup();
    names
}
