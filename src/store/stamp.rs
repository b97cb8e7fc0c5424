//! Notices that a file has changed.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::error::{Error, Result};

/// What changes whenever a file's content does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp([i64; 6]);

impl Stamp {
    pub fn of(status: &Metadata) -> Self {
        let (size, inode) = (status.size() as i64, status.ino() as i64);
        Self([
            size,
            inode,
            status.mtime(),
            status.mtime_nsec(),
            status.ctime(),
            status.ctime_nsec(),
        ])
    }

    /// Fails if the file at `path` is no longer the one stamped.
    pub fn verify(self, path: &Path) -> Result<()> {
        match path.metadata() {
            Ok(status) if Self::of(&status) == self => Ok(()),
            _ => Err(Error::InputChanged { path: path.to_owned() }),
        }
    }
}
