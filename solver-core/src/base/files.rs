//! The files that a case may read.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use super::diagnostic::Diagnostic;

/// Gives the bytes of the file with a name, if there is one.
pub(crate) type Opener<'a> = &'a dyn Fn(&str) -> Option<Box<dyn Read + Send>>;

/// Maps each name that a case gives as `file` to where its bytes are.
///
/// A name is only ever a key in this map, so a case cannot reach a file that its caller did not offer.
#[derive(Clone, Debug, Default)]
pub struct Files(BTreeMap<String, PathBuf>);

impl FromIterator<(String, PathBuf)> for Files {
    fn from_iter<I: IntoIterator<Item = (String, PathBuf)>>(files: I) -> Self {
        Self(files.into_iter().collect())
    }
}

impl Files {
    pub(crate) fn open(&self, name: &str) -> Option<Box<dyn Read + Send>> {
        Some(Box::new(File::open(self.0.get(name)?).ok()?))
    }

    /// Runs `reader` on the file `name`, and places any fault at the key `path`.
    pub(crate) fn read<T>(
        &self,
        path: &str,
        name: &str,
        reader: impl FnOnce(File) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        let Some(location) = self.0.get(name) else {
            return Err(Diagnostic::new(path, format!("the file `{name}` was not sent with the case")));
        };
        let file =
            File::open(location).map_err(|error| Diagnostic::new(path, format!("cannot open `{name}`: {error}")))?;
        reader(file).map_err(|fault| fault.in_file(path, name))
    }
}
