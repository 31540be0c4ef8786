//! Edits a manifest, and keeps its comments and layout.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use toml_edit::{Array, DocumentMut, Item, Table, TableLike, Value};

use crate::output::quoting::shell_path;
use crate::output::rewrite::save_in_same_encoding;

/// The manifest of a package that has been opened, and so is valid.
pub struct Manifest {
    path: PathBuf,
    before: String,
    document: DocumentMut,
}

impl Manifest {
    pub fn open(root: &Path) -> Result<Self> {
        let path = root.join("bindery.toml");
        let before = bindery::read_text(&path)?;
        let document = before.parse()?;
        Ok(Self {
            path,
            before,
            document,
        })
    }

    /// Wires an interface to a service. A line that it has already keeps its other keys.
    pub fn wire(&mut self, id: &str, service: &str) {
        let uses = self
            .document
            .entry("uses")
            .or_insert(Item::Table(Table::new()));
        let Some(uses) = uses.as_table_like_mut() else {
            return;
        };
        let key = key_for(uses, id);
        // A key with an older version would no longer match the import.
        if let Some(line) = key.filter(|it| it != id).and_then(|it| uses.remove(&it)) {
            uses.insert(id, line);
        }
        let line = uses.entry(id).or_insert(Item::Value(service.into()));
        let named = if line.is_table_like() {
            &mut line["service"]
        } else {
            line
        };
        if let Some(old) = named
            .as_value_mut()
            .filter(|it| it.as_str() != Some(service))
        {
            let comments = old.decor().clone();
            *old = Value::from(service);
            *old.decor_mut() = comments;
        }
    }

    pub fn unwire(&mut self, id: &str) {
        if let Some(uses) = self
            .document
            .get_mut("uses")
            .and_then(Item::as_table_like_mut)
        {
            key_for(uses, id).map(|key| uses.remove(&key));
        }
    }

    pub fn ask_for(&mut self, permission: &str) {
        let list = self.document["package"]["uses-permissions"]
            .or_insert(Item::Value(Array::new().into()));
        if let Some(list) = list.as_array_mut()
            && list.iter().all(|it| it.as_str() != Some(permission))
        {
            list.push(permission);
        }
    }

    pub fn save(self) -> Result<()> {
        let text = self.document.to_string();
        if text.trim_end() == self.before.trim_end() {
            return Ok(());
        }
        save_in_same_encoding(&self.path, &self.before, &text)
            .with_context(|| format!("cannot change {}", shell_path(&self.path)))
    }
}

/// The key of the line for this interface, with or without a version.
fn key_for(uses: &dyn TableLike, id: &str) -> Option<String> {
    let mut keys = uses.iter().map(|(key, _)| key);
    keys.find(|key| key.split('@').next() == Some(id))
        .map(str::to_owned)
}
