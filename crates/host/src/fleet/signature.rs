//! Minisign's public keys and signatures.

use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use buildkite_gate_core::decode;
use buildkite_gate_core::snapshot::CLOCK_SKEW;
use buildkite_gate_enforce::input::{self, Accept};
use buildkite_gate_report::text::{self, quoted};
use jiff::Timestamp;
use minisign_verify::{Error, PublicKey, Signature};
use serde::{Deserialize, Serialize};

use crate::files::SIGNATURE;

/// What a file's name gains to name its signature.
pub const SUFFIX: &str = ".minisig";
const UNTRUSTED_COMMENT: &str = "untrusted comment:";

/// A well-formed minisign public key.
#[derive(Clone)]
pub struct Key {
    /// In base64, as `minisign -P` takes it.
    pub text: String,
    /// The file that it came from, if any.
    pub file: Option<PathBuf>,
    key: PublicKey,
}

/// What a valid signature says of its file.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Signed {
    /// The file name in the trusted comment, which is the name that the file came under.
    pub name: String,
    /// When it was signed, in whole seconds by the signer's clock.
    pub time: Timestamp,
    /// The [`Key::text`] of the key that signed.
    pub key: String,
}

impl Key {
    /// Takes the key itself, or the path of its file.
    pub(crate) fn find(given: &str) -> Result<Self> {
        if let Ok(key) = Self::parse(given) {
            return Ok(key);
        }
        // What is no file's name may be a secret key, so only a file that exists is named.
        let path = Path::new(given);
        ensure!(
            path.exists(),
            "a key is neither a file that exists nor a public key, which starts with RW and has 56 characters"
        );
        let read = || {
            let contents = input::read(path, SIGNATURE, Accept::Protected)?;
            Self::parse(&decode(&contents.bytes)?)
        };
        let key = read().with_context(|| format!("cannot use the key {}", text::path(path)))?;
        Ok(Self {
            file: Some(path::absolute(path)?),
            ..key
        })
    }

    /// Each of `given` is a key in base64, or the path of its file. Fails at the first unusable one.
    pub fn find_all(given: &[String]) -> Result<Vec<Self>> {
        given.iter().map(|given| Self::find(given)).collect()
    }

    fn parse(text: &str) -> Result<Self> {
        let mut lines = lines(text).filter(|line| !line.starts_with(UNTRUSTED_COMMENT));
        let (Some(line), None) = (lines.next(), lines.next()) else {
            bail!("it has to contain one public key; give each key its own flag");
        };
        let key = PublicKey::from_base64(line).map_err(|_| {
            anyhow!("it is not a public key, such as the minisign.pub that `minisign -G` writes")
        })?;
        Ok(Self {
            text: line.to_owned(),
            file: None,
            key,
        })
    }
}

/// Checks that one of the keys signed these bytes under this name, and not in the future.
pub fn verify(
    bytes: &[u8],
    signature: &[u8],
    name: &str,
    keys: &[Key],
    now: Timestamp,
) -> Result<Signed> {
    let signature = parse(signature)?;
    let key = signer(bytes, &signature, keys)?;

    let field = |label: &str| {
        let mut fields = signature.trusted_comment().split('\t');
        fields.find_map(|field| field.strip_prefix(label))
    };
    let seconds = field("timestamp:").and_then(|seconds| seconds.parse().ok());
    let time = seconds.and_then(|seconds| Timestamp::from_second(seconds).ok());
    let (Some(time), Some(signed_name)) = (time, field("file:")) else {
        bail!("its signature has no valid `timestamp:` and `file:`; sign it without -t");
    };
    ensure!(
        signed_name == name,
        "it was signed as {}, not {}, so it may be meant for other hosts; sign it under the name that it has here",
        quoted(signed_name),
        quoted(name)
    );
    // Once installed, it would make every honest update look old.
    ensure!(
        time.duration_since(now) <= CLOCK_SKEW,
        "its signature is dated {time}, in this host's future; correct the clock that is wrong, and sign it again"
    );
    Ok(Signed {
        name: name.to_owned(),
        time,
        key: key.text.clone(),
    })
}

fn lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty())
}

fn parse(signature: &[u8]) -> Result<Signature> {
    let text = decode(signature).unwrap_or_default();
    Signature::decode(&Vec::from_iter(lines(&text)).join("\n"))
        .map_err(|_| anyhow!("its signature is cut short, or was not written by minisign"))
}

fn signer<'a>(bytes: &[u8], signature: &Signature, keys: &'a [Key]) -> Result<&'a Key> {
    let mut cause = "it is signed with a key that this host was not given";
    for key in keys {
        match key.key.verify(bytes, signature, false) {
            Ok(()) => return Ok(key),
            Err(Error::UnexpectedKeyId) => {}
            Err(Error::UnexpectedAlgorithm) => {
                cause = "its signature is of minisign's legacy kind; sign it without -l";
            }
            Err(_) => {
                cause = "its signature does not match it: it has changed since it was signed, or \
                    only one of the two files has been uploaded so far";
            }
        }
    }
    bail!(cause)
}
