//! The agent's settings, as its systemd service gives them.
//! With `BUILDKITE_AGENT_BIN`, generated files, flags and variables are also given to that agent.

use std::path::{Path, PathBuf};

use buildkite_gate_host::config::{Config, HooksPath};
use buildkite_gate_host::drop_in;
use buildkite_gate_host::launch::{Launch, Origin, service};
use buildkite_gate_host::user::User;
use fastrand::Rng;
use serde_json::Value;
use tiny_http::{Response, Server};

use crate::support::*;

fn launch(variables: &[(&str, &str)], flags: &str) -> Launch {
    let mut launch = Launch::default().with_home(Some("/home".into()));
    for (name, value) in variables {
        launch.set_variable(name, value);
    }
    launch.set_flags(&Vec::from_iter(flags.split_whitespace().map(str::to_owned)));
    launch
}

#[test]
fn a_service_is_read_with_its_drop_ins_and_files_of_variables() {
    let root = Scratch::new();
    root.write(
        "lib/systemd/system/buildkite-agent.service",
        "[Unit]\nUser=wrong\n[Service]\nUser=agent\nEnvironment=A=1 B=1 \"C=a b\"\nExecStart=/old start\n",
    );
    let drop_ins = "systemd/system/buildkite-agent.service.d";
    root.write(
        &format!("lib/{drop_ins}/a.conf"),
        "[Service]\nUser=hidden\n",
    );
    root.write(
        &format!("etc/{drop_ins}/a.conf"),
        "[Service]\nEnvironmentFile=-/env\nEnvironment=A=2 B=2\nExecStart=\n\
        ExecStart=/bin/buildkite-agent start \\\n  # comment\n  --hooks-path hooks/${A}\nWorkingDirectory=/w\n",
    );
    root.write("env", "# comment\nA=\"3\"\n");
    root.write(
        "lib/systemd/system/buildkite-agent@.service",
        "[Service]\nExecStart=/bin/buildkite-agent start --hooks-path /hooks/%i\n",
    );

    let [plain, template] = &service::all(&root.path(""))[..] else {
        panic!("not two services");
    };
    assert_eq!(plain.user.as_deref(), Some("agent"));
    assert_eq!(
        ["B", "C"].map(|name| plain.variable(name)),
        [Some("2"), Some("a b")]
    );
    let hooks = |launch| Config::parse(b"", launch).unwrap().hooks_path;
    assert_eq!(hooks(plain), HooksPath::At("/w/hooks/3".into()));
    assert!(matches!(&plain.origin, Origin::Service { files, .. } if files.len() == 3));
    assert!(matches!(hooks(template), HooksPath::Unknown(_)));
}

#[test]
fn the_drop_in_pins_the_configuration_and_is_found_again() {
    let root = Scratch::new();
    let (config, hooks) = (
        Path::new("/etc/buildkite-agent/buildkite-agent.cfg"),
        Path::new("/etc/buildkite-agent/hooks"),
    );
    let work = ["/etc/buildkite-agent/plugins".into(), "/builds".into()];
    let text = drop_in::text(config, hooks, &work).unwrap();
    assert!(
        text.contains("ReadWritePaths=-/etc/buildkite-agent/plugins\n")
            && !text.contains("/builds")
    );
    let path = drop_in::path(&root.path(""), "buildkite-agent.service");
    drop_in::write(&path, &text).unwrap();
    root.write(
        "lib/systemd/system/buildkite-agent.service",
        "[Service]\nExecStart=/buildkite-agent start",
    );

    let services = service::all(&root.path(""));
    assert_eq!(
        services[0].variable("BUILDKITE_AGENT_CONFIG"),
        config.to_str()
    );
    assert!(drop_in::written_for(&root.path(""), Path::new("/other")).is_empty());
    assert_eq!(drop_in::written_for(&root.path(""), hooks), [path]);
    assert!(drop_in::text(Path::new("/a\nExecStart=/b"), hooks, &[]).is_err());
}

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

fn generated_line(rng: &mut Rng) -> String {
    let (key, values): (_, &[_]) = match rng.u8(..8) {
        0..4 => (
            "hooks-path",
            &[
                "/h",
                "/a b",
                "h",
                "~/h",
                "$HOME/h",
                "${R}/../h",
                "/a#b",
                "/o'b",
                "/a\\\"b",
                "/a=b",
                "/a:b",
                "",
                "/$R$R//h/",
            ],
        ),
        4 => ("queue", &["a", "b c", "", "a#b"]),
        5 => (
            "tags",
            &[
                "queue=a",
                "os=x, queue=b",
                "x",
                "queue=a,queue=b",
                "Queue=c",
            ],
        ),
        _ => ("name", &["n", "it's", "a#b"]),
    };
    let quote = pick(rng, &["", "", "\"", "\"", "'"]);
    [
        pick(
            rng,
            &[
                "", "", "", "", "", " ", "\t", "export ", "export", " export ", "#", "\u{a0}",
            ],
        ),
        key,
        pick(rng, &["=", "=", "=", " = ", ": "]),
        quote,
        pick(rng, values),
        quote,
        pick(
            rng,
            &[
                "",
                "",
                "",
                "",
                " ",
                " # c",
                "#c",
                " # don't",
                " # 'c'",
                " # \"c\" # d",
                " # a # it's # b",
            ],
        ),
        pick(rng, &["\n", "\n", "\r\n", "\n\n"]),
    ]
    .concat()
}

/// The hooks and queues that a real agent starts with, or `None` if it stops before it registers.
fn start(
    agent: &Path,
    scratch: &Scratch,
    variables: &[(&str, &str)],
    flags: &str,
) -> Option<(PathBuf, Vec<String>)> {
    let server = Server::http("127.0.0.1:0").unwrap();
    let mut command = scratch.command(agent);
    command
        .args("start --debug --no-color --log-format json --token t --build-path b --config agent.cfg".split(' '))
        .arg(format!("--endpoint=http://{}/v3", server.server_addr()))
        .args(flags.split_whitespace())
        .envs(variables.iter().copied());
    let (log, registration) = std::thread::scope(|scope| {
        let api = scope.spawn(|| {
            let mut registration = None;
            for mut request in server.incoming_requests() {
                registration = serde_json::from_reader::<_, Value>(request.as_reader()).ok();
                request.respond(Response::empty(401)).unwrap();
            }
            registration
        });
        let log = command.ran().text;
        server.unblock();
        (log, api.join().unwrap())
    });
    let tags = registration?["meta_data"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    let queues = tags
        .iter()
        .filter_map(|tag| tag.as_str()?.strip_prefix("queue="));
    let hooks = log.lines().find_map(|line| {
        let entry: Value = serde_json::from_str(line).ok()?;
        Some(
            entry["msg"]
                .as_str()?
                .strip_prefix("Hooks directory: ")?
                .into(),
        )
    });
    Some((hooks.expect(&log), queues.map(str::to_owned).collect()))
}

#[test]
#[ignore = "needs BUILDKITE_AGENT_BIN"]
fn a_real_agent_starts_with_the_settings_that_the_gate_reads() {
    let agent = PathBuf::from(std::env::var_os("BUILDKITE_AGENT_BIN").unwrap());
    let me = User::find(Some(&rustix::process::getuid().as_raw().to_string())).unwrap();
    let (mut agreed, total) = (0, rounds(300));
    for seed in 0..total {
        let rng = &mut Rng::with_seed(seed);
        let text: String = (0..rng.u8(1..4)).map(|_| generated_line(rng)).collect();
        let scratch = Scratch::new();
        scratch.write("agent.cfg", &text);
        let home = scratch.path("home").display().to_string();
        let mut variables = vec![("HOME", home.as_str()), ("R", "/r/s")];
        variables.extend(match rng.u8(..12) {
            0 => Some(("BUILDKITE_HOOKS_PATH", "$R/variable")),
            1 => Some(("BUILDKITE_HOOKS_PATH", "")),
            2 => Some(("BUILDKITE_AGENT_QUEUE", "v")),
            3 => Some(("BUILDKITE_AGENT_TAGS", "a,queue=v")),
            _ => None,
        });
        let flags = [
            "--hooks-path f",
            "-hooks-path=~/f",
            "--queue=f",
            "--tags a --tags queue=f",
        ];
        let flags = flags.get(rng.usize(..16)).copied().unwrap_or_default();

        let mut launch = launch(&variables, flags);
        (launch.home, launch.folder) = (me.home.clone(), Some(scratch.path("")));
        // An error fails the host, so only what the gate accepts has to agree.
        let Ok(config) = Config::parse(text.as_bytes(), &launch) else {
            continue;
        };
        let hooks = match config.hooks_path {
            HooksPath::At(path) => path,
            HooksPath::Unset => PathBuf::new(),
            HooksPath::Unknown(why) => panic!("{text:?}: {why}"),
        };
        assert_eq!(
            start(&agent, &scratch, &variables, flags),
            Some((hooks, config.queues)),
            "seed {seed}: {text:?} with {variables:?} and {flags:?}"
        );
        agreed += 1;
    }
    assert!(
        agreed > total / 3,
        "the gate accepted only {agreed} of {total}"
    );
}
