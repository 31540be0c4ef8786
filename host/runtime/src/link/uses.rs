//! Checks that each plain import has a provider, that the provider has the same types, and that
//! the client may bind it.

use std::collections::BTreeMap;
use std::sync::Arc;

use bindery_manager::{ComponentName, Policy, ServiceSpec};

use super::component::UNWIRED;
use super::missing;
use crate::component::{Function, InterfaceName};
use crate::kernel::package::{Import, LoadedPackage, LoadedService, Route};
use crate::model::{Problem, Spanned, closest, quoted};
use crate::package::manifest::Use;

/// The help for each problem needs a search of all services, so their number is capped.
pub(crate) const MAX_PROBLEMS: usize = 100;
/// How many of one package's services are considered as providers to suggest.
const MAX_CANDIDATES: usize = 32;

pub(crate) type PackagesByName = BTreeMap<Arc<str>, Arc<LoadedPackage>>;

/// Checks one package's `[uses]` against every package that would be loaded.
pub(crate) struct Wiring<'a> {
    pub client: &'a LoadedPackage,
    /// Every such package, the client included.
    pub known: &'a PackagesByName,
    pub policy: &'a Policy,
    /// Whether a package may be absent from `known`, as one on another host is.
    pub is_elsewhere: &'a dyn Fn(&str) -> bool,
}

/// Some of a package's plain imports, each with the index of its component.
type Imports<'a> = Vec<(usize, &'a Import)>;

impl<'a> Wiring<'a> {
    /// Everything that stops the client from loading.
    pub fn problems(&self) -> Vec<Problem> {
        let files = &self.client.on_disk;
        let paths = files.manifest.components();
        let mut unwired = self.plain_imports();
        unwired.retain(|(_, import)| matches!(import.route, Route::Uses(UNWIRED)));
        let by_name = unwired.chunk_by(|a, b| a.0 == b.0 && a.1.name == b.1.name);
        let unwired = by_name.map(|imports| {
            let (component, import) = imports[0];
            let problem = missing::import(&import.name, self.line_to_add(imports));
            files.locate(paths[component], problem)
        });
        let lines = files.manifest.uses.iter();
        let wrong = lines.filter_map(|line| self.check_line(line).err());
        unwired.chain(wrong).take(MAX_PROBLEMS).collect()
    }

    /// Why a line can never bind, even though it does not stop the client from loading.
    pub fn bind_problem(&self, line: &Use) -> Option<Problem> {
        let name = &line.provider.value;
        let provider = self.known.get(name.package.as_str());
        let spec = provider.and_then(|it| find_service(it, &name.name).map(|(_, spec)| spec));
        if line.optional && provider.is_some() && spec.is_none() {
            return Some(self.at_provider(line, no_such_service(line)));
        }
        let name = ComponentName::new(&*name.package, &*name.name);
        let problem = self.access_problem(&self.wired_by(line), &name, spec)?;
        Some(self.at_provider(line, problem))
    }

    pub fn check_line(&self, line: &Use) -> Result<(), Problem> {
        let wired = self.wired_by(line);
        if wired.is_empty() {
            let mut types = self
                .client
                .components
                .iter()
                .flat_map(|it| &it.type_imports);
            // Such a line gives the resources there the names that the provider has for them.
            let renames_types =
                line.interface.is_some() && types.any(|it| it.matches(&line.import.value));
            // `bindery add` writes a line before there is code that calls it.
            let name = &line.provider.value;
            let may_be_offered = match self.known.get(name.package.as_str()) {
                Some(provider) => (provider.service(&name.name).into_iter())
                    .flat_map(|it| it.plain.functions())
                    .any(|it| it.interface.matches(&line.import.value)),
                // A misspelt line leaves an import unwired, and is then worth pointing at.
                None => (self.client.components.iter().flat_map(|it| &it.imports))
                    .all(|it| !matches!(it.route, Route::Uses(UNWIRED))),
            };
            return if renames_types || may_be_offered {
                Ok(())
            } else {
                Err(self.unused_line(line))
            };
        }
        let took_effect = |function: &&Spanned<String>| wired[0].1.function.name == function.value;
        if let Some(function) = line.function.as_ref().filter(|it| !took_effect(it)) {
            let message = "`function` is only for a function that the world imports directly";
            let problem = self
                .client
                .on_disk
                .source
                .problem(function.span.clone(), message);
            return Err(problem.with_help("remove it, or name the provider's `interface`"));
        }
        let name = &line.provider.value;
        let fail = |mut problem: Problem| {
            if let Some(service) = self.bindable_provider(&wired) {
                problem = problem.with_help(format!("\"{service}\" provides it"));
            }
            Err(self.at_provider(line, problem))
        };
        let refuse = |message: String, help: &str| fail(Problem::new(message).with_help(help));
        let Some(provider) = self.known.get(name.package.as_str()) else {
            if line.optional || (self.is_elsewhere)(&name.package) {
                return Ok(());
            }
            let message = format!("the package {} is not loaded", name.package);
            return refuse(message, "load it together with this one");
        };
        let Some((service, spec)) = find_service(provider, &name.name) else {
            if line.optional {
                return Ok(());
            }
            return fail(no_such_service(line));
        };
        if let Some(difference) = difference(service, &wired) {
            let message = format!("{name} does not provide this: {difference}");
            return refuse(message, &self.help_for_difference(&wired, service));
        }
        (self.same_process_problem(&wired, &name.package, spec)).map_or(Ok(()), fail)
    }

    fn plain_imports(&self) -> Imports<'a> {
        let components = self.client.components.iter().enumerate();
        components
            .flat_map(|(index, component)| component.imports.iter().map(move |it| (index, it)))
            .filter(|(_, import)| matches!(import.route, Route::Uses(_)))
            .collect()
    }

    fn wired_by(&self, line: &Use) -> Imports<'a> {
        let mut imports = self.plain_imports();
        imports.retain(|(_, import)| import.name.matches(&line.import.value));
        imports
    }

    /// The `[uses]` key that selects this import, and no other version of it.
    fn key_for(&self, name: &'a InterfaceName) -> &'a str {
        let imports = self.plain_imports();
        name.spelling_among(imports.iter().map(|(_, import)| &import.name))
    }

    fn at_provider(&self, line: &Use, problem: Problem) -> Problem {
        problem.located(&self.client.on_disk.source, line.provider.span.clone())
    }

    fn unused_line(&self, line: &Use) -> Problem {
        let written = &line.import.value;
        let message = format!(
            "no component calls a plain import named {}",
            quoted(written)
        );
        let imports = self.plain_imports();
        let names = || imports.iter().map(|(_, import)| &import.name);
        let written = InterfaceName::new(written);
        let meant = closest(written.unversioned(), names().map(|it| it.unversioned()));
        let meant = names().find(|it| Some(it.unversioned()) == meant);
        let help = match meant.map(|it| self.key_for(it)) {
            Some(meant) => format!("did you mean \"{meant}\"?"),
            None => {
                "remove this line: binder interfaces and those with only types need none".into()
            }
        };
        let source = &self.client.on_disk.source;
        (source.problem(line.import.span.clone(), message)).with_help(help)
    }

    fn line_to_add(&self, imports: &[(usize, &'a Import)]) -> String {
        let key = self.key_for(&imports[0].1.name);
        let manifest = &self.client.on_disk.manifest;
        let line = |service: &ComponentName| missing::line_to_add(key, service, manifest);
        if let Some(service) = self.bindable_provider(imports) {
            return line(&service);
        }
        let first = self.providers(imports).next();
        match first.and_then(|(service, problem)| Some((service, problem?.help()?))) {
            Some((service, help)) => {
                format!("for {service}, {help}; then {}", line(&service))
            }
            _ => missing::help(&imports[0].1.name, key, manifest),
        }
    }

    fn help_for_difference(&self, wired: &Imports<'a>, service: &LoadedService) -> String {
        let wanted = &wired[0].1.function;
        let mut offered = service.plain.functions();
        let namesake = offered.find(|it| it.name == wanted.name && !it.interface.is_world());
        let is_offered = |it: &Arc<Function>| it.interface.matches(wanted.interface.unversioned());
        if let Some(other) = namesake.filter(|_| !service.plain.functions().any(is_offered)) {
            return format!(
                "if you mean its {0}, write `{{ service = \"...\", interface = \"{0}\" }}`; \
                 the types must be the same",
                other.interface
            );
        }
        let mut keys: Vec<_> = wired.iter().map(|(_, it)| self.key_for(&it.name)).collect();
        keys.sort_unstable();
        keys.dedup();
        match keys.len() {
            1 => "build both sides from the same WIT".into(),
            _ => format!(
                "write one line for each version, with the keys \"{}\"",
                keys.join("\" and \"")
            ),
        }
    }

    fn bindable_provider(&self, imports: &[(usize, &Import)]) -> Option<ComponentName> {
        let mut providers = self.providers(imports);
        providers.find_map(|(name, problem)| problem.is_none().then_some(name))
    }

    /// The services that have all of `imports`, other than the importers themselves. Each comes
    /// with whatever keeps the client from binding it.
    fn providers(
        &self,
        imports: &[(usize, &Import)],
    ) -> impl Iterator<Item = (ComponentName, Option<Problem>)> {
        self.known.values().flat_map(move |package| {
            let services = package.services.iter().zip(&package.spec.services);
            services
                .filter(move |(service, _)| difference(service, imports).is_none())
                .filter(move |(_, spec)| !self.is_importer(imports, &package.name, spec))
                .take(MAX_CANDIDATES)
                .map(move |(_, spec)| {
                    let name = ComponentName::new(package.name.clone(), spec.name.clone());
                    let problem = (self.same_process_problem(imports, &package.name, spec))
                        .or_else(|| self.access_problem(imports, &name, Some(spec)));
                    (name, problem)
                })
        })
    }

    fn is_importer(&self, imports: &[(usize, &Import)], package: &str, spec: &ServiceSpec) -> bool {
        *self.client.name == *package && imports.iter().any(|(it, _)| *it == spec.component)
    }

    /// Refuses a provider in the importer's process, since a process cannot wait on itself.
    fn same_process_problem(
        &self,
        imports: &[(usize, &Import)],
        package: &str,
        provider: &ServiceSpec,
    ) -> Option<Problem> {
        let spec = &self.client.spec;
        if *spec.name != *package || provider.isolated {
            return None;
        }
        let name = format!("{package}/{}", provider.name);
        if self.is_importer(imports, package, provider) {
            let message = format!("{name} itself imports this, so it cannot provide it");
            return Some(Problem::new(message).with_help("name another service that exports it"));
        }
        let services = spec.services.iter().filter(|it| !it.isolated);
        let activities = spec.activities.iter().filter(|it| !it.command);
        let entries = (services.map(|it| (it.component, &it.process)))
            .chain(activities.map(|it| (it.component, &it.process)));
        entries.clone().find(|(component, process)| {
            **process == provider.process && imports.iter().any(|(it, _)| it == component)
        })?;
        let is_free = |process: &String| {
            let full = format!("{package}{process}");
            entries.clone().all(|(_, taken)| **taken != *full)
        };
        let numbered = (2..).map(|number| format!(":{}{number}", provider.name));
        let mut candidates = std::iter::once(format!(":{}", provider.name)).chain(numbered);
        let free = candidates.find(is_free)?;
        let message =
            format!("{name} runs in the same process as a component that imports from it");
        let help = format!("give it a process of its own: process = \"{free}\"");
        Some(Problem::new(message).with_help(help))
    }

    /// Why the client may not bind the service. `service` is `None` if it is on another host.
    fn access_problem(
        &self,
        imports: &[(usize, &Import)],
        name: &ComponentName,
        service: Option<&ServiceSpec>,
    ) -> Option<Problem> {
        let client = &self.client.spec;
        let runs_only_isolated = |component| {
            let mut services = client.services.iter();
            services.all(|it| it.component != component || it.isolated)
                && client.activities.iter().all(|it| it.component != component)
        };
        if imports.iter().any(|(it, _)| runs_only_isolated(*it)) {
            return Some(
                Problem::new(format!(
                    "an isolated service may not use {name}, or any service"
                ))
                .with_help("remove `isolated` from the service that imports this"),
            );
        }
        if service.is_some_and(|it| it.external) {
            return Some(
                Problem::new(format!(
                    "{name} is an external service, which [uses] cannot bind"
                ))
                .with_help("remove `external` from its manifest"),
            );
        }
        let access = self.policy.check_use(client, name, service);
        let refusal = access.err()?.to_string();
        let (cause, help) = refusal.split_once(": ")?;
        Some(Problem::new(cause).with_help(help))
    }
}

fn no_such_service(line: &Use) -> Problem {
    let name = &line.provider.value;
    Problem::new(format!("{} has no service `{}`", name.package, name.name))
        .with_help("name one of its [[service]] entries")
}

fn find_service<'a>(
    package: &'a LoadedPackage,
    name: &str,
) -> Option<(&'a LoadedService, &'a ServiceSpec)> {
    let mut services = package.services.iter().zip(&package.spec.services);
    services.find(|(it, _)| *it.name == *name)
}

/// Describes the first of `imports` that the service does not provide.
fn difference(service: &LoadedService, imports: &[(usize, &Import)]) -> Option<String> {
    let mut wanted = imports.iter().map(|(_, import)| &import.function);
    wanted.find_map(|function| service.plain.find(function).err())
}
