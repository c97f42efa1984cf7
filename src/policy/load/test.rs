//! `[[test]]`. Only its form is checked here, so that a wrong test never blocks a job.

use super::reader::{Reader, Value, items};
use crate::job::{Role, source};
use crate::policy::keys::{JobKey, TestKey};
use crate::policy::problem::Problem;
use crate::policy::{Effect, Test};

pub fn tests(reader: &mut Reader, value: &Value, tests: &mut Vec<Test>) {
    for table in reader.tables(value) {
        tests.push(test(reader, table, tests.len() + 1));
    }
}

fn test(reader: &mut Reader, table: &Value, number: usize) -> Test {
    let mut test = Test { name: format!("test #{number}"), span: reader.in_file(table.span()), ..Test::default() };
    for (key, value) in reader.entries_with(table, &[TestKey::Job, TestKey::Expect]) {
        match key {
            TestKey::Name => test.name = reader.name(value).unwrap_or_default(),
            TestKey::Job => job(reader, value, &mut test),
            TestKey::Rule => test.rule = reader.name(value),
            TestKey::Expect => {
                let words = [Effect::Allow, Effect::Deny].map(|effect| (effect.word(), effect));
                test.expect = reader.word(value, "decision", &words).unwrap_or_default();
            }
        }
    }
    test
}

fn job(reader: &mut Reader, table: &Value, test: &mut Test) {
    let sketch = &mut test.sketch;
    for (key, value) in reader.table_entries(table) {
        match key {
            JobKey::Teams => sketch.teams = names(reader, value),
            JobKey::User => sketch.user = reader.text(value),
            JobKey::Pipeline => sketch.pipeline = reader.text(value),
            JobKey::Queue => test.queues = names(reader, value),
            JobKey::Branch => sketch.branch = reader.text(value),
            JobKey::Tag => sketch.tag = reader.text(value),
            JobKey::Source => {
                sketch.source = reader.word(value, "source", &source::ALL.map(|word| (word, word))).map(str::to_owned)
            }
            JobKey::Approver => sketch.approver = reader.text(value),
            JobKey::ApproverTeams => sketch.approver_teams = names(reader, value),
            JobKey::Fork => sketch.fork = reader.boolean(value).unwrap_or_default(),
            JobKey::TestMerge => sketch.test_merge = reader.boolean(value).unwrap_or_default(),
            JobKey::Author => sketch.author = reader.text(value),
            JobKey::Rebuild => sketch.rebuild = reader.boolean(value).unwrap_or_default(),
            JobKey::Repository => sketch.repository = reader.text(value),
            JobKey::Plugins => sketch.plugins = names(reader, value),
            JobKey::Roles => test.roles.creator = roles(reader, value),
            JobKey::ApproverRoles => test.roles.approver = roles(reader, value),
            JobKey::At => test.at = reader.time(value),
            JobKey::Env => {
                for (name, value) in reader.table(value).into_iter().flatten() {
                    sketch.env.extend(reader.string(value).map(|value| (name.get_ref().to_string(), value.to_owned())));
                }
            }
        }
    }
}

fn names(reader: &mut Reader, list: &Value) -> Vec<String> {
    items(list).iter().filter_map(|item| reader.name(item)).collect()
}

fn roles(reader: &mut Reader, list: &Value) -> Vec<Role> {
    let role =
        |item| reader.string(item)?.parse().map_err(|mend| reader.error(item.span(), Problem::UnknownRole(mend))).ok();
    items(list).iter().filter_map(role).collect()
}
