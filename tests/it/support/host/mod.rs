//! A host with the gate installed, and the repository that its policy trusts.

mod hooks;
mod on_agent;
mod servers;
pub mod steps;

use crate::support::*;

/// The hooks of a repository that can run before, instead of and after a command.
const HOOKS: [&str; 5] = [
    "post-checkout",
    "pre-command",
    "post-command",
    "pre-artifact",
    "pre-exit",
];

/// A host with the gate installed, and the repository `web.git` that its policy trusts.
///
/// Each commit has a name. Its `deploy` and each of its hooks add that name to the file `marks`.
///
/// ```text
/// old ─── merge ─── tip      main. The annotated tag v1 is at `old`, and the plain v2 at `tip`.
///   ├─ inside ─┘
///   └─ evil                  Every branch and tag whose name could be taken for one of those.
/// ```
pub struct Host {
    pub scratch: Scratch,
}

impl Host {
    /// `more` is added to the policy, at the end of its one rule.
    pub fn new(more: &str) -> Self {
        let host = Self {
            scratch: Scratch::new(),
        };
        host.git("init -q -b main work");
        host.commit("old");
        host.git("-C work tag -a -m release v1");
        for (branch, name) in [("topic", "inside"), ("outsider", "evil")] {
            host.git(&format!("-C work checkout -q -b {branch} main"));
            host.commit(name);
        }
        host.git("-C work checkout -q main && git -C work merge -q --no-ff -s ours -m merge topic");
        host.commit("tip");
        host.git("-C work tag v2 && git clone -q --bare work web.git");
        host.git("-C web.git config uploadpack.allowFilter true");
        let (old, tip) = (host.id("old"), host.id("tip"));
        for decoy in [
            "tags/main",
            "tags/refs/heads/main",
            "heads/a/refs/heads/main",
            "heads/v1",
            "heads/v2",
            "heads/v3",
            "heads/FETCH_HEAD",
            "tags/FETCH_HEAD",
            "pull/1/head",
            &format!("heads/{old}"),
            &format!("heads/{tip}"),
            &format!("tags/{tip}"),
            &format!("tags/{}", &tip[..7]),
        ] {
            host.git(&format!(
                "-C web.git update-ref refs/{decoy} refs/heads/outsider"
            ));
        }
        host.set_policy("", &host.address(), more);
        host.scratch
            .run("install --hooks-dir hooks --policy policy.toml")
            .exits(0);
        host
    }

    pub fn set_policy(&self, top: &str, address: &str, more: &str) {
        let rule = format!(
            "[[allow]] | name = 'reviewed' | anyone = true | repositories = '{address}' | branches = 'main' | tags = 'v*' | \
            commands = './deploy' | queues = 'production' | verify_commit = true"
        );
        self.scratch.write(
            "policy.toml",
            toml(&format!("audit.file = 'log' | {top} | {rule} | {more}")),
        );
    }

    pub fn address(&self) -> String {
        format!("file://{}", self.scratch.path("web.git").display())
    }

    pub fn git(&self, arguments: &str) -> String {
        let identity =
            "GIT_AUTHOR_NAME=a GIT_COMMITTER_NAME=a EMAIL=a@example.com GIT_CONFIG_NOSYSTEM=1";
        let ran = self
            .scratch
            .shell(&format!("export {identity}; git {arguments}"));
        ran.exits(0).stdout.trim().to_owned()
    }

    pub fn commit(&self, name: &str) {
        let mark = |what: &str| {
            format!(
                "#!/bin/sh\necho {name} {what} >>'{}'\n",
                self.scratch.path("marks").display()
            )
        };
        self.scratch.write_script("work/deploy", &mark("deploy"));
        for hook in HOOKS {
            self.scratch
                .write_script(&format!("work/.buildkite/hooks/{hook}"), &mark(hook));
        }
        self.git(&format!("-C work add . && git -C work commit -q -m {name}"));
    }

    /// The id of the commit with this name.
    pub fn id(&self, name: &str) -> String {
        self.git(&format!("-C work log --all --format=%H --grep '^{name}$'"))
    }

    /// A push to main with `changes`, in which `<name>` stands for the id of that commit.
    pub fn job(&self, changes: &str) -> Vars {
        let mut changes = format!(
            "SOURCE=webhook; REPO={}; COMMAND=./deploy; COMMIT=<tip>; $CI=true; {changes}",
            self.address()
        );
        for name in ["old", "merge", "tip", "inside", "evil"] {
            if changes.contains(&format!("<{name}>")) {
                changes = changes.replace(&format!("<{name}>"), &self.id(name));
            }
        }
        job(&changes)
    }

    /// Replaces the first line of one of the host's hooks.
    pub fn set_shebang(&self, hook: &str, shebang: &str) {
        let name = format!("hooks/{hook}");
        let script = self.scratch.read(&name);
        let (_, rest) = script.split_once('\n').unwrap();
        self.scratch
            .write_script(&name, &format!("{shebang}\n{rest}"));
    }

    /// Gives `environment` the bare call of the gate, which exports nothing.
    pub fn use_bare_environment_line(&self) {
        self.scratch
            .shell(r#"sed -i 's/eval "$(//; s/ || echo "exit $?")"//' hooks/environment"#)
            .exits(0);
    }

    /// Adds lines to the end of one of the host's hooks.
    pub fn add_to_hook(&self, hook: &str, lines: &str) {
        let name = format!("hooks/{hook}");
        let script =
            std::fs::read_to_string(self.scratch.path(&name)).unwrap_or("#!/bin/sh\n".into());
        self.scratch
            .write_script(&name, &format!("{script}{lines}\n"));
    }
}
