//! Connects one component's imports to the host and to the call route.

use std::sync::Arc;

use bindery_parcel::{define_async_import, define_import};
use wasmtime::component::{Component, Linker, LinkerInstance, ResourceType};

use super::code::Compiled;
use super::{Code, Loader, missing};
use crate::component::interfaces::{ComponentInterfaces, Item};
use crate::component::{Callbacks, InterfaceName, OS_PACKAGE, Style, binary};
use crate::kernel::call::{ImportSite, call_async_import, call_import};
use crate::kernel::package::{ExportedFunction, Import, LoadedComponent, Route};
use crate::kernel::process::{Guest, GuestStore};
use crate::model::Problem;
use crate::package::manifest::Manifest;

/// The provider index of a plain import that `[uses]` does not name. Such a package never runs.
pub(super) const UNWIRED: usize = usize::MAX;

/// A component, and what it exports that a service might offer.
pub(super) struct Linked {
    pub component: LoadedComponent,
    pub exports: Vec<Exported>,
    /// A problem for each import that lacks a `[uses]` line, for the report of a package that fails
    /// to link. If it does link, [`Wiring`](super::Wiring) reports them, and can name a provider.
    pub unwired: Vec<Problem>,
}

pub(super) struct Exported {
    pub name: InterfaceName,
    pub is_binder: bool,
    /// Indices into the component's exports.
    pub functions: Result<std::ops::Range<usize>, Problem>,
    /// Whether a listener can call it. It then has no functions for other callers.
    pub is_http_handler: bool,
}

impl Exported {
    pub fn can_be_offered(&self) -> bool {
        self.functions.is_ok() || self.is_http_handler
    }
}

impl Loader {
    /// `index` is the component's index in its package. `provider` finds a plain import's provider.
    pub(super) fn link(
        &self,
        bytes: &[u8],
        manifest: &Manifest,
        code: Code,
        is_async: bool,
        index: usize,
        provider: impl Fn(&InterfaceName) -> usize,
    ) -> Result<Linked, Vec<Problem>> {
        let linker = self.linker(is_async)?;
        let compiled = self.compile(linker.engine(), bytes, manifest, code)?;
        self.link_in(linker, compiled, bytes, manifest, index, provider)
    }

    pub(super) fn link_in(
        &self,
        linker: &Linker<Guest>,
        compiled: Compiled,
        bytes: &[u8],
        manifest: &Manifest,
        index: usize,
        provider: impl Fn(&InterfaceName) -> usize,
    ) -> Result<Linked, Vec<Problem>> {
        let Compiled {
            component,
            is_outline,
        } = compiled;
        let ComponentInterfaces {
            imports,
            exports,
            host_imports,
            callbacks,
        } = ComponentInterfaces::of(&component, &manifest.uses, |name, is_called| {
            self.capabilities.provide(name, is_called, &manifest.uses)
        });
        let unwired = imports.iter().filter(|it| it.is_unwired());
        let unwired = missing::imports(unwired.map(|it| &it.name), manifest);
        let only_types = imports.iter().filter(|it| it.functions.is_empty());
        let type_imports = only_types.map(|it| it.name.clone()).collect();
        let mut problems = unroutable(&imports, &exports);
        let is_async = linker.engine().get_concurrency_support();
        let refusals = host_imports.iter();
        let refusals = refusals.filter_map(|it| self.capabilities.refusal(it, is_async));
        let refusals: Vec<_> = refusals.collect();
        if !refusals.is_empty() {
            return Err(refusals);
        }
        let mut linker = linker.clone();
        // A `[uses]` line may take the place of a capability.
        linker.allow_shadowing(true);
        let imports = define_imports(&mut linker, imports, index, provider).map_err(mismatch)?;
        // An import that could not be read has no definition, and would only be reported again.
        let linked = (imports.are_complete).then(|| {
            let pre = linker.instantiate_pre(&component).map_err(mismatch)?;
            Ok((pre, find_callbacks(&linker, &component, &callbacks)?))
        });
        let (pre, callbacks) = match linked {
            Some(Ok(linked)) if problems.is_empty() => linked,
            failed => {
                problems.extend(
                    failed
                        .and_then(Result::<_, Vec<_>>::err)
                        .unwrap_or_default(),
                );
                problems.extend(unwired);
                return Err(problems);
            }
        };

        let imports_os = (host_imports.iter()).any(|name| name.as_str().starts_with(OS_PACKAGE));
        let mut loaded = LoadedComponent {
            pre,
            callbacks,
            imports: imports.defined,
            exports: Vec::new(),
            binder_tables: Vec::new(),
            reentrant: imports_os && !binary::is_javascript(bytes),
            host_imports,
            type_imports,
            is_outline,
            is_async,
            recycled: None,
        };
        let exports = exports.into_iter().map(|item| {
            let mut export = add_export(&mut loaded, &component, item);
            export.is_http_handler = Callbacks::is_http_handler(&export.name)
                && add_callbacks(&mut loaded.callbacks, &linker, &component, &export.name);
            export
        });
        let exports = exports.collect();
        Ok(Linked {
            component: loaded,
            exports,
            unwired,
        })
    }
}

/// Why functions cannot be called between processes, where that is the thing to put right.
fn unroutable(imports: &[Item], exports: &[Item]) -> Vec<Problem> {
    // For a standard interface that the host lacks, its being missing says more.
    let is_missing = |it: &Item| it.is_unwired() && it.name.as_str().starts_with("wasi:");
    let imports = imports.iter().filter(|it| !is_missing(it));
    let routed = imports.chain(exports.iter().filter(|it| it.is_binder));
    routed.filter_map(|it| it.problem.clone()).collect()
}

fn mismatch(error: wasmtime::Error) -> Vec<Problem> {
    let message = format!("its imports do not fit this host: {error:#}");
    let help = "build it against this host's WIT: an unchanged copy of that interface, without unstable features";
    vec![Problem::new(message).with_help(help)]
}

fn find_callbacks(
    linker: &Linker<Guest>,
    component: &Component,
    names: &[InterfaceName],
) -> Result<Callbacks, Vec<Problem>> {
    let linked = linker
        .substituted_component_type(component)
        .map_err(mismatch)?;
    let mut callbacks = Callbacks::default();
    let problems = names.iter().filter_map(|name| {
        let cause = callbacks.add(component, &linked, name).err()?;
        let help =
            "build it against an unchanged copy of this host's WIT, which `bindery new` writes";
        Some(
            Problem::new(format!("its export {name} has the wrong shape: {cause}")).with_help(help),
        )
    });
    let problems: Vec<_> = problems.collect();
    if problems.is_empty() {
        Ok(callbacks)
    } else {
        Err(problems)
    }
}

/// Returns whether the host can call this export.
fn add_callbacks(
    callbacks: &mut Callbacks,
    linker: &Linker<Guest>,
    component: &Component,
    name: &InterfaceName,
) -> bool {
    let linked = linker.substituted_component_type(component);
    linked.is_ok_and(|it| callbacks.add(component, &it, name).is_ok())
}

struct Imports {
    defined: Vec<Import>,
    /// False if the functions of some import could not be read.
    are_complete: bool,
}

fn define_imports(
    linker: &mut Linker<Guest>,
    items: Vec<Item>,
    component: usize,
    provider: impl Fn(&InterfaceName) -> usize,
) -> wasmtime::Result<Imports> {
    let are_complete = items.iter().all(|it| it.problem.is_none());
    let mut imports = Vec::new();
    for item in items {
        let mut instance: LinkerInstance<Guest> = if item.instance.is_world() {
            linker.root()
        } else {
            linker.instance(item.instance.as_str())?
        };
        for (name, number) in &item.resources {
            instance.resource(
                name,
                ResourceType::host_dynamic(*number),
                |mut store: GuestStore, rep| store.data_mut().handles.remove(rep).map(drop),
            )?;
        }
        for (name, function) in item.functions {
            let site = ImportSite {
                component,
                import: imports.len(),
            };
            let route = match function.style {
                Style::TwoWay => Route::TwoWay,
                Style::OneWay => Route::OneWay,
                Style::Plain => Route::Uses(provider(&item.name)),
            };
            let signature = &function.signature;
            match function.is_async {
                true => define_async_import(&mut instance, &name, signature, move |it, lifted| {
                    Box::pin(call_async_import(it, site, route, lifted))
                }),
                false => define_import(&mut instance, &name, signature, move |store, lifted| {
                    call_import(store, site, route, lifted)
                }),
            }?;
            imports.push(Import {
                name: item.name.clone(),
                function,
                route,
            });
        }
    }
    Ok(Imports {
        defined: imports,
        are_complete,
    })
}

fn add_export(loaded: &mut LoadedComponent, component: &Component, item: Item) -> Exported {
    let first = loaded.exports.len();
    let interface = component.get_export_index(None, item.instance.as_str());
    for (name, function) in item.functions {
        if let Some(index) = component.get_export_index(interface.as_ref(), &name) {
            loaded.exports.push(ExportedFunction {
                function: Arc::new(function),
                index,
            });
        }
    }
    let functions = first..loaded.exports.len();
    if item.is_binder {
        let table = loaded.function_table(item.interface.unversioned(), functions.clone());
        loaded.binder_tables.push((item.interface.clone(), table));
    }
    Exported {
        name: match item.instance.is_world() {
            true => item.name,
            false => item.interface,
        },
        is_binder: item.is_binder,
        functions: item.problem.map_or(Ok(functions), Err),
        is_http_handler: false,
    }
}
