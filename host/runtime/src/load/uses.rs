//! Checks that each plain import has a provider, and that the provider has the same types.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::link::UNWIRED;
use super::package::in_component;
use super::{Import, LoadedPackage, Route};
use crate::Problem;
use crate::manifest::Use;
use crate::problem::quoted;
use crate::source::closest;

type Known = BTreeMap<Arc<str>, Arc<LoadedPackage>>;

/// `known` holds every package that would be loaded, `package` among them.
/// A provider that is not known is a problem unless it is `elsewhere`.
pub(crate) fn check_uses(
    package: &LoadedPackage,
    known: &Known,
    elsewhere: &dyn Fn(&str) -> bool,
) -> Vec<Problem> {
    let manifest = &package.files.manifest;
    let mut problems = Vec::new();
    for (component, path) in package.components.iter().zip(manifest.components()) {
        for imports in component.imports.chunk_by(|a, b| a.name == b.name) {
            if matches!(imports[0].route, Route::Uses(UNWIRED)) {
                let message = format!("it imports {}, which nobody provides", imports[0].name);
                problems.push(in_component(
                    &package.files,
                    path,
                    (message, line_to_add(package, imports, known)),
                ));
            }
        }
    }
    for line in &manifest.uses {
        problems.extend(check_line(package, line, known, elsewhere).err());
    }
    problems
}

/// The services that could answer all of `imports`.
fn able_to_provide<'a>(
    imports: impl Iterator<Item = &'a Import> + Clone,
    known: &Known,
) -> Vec<String> {
    let services = known.values().flat_map(|package| {
        package
            .services
            .iter()
            .map(move |service| (package, service))
    });
    services
        .filter(|(_, service)| {
            imports
                .clone()
                .all(|import| service.plain.find(&import.function).is_ok())
        })
        .map(|(package, service)| format!("{}/{}", package.name, service.name))
        .collect()
}

fn line_to_add(package: &LoadedPackage, imports: &[Import], known: &Known) -> String {
    let name = imports[0].name.unversioned();
    let place = if package.files.manifest.bare {
        "write a bindery.toml with this"
    } else {
        "add this"
    };
    match able_to_provide(imports.iter(), known).first() {
        Some(service) => format!("{place} under [uses]: \"{name}\" = \"{service}\""),
        None => format!(
            "load a service that exports it, and {place} under [uses]: \"{name}\" = \"PACKAGE/SERVICE\""
        ),
    }
}

fn check_line(
    package: &LoadedPackage,
    line: &Use,
    known: &Known,
    elsewhere: &dyn Fn(&str) -> bool,
) -> Result<(), Problem> {
    let source = &package.files.source;
    let plain = package
        .components
        .iter()
        .enumerate()
        .flat_map(|(index, component)| {
            component
                .imports
                .iter()
                .filter(|it| matches!(it.route, Route::Uses(_)))
                .map(move |import| (index, import))
        });
    let wired = plain
        .clone()
        .filter(|(_, import)| import.name.answers_to(&line.import.value));
    if wired.clone().next().is_none() {
        let message = format!(
            "no component calls a plain import named {}",
            quoted(&line.import.value)
        );
        let cure = match closest(
            &line.import.value,
            plain.map(|(_, import)| import.name.unversioned()),
        ) {
            Some(meant) => format!("did you mean \"{meant}\"?"),
            None => {
                "remove this line: binder interfaces and those with only types need none".into()
            }
        };
        return Err(source
            .problem(line.import.span.clone(), message)
            .with_help(cure));
    }

    let name = &line.provider.value;
    let imports = wired.clone().map(|(_, import)| import);
    let refuse = |message: String, cure: &str| {
        let cure = match able_to_provide(imports.clone(), known).first() {
            Some(service) if *service != name.to_string() => format!("\"{service}\" provides it"),
            _ => cure.to_owned(),
        };
        Err(source
            .problem(line.provider.span.clone(), message)
            .with_help(cure))
    };
    let Some(provider) = known.get(name.package.as_str()) else {
        if elsewhere(&name.package) {
            return Ok(());
        }
        return refuse(
            format!("the package {} is not loaded", name.package),
            "load it together with this one",
        );
    };
    let found = provider
        .services
        .iter()
        .zip(&provider.spec.services)
        .find(|(it, _)| *it.name == name.name);
    let Some((service, spec)) = found else {
        return refuse(
            format!("{} has no service `{}`", name.package, name.name),
            "name one of its [[service]] entries",
        );
    };
    if let Some(difference) = imports
        .clone()
        .find_map(|import| service.plain.find(&import.function).err())
    {
        return refuse(
            format!("{name} does not provide this: {difference}"),
            "build both sides from the same WIT",
        );
    }

    let services = package
        .spec
        .services
        .iter()
        .filter(|it| !it.isolated)
        .map(|it| (it.component, &it.process));
    let activities = package
        .spec
        .activities
        .iter()
        .filter(|it| !it.command)
        .map(|it| (it.component, &it.process));
    let shares_process = services.chain(activities).any(|(component, process)| {
        *process == spec.process && wired.clone().any(|(importer, _)| importer == component)
    });
    if provider.name == package.name && !spec.isolated && shares_process {
        let message =
            format!("{name} runs in the same process as a component that imports from it");
        let cure = format!("give it a process of its own: process = \":{}\"", name.name);
        return Err(source
            .problem(line.provider.span.clone(), message)
            .with_help(cure));
    }
    Ok(())
}
