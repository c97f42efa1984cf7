//! The agents that are running now, as `/proc` shows them.
//!
//! A job can start a process that looks like an agent. So these may be reported on, but must never
//! choose what root writes.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use super::{Launch, Origin, scope, words_after_start};

/// `/proc` counts time in hundredths of a second.
const MILLISECONDS_PER_TICK: u64 = 10;

/// The processes that look like agents. It is empty where there is no `/proc`.
#[derive(Default)]
pub struct Running {
    /// The oldest comes first, since a job's process is younger than its agent.
    pub agents: Vec<Launch>,
    /// The ids of the agents whose variables this process may not read.
    pub(crate) unreadable: Vec<u32>,
}

/// With a `uid`, only that user's agents. Agents in containers are left out.
pub fn running(uid: Option<u32>) -> Running {
    let mut found = Vec::new();
    let mut unreadable = Vec::new();
    for entry in fs::read_dir("/proc").into_iter().flatten().flatten() {
        let Ok(id) = entry.file_name().to_string_lossy().parse() else {
            continue;
        };
        match read(id, &entry.path(), uid) {
            Ok(agent) => found.extend(agent),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => unreadable.push(id),
            // The process has ended meanwhile.
            Err(_) => {}
        }
    }
    found.sort_by_key(|(started, _)| *started);
    Running {
        agents: found.into_iter().map(|(_, agent)| agent).collect(),
        unreadable,
    }
}

/// The agent that this process is, if any, and when it started.
fn read(id: u32, folder: &Path, uid: Option<u32>) -> io::Result<Option<(SystemTime, Launch)>> {
    let command = strings(&folder.join("cmdline")).unwrap_or_default();
    let Some(words) = words_after_start(&command) else {
        return Ok(None);
    };
    if !scope::includes(&folder.join("cwd")) {
        return Ok(None);
    }
    let owner = owner(folder).ok_or(ErrorKind::NotFound)?;
    if uid.is_some_and(|uid| uid != owner) {
        return Ok(None);
    }
    let identity = |path: &Path| fs::metadata(path).map(|file| (file.dev(), file.ino()));
    if identity(&folder.join("root"))? != identity(Path::new("/"))? {
        return Ok(None);
    }

    let started = start_time(folder).ok_or(ErrorKind::NotFound)?;
    let mut launch = Launch {
        origin: Origin::Process { id, started },
        program: Some(fs::read_link(folder.join("exe"))?),
        user: Some(owner.to_string()),
        folder: Some(fs::read_link(folder.join("cwd"))?),
        ..Launch::default()
    };
    launch.set_flags(words);
    // Of a name that is there twice, the agent takes the first.
    for pair in strings(&folder.join("environ"))?.iter().rev() {
        if let Some((name, value)) = pair.split_once('=') {
            launch.set_variable(name, value);
        }
    }
    Ok(Some((started, launch)))
}

/// Reads a file of strings that each end in a zero byte.
fn strings(path: &Path) -> io::Result<Vec<String>> {
    let text = String::from_utf8_lossy(&fs::read(path)?).into_owned();
    Ok(text.split_terminator('\0').map(str::to_owned).collect())
}

fn owner(folder: &Path) -> Option<u32> {
    let status = String::from_utf8_lossy(&fs::read(folder.join("status")).ok()?).into_owned();
    let ids = status.lines().find_map(|line| line.strip_prefix("Uid:"))?;
    ids.split_whitespace().next()?.parse().ok()
}

fn start_time(folder: &Path) -> Option<SystemTime> {
    // The 22nd field is the start, in ticks since boot. The second is a name in parentheses.
    let stat = String::from_utf8_lossy(&fs::read(folder.join("stat")).ok()?).into_owned();
    let (_, after_name) = stat.rsplit_once(')')?;
    let ticks: u64 = after_name.split_whitespace().nth(19)?.parse().ok()?;
    let since_boot = Duration::from_millis(ticks.checked_mul(MILLISECONDS_PER_TICK)?);

    let uptime = fs::read_to_string("/proc/uptime").ok()?;
    let uptime = Duration::try_from_secs_f64(uptime.split(' ').next()?.parse().ok()?).ok()?;
    SystemTime::now().checked_sub(uptime.saturating_sub(since_boot))
}
