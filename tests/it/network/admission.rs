//! `buildkite-gate-admission`. Run these with `cargo test --features admission admission::`.

use std::fs::File;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConnection, StreamOwned};
use serde_json::{Value, json};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use crate::support::stacks::{AGENT_TOKEN, Stacks, UUID, reply};
use crate::support::*;

const ADMISSION: &str = env!("CARGO_BIN_EXE_buildkite-gate-admission");
const FILES: &str = "--policy policy.toml --token-file token --tls-cert cert.pem --tls-key key.pem --listen 127.0.0.1:0";

struct Webhook {
    scratch: Scratch,
    stacks: Stacks,
    child: Child,
    address: String,
}

/// No test is timed, so this waits far longer than anything should take.
#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    assert!((0..1200).any(|_| {
        std::thread::sleep(Duration::from_millis(50));
        holds()
    }));
}

fn write_certificate(scratch: &Scratch) {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    scratch.write("cert.pem", made.cert.pem());
    scratch.write("key.pem", made.signing_key.serialize_pem());
}

/// A Job whose step has claimed, wherever it can, to be of ops.
fn request() -> Value {
    let forged = json!({"name": "BUILDKITE_BUILD_CREATOR_TEAMS", "value": "ops"});
    json!({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "request": {
        "uid": "u1", "operation": "CREATE", "kind": {"group": "batch", "version": "v1", "kind": "Job"},
        "object": {
            "metadata": {"name": format!("buildkite-{UUID}"), "labels": {"buildkite.com/job-uuid": UUID, "tag.buildkite.com/queue": "default"}},
            "spec": {"template": {"spec": {"containers": [{"env": [forged]}]}}},
        },
    }})
}

impl Webhook {
    fn start(lines: &str, queues: &str) -> Self {
        Self::start_with(lines, queues, |_| {})
    }

    /// `change` gets the command last.
    fn start_with(lines: &str, queues: &str, change: impl FnOnce(&mut Command)) -> Self {
        let (scratch, stacks) = (Scratch::new(), Stacks::new());
        // As Kubernetes mounts a ConfigMap.
        scratch.write("..1/policy.toml", toml(lines));
        scratch
            .shell("ln -s ..1 ..data; ln -s ..data/policy.toml .")
            .exits(0);
        scratch.write("token", AGENT_TOKEN);
        write_certificate(&scratch);
        let api = if queues.contains("--api-url") {
            String::new()
        } else {
            stacks.flags()
        };
        let mut command = Command::new(ADMISSION);
        command
            .args(format!("{FILES} {api} {queues}").split_whitespace())
            .current_dir(scratch.path(""))
            .env_clear()
            .stdout(File::create(scratch.path("records")).unwrap())
            .stderr(File::create(scratch.path("log")).unwrap());
        change(&mut command);
        let child = command.spawn().unwrap();
        let mut webhook = Self {
            scratch,
            stacks,
            child,
            address: String::new(),
        };
        eventually(|| webhook.scratch.read("log").contains('\n'));
        let log = webhook.scratch.read("log");
        webhook.address = log
            .lines()
            .find_map(|line| line.split("listening on ").nth(1))
            .expect(&log)
            .to_owned();
        webhook
    }

    fn on_production(lines: &str) -> Self {
        Self::start(lines, "--queue production")
    }

    /// It trusts only the certificate that is in the file now.
    fn send(&self, path: &str, body: Option<&[u8]>) -> Result<(u16, String), ureq::Error> {
        let root = Certificate::from_pem(self.scratch.read("cert.pem").as_bytes()).unwrap();
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&[root]))
            .unversioned_rustls_crypto_provider(buildkite_gate_network::cryptography());
        let agent: ureq::Agent = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(Duration::from_secs(60)))
            .build()
            .into();
        let url = format!("https://{}{path}", self.address);
        let mut reply = match body {
            Some(body) => agent
                .post(url)
                .header("Expect", "100-continue")
                .send(body)?,
            None => agent.get(url).call()?,
        };
        Ok((reply.status().as_u16(), reply.body_mut().read_to_string()?))
    }

    fn review(&self, request: &Value) -> Value {
        let (status, body) = self
            .send(
                "/validate?timeout=10s",
                Some(request.to_string().as_bytes()),
            )
            .unwrap();
        assert!(status == 200 && !body.contains("hunter2"), "{body}");
        let review: Value = serde_json::from_str(&body).unwrap();
        assert_eq!(
            (&review["apiVersion"], &review["response"]["uid"]),
            (&request["apiVersion"], &json!("u1"))
        );
        review["response"].clone()
    }

    /// The code of the refusal, or 0 if the Job is admitted.
    fn code(&self) -> u64 {
        let response = self.review(&request());
        assert_eq!(response["allowed"], response["status"].is_null());
        response["status"]["code"].as_u64().unwrap_or(0)
    }

    #[track_caller]
    fn refuses(&self, request: &Value, code: u16, cause: &str) {
        let response = self.review(request);
        let (status, reason) = (
            &response["status"],
            if code == 422 {
                "Invalid"
            } else {
                "ServiceUnavailable"
            },
        );
        assert!(
            response["allowed"] == false && status["code"] == code && status["reason"] == reason,
            "{response}"
        );
        assert!(
            status["message"].as_str().unwrap().contains(cause),
            "{response}"
        );
    }

    /// Announces a body of 4 MiB, and sends this much of it.
    fn stall_after(&self, bytes: usize) -> StreamOwned<ClientConnection, TcpStream> {
        let head = format!(
            "POST /validate HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n",
            4 << 20
        );
        self.connect_and_send(&(head + &" ".repeat(bytes)))
    }

    fn connect_and_send(&self, text: &str) -> StreamOwned<ClientConnection, TcpStream> {
        let mut roots = rustls::RootCertStore::empty();
        roots
            .add(CertificateDer::from_pem_file(self.scratch.path("cert.pem")).unwrap())
            .unwrap();
        let config =
            rustls::ClientConfig::builder_with_provider(buildkite_gate_network::cryptography())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_root_certificates(roots)
                .with_no_client_auth();
        let connection = ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap());
        let mut tls = StreamOwned::new(
            connection.unwrap(),
            TcpStream::connect(&self.address).unwrap(),
        );
        tls.write_all(text.as_bytes()).unwrap();
        tls.flush().unwrap();
        tls
    }

    fn metrics(&self) -> String {
        self.send("/metrics", None).unwrap().1
    }
}

impl Drop for Webhook {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
        let output = self.scratch.read("log") + &self.scratch.read("records");
        assert!(
            std::thread::panicking() || !output.contains("hunter2"),
            "{output}"
        );
    }
}

#[test]
fn a_job_gets_the_hooks_decision_words_and_record() {
    let policy = format!("audit.file = 'hook.jsonl' | {OPS_ONLY}");
    let webhook = Webhook::on_production(&policy);
    assert_eq!(
        webhook.review(&request()),
        json!({"uid": "u1", "allowed": true})
    );
    webhook.stacks.state().body = reply(DEVELOPER);
    let message = webhook.review(&request())["status"]["message"].clone();
    let mut dry_run = request();
    dry_run["request"]["dryRun"] = true.into();
    webhook.refuses(&dry_run, 422, "no rule allows this job");

    let hook = Scratch::with(&policy, &format!("{DEVELOPER}; $SECRET=a"));
    assert_eq!(message, hook.hook("pre-bootstrap").exits(77).text);
    let (records, hooks) = (
        webhook.scratch.records("records"),
        hook.records("hook.jsonl"),
    );
    assert_eq!(
        (records.len(), &records[1]["job_id"], &records[1]["phase"]),
        (2, &json!(UUID), &json!("admission"))
    );
    for key in [
        "decision",
        "enforced",
        "rules",
        "reason",
        "policy_sha256",
        "job",
        "variables",
    ] {
        assert_eq!(records[1][key], hooks[0][key], "{key}");
    }
    webhook
        .scratch
        .run("replay --policy policy.toml --log records")
        .exits(0)
        .says("1 unchanged");
    let metrics = webhook.metrics();
    for line in [
        "{result=\"admitted\"} 1\n",
        "{result=\"refused\"} 2\n",
        "_bucket{le=\"+Inf\"} 3\n",
    ] {
        assert!(metrics.contains(line), "{metrics}");
    }
}

#[test]
fn a_job_has_to_be_allowed_on_every_queue_of_the_namespace_whatever_it_asked_for() {
    let policy = "[[allow]] | anyone = true | queues = 'default'";
    assert_eq!(Webhook::start(policy, "--queue default").code(), 0);
    let webhook = Webhook::start(policy, "--queue default --queue production");
    webhook.stacks.state().body = reply("AGENT_META_DATA_QUEUE=default");
    assert_eq!(webhook.code(), 422);
}

#[test]
fn a_reply_that_leaves_the_creator_out_gets_past_no_deny_rule() {
    let webhook = Webhook::on_production("[[allow]] | anyone = true | [[deny]] | teams = 'temps'");
    let nobody = "-BUILD_CREATOR_EMAIL; -BUILD_CREATOR_TEAMS";
    webhook.stacks.state().body = reply(nobody);
    webhook.refuses(&request(), 422, "does not tell who");
    webhook.stacks.state().body = reply(&format!("{nobody}; SOURCE=schedule"));
    assert_eq!(webhook.code(), 0);
}

#[test]
fn a_rule_that_verifies_the_commit_admits_nothing_and_says_why() {
    let rule =
        "[[allow]] | anyone = true | repositories = '*' | branches = 'main' | verify_commit = true";
    Webhook::on_production(rule).refuses(&request(), 422, "cannot check a commit");
    assert_eq!(
        Webhook::on_production(&format!("{rule} | [[allow]] | teams = 'ops'")).code(),
        0
    );
}

#[test]
fn in_audit_mode_it_is_ready_without_its_snapshot() {
    let webhook =
        Webhook::on_production("mode = 'audit' | organization = 'acme' | directory.file = 'gone'");
    assert_eq!(
        (webhook.send("/readyz", None).unwrap().0, webhook.code()),
        (200, 0)
    );
}

#[test]
fn audit_queues_go_by_the_webhooks_own_queues() {
    let policy = "audit_queues = 'ci-*' | organization = 'acme' | directory.file = 'gone'";
    for (queues, readiness, code, mode) in [
        ("--queue ci-1 --queue ci-2", 200, 0, "audit"),
        ("--queue ci-1 --queue production", 503, 503, "enforce"),
    ] {
        let webhook = Webhook::start(policy, queues);
        webhook.stacks.state().body = reply("AGENT_META_DATA_QUEUE=ci-1");
        assert_eq!(
            (webhook.send("/readyz", None).unwrap().0, webhook.code()),
            (readiness, code)
        );
        assert!(webhook.metrics().contains(&format!("mode=\"{mode}\"")));
    }
}

#[test]
fn only_a_job_whose_name_and_label_agree_is_asked_about() {
    let webhook = Webhook::on_production(OPS_ONLY);
    let label = "/request/object/metadata/labels/buildkite.com~1job-uuid";
    for (place, value, cause) in [
        (label, json!(null), "has no label"),
        (label, json!(""), "not a UUID"),
        (label, json!(format!("../{}", &UUID[3..])), "not a UUID"),
        (label, json!(UUID.to_uppercase()), "not a UUID"),
        (
            label,
            json!(UUID.replace("0001", "0002")),
            "does not end in",
        ),
        (
            "/request/object/metadata/name",
            json!(format!("{UUID}-a")),
            "does not end in",
        ),
        ("/request/object", json!(null), "has no label"),
        ("/request/operation", json!("UPDATE"), "not the creation"),
        ("/request/kind/kind", json!("CronJob"), "not the creation"),
    ] {
        let mut request = request();
        *request.pointer_mut(place).unwrap() = value;
        webhook.refuses(&request, 422, cause);
    }
    assert_eq!(webhook.stacks.state().requests, 0);
}

#[test]
fn nothing_that_breaks_admits_a_job_except_in_audit_mode() {
    let open = "[[allow]] | anyone = true";
    let (enforced, audited) = (
        Webhook::on_production(open),
        Webhook::on_production(&format!("mode = 'audit' | {open}")),
    );
    for (status, body, code, cause) in [
        (429, reply(""), 503, "HTTP 429"),
        (502, reply(""), 503, "HTTP 502"),
        (401, reply(""), 422, "token is revoked"),
        (404, reply(""), 422, "--stack-key"),
        (302, reply(""), 422, "HTTP 302"),
        (200, reply("").replace("0001", "0002"), 422, "another job"),
        (200, reply("-SOURCE"), 422, "no BUILDKITE_SOURCE"),
        (200, reply("-PIPELINE_SLUG"), 422, "not a Buildkite job"),
        (
            200,
            reply("").replace("\"SECRET\"", "\"BUILDKITE_SOURCE\""),
            422,
            "twice",
        ),
        (200, "\"hunter2\"".into(), 422, "not a job"),
        (200, reply("")[..99].into(), 503, "cut short"),
        (200, " ".repeat(17 << 20), 422, "larger than 16 MiB"),
    ] {
        for webhook in [&enforced, &audited] {
            let mut state = webhook.stacks.state();
            (state.status, state.body) = (status, body.clone());
        }
        enforced.refuses(&request(), code, cause);
        let response = audited.review(&request());
        assert!(
            response["allowed"] == true && response["warnings"].to_string().contains(cause),
            "{response}"
        );
    }
    // A job that comes back is recorded when it is decided.
    assert_eq!(
        [&enforced, &audited].map(|webhook| webhook.scratch.records("records").len()),
        [9, 12]
    );
    enforced.stacks.state().delay = Duration::from_secs(60);
    enforced.refuses(&request(), 503, "timeout");
}

#[test]
fn a_new_policy_holds_without_a_restart_and_an_invalid_one_does_not() {
    let webhook = Webhook::on_production(OPS_ONLY);
    let swap = |folder: &str, lines: &str| {
        webhook
            .scratch
            .write(&format!("{folder}/policy.toml"), toml(lines));
        webhook
            .scratch
            .shell(&format!("ln -s {folder} new; mv -T new ..data"))
            .exits(0);
    };
    swap("..2", "");
    eventually(|| webhook.code() == 422);
    swap("..3", "mode = 'audit' | [[allow]] | anyone = maybe");
    eventually(|| webhook.metrics().contains("file_valid{file=\"policy\"} 0"));
    assert_eq!(webhook.code(), 422);
    assert!(
        webhook
            .scratch
            .read("log")
            .contains("error: the last good policy stays in force")
    );
    swap("..4", OPS_ONLY);
    eventually(|| webhook.code() == 0);
    assert!(webhook.metrics().contains("file_valid{file=\"policy\"} 1"));
}

#[test]
fn a_new_token_certificate_or_snapshot_holds_without_a_restart() {
    let webhook = Webhook::on_production(
        "organization = 'acme' | directory = { file = 'd.json', max_age = '100y' } | [[allow]] | teams = 'vault'",
    );
    let (scratch, readiness) = (&webhook.scratch, || {
        webhook.send("/readyz", None).unwrap().0
    });
    assert_eq!(
        (readiness(), webhook.send("/healthz", None).unwrap().0),
        (503, 200)
    );
    webhook.refuses(&request(), 503, "cannot read the directory snapshot");
    let snapshot = include_str!("../../data/directory-v1.json");
    scratch.write("d.json", snapshot);
    eventually(|| readiness() == 200);
    assert_eq!(webhook.code(), 0);

    webhook.stacks.state().token = "hunter2-new".into();
    assert_eq!(webhook.code(), 422);
    scratch.write("token", "hunter2-new\n");
    eventually(|| webhook.code() == 0);

    scratch.write("key.pem", "hunter2");
    eventually(|| {
        webhook
            .metrics()
            .contains("file_valid{file=\"certificate\"} 0")
    });
    write_certificate(scratch);
    eventually(|| webhook.send("/healthz", None).is_ok());

    scratch.write("d.json", snapshot.replace("kim@", "other@"));
    eventually(|| webhook.code() == 422);
}

#[test]
fn bad_requests_and_silent_clients_are_turned_away() {
    let webhook = Webhook::on_production(OPS_ONLY);
    let mut silent = TcpStream::connect(&webhook.address).unwrap();
    let status = |path, body: Option<&[u8]>| webhook.send(path, body).unwrap().0;
    let beta = request().to_string().replace("k8s.io/v1", "k8s.io/v1beta1");
    for body in ["", "{}", "[", &"[".repeat(100_000), &beta] {
        assert_eq!(status("/validate", Some(body.as_bytes())), 400);
    }
    assert_eq!(status("/validate", Some(&vec![b' '; 5 << 20])), 413);
    assert_eq!(
        (status("/validate", None), status("/other", None)),
        (405, 404)
    );
    assert_eq!(webhook.code(), 0);

    silent.write_all(&[0x16]).unwrap();
    silent
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    silent.read_to_end(&mut Vec::new()).unwrap();
}

#[test]
fn a_review_does_not_wait_for_clients_that_stall_in_mid_body() {
    let webhook = Webhook::on_production(OPS_ONLY);
    let mut stalled =
        Vec::from_iter((0..16).map(|number| webhook.stall_after(number % 2 * 80_000)));
    let mut larger = request();
    larger["request"]["object"]["spec"] = "x".repeat(200_000).into();
    for request in [request(), larger] {
        assert_eq!(webhook.review(&request)["allowed"], true);
    }
    // Had a review waited for them, they would have been turned away by now.
    for tls in &mut stalled {
        tls.sock.set_nonblocking(true).unwrap();
        assert_eq!(
            tls.read(&mut [0]).unwrap_err().kind(),
            ErrorKind::WouldBlock
        );
    }
}

#[test]
fn idle_connections_make_way_for_a_review() {
    let webhook = Webhook::on_production(OPS_ONLY);
    let _idle = Vec::from_iter(
        (0..512).map(|_| webhook.connect_and_send("GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n")),
    );
    assert_eq!(webhook.code(), 0);
}

#[test]
fn a_usual_job_overtakes_costly_ones() {
    let rules = String::from_iter(
        (0..1000).map(|number| format!("[[allow]] | teams = 'team-{number}' | ")),
    );
    let webhook = Webhook::on_production(&(rules + OPS_ONLY));
    let teams = String::from_iter((0..15_000).map(|number| format!("t{number}:")));
    webhook.stacks.state().body = reply(&format!("BUILD_CREATOR_TEAMS={teams}"));
    std::thread::scope(|scope| {
        for _ in 0..20 {
            scope.spawn(|| webhook.code());
        }
        eventually(|| webhook.stacks.state().requests == 20);
        webhook.stacks.state().body = reply("");
        assert_eq!(webhook.code(), 0);
    });
    let records = webhook.scratch.records("records");
    assert!(
        records
            .iter()
            .take(10)
            .any(|record| record["decision"] == "allow")
    );
}

#[test]
fn buildkite_is_asked_again_if_it_closes_the_connection() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let flags = format!(
        "--queue production --stack-key k --api-url http://{}",
        listener.local_addr().unwrap()
    );
    std::thread::spawn(move || {
        let body = reply("");
        for answer in [
            String::new(),
            format!(
                "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            ),
        ] {
            let mut stream = listener.accept().unwrap().0;
            BufReader::new(&stream)
                .lines()
                .find(|line| line.as_ref().unwrap().is_empty());
            stream.write_all(answer.as_bytes()).unwrap();
        }
    });
    assert_eq!(Webhook::start(OPS_ONLY, &flags).code(), 0);
}

#[test]
fn large_jobs_are_decided_in_turn_within_the_charts_memory() {
    let webhook = Webhook::on_production(OPS_ONLY);
    webhook.stacks.state().body = reply(&format!("{DEVELOPER}; $LARGE={}", "x".repeat(15 << 20)));
    let codes = std::thread::scope(|scope| {
        let reviews = Vec::from_iter((0..12).map(|_| scope.spawn(|| webhook.code())));
        Vec::from_iter(reviews.into_iter().map(|review| review.join().unwrap()))
    });
    // Those whose turn came too late are put off.
    let refused = codes.iter().filter(|&&code| code == 422).count();
    assert!(
        refused > 0 && codes.iter().all(|code| [422, 503].contains(code)),
        "{codes:?}"
    );
    assert_eq!(webhook.scratch.records("records").len(), refused);

    let status = std::fs::read_to_string(format!("/proc/{}/status", webhook.child.id())).unwrap();
    let peak = status
        .split("VmHWM:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap();
    assert!(peak.parse::<u32>().unwrap() < 128 << 10, "{peak} KiB");
}

#[test]
fn a_review_that_was_put_off_is_not_recorded_afterwards() {
    let mut webhook = Webhook::start_with(OPS_ONLY, "--queue production", |command| {
        command.stdout(Stdio::piped());
    });
    let mut output = webhook.child.stdout.take().unwrap();
    // Nobody reads the records, so after a few of these the next one is stuck in the pipe.
    webhook.stacks.state().body = reply(&format!("${}=a", "X".repeat(50_000)));
    let admitted = (0..100).take_while(|_| webhook.code() == 0).count();
    webhook.stacks.state().body = reply("PIPELINE_SLUG=too-late");
    webhook.refuses(&request(), 503, "took too long");

    let reader = std::thread::spawn(move || std::io::read_to_string(&mut output).unwrap());
    webhook.stacks.state().body = reply("");
    assert_eq!(webhook.code(), 0);
    webhook.child.kill().unwrap();
    let records = reader.join().unwrap();
    // A record that has begun cannot be taken back.
    assert_eq!(records.lines().count(), admitted + 2);
    assert!(!records.contains("too-late"));
}

#[test]
fn buildkite_needs_a_trusted_certificate_and_is_reached_through_the_proxy() {
    let made = || rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let (ours, others, scratch) = (made(), made(), Scratch::new());
    let config =
        rustls::ServerConfig::builder_with_provider(buildkite_gate_network::cryptography())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(
                vec![ours.cert.der().clone()],
                PrivateKeyDer::Pkcs8(ours.signing_key.serialize_der().into()),
            );
    let config = Arc::new(config.unwrap());
    let head = |stream: &mut dyn Read| {
        let lines = BufReader::new(stream).lines().map_while(Result::ok);
        String::from_iter(lines.take_while(|line| !line.is_empty()))
    };
    for (trusted, no_proxy, code) in [(&ours, "", 0), (&ours, "localhost", 0), (&others, "", 503)] {
        // One socket plays the proxy, and then the server behind it.
        let (listener, config) = (TcpListener::bind("127.0.0.1:0").unwrap(), config.clone());
        let port = listener.local_addr().unwrap().port();
        let server = std::thread::spawn(move || {
            let mut stream = listener.accept().unwrap().0;
            if no_proxy.is_empty() {
                let asked = head(&mut stream);
                assert!(
                    asked.starts_with("CONNECT localhost:")
                        && asked.contains("Basic a2ltOmh1bnRlcjI="),
                    "{asked}"
                );
                stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
            }
            let mut tls = StreamOwned::new(rustls::ServerConnection::new(config).unwrap(), stream);
            let (asked, body) = (head(&mut tls), reply(""));
            let _ = write!(
                tls,
                "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}",
                body.len()
            );
            asked
        });
        let flags =
            format!("--queue production --stack-key k --api-url https://localhost:{port}/v3");
        let webhook = Webhook::start_with(OPS_ONLY, &flags, |command| {
            command.env(
                "SSL_CERT_FILE",
                scratch.write("roots.pem", trusted.cert.pem()),
            );
            command.env(
                "HTTPS_PROXY",
                format!("http://kim:hunter2@127.0.0.1:{port}"),
            );
            command.env("NO_PROXY", no_proxy);
        });
        assert_eq!(webhook.code(), code);
        assert_eq!(server.join().unwrap().contains(AGENT_TOKEN), code == 0);
    }
}

#[test]
fn sigterm_lets_a_review_finish() {
    let mut webhook = Webhook::on_production(OPS_ONLY);
    webhook.stacks.state().delay = Duration::from_secs(1);
    std::thread::scope(|scope| {
        let review = scope.spawn(|| webhook.code());
        eventually(|| webhook.stacks.state().requests == 1);
        webhook
            .scratch
            .shell(&format!("kill {}", webhook.child.id()))
            .exits(0);
        assert_eq!(review.join().unwrap(), 0);
    });
    assert_eq!(webhook.child.wait().unwrap().code(), Some(0));
}

#[test]
fn it_does_not_start_without_all_that_it_needs() {
    for (fault, status, cause) in [
        ("echo = >>policy.toml", 78, "is invalid"),
        (": >token", 78, "it is empty"),
        ("echo hunter2 >key.pem", 78, "not a private key"),
        ("cp key.pem cert.pem", 78, "not a certificate"),
        ("queue=", 2, "--queue"),
        ("key=a/../b", 78, "--stack-key"),
        ("url=http://store.invalid", 78, "has to be https"),
    ] {
        let scratch = Scratch::with(OPS_ONLY, "");
        scratch.write("token", AGENT_TOKEN);
        write_certificate(&scratch);
        let line = format!(
            "queue=--queue=q key=k url=http://127.0.0.1:1; {fault}; '{ADMISSION}' {FILES} $queue --stack-key $key --api-url $url"
        );
        scratch
            .shell(&line)
            .exits(status)
            .says(cause)
            .omits("hunter2");
    }
}
