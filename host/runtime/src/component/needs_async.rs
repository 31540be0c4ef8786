//! Tells from a component's bytes whether it needs the async engine, without validating its code.

use wasmparser::{
    CanonicalFunction, CanonicalOption, ComponentDefinedType, ComponentType,
    ComponentTypeDeclaration, InstanceTypeDeclaration, Parser, Payload,
};

use super::InterfaceName;

/// Whether it has `async` functions, streams or futures, or imports what only that engine links.
pub(crate) fn needs_async(bytes: &[u8]) -> bool {
    let mut payloads = Parser::new(0).parse_all(bytes).map_while(Result::ok);
    payloads.any(|payload| match payload {
        Payload::ComponentTypeSection(types) => {
            let mut types = types.into_iter().map_while(Result::ok);
            types.any(|it| is_async_type(&it))
        }
        Payload::ComponentCanonicalSection(functions) => {
            let mut functions = functions.into_iter().map_while(Result::ok);
            functions.any(|it| is_async_function(&it))
        }
        Payload::ComponentImportSection(imports) => {
            let mut imports = imports.into_iter().map_while(Result::ok);
            imports.any(|it| is_async_import(&InterfaceName::new(it.name.name)))
        }
        _ => false,
    })
}

/// The parser bounds how deeply types nest.
fn is_async_type(ty: &ComponentType) -> bool {
    match ty {
        ComponentType::Func(function) => function.async_,
        ComponentType::Defined(defined) => matches!(
            defined,
            ComponentDefinedType::Stream(_) | ComponentDefinedType::Future(_)
        ),
        ComponentType::Component(members) => (members.iter())
            .any(|it| matches!(it, ComponentTypeDeclaration::Type(ty) if is_async_type(ty))),
        ComponentType::Instance(members) => (members.iter())
            .any(|it| matches!(it, InstanceTypeDeclaration::Type(ty) if is_async_type(ty))),
        ComponentType::Resource { .. } => false,
    }
}

fn is_async_function(function: &CanonicalFunction) -> bool {
    match function {
        CanonicalFunction::Lift { options, .. } | CanonicalFunction::Lower { options, .. } => {
            options.contains(&CanonicalOption::Async)
        }
        CanonicalFunction::ResourceNew { .. }
        | CanonicalFunction::ResourceDrop { .. }
        | CanonicalFunction::ResourceRep { .. } => false,
        _ => true,
    }
}

fn is_async_import(name: &InterfaceName) -> bool {
    let is_wasi = name.as_str().starts_with("wasi:");
    (is_wasi && name.version().is_some_and(|it| it.starts_with("0.3.")))
        || name.unversioned() == "bindery:os/tasks"
}
