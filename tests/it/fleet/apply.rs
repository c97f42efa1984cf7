//! `apply`.

use std::os::unix::fs::MetadataExt;

use crate::support::fleet::{OPEN, SHUT, Signer, names_in};
use crate::support::*;

fn offer(scratch: &Scratch, signer: &Signer, text: &str, seconds: i64) {
    scratch.write("new.toml", text);
    scratch.write(
        "new.toml.minisig",
        signer.sign("new.toml", text.as_bytes(), seconds),
    );
}

fn apply(scratch: &Scratch, keys: &str) -> Ran {
    scratch.run(&format!("apply new.toml --policy policy.toml {keys}"))
}

#[test]
fn an_unsigned_policy_is_checked_and_replaced_and_keeps_its_mode() {
    let scratch = Scratch::with(OPEN, "");
    set_mode(&scratch.path("policy.toml"), 0o640);
    scratch.write(
        "new.toml",
        toml(&format!("mode = 'enforce' | audit.syslog = false | {SHUT}")),
    );
    let ran = apply(&scratch, "")
        .exits(0)
        .says(": narrower; adds \"incident\".");
    assert_eq!(ran.text.lines().count(), 1);
    scratch.hook("pre-bootstrap").exits(77);

    let file = || {
        scratch
            .path("policy.toml")
            .metadata()
            .map(|file| (file.ino(), file.mode() & 0o777))
            .unwrap()
    };
    let before = file();
    apply(&scratch, "").exits(0).says("is unchanged");
    assert_eq!((file(), before.1), (before, 0o640));
    scratch
        .shell(
            "umask 077; $GATE apply - --policy a/b.toml <new.toml; stat -c %a a a/b.toml | xargs",
        )
        .says("755 644");
}

#[test]
fn any_of_several_keys_may_sign_and_a_key_may_be_a_file_as_people_save_it() {
    let (scratch, old, new) = (Scratch::with(OPEN, ""), Signer::new(), Signer::new());
    offer(&scratch, &new, &toml(SHUT), 0);
    let signature = scratch.read("new.toml.minisig");
    let key_file = format!("untrusted comment: minisign public key\n{}\n", new.key());
    for (key, signature) in as_saved(&key_file).into_iter().zip(as_saved(&signature)) {
        scratch.write("new.pub", key);
        scratch.write("new.toml.minisig", signature);
        apply(&scratch, &format!("--key {} --key new.pub", old.key())).exits(0);
    }
    assert_eq!(scratch.read("policy.toml"), toml(SHUT));
    apply(&scratch, "")
        .exits(0)
        .says("signature was not checked");

    let secret = new.0.sk.to_box(None).unwrap().into_string();
    let line = secret.lines().nth(1).unwrap();
    scratch.write("secret.key", &secret);
    apply(&scratch, "--key secret.key")
        .exits(78)
        .says("not a public key")
        .omits(line);
    apply(&scratch, &format!("--key {line}"))
        .exits(78)
        .omits(line);
}

#[test]
fn each_refusal_names_its_cause_and_changes_nothing() {
    let (scratch, signer) = (Scratch::with(OPEN, ""), Signer::new());
    let key = format!("--key {}", signer.key());
    offer(&scratch, &signer, &toml(SHUT), -100);
    apply(&scratch, &key).exits(0).says("signed at");
    let state = scratch.read("policy.toml.state");
    let refused = |cause: &str| {
        apply(&scratch, &key)
            .exits(78)
            .says("new.toml was not applied")
            .says(cause);
        assert_eq!(scratch.read("policy.toml"), toml(SHUT), "{cause}");
        assert_eq!(scratch.read("policy.toml.state"), state, "{cause}");
    };

    let open = toml(OPEN);
    let bytes = open.as_bytes();
    scratch.write("new.toml", &open);
    for (signature, cause) in [
        (signer.sign("new.toml", b"other", 0), "does not match"),
        (
            signer
                .sign("new.toml", bytes, -200)
                .replace("timestamp:1", "timestamp:2"),
            "does not match",
        ),
        (
            Signer::new().sign("new.toml", bytes, 0),
            "a key that this host was not given",
        ),
        (
            signer.sign("staging.toml", bytes, 0),
            "signed as \"staging.toml\"",
        ),
        (
            signer.sign("new.toml", bytes, -200),
            "older than the installed one",
        ),
        (
            signer.sign("new.toml", bytes, 86_400),
            "in this host's future",
        ),
        (
            signer.sign_with(bytes, "release 7"),
            "no valid `timestamp:`",
        ),
        (
            signer.sign("new.toml", bytes, 0)[..150].to_owned(),
            "cut short",
        ),
    ] {
        scratch.write("new.toml.minisig", signature);
        refused(cause);
    }
    scratch.shell("rm new.toml.minisig");
    refused("cannot read its signature");

    for (text, cause) in [
        (toml("[[allow]] | anyone = tr"), "invalid: line 3"),
        (
            toml(&format!("{OPEN} | moon_phase = 'full'")),
            "first upgrade this host's gate",
        ),
        (
            toml("[[test]] | name = 't' | job.pipeline = 'a' | expect = 'allow'"),
            "fails 1 test, starting with \"t\"",
        ),
        (
            toml("audit = { file = 'gone', required = true }"),
            "requires the audit log",
        ),
        (
            toml("organization = 'acme' | directory.file = 'd.json'"),
            "for want of a snapshot",
        ),
        (
            format!("{open}#{}", " ".repeat(8 << 20)),
            "larger than 8 MiB",
        ),
    ] {
        offer(&scratch, &signer, &text, 0);
        refused(cause);
    }

    // Nor did the signature from the future lock anything out.
    offer(&scratch, &signer, &open, 0);
    apply(&scratch, &key)
        .exits(0)
        .says("wider; removes \"incident\"");
}

#[test]
fn a_rule_that_has_expired_since_the_signing_does_not_keep_a_policy_off_a_new_host() {
    let (scratch, signer) = (Scratch::new(), Signer::new());
    let expiry = jiff::Timestamp::now() - jiff::SignedDuration::from_hours(1);
    let policy = format!(
        "{OPEN} | expires = {expiry:.0} | [[test]] | job.pipeline = 'a' | expect = 'allow'"
    );
    offer(&scratch, &signer, &toml(&policy), -86_400);
    apply(&scratch, "").exits(78).says("fails 1 test");
    apply(&scratch, &format!("--key {}", signer.key())).exits(0);
}

#[test]
fn an_unsigned_change_or_a_damaged_state_lets_no_old_policy_back() {
    let (scratch, signer) = (Scratch::with(OPEN, ""), Signer::new());
    let key = format!("--key {}", signer.key());
    offer(&scratch, &signer, &toml(SHUT), 0);
    apply(&scratch, &key).exits(0);
    scratch.write("new.toml", toml(""));
    apply(&scratch, "").exits(0);
    offer(&scratch, &signer, &toml(OPEN), -100);
    apply(&scratch, &key).exits(78).says("older");
    scratch.write("policy.toml.state", "{");
    apply(&scratch, &key).exits(78).says("corrupt");
}

#[test]
fn a_write_that_fails_or_is_killed_leaves_the_old_policy_and_the_next_one_cleans_up() {
    let scratch = Scratch::new();
    scratch.write("etc/policy.toml", toml(OPEN));
    scratch.write("new.toml", toml(SHUT) + &"# padding\n".repeat(1000));
    let apply = "ulimit -c 0; $GATE apply new.toml --policy etc/policy.toml";
    // At the size limit, a write fails as on a full disk if the signal is ignored, and kills if not.
    scratch
        .shell(&format!("trap '' XFSZ; ulimit -f 1; {apply}"))
        .exits(78)
        .says("cannot write");
    scratch
        .shell(&format!("ulimit -f 1; {apply}; true"))
        .says("limit exceeded");
    assert_eq!(scratch.read("etc/policy.toml"), toml(OPEN));
    assert!(names_in(&scratch, "etc").contains(".buildkite-gate-"));
    scratch.shell(apply).exits(0);
    assert_eq!(names_in(&scratch, "etc"), "policy.toml policy.toml.lock");
}
