//! A job's plugins, and their settings.

use buildkite_gate_core::evidence::Change::{self, Added, Changed, LeftOut};
use buildkite_gate_core::evidence::Difference::{self, OddPlugins, PluginOrder};

use super::step;

const DOCKER: &str = "github.com/buildkite-plugins/docker-buildkite-plugin#v5";

fn plugin(change: Change, name: &str) -> Difference {
    Difference::Plugin(change, name.to_owned())
}

fn setting(change: Change, plugin: &str, key: &str) -> Difference {
    Difference::PluginSetting(change, plugin.to_owned(), key.to_owned())
}

#[test]
fn a_plugins_settings_are_compared_as_data() {
    let docker = format!("'{DOCKER}': {{'image': 'a', 'n': [1, true]}}");
    let with =
        |settings: &str| format!("COMMAND=; PLUGINS=[{{'{DOCKER}': {settings}}}, {{'./b': null}}]");
    let list = |items: &str| format!("COMMAND=; PLUGINS={}", items.replace('D', &docker));
    step(&format!("{{'plugins': [{{{docker}}}, {{'./b': null}}]}}"))
        .admit(&with(r"{ 'n': [1,true], 'image': '\u0061' }"))
        .admit(&list("[{D}, './b']"))
        .admit(&list("[{D}, {'./b': {}}]"))
        .refuse(
            &with("{'image': 'a', 'n': [1, true], 'privileged': 'hunter2'}"),
            setting(Added, "docker", "privileged"),
        )
        .refuse(
            &with("{'image': 'a', 'n': [true, 1]}"),
            setting(Changed, "docker", "n"),
        )
        .refuse(
            &with("{'image': 'a', 'n': ['1', true]}"),
            setting(Changed, "docker", "n"),
        )
        .refuse(&with("{'image': 'a'}"), setting(LeftOut, "docker", "n"))
        .refuse_for(
            &with("null"),
            &[
                setting(LeftOut, "docker", "image"),
                setting(LeftOut, "docker", "n"),
            ],
        )
        .refuse(&with("{'image': 'a', 'image': 'hunter2'}"), OddPlugins)
        .refuse(
            &with("{'image': 'hunter2', 'image': 'a', 'n': [1, true]}"),
            OddPlugins,
        )
        .refuse(
            &list("[{D}, {'./b': {'x': 1}}]"),
            setting(Added, "./b", "x"),
        )
        .refuse(&list("[{D}, {'./b': 'hunter2'}]"), OddPlugins)
        .refuse(&list("[{D, './b': null}]"), OddPlugins)
        .refuse(&list("['./b', {D}]"), PluginOrder)
        .refuse(&list("[{D}, './b', './b']"), plugin(Added, "./b"))
        .refuse(&list("[{D}]"), plugin(LeftOut, "./b"))
        .refuse_for(
            &list("[{D}, './c']"),
            &[plugin(Added, "./c"), plugin(LeftOut, "./b")],
        )
        .refuse(
            &list("[{D}, './b']").replace("#v5", "#hunter2"),
            plugin(Changed, "docker"),
        );
}

/// A step has the value `of_step` in a plugin's setting. A job may have the `same`, and no `other`.
#[track_caller]
fn is_only(of_step: &str, same: &[&str], other: &[&str]) {
    let plugins = |value: &str| format!("[{{'./a': {{'v': [{value}]}}}}]");
    let file = step(&format!(
        "{{'command': 'a', 'plugins': {}}}",
        plugins(of_step)
    ));
    for value in same.iter().chain(&[of_step]) {
        file.admit(&format!("PLUGINS={}", plugins(value)));
    }
    for value in other {
        file.refuse(
            &format!("PLUGINS={}", plugins(value)),
            setting(Changed, "./a", "v"),
        );
    }
}

#[test]
fn a_setting_is_the_same_at_every_depth() {
    is_only("null", &[], &["false", "''", "{}"]);
    is_only("true", &[], &["false", "'true'"]);
    is_only("false", &[], &["true", "null"]);
    is_only("'a'", &[], &["'A'", "['a']"]);
    is_only("[1, 2]", &[], &["[1]", "[1, 2, 3]", "[1, 3]"]);
    is_only(
        "{'a': 1, 'b': 2}",
        &["{'b': 2, 'a': 1}"],
        &[
            "{'a': 1}",
            "{'a': 1, 'c': 2}",
            "{'a': 1, 'b': 3}",
            "{'a': 1, 'b': 2, 'b': 2}",
        ],
    );
}

#[test]
fn a_number_is_spelt_as_the_agent_or_the_server_spells_it() {
    is_only(
        "3.1",
        &[],
        &["3.10", "31e-1", "3.1e+00", "'3.1'", "3.1000000000000000001"],
    );
    is_only("1", &[], &["1.0", "1e0", "1.0e+00"]);
    is_only("0", &[], &["-0", "0e+00"]);
    is_only("0.0001", &[], &["1.0e-04"]);
    is_only("0.00001", &["1.0e-05", "1e-05"], &["0.000010", "1.00e-05"]);
    is_only("-1.5e-7", &["-1.5e-07"], &["1.5e-07", "-15e-8"]);
    is_only("1e+21", &["1.0e+21"], &["1000000000000000000000"]);
    is_only("18446744073709551617", &[], &["18446744073709551616"]);
}

#[test]
fn a_step_may_write_its_plugins_in_any_of_a_pipelines_forms() {
    let job = format!("PLUGINS=['{DOCKER}', 'github.com/acme/cache-buildkite-plugin']");
    for plugins in [
        "['docker#v5', 'acme/cache']",
        "{'docker#v5': null, 'acme/cache': {}}",
    ] {
        step(&format!("{{'command': 'a', 'plugins': {plugins}}}"))
            .admit(&job)
            .refuse_for(
                "",
                &[plugin(LeftOut, "docker"), plugin(LeftOut, "acme/cache")],
            );
    }
}
