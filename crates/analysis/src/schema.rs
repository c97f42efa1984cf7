//! A JSON Schema for editors, from the same keys that the loader matches on. It knows each key's
//! shape; `validate` knows the rest.

use buildkite_gate_core::evidence::AccessLevel;
use buildkite_gate_core::job::source;
use buildkite_gate_core::policy::description::Form;
use buildkite_gate_core::policy::keys::{
    AuditKey, ConditionKey, DirectoryKey, JobKey, Key, PeopleKey, RuleKey, SwitchKey, TestKey,
    TopKey,
};
use serde_json::{Map, Value, json};

use crate::synthetic::flags;

type Properties = Map<String, Value>;

/// A draft-07 schema for a whole policy, which refuses unknown keys as the loader does.
pub fn schema() -> Value {
    let mut schema = table([properties(top)], &["version"]);
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "buildkite-gate policy".into();
    let rule = table(
        [
            properties(rule),
            properties(switch),
            properties(people),
            properties(condition),
        ],
        &[],
    );
    schema["definitions"] = json!({ "rule": rule });
    schema
}

fn top(key: TopKey) -> Value {
    match key {
        TopKey::Version => json!({"const": 1}),
        TopKey::Mode => json!({"enum": ["enforce", "audit"]}),
        TopKey::AuditQueues => strings(),
        TopKey::Organization | TopKey::Contact => of("string"),
        TopKey::Groups => map_of(strings()),
        TopKey::Defaults => table([properties(switch)], &[]),
        TopKey::Allow | TopKey::Deny => {
            json!({"type": "array", "items": {"$ref": "#/definitions/rule"}})
        }
        TopKey::Audit => table([properties(audit)], &[]),
        TopKey::Directory => table([properties(directory)], &["file"]),
        TopKey::Test => {
            json!({"type": "array", "items": table([properties(test)], &["job", "expect"])})
        }
    }
}

fn audit(key: AuditKey) -> Value {
    match key {
        AuditKey::File => of("string"),
        AuditKey::Syslog | AuditKey::Required => of("boolean"),
    }
}

fn directory(key: DirectoryKey) -> Value {
    match key {
        DirectoryKey::File | DirectoryKey::MaxAge => of("string"),
        DirectoryKey::RequireMember => of("boolean"),
    }
}

fn rule(key: RuleKey) -> Value {
    match key {
        // JSON has no dates, so editors show TOML's to a schema as strings.
        RuleKey::Name | RuleKey::Message | RuleKey::Starts | RuleKey::Expires => of("string"),
        RuleKey::VerifyCommit => of("boolean"),
        RuleKey::AcceptWarnings | RuleKey::VerifySteps => strings(),
        RuleKey::Mode => top(TopKey::Mode),
        RuleKey::Anyone => json!({"const": true}),
        RuleKey::Unless => table([properties(people), properties(condition)], &[]),
    }
}

fn switch(_: SwitchKey) -> Value {
    of("boolean")
}

fn people(key: PeopleKey) -> Value {
    match key {
        PeopleKey::Teams | PeopleKey::Users | PeopleKey::Maintainers => strings(),
        PeopleKey::OrgAdmins => json!({"const": true}),
    }
}

fn condition(key: ConditionKey) -> Value {
    use ConditionKey::*;
    match key {
        ApprovedBy => table([properties(people)], &[]),
        PipelineAccess => json!({"enum": AccessLevel::GRANTED}),
        Sources => one_or_more(
            json!({"anyOf": [{"enum": source::ALL}, {"type": "string", "pattern": "^@"}]}),
        ),
        PullRequest => of("boolean"),
        DefaultBranch | PinnedPlugins => json!({"const": true}),
        Env => map_of(strings()),
        _ => strings(),
    }
}

fn test(key: TestKey) -> Value {
    match key {
        TestKey::Name | TestKey::Rule => of("string"),
        TestKey::Job => table([job_fields(), properties(job)], &[]),
        TestKey::Expect => json!({"enum": ["allow", "deny"]}),
    }
}

fn job(key: JobKey) -> Value {
    match key {
        JobKey::StepFile | JobKey::At => of("string"),
        JobKey::Queue | JobKey::Roles | JobKey::ApproverRoles => strings(),
        JobKey::BadCommit => of("boolean"),
        JobKey::Env => map_of(of("string")),
    }
}

fn job_fields() -> Properties {
    let mut properties = Properties::new();
    for (field, flag) in flags::of_fields() {
        let mut schema = match field.form {
            Form::Text => of("string"),
            Form::Source => json!({"enum": source::ALL}),
            Form::Teams | Form::Labels | Form::Plugins => strings(),
            Form::Switch(_) => of("boolean"),
        };
        schema["description"] = format!("{}.", flag.help).into();
        properties.insert(field.key.to_owned(), schema);
    }
    properties
}

fn properties<K: Key>(shape: fn(K) -> Value) -> Properties {
    let described = |&key: &K| {
        let mut schema = shape(key);
        schema["description"] = key.description().into();
        (key.name().to_owned(), schema)
    };
    K::ALL.iter().map(described).collect()
}

fn table(parts: impl IntoIterator<Item = Properties>, required: &[&str]) -> Value {
    let properties: Properties = parts.into_iter().flatten().collect();
    json!({"type": "object", "properties": properties, "required": required, "additionalProperties": false})
}

fn of(kind: &str) -> Value {
    json!({ "type": kind })
}

fn strings() -> Value {
    one_or_more(of("string"))
}

fn one_or_more(item: Value) -> Value {
    json!({"anyOf": [item, {"type": "array", "items": item}]})
}

fn map_of(value: Value) -> Value {
    json!({"type": "object", "additionalProperties": value})
}
