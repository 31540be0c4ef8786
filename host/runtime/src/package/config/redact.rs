//! Keeps the values of granted variables and settings, and any credentials, out of messages and snippets.

use toml::de::{DeTable, DeValue};

use super::Schema;

/// A longer line is hidden without being parsed.
const MAX_LINE_LEN: usize = 300;

/// A URL may hold a password or a token in any of its parts.
pub(crate) fn may_be_url(text: &str) -> bool {
    text.contains(['@', '?']) || text.contains("://")
}

impl Schema {
    /// The file as snippets may show it: byte for byte, with `*` for all that could be a secret.
    ///
    /// A secret may be misplaced, misquoted or commented out, so it cannot be looked for. Instead a
    /// line is shown only if it is known to be harmless.
    pub fn redact(&self, text: &str) -> String {
        let mut shown = String::with_capacity(text.len());
        // False inside a secret table, and after a line that may have been meant to open it.
        let mut in_harmless_table = true;
        for line in text.split_inclusive('\n') {
            let (code, rest) = line.split_at(line.find(['#', '\n']).unwrap_or(line.len()));
            // The parser's recursion is bounded by the length.
            let parsed = (code.len() <= MAX_LINE_LEN).then(|| DeTable::parse(code).ok());
            let harmless = (parsed.flatten()).map(|it| self.is_harmless(it.get_ref()));
            let is_shown = if code.trim_start().starts_with('[') {
                in_harmless_table = harmless == Some(true);
                // A header that parses has only keys.
                harmless.is_some() && self.starts_with_known_key(code)
            } else if let Some(harmless) = harmless {
                in_harmless_table && harmless
            } else {
                // It is malformed, or one line of a longer value.
                let is_plain = self.secret_keys.iter().all(|key| !code.contains(key))
                    && code.matches('=').count() <= 1;
                let is_known = is_plain && self.starts_with_known_key(code);
                in_harmless_table &= is_known || (is_plain && !code.contains(['=', '{']));
                in_harmless_table && is_known
            };
            if is_shown && !may_be_url(code) {
                shown.push_str(code);
            } else {
                shown.extend(std::iter::repeat_n('*', code.len()));
            }
            shown.extend(rest.bytes().map(|it| if it == b'\n' { '\n' } else { ' ' }));
        }
        shown
    }

    fn starts_with_known_key(&self, code: &str) -> bool {
        let code = code.trim_start_matches([' ', '\t', '[']);
        let key = code.split_once(['=', '.', ']']).map(|(key, _)| key.trim());
        key.is_some_and(|key| {
            !self.secret_keys.contains(&key) && self.shapes.iter().any(|shape| shape.has(key))
        })
    }

    /// Whether each key is a known one or a typo of one, and none is secret.
    fn is_harmless(&self, table: &DeTable) -> bool {
        table.iter().all(|(key, value)| {
            let meant = || self.shapes.iter().filter_map(|it| it.meant(key.get_ref()));
            match (meant().next(), value.get_ref()) {
                (None, _) => false,
                _ if meant().any(|key| self.secret_keys.contains(&key)) => false,
                // Its keys are the names of packages.
                (Some("package"), DeValue::Table(packages)) => (packages.values())
                    .all(|it| it.get_ref().is_table() && self.holds_no_secret(it.get_ref())),
                (_, value) => self.holds_no_secret(value),
            }
        })
    }

    fn holds_no_secret(&self, value: &DeValue) -> bool {
        match value {
            DeValue::Table(table) => self.is_harmless(table),
            DeValue::Array(items) => items.iter().all(|it| self.holds_no_secret(it.get_ref())),
            _ => true,
        }
    }
}
