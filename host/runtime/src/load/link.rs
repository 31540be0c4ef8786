//! Compiles one component, and connects its imports to the host and to the call route.

use std::sync::Arc;

use wasmtime::Engine;
use wasmtime::component::{Component, Linker, LinkerInstance, ResourceType};

use super::survey::{Fault, Item, Survey};
use super::{
    ExportedFunction, Import, InterfaceName, LoadedComponent, Offer, Route, Style, binary,
};
use crate::code_cache::CodeCache;
use crate::os::{self, Callbacks};
use crate::parcel::define_import;
use crate::process::{GuestStore, add_wasi, is_wasi};
use crate::route::{Site, call_import};
use crate::{Config, Guest, os_limits};

/// The provider of a plain import that `[uses]` does not name. Such a package is never run.
pub(super) const UNWIRED: usize = usize::MAX;

/// An interface that the embedding program provides.
pub(crate) struct HostInterface {
    pub name: String,
    pub permission: Option<String>,
}

pub(crate) struct Loader {
    pub config: Config,
    pub cache: CodeCache,
    /// What every component may import.
    pub linker: Linker<Guest>,
    pub host_interfaces: Vec<HostInterface>,
}

/// A component, and what it exports that a service might offer.
pub(super) struct Linked {
    pub component: LoadedComponent,
    pub exports: Vec<Exported>,
    /// The permissions that its imports need, each with the interface.
    pub needs: Vec<(String, String)>,
}

pub(super) struct Exported {
    pub name: InterfaceName,
    pub is_binder: bool,
    /// Indices into the component's exports.
    pub functions: Result<std::ops::Range<usize>, Fault>,
}

impl Loader {
    pub fn base_linker(engine: &Engine) -> wasmtime::Result<Linker<Guest>> {
        let mut linker = Linker::new(engine);
        add_wasi(&mut linker)?;
        os::add_to_linker(&mut linker)?;
        Ok(linker)
    }

    fn host_interface(&self, name: &InterfaceName) -> Option<&HostInterface> {
        self.host_interfaces
            .iter()
            .find(|interface| name.answers_to(&interface.name))
    }

    fn compile(&self, bytes: &[u8]) -> Result<Component, Fault> {
        let error = match self.cache.load(self.linker.engine(), bytes) {
            Ok((component, _)) => return Ok(component),
            Err(error) => error,
        };
        if let Some(help) = os_limits::help(&error).strip_prefix("; ") {
            return Err((format!("cannot compile it: {error:#}"), help.to_owned()));
        }
        Err(match binary::async_functions(bytes).as_slice() {
            [] => (
                format!("this is not a component that can be run: {error:#}"),
                "build it again, for WASI 0.2".into(),
            ),
            found => (
                format!("`async` functions are not supported: {}", found.join(", ")),
                "declare them as plain `func`s, and build for WASI 0.2".into(),
            ),
        })
    }

    /// `index` is the component's place in its package. `provider` finds a plain import's.
    pub(super) fn link(
        &self,
        bytes: &[u8],
        index: usize,
        provider: impl Fn(&InterfaceName) -> usize,
    ) -> Result<Linked, Vec<Fault>> {
        let component = self.compile(bytes).map_err(|fault| vec![fault])?;
        let Survey {
            imports,
            exports,
            host_imports,
            callbacks,
        } = Survey::of(&component, |name| {
            is_wasi(name.as_str())
                || name.as_str().starts_with(os::PACKAGE)
                || self.host_interface(name).is_some()
        });
        let routed = imports
            .iter()
            .chain(exports.iter().filter(|item| item.is_binder));
        let faults: Vec<_> = routed.filter_map(|item| item.fault.clone()).collect();
        if !faults.is_empty() {
            return Err(faults);
        }

        let mut linker = self.linker.clone();
        let imports = define_imports(&mut linker, imports, index, provider).map_err(mismatch)?;
        let pre = linker.instantiate_pre(&component).map_err(mismatch)?;
        let callbacks = find_callbacks(&linker, &component, &callbacks)?;

        let imports_from = |prefix| {
            host_imports
                .iter()
                .any(|name| name.as_str().starts_with(prefix))
        };
        let mut loaded = LoadedComponent {
            pre,
            callbacks,
            imports,
            exports: Vec::new(),
            binder_offers: Vec::new(),
            reentrant: imports_from(os::PACKAGE) && !binary::is_javascript(bytes),
            uses_files: imports_from("wasi:filesystem/"),
            uses_host_interfaces: (host_imports.iter())
                .any(|name| self.host_interface(name).is_some()),
            memories: component
                .resources_required()
                .map_or(1, |needs| needs.num_memories as usize),
        };
        let exports = exports
            .into_iter()
            .map(|item| loaded.add_export(&component, item))
            .collect();
        let needs = host_imports.iter().filter_map(|name| {
            Some((
                self.host_interface(name)?.permission.clone()?,
                name.to_string(),
            ))
        });
        Ok(Linked {
            component: loaded,
            exports,
            needs: needs.collect(),
        })
    }
}

fn mismatch(error: wasmtime::Error) -> Vec<Fault> {
    let message = format!("its imports do not fit this host: {error:#}");
    vec![(
        message,
        "build it against this host's WIT: bindery:os 0.1 and WASI 0.2".into(),
    )]
}

fn find_callbacks(
    linker: &Linker<Guest>,
    component: &Component,
    names: &[InterfaceName],
) -> Result<Callbacks, Vec<Fault>> {
    let linked = linker
        .substituted_component_type(component)
        .map_err(mismatch)?;
    let mut callbacks = Callbacks::default();
    let faults = names.iter().filter_map(|name| {
        let cause = callbacks.add(component, &linked, name).err()?;
        let cure =
            "build it against an unchanged copy of this host's WIT, which `bindery new` writes";
        Some((
            format!("its export {name} has the wrong shape: {cause}"),
            cure.to_owned(),
        ))
    });
    let faults: Vec<_> = faults.collect();
    if faults.is_empty() {
        Ok(callbacks)
    } else {
        Err(faults)
    }
}

fn define_imports(
    linker: &mut Linker<Guest>,
    items: Vec<Item>,
    component: usize,
    provider: impl Fn(&InterfaceName) -> usize,
) -> wasmtime::Result<Vec<Import>> {
    let mut imports = Vec::new();
    for item in items {
        let mut place: LinkerInstance<Guest> = if item.interface.is_world() {
            linker.root()
        } else {
            linker.instance(item.interface.as_str())?
        };
        for (name, number) in &item.resources {
            place.resource(
                name,
                ResourceType::host_dynamic(*number),
                |mut store: GuestStore, rep| store.data_mut().handles.remove(rep).map(drop),
            )?;
        }
        for function in item.functions {
            let site = Site {
                component,
                import: imports.len(),
            };
            let route = match function.style {
                Style::TwoWay => Route::TwoWay,
                Style::OneWay => Route::OneWay,
                Style::Plain => Route::Uses(provider(&item.name)),
            };
            define_import(
                &mut place,
                &function.name,
                &function.signature,
                move |store, lifted| call_import(store, site, route, lifted),
            )?;
            imports.push(Import {
                name: item.name.clone(),
                function,
                route,
            });
        }
    }
    Ok(imports)
}

impl LoadedComponent {
    fn add_export(&mut self, component: &Component, item: Item) -> Exported {
        let first = self.exports.len();
        let interface = component.get_export_index(None, item.interface.as_str());
        for function in item.functions {
            if let Some(place) = component.get_export_index(interface.as_ref(), &function.name) {
                self.exports.push(ExportedFunction {
                    function: Arc::new(function),
                    place,
                });
            }
        }
        let functions = first..self.exports.len();
        if item.is_binder {
            let offer = self.offer(item.name.unversioned(), functions.clone());
            self.binder_offers.push((item.name.clone(), offer));
        }
        Exported {
            name: item.name,
            is_binder: item.is_binder,
            functions: item.fault.map_or(Ok(functions), Err),
        }
    }

    pub(super) fn offer(
        &self,
        descriptor: &str,
        exports: impl Iterator<Item = usize>,
    ) -> Arc<Offer> {
        Offer::new(
            descriptor,
            exports
                .map(|index| (index, self.exports[index].function.clone()))
                .collect(),
        )
    }
}
