//! Joins a module to wasmtime's adapter, which implements WASI preview 1 with WASI 0.2.

use wasi_preview1_component_adapter_provider::WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER;
use wasm_encoder::Encode;
use wasmparser::{Parser, Payload};
use wit_component::{ComponentEncoder, StringEncoding};

use super::WASI;

/// The adapter turns each exit code but 0 into 1, so `proc_exit` goes straight to this function.
/// Its version differs from the adapter's, so that the two declarations are not merged.
const EXIT: [&str; 2] = ["wasi:cli/exit@0.2.0", "exit-with-code"];
const EXIT_WIT: &str = "package wasi:cli@0.2.0;
    interface exit { exit-with-code: func(status-code: u8); }
    world exits { import exit; }";

pub(super) fn encode(module: &[u8]) -> wasmtime::Result<Vec<u8>> {
    let encode = || {
        let mut module = rename_import(module, [WASI, "proc_exit"], EXIT)?;
        let mut wit = wit_parser::Resolve::new();
        let package = wit.push_str("exit.wit", EXIT_WIT)?;
        let world = wit.select_world(&[package], None)?;
        wit_component::embed_component_metadata(&mut module, &wit, world, StringEncoding::UTF8)?;
        (ComponentEncoder::default().merge_imports_based_on_semver(false))
            .module(&module)?
            .adapter(WASI, WASI_SNAPSHOT_PREVIEW1_COMMAND_ADAPTER)?
            .encode()
    };
    encode().map_err(wasmtime::Error::from_anyhow)
}

/// `old` and `new` are each a module's name and a function's.
fn rename_import(module: &[u8], old: [&str; 2], new: [&str; 2]) -> wasmparser::Result<Vec<u8>> {
    let [old, new] = [old, new].map(|names| {
        let mut bytes = Vec::new();
        names.iter().for_each(|name| name.encode(&mut bytes));
        bytes
    });
    let mut renamed = Vec::with_capacity(module.len());
    for payload in Parser::new(0).parse_all(module) {
        let payload = payload?;
        match (payload.as_section(), payload) {
            (_, Payload::Version { range, .. }) => renamed.extend(&module[range]),
            (Some((id, range)), Payload::ImportSection(imports)) => {
                let (mut contents, mut copied) = (Vec::new(), range.start);
                for import in imports.into_iter_with_offsets() {
                    let (offset, _) = import?;
                    if module[offset..].starts_with(&old) {
                        contents.extend(module[copied..offset].iter().chain(&new));
                        copied = offset + old.len();
                    }
                }
                contents.extend(&module[copied..range.end]);
                renamed.push(id);
                <[u8]>::encode(&contents, &mut renamed);
            }
            (Some((id, range)), _) => {
                renamed.push(id);
                module[range].encode(&mut renamed);
            }
            (None, _) => {}
        }
    }
    Ok(renamed)
}
