use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use bindery::Package;
use clap::Args;
use walkdir::WalkDir;

use crate::authoring::language::Language;
use crate::authoring::template::{self, Files, OS_WIT};
use crate::output::quoting::shell_path;
use crate::output::terminal;

/// Holds what was replaced, in case the user had changed it.
const BACKUPS: &str = ".bindery-old";

/// Give a package this version's SDK, and its copy of the host's WIT
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery sdk\n  bindery sdk calc --lang python")]
pub struct Sdk {
    /// The package's folder, or its bindery.toml
    #[arg(value_name = "PATH", default_value = ".")]
    path: PathBuf,
    /// Its language [default: told from its files]
    #[arg(long, value_name = "LANG")]
    lang: Option<Language>,
}

impl Sdk {
    pub fn run(self) -> Result<ExitCode> {
        let package = Package::open(&self.path)?;
        let (root, name) = (package.root(), package.name());
        let language = (self.lang.or_else(|| Language::of(root)))
            .with_context(|| format!("cannot tell the language of {name}; name it with --lang"))?;
        let is_first = !root.join(language.sdk_folder()).exists();
        let wit = template::os_wit().into_iter();
        let wit =
            wit.filter_map(|(path, text)| Some((path.strip_prefix(OS_WIT).ok()?.into(), text)));
        let changed = [
            replace(root, language.sdk_folder(), &template::sdk(language))?,
            replace(root, OS_WIT, &wit.collect())?,
        ];
        if changed == [false; 2] {
            terminal::say(format_args!("{name} has this version's SDK already"));
        } else if is_first {
            terminal::say(
                "the package builds as before; its language's guide says how to use the SDK",
            );
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Makes `folder` hold just these files. False if it did already.
fn replace(root: &Path, folder: &str, files: &Files) -> Result<bool> {
    let path = root.join(folder);
    if holds(&path, files) {
        return Ok(false);
    }
    let mut report = format!("wrote {}", shell_path(&path));
    if path.symlink_metadata().is_ok() {
        let backups = root.join(BACKUPS);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut numbered = (1..).map(|number| backups.join(format!("{name}-{number}")));
        let backup = numbered
            .find(|it| it.symlink_metadata().is_err())
            .unwrap_or_default();
        (fs::create_dir_all(&backups))
            .and_then(|()| fs::write(backups.join(".gitignore"), "*\n"))
            .and_then(|()| fs::rename(&path, &backup))
            .with_context(|| format!("cannot move {} aside", shell_path(&path)))?;
        report += &format!("; the old one is in {}", shell_path(&backup));
    }
    template::create(&path, files)?;
    terminal::say(report);
    Ok(true)
}

fn holds(folder: &Path, files: &Files) -> bool {
    let is_cache = |it: &walkdir::DirEntry| it.file_name() == "__pycache__";
    let entries = WalkDir::new(folder).follow_links(true).into_iter();
    let present = entries.filter_entry(|it| !is_cache(it)).flatten();
    present.filter(|it| it.file_type().is_file()).count() == files.len()
        && (files.iter())
            .all(|(path, text)| fs::read(folder.join(path)).is_ok_and(|it| it == *text))
}
