//! Finds warnings: problems that let a package load, but stop a part of it from working.

use std::sync::Arc;

use crate::api::Host;
use crate::kernel::package::LoadedPackage;
use crate::link::{MAX_PROBLEMS, PackagesByName, Wiring, binder_mismatches};
use crate::model::{PackageInfo, Problem, closest, quoted};
use crate::package::config::{Mention, Mentioned};

impl Host {
    /// Finds a package's warnings, and keeps them in it, with `more`. It is one of `new`.
    pub(super) fn note_warnings(
        &self,
        package: &LoadedPackage,
        new: &[Arc<LoadedPackage>],
        known: &PackagesByName,
        more: Vec<String>,
    ) {
        let problems = self.compatibility_problems(package, new, known, &|it| self.is_remote(it));
        let mut warnings: Vec<_> = problems.iter().map(Problem::on_one_line).collect();
        warnings.extend(self.shared.loader.warnings(package));
        warnings.extend(more);
        package.warnings.get_or_init(|| warnings);
    }

    /// Finds what cannot work between `package` and the others in `known`, which includes it.
    ///
    /// `new` are the packages being loaded with it. Each reports the problems of its own calls.
    pub(super) fn compatibility_problems(
        &self,
        package: &LoadedPackage,
        new: &[Arc<LoadedPackage>],
        known: &PackagesByName,
        is_elsewhere: &dyn Fn(&str) -> bool,
    ) -> Vec<Problem> {
        let policy = &self.system().config().for_manager();
        let loaded = self.system().records().packages.get(&package.name).cloned();
        let is_new = |name: &str| new.iter().any(|it| *it.name == *name);
        let problems_in_uses = |client, wanted: &dyn Fn(&str) -> bool| {
            let wiring = Wiring {
                client,
                known,
                policy,
                is_elsewhere,
            };
            let lines = client.on_disk.manifest.uses.iter();
            let lines = lines.filter(|line| wanted(&line.provider.value.package));
            let problems = lines.filter_map(|line| {
                let problem =
                    (wiring.check_line(line).err()).or_else(|| wiring.bind_problem(line))?;
                let import = quoted(&line.import.value);
                Some(problem.after(&format!("{} cannot use {import}", client.name)))
            });
            problems.take(MAX_PROBLEMS).collect::<Vec<_>>()
        };
        let mut problems = problems_in_uses(package, &|_| true);
        for other in known.values() {
            problems.extend(binder_mismatches(package, other, None));
            if !is_new(&other.name) {
                problems.extend(problems_in_uses(other, &|name| *package.name == *name));
                problems.extend(binder_mismatches(other, package, loaded.as_deref()));
            }
        }
        problems
    }

    /// Finds the packages, services and permissions that the config names and `loaded` lacks.
    ///
    /// `remote` are the packages on other hosts. If `has_remote_clients`, any name may be such a
    /// client's, so only a likely misspelling is reported.
    #[doc(hidden)]
    pub fn unmatched_config(
        &self,
        loaded: &[PackageInfo],
        remote: &[String],
        has_remote_clients: bool,
    ) -> Vec<Problem> {
        let config = self.system().config();
        let here = config
            .mentions
            .iter()
            .filter(|it| !remote.contains(&it.package));
        here.filter_map(
            |mention| match loaded.iter().find(|it| it.name == mention.package) {
                Some(package) => missing_from(package, mention),
                None => missing_package(mention, loaded, has_remote_clients),
            },
        )
        .collect()
    }
}

/// The permissions that a package asks for and has not been given.
pub(super) fn permissions_not_granted(package: &LoadedPackage) -> Vec<String> {
    let (name, asked) = (&package.name, &package.on_disk.manifest.uses_permissions);
    let missing = asked.iter().filter(|it| !package.permissions.contains(it));
    missing
        .map(|permission| {
            format!(
                "{name} asks for {permission}, which is not granted; to grant it, put \
                 `grant = [\"{permission}\"]` under `[package.\"{name}\"]` in the host's config"
            )
        })
        .collect()
}

fn missing_package(
    mention: &Mention,
    loaded: &[PackageInfo],
    has_remote_clients: bool,
) -> Option<Problem> {
    let name = &mention.package;
    let (what, may_be_a_client) = match mention.what {
        Mentioned::Section => ("this section", true),
        Mentioned::DeniedCaller => ("this rule", true),
        Mentioned::DeniedService(_) => ("this rule", false),
        Mentioned::Route(_) => ("this route", false),
        // The section that holds this grant is reported already.
        Mentioned::Grant(_) => return None,
    };
    let problem = mention.problem(format!(
        "{what} does nothing until a package named {name} is loaded"
    ));
    match closest(name, loaded.iter().map(|it| &*it.name)) {
        Some(meant) => Some(problem.with_help(format!("did you mean \"{meant}\"?"))),
        None => (!(has_remote_clients && may_be_a_client)).then_some(problem),
    }
}

fn missing_from(package: &PackageInfo, mention: &Mention) -> Option<Problem> {
    let name = &package.name;
    let (message, meant) = match &mention.what {
        Mentioned::Grant(permission) if !package.uses_permissions.contains(permission) => (
            format!(
                "this does nothing: {name} does not ask for {permission} in `uses-permissions`"
            ),
            closest(permission, package.uses_permissions.iter().map(|it| &**it)),
        ),
        Mentioned::DeniedService(Some(service)) => {
            let full = format!("{name}/{service}");
            let services = || package.services.iter().map(|it| &*it.name);
            if services().any(|it| it == full) {
                return None;
            }
            let message = format!("this rule does nothing: there is no service {full}");
            (message, closest(&full, services()))
        }
        Mentioned::Route(service) => {
            let full = format!("{name}/{service}");
            let handlers = package.services.iter().filter(|it| it.handles_http);
            let mut handlers = handlers.map(|it| &*it.name);
            let meant = closest(&full, handlers.clone());
            if handlers.any(|it| it == full) {
                return None;
            }
            let why = "is not a service that offers wasi:http/incoming-handler";
            (format!("this route gives 503: {full} {why}"), meant)
        }
        _ => return None,
    };
    let problem = mention.problem(message);
    Some(match meant {
        Some(meant) => problem.with_help(format!("did you mean \"{meant}\"?")),
        None => problem,
    })
}
