//! Outputs that appear whole or not at all.
//!
//! An output is built in a hidden folder beside it and moved into place by one rename. A lock on
//! that folder tells a live run from one that was killed, whose remains the next run clears away.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags, renameat_with};

use super::access;
use crate::error::{Error, Result};

/// Marks a folder as our output. It is empty and starts with `_`, so that readers skip it.
const MARKER: &str = "_robsc";
/// Marks it as complete, for schedulers.
const SUCCESS: &str = "_SUCCESS";
const NEW: &str = "new";
const OLD: &str = "old";

/// Where an output goes.
pub struct Target {
    /// As the caller gave it.
    pub name: PathBuf,
    /// Absolute, with links followed.
    pub real: PathBuf,
    /// For a folder: tells whether we wrote a file, since only such files are ever replaced.
    is_ours: Option<fn(&Path) -> bool>,
}

impl Target {
    pub fn file(name: &Path) -> Result<Self> {
        match resolve(name) {
            Ok(real) if real.parent().is_some() => {
                Ok(Self { name: name.to_owned(), real, is_ours: None })
            }
            _ => Err(refusal(name, "no file or folder can have that path; choose another")),
        }
    }

    pub fn folder(name: &Path, is_ours: fn(&Path) -> bool) -> Result<Self> {
        Ok(Self { is_ours: Some(is_ours), ..Self::file(name)? })
    }

    pub fn is_folder(&self) -> bool {
        self.is_ours.is_some()
    }

    pub fn parent(&self) -> &Path {
        self.real.parent().unwrap_or(&self.real)
    }

    /// Fails if something is there that may not be replaced. Returns whether something is.
    fn check(&self, overwrite: bool) -> Result<bool> {
        let Ok(status) = self.real.symlink_metadata() else { return Ok(false) };
        let is_empty = || self.real.read_dir().is_ok_and(|mut entries| entries.next().is_none());
        let reason = match (self.is_ours, status.is_dir()) {
            (Some(_), true) if is_empty() => return Ok(false),
            (Some(_), true) if !self.real.join(MARKER).is_file() => {
                "it is a folder that robsc did not write, so it is never replaced; choose another"
                    .to_owned()
            }
            (Some(_), false) => {
                "it is a file, and an output not named *.parquet is a folder; choose another name"
                    .to_owned()
            }
            (None, _) if !status.is_file() => {
                "it is not a regular file; choose another name".to_owned()
            }
            _ if !overwrite => "it exists; pass --overwrite to replace it".to_owned(),
            (Some(is_ours), true) => {
                match foreign_entry(&self.real, is_ours).map_err(Error::io("list", &self.name))? {
                    Some(entry) => {
                        format!("robsc did not write {}; move that away first", entry.display())
                    }
                    None => return Ok(true),
                }
            }
            _ => return Ok(true),
        };
        Err(refusal(&self.name, &reason))
    }
}

/// An absolute path with links followed, as far as it exists.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|error| {
        let (Some(parent), Some(name)) = (path.parent(), path.file_name()) else {
            return Err(error);
        };
        Ok(resolve(if parent == Path::new("") { Path::new(".") } else { parent })?.join(name))
    })
}

fn refusal(name: &Path, reason: &str) -> Error {
    Error::InvalidOutput(format!("cannot write {}: {reason}", name.display()))
}

/// Something below `folder` that we did not put there.
fn foreign_entry(folder: &Path, is_ours: fn(&Path) -> bool) -> io::Result<Option<PathBuf>> {
    for entry in folder.read_dir()? {
        let (kind, path) = entry.and_then(|entry| Ok((entry.file_type()?, entry.path())))?;
        let foreign = if kind.is_dir() {
            foreign_entry(&path, is_ours)?
        } else {
            (!(kind.is_file()
                && (path.ends_with(MARKER) || path.ends_with(SUCCESS) || is_ours(&path))))
            .then_some(path)
        };
        if foreign.is_some() {
            return Ok(foreign);
        }
    }
    Ok(None)
}

/// An output under construction. Dropping it leaves the target as it was.
pub struct Staged {
    pub target: Target,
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

impl Staged {
    pub fn begin(target: Target, overwrite: bool) -> Result<Self> {
        let name = target.real.file_name().unwrap_or_default().to_string_lossy();
        // The checksum keeps names apart when a long one is cut to fit.
        let short: String = name.chars().take(48).collect();
        let folder = target
            .parent()
            .join(format!(".{short}.{:08x}.robsc-tmp", crc32fast::hash(name.as_bytes())));
        let missing = target.parent().ancestors().take_while(|folder| !folder.exists());
        let parents = Parents(missing.map(Path::to_owned).collect());
        let lock = lock_folder(&folder, &target.name)?;
        let staged = Self { target, folder, overwrite, _lock: lock, _parents: parents };
        staged.clear_remains().map_err(Error::io("write", &staged.target.name))?;
        staged.target.check(overwrite)?;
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

    /// Where to build the output.
    pub fn path(&self) -> PathBuf {
        self.folder.join(NEW)
    }

    /// Builds a file output, and waits until it is on disk.
    pub fn write(&self, contents: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let write = || {
            let mut file = BufWriter::new(File::create_new(self.path())?);
            contents(&mut file)?;
            file.into_inner()?.sync_data()
        };
        write().map_err(Error::io("write", &self.target.name))
    }

    pub fn commit(self) -> Result<()> {
        // The run may have been long, so look again.
        let replaces = self.target.check(self.overwrite)?;
        let (new, real) = (self.path(), &self.target.real);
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
        let _ = File::open(self.target.parent()).and_then(|parent| parent.sync_all());
        Ok(())
    }
}

impl Drop for Staged {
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
