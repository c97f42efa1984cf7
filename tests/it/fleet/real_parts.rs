//! The real minisign, nginx, promtool and aws, with moto in place of S3, all on loopback.
//! With those on PATH, run `cargo test -- --ignored real_parts::`.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use serde_json::json;

use crate::support::api::SYNC;
use crate::support::fleet::{Fleet, OPEN, SHUT, snapshot};
use crate::support::*;

/// A server that is stopped with the test.
struct Daemon {
    child: Child,
    port: u16,
}

impl Daemon {
    fn start(scratch: &Scratch, line: impl Fn(u16) -> String) -> Self {
        let port = TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let child = Command::new("bash")
            .args(["-c", &line(port)])
            .current_dir(scratch.path(""))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let daemon = Self { child, port };
        let is_up = (0..600).any(|_| {
            std::thread::sleep(Duration::from_millis(100));
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        assert!(is_up, "{} did not start", line(port));
        daemon
    }

    fn nginx(scratch: &Scratch) -> Self {
        let certificate = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        scratch.write("cert.pem", certificate.cert.pem());
        scratch.write("key.pem", certificate.signing_key.serialize_pem());
        let root = scratch.path("").display().to_string();
        Self::start(scratch, |port| {
            let config = format!(
                "daemon off; master_process off; pid nginx.pid; events {{}}
                http {{
                    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t; scgi_temp_path t;
                    log_format short '$status $body_bytes_sent'; access_log access.log short;
                    proxy_cache_path {root}/cache keys_zone=all:1m; proxy_cache_key $uri;
                    # nginx sends no Age of its own, as a CDN does.
                    map $upstream_cache_status $age {{ HIT 61; default 0; }}
                    server {{ listen unix:{root}/origin; root www; add_header Cache-Control no-cache; }}
                    server {{
                        listen 127.0.0.1:{port} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; root www;
                        rewrite ^/moved/(.*) https://localhost:{port}/$1 redirect;
                        location /obeying/ {{ proxy_pass http://unix:{root}/origin:/; proxy_cache all; proxy_cache_valid 1h; }}
                        location /ignoring/ {{
                            proxy_pass http://unix:{root}/origin:/; proxy_cache all; proxy_cache_valid 1h;
                            proxy_ignore_headers Cache-Control; add_header Age $age;
                        }}
                        rewrite ^/plain/(.*) http://localhost:{port}/$1?hunter2 redirect;
                    }}
                }}"
            );
            scratch.write("nginx.conf", config);
            "exec nginx -e error.log -p $PWD -c nginx.conf".into()
        })
    }

    fn moto(scratch: &Scratch) -> Self {
        Self::start(scratch, |port| {
            format!("exec moto_server --host 127.0.0.1 --port {port}")
        })
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

/// A host with a job, and the key pairs `author` and `syncer`.
fn host() -> Scratch {
    let scratch = Scratch::with(OPEN, "");
    shell(
        &scratch,
        0,
        "mkdir www; for who in author syncer; do minisign -G -W -p $who.pub -s $who.key; done",
    )
    .exits(0);
    scratch
}

/// Runs a line in which aws knows only the server on this port, and never asks for instance metadata.
fn shell(scratch: &Scratch, port: u16, line: &str) -> Ran {
    let path = std::env::var("PATH").unwrap();
    scratch.shell(&format!(
        "set -e; export PATH=$PWD/bin:$(dirname '{SYNC}'):'{path}' HOME=$PWD SSL_CERT_FILE=$PWD/cert.pem
        export AWS_ENDPOINT_URL=http://127.0.0.1:{port} AWS_EC2_METADATA_DISABLED=true AWS_DEFAULT_REGION=us-east-1
        export AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=test
        {line}"
    ))
}

#[test]
#[ignore = "needs minisign and nginx"]
fn nginx_sends_no_body_twice_and_no_upload_is_missed() {
    let scratch = host();
    let nginx = Daemon::nginx(&scratch);
    let pull = |folder: &str| {
        let url = format!("https://localhost:{}/{folder}p.toml", nginx.port);
        shell(
            &scratch,
            0,
            &format!("buildkite-gate-sync pull --policy policy.toml --key author.pub --from {url}"),
        )
    };
    // These have one size and come within a second, so nginx can give two of them the same ETag.
    for round in 0..3 {
        let text = toml(&format!("contact = '{round}' | {SHUT}"));
        scratch.write("www/p.toml", &text);
        // Hosts refuse two signatures of one second, so these are dated by hand.
        let comment = format!("$'timestamp:{round}\\tfile:p.toml'");
        shell(
            &scratch,
            0,
            &format!("minisign -S -s author.key -m www/p.toml -t {comment}"),
        )
        .exits(0);
        pull("").exits(0).says("Updated");
        assert_eq!(scratch.read("policy.toml"), text);
    }
    scratch.write("access.log", "");
    pull("").exits(0).says("unchanged");
    assert_eq!(scratch.read("access.log"), "304 0\n304 0\n");

    pull("moved/").exits(0);
    pull("plain/").exits(78).says("not https").omits("hunter2");
    shell(&scratch, 0, "minisign -S -l -s author.key -m www/p.toml").exits(0);
    pull("").exits(78).says("sign it without -l");
    scratch.write(
        "cert.pem",
        rcgen::generate_simple_self_signed(["localhost".to_owned()])
            .unwrap()
            .cert
            .pem(),
    );
    pull("").exits(78).says("certificate");
}

#[test]
#[ignore = "needs minisign, aws and moto"]
fn a_merged_policy_and_a_synced_snapshot_reach_a_host_through_s3() {
    let scratch = host();
    let moto = Daemon::moto(&scratch);
    let run = |line: &str| shell(&scratch, moto.port, line);
    let test = "[[test]] | job = { pipeline = 'web', teams = 'dev' } | expect = 'allow'";
    let policy = |rules| {
        toml(&format!(
            "organization = 'acme' | directory.file = 'directory.json' | {rules} | {test}"
        ))
    };
    scratch.write("origin/production.toml", policy(SHUT));
    scratch.write("wider.toml", policy(OPEN));
    scratch.write_script("bin/buildkite-agent", "#!/bin/sh\ncat >$HOME/annotation\n");
    run("aws s3 mb s3://acme-ci; git config --global user.name a; git config --global user.email a@example.com
        cd origin; git init -qb main; git add .; git commit -qm one; git clone -q . ../work").exits(0);
    let pipeline = |step: &str| {
        run(&format!(
            "cd work; POLICY_SECRET_KEY=../author.key '{ROOT}/packaging/review-policy' {step}"
        ))
    };
    pipeline("review").exits(0);
    pipeline("publish").exits(0);

    scratch.write("sync/policy.toml", policy(SHUT));
    // Large enough that it is fetched only when its signature changes.
    scratch.write(
        "sync/directory.json",
        snapshot("acme", false, 0) + &" ".repeat(300_000),
    );
    let publish = "buildkite-gate-sync publish --policy sync/policy.toml --to s3://acme-ci/acme.json --secret-key";
    run(&format!("{publish} syncer.pub"))
        .exits(78)
        .says("minisign could not sign");
    run(&format!("{publish} syncer.key")).exits(0);
    for key in ["policies/production.toml", "acme.json"] {
        for suffix in ["", ".minisig"] {
            run(&format!(
                "aws s3api head-object --bucket acme-ci --key {key}{suffix}"
            ))
            .says(r#""CacheControl": "no-cache""#);
        }
    }

    let pull = "buildkite-gate-sync pull --policy policy.toml --from s3://acme-ci/policies/production.toml \
        --key author.pub --directory-from s3://acme-ci/acme.json --directory-key syncer.pub";
    run(pull).exits(0).says("1 member");
    scratch.hook("pre-bootstrap").exits(77);
    run(&format!("aws s3 rm s3://acme-ci/acme.json; {pull}"))
        .exits(0)
        .says("unchanged");

    run("cp wider.toml work/production.toml; git -C work commit -qam two").exits(0);
    pipeline("review").exits(1);
    assert!(scratch.read("annotation").contains("Wider"));
    pipeline("publish").exits(1).says("not the tip of main");
    run(&format!(
        "aws s3 cp wider.toml s3://acme-ci/policies/production.toml; {pull}"
    ))
    .exits(78)
    .says("does not match");
    run("git -C origin pull -q ../work").exits(0);
    pipeline("publish").exits(0);
    run(pull).exits(0).says("wider");
    scratch.hook("pre-bootstrap").exits(0);
}

#[test]
#[ignore = "needs minisign and nginx"]
fn a_cache_that_holds_a_lock_out_back_is_warned_of() {
    let scratch = host();
    let nginx = Daemon::nginx(&scratch);
    let publish = |rules| {
        scratch.write("www/p.toml", toml(rules));
        shell(
            &scratch,
            0,
            "sleep 1; minisign -S -s author.key -m www/p.toml",
        )
        .exits(0);
    };
    let pull = |folder: &str| {
        let url = format!("https://localhost:{}/{folder}/p.toml", nginx.port);
        shell(
            &scratch,
            0,
            &format!("buildkite-gate-sync pull --policy policy.toml --key author.pub --from {url}"),
        )
        .exits(0)
    };
    let doctor = || scratch.run("doctor --policy policy.toml --hooks-dir hooks");
    publish(OPEN);
    pull("obeying").omits("a cache");
    pull("ignoring").omits("a cache");

    publish(SHUT);
    pull("ignoring").says("unchanged").says("61 seconds old");
    doctor().says("warn  pull-cache");
    pull("obeying").says("narrower").omits("a cache");
    doctor().omits("pull-cache");
}

#[test]
#[ignore = "needs promtool"]
fn prometheus_reads_the_metrics_and_the_manuals_alert_finds_a_host_that_is_behind() {
    let fleet = Fleet::new();
    let mut series = Vec::new();
    for (instance, seconds) in [("behind", -60), ("current", 0)] {
        fleet.publish(OPEN, seconds);
        fleet
            .run(&format!("{} --metrics-file gate.prom", fleet.flags()))
            .exits(0);
        shell(&fleet.host, 0, "promtool check metrics <gate.prom").exits(0);
        let metrics = fleet.host.read("gate.prom");
        let samples = metrics.lines().filter(|line| !line.contains(['#', '{']));
        for (name, value) in samples.filter_map(|line| line.split_once(' ')) {
            series.push(json!({"series": format!("{name}{{job='ci',instance='{instance}'}}"), "values": format!("{value}+0x20")}));
        }
    }
    // promtool's clock starts in 1970.
    series.push(json!({"series": "buildkite_gate_pull_last_success_timestamp_seconds{job='ci',instance='stopped'}", "values": "1+0x20"}));
    // Both have lost their metrics, but one has only been shut down.
    for (instance, is_up) in [("lost", 1), ("retired", 0)] {
        let labels = format!("{{job='ci',instance='{instance}'}}");
        series.push(
            json!({"series": format!("buildkite_gate_pull_failed{labels}"), "values": "0 0 stale"}),
        );
        series.push(json!({"series": format!("up{labels}"), "values": format!("{is_up}+0x20")}));
    }
    let page = std::fs::read_to_string(format!("{ROOT}/docs/fleet.md")).unwrap();
    let rules = page
        .split("```yaml")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    fleet.host.write("rules.yml", rules);
    let alerts = ["behind", "stopped", "lost"]
        .map(|instance| json!({"exp_labels": {"job": "ci", "instance": instance}}));
    let expected = json!({"eval_time": "15m", "alertname": "GateIsBehind", "exp_alerts": alerts});
    let test = json!({"rule_files": ["rules.yml"], "tests": [{"interval": "1m", "input_series": series, "alert_rule_test": [expected]}]});
    fleet.host.write("test.yml", test.to_string());
    shell(&fleet.host, 0, "promtool test rules test.yml").exits(0);
}
