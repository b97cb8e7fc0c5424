//! Keeps an output from being more widely readable than the one that it replaces.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;

/// Shuts everyone else out of a folder that is still empty, if its file system has permissions.
pub fn make_private(folder: &Path) {
    // The set-group bit decides the group of what is made inside, so it stays.
    let special = folder.metadata().map_or(0, |status| status.mode() & 0o7000);
    let _ = fs::set_permissions(folder, Permissions::from_mode(special | 0o700));
}

/// Gives `new`, and all in it, the group and mode of what has the same path in `old`.
pub fn inherit(new: &Path, old: &Path) -> io::Result<()> {
    let (Ok(theirs), ours) = (old.metadata(), new.metadata()?) else { return Ok(()) };
    if theirs.is_dir() != ours.is_dir() {
        return Ok(());
    }
    if ours.is_dir() {
        for entry in new.read_dir()? {
            let name = entry?.file_name();
            inherit(&new.join(&name), &old.join(&name))?;
        }
    }
    // If the group cannot be kept, its rights must not pass to another.
    let has_group = ours.gid() == theirs.gid() || chown(new, None, Some(theirs.gid())).is_ok();
    let mode = theirs.mode() & if has_group { 0o7777 } else { 0o5707 };
    if mode == ours.mode() & 0o7777 {
        Ok(())
    } else {
        fs::set_permissions(new, Permissions::from_mode(mode))
    }
}
