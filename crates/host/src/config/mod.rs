//! The agent's settings. A flag overrides a variable, and a variable overrides the file.

mod expand;
mod file;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use buildkite_gate_enforce::agent::CloneFlags;
use buildkite_gate_enforce::input::{self, Accept};
use buildkite_gate_report::text;

use crate::files::AGENT_CONFIG;
use crate::launch::Launch;
use crate::setting::Setting;

pub(crate) const FILE: &str = "buildkite-agent.cfg";

/// The settings that an agent would start with, as far as the gate needs them. It holds no token.
#[derive(Debug, Default, PartialEq)]
pub struct Config {
    /// `None` for an agent that has only flags and variables.
    pub path: Option<PathBuf>,
    /// Where the agent looks first, unless it is told its file.
    pub outranked_by: Vec<PathBuf>,
    /// Expanded as the agent expands it. [`Config::hooks`] gives it as a path or an error.
    pub hooks_path: HooksPath,
    /// The agent runs a job's hooks from these too, after those in `hooks-path`, but never `pre-bootstrap`.
    pub(crate) additional_hooks: Vec<PathBuf>,
    pub(crate) hooks_shell: Option<String>,
    /// The folders that the agent writes in, as far as they can be told.
    pub work_folders: Vec<PathBuf>,
    /// From `queue`, or else from the `queue=` tags. Empty if the agent names none.
    pub queues: Vec<String>,
    /// Whether it has `meta-data`, the older name of `tags`.
    pub(crate) has_meta_data: bool,
    pub(crate) commit_verification: Option<String>,
    pub(crate) checkout_override_mode: Option<String>,
    pub(crate) has_bootstrap_script: bool,
    /// Whether `git-clone-flags` has `--no-checkout`.
    pub(crate) clones_without_checkout: bool,
}

/// What the agent's `hooks-path` comes to.
#[derive(Debug, Default, PartialEq)]
pub enum HooksPath {
    /// The agent runs no hooks.
    #[default]
    Unset,
    /// The directory, with variables, `~` and `..` resolved. It need not exist.
    At(PathBuf),
    /// It is unknown, for this reason.
    Unknown(String),
}

/// The error that there is no configuration at all.
#[derive(Debug)]
pub struct NotFound;

impl fmt::Display for NotFound {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "found no {FILE}; pass --agent-config")
    }
}

/// The file that an agent reads, and the places that it tries before that one.
pub(crate) struct Location {
    pub path: Option<PathBuf>,
    outranked_by: Vec<PathBuf>,
}

impl Location {
    pub(crate) fn of(launch: &Launch) -> Result<Self> {
        let named = launch.setting(Setting::Config);
        if let Some(named) = named.filter(|named| !named.is_empty()) {
            let path = expand::path(named, launch)
                .context("cannot tell which configuration the agent reads")?;
            return Ok(Self::named(path));
        }
        let mut outranked_by = Vec::new();
        for place in usual_places(launch) {
            if place.exists() {
                return Ok(Self {
                    path: Some(place),
                    outranked_by,
                });
            }
            outranked_by.push(place);
        }
        Ok(Self {
            path: None,
            outranked_by,
        })
    }

    pub(crate) fn named(path: PathBuf) -> Self {
        Self {
            path: Some(path),
            outranked_by: Vec::new(),
        }
    }
}

impl Config {
    pub(crate) fn of(launch: &Launch) -> Result<Self> {
        Self::read(Location::of(launch)?, launch)
    }

    pub(crate) fn read(location: Location, launch: &Launch) -> Result<Self> {
        let config = match &location.path {
            Some(path) => input::read(path, AGENT_CONFIG, Accept::Regular)
                .and_then(|contents| Self::parse(&contents.bytes, launch))
                .with_context(|| {
                    format!("cannot use the agent's configuration {}", text::path(path))
                })?,
            None if launch.setting(Setting::HooksPath).is_some() => Self::parse(b"", launch)?,
            None => bail!(NotFound),
        };
        Ok(Self {
            path: location.path,
            outranked_by: location.outranked_by,
            ..config
        })
    }

    /// The settings of an agent that is started in this way, and whose file holds these bytes.
    pub fn parse(bytes: &[u8], launch: &Launch) -> Result<Self> {
        let values = Values {
            file: file::parse(bytes)?,
            launch,
        };
        let hooks_path = match values.get(Setting::HooksPath)? {
            None => HooksPath::Unset,
            Some(written) => match expand::path(written, launch) {
                Ok(path) => HooksPath::At(path),
                Err(error) => HooksPath::Unknown(error.to_string()),
            },
        };
        let owned = |setting| anyhow::Ok(values.get(setting)?.map(str::to_owned));
        Ok(Self {
            hooks_path,
            additional_hooks: values.additional_hooks(),
            hooks_shell: owned(Setting::HooksShell)?,
            work_folders: values.work_folders(),
            queues: values.queues()?,
            has_meta_data: values.get(Setting::MetaData)?.is_some(),
            commit_verification: owned(Setting::CommitVerification)?,
            checkout_override_mode: owned(Setting::CheckoutOverrideMode)?,
            has_bootstrap_script: !matches!(owned(Setting::BootstrapScript), Ok(None)),
            clones_without_checkout: match owned(Setting::CloneFlags) {
                Ok(Some(flags)) => CloneFlags::parse(&flags).no_checkout,
                _ => false,
            },
            ..Self::default()
        })
    }

    /// What messages call these settings.
    pub fn name(&self) -> String {
        match &self.path {
            Some(path) => text::path(path),
            None => "the agent's set-up".into(),
        }
    }

    /// The agent's hooks. The error says why it runs none, or why that is unknown.
    pub fn hooks(&self) -> Result<&Path> {
        let name = self.name();
        match &self.hooks_path {
            HooksPath::At(path) => Ok(path),
            HooksPath::Unset if !self.additional_hooks.is_empty() => bail!(
                "{name} sets no hooks-path, and the agent never runs pre-bootstrap from additional-hooks-paths"
            ),
            HooksPath::Unset => bail!("{name} sets no hooks-path, so the agent runs no hooks"),
            HooksPath::Unknown(why) => bail!("the hooks-path of {name} is unknown: {why}"),
        }
    }
}

struct Values<'a> {
    file: BTreeMap<Setting, String>,
    launch: &'a Launch,
}

impl Values<'_> {
    /// The value that counts, unless it is empty.
    fn get(&self, setting: Setting) -> Result<Option<&str>> {
        let in_file = self.file.get(&setting).map(String::as_str);
        let given = self.launch.setting(setting);
        ensure!(
            given != Some("") || in_file.is_none_or(str::is_empty),
            "an empty --{} or {} hides the file's value from some versions of the agent; remove it",
            setting.key(),
            setting.variable()
        );
        Ok(given.or(in_file).filter(|value| !value.is_empty()))
    }

    fn queues(&self) -> Result<Vec<String>> {
        let tags = self.get(Setting::Tags)?.or(self.get(Setting::MetaData)?);
        let tags = tags.unwrap_or_default().split(',');
        let mut queues: Vec<&str> = tags
            .filter_map(|tag| tag.trim().strip_prefix("queue="))
            .collect();
        if let Some(queue) = self.get(Setting::Queue)? {
            ensure!(
                queues.is_empty(),
                "`queue` together with a `queue=` tag stops the agent; remove one of them"
            );
            queues.push(queue);
        }
        queues.retain(|name| !name.is_empty());
        Ok(queues.into_iter().map(str::to_owned).collect())
    }

    /// The agent expands nothing in these.
    fn additional_hooks(&self) -> Vec<PathBuf> {
        let list = self.get(Setting::AdditionalHooksPaths).unwrap_or_default();
        let paths = list.unwrap_or_default().split(',');
        paths
            .map(|path| PathBuf::from(path.trim()))
            .filter(|path| path.is_absolute())
            .collect()
    }

    fn work_folders(&self) -> Vec<PathBuf> {
        let written = |setting| self.get(setting).unwrap_or_default();
        [
            written(Setting::BuildPath),
            written(Setting::PluginsPath),
            written(Setting::MirrorsPath),
            written(Setting::SocketsPath).or(Some("$HOME/.buildkite-agent/sockets")),
        ]
        .into_iter()
        .flatten()
        .filter_map(|path| expand::path(path, self.launch).ok())
        .collect()
    }
}

/// Where the agent looks, in its order.
fn usual_places(launch: &Launch) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    let program = launch.program.as_ref();
    if let Some(program) = program.map(|path| path.canonicalize().unwrap_or(path.clone())) {
        folders.extend(program.parent().map(Path::to_owned));
    }
    folders.extend(expand::path("$HOME/.buildkite-agent", launch));
    if cfg!(all(target_os = "macos", target_arch = "aarch64")) {
        folders.push("/opt/homebrew/etc/buildkite-agent".into());
    }
    folders.push("/usr/local/etc/buildkite-agent".into());
    folders.push("/etc/buildkite-agent".into());
    folders.iter().map(|folder| folder.join(FILE)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(variables: &[(&str, &str)], flags: &str) -> Launch {
        let mut launch = Launch::default().with_home(Some("/home".into()));
        for (name, value) in variables {
            launch.set_variable(name, value);
        }
        launch.set_flags(&Vec::from_iter(flags.split_whitespace().map(str::to_owned)));
        launch
    }

    fn parse(text: impl AsRef<[u8]>) -> Result<Config> {
        Config::parse(
            text.as_ref(),
            &launch(&[("ROOT", "/r"), ("A_TOKEN", "hunter2")], ""),
        )
    }

    #[test]
    fn the_file_is_read_as_the_agent_reads_it() {
        for text in [
        &b"hooks-path=\"/home/h\"\nqueue=a"[..],
        b"# caf\xe9\r\nexport hooks-path = '$HOME/h'  # here\r\ntags=\"os=linux, queue=a\" # \"b\"\r\n",
        b"\xef\xbb\xbftoken=\"x#y\"\nhooks-path: /old\nhooks-path: ~/h\n#queue=b\nqueue: a#b",
        b"hooks-path=/home/h\nmeta-data=\"os=linux,queue=a\"",
        b"name=a # don't\nhooks-path=${ROOT}/../home/./h/\nqueue=b\nqueue=\ntags=queue=a",
    ] {
        let config = parse(text).unwrap();
        assert_eq!(config.hooks_path, HooksPath::At("/home/h".into()));
        assert_eq!(config.queues, ["a"]);
    }
        let config = parse("hooks-path=\"/a#b\" # c").unwrap();
        assert_eq!(config.hooks_path, HooksPath::At("/a#b".into()));
    }

    #[test]
    fn what_the_agent_would_misread_is_an_error() {
        let long = format!("name={}\nhooks-path=/h", "a".repeat(70_000));
        for (text, cause) in [
            ("hooks-path=\"/x\" # don't change", "comment on line 1"),
            ("\nqueue=a # a 3\" disk", "comment on line 2"),
            ("hooks-path=/x # one # it's two", "comment on line 1"),
            ("queue=a\ntags=\"b, queue=a\"", "stops the agent"),
            (" export hooks-path=/h", "space before `export`"),
            ("tags: queue=a", "write tags="),
            ("\u{feff}hooks-path=/h", "byte-order mark"),
            ("\u{feff}# comment", "byte-order mark"),
            ("Hooks_Path=/h", "write hooks-path"),
            ("q\0u\0", "UTF-16"),
            ("token=hunter2\rqueue=a\r", "carriage return"),
            ("queue=“a”", "curly quotes"),
            ("\nhunter2", "line 2 is not key=value"),
            (&long, "stops reading at line 1"),
        ] {
            let error = parse(text).unwrap_err().to_string();
            assert!(
                error.contains(cause) && !error.contains("hunter2"),
                "{error}"
            );
        }
    }

    #[test]
    fn a_path_that_cannot_be_told_says_why() {
        for (path, cause) in [
            ("hooks", "working directory"),
            ("$OTHER/hooks", "variable OTHER"),
            ("/$A_TOKEN", "variable A_TOKEN"),
            ("/a$", "starts no name"),
            ("~kim/hooks", "stops the agent"),
        ] {
            let config = parse(format!("hooks-path={path}")).unwrap();
            let error = config.hooks().unwrap_err().to_string();
            assert!(
                error.contains("is unknown") && error.contains(cause),
                "{error}"
            );
        }
    }

    #[test]
    fn a_flag_overrides_a_variable_which_overrides_the_file() {
        let hooks = |variables: &[_], flags| {
            let config = Config::parse(b"hooks-path=/file", &launch(variables, flags));
            config.map(|config| config.hooks().unwrap().to_owned())
        };
        let variable = [("BUILDKITE_HOOKS_PATH", "/variable")];
        assert_eq!(hooks(&variable, "").unwrap(), Path::new("/variable"));
        for flags in ["--hooks-path /flag", "--name a -hooks-path=/flag"] {
            assert_eq!(hooks(&variable, flags).unwrap(), Path::new("/flag"));
        }
        let error = hooks(&[("BUILDKITE_HOOKS_PATH", "")], "").unwrap_err();
        assert!(error.to_string().contains("an empty"), "{error}");
    }
}
