//! Joins a module to wasmtime's adapter, which implements WASI preview 1 with WASI 0.2.

use wasi_preview1_component_adapter_provider::WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER as ADAPTER;
use wit_component::{ComponentEncoder, StringEncoding};

use super::sections::Sections;
use super::{Facts, WASI, go_heap, listed};
use crate::model::Problem;

/// The adapter turns each exit code but 0 into 1, so `proc_exit` goes straight to this function.
/// Its version differs from the adapter's, so that the two declarations are not merged.
const EXIT: [&str; 2] = ["wasi:cli/exit@0.2.0", "exit-with-code"];
const EXIT_WIT: &str = "package wasi:cli@0.2.0;
    interface exit { exit-with-code: func(status-code: u8); }
    world exits { import exit; }";

/// What stops the adapter from serving a module that imports only from WASI.
pub(super) fn problems(facts: &Facts) -> Vec<Problem> {
    let known = Facts::of(ADAPTER).exports;
    let imports = facts.imports.iter().filter(|(from, _)| *from == WASI);
    let unknown: Vec<_> = imports
        .map(|(_, it)| *it)
        .filter(|it| !known.contains(it))
        .collect();
    let mut problems = Vec::new();
    if !unknown.is_empty() {
        let message = format!(
            "it imports {}, which WASI preview 1 does not have",
            listed(&unknown)
        );
        let help = "those are another host's additions; build it for the target wasm32-wasip2";
        problems.push(Problem::new(message).with_help(help));
    }
    let memory = facts.memory.filter(|_| facts.exports.contains(&"memory"));
    if memory.is_none_or(|it| {
        it.maximum
            .is_some_and(|most| most < it.initial.saturating_add(2))
    }) {
        let message = "it does not export a `memory` that can grow by 128 KiB";
        let help = "link it with `--export-memory`, and without a `--max-memory` that is so low";
        problems.push(Problem::new(message).with_help(help));
    }
    if facts.is_from_tinygo {
        let message = "TinyGo's heap would overwrite the host's adapter for WASI preview 1";
        problems.push(Problem::new(message).with_help("build it with `-target=wasip2`"));
    }
    problems
}

pub(super) fn encode(module: &[u8], facts: &Facts) -> Result<Vec<u8>, Problem> {
    let failed = |cause: &dyn std::fmt::Display| {
        Problem::new(format!(
            "this core module cannot be run as a command: {cause:#}"
        ))
        .with_help("build it again as a component, for WASI 0.2")
    };
    let mut sections = Sections::read(module).map_err(|error| failed(&error))?;
    (sections.rename_import([WASI, "proc_exit"], EXIT)).map_err(|error| failed(&error))?;
    if facts.is_from_go && !facts.exports.contains(&"cabi_realloc") {
        let cause = "its version of Go lays out its memory in a way that this host does not know";
        go_heap::make_space(&mut sections, facts).ok_or_else(|| failed(&cause))?;
    }
    let mut module = sections.finish();
    let mut encode = || {
        let mut wit = wit_parser::Resolve::new();
        let package = wit.push_str("exit.wit", EXIT_WIT)?;
        let world = wit.select_world(&[package], None)?;
        wit_component::embed_component_metadata(&mut module, &wit, world, StringEncoding::UTF8)?;
        (ComponentEncoder::default().merge_imports_based_on_semver(false))
            .module(&module)?
            .adapter(WASI, ADAPTER)?
            .encode()
    };
    encode().map_err(|error| failed(&error))
}
