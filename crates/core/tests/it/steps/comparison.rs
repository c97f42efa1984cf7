//! A job's command, variables, artifact paths, key and parallelism.

use buildkite_gate_core::evidence::Change::{Added, Changed, LeftOut};
use buildkite_gate_core::evidence::Difference::{
    ArtifactPaths, Command, ForgedSetting, Key, Parallelism, Plugin,
};
use buildkite_gate_core::evidence::Withheld::Unlisted;

use super::{files, step, steps, variable, withheld};

#[test]
fn nothing_is_added_changed_or_left_out() {
    let honest = "$A=1; ARTIFACT_PATHS=logs/*";
    let with = |more: &str| format!("{honest}; {more}");
    step("{'command': 'a', 'env': {'A': '1'}, 'artifact_paths': 'logs/*'}")
        .admit(honest)
        .admit_emptying(
            &with("$CI=true; SOMETHING_NEW=1; PLUGINS=[]"),
            &["BUILDKITE_SOMETHING_NEW"],
        )
        .refuse(&with("COMMAND=a hunter2"), Command)
        .refuse(&with("COMMAND=a\n"), Command)
        .refuse(&with("$A=hunter2"), variable(Changed, "A"))
        .refuse(&with("$A=1 "), variable(Changed, "A"))
        .refuse(&with("-$A"), variable(LeftOut, "A"))
        .refuse(&with("$BASH_ENV=hunter2"), variable(Added, "BASH_ENV"))
        .refuse(&with("$B="), variable(Added, "B"))
        .refuse(&with("$BUILDKITEX=1"), variable(Added, "BUILDKITEX"))
        .refuse(
            &with("PLUGIN_DOCKER_IMAGE=hunter2"),
            variable(Added, "BUILDKITE_PLUGIN_DOCKER_IMAGE"),
        )
        .refuse(&with("ARTIFACT_PATHS=/hunter2"), ArtifactPaths)
        .refuse(&with("-ARTIFACT_PATHS"), ArtifactPaths)
        .refuse(
            &with("PLUGINS=['https://u:hunter2@h.test/p#hunter2']"),
            Plugin(Added, "h.test/p".into()),
        );
}

#[test]
fn every_variable_counts_but_only_the_first_twenty_differences_are_kept() {
    let names: Vec<String> = (10..40).map(|number| format!("V{number}")).collect();
    let all = format!("${}=1", names.join("=1; $"));
    let many = step(&format!(
        "{{'command': 'a', 'env': {{'{}': 1}}}}",
        names.join("': 1, '")
    ));
    many.admit(&all)
        .refuse(&format!("{all}; $V39=2"), variable(Changed, "V39"));
    assert_eq!(many.nearest("").1.len(), 20);

    let none = step("{'command': 'a'}");
    assert_eq!(none.nearest(&all).1.len(), 20);
    none.refuse("A=1; $Z=1", variable(Added, "Z"));
}

#[test]
fn a_name_that_a_shell_would_split_is_nobodys_own() {
    let listing = steps("{'command': 'a'}", "env_only = 'APP_*'");
    listing.admit("AGENT_META_DATA_AWS_INSTANCE_ID=1; $APP_A=1");
    for name in [
        "BUILDKITE_X\nDRY_RUN",
        "APP_X\nDRY_RUN",
        "BUILDKITE_X$(id)",
        "BUILDKITE_X Y",
    ] {
        listing.refuse(&format!("${name}=1"), variable(Added, name));
    }
}

#[test]
fn only_a_reviewed_value_may_have_a_line_like_a_plugins_setting() {
    let value = "a\nBUILDKITE_PLUGIN_A=1";
    step(r"{'command': 'a', 'env': {'SCRIPT': 'a\nBUILDKITE_PLUGIN_A=1'}}")
        .admit(&format!("$SCRIPT={value}"))
        .refuse(
            &format!("$SCRIPT={value}; SOMETHING_NEW={value}"),
            ForgedSetting("BUILDKITE_SOMETHING_NEW".into()),
        );
}

#[test]
fn a_job_has_its_steps_key() {
    let three =
        "{'command': 'a', 'key': 'plan'}, {'command': 'b', 'id': 'apply'}, {'command': 'c'}";
    for listing in [
        "",
        "env_only = 'BUILDKITE_STEP_*'",
        "env.BUILDKITE_STEP_KEY = '*'",
    ] {
        steps(three, listing)
            .admit("STEP_KEY=plan")
            .admit("STEP_KEY=apply; COMMAND=b")
            .refuse("STEP_KEY=hunter2", Key(Changed))
            .refuse("STEP_KEY=apply", Command)
            .refuse("", Key(LeftOut))
            .refuse("STEP_KEY=other; COMMAND=c", Key(Added));
    }
    steps(three, "env_only = 'BUILDKITE_STEP_KEY'")
        .admit("STEP_KEY=other; COMMAND=c")
        .admit("STEP_KEY=; COMMAND=c")
        .refuse("STEP_KEY=other", Key(Changed));
    step("{'command': 'a', 'key': '${X}'}").refuse("", withheld("X", Unlisted));
}

#[test]
fn a_job_is_one_of_as_many_as_its_step_has() {
    let share =
        |index: &str, count: &str| format!("PARALLEL_JOB={index}; PARALLEL_JOB_COUNT={count}");
    for two in [
        step("{'command': 'a', 'parallelism': 2}"),
        step("{'command': 'a', 'parallelism': '2'}"),
    ] {
        two.admit(&share("0", "2")).admit(&share("1", "2"));
        for (index, count) in [
            ("2", "2"),
            ("0", "1"),
            ("1", "3"),
            ("", "2"),
            ("0", ""),
            ("", ""),
            ("01", "2"),
            ("1", "02"),
        ] {
            two.refuse(&share(index, count), Parallelism);
        }
    }
    step("{'command': 'a', 'parallelism': 1}")
        .admit(&share("0", "1"))
        .admit("")
        .refuse("PARALLEL_JOB=1", Parallelism);
    step("{'command': 'a'}")
        .admit(&share("", ""))
        .refuse(&share("0", "2"), Parallelism)
        .refuse("PARALLEL_JOB=1", Parallelism)
        .refuse("PARALLEL_JOB_COUNT=1", Parallelism);
    step("{'command': 'a', 'env': {'BUILDKITE_PARALLEL_JOB': '3'}}").admit("PARALLEL_JOB=3");
    files(
        &["{'env': {'BUILDKITE_PARALLEL_JOB': '3'}, 'steps': [{'command': 'a'}]}"],
        "",
    )
    .admit("PARALLEL_JOB=3");
}
