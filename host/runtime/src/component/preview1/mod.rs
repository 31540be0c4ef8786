//! Makes a component of a core module that is a WASI preview 1 command.

#[cfg(feature = "preview1")]
mod adapter;
#[cfg(feature = "preview1")]
mod go_heap;
#[cfg(feature = "preview1")]
mod sections;

use std::collections::BTreeMap;

use wasmparser::{MemoryType, Parser, Payload};

use super::binary::has_producer;
use crate::model::{Problem, quoted};

const WASI: &str = "wasi_snapshot_preview1";
/// How many modules, and how many names from each, a refusal lists.
const MAX_LISTED: usize = 8;

#[cfg(feature = "preview1")]
pub(crate) fn adapt(module: &[u8]) -> Result<Vec<u8>, Vec<Problem>> {
    let facts = Facts::of(module);
    let problems = [other_imports(&facts), adapter::problems(&facts)].concat();
    match problems.is_empty() {
        true => adapter::encode(module, &facts).map_err(|problem| vec![problem]),
        false => Err(problems),
    }
}

#[cfg(not(feature = "preview1"))]
pub(crate) fn adapt(module: &[u8]) -> Result<Vec<u8>, Vec<Problem>> {
    let help = "build for the target wasm32-wasip2, or turn on the feature `preview1` of the crate `bindery`";
    let problem = Problem::new("this is a core module, not a component").with_help(help);
    Err([vec![problem], other_imports(&Facts::of(module))].concat())
}

/// What adapting needs to know of a module.
#[derive(Default)]
struct Facts<'a> {
    /// Each with the module that it comes from.
    imports: Vec<(&'a str, &'a str)>,
    exports: Vec<&'a str>,
    memory: Option<MemoryType>,
    is_from_go: bool,
    is_from_tinygo: bool,
}

impl<'a> Facts<'a> {
    fn of(module: &'a [u8]) -> Self {
        let mut facts = Self {
            is_from_tinygo: has_producer(module, "TinyGo"),
            is_from_go: has_producer(module, "Go cmd/compile"),
            ..Self::default()
        };
        for payload in Parser::new(0).parse_all(module).map_while(Result::ok) {
            match payload {
                Payload::ImportSection(imports) => {
                    let imports = imports.into_imports().map_while(Result::ok);
                    facts.imports.extend(imports.map(|it| (it.module, it.name)));
                }
                Payload::ExportSection(exports) => {
                    let exports = exports.into_iter().map_while(Result::ok);
                    facts.exports.extend(exports.map(|it| it.name));
                }
                Payload::MemorySection(memories) => {
                    facts.memory = memories.into_iter().next().and_then(Result::ok);
                }
                Payload::CustomSection(section) => {
                    facts.is_from_go |= section.name() == "go:buildid"
                }
                _ => {}
            }
        }
        facts
    }
}

/// One problem for each module but WASI from which it imports.
fn other_imports(facts: &Facts) -> Vec<Problem> {
    let mut by_module = BTreeMap::<_, Vec<_>>::new();
    for &(from, name) in facts.imports.iter().filter(|(from, _)| *from != WASI) {
        by_module.entry(from).or_default().push(name);
    }
    let problem = |(from, names): (&str, Vec<&str>)| {
        let (names, help, from) = (listed(&names), help_for(from), quoted(from));
        Problem::new(format!(
            "it imports {names} from {from}, which is not WASI preview 1"
        ))
        .with_help(help)
    };
    by_module
        .into_iter()
        .take(MAX_LISTED)
        .map(problem)
        .collect()
}

fn listed(names: &[&str]) -> String {
    let mut listed: Vec<_> = names.iter().take(MAX_LISTED).map(|it| quoted(it)).collect();
    listed.extend((names.len() > MAX_LISTED).then(|| "more".to_owned()));
    listed.join(", ")
}

fn help_for(module: &str) -> &'static str {
    match module {
        "wasi" => "build it for a target without threads, such as wasm32-wasip2",
        "wasi_unstable" => "build it again with current tools",
        _ if module.contains(':') && !module.starts_with("extism:") => {
            "make a component of it with `wasm-tools component new`"
        }
        _ => "link those in, or declare them in WIT and build a component, which `[uses]` can wire",
    }
}
