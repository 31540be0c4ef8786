//! Recognises a state folder by its marker file, and writes the marker in a new one.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::disk;
use crate::model::Problem;
use crate::package::toml::read_text;

const MARKER_FILE: &str = "format";
const MARKER_PREFIX: &str = "bindery state ";
const FORMAT: u64 = 1;

/// Makes `dir` a private state folder unless it is something else, and gives its absolute path.
pub(super) fn prepare(dir: &Path) -> Result<PathBuf, Problem> {
    let unusable = |error: io::Error| {
        Problem::in_file(dir, format!("cannot use this as the state folder: {error}"))
            .with_help("choose a folder that this user owns and can write")
    };
    if dir.exists() && !dir.is_dir() {
        return Err(unusable(io::ErrorKind::NotADirectory.into()));
    }
    disk::make_dirs(dir).map_err(unusable)?;
    // List before reading the marker: a host that opens the folder concurrently writes it first.
    let is_new = disk::list(dir)
        .map_err(unusable)?
        .iter()
        .all(|path| is_leftover(path));
    if !is_new {
        check_marker(dir)?;
    }
    if fs::metadata(dir).map_err(unusable)?.permissions().mode() & 0o077 != 0 {
        fs::set_permissions(dir, Permissions::from_mode(disk::PRIVATE)).map_err(unusable)?;
    }
    if is_new {
        let marker = format!("{MARKER_PREFIX}{FORMAT}\n");
        disk::replace(dir, Path::new(MARKER_FILE), marker.as_bytes()).map_err(unusable)?;
        disk::sync_dir(dir).map_err(unusable)?;
    }
    std::path::absolute(dir).map_err(unusable)
}

/// What a new volume or an interrupted first start leaves in a folder that is otherwise empty.
fn is_leftover(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name == "lost+found" || name.starts_with(disk::PARTIAL_PREFIX)
}

fn check_marker(dir: &Path) -> Result<(), Problem> {
    let path = dir.join(MARKER_FILE);
    let marker = if path.is_file() {
        read_text(path)?
    } else {
        String::new()
    };
    let format = marker
        .lines()
        .next()
        .and_then(|line| line.strip_prefix(MARKER_PREFIX)?.parse().ok());
    match format {
        Some(FORMAT) => Ok(()),
        Some(newer @ FORMAT..) => Err(Problem::in_file(
            dir,
            format!(
                "this state folder has format {newer}, and this Bindery reads only format {FORMAT}"
            ),
        )
        .with_help("upgrade Bindery, or choose another state folder")),
        _ => Err(Problem::in_file(
            dir,
            "this folder is not empty, and is not a Bindery state folder",
        )
        .with_help("choose a new or empty folder; nothing in this one was changed")),
    }
}
