//! The config's `env`: a package's environment variables.

use std::sync::Arc;

use crate::model::Problem;
use crate::package::config::{Secret, Section};

pub(super) const SECTION: Section = Section {
    keys: &["env"],
    secret_keys: &["env"],
    shapes: &[],
    read: |table, _| {
        Arc::new(Variables(table.map("env", |entry| {
            // A bad name may hold the value too, and a message about the value would quote it.
            let name = entry.key(variable_name)?;
            Some((name.value, entry.text(variable_value)?))
        })))
    },
};

#[derive(Debug)]
pub(crate) struct Variables(pub Vec<(String, Secret)>);

fn variable_name(text: &str) -> Result<String, Problem> {
    if text.is_empty() || text.contains(['=', '\0']) {
        return Err(
            Problem::new("a variable's name cannot be empty, or hold `=` or a zero byte")
                .with_help("write `env = { KEY = \"value\" }`"),
        );
    }
    Ok(text.to_owned())
}

fn variable_value(text: &str) -> Result<Secret, Problem> {
    if text.contains('\0') {
        return Err(Problem::new("a variable cannot hold a zero byte").with_help("remove it"));
    }
    Ok(text.into())
}
