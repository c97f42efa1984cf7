//! What a build's creator chooses must not act as code, under either key that verifies.

use buildkite_gate_core::decision::Verdict;
use fastrand::Rng;

use crate::support::random;
use crate::support::*;

const RULE: &str = "audit.file = 'log' | [[allow]] | anyone = true | repositories = 'github.com/acme/web' | branches = 'main'";
const KEYS: [&str; 2] = ["verify_commit = true", "verify_steps = '*.yml'"];

/// Checks a job under each key, in a rule that ends with `more`. The build has added all of its variables.
fn checked(more: &str, changes: &str) -> [Ran; 2] {
    KEYS.map(|key| {
        Scratch::with(&format!("{RULE} | {key} | {more}"), changes)
            .check("--step-file a.yml")
            .omits("hunter2")
    })
}

#[track_caller]
fn admits(more: &str, changes: &str) {
    for ran in checked(more, changes) {
        ran.exits(0);
    }
}

#[track_caller]
fn refuses(more: &str, changes: &str, words: &str) {
    for ran in checked(more, changes) {
        ran.exits(77).says(words);
    }
}

#[test]
fn a_fact_has_its_usual_form_or_is_empty() {
    for (name, honest, forged) in [
        ("PARALLEL_JOB", "0", "CI[$(hunter2)]"),
        // In arithmetic, a shell reads a bare word as the name of another variable.
        ("PARALLEL_JOB_COUNT", "12", "BUILDKITE_MESSAGE"),
        ("RETRY_COUNT", "1", "1 + hunter2"),
        ("TIMEOUT", "false", "hunter2"),
        (
            "GROUP_ID",
            "0190abcd-0000-4000-8000-00000000000a",
            "../hunter2",
        ),
        ("PROJECT_SLUG", "acme/web", "acme/$(hunter2)"),
        (
            "BUILD_URL",
            "https://buildkite.com/acme/web/builds/1",
            "a hunter2",
        ),
        ("REPO_SSH_HOST", "git.example.com", "a`hunter2`"),
        ("UNBLOCKER_TEAMS", "everyone:sre-eu", "a:$(id)"),
        ("COMMIT_RESOLVED", "true", "hunter2"),
        (
            "PULL_REQUEST_BASE_BRANCH",
            "größe/1+x",
            "--upload-pack=hunter2",
        ),
        (
            "BUILD_AUTHOR_EMAIL",
            "1+dependabot[bot]@example.com",
            "a\nhunter2",
        ),
        ("AGENT_META_DATA_ZONE", "eu west", "a\nhunter2"),
    ] {
        admits("", &format!("{name}={honest}"));
        admits("", &format!("{name}="));
        refuses(
            "",
            &format!("{name}={forged}"),
            &format!("\"BUILDKITE_{name}\" is not"),
        );
    }
    Scratch::with("[[allow]] | anyone = true", "RETRY_COUNT=x")
        .check("")
        .exits(0);
}

#[test]
fn replay_knows_of_a_value_that_was_refused() {
    for changes in ["RETRY_COUNT=hunter2", "MESSAGE=a\nBUILDKITE_PLUGIN_hunter2"] {
        let scratch = Scratch::with(&format!("{RULE} | {}", KEYS[0]), changes);
        scratch.hook("pre-bootstrap").exits(77).omits("hunter2");
        assert!(!scratch.read("log").contains("hunter2"));
        scratch
            .run("replay --policy policy.toml --log log")
            .exits(0)
            .says("1 unchanged");
    }
}

#[test]
fn no_later_line_of_a_chosen_value_passes_for_a_plugins_setting() {
    let line = "a\n \tBUILDKITE_PLUGIN_TOOL_LIST_0=hunter2";
    for name in [
        "MESSAGE",
        "LABEL",
        "GROUP_LABEL",
        "BUILD_AUTHOR",
        "PULL_REQUEST_LABELS",
        "SCRIPT_PATH",
    ] {
        let words = format!("without that line in \"BUILDKITE_{name}\"");
        refuses("", &format!("{name}={line}"), &words);
    }
    for listing in ["env_only = 'NOTE'", "env.NOTE = '*'"] {
        refuses(
            listing,
            &format!("$NOTE={line}"),
            "a later line of \"NOTE\"",
        );
    }
    refuses("", &format!("SOMETHING_NEW={line}"), "denied");
    refuses(
        "",
        "MESSAGE=a\\\\\nBUILDKITE_\\\nPLUGIN_A=1",
        "a later line",
    );

    admits(
        "",
        "MESSAGE=\"a\" $(b) `c`\nBUG=7\nBUILDKITE_TAG=v1\nsee BUILDKITE_PLUGIN_A",
    );
    admits("", "MESSAGE=BUILDKITE_PLUGIN_A is gone");
    admits(
        r#"env.NOTE = "a\nBUILDKITE_PLUGIN_A""#,
        "$NOTE=a\nBUILDKITE_PLUGIN_A",
    );
    let command = "a\nBUILDKITE_PLUGIN_A=1 b";
    admits("", &format!("COMMAND={command}; SCRIPT_PATH={command}"));
}

#[test]
fn a_shell_that_reads_env_by_line_finds_no_setting_in_an_admitted_message() {
    let policy = load(&toml(&format!("{RULE} | {}", KEYS[0])));
    let pieces = [
        "\n",
        "\n",
        "\\\n",
        "\\",
        " ",
        "\t",
        "\r",
        "a",
        "BUILDKITE_",
        "PLUGIN_",
        "BUILDKITE_PLUGIN_",
    ];
    let mut rng = Rng::with_seed(36);
    let (mut admitted, mut refused) = (String::new(), String::new());
    for _ in 0..rounds(3000) {
        let message = random::text(&mut rng, &pieces, 6);
        let printed = format!("BUILDKITE_MESSAGE={message}\nNEXT=1\n");
        let job = job(&format!("MESSAGE={message}"));
        match verdict_of(&policy, &job, NOW.parse().unwrap()) {
            Verdict::AllowIfVerified => admitted += &printed,
            Verdict::Deny => refused += &printed,
            Verdict::Allow => panic!("{message:?} is allowed without a check"),
        }
    }
    let scratch = Scratch::new();
    for read in ["read", "read -r", "IFS== read", "IFS== read -r"] {
        for (printed, has_settings) in [(&admitted, false), (&refused, true)] {
            scratch.write("env", printed);
            let script = format!(
                "while {read} name _; do [[ $name != BUILDKITE_PLUGIN_* ]] || echo found; done <env"
            );
            let found = scratch.shell(&script).exits(0).stdout;
            assert_eq!(!found.is_empty(), has_settings, "{read}");
        }
    }
}

#[test]
fn a_name_that_is_no_identifier_has_to_be_listed() {
    for name in ["X.Y", "X-Y", "É", "AGENT_META_DATA_X[CI]", "$APP_X[CI]"] {
        refuses(
            "env_only = ['BUILDKITE*', 'APP_*']",
            &format!("{name}=1"),
            "denied",
        );
    }
    admits(
        "env_only = ['BUILDKITE_X.Y', 'app.*']",
        "X.Y=1; $app.mode=1",
    );
}

#[test]
fn a_name_that_only_starts_like_buildkites_has_to_be_listed() {
    for listing in ["", "env_only = ['BUILDKITE*', 'CI']"] {
        admits(listing, "$BUILDKITE=true; $CI=true");
        refuses(listing, "$BUILDKITEX=1", "denied");
    }
    admits("env_only = 'BUILDKITEX'", "$BUILDKITEX=1");
}
