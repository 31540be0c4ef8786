//! The config's `env`: a package's environment variables.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::model::Problem;
use crate::package::config::{Secret, Section};

pub(super) const SECTION: Section = Section {
    keys: &["env"],
    secret_keys: &["env"],
    shapes: &[],
    read: |table, base| {
        let variables = table.map("env", |entry| {
            // A bad name may hold the value too, and a message about the value would quote it.
            let name = entry.key(variable_name)?;
            Some((name.value, Secret::read(entry, base, variable_value)?))
        });
        Arc::new(Variables(variables.into_iter().collect()))
    },
};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Variables(pub BTreeMap<String, Secret>);

impl Variables {
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), Problem> {
        self.0.insert(variable_name(name)?, variable_value(value)?);
        Ok(())
    }
}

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
