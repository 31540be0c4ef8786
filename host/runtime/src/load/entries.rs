//! Checks a manifest's activities and services against their components.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bindery_manager::{ActivitySpec, Filter, ServiceSpec};

use super::link::{Exported, Linked};
use super::package::in_component;
use super::{LoadedService, Offer};
use crate::manifest::Service;
use crate::problem::quoted;
use crate::source::Spanned;
use crate::{Package, Problem};

pub(super) struct Entries {
    pub activities: Vec<ActivitySpec>,
    /// Both lists of services are in the manifest's order.
    pub specs: Vec<ServiceSpec>,
    pub services: Vec<LoadedService>,
}

/// `linked` has the component at each of `paths`. `held` are the package's permissions.
pub(super) fn check_entries(
    files: &Package,
    paths: &[Spanned<PathBuf>],
    linked: &[Linked],
    held: &[String],
) -> Result<Entries, Vec<Problem>> {
    let places = paths.iter().map(|it| &*it.value).zip(0..);
    let mut services_in: HashMap<_, Vec<_>> = HashMap::new();
    for service in &files.manifest.services {
        let path = &*service.component.value;
        services_in.entry(path).or_default().push(service);
    }
    let mut check = Check {
        files,
        places: places.collect(),
        services_in,
        paths,
        linked,
        problems: Vec::new(),
    };
    check.permissions(held);
    let (services, specs) = files
        .manifest
        .services
        .iter()
        .map(|it| {
            (
                check.service(it),
                service_spec(it, check.index(&it.component)),
            )
        })
        .unzip();
    let activities = check.activities();
    if !check.problems.is_empty() {
        return Err(check.problems);
    }
    Ok(Entries {
        activities,
        specs,
        services,
    })
}

struct Check<'a> {
    files: &'a Package,
    paths: &'a [Spanned<PathBuf>],
    /// The index of each of `paths`.
    places: HashMap<&'a Path, usize>,
    /// The services that each component holds.
    services_in: HashMap<&'a Path, Vec<&'a Service>>,
    linked: &'a [Linked],
    problems: Vec<Problem>,
}

impl<'a> Check<'a> {
    fn index(&self, path: &Spanned<PathBuf>) -> usize {
        self.places[&*path.value]
    }

    fn refuse(&mut self, path: &Spanned<PathBuf>, message: String, cure: impl Into<String>) {
        self.problems
            .push(in_component(self.files, path, (message, cure.into())));
    }

    fn permissions(&mut self, held: &[String]) {
        for (path, linked) in self.paths.iter().zip(self.linked) {
            let mut services = self.services_in.get(&*path.value).into_iter().flatten();
            let isolated = services.any(|it| it.isolated);
            for (permission, interface) in &linked.needs {
                let message =
                    format!("it imports {interface}, which needs the permission {permission}");
                if isolated {
                    self.refuse(
                        path,
                        message,
                        "an isolated service holds no permissions; drop the import, or `isolated`",
                    );
                } else if !held.contains(permission) {
                    let name = self.files.name();
                    let cure = format!(
                        "list it in `uses-permissions`, and have the operator grant it to {name}"
                    );
                    self.refuse(path, message, cure);
                }
            }
        }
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

    fn service(&mut self, service: &Service) -> LoadedService {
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
        LoadedService {
            name: Arc::from(service.name.value.as_str()),
            component: index,
            interfaces,
            plain: component.offer("", plain.flatten()),
            default_binder: first_binder
                .and_then(|it| component.binder_offer(it.name.as_str()))
                .unwrap_or_else(Offer::nothing),
        }
    }

    /// The exports that a service offers to others.
    fn offered(&mut self, service: &Service, index: usize) -> Vec<&'a Exported> {
        let Linked {
            component, exports, ..
        } = &self.linked[index];
        let has_lifecycle = component.callbacks.service.is_some();
        let alone = self.services_in[&*service.component.value].len() == 1;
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
        for (message, cure) in offered.iter().filter_map(|it| it.functions.clone().err()) {
            self.refuse(
                &service.component,
                message,
                format!("{cure}, or leave it out of `interfaces`"),
            );
        }
        offered
    }

    fn named(&mut self, name: &Spanned<String>, exports: &'a [Exported]) -> Vec<&'a Exported> {
        let found: Vec<_> = exports
            .iter()
            .filter(|it| it.name.answers_to(&name.value))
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
    let usable = exports.iter().filter(|it| it.functions.is_ok());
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

fn service_spec(service: &Service, component: usize) -> ServiceSpec {
    let Service {
        permission,
        actions,
        categories,
        schemes,
        mime_types,
        ..
    } = service.clone();
    ServiceSpec {
        name: service.name.value.as_str().into(),
        process: service.process.as_str().into(),
        component,
        exported: service.exported,
        permission,
        filter: Filter {
            actions,
            categories,
            schemes,
            mime_types,
        },
        isolated: service.isolated,
        external: service.external,
        single_user: service.single_user,
        autostart: service.autostart,
    }
}
