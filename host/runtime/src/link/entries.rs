//! Checks a manifest's activities and services against their components.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bindery_manager::{ActivitySpec, Filter, ServiceSpec};

use super::component::{Exported, Linked};
use super::workers;
use crate::component::{Callbacks, FunctionTable};
use crate::kernel::package::LoadedService;
use crate::model::{Problem, Spanned, quoted};
use crate::package::manifest::{Package, Service};

pub(super) struct Entries {
    pub activities: Vec<ActivitySpec>,
    /// Both lists of services are in the manifest's order.
    pub specs: Vec<ServiceSpec>,
    pub services: Vec<LoadedService>,
    pub problems: Vec<Problem>,
}

/// `linked` and `paths` list the same components in the same order.
pub(super) fn check_entries(
    files: &Package,
    paths: &[Spanned<PathBuf>],
    linked: &[Linked],
) -> Entries {
    let indices = paths.iter().map(|it| &*it.value).zip(0..);
    let mut services_in = HashMap::new();
    for service in &files.manifest.services {
        *services_in.entry(&*service.component.value).or_default() += 1;
    }
    let mut check = Check {
        files,
        indices: indices.collect(),
        services_in,
        linked,
        problems: Vec::new(),
    };
    let declared = files.manifest.services.iter();
    let (services, specs) = declared.map(|it| check.service(it)).unzip();
    let activities = check.activities();
    Entries {
        activities,
        specs,
        services,
        problems: check.problems,
    }
}

struct Check<'a> {
    files: &'a Package,
    indices: HashMap<&'a Path, usize>,
    /// How many services each component holds.
    services_in: HashMap<&'a Path, usize>,
    linked: &'a [Linked],
    problems: Vec<Problem>,
}

impl<'a> Check<'a> {
    fn index(&self, path: &Spanned<PathBuf>) -> usize {
        self.indices[&*path.value]
    }

    fn refuse(&mut self, path: &Spanned<PathBuf>, message: String, help: impl Into<String>) {
        let problem = Problem::new(message).with_help(help);
        self.problems.push(self.files.locate(path, problem));
    }

    fn activities(&mut self) -> Vec<ActivitySpec> {
        let specs = self.files.manifest.activities.iter().map(|activity| {
            let component = self.index(&activity.component);
            let callbacks = &self.linked[component].component.callbacks;
            if callbacks.activity.is_none() && callbacks.command.is_none() {
                let message = "an activity must export bindery:os/activity or wasi:cli/run, and this exports neither";
                self.refuse(&activity.component, message.into(), "export one of them, or make this a [[service]]");
            }
            ActivitySpec {
                name: activity.name.value.as_str().into(),
                process: activity.process.as_str().into(),
                component,
                command: callbacks.activity.is_none(),
            }
        });
        specs.collect()
    }

    fn service(&mut self, service: &Service) -> (LoadedService, ServiceSpec) {
        let index = self.index(&service.component);
        let component = &self.linked[index].component;
        let offered = self.offered(service, index);
        let plain = offered
            .iter()
            .filter(|it| !it.is_binder)
            .filter_map(|it| it.functions.clone().ok());
        let first_binder = offered.iter().find(|it| it.is_binder);
        let mut interfaces: Vec<_> = offered.iter().map(|it| it.name.to_string()).collect();
        interfaces.dedup();
        let spec = service_spec(service, index);
        let spec = workers::with_workers(spec, service, component, &offered, self.files)
            .unwrap_or_else(|problem| {
                self.problems.push(problem);
                service_spec(service, index)
            });
        let loaded = LoadedService {
            handles_http: offered.iter().any(|it| it.is_http_handler),
            name: Arc::from(service.name.value.as_str()),
            component: index,
            interfaces,
            plain: component.function_table("", plain.flatten()),
            default_binder: first_binder
                .and_then(|it| component.binder_table(it.name.as_str()))
                .unwrap_or_else(FunctionTable::empty),
        };
        (loaded, spec)
    }

    /// The exports that a service offers to others.
    fn offered(&mut self, service: &Service, index: usize) -> Vec<&'a Exported> {
        let Linked {
            component, exports, ..
        } = &self.linked[index];
        let has_lifecycle = component.callbacks.service.is_some();
        let alone = self.services_in[&*service.component.value] == 1;
        let offered: Vec<_> = match &service.interfaces {
            Some(names) => names
                .iter()
                .flat_map(|name| self.named(name, exports))
                .collect(),
            None if has_lifecycle => exports
                .iter()
                .filter(|it| it.is_binder || alone && it.functions.is_ok())
                .collect(),
            None if alone => exports.iter().collect(),
            None => {
                let message = format!(
                    "it holds several services, so `{}` must say what it offers",
                    service.name.value
                );
                self.refuse(
                    &service.component,
                    message,
                    format!("add `interfaces`, choosing from {}", list(exports)),
                );
                return Vec::new();
            }
        };
        if exports.is_empty() && !has_lifecycle {
            let message = "a service must export an interface, a function or bindery:os/service, and this exports none";
            self.refuse(
                &service.component,
                message.into(),
                "export one; if this is a command, make it an [[activity]]",
            );
        }
        for export in offered.iter().filter(|it| !it.is_http_handler) {
            let Err(problem) = &export.functions else {
                continue;
            };
            if Callbacks::is_http_handler(&export.name) {
                let (why, help) = match cfg!(feature = "http-server") {
                    true => (
                        "not as WASI 0.2 or 0.3.0 defines it",
                        "build it against that WIT",
                    ),
                    false => (
                        "this host does not serve HTTP",
                        "turn on the cargo feature `http-server`",
                    ),
                };
                let message = format!("it exports {}, but {why}", export.name);
                let help = format!("{help}, or leave that out of `interfaces`");
                self.refuse(&service.component, message, help);
                continue;
            }
            let help = problem.help().unwrap_or_default();
            let problem =
                (problem.clone()).with_help(format!("{help}, or leave it out of `interfaces`"));
            self.problems
                .push(self.files.locate(&service.component, problem));
        }
        offered
    }

    fn named(&mut self, name: &Spanned<String>, exports: &'a [Exported]) -> Vec<&'a Exported> {
        let found: Vec<_> = exports
            .iter()
            .filter(|it| it.name.matches(&name.value))
            .collect();
        if found.is_empty() {
            let message = format!(
                "the component exports no {} that a service could offer",
                quoted(&name.value)
            );
            let problem = self.files.source.problem(name.span.clone(), message);
            self.problems
                .push(problem.with_help(format!("it can offer {}", list(exports))));
        }
        found
    }
}

fn list(exports: &[Exported]) -> String {
    let all = || exports.iter().map(|it| &it.name);
    let usable = exports.iter().filter(|it| it.can_be_offered());
    let mut names: Vec<_> = usable
        .map(|it| format!("\"{}\"", it.name.spelling_among(all())))
        .collect();
    names.dedup();
    if names.is_empty() {
        "nothing".into()
    } else {
        names.join(", ")
    }
}

pub(super) fn service_spec(service: &Service, component: usize) -> ServiceSpec {
    ServiceSpec {
        name: service.name.value.as_str().into(),
        process: service.process.as_str().into(),
        component,
        exported: service.exported,
        permission: service.permission.clone(),
        filter: Filter {
            actions: service.actions.clone(),
            categories: service.categories.clone(),
            schemes: service.schemes.clone(),
            mime_types: service.mime_types.clone(),
        },
        isolated: service.isolated,
        external: service.external,
        single_user: service.single_user,
        autostart: service.autostart,
        workers: None,
        reuse: true,
    }
}
