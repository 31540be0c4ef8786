//! The config's `dirs`: folders of the host that a package may use.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::model::{Problem, quoted};
use crate::package::config::Section;
use crate::package::toml::reader::{Shape, Table};

const DIR: Shape = Shape::new("an item of `dirs`", &["host", "guest", "read-only"]);

pub(super) const SECTION: Section = Section {
    keys: &["dirs"],
    secret_keys: &[],
    shapes: &[&DIR],
    read: |table, base| {
        let mut mounted = HashSet::new();
        Arc::new(Folders(table.list("dirs", |item| {
            dir_grant(&item.table(&DIR)?, base, &mut mounted)
        })))
    },
};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Folders(pub Vec<DirGrant>);

impl Folders {
    /// Grants a folder for writing, in place of any that the guest has at that path.
    pub fn add(&mut self, host: &Path, guest: &str) -> Result<(), Problem> {
        let guest = guest_folder(guest, &mut HashSet::new())?;
        let grant = DirGrant {
            host: existing_folder(host)
                .map_err(|it| it.with_help("make the folder, or correct the path"))?,
            is_working_folder: guest == "/",
            guest,
            read_only: false,
        };
        self.0.retain(|it| it.guest != grant.guest);
        let index = if grant.is_working_folder {
            0
        } else {
            self.0.len()
        };
        self.0.insert(index, grant);
        Ok(())
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct DirGrant {
    /// Absolute. It was a folder when the settings were read.
    pub host: PathBuf,
    /// Absolute, and outside `/data`.
    pub guest: String,
    pub read_only: bool,
    /// Whether it comes before `/data` in the guest's list. Only the first grant may.
    pub is_working_folder: bool,
}

fn dir_grant(table: &Table<'_>, base: &Path, mounted: &mut HashSet<String>) -> Option<DirGrant> {
    let host = table.require("host", "`host = \"./photos\"`, the folder on this machine");
    let host = host.and_then(|value| value.text(|text| host_folder(base, text)));
    let guest = table.require("guest", "`guest = \"/photos\"`, where the package sees it");
    let guest = guest.and_then(|value| value.text(|text| guest_folder(text, mounted)));
    let read_only = table.flag("read-only");
    Some(DirGrant {
        host: host?,
        guest: guest?,
        read_only,
        is_working_folder: false,
    })
}

fn host_folder(base: &Path, text: &str) -> Result<PathBuf, Problem> {
    if text.is_empty() {
        return Err(Problem::new("the folder's path is empty")
            .with_help("write \".\" to grant the folder of this file"));
    }
    let help = if text.starts_with('~') || text.contains('$') {
        "write the path in full: `~` and variables are not expanded"
    } else {
        "make the folder, or correct the path; a relative one starts from this file's folder"
    };
    existing_folder(&base.join(text)).map_err(|problem| problem.with_help(help))
}

fn existing_folder(path: &Path) -> Result<PathBuf, Problem> {
    let cause = match path.canonicalize() {
        Ok(folder) if folder.is_dir() => return Ok(folder),
        Ok(_) => "it is not a folder".to_owned(),
        Err(error) => error
            .kind()
            .to_string()
            .replace("entity not found", "it does not exist"),
    };
    let path = quoted(&path.to_string_lossy());
    Err(Problem::new(format!("cannot grant {path}: {cause}")))
}

fn guest_folder(text: &str, mounted: &mut HashSet<String>) -> Result<String, Problem> {
    let parts: Vec<&str> = text
        .split('/')
        .filter(|part| !matches!(*part, "" | "."))
        .collect();
    let path = format!("/{}", parts.join("/"));
    let (cause, help) = if !text.starts_with('/') || parts.contains(&"..") || text.contains('\0') {
        ("is not a plain absolute path", "write it as in \"/photos\"")
    } else if parts.first() == Some(&"data") {
        (
            "would hide the package's own /data",
            "choose a path outside /data",
        )
    } else if !mounted.insert(path.clone()) {
        (
            "already has a folder",
            "give each folder a `guest` path of its own",
        )
    } else {
        return Ok(path);
    };
    Err(Problem::new(format!("{} {cause}", quoted(text))).with_help(help))
}
