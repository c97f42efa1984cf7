//! What `aws` and `gcloud` are asked, and what is shown of their errors. Both are stand-ins.

use crate::support::api::SYNC;
use crate::support::fleet::{Signer, snapshot};

use crate::support::*;

/// Pulls through a program that fails with these words.
fn pull_fails(scheme: &str, said: &str) -> Ran {
    let scratch = Scratch::new();
    scratch.write("said", said);
    for program in ["bin/aws", "bin/gcloud"] {
        scratch.write_script(program, "#!/bin/sh\n/bin/cat said >&2; exit 1\n");
    }
    let key = Signer::new().key();
    let pull = format!("pull --policy policy.toml --from {scheme}://b/p.toml --key {key}");
    scratch
        .shell(&format!("PATH=$PWD/bin '{SYNC}' {pull}"))
        .exits(78)
}

#[test]
fn the_cause_of_a_failure_is_shown_on_one_line() {
    for (scheme, said, cause) in [
        (
            "gs",
            "WARNING: noise\nERROR: (gcloud.storage.cat) You do not currently have an active account selected.\n\
            Please run:\n\n  $ gcloud auth login\n\nto obtain new credentials.\n",
            "an active account selected. Please run: $ gcloud auth login to",
        ),
        (
            "gs",
            "ERROR: (gcloud.storage.cat) The following URLs matched no objects or files:\ngs://b/p.toml\n",
            "matched no objects or files: gs://b/p.toml",
        ),
        (
            "gs",
            "ERROR: gcloud crashed (ConnectionError): refused\n\n\
            If you would like to report this issue, please run the following command:\n  gcloud feedback\n",
            "crashed (ConnectionError): refused",
        ),
        ("gs", "noise\npython3: not found\n", "python3: not found"),
        (
            "s3",
            "ERROR: noise\n\nfatal error: Unable to locate credentials\n",
            "Unable to locate credentials",
        ),
    ] {
        pull_fails(scheme, said).says(cause).omits("noise");
    }
}

#[test]
fn an_error_is_short_and_escaped_and_holds_no_secret() {
    let said = format!(
        "ERROR: \x1b[2J me@example.com http://me:hunter2@proxy:3128 /o?upload_id=hunter2 'Bearer ya29.hunter2' {}",
        "é".repeat(10_000)
    );
    for scheme in ["gs", "s3"] {
        let ran = pull_fails(scheme, &said)
            .says("me@example.com http://…@proxy:3128 /o?…")
            .omits("hunter2")
            .omits("\x1b");
        assert!(ran.text.chars().count() < 1000);
    }
}

#[test]
fn an_upload_forbids_caching() {
    let scratch = Scratch::with(
        "organization = 'acme' | directory.file = 'd.json' | [[allow]] | anyone = true",
        "",
    );
    scratch.write("d.json", snapshot("acme", false, 0));
    scratch.write("key", "");
    for program in ["bin/aws", "bin/gcloud", "bin/minisign"] {
        scratch.write_script(program, "#!/bin/sh\necho \"$*\" >>calls\n");
    }
    for url in ["s3://b/d.json", "gs://b/d.json"] {
        let publish = format!("publish --policy policy.toml --secret-key key --to {url}");
        scratch
            .shell(&format!("PATH=$PWD/bin '{SYNC}' {publish}"))
            .exits(0);
        for suffix in ["", ".minisig"] {
            let call = format!("{url}{suffix} --cache-control=no-cache\n");
            assert!(scratch.read("calls").contains(&call));
        }
    }
}
