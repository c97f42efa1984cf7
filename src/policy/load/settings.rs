//! The tables that hold settings, not rules.

use std::path::PathBuf;
use std::time::Duration;

use super::reader::{Reader, Value};
use crate::policy::keys::{AuditKey, DirectoryKey};
use crate::policy::problem::Problem;
use crate::policy::{Audit, Directory};

const DEFAULT_MAX_AGE: Duration = Duration::from_secs(2 * 60 * 60);

pub fn audit(reader: &mut Reader, table: &Value) -> Audit {
    let (mut audit, errors) = (Audit::default(), reader.error_count());
    for (key, value) in reader.table_entries(table) {
        match key {
            AuditKey::File => audit.file = path(reader, value),
            AuditKey::Syslog => audit.syslog = reader.boolean(value).unwrap_or_default(),
            AuditKey::Required => audit.required = reader.boolean(value).unwrap_or_default(),
        }
    }
    if audit.required && !audit.is_on() && reader.error_count() == errors {
        reader.error(table.span(), Problem::RequiredNowhere);
    }
    audit
}

pub fn directory(reader: &mut Reader, table: &Value) -> Directory {
    let mut directory = Directory { file: PathBuf::new(), max_age: DEFAULT_MAX_AGE, require_member: false };
    for (key, value) in reader.entries_with(table, &[DirectoryKey::File]) {
        match key {
            DirectoryKey::File => directory.file = path(reader, value).unwrap_or_default(),
            DirectoryKey::RequireMember => directory.require_member = reader.boolean(value).unwrap_or_default(),
            // In lower case, because `30M` would otherwise be thirty months.
            DirectoryKey::MaxAge => {
                match value.get_ref().as_str().map(|text| humantime::parse_duration(&text.trim().to_lowercase())) {
                    Some(Ok(age)) if !age.is_zero() => directory.max_age = age,
                    _ => reader.error(value.span(), Problem::NotADuration),
                }
            }
        }
    }
    directory
}

fn path(reader: &mut Reader, value: &Value) -> Option<PathBuf> {
    let path = reader.name(value)?;
    if path.starts_with(['~', '$']) {
        reader.error(value.span(), Problem::UnexpandedPath);
        return None;
    }
    Some(path.into())
}
