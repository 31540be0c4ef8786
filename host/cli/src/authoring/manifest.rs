//! Edits a manifest, and keeps its comments and layout.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use toml_edit::{Array, DocumentMut, Item, Key, Table, TableLike, Value};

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

    /// Wires an interface to a service. A line that it has already keeps its place, its comments and
    /// its other keys. If that names another package's service it is left alone, and that is returned.
    pub fn wire(&mut self, versioned_id: &str, service: &str) -> Option<String> {
        let uses = (self.document.entry("uses")).or_insert(Item::Table(Table::new()));
        let uses = uses.as_table_like_mut()?;
        let id = versioned_id.split('@').next()?;
        let Some(key) = key_for(uses, id) else {
            uses.insert(id, Item::Value(service.into()));
            return None;
        };
        let line = uses.get_mut(&key)?;
        let named = match line.is_table_like() {
            true => line["service"].as_value_mut()?,
            false => line.as_value_mut()?,
        };
        let before = named.as_str()?;
        if before.split('/').next() != service.split('/').next() {
            return Some(before.to_owned());
        }
        if before != service {
            let comments = named.decor().clone();
            *named = Value::from(service);
            *named.decor_mut() = comments;
        }
        // A key with an older version would no longer match the import.
        if key != id && key != versioned_id {
            rename_key(uses, &key, versioned_id);
        }
        None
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

/// A key cannot be changed in place, so every line is taken out and put back.
fn rename_key(table: &mut dyn TableLike, from: &str, to: &str) {
    let names: Vec<_> = table.iter().map(|(name, _)| name.to_owned()).collect();
    for name in names {
        let (Some(mut key), Some(line)) = (table.key(&name).cloned(), table.remove(&name)) else {
            continue;
        };
        if name == from {
            key = Key::new(to).with_leaf_decor(key.leaf_decor().clone());
        }
        table.entry_format(&key).or_insert(line);
    }
}
