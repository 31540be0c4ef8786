//! Links each of a package's components, and puts the package together.

use bindery_manager::{ComponentName, PackageSpec};

use super::Loader;
use super::component::{Linked, UNWIRED};
use super::entries::check_entries;
use crate::component::InterfaceName;
use crate::kernel::package::LoadedPackage;
use crate::model::Problem;
use crate::package::manifest::{Manifest, Package};

impl Loader {
    /// Loads a package, or returns every problem found. It blocks while it compiles.
    pub fn load(&self, mut files: Package) -> Result<LoadedPackage, Vec<Problem>> {
        let (providers, wires) = wiring(&files.manifest);
        let paths: Vec<_> = files.manifest.components().into_iter().cloned().collect();
        let mut problems = Vec::new();
        let mut linked = Vec::new();
        for (index, path) in paths.iter().enumerate() {
            let provider = |import: &InterfaceName| {
                wires
                    .iter()
                    .find(|(written, _)| import.matches(written))
                    .map_or(UNWIRED, |wire| wire.1)
            };
            match files
                .read_component(path)
                .map(|bytes| self.link(&bytes, index, provider))
            {
                Ok(Ok(component)) => linked.push(component),
                Ok(Err(found)) => {
                    problems.extend(found.into_iter().map(|problem| files.locate(path, problem)))
                }
                Err(problem) => problems.push(problem),
            }
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        if files.manifest.bare {
            drop_unsupported_entries(&mut files.manifest, &linked[0]);
        }

        let settings = self.system.config().package(files.name());
        let mut permissions = files.manifest.uses_permissions.clone();
        permissions.retain(|permission| settings.permissions.contains(permission));
        let entries = check_entries(&files, &paths, &linked);
        let spec = PackageSpec {
            name: files.name().into(),
            permissions: permissions.clone(),
            limits: settings.limits.for_manager(),
            foreground: Some(settings.timeouts.foreground),
            background: Some(settings.timeouts.background),
            activities: entries.activities,
            services: entries.specs,
        };

        let mut components: Vec<_> = linked.into_iter().map(|it| it.component).collect();
        let mut reentrant = vec![None; components.len()];
        for (service, loaded) in files.manifest.services.iter().zip(&entries.services) {
            let stated = &mut reentrant[loaded.component];
            *stated = stated.iter().copied().chain(service.reentrant).min();
        }
        for (component, stated) in components.iter_mut().zip(reentrant) {
            component.reentrant = stated.unwrap_or(component.reentrant);
        }
        let imports = || components.iter().flat_map(|it| &it.host_imports);
        let mut capabilities = self.capabilities.all.clone();
        capabilities.retain(|capability| imports().any(|name| capability.provides(name)));
        let package = LoadedPackage {
            capabilities,
            name: spec.name.clone(),
            on_disk: files,
            settings,
            permissions,
            components,
            services: entries.services,
            providers,
            spec: spec.into(),
            warnings: Default::default(),
            in_flight: Default::default(),
            descriptors: Default::default(),
        };
        let checks = package.capabilities.iter();
        problems.extend(checks.flat_map(|capability| capability.check(&package)));
        problems.extend(entries.problems);
        if problems.is_empty() {
            Ok(package)
        } else {
            Err(problems)
        }
    }
}

/// The distinct providers, and each `[uses]` key with its provider's index.
fn wiring(manifest: &Manifest) -> (Vec<ComponentName>, Vec<(String, usize)>) {
    let mut providers = Vec::new();
    let wires = manifest.uses.iter().map(|line| {
        let name = ComponentName::new(&*line.provider.value.package, &*line.provider.value.name);
        let index = providers
            .iter()
            .position(|known| *known == name)
            .unwrap_or_else(|| {
                providers.push(name);
                providers.len() - 1
            });
        (line.import.value.clone(), index)
    });
    let wires = wires.collect();
    (providers, wires)
}

fn drop_unsupported_entries(manifest: &mut Manifest, linked: &Linked) {
    let callbacks = &linked.component.callbacks;
    if callbacks.activity.is_none() && callbacks.command.is_none() {
        manifest.activities.clear();
    } else if callbacks.service.is_none() && linked.exports.iter().all(|it| it.functions.is_err()) {
        manifest.services.clear();
    }
}
