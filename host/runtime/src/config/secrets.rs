//! Keeps the values of granted variables, and any credentials, out of messages and snippets.

use std::fmt;

use toml::de::{DeTable, DeValue};

use crate::source::reader::Shape;

/// A longer line is hidden unread.
const MAX_LINE: usize = 300;

/// A value that `Debug` does not show.
#[derive(Clone, PartialEq)]
pub(crate) struct Secret(String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("<secret>")
    }
}

/// The file as snippets may show it: byte for byte, with `*` for all that could be a secret.
///
/// A secret may be misplaced, misquoted or commented out, so it cannot be looked for. Instead a
/// line is shown only if it is known to be harmless.
pub(super) fn redact(text: &str, shapes: &[&Shape]) -> String {
    let mut shown = String::with_capacity(text.len());
    // False inside `env`, and after a line that may have been meant to open it.
    let mut in_harmless_table = true;
    for line in text.split_inclusive('\n') {
        let (code, rest) = line.split_at(line.find(['#', '\n']).unwrap_or(line.len()));
        // The parser's recursion is bounded by the length.
        let parsed = (code.len() <= MAX_LINE).then(|| DeTable::parse(code).ok());
        let harmless = (parsed.flatten()).map(|it| is_harmless(it.get_ref(), shapes));
        let is_shown = if code.trim_start().starts_with('[') {
            in_harmless_table = harmless == Some(true);
            // A header that parses has only keys.
            harmless.is_some() && starts_with_known_key(code, shapes)
        } else if let Some(harmless) = harmless {
            in_harmless_table && harmless
        } else {
            // It is malformed, or one line of a longer value.
            let is_plain = !code.contains("env") && code.matches('=').count() <= 1;
            let is_known = is_plain && starts_with_known_key(code, shapes);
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

/// A URL may hold a password or a token in any of its parts.
pub(super) fn may_be_url(text: &str) -> bool {
    text.contains(['@', '?']) || text.contains("://")
}

fn starts_with_known_key(code: &str, shapes: &[&Shape]) -> bool {
    let code = code.trim_start_matches([' ', '\t', '[']);
    let key = code.split_once(['=', '.', ']']).map(|(key, _)| key.trim());
    key.is_some_and(|key| key != "env" && shapes.iter().any(|shape| shape.has(key)))
}

/// Whether each key is one of the file's own, or a slip for one, and none is `env`.
fn is_harmless(table: &DeTable, shapes: &[&Shape]) -> bool {
    table.iter().all(|(key, value)| {
        let mut meant = shapes.iter().filter_map(|it| it.meant(key.get_ref()));
        match (meant.next(), value.get_ref()) {
            (None | Some("env"), _) => false,
            // Its keys are the names of packages.
            (Some("package"), DeValue::Table(packages)) => (packages.values())
                .all(|it| it.get_ref().is_table() && holds_no_secret(it.get_ref(), shapes)),
            (_, value) => meant.all(|key| key != "env") && holds_no_secret(value, shapes),
        }
    })
}

fn holds_no_secret(value: &DeValue, shapes: &[&Shape]) -> bool {
    match value {
        DeValue::Table(table) => is_harmless(table, shapes),
        DeValue::Array(items) => items.iter().all(|it| holds_no_secret(it.get_ref(), shapes)),
        _ => true,
    }
}
