//! `bindery new`: writes a package from a template.

mod names;
mod template;

use std::fs;
use std::io::Write as _;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context as _, Result, bail};
use clap::{Args, ValueEnum};

use self::names::Names;
use self::template::File;
use crate::output::quoting::shell_path;
use crate::output::terminal;

/// Make a package with a service, a client and a test
#[derive(Args)]
#[command(after_help = "Example:\n  bindery new --lang python calc && bindery run --build calc")]
pub struct New {
    /// The language to write it in
    #[arg(long, value_name = "LANG")]
    lang: Language,
    /// The package's folder, which also gives it its name
    dir: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Language {
    Rust,
    Python,
    #[value(alias = "javascript")]
    Js,
    C,
    Go,
}

impl Language {
    fn template(self) -> &'static str {
        match self {
            Self::Rust => "templates/rust/",
            Self::Python => "templates/python/",
            Self::Js => "templates/js/",
            Self::C => "templates/c/",
            Self::Go => "templates/go/",
        }
    }
}

impl New {
    pub fn run(self) -> Result<ExitCode> {
        let Self { lang, dir } = self;
        // `.` and `..` have a name only once they are resolved.
        let resolved = dir.canonicalize().unwrap_or_else(|_| dir.clone());
        let names = Names::from_folder(&resolved.file_name().unwrap_or_default().to_string_lossy());
        let files = template::files(lang, &names);

        refuse_to_overwrite(&dir, &files)?;
        for file in &files {
            let path = dir.join(&file.path);
            create(&path, &file.contents)
                .with_context(|| format!("cannot write {}", shell_path(&path)))?;
        }

        let dir = shell_path(&dir);
        terminal::say(format_args!(
            "created {}; build and run it with:\n\n    bindery run --build {dir}",
            names.package
        ));
        Ok(ExitCode::SUCCESS)
    }
}

/// Checks every path before writing any, so that a refusal leaves the folder unchanged.
fn refuse_to_overwrite(dir: &Path, files: &[File]) -> Result<()> {
    let exists = |path: &Path| path.symlink_metadata().is_ok();
    let mut taken = Vec::new();
    for file in files {
        let path = dir.join(&file.path);
        let mut folders = path.ancestors().skip(1);
        if let Some(blocker) = folders.find(|folder| exists(folder) && !folder.is_dir()) {
            bail!(
                "{} is not a folder: move it, or choose another folder",
                shell_path(blocker)
            );
        }
        if exists(&path) {
            taken.push(file.path.display().to_string());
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

fn create(path: &Path, contents: &[u8]) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    fs::File::create_new(path)?.write_all(contents)
}
