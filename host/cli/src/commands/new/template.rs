//! The files of a new package.

use std::borrow::Cow;
use std::path::PathBuf;

use wasi_preview1_component_adapter_provider::WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER as ADAPTER;

use super::Language;
use super::names::Names;

/// Each file under `templates/` and `wit/`, with its path.
const EMBEDDED: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

pub(super) struct File {
    /// Relative to the package's folder.
    pub(super) path: PathBuf,
    pub(super) contents: Cow<'static, [u8]>,
}

pub(super) fn files(language: Language, names: &Names) -> Vec<File> {
    let mut files: Vec<File> = under(language.template())
        .map(|(path, text)| render(path, text, names))
        .collect();
    files.extend(copy("wit/", "wit/deps/bindery-os"));
    match language {
        Language::Rust => files.extend(copy("templates/rust-sdk/", "sdk/src")),
        // Their compilers make WASI preview 1 modules, which need this to become components.
        Language::C | Language::Go => files.push(File {
            path: "wasi_snapshot_preview1.reactor.wasm".into(),
            contents: ADAPTER.into(),
        }),
        Language::Python | Language::Js => {}
    }
    files
}

fn under(folder: &str) -> impl Iterator<Item = (&'static str, &'static str)> {
    EMBEDDED
        .iter()
        .filter_map(move |(path, text)| Some((path.strip_prefix(folder)?, *text)))
}

fn copy(from: &str, to: &str) -> impl Iterator<Item = File> {
    under(from).map(move |(path, text)| File {
        path: [to, path].iter().collect(),
        contents: text.as_bytes().into(),
    })
}

/// A template cannot hold a `Cargo.toml` or a `.gitignore` under its real name, since cargo and
/// git would act on it.
fn render(path: &str, text: &str, names: &Names) -> File {
    let mut path = PathBuf::from(path.strip_suffix(".tmpl").unwrap_or(path));
    if path.ends_with("gitignore") {
        path.set_file_name(".gitignore");
    }
    let text = text
        .replace("{{name}}", &names.package)
        .replace("{{ident}}", &names.ident);
    File {
        path,
        contents: text.into_bytes().into(),
    }
}
