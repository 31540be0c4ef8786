//! What to say of an import that neither the host nor a `[uses]` line provides.

use super::MAX_PROBLEMS;
use crate::capabilities::STANDARDS;
use crate::component::InterfaceName;
use crate::model::Problem;
use crate::package::manifest::Manifest;

/// One problem for each of `names`, with the help that needs no search of other packages.
pub(super) fn imports<'a>(
    names: impl Iterator<Item = &'a InterfaceName> + Clone,
    manifest: &Manifest,
) -> Vec<Problem> {
    let problem = |name: &InterfaceName| {
        let key = name.spelling_among(names.clone());
        import(name, help(name, key, manifest))
    };
    names.clone().take(MAX_PROBLEMS).map(problem).collect()
}

pub(super) fn import(name: &InterfaceName, help: String) -> Problem {
    Problem::new(format!("it imports {name}, which nobody provides")).with_help(help)
}

/// The help for an import that no loaded service exports. `key` is its spelling for `[uses]`.
pub(super) fn help(name: &InterfaceName, key: &str, manifest: &Manifest) -> String {
    let wire = || {
        let line = line_to_add(key, &"PACKAGE/SERVICE", manifest);
        format!("load a service that exports it, and {line}")
    };
    let Some(package) = name.package() else {
        return wire();
    };
    let Some(standard) = STANDARDS.iter().find(|it| it.package == package) else {
        return match package.split(':').next() {
            Some("fermyon" | "spin") => format!("only Spin has it: {}, or {}", USE_WASI, wire()),
            Some("wasmcloud") => format!("only wasmCloud has it: {}, or {}", USE_WASI, wire()),
            _ => wire(),
        };
    };
    let mut wired = manifest.uses.iter().map(|it| &it.import.value);
    if let Some(other) = wired.find(|it| InterfaceName::new(it).package() == Some(package)) {
        format!(
            "[uses] wires {other}, so it must wire all of {package}: {}",
            wire()
        )
    } else if !standard.has(name) {
        format!("build it against what this host has: {standard}")
    } else if let Some(feature) = standard.feature_that_is_off {
        format!("turn on the feature `{feature}` of the crate `bindery`")
    } else {
        format!("the program that runs this host provides {package} in its place, without this")
    }
}

const USE_WASI: &str = "build it with the standard wasi:http, wasi:keyvalue or wasi:config instead";

pub(super) fn line_to_add(
    key: &str,
    service: &dyn std::fmt::Display,
    manifest: &Manifest,
) -> String {
    let action = match manifest.bare {
        true => "write a bindery.toml with this",
        false => "add this",
    };
    format!("{action} under [uses]: \"{key}\" = \"{service}\"")
}
