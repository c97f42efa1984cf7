//! Replaces a file in one step: a reader sees the old one or the new, never a part.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{XattrFlags, fgetxattr, flistxattr, fsetxattr};

/// The new file gets the owner, mode and attributes of `old`, or else this `mode`.
pub fn replace(path: &Path, contents: &[u8], old: Option<&File>, mode: u32) -> io::Result<()> {
    let mut new = tempfile::Builder::new()
        .prefix(".buildkite-gate-")
        .tempfile_in(folder_of(path))?;
    new.write_all(contents)?;
    let mut permissions = Permissions::from_mode(mode);
    if let Some(old) = old {
        let metadata = old.metadata()?;
        fchown(new.as_file(), Some(metadata.uid()), Some(metadata.gid()))?;
        copy_attributes(old, new.as_file());
        permissions = metadata.permissions();
    }
    new.as_file().set_permissions(permissions)?;
    new.as_file().sync_all()?;
    new.persist(path).map(drop).map_err(|failure| failure.error)
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Access lists and SELinux labels, where the file system has them and we may set them.
fn copy_attributes(from: &File, to: &File) {
    let (mut names, mut value) = (vec![0; 1 << 16], vec![0; 1 << 16]);
    let length = flistxattr(from, &mut names[..]).unwrap_or_default();
    for name in names[..length]
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty())
    {
        if let Ok(length) = fgetxattr(from, name, &mut value[..]) {
            let _ = fsetxattr(to, name, &value[..length], XattrFlags::empty());
        }
    }
}
