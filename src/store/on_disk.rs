//! Builds an output on a file system.
//!
//! An output is built in a hidden folder beside it and moved into place by one rename. A lock on
//! that folder tells a live run from one that was killed, whose remains the next run clears away.

use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::access;
use super::blob::Found;
use super::target::{
    EXISTS, MARKER, NO_FILE, NO_FOLDER, NOT_OURS, SUCCESS, Target, foreign, refusal,
};
use crate::error::{Error, Result};

const NEW: &str = "new";
const OLD: &str = "old";

/// Fails if something is at `target` that may not be replaced. Returns whether something is.
fn check(target: &Target, overwrite: bool) -> Result<bool> {
    let Target { name, real, is_ours, .. } = target;
    let Ok(status) = real.symlink_metadata() else { return Ok(false) };
    let is_empty = || real.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    let reason = match (*is_ours, status.is_dir()) {
        (Some(_), true) if is_empty() => return Ok(false),
        (Some(_), true) if !real.join(MARKER).is_file() => NOT_OURS,
        (Some(_), false) => NO_FOLDER,
        (None, _) if !status.is_file() => NO_FILE,
        _ if !overwrite => EXISTS,
        (Some(is_ours), true) => {
            let entry = foreign_entry(real, is_ours).map_err(Error::io("list", name))?;
            return entry.map_or(Ok(true), |entry| Err(foreign(name, &entry)));
        }
        _ => return Ok(true),
    };
    Err(refusal(name, reason))
}

/// Something below `folder` that we did not put there.
fn foreign_entry(folder: &Path, is_ours: fn(&Found) -> bool) -> io::Result<Option<PathBuf>> {
    for entry in folder.read_dir()? {
        let (kind, path) = entry.and_then(|entry| Ok((entry.file_type()?, entry.path())))?;
        let foreign = if kind.is_dir() {
            foreign_entry(&path, is_ours)?
        } else {
            (!(kind.is_file()
                && (path.ends_with(MARKER)
                    || path.ends_with(SUCCESS)
                    || is_ours(&Found::file(&path)))))
            .then_some(path)
        };
        if foreign.is_some() {
            return Ok(foreign);
        }
    }
    Ok(None)
}

/// An output under construction. Dropping it leaves the target as it was.
pub struct OnDisk {
    target: Target,
    folder: PathBuf,
    overwrite: bool,
    _lock: File,
    _parents: Parents,
}

/// The folders that were made for an output, deepest first. Those that stay empty go again.
struct Parents(Vec<PathBuf>);

impl Drop for Parents {
    fn drop(&mut self) {
        let _ = self.0.iter().try_for_each(fs::remove_dir);
    }
}

impl OnDisk {
    pub fn begin(target: Target, overwrite: bool) -> Result<Self> {
        let name = target.real.file_name().unwrap_or_default().to_string_lossy();
        // The checksum keeps names apart when a long one is cut to fit.
        let short: String = name.chars().take(48).collect();
        let parent = target.local_parent();
        let folder =
            parent.join(format!(".{short}.{:08x}.robsc-tmp", crc32fast::hash(name.as_bytes())));
        let missing = parent.ancestors().take_while(|folder| !folder.exists());
        let parents = Parents(missing.map(Path::to_owned).collect());
        let lock = lock_folder(&folder, &target.name)?;
        let staged = Self { target, folder, overwrite, _lock: lock, _parents: parents };
        staged.clear_remains().map_err(Error::io("write", &staged.target.name))?;
        check(&staged.target, overwrite)?;
        Ok(staged)
    }

    fn clear_remains(&self) -> io::Result<()> {
        self.restore_old()?;
        for path in [self.folder.join(NEW), self.folder.join(OLD)] {
            match path.symlink_metadata() {
                Ok(status) if status.is_dir() => fs::remove_dir_all(path)?,
                Ok(_) => fs::remove_file(path)?,
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Undoes the first half of a two-step replacement.
    fn restore_old(&self) -> io::Result<()> {
        let old = self.folder.join(OLD);
        if old.exists() && !self.target.real.exists() {
            fs::rename(old, &self.target.real)
        } else {
            Ok(())
        }
    }

    /// Where to build the output, or its file at `relative`.
    pub fn path_of(&self, relative: Option<&Path>) -> PathBuf {
        let mut path = self.folder.join(NEW);
        path.extend(relative);
        path
    }

    pub fn commit(self) -> Result<()> {
        // The run may have been long, so look again.
        let replaces = check(&self.target, self.overwrite)?;
        let (new, real) = (self.path_of(None), &self.target.real);
        let commit = || {
            if self.target.is_folder() {
                File::create_new(new.join(MARKER))?;
                File::create_new(new.join(SUCCESS))?;
            }
            access::inherit(&new, real)?;
            if self.target.is_folder() && replaces {
                if renameat_with(CWD, &new, CWD, real, RenameFlags::EXCHANGE).is_ok() {
                    return Ok(());
                }
                // This file system cannot swap, so the target is absent for a moment.
                fs::rename(real, self.folder.join(OLD))?;
            }
            fs::rename(&new, real)
        };
        commit().map_err(Error::io("write", &self.target.name))?;
        // The output is in place. Not every file system can sync a folder, and that is no failure.
        let _ = File::open(self.target.local_parent()).and_then(|parent| parent.sync_all());
        Ok(())
    }
}

impl Drop for OnDisk {
    fn drop(&mut self) {
        // What cannot be removed now, the next run removes.
        if self.restore_old().is_ok() {
            let _ = fs::remove_dir_all(&self.folder);
        }
    }
}

fn lock_folder(folder: &Path, name: &Path) -> Result<File> {
    let path = folder.join("lock");
    let open = || {
        fs::create_dir_all(folder)?;
        access::make_private(folder);
        File::options().create(true).append(true).open(&path)
    };
    let lock = open().map_err(Error::io("write", name))?;
    // A file system without locks cannot warn of a second run, but one run is still safe on it.
    // A lock that is gone once we hold it was removed by a run that ended just now.
    if matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) || !path.exists() {
        return Err(refusal(name, "another robsc run is writing it; wait for that to end"));
    }
    Ok(lock)
}
