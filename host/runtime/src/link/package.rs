//! Links each of a package's components, and puts the package together.

use std::sync::Arc;

use bindery_manager::{ActivitySpec, ComponentName, PackageSpec, ServiceSpec};

use super::component::{Exported, Linked, UNWIRED};
use super::entries::check_entries;
use super::entries::service_spec;
use super::{Code, Loader};
use crate::component::FunctionTable;
use crate::component::{InterfaceName, needs_async};
use crate::kernel::call::HostedObject;
use crate::kernel::package::{LoadedComponent, LoadedPackage, LoadedService};
use crate::model::Problem;
use crate::package::config::HostConfig;
use crate::package::manifest::{Manifest, Package};

impl Loader {
    /// Loads a package, or returns every problem found. It blocks while it compiles.
    pub fn load(&self, mut files: Package, code: Code) -> Result<LoadedPackage, Vec<Problem>> {
        let (providers, wires) = wiring(&files.manifest);
        let paths: Vec<_> = files.manifest.components().into_iter().cloned().collect();
        let mut problems = Vec::from_iter(files.list_assets().err());
        let (mut linked, mut unwired) = (Vec::new(), Vec::new());
        let provider = |import: &InterfaceName| {
            wires
                .iter()
                .find(|(written, _)| import.matches(written))
                .map_or(UNWIRED, |wire| wire.1)
        };
        let mut contents = Vec::new();
        // A process's components share a Store, and so an engine.
        let read: Vec<_> = paths.iter().map(|it| files.read_component(it)).collect();
        let is_async = read.iter().flatten().any(|bytes| needs_async(bytes));
        for (index, (path, bytes)) in paths.iter().zip(read).enumerate() {
            let locate = |problem| files.locate(path, problem);
            let link = |bytes: Vec<u8>| {
                let linked = self.link(&bytes, &files.manifest, code, is_async, index, provider)?;
                let may_be_recycled = linked.exports.iter().any(|it| it.is_http_handler)
                    || files.manifest.services.iter().any(|it| it.reuse.is_some());
                contents.push((may_be_recycled && !is_async).then_some(bytes));
                Ok::<_, Vec<Problem>>(linked)
            };
            match bytes.map(link) {
                Ok(Ok(mut component)) => {
                    unwired.extend(component.unwired.drain(..).map(locate));
                    linked.push(component);
                }
                Ok(Err(found)) => problems.extend(found.into_iter().map(locate)),
                Err(problem) => problems.push(problem),
            }
        }
        if linked.len() < paths.len() {
            return Err([problems, unwired].concat());
        }
        if files.manifest.bare {
            drop_unsupported_entries(&mut files.manifest, &linked[0]);
        }

        let entries = check_entries(&files, &paths, &linked);
        let mut components: Vec<_> = linked.into_iter().map(|it| it.component).collect();
        let mut reentrant = vec![None; components.len()];
        for (service, loaded) in files.manifest.services.iter().zip(&entries.services) {
            let stated = &mut reentrant[loaded.component];
            *stated = stated.iter().copied().chain(service.reentrant).min();
        }
        for (component, stated) in components.iter_mut().zip(reentrant) {
            component.reentrant = stated.unwrap_or(component.reentrant);
        }
        for spec in entries.specs.iter().filter(|it| !it.reuse) {
            let (index, component) = (spec.component, &mut components[spec.component]);
            // Nested calls would need more stacks than a worker is sure of there.
            if let Some(bytes) = contents[index].take().filter(|_| !component.reentrant) {
                component.recycled =
                    self.link_for_recycling(&bytes, &files.manifest, index, provider);
            }
        }
        let parts = Parts {
            files,
            components: components.into(),
            hosted_objects: Arc::default(),
            services: entries.services.into(),
            providers,
            activities: entries.activities,
            specs: entries.specs,
        };
        let (package, refusals) = self.configure(parts, &self.system.config());
        problems.extend(refusals.into_iter().chain(entries.problems));
        match problems.is_empty() {
            true => Ok(package),
            false => Err([problems, unwired].concat()),
        }
    }

    /// A package of system services. `objects` has one for each service of the manifest.
    pub fn load_system(&self, files: Package, objects: Vec<Arc<HostedObject>>) -> LoadedPackage {
        let entries = files.manifest.services.iter().zip(&objects).enumerate();
        let (services, specs): (Vec<_>, _) = entries
            .map(|(component, (entry, object))| {
                let (table, spec) = (&object.table, service_spec(entry, component));
                let interface = table.functions().next().map(|it| it.interface.to_string());
                let service = LoadedService {
                    name: spec.name.clone(),
                    component,
                    interfaces: interface.into_iter().filter(|it| !it.is_empty()).collect(),
                    plain: if table.descriptor.is_empty() {
                        table.clone()
                    } else {
                        FunctionTable::empty()
                    },
                    default_binder: FunctionTable::empty(),
                    handles_http: false,
                };
                (service, spec)
            })
            .unzip();
        let parts = Parts {
            files,
            components: Arc::default(),
            hosted_objects: objects.into(),
            services: services.into(),
            providers: Vec::new(),
            activities: Vec::new(),
            specs,
        };
        self.configure(parts, &self.system.config()).0
    }

    /// The same code under another config, and what that config does not allow it.
    pub fn reconfigure(
        &self,
        package: &LoadedPackage,
        config: &HostConfig,
    ) -> (LoadedPackage, Vec<Problem>) {
        let parts = Parts {
            files: package.on_disk.clone(),
            components: package.components.clone(),
            hosted_objects: package.hosted_objects.clone(),
            services: package.services.clone(),
            providers: package.providers.clone(),
            activities: package.spec.activities.clone(),
            specs: package.spec.services.clone(),
        };
        self.configure(parts, config)
    }

    fn configure(&self, parts: Parts, config: &HostConfig) -> (LoadedPackage, Vec<Problem>) {
        let settings = config.package(parts.files.name());
        let mut permissions = parts.files.manifest.uses_permissions.clone();
        permissions.retain(|permission| settings.permissions.contains(permission));
        let spec = PackageSpec {
            name: parts.files.name().into(),
            permissions: permissions.clone(),
            limits: settings.limits.for_manager(),
            foreground: Some(settings.timeouts.foreground),
            background: Some(settings.timeouts.background),
            idle: settings.timeouts.idle,
            activities: parts.activities,
            services: parts.specs,
        };
        let imports = || parts.components.iter().flat_map(|it| &it.host_imports);
        let mut capabilities = self.capabilities.all.clone();
        capabilities.retain(|capability| imports().any(|name| capability.provides(name)));
        let usage = (self.system.records().packages.get(&spec.name)).map(|it| it.usage.clone());
        let package = LoadedPackage {
            capabilities,
            shared: Default::default(),
            name: spec.name.clone(),
            on_disk: parts.files,
            settings,
            permissions,
            components: parts.components,
            hosted_objects: parts.hosted_objects,
            services: parts.services,
            providers: parts.providers,
            spec: spec.into(),
            warnings: Default::default(),
            in_flight: Default::default(),
            usage: usage.unwrap_or_default(),
            descriptors: Default::default(),
        };
        let checks = package.capabilities.iter();
        let problems = checks.flat_map(|it| it.check(&package)).collect();
        (package, problems)
    }
}

/// All of a loaded package that does not depend on the config.
struct Parts {
    files: Package,
    components: Arc<[LoadedComponent]>,
    hosted_objects: Arc<[Arc<HostedObject>]>,
    services: Arc<[LoadedService]>,
    providers: Vec<ComponentName>,
    activities: Vec<ActivitySpec>,
    specs: Vec<ServiceSpec>,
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
    } else if callbacks.service.is_none() && !linked.exports.iter().any(Exported::can_be_offered) {
        manifest.services.clear();
    }
}
