//! What holds for every policy and job. Seeded, so that a failure repeats.

use buildkite_gate_core::decision::Verdict;
use buildkite_gate_core::job::{Variables, env_file};
use buildkite_gate_core::policy::pattern::LetterCase;
use buildkite_gate_core::policy::{self, Pattern};
use fastrand::Rng;

use crate::support::random;
use crate::support::*;

/// For many policies and jobs, the verdict before and after a change to the rules.
fn before_and_after(change: impl Fn(&mut Rng, &mut Vec<String>)) -> Vec<(Verdict, Verdict)> {
    let mut rng = Rng::with_seed(1);
    let mut answers = Vec::new();
    for _ in 0..200 {
        let mut rules = random::rules(&mut rng);
        let before = load(&toml(&rules.concat()));
        change(&mut rng, &mut rules);
        let after = load(&toml(&rules.concat()));
        for (job, at) in (0..15).map(|_| random::any_job(&mut rng)) {
            answers.push((verdict_of(&before, &job, at), verdict_of(&after, &job, at)));
        }
    }
    assert!(
        answers.contains(&(Verdict::Allow, Verdict::Allow))
            && answers.contains(&(Verdict::Deny, Verdict::Deny))
    );
    answers
}

#[test]
fn rule_order_never_matters() {
    assert!(
        before_and_after(|rng, rules| rng.shuffle(rules))
            .iter()
            .all(|(before, after)| before == after)
    );
}

#[test]
fn adding_a_deny_rule_never_admits_a_job() {
    let answers = before_and_after(|rng, rules| rules.push(random::rule(rng, "deny")));
    for &(before, after) in &answers {
        assert!(
            after == before || after == Verdict::Deny,
            "{before:?} became {after:?}"
        );
    }
    assert!(answers.contains(&(Verdict::Allow, Verdict::Deny)));
}

#[test]
fn adding_an_allow_rule_never_blocks_a_job() {
    let answers = before_and_after(|rng, rules| rules.push(random::rule(rng, "allow")));
    for &(before, after) in &answers {
        assert!(
            after == before || before == Verdict::Deny || after == Verdict::Allow,
            "{before:?} became {after:?}"
        );
    }
    assert!(answers.contains(&(Verdict::Deny, Verdict::Allow)));
}

#[test]
fn a_policy_that_is_read_in_parts_is_the_policy_that_is_read_whole() {
    let extras = [
        "message = '''\n[[allow]]\nanyone = true\n'''\n",
        "[[deny]]\nusers = [\n[[allow]]\n]\n",
        "[allow.unless]\npull_request = true\n",
        "[deny.env]\nB = 'é'\n",
        "[[ allow ]]\nteams = '@g'\n",
        "[groups]\ng = 'a'\n",
        "[defaults]\nallow_forks = true\n",
        "[[test]]\nexpect = 'deny'\njob.pipeline = 'a'\n",
        "[test.job.env]\nA = 'a'\n",
        "name = 'twice'\n",
        "deny = []\n",
        "# [[deny]]\n",
    ];
    let mut rng = Rng::with_seed(7);
    let (mut in_parts, mut only_whole) = (0, 0);
    for _ in 0..2000 {
        let mut pieces = random::rules(&mut rng);
        for _ in 0..rng.usize(..3) {
            pieces.insert(
                rng.usize(..=pieces.len()),
                random::pick(&mut rng, &extras).into(),
            );
        }
        let text = toml(&pieces.concat());
        let whole = policy::load_whole(&text).ok();
        match policy::load_in_parts(&text, random::pick(&mut rng, &[0, 100, 10_000])) {
            None => only_whole += usize::from(whole.is_some()),
            parts => {
                assert_eq!(format!("{parts:#?}"), format!("{whole:#?}"), "{text}");
                in_parts += 1;
            }
        }
    }
    assert!(
        in_parts > 500 && only_whole > 100,
        "{in_parts} and {only_whole}"
    );
}

/// As Go's `%q` writes it.
fn go_quote(value: &str) -> String {
    let escape = |c: char| match "\x07\x08\x0c\n\r\t\x0b\\\"".find(c) {
        Some(index) => format!("\\{}", &"abfnrtv\\\""[index..=index]),
        None if c.is_ascii_control() => format!("\\x{:02x}", c as u32),
        None if c == '\u{200b}' => "\\u200b".into(),
        None if c == '\u{e0001}' => "\\U000e0001".into(),
        None => c.into(),
    };
    format!("\"{}\"", value.chars().map(escape).collect::<String>())
}

#[test]
fn the_three_ways_of_reading_a_job_agree() {
    let pieces = [
        "a",
        " ",
        "\"",
        "\\",
        "\\n",
        "\n",
        "\r\n",
        "\t",
        "\x07\x08\x0b\x0c",
        "\x1b",
        "\x7f",
        "$(x)",
        "`",
        "=",
        "é",
        "🚀",
        "\u{200b}",
        "\u{e0001}",
    ];
    let mut rng = Rng::with_seed(2);
    let scratch = Scratch::new();
    for _ in 0..60 {
        let mut job = random::any_job(&mut rng).0;
        for name in [
            "BUILDKITE_BRANCH",
            "BUILDKITE_BUILD_CREATOR_EMAIL",
            "BUILDKITE_MESSAGE",
        ] {
            job.insert(name.into(), random::text(&mut rng, &pieces, 8));
        }
        let lines: String = job
            .iter()
            .map(|(name, value)| format!("{name}={}\n", go_quote(value)))
            .collect();
        let lines = format!("BUILDKITE_SHELL\n{lines}");
        let expected = Variables::new(job.clone().into_iter().collect()).unwrap();
        assert_eq!(env_file::parse(&lines).unwrap(), expected);
        assert_eq!(
            Variables::from_json(&serde_json::to_string(&job).unwrap()).unwrap(),
            expected
        );

        scratch.write(
            "policy.toml",
            toml(&(random::rules(&mut rng).concat() + "[[deny]]\nbranches = 'zzz'\nusers = 'zzz'")),
        );
        scratch.write("job.env", lines);
        scratch.write_job(&job);
        let check = || scratch.gate("check --policy policy.toml --explain");
        let from_process = check().envs(&job).ran().says("creator").text;
        assert_eq!(
            check()
                .env("BUILDKITE_ENV_JSON_FILE", "job.json")
                .ran()
                .text,
            from_process
        );
        assert_eq!(
            check().env("BUILDKITE_ENV_FILE", "job.env").ran().text,
            from_process
        );
    }
}

#[test]
fn the_fast_path_agrees_with_globset() {
    let glob_pieces = [
        "a",
        "a",
        "b",
        "A",
        "é",
        "/",
        "*",
        "*",
        "*",
        "?",
        "{",
        "}",
        ",",
        "{a,b}",
        "{,a*}",
        "{a,b,/}",
        "[",
        "]",
        "!",
        "-",
        "\\",
        "[ab]",
        "[!a]",
        "[],]",
        "[[:alpha:]]",
        "**",
        "**/",
        "/**",
    ];
    let value_pieces = ["a", "a", "a", "b", "b", "A", "é", "/", "*", ",", "]", "\n"];
    let mut rng = Rng::with_seed(3);
    let mut matched = 0;
    for _ in 0..6000 {
        let (text, case) = (
            random::text(&mut rng, &glob_pieces, 5),
            random::pick(&mut rng, &[LetterCase::Sensitive, LetterCase::Ignored]),
        );
        // Where `globset` departs from what the manual says of `**`, other tests take over.
        if text.contains("**/**") || text == "**/" {
            continue;
        }
        let glob = globset::GlobBuilder::new(&text)
            .case_insensitive(case == LetterCase::Ignored)
            .empty_alternates(true)
            .build();
        let (glob, pattern) = match (glob, Pattern::glob(&text, case)) {
            (Ok(glob), Ok(pattern)) => (glob.compile_matcher(), pattern),
            (Err(_), Err(_)) => continue,
            (Ok(_), Err(_)) if text.contains('[') && text.contains('é') => continue,
            (glob, pattern) => panic!("{text:?}: {glob:?} but {pattern:?}"),
        };
        for value in (0..40)
            .map(|_| random::text(&mut rng, &value_pieces, 5))
            .chain([text.clone()])
        {
            let expected = !value.is_empty() && glob.is_match(&value);
            assert_eq!(
                pattern.matches(&value),
                expected,
                "{text:?} on {value:?}, {case:?}"
            );
            matched += usize::from(expected);
        }
    }
    assert!(matched > 5000, "only {matched} values matched");
}

#[test]
fn the_deepest_braces_that_load_also_compile() {
    let text = format!("{}?{}", "{a,b".repeat(32), "}".repeat(32));
    assert!(
        Pattern::glob(&text, LetterCase::Ignored)
            .unwrap()
            .matches(&"b".repeat(33))
    );
}

#[test]
fn braces_side_by_side_are_not_nested() {
    assert!(
        Pattern::glob(&"{a,b}".repeat(40), LetterCase::Ignored)
            .unwrap()
            .matches(&"ab".repeat(20))
    );
}
