//! Compares the binder functions that one package calls with those that another exports.
//!
//! A binder can come from anywhere, so a call with no known exporter is not a problem.

use std::collections::BTreeSet;

use crate::component::{Function, FunctionTable};
use crate::kernel::package::{LoadedPackage, Route};
use crate::model::Problem;

/// One problem for each binder interface on whose types the two packages disagree.
///
/// `replaced` is the version of `provider` before an update. A function that it exported, and that
/// the new version lacks, is a problem too.
pub(crate) fn binder_mismatches(
    client: &LoadedPackage,
    provider: &LoadedPackage,
    replaced: Option<&LoadedPackage>,
) -> Vec<Problem> {
    let (mut problems, mut reported) = (Vec::new(), BTreeSet::new());
    let paths = client.on_disk.manifest.components();
    for (component, path) in client.components.iter().zip(paths) {
        let imports = component.imports.iter();
        for import in imports.filter(|it| !matches!(it.route, Route::Uses(_))) {
            let Some(difference) = difference(&import.function, provider, replaced) else {
                continue;
            };
            if reported.insert(import.name.as_str()) {
                let (caller, callee) = (&client.name, &provider.name);
                let message = format!("{caller} cannot call {callee}: {difference}");
                let problem = client.on_disk.source.problem(path.span.clone(), message);
                problems.push(problem.with_help("build both sides from the same WIT"));
            }
        }
    }
    problems
}

fn difference(
    wanted: &Function,
    provider: &LoadedPackage,
    replaced: Option<&LoadedPackage>,
) -> Option<String> {
    let has_same_name = |table: &&FunctionTable| {
        let mut functions = table.functions();
        functions
            .any(|it| it.name == wanted.name && it.interface.is_compatible_with(&wanted.interface))
    };
    let mut candidates = tables(provider, wanted).filter(has_same_name);
    if let Some(difference) = candidates.find_map(|table| table.find(wanted).err()) {
        return Some(difference);
    }
    let can_serve = |package| tables(package, wanted).any(|table| table.find(wanted).is_ok());
    if !replaced.is_some_and(can_serve) || can_serve(provider) {
        return None;
    }
    let nearest = tables(provider, wanted).find_map(|table| table.find(wanted).err());
    nearest.or_else(|| Some(format!("it no longer exports {}", wanted.interface)))
}

/// The package's exports of the function's interface, in any version.
fn tables<'a>(
    package: &'a LoadedPackage,
    wanted: &'a Function,
) -> impl Iterator<Item = &'a FunctionTable> {
    let all = package.components.iter().flat_map(|it| &it.binder_tables);
    all.map(|(_, table)| &**table)
        .filter(|table| table.descriptor == wanted.interface.unversioned())
}
