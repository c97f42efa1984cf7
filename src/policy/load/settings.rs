//! The tables that hold settings, not rules.

use std::path::PathBuf;

use super::reader::{Reader, Value};
use crate::policy::Audit;
use crate::policy::keys::AuditKey;
use crate::policy::problem::Problem;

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

fn path(reader: &mut Reader, value: &Value) -> Option<PathBuf> {
    let path = reader.name(value)?;
    if path.starts_with(['~', '$']) {
        reader.error(value.span(), Problem::UnexpandedPath);
        return None;
    }
    Some(path.into())
}
