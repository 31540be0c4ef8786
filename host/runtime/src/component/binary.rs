//! Facts read straight from a component's bytes.

use wasmparser::component_types::ComponentEntityType;
use wasmparser::{Parser, Payload, Validator, WasmFeatures};

use super::InterfaceName;

/// JavaScript guests must be detected, since their engine aborts when it is re-entered.
pub(crate) fn is_javascript(bytes: &[u8]) -> bool {
    has_producer(bytes, "JavaScript")
}

/// Whether the toolchain has noted this text among the languages and tools that made it.
pub(crate) fn has_producer(bytes: &[u8], name: &str) -> bool {
    Parser::new(0).parse_all(bytes).map_while(Result::ok).any(|payload| {
        matches!(payload, Payload::CustomSection(section)
            if section.name() == "producers" && section.data().windows(name.len()).any(|it| it == name.as_bytes()))
    })
}

/// One of a component's imports or exports.
pub(crate) struct Extern {
    pub name: InterfaceName,
    pub is_import: bool,
    pub has_functions: bool,
}

/// The imports and exports of a component that wasmtime will not compile. None if it is invalid.
pub(crate) fn externs(bytes: &[u8]) -> Vec<Extern> {
    let Ok(types) = Validator::new_with_features(WasmFeatures::all()).validate_all(bytes) else {
        return Vec::new();
    };
    let mut items = Vec::new();
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(bytes).map_while(Result::ok) {
        match payload {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(imports) if depth == 1 => {
                let names = imports.into_iter().flatten().map(|import| import.name.name);
                items.extend(names.map(|it| (it, true, types.component_item_for_import(it))));
            }
            Payload::ComponentExportSection(exports) if depth == 1 => {
                let names = exports.into_iter().flatten().map(|export| export.name.name);
                items.extend(names.map(|it| (it, false, types.component_item_for_export(it))));
            }
            _ => {}
        }
    }
    let is_function = |ty| matches!(ty, ComponentEntityType::Func(_));
    let externs = items.into_iter().map(|(name, is_import, item)| Extern {
        name: InterfaceName::new(name),
        is_import,
        has_functions: match item.map(|it| it.ty) {
            Some(ComponentEntityType::Instance(interface)) => {
                (types[interface].exports.values()).any(|it| is_function(it.ty))
            }
            other => other.is_some_and(is_function),
        },
    });
    externs.collect()
}
