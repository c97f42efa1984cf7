//! `buildkite-gate-sync`: its token, its requests and its file.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::support::api::{Api, Fault, SYNC, TOKEN};
use crate::support::*;

fn small() -> (Api, Scratch) {
    let api = Api::new();
    api.members("kim lee").team("1", "ops", "secret", "kim", "");
    (api, with_directory("[[allow]] | teams = 'ops'"))
}

fn reply(status: u16, header: Option<(&'static str, String)>, body: &str) -> Fault {
    Fault::Reply(status, header.into_iter().collect(), body.into())
}

#[test]
fn the_largest_usual_organization_is_read_whole() {
    let names = |numbers: &mut dyn Iterator<Item = usize>, start: &str, end: &str| {
        numbers
            .map(|number| format!("{start}{number}{end} "))
            .collect::<String>()
    };
    let api = Api::new();
    api.members(&names(&mut (0..10_000), "u", ""));
    api.team(
        "0",
        "everyone",
        "visible",
        &names(&mut (0..10_000), "u", ""),
        &names(&mut (0..5000), "p", "=read_only"),
    );
    for team in 1..250 {
        let pipelines = names(&mut (team * 20..team * 20 + 20), "p", "=build_and_read");
        api.team(
            &team.to_string(),
            &format!("t{team}"),
            "secret",
            &names(&mut (team * 40..team * 40 + 40), "u", ""),
            &pipelines,
        );
    }
    let scratch = with_directory("[[allow]] | teams = 't249' | pipeline_access = 'build'");
    api.sync(&scratch, "")
        .exits(0)
        .says("read 250 of 250 teams")
        .says("10000 members, 250 teams, access levels on 5000 pipelines, in 1005 requests");
    for (user, pipeline, status) in [
        ("u9999", "p4999", 0),
        ("u9959", "p4999", 77),
        ("u9999", "p4979", 77),
    ] {
        scratch.write_job(&job(&format!(
            "BUILD_CREATOR_EMAIL={user}@example.com; PIPELINE_ID={pipeline}"
        )));
        scratch.hook("pre-bootstrap").exits(status);
    }
    assert!(!scratch.read("state/directory.json").contains("A Name"));
}

#[test]
fn it_stays_inside_either_rate_limit_and_waits_out_a_refusal() {
    for limit in ["RateLimit", "RateLimit-User"] {
        let (api, scratch) = small();
        api.state().limit = Some((limit, 2));
        api.sync(&scratch, "").exits(0).says("in 4 requests");
        assert_eq!(api.state().refused, 0);
    }
    let (api, scratch) = small();
    api.fail([2], reply(429, None, r#"{"reset": 1}"#))
        .sync(&scratch, "")
        .exits(0)
        .says("waiting 1 s");
    api.fail(0..99, reply(429, None, r#"{"reset": 0}"#))
        .sync(&scratch, "")
        .exits(78)
        .says("stays used up");
}

#[test]
fn with_every_it_follows_a_change_of_policy_and_handles_sigterm() {
    let (api, scratch) = small();
    let mut sync = std::process::Command::new(SYNC)
        .args(["--policy", "policy.toml", "--api-url", &api.url()])
        .args(["--every", "1h"])
        .env("BUILDKITE_API_TOKEN", TOKEN)
        .current_dir(scratch.path(""))
        .stderr(std::process::Stdio::null())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    let comes_to_have = |text: &str| {
        (0..600).any(|_| {
            std::thread::sleep(std::time::Duration::from_millis(100));
            std::fs::read_to_string(scratch.path("state/directory.json"))
                .is_ok_and(|snapshot| snapshot.contains(text))
        })
    };
    let has_synced = comes_to_have("kim@example.com");
    let policy = scratch.read("policy.toml") + "\npipeline_access = 'build'\n";
    scratch.write("policy.toml", policy);
    let has_followed = comes_to_have("access_levels");
    kill_process(Pid::from_child(&sync), Signal::TERM).unwrap();
    assert_eq!(sync.wait().unwrap().code(), Some(0));
    assert!(has_synced && has_followed);
}

#[test]
fn failures_and_stalls_are_retried_a_few_times() {
    let (api, scratch) = small();
    api.fail([1, 2, 4], reply(502, None, "<html>"))
        .sync(&scratch, "")
        .exits(0)
        .says("502")
        .says("in 7 requests");
    api.fail([3], Fault::Stall)
        .sync(&scratch, "--timeout 1")
        .exits(0)
        .says("timeout");
    api.fail(3..99, reply(503, None, ""))
        .sync(&scratch, "--retry-for 1")
        .exits(78)
        .says("gave up after 4 tries");
}

#[test]
fn a_failure_or_a_kill_at_any_request_leaves_the_old_snapshot() {
    let (api, scratch) = small();
    api.sync(&scratch, "").exits(0);
    let old = scratch.read("state/directory.json");
    for number in 0..4 {
        for fault in [
            reply(400, None, ""),
            reply(200, None, r#"[{"id": "#),
            reply(200, None, r#"[{"id": 1}]"#),
        ] {
            api.fail([number], fault)
                .sync(&scratch, "")
                .exits(78)
                .says("the snapshot is unchanged");
        }
        api.fail([number], Fault::Stall);
        let mut sync = std::process::Command::new(SYNC);
        sync.args(["--policy", "policy.toml", "--api-url", &api.url()])
            .env("BUILDKITE_API_TOKEN", TOKEN)
            .current_dir(scratch.path(""));
        let mut child = sync.stderr(std::process::Stdio::null()).spawn().unwrap();
        while api.state().requests <= number && child.try_wait().unwrap().is_none() {
            std::thread::yield_now();
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        assert_eq!(scratch.read("state/directory.json"), old);
    }
    api.fail([1], reply(200, None, "[]"))
        .sync(&scratch, "")
        .exits(78)
        .says("no member with an email");
    scratch
        .shell("ls -A state | xargs")
        .says("directory.json\n")
        .omits(".buildkite");
}

#[test]
fn the_token_goes_to_no_other_origin() {
    let ((api, scratch), other) = (small(), Api::new());
    let same_port = api.url().replace("127.0.0.1", "localhost");
    for target in [
        other.url(),
        other.url().replace("http:", ""),
        same_port,
        api.url().replace("http:", "https:"),
    ] {
        let link = format!("<{target}/x?api_key=hunter2>; rel=\"next\"");
        for fault in [
            reply(200, Some(("Link", link)), "[]"),
            reply(302, Some(("Location", target)), ""),
        ] {
            api.fail([1], fault)
                .sync(&scratch, "")
                .exits(78)
                .says("another origin");
        }
    }
    api.fail([], Fault::Stall)
        .command(&scratch, "")
        .env("ALL_PROXY", other.url().replace("/v2", ""))
        .ran()
        .exits(0);
    assert_eq!(other.state().requests, 0);
    api.fail(
        [1],
        reply(
            307,
            Some(("Location", "/v2/organizations/acme/members".into())),
            "",
        ),
    )
    .sync(&scratch, "")
    .exits(0)
    .says("2 members");
    api.fail(
        1..99,
        reply(200, Some(("Link", "<?page=2>; rel=next".into())), "[]"),
    )
    .sync(&scratch, "")
    .exits(78)
    .says("never end");
    // 0.0.0.0 is not loopback by name, but would lead to this test's own server if it were tried.
    let mut sync = scratch.command(SYNC);
    sync.args([
        "--policy",
        "policy.toml",
        "--api-url",
        &other.url().replace("127.0.0.1", "0.0.0.0"),
    ]);
    sync.env("BUILDKITE_API_TOKEN", TOKEN)
        .ran()
        .exits(78)
        .says("has to be https");
}

#[test]
fn https_needs_a_certificate_that_the_system_trusts_and_honours_a_proxy() {
    let scratch = with_directory("");
    let ours = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let others = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let key = rustls::pki_types::PrivateKeyDer::Pkcs8(ours.signing_key.serialize_der().into());
    let config = Arc::new(
        rustls::ServerConfig::builder_with_provider(buildkite_gate_network::cryptography())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![ours.cert.der().clone()], key)
            .unwrap(),
    );

    for (trusted, is_proxied, message) in [
        (&ours, false, "revoked"),
        (&ours, true, "revoked"),
        (&others, false, "certificate"),
    ] {
        let (listener, config) = (TcpListener::bind("127.0.0.1:0").unwrap(), config.clone());
        let port = listener.local_addr().unwrap().port();
        let head = |stream: &mut dyn std::io::Read| {
            BufReader::new(stream)
                .lines()
                .map_while(Result::ok)
                .take_while(|line| !line.is_empty())
                .collect::<String>()
        };
        // One socket plays the proxy, and then the server behind it.
        let server = std::thread::spawn(move || {
            let mut stream = listener.accept().unwrap().0;
            let to_proxy = if is_proxied {
                head(&mut stream)
            } else {
                String::new()
            };
            stream
                .write_all(if is_proxied {
                    b"HTTP/1.1 200 OK\r\n\r\n"
                } else {
                    b""
                })
                .unwrap();
            let mut tls =
                rustls::StreamOwned::new(rustls::ServerConnection::new(config).unwrap(), stream);
            let to_server = head(&mut tls);
            let _ = tls.write_all(b"HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n");
            (to_proxy, to_server)
        });
        let mut sync = scratch.command(SYNC);
        sync.args([
            "--policy",
            "policy.toml",
            "--api-url",
            &format!("https://localhost:{port}/v2"),
        ])
        .env("BUILDKITE_API_TOKEN", TOKEN);
        sync.env(
            "SSL_CERT_FILE",
            scratch.write("roots.pem", trusted.cert.pem()),
        )
        .envs(is_proxied.then(|| ("HTTPS_PROXY", format!("http://127.0.0.1:{port}"))));
        sync.ran().exits(78).says(message);
        let (to_proxy, to_server) = server.join().unwrap();
        assert_eq!(
            (
                to_proxy.starts_with("CONNECT"),
                to_proxy.contains(TOKEN),
                to_server.contains(TOKEN)
            ),
            (is_proxied, false, message == "revoked")
        );
    }
}

#[test]
fn the_right_proxy_is_used_and_never_bypassed_by_mistake() {
    let scratch = with_directory("");
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://kim:hunter2@{}", proxy.local_addr().unwrap());
    // It is busy once, and then refuses.
    let server = std::thread::spawn(move || {
        ["503 Busy", "403 No"].map(|status| {
            let mut stream = proxy.accept().unwrap().0;
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: String = lines.take_while(|line| !line.is_empty()).collect();
            write!(stream, "HTTP/1.1 {status}\r\n\r\n").unwrap();
            head
        })
    });
    let closed = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    let sync = |variables: &[(&str, &str)], patience| {
        let mut sync = scratch.command(SYNC);
        sync.args([
            "--policy",
            "policy.toml",
            "--retry-for",
            patience,
            "--api-url",
            &format!("https://localhost:{closed}/v2"),
        ]);
        sync.env("BUILDKITE_API_TOKEN", TOKEN)
            .envs(variables.iter().copied())
            .ran()
            .exits(78)
            .omits("hunter2")
    };
    let socks = format!("socks5://kim:hunter2@127.0.0.1:{closed}");
    sync(&[("ALL_PROXY", &socks)], "0").says("ALL_PROXY is not the address of an HTTP proxy");
    sync(
        &[("HTTPS_PROXY", &address), ("NO_PROXY", "a, localhost")],
        "0",
    )
    .says("refused");
    sync(&[("ALL_PROXY", &socks), ("HTTPS_PROXY", &address)], "9")
        .says("503")
        .says("403");
    for head in server.join().unwrap() {
        assert!(
            head.starts_with("CONNECT localhost") && head.contains("Basic a2ltOmh1bnRlcjI="),
            "{head}"
        );
    }
}

#[test]
fn the_token_comes_from_a_private_file_a_credential_or_the_environment() {
    let (api, scratch) = small();
    let sync = |flags: &str, folder: &str| {
        api.command(&scratch, flags)
            .env("BUILDKITE_API_TOKEN", "hunter2-wrong")
            .env("CREDENTIALS_DIRECTORY", folder)
            .ran()
            .omits("hunter2")
    };
    for bytes in as_saved(&format!("{TOKEN}\n")) {
        set_mode(&scratch.write("api-token", bytes), 0o600);
        sync("--token-file api-token", "gone").exits(0);
    }
    sync("", ".").exits(0);
    sync("", "gone").exits(78).says("revoked");
    set_mode(&scratch.path("api-token"), 0o640);
    sync("--token-file api-token", "gone")
        .exits(78)
        .says("chmod 600");
    set_mode(
        &scratch.write("api-token", format!("BUILDKITE_API_TOKEN={TOKEN}")),
        0o600,
    );
    sync("--token-file api-token", "gone")
        .exits(78)
        .says("the token alone");
    sync("--token-file hunter2", "gone")
        .exits(78)
        .says("No such file");
    for flags in [
        TOKEN,
        &format!("--token={TOKEN}"),
        &format!("--token-file {TOKEN}"),
    ] {
        sync(flags, "gone").exits(2).says("never an argument");
    }
}

#[test]
fn each_problem_with_the_token_is_named() {
    let (api, scratch) = small();
    api.sync(&scratch, "").exits(0).omits("warning");
    api.fail(
        [1],
        reply(403, None, &json!({"message": TOKEN}).to_string()),
    )
    .sync(&scratch, "")
    .exits(78)
    .says("IP allowlist")
    .says("[token]");
    api.fail([1], reply(404, None, ""))
        .sync(&scratch, "")
        .exits(78)
        .says("no such organization");
    api.fail([], Fault::Stall).state().token = json!({"scopes": ["read_organizations"]});
    api.sync(&scratch, "")
        .exits(78)
        .says("lacks the scope read_teams");
    assert_eq!(api.state().requests, 1);
    for (days, is_soon) in [(13, true), (15, false)] {
        let expiry = (jiff::Timestamp::now() + jiff::SignedDuration::from_hours(24 * days))
            .strftime("%F %T UTC")
            .to_string();
        api.state().token = json!({"scopes": ["read_organizations", "view_teams", "write_builds", "graphql"], "expires_at": expiry});
        assert_eq!(
            api.sync(&scratch, "")
                .exits(0)
                .says("has write_builds and graphql")
                .omits("cannot tell")
                .text
                .contains("expires at"),
            is_soon
        );
    }
}
