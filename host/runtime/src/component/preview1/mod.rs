//! Makes a component of a core module that is a WASI preview 1 command.

#[cfg(feature = "preview1")]
mod adapter;

use std::collections::BTreeMap;

use wasmparser::{Parser, Payload};

use crate::model::{Problem, quoted};

const WASI: &str = "wasi_snapshot_preview1";
/// How many modules, and how many names from each, a refusal lists.
const MAX_LISTED: usize = 8;

pub(crate) fn adapt(module: &[u8]) -> Result<Vec<u8>, Vec<Problem>> {
    let problems = other_imports(module);
    if !problems.is_empty() {
        return Err(problems);
    }
    encode(module).map_err(|problem| vec![problem])
}

#[cfg(feature = "preview1")]
fn encode(module: &[u8]) -> Result<Vec<u8>, Problem> {
    adapter::encode(module).map_err(|error| {
        Problem::new(format!(
            "this core module cannot be run as a command: {error:#}"
        ))
        .with_help("build it again, for the target wasm32-wasip2")
    })
}

#[cfg(not(feature = "preview1"))]
fn encode(_: &[u8]) -> Result<Vec<u8>, Problem> {
    Err(Problem::new("this is a core module, not a component").with_help(
        "build for the target wasm32-wasip2, or turn on the feature `preview1` of the crate `bindery`",
    ))
}

/// One problem for each module but WASI from which it imports.
fn other_imports(module: &[u8]) -> Vec<Problem> {
    let mut by_module = BTreeMap::<_, Vec<_>>::new();
    for payload in Parser::new(0).parse_all(module).map_while(Result::ok) {
        if let Payload::ImportSection(imports) = payload {
            let imports = imports.into_imports().map_while(Result::ok);
            for import in imports.filter(|it| it.module != WASI) {
                by_module
                    .entry(import.module)
                    .or_default()
                    .push(import.name);
            }
        }
    }
    let problem = |(from, names): (&str, Vec<&str>)| {
        let mut listed: Vec<_> = names.iter().take(MAX_LISTED).map(|it| quoted(it)).collect();
        listed.extend((names.len() > MAX_LISTED).then(|| "more".to_owned()));
        let (listed, help) = (listed.join(", "), help_for(from));
        let from = quoted(from);
        Problem::new(format!(
            "it imports {listed} from {from}, which is not WASI preview 1"
        ))
        .with_help(help)
    };
    by_module
        .into_iter()
        .take(MAX_LISTED)
        .map(problem)
        .collect()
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
