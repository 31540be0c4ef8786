//! Facts read straight from a component's bytes.

use wasmparser::component_types::ComponentEntityType;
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
    let mut items = Vec::new();
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(bytes).map_while(Result::ok) {
        match payload {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(imports) if depth == 1 => {
                let names = imports.into_iter().flatten().map(|import| import.name.name);
                items.extend(names.map(|name| (name, types.component_item_for_import(name))));
            }
            Payload::ComponentExportSection(exports) if depth == 1 => {
                let names = exports.into_iter().flatten().map(|export| export.name.name);
                items.extend(names.map(|name| (name, types.component_item_for_export(name))));
            }
            _ => {}
        }
    }
    let is_async =
        |ty: ComponentEntityType| matches!(ty, ComponentEntityType::Func(id) if types[id].async_);
    let mut found = Vec::new();
    for (name, item) in items {
        match item.map(|it| it.ty) {
            Some(ComponentEntityType::Instance(interface)) => {
                let exports = types[interface].exports.iter();
                let functions = exports.filter(|(_, item)| is_async(item.ty));
                found.extend(functions.map(|(function, _)| format!("{name}.{function}")));
            }
            Some(ty) if is_async(ty) => found.push(name.to_owned()),
            _ => {}
        }
    }
    found
}
