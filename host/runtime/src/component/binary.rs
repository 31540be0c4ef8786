//! Facts read straight from a component's bytes.

use wasmparser::component_types::ComponentEntityType;
use wasmparser::types::Types;
use wasmparser::{Parser, Payload, Validator, WasmFeatures};

/// JavaScript guests must be detected, since their engine aborts when it is re-entered.
pub(crate) fn is_javascript(bytes: &[u8]) -> bool {
    const NAME: &[u8] = b"JavaScript";
    Parser::new(0).parse_all(bytes).map_while(Result::ok).any(|payload| {
        matches!(payload, Payload::CustomSection(section)
            if section.name() == "producers" && section.data().windows(NAME.len()).any(|it| it == NAME))
    })
}

/// The `async` functions among a component's imports and exports. wasmtime refuses such a
/// component without naming them.
pub(crate) fn async_functions(bytes: &[u8]) -> Vec<String> {
    let Ok(types) = Validator::new_with_features(WasmFeatures::all()).validate_all(bytes) else {
        return Vec::new();
    };
    let mut found = Vec::new();
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(bytes).map_while(Result::ok) {
        match payload {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(imports) if depth == 1 => {
                for name in imports.into_iter().flatten().map(|import| import.name.name) {
                    let item = types.component_item_for_import(name);
                    collect_async(&types, name, item.map(|it| it.ty), &mut found);
                }
            }
            Payload::ComponentExportSection(exports) if depth == 1 => {
                for name in exports.into_iter().flatten().map(|export| export.name.name) {
                    let item = types.component_item_for_export(name);
                    collect_async(&types, name, item.map(|it| it.ty), &mut found);
                }
            }
            _ => {}
        }
    }
    found
}

fn collect_async(
    types: &Types,
    name: &str,
    ty: Option<ComponentEntityType>,
    found: &mut Vec<String>,
) {
    match ty {
        Some(ComponentEntityType::Func(function)) if types[function].async_ => {
            found.push(name.to_owned())
        }
        Some(ComponentEntityType::Instance(interface)) => {
            for (function, item) in &types[interface].exports {
                if matches!(item.ty, ComponentEntityType::Func(id) if types[id].async_) {
                    found.push(format!("{name}.{function}"));
                }
            }
        }
        _ => {}
    }
}
