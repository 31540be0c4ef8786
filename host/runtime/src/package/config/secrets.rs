//! Values that must not be shown, and the places that they can be read from.

use std::env::VarError;
use std::fmt;
use std::path::Path;

use crate::model::{Problem, quoted};
use crate::package::toml::file;
use crate::package::toml::reader::{Shape, Value};

const SOURCE: Shape = Shape::new("a secret's source", &["from-env", "from-file"]);
const MAX_FILE_BYTES: u64 = 1 << 20;

/// A value that `Debug` does not show.
#[derive(Clone, PartialEq)]
pub(crate) struct Secret(String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Reads text, `{ from-env = "NAME" }` or `{ from-file = "PATH" }`. A relative path starts from
    /// `base`. `check` turns the text into a secret, or refuses it.
    pub fn read(
        value: Value<'_>,
        base: &Path,
        check: fn(&str) -> Result<Self, Problem>,
    ) -> Option<Self> {
        if !value.is_table() {
            return value.text(check);
        }
        let source = value.table(&SOURCE)?;
        match (source.get("from-env"), source.get("from-file")) {
            (Some(name), None) => name.text(|name| check(&from_env(name)?)),
            (None, Some(path)) => path.text(|path| check(&from_file(base, path)?)),
            // A misspelt key has been reported.
            (None, None) if source.mentions("from-env") || source.mentions("from-file") => None,
            _ => {
                source.refuse(
                    "a value in braces needs either `from-env` or `from-file`",
                    "write `{ from-env = \"NAME\" }`; a name that holds a dot needs quotes",
                );
                None
            }
        }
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

/// A secret may have been written by mistake where its source belongs. Tokens have digits, or are
/// long, and the names of variables and files seldom do or are.
fn may_be_a_secret(name: &str) -> bool {
    let longest_word = name.split(['_', '-', '/', '.']).map(str::len).max();
    name.contains(|c: char| c.is_ascii_digit()) || longest_word > Some(15)
}

fn from_env(name: &str) -> Result<String, Problem> {
    let variable = match may_be_a_secret(name) {
        true => "this variable of the host's".to_owned(),
        false => format!("the host's variable {}", quoted(name)),
    };
    std::env::var(name).map_err(|error| match error {
        VarError::NotPresent => Problem::new(format!("{variable} is not set"))
            .with_help("set it before the host starts; `from-env` takes its name, not its value"),
        VarError::NotUnicode(_) => not_text(&variable),
    })
}

fn from_file(base: &Path, written: &str) -> Result<String, Problem> {
    let path = base.join(written);
    let name = match may_be_a_secret(written) {
        true => "this file".to_owned(),
        false => quoted(&path.to_string_lossy()),
    };
    let bytes = file::read(&path, MAX_FILE_BYTES)
        .map_err(|error| Problem::new(format!("{name} {error}")).with_help(error.help()))?;
    let text = std::str::from_utf8(&bytes).map_err(|_| not_text(&name))?;
    // Editors add these marks, and nobody means them as part of a secret.
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let bare = (text.strip_suffix("\r\n")).or_else(|| text.strip_suffix('\n'));
    Ok(bare.unwrap_or(text).to_owned())
}

fn not_text(what: &str) -> Problem {
    Problem::new(format!("{what} is not UTF-8 text"))
        .with_help("save it as UTF-8; binary data can be written in Base64")
}
