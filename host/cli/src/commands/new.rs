//! `bindery new`: writes a package from a template.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::Args;

use crate::authoring::language::Language;
use crate::authoring::names::Names;
use crate::authoring::template::{self, Files, Part};
use crate::output::quoting::shell_path;
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  bindery new --lang python calc && bindery run --build calc
  bindery new --lang rust --service counter
  bindery new --lang js --client viewer";

/// Make a package with a service, a client and a test
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct New {
    /// The language to write it in
    #[arg(long, value_name = "LANG")]
    lang: Language,
    /// Make only a service, which other packages may use
    #[arg(long, conflicts_with = "client")]
    service: bool,
    /// Make only a client, to which `bindery add` gives other packages' services
    #[arg(long)]
    client: bool,
    /// The package's folder, which also gives it its name
    dir: PathBuf,
}

impl New {
    pub fn run(self) -> Result<ExitCode> {
        let part = match (self.service, self.client) {
            (true, _) => Part::Service,
            (_, true) => Part::Client,
            _ => Part::Both,
        };
        // `.` and `..` have a name only once they are resolved.
        let resolved = self.dir.canonicalize().unwrap_or_else(|_| self.dir.clone());
        let names = Names::from_folder(&resolved.file_name().unwrap_or_default().to_string_lossy());
        let files = template::files(self.lang, part, &names);
        refuse_to_overwrite(&self.dir, &files)?;
        template::create(&self.dir, &files)?;

        let (dir, package) = (shell_path(&self.dir), names.package);
        let command = match part {
            Part::Service => format!("call --build --load {dir} {package}/compute 'add(1, 1)'"),
            Part::Both | Part::Client => format!("run --build {dir}"),
        };
        terminal::say(format_args!(
            "created {package}; build and run it with:\n\n    bindery {command}"
        ));
        Ok(ExitCode::SUCCESS)
    }
}

/// Checks every path before writing any, so that a refusal leaves the folder unchanged.
fn refuse_to_overwrite(dir: &Path, files: &Files) -> Result<()> {
    let exists = |path: &Path| path.symlink_metadata().is_ok();
    let mut taken = Vec::new();
    for file in files.keys() {
        let path = dir.join(file);
        let mut folders = path.ancestors().skip(1);
        if let Some(blocker) = folders.find(|folder| exists(folder) && !folder.is_dir()) {
            bail!(
                "{} is not a folder: move it, or choose another folder",
                shell_path(blocker)
            );
        }
        if exists(&path) {
            taken.push(file.display().to_string());
        }
    }
    if taken.is_empty() {
        return Ok(());
    }
    // Name the manifest first, since it shows best that a package is already there.
    taken.sort_by_key(|name| name != "bindery.toml");
    let more = match taken.len() - 1 {
        0 => String::new(),
        others => format!(" and {others} more of the package's files"),
    };
    bail!(
        "{} already has {}{more}: nothing was written; choose another folder",
        shell_path(dir),
        taken[0]
    )
}
