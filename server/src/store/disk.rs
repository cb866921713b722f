//! The files of the data folder.
//!
//! ```text
//! jobs/ID/      one folder for each job
//! files/HASH    each distinct upload; jobs have hard links to it
//! uploads/      requests in flight, and a note for each job folder that is being added or removed
//! ```

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::job::JobFolder;

const DOUBT: &str = "doubtful-";

#[derive(Clone)]
pub struct Disk {
    root: PathBuf,
    /// The space that is kept for the database and for the jobs that already run.
    pub reserve: u64,
}

pub fn link_or_copy(from: &Path, to: &Path) -> io::Result<()> {
    match fs::hard_link(from, to) {
        // Copying onto a link to the same file would empty it.
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            fs::copy(from, to).and_then(|_| File::open(to)?.sync_all())
        }
        linked => linked,
    }
}

/// The size of the files under a folder.
pub(super) fn bytes_in(folder: &Path) -> u64 {
    let size = |entry: fs::DirEntry| {
        entry.metadata().map_or(0, |found| if found.is_dir() { bytes_in(&entry.path()) } else { found.len() })
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(size).sum()
}

impl Disk {
    pub(super) fn new(root: PathBuf, min_free: Option<u64>) -> io::Result<Self> {
        ["jobs", "files"].iter().try_for_each(|name| fs::create_dir_all(root.join(name)))?;
        let size = rustix::fs::statvfs(&root).map_or(0, |disk| disk.f_blocks * disk.f_frsize);
        Ok(Self { root, reserve: min_free.unwrap_or((size / 100).clamp(1 << 20, 256 << 20)) })
    }

    pub fn folder(&self, id: &str) -> JobFolder {
        JobFolder(self.root.join("jobs").join(id))
    }

    /// `None` on a file system that does not tell.
    pub fn free_bytes(&self) -> Option<u64> {
        rustix::fs::statvfs(&self.root).ok().filter(|disk| disk.f_blocks > 0).map(|disk| disk.f_bavail * disk.f_frsize)
    }

    pub fn has_room_for(&self, bytes: u64) -> bool {
        self.free_bytes().is_none_or(|free| free >= self.reserve.saturating_add(bytes))
    }

    /// A folder that vanishes unless it becomes a job's.
    pub fn staging_folder(&self) -> io::Result<TempDir> {
        let folder = tempfile::Builder::new().prefix("upload-").tempdir_in(self.root.join("uploads"))?;
        fs::create_dir(folder.path().join(JobFolder::INPUTS))?;
        Ok(folder)
    }

    /// Makes an upload durable, and one file with any earlier upload of the same content.
    pub fn keep_once(&self, upload: &Path, sha256: &str) -> io::Result<()> {
        let (kept, link) = (self.root.join("files").join(sha256), upload.with_extension("link"));
        if fs::hard_link(&kept, &link).is_ok() {
            return fs::rename(link, upload);
        }
        File::open(upload)?.sync_all()?;
        // Without hard links, or beside a twin that came first, the upload simply stays a file of its own.
        let _ = fs::hard_link(upload, kept);
        Ok(())
    }

    /// Removes the uploads that no job has a link to.
    pub fn remove_unused_files(&self) {
        for entry in fs::read_dir(self.root.join("files")).into_iter().flatten().flatten() {
            if entry.metadata().is_ok_and(|file| file.nlink() == 1) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    /// While the note lives, a crash may leave this job's folder without its row. Only a folder with
    /// such a note is ever removed for lacking one, so a lost database cannot cost the results too.
    pub(super) fn doubt(&self, id: &str) -> Doubt {
        let note = self.root.join("uploads").join(format!("{DOUBT}{id}"));
        let _ = File::create(&note);
        Doubt(note)
    }

    pub(super) fn doubtful_jobs(&self) -> Vec<String> {
        let id = |entry: fs::DirEntry| Some(entry.file_name().to_str()?.strip_prefix(DOUBT)?.to_owned());
        let ids = fs::read_dir(self.root.join("uploads")).into_iter().flatten().flatten().filter_map(id);
        ids.filter(|id| crate::job::is_plain_name(id)).collect()
    }

    /// Whatever is there at a start was never acknowledged.
    pub(super) fn clear_uploads(&self) -> io::Result<()> {
        let _ = fs::remove_dir_all(self.root.join("uploads"));
        fs::create_dir_all(self.root.join("uploads"))
    }

    pub(super) fn sync_jobs(&self) -> io::Result<()> {
        File::open(self.root.join("jobs"))?.sync_all()
    }
}

pub(super) struct Doubt(PathBuf);

impl Drop for Doubt {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
