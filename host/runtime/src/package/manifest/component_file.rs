//! Reading a component out of its package, and saying plainly what a file is if it is not one.

use std::path::PathBuf;

use wasmparser::{BinaryReader, Parser, Payload};

use super::Package;
use crate::model::{Problem, Spanned, quoted};
use crate::package::toml::file;
use crate::package::toml::file::ReadError;

const MAX_COMPONENT_BYTES: u64 = 256 << 20;
const MAGIC: &[u8] = b"\0asm";
const HEADER_BYTES: usize = 8;
const CUT_OFF: &str = "is cut off: it ends in the middle of a section";
const BUILD_AGAIN: &str = "build or copy it again";

impl Package {
    /// The bytes of a whole component, or of a core module that is a WASI preview 1 command.
    /// Whether they are valid is for the compiler to say.
    pub(crate) fn read_component(&self, path: &Spanned<PathBuf>) -> Result<Vec<u8>, Problem> {
        let problem = |cause: &str, help: &str| {
            let name = quoted(&path.value.to_string_lossy());
            self.source
                .problem(path.span.clone(), format!("{name} {cause}"))
                .with_help(help)
        };
        let bytes = file::read_in(&self.dir, &path.value, MAX_COMPONENT_BYTES)
            .map_err(|error| problem(&error.to_string(), &self.help(&error)))?;
        match diagnose(&bytes) {
            Some((cause, help)) => Err(problem(cause, help)),
            None => Ok(bytes),
        }
    }

    /// Each distinct component, with its path from the package's root.
    #[doc(hidden)]
    pub fn read_components(&self) -> Result<Vec<(PathBuf, Vec<u8>)>, Problem> {
        let read = |path: &Spanned<PathBuf>| Ok((path.value.clone(), self.read_component(path)?));
        self.manifest.components().into_iter().map(read).collect()
    }

    fn help(&self, error: &ReadError) -> String {
        match error {
            ReadError::Missing if self.manifest.build.is_some() => {
                let root = self.root.to_string_lossy();
                let quote = if root.contains(' ') { "\"" } else { "" };
                format!("run `bindery build {quote}{root}{quote}`")
            }
            ReadError::Missing => {
                "build it, or correct the path, which starts from the manifest's folder".into()
            }
            ReadError::TooLarge(_) => {
                "build it optimised, or shrink it with `wasm-tools strip`".into()
            }
            _ => error.help().into(),
        }
    }
}

/// Why `bytes` are not a whole component, and how to fix that.
fn diagnose(bytes: &[u8]) -> Option<(&'static str, &'static str)> {
    let starts_like_wasm = MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]);
    Some(if bytes.is_empty() {
        ("is empty", BUILD_AGAIN)
    } else if bytes.starts_with(b"version https://git-lfs") {
        (
            "is a Git LFS pointer, not a component",
            "run `git lfs pull`",
        )
    } else if !starts_like_wasm && is_text(bytes) {
        (
            "is a text file, not a component",
            "name the built .wasm file; `wasm-tools parse` builds one from WebAssembly text",
        )
    } else if !starts_like_wasm {
        (
            "is not WebAssembly",
            "name the .wasm file that your build makes",
        )
    } else if walk_sections(bytes).is_err() && Parser::is_core_wasm(bytes) {
        (CUT_OFF, BUILD_AGAIN)
    } else if Parser::is_core_wasm(bytes) {
        if exports_start(bytes) {
            return None;
        }
        (
            "is a core module, not a component, and has no `_start` to run as a command",
            "build for the target wasm32-wasip2, or wrap it with `wasm-tools component new`",
        )
    } else if bytes.len() >= HEADER_BYTES && !Parser::is_component(bytes) {
        (
            "is in an unknown version of the component format",
            "build it again with current tools",
        )
    } else if walk_sections(bytes).is_err() {
        (CUT_OFF, BUILD_AGAIN)
    } else {
        return None;
    })
}

fn exports_start(module: &[u8]) -> bool {
    let mut payloads = Parser::new(0).parse_all(module).map_while(Result::ok);
    payloads.any(|payload| match payload {
        Payload::ExportSection(exports) => {
            (exports.into_iter().map_while(Result::ok)).any(|it| it.name == "_start")
        }
        _ => false,
    })
}

fn is_text(bytes: &[u8]) -> bool {
    bytes
        .iter()
        .take(256)
        .all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}

fn walk_sections(bytes: &[u8]) -> wasmparser::Result<()> {
    let mut reader = BinaryReader::new(bytes, 0);
    reader.read_bytes(HEADER_BYTES)?;
    while !reader.eof() {
        let _id = reader.read_u8()?;
        let length = reader.read_var_u32()?;
        reader.read_bytes(length as usize)?;
    }
    Ok(())
}
