//! The agent's user, which is every job's too, and what it can do to a file.

use std::ffi::OsStr;
use std::fs::{self, Metadata};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{self, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use buildkite_gate_report::text::quoted;

use crate::launch::scope;

/// The right to read a file or list a directory. Rights are a mode's bits, and combine with `|`.
pub const READ: u32 = 4;
pub(crate) const WRITE: u32 = 2;
/// The right to run a file or enter a directory.
pub const RUN: u32 = 1;
const MAX_LINKS: usize = 40;

/// An account of this host, with its groups as they were when it was looked up.
#[derive(Clone)]
pub struct User {
    /// The login name, or the uid in digits for a stand-in that was not looked up.
    pub name: String,
    /// With 0, the user counts as able to read and replace every file.
    pub uid: u32,
    pub(crate) gid: u32,
    /// From the user database and not from `HOME`. `None` if that gave no entry.
    pub home: Option<PathBuf>,
    groups: Vec<u32>,
}

/// Whether this process's effective user is root.
pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

impl User {
    /// With no name: `buildkite-agent`, or where there is none, as on macOS, whoever runs this.
    pub fn find(name: Option<&str>) -> Result<Self> {
        // A test is answered as on a machine that has no user `buildkite-agent`.
        if name.is_none() && !scope::is_whole_machine() {
            ensure!(
                !is_root(),
                "a test that runs as root has to name the agent's user"
            );
            return Self::find(Some(&rustix::process::geteuid().as_raw().to_string()));
        }
        let wanted = name.unwrap_or("buildkite-agent");
        let caller =
            || Self::look_up(&ask("id", &["-un"]).filter(|_| name.is_none() && !is_root())?);
        let missing = || {
            format!(
                "there is no user {}; name the agent's with --agent-user",
                quoted(wanted)
            )
        };
        Self::look_up(wanted).or_else(caller).with_context(missing)
    }

    /// A static binary cannot load the system's name services, so other programs are asked.
    fn look_up(name_or_number: &str) -> Option<Self> {
        let name = ask("id", &["-un", "--", name_or_number])?;
        let numbers = |flag| {
            ask("id", &[flag, "--", &name])?
                .split(' ')
                .map(|id| id.parse().ok())
                .collect::<Option<Vec<u32>>>()
        };
        // Both print a line of the password file, whose last field but one is the home.
        let entry = if cfg!(target_os = "macos") {
            ask("id", &["-P", "--", &name])
        } else {
            ask("getent", &["passwd", "--", &name])
        };
        Some(Self {
            uid: *numbers("-u")?.first()?,
            gid: *numbers("-g")?.first()?,
            groups: numbers("-G")?,
            home: entry.and_then(|entry| entry.rsplit(':').nth(1).map(Into::into)),
            name,
        })
    }

    pub(crate) fn group_names(&self) -> Vec<String> {
        let names = ask("id", &["-Gn", "--", &self.name]).unwrap_or_default();
        names.split(' ').map(str::to_owned).collect()
    }

    /// Stands in for an agent's user that is not known.
    pub(crate) fn owner_of(metadata: &Metadata) -> Self {
        let (uid, gid) = (metadata.uid(), metadata.gid());
        Self {
            name: uid.to_string(),
            uid,
            gid,
            home: None,
            groups: vec![gid],
        }
    }

    /// A program can be given only one of the user's groups, so this picks the one that a file is in.
    pub(crate) fn in_group_of(self, path: &Path) -> Self {
        let gid = fs::metadata(path)
            .map(|metadata| metadata.gid())
            .ok()
            .filter(|gid| self.groups.contains(gid));
        Self {
            gid: gid.unwrap_or(self.gid),
            ..self
        }
    }

    /// A program that this user may have chosen must not run as root, nor see root's variables.
    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.env_clear().current_dir("/");
        if is_root() {
            command.uid(self.uid).gid(self.gid);
        }
        command
    }

    /// Whether the file's mode gives this user the `rights`, and they can get to it by this path.
    pub fn can(&self, rights: u32, path: &Path) -> bool {
        // This also fails for a circle of links.
        fs::metadata(path).is_ok_and(|metadata| self.has(rights, &metadata))
            && path::absolute(path).is_ok_and(|path| self.can_reach(&path))
    }

    /// Whether they can enter each directory on the way, and on the way of each link.
    fn can_reach(&self, path: &Path) -> bool {
        path.ancestors().all(|step| {
            let Some(above) = step.parent() else {
                return true;
            };
            fs::metadata(above).is_ok_and(|metadata| self.has(RUN, &metadata))
                && fs::read_link(step).map_or(true, |target| {
                    above
                        .canonicalize()
                        .is_ok_and(|above| self.can_reach(&above.join(target)))
                })
        })
    }

    /// Whether this mode gives the user all the `rights`. Directories above and ACLs do not count.
    pub fn has(&self, rights: u32, metadata: &Metadata) -> bool {
        let granted = match metadata.mode() {
            mode if self.uid == 0 => {
                READ | WRITE | u32::from(metadata.is_dir() || mode & 0o111 != 0)
            }
            mode if self.uid == metadata.uid() => mode >> 6,
            mode if self.groups.contains(&metadata.gid()) => mode >> 3,
            mode => mode,
        };
        granted & rights == rights
    }

    /// The file, or the directory on the way to it, through which this user could replace it, or
    /// create it if it is missing.
    pub fn way_to_replace(&self, path: &Path) -> Option<PathBuf> {
        let mut paths = vec![path::absolute(path).ok()?];
        for _ in 0..MAX_LINKS {
            let path = paths.pop()?;
            let mut is_adding_enough = true;
            for step in path.ancestors() {
                if self.can_change(step, is_adding_enough) {
                    return Some(step.to_owned());
                }
                let entry = fs::symlink_metadata(step);
                is_adding_enough =
                    matches!(&entry, Err(error) if error.kind() == ErrorKind::NotFound);
                let Some((above, link)) = step.parent().zip(entry.ok()) else {
                    continue;
                };
                if link.uid() == self.uid && self.can(WRITE, above) {
                    return Some(step.to_owned());
                }
                if let Ok(target) = fs::read_link(step) {
                    paths.push(above.join(target).join(path.strip_prefix(step).ok()?));
                }
            }
        }
        paths.pop()
    }

    /// `is_adding_enough` holds for the protected path itself, and above an entry that is missing.
    fn can_change(&self, path: &Path, is_adding_enough: bool) -> bool {
        let Ok(metadata) = fs::metadata(path) else {
            return false;
        };
        let is_writable = self.has(WRITE, &metadata) || list_may_grant(WRITE, path);
        // In a sticky directory, such as /tmp, one can add entries but not replace those of others.
        let only_adds = is_sticky(&metadata) && !is_adding_enough;
        self.uid == 0 || metadata.uid() == self.uid || (is_writable && !only_adds)
    }
}

pub(crate) fn is_sticky(metadata: &Metadata) -> bool {
    metadata.is_dir() && metadata.mode() & 0o1000 != 0
}

/// With an access list, the group's bits are the most that any entry of it grants.
pub(crate) fn list_may_grant(rights: u32, path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| (metadata.mode() >> 3) & rights != 0)
        && rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0_u8; 0][..]).is_ok()
}

fn ask(program: &str, arguments: &[&str]) -> Option<String> {
    let output = Command::new(program)
        .args(arguments)
        .env("PATH", "/usr/bin:/bin")
        .output()
        .ok()?;
    output
        .status
        .success()
        .then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
