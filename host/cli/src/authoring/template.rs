//! The files of a new package.
//!
//! A template is the sum of `shared/PART`, `LANGUAGE/PART` and `LANGUAGE/common` under `templates/`.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use wasi_preview1_component_adapter_provider::WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER as ADAPTER;

use super::language::Language;
use super::names::Names;
use crate::output::quoting::shell_path;

/// Each file under `templates/` and `wit/`, with its path.
const EMBEDDED: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

const MANIFEST: &str = "bindery.toml";
/// Where a package keeps its copy of the host's WIT.
pub const OS_WIT: &str = "wit/deps/bindery-os";

/// By their paths from the package's folder.
pub type Files = BTreeMap<PathBuf, Vec<u8>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Both,
    Service,
    Client,
}

pub fn files(language: Language, part: Part, names: &Names) -> Files {
    let folder = match part {
        Part::Both => "both",
        Part::Service => "service",
        Part::Client => "client",
    };
    let (shared, own) = (
        format!("templates/shared/{folder}/"),
        format!("templates/{}/", language.folder()),
    );
    let layers = [
        shared.clone(),
        format!("{own}{folder}/"),
        format!("{own}common/"),
    ];
    let mut texts: BTreeMap<_, String> = layers
        .iter()
        .flat_map(|it| under(it))
        .map(|(path, text)| (path, text.into()))
        .collect();
    let entries = under(&shared).filter(|(path, _)| *path == MANIFEST);
    texts
        .entry(MANIFEST)
        .or_default()
        .extend(entries.map(|(_, text)| text));

    let render = |(path, text): (&str, String)| {
        let mut text = text
            .replace("{{name}}", &names.package)
            .replace("{{ident}}", &names.ident);
        let mut path = path.to_owned();
        if part != Part::Both && !Path::new(&path).starts_with(language.sdk_folder()) {
            (path, text) = (rename(&path, &names.ident), rename(&text, &names.ident));
        }
        (real_name(&path), text.into_bytes())
    };
    let mut files: Files = texts.into_iter().map(render).collect();
    files.extend(os_wit());
    // Their compilers make WASI preview 1 modules, which need this to become components.
    if matches!(language, Language::C | Language::Go) {
        files.insert("wasi_snapshot_preview1.reactor.wasm".into(), ADAPTER.into());
    }
    files
}

/// The SDK's files, by their paths from its own folder.
pub fn sdk(language: Language) -> Files {
    let folder = format!(
        "templates/{}/common/{}/",
        language.folder(),
        language.sdk_folder()
    );
    (under(&folder).map(|(path, text)| (real_name(path), text.into()))).collect()
}

pub fn os_wit() -> Files {
    (under("wit/").map(|(path, text)| (Path::new(OS_WIT).join(path), text.into()))).collect()
}

/// Fails on a file that exists.
pub fn create(folder: &Path, files: &Files) -> anyhow::Result<()> {
    for (path, contents) in files {
        let path = folder.join(path);
        (path.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| fs::File::create_new(&path)?.write_all(contents))
            .with_context(|| format!("cannot write {}", shell_path(&path)))?;
    }
    Ok(())
}

fn under(folder: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    EMBEDDED
        .iter()
        .filter_map(move |(path, text)| Some((path.strip_prefix(folder)?, *text)))
}

/// Half a system is meant to meet others, so its WIT package needs a name of its own.
fn rename(text: &str, ident: &str) -> String {
    let upper = ident.to_uppercase();
    let spellings = [
        ("example:calc", format!("example:{ident}")),
        ("example::calc", format!("example::{ident}")),
        ("example_calc", format!("example_{ident}")),
        ("example-calc", format!("example-{ident}")),
        ("EXAMPLE_CALC", format!("EXAMPLE_{upper}")),
        ("calc.wit", format!("{ident}.wit")),
        ("calc.transcript", format!("{ident}.transcript")),
    ];
    (spellings.iter()).fold(text.to_owned(), |text, (old, new)| text.replace(old, new))
}

/// A template cannot hold a `Cargo.toml` or a `.gitignore` under its real name, since cargo and
/// git would act on it.
fn real_name(path: &str) -> PathBuf {
    let mut path = PathBuf::from(path.strip_suffix(".tmpl").unwrap_or(path));
    if path.ends_with("gitignore") {
        path.set_file_name(".gitignore");
    }
    path
}
