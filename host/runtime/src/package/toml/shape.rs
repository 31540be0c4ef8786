//! The keys that a table may hold, and what to say about any other.

use crate::model::{Problem, closest, quoted, same_word};

pub(crate) struct Shape {
    /// The table as messages name it, such as `[[service]]`.
    pub(super) name: &'static str,
    keys: &'static [&'static str],
    stray_table_help: Option<&'static str>,
}

impl Shape {
    pub(crate) const fn new(name: &'static str, keys: &'static [&'static str]) -> Self {
        Self {
            name,
            keys,
            stray_table_help: None,
        }
    }

    /// Sets the help for an unknown key whose value is a table.
    pub(crate) const fn stray_table_help(mut self, help: &'static str) -> Self {
        self.stray_table_help = Some(help);
        self
    }

    pub(crate) fn has(&self, key: &str) -> bool {
        self.keys.contains(&key)
    }

    /// The key of this table that `written` is, or is most likely a typo of.
    pub(crate) fn meant(&self, written: &str) -> Option<&'static str> {
        self.same_key(written)
            .or_else(|| closest(written, self.keys.iter().copied()))
    }

    fn same_key(&self, written: &str) -> Option<&'static str> {
        self.keys
            .iter()
            .copied()
            .find(|key| same_word(key, written))
    }

    /// `all` holds every table of the file, in case the key is only in the wrong one.
    pub(super) fn unknown_key(&self, written: &str, is_table: bool, all: &[&Shape]) -> Problem {
        let owners: Vec<_> = all
            .iter()
            .filter_map(|shape| Some((shape.same_key(written)?, shape.name)))
            .collect();
        let stray_table_help = self.stray_table_help.filter(|_| is_table);
        let help = match (self.meant(written), owners.first(), stray_table_help) {
            (Some(key), _, _) if owners.is_empty() || same_word(key, written) => {
                format!("did you mean `{key}`?")
            }
            (_, _, Some(help)) => help.to_owned(),
            (_, Some((key, _)), _) => {
                let tables: Vec<_> = owners.iter().map(|(_, table)| *table).collect();
                format!("`{key}` belongs in {}", tables.join(" or "))
            }
            _ => format!("the keys of {} are {}", self.name, self.keys.join(", ")),
        };
        // What follows `=` was meant as a value, which may be a secret.
        let key = match written.split_once('=') {
            Some((key, _)) => quoted(&format!("{key}=...")),
            None => quoted(written),
        };
        Problem::new(format!("unknown key {key} in {}", self.name)).with_help(help)
    }
}
