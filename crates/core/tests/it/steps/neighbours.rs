//! A chosen value gains nothing from the reviewed text beside it.

use super::*;

#[test]
fn a_reviewed_path_of_the_artifacts_plugin_vouches_for_no_other() {
    let plugins = |path: &str| {
        let settings = format!(
            "{{'download': {{'from': 'rc', 'to': '/home/ci/rc'}}, 'upload': [{{'from': '{path}', 'to': '/rc'}}]}}"
        );
        format!("[{{'github.com/buildkite-plugins/artifacts-buildkite-plugin#v1': {settings}}}]")
    };
    let job = |path: &str| format!("$OUT={path}; PLUGINS={}", plugins(path).replace('\'', "\""));
    let uploading = steps(
        &format!("{{'command': 'a', 'plugins': {}}}", plugins("${OUT}")),
        "env_only = 'OUT'",
    );
    uploading.admit(&job("out/a"));
    for path in ["/home/ci/rc", "/rc"] {
        uploading.refuse(&job(path), Difference::ChosenPath("OUT".to_owned()));
    }
}

#[test]
fn a_matrix_makes_no_way_up_of_a_chosen_dot() {
    let job = |word: &str| format!("COMMAND=rm out/.{word}./x; $D={word}");
    let chosen = steps(
        "{'command': 'rm out/.{{matrix}}./x', 'matrix': ['${D}']}",
        "env_only = 'D'",
    );
    chosen.admit(&job("a.b"));
    for word in ["./a", "a/."] {
        chosen.refuse(&job(word), withheld("D", Withheld::OddUse));
    }
    step("{'command': 'a {{matrix}}', 'matrix': ['./a']}").admit("COMMAND=a ./a");
}

#[test]
fn no_order_of_files_or_rules_decides_which_of_two_variables_is_emptied() {
    let changes = "X=1; Y=1";
    for names in [
        ["BUILDKITE_X", "BUILDKITE_Y"],
        ["BUILDKITE_Y", "BUILDKITE_X"],
    ] {
        let [first, second] = names
            .map(|name| format!("{{'steps': [{{'command': 'a', 'env': {{'{name}': '1'}}}}]}}"));
        files(&[&first, &second], "").admit_emptying(changes, &["BUILDKITE_X"]);

        let rules = names.map(|name| {
            format!("[[allow]] | anyone = true | repositories = '*' | branches = 'main' | verify_commit = true | env_only = '{name}'")
        });
        let (policy, job) = (policy(&rules.join(" | ")), job(changes));
        let needs = decision(&policy, &job, Evidence::NONE).rests_on();
        assert_eq!(needs.strays(&job, &StepCheck::Unchecked), ["BUILDKITE_X"]);
    }
}
