//! The policy, its snapshot, the token and the certificate, read again whenever they change.
//!
//! They are polled by path, so it makes no difference whether a file is rewritten, renamed over,
//! or reached through a link that Kubernetes swaps.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use buildkite_gate_core::decode;
use buildkite_gate_core::snapshot::{Member, Snapshot, Text};
use buildkite_gate_enforce::input::{self, Accept, PolicyFile, snapshot};
use buildkite_gate_host::files::SIGNATURE;
use buildkite_gate_report::{policy_loader, text};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::log;
use crate::{Token, cryptography};

/// A change is read once it has lasted from one look to the next, so that it is not read half-written.
const PAUSE: Duration = Duration::from_millis(400);

/// The files that the webhook watches. The snapshot's path comes from the policy.
pub struct Paths {
    /// A policy that the hook would accept, permissions included.
    pub policy: PathBuf,
    /// An agent token of the stack's cluster. The file may have any mode.
    pub token: PathBuf,
    /// The server's certificate chain, as PEM.
    pub certificate: PathBuf,
    /// The certificate's private key, as PEM with no password.
    pub key: PathBuf,
}

/// What is in force. If a new policy, token or certificate is unusable, the last good one stays.
pub struct Files {
    paths: Paths,
    policy: Watched<PolicyFile>,
    rules: RwLock<Arc<Rules>>,
    token: Watched<Token>,
    tls: Watched<ServerConfig>,
}

/// A policy together with its snapshot.
pub(crate) struct Rules {
    pub file: Arc<PolicyFile>,
    pub sha256: String,
    /// The error says why the snapshot that the policy needs cannot be read.
    pub snapshot: Result<Option<Snapshot<'static>>, String>,
}

/// The last good contents of some files.
struct Watched<T> {
    value: RwLock<Arc<T>>,
    is_current: AtomicBool,
}

/// Tells when some files have changed and settled.
#[derive(Default)]
struct Watcher {
    last_read: Option<Vec<Stamp>>,
    last_seen: Option<Vec<Stamp>>,
}

/// All that changes with a file, or `None` if it is missing.
type Stamp = Option<(u64, u64, u64, i64, i64)>;

impl Files {
    /// Fails for any file but the snapshot, which another container may have yet to write.
    pub fn read(paths: Paths) -> Result<Self> {
        let policy = Watched::new(policy_loader::read(&paths.policy, Accept::Protected)?);
        Ok(Self {
            rules: RwLock::new(Arc::new(Rules::of(policy.get()))),
            policy,
            token: Watched::new(Token::mounted(&paths.token)?),
            tls: Watched::new(read_tls(&paths)?),
            paths,
        })
    }

    pub(super) fn rules(&self) -> Arc<Rules> {
        get(&self.rules)
    }

    pub(super) fn token(&self) -> Arc<Token> {
        self.token.get()
    }

    pub(super) fn tls(&self) -> Arc<ServerConfig> {
        self.tls.get()
    }

    /// For each file, whether what is on disk is what is in force.
    pub(super) fn states(&self) -> [(&'static str, bool); 4] {
        [
            ("policy", self.policy.is_current.load(Ordering::Relaxed)),
            ("snapshot", self.rules().snapshot.is_ok()),
            ("token", self.token.is_current.load(Ordering::Relaxed)),
            ("certificate", self.tls.is_current.load(Ordering::Relaxed)),
        ]
    }

    /// Never returns. It first reads every file once more, in case one changed during the start.
    pub(super) fn watch(&self) {
        let [mut policy, mut directory, mut token, mut tls]: [Watcher; 4] = Default::default();
        let paths = &self.paths;
        loop {
            if policy.sees_change(&[&paths.policy]) {
                self.policy.replace(
                    "policy",
                    policy_loader::read(&paths.policy, Accept::Protected),
                );
            }
            let file = self.policy.get();
            let snapshot_has_changed =
                snapshot::path(&file).is_some_and(|path| directory.sees_change(&[&path]));
            if snapshot_has_changed || !Arc::ptr_eq(&file, &self.rules().file) {
                self.replace_rules(Rules::of(file));
            }
            if token.sees_change(&[&paths.token]) {
                self.token.replace("token", Token::mounted(&paths.token));
            }
            if tls.sees_change(&[&paths.certificate, &paths.key]) {
                self.tls.replace("certificate", read_tls(paths));
            }
            sleep(PAUSE);
        }
    }

    fn replace_rules(&self, new: Rules) {
        if new.sha256 != self.rules().sha256 {
            log(&format!(
                "the policy with SHA-256 {} is now in force",
                new.sha256
            ));
        }
        if let Err(why) = &new.snapshot {
            log(&format!("error: no job can be decided: {why}"));
        }
        set(&self.rules, new);
    }
}

impl Rules {
    /// In audit mode a missing snapshot blocks no job, but a pod that is not ready would.
    pub(crate) fn can_serve(&self, queues: &[String]) -> bool {
        self.snapshot.is_ok() || !self.file.policy.is_enforced_on(queues)
    }

    fn of(file: Arc<PolicyFile>) -> Self {
        Self {
            sha256: file.source.sha256(),
            snapshot: snapshot::read(&file, Accept::Protected, owned)
                .map_err(|error| format!("{error:#}")),
            file,
        }
    }
}

impl<T> Watched<T> {
    fn new(value: T) -> Self {
        Self {
            value: RwLock::new(Arc::new(value)),
            is_current: AtomicBool::new(true),
        }
    }

    fn get(&self) -> Arc<T> {
        get(&self.value)
    }

    fn replace(&self, what: &str, new: Result<T>) {
        self.is_current.store(new.is_ok(), Ordering::Relaxed);
        match new {
            Ok(new) => set(&self.value, new),
            Err(error) => log(&format!(
                "error: the last good {what} stays in force: {error:#}"
            )),
        }
    }
}

impl Watcher {
    fn sees_change(&mut self, paths: &[&Path]) -> bool {
        let stamp = |path: &&Path| {
            let file = fs::metadata(path).ok()?;
            Some((
                file.dev(),
                file.ino(),
                file.len(),
                file.ctime(),
                file.ctime_nsec(),
            ))
        };
        let stamps = Some(paths.iter().map(stamp).collect());
        let has_settled = stamps == self.last_seen;
        self.last_seen = stamps.clone();
        if has_settled && stamps != self.last_read {
            self.last_read = stamps;
            return true;
        }
        false
    }
}

fn get<T>(lock: &RwLock<Arc<T>>) -> Arc<T> {
    lock.read().unwrap_or_else(PoisonError::into_inner).clone()
}

fn set<T>(lock: &RwLock<Arc<T>>, value: T) {
    *lock.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(value);
}

/// A copy that does not borrow from the file's text.
fn owned(snapshot: &Snapshot) -> Snapshot<'static> {
    let text = |text: &Text| Text(text.0.to_string().into());
    let member = |member: &Member| Member {
        id: text(&member.id),
        email: text(&member.email),
        admin: member.admin,
    };
    Snapshot {
        version: snapshot.version,
        organization: snapshot.organization.clone(),
        taken_at: snapshot.taken_at,
        covers: snapshot.covers.clone(),
        members: snapshot.members.iter().map(member).collect(),
        pipelines: snapshot.pipelines.iter().map(text).collect(),
        teams: snapshot.teams.clone(),
    }
}

fn read_tls(paths: &Paths) -> Result<ServerConfig> {
    let read = |path: &Path| {
        // What is no file's name may be the key itself.
        let contents = input::read(path, SIGNATURE, Accept::Regular)
            .context("cannot read --tls-cert or --tls-key")?;
        anyhow::Ok(decode(&contents.bytes)?.into_owned())
    };
    let not_pem = |path: &Path, what| format!("{} is not {what} in PEM form", text::path(path));
    let chain: Vec<_> = CertificateDer::pem_slice_iter(read(&paths.certificate)?.as_bytes())
        .collect::<Result<_, _>>()
        .unwrap_or_default();
    ensure!(
        !chain.is_empty(),
        not_pem(&paths.certificate, "a certificate")
    );
    // The parser's own message could quote the key.
    let key = PrivateKeyDer::from_pem_slice(read(&paths.key)?.as_bytes()).ok();
    let key = key.with_context(|| not_pem(&paths.key, "a private key without a password"))?;

    ServerConfig::builder_with_provider(cryptography())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .context("--tls-cert and --tls-key do not go together")
}
