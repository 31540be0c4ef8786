//! Compiles one component, and connects its imports to the host and to the call route.

use std::sync::Arc;

use bindery_parcel::define_import;
use wasmtime::component::{Component, Linker, LinkerInstance, ResourceType};

use crate::component::interfaces::{ComponentInterfaces, Item};
use crate::component::{Callbacks, InterfaceName, OS_PACKAGE, Style, binary};
use crate::kernel::call::{ImportSite, call_import};
use crate::kernel::package::{ExportedFunction, Import, LoadedComponent, Route};
use crate::kernel::process::{Guest, GuestStore};
use crate::link::Loader;
use crate::model::{Problem, os_limits};

/// The provider index of a plain import that `[uses]` does not name. Such a package never runs.
pub(super) const UNWIRED: usize = usize::MAX;

/// A component, and what it exports that a service might offer.
pub(super) struct Linked {
    pub component: LoadedComponent,
    pub exports: Vec<Exported>,
}

pub(super) struct Exported {
    pub name: InterfaceName,
    pub is_binder: bool,
    /// Indices into the component's exports.
    pub functions: Result<std::ops::Range<usize>, Problem>,
}

impl Loader {
    fn compile(&self, bytes: &[u8]) -> Result<Component, Problem> {
        let error = match self.cache.load(self.capabilities.linker.engine(), bytes) {
            Ok((component, _)) => return Ok(component),
            Err(error) => error,
        };
        if let Some(help) = os_limits::help(&error).strip_prefix("; ") {
            return Err(Problem::new(format!("cannot compile it: {error:#}")).with_help(help));
        }
        Err(match binary::async_functions(bytes).as_slice() {
            [] => Problem::new(format!(
                "this is not a component that can be run: {error:#}"
            ))
            .with_help("build it again, for WASI 0.2"),
            found => Problem::new(format!(
                "`async` functions are not supported: {}",
                found.join(", ")
            ))
            .with_help("declare them as plain `func`s, and build for WASI 0.2"),
        })
    }

    /// `index` is the component's index in its package. `provider` finds a plain import's provider.
    pub(super) fn link(
        &self,
        bytes: &[u8],
        index: usize,
        provider: impl Fn(&InterfaceName) -> usize,
    ) -> Result<Linked, Vec<Problem>> {
        let component = self.compile(bytes).map_err(|problem| vec![problem])?;
        let ComponentInterfaces {
            imports,
            exports,
            host_imports,
            callbacks,
        } = ComponentInterfaces::of(&component, |name| {
            self.capabilities.all.iter().any(|it| it.provides(name))
        });
        let routed = imports
            .iter()
            .chain(exports.iter().filter(|item| item.is_binder));
        let problems: Vec<_> = routed.filter_map(|item| item.problem.clone()).collect();
        if !problems.is_empty() {
            return Err(problems);
        }

        let mut linker = self.capabilities.linker.clone();
        let imports = define_imports(&mut linker, imports, index, provider).map_err(mismatch)?;
        let pre = linker.instantiate_pre(&component).map_err(mismatch)?;
        let callbacks = find_callbacks(&linker, &component, &callbacks)?;

        let imports_os = (host_imports.iter()).any(|name| name.as_str().starts_with(OS_PACKAGE));
        let mut loaded = LoadedComponent {
            pre,
            callbacks,
            imports,
            exports: Vec::new(),
            binder_tables: Vec::new(),
            reentrant: imports_os && !binary::is_javascript(bytes),
            host_imports,
            memories: component
                .resources_required()
                .map_or(1, |needs| needs.num_memories as usize),
        };
        let exports = exports
            .into_iter()
            .map(|item| add_export(&mut loaded, &component, item))
            .collect();
        Ok(Linked {
            component: loaded,
            exports,
        })
    }
}

fn mismatch(error: wasmtime::Error) -> Vec<Problem> {
    let message = format!("its imports do not fit this host: {error:#}");
    let help = "build it against this host's WIT: bindery:os 0.1 and WASI 0.2";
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

fn define_imports(
    linker: &mut Linker<Guest>,
    items: Vec<Item>,
    component: usize,
    provider: impl Fn(&InterfaceName) -> usize,
) -> wasmtime::Result<Vec<Import>> {
    let mut imports = Vec::new();
    for item in items {
        let mut instance: LinkerInstance<Guest> = if item.interface.is_world() {
            linker.root()
        } else {
            linker.instance(item.interface.as_str())?
        };
        for (name, number) in &item.resources {
            instance.resource(
                name,
                ResourceType::host_dynamic(*number),
                |mut store: GuestStore, rep| store.data_mut().handles.remove(rep).map(drop),
            )?;
        }
        for function in item.functions {
            let site = ImportSite {
                component,
                import: imports.len(),
            };
            let route = match function.style {
                Style::TwoWay => Route::TwoWay,
                Style::OneWay => Route::OneWay,
                Style::Plain => Route::Uses(provider(&item.name)),
            };
            define_import(
                &mut instance,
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

fn add_export(loaded: &mut LoadedComponent, component: &Component, item: Item) -> Exported {
    let first = loaded.exports.len();
    let interface = component.get_export_index(None, item.interface.as_str());
    for function in item.functions {
        if let Some(index) = component.get_export_index(interface.as_ref(), &function.name) {
            loaded.exports.push(ExportedFunction {
                function: Arc::new(function),
                index,
            });
        }
    }
    let functions = first..loaded.exports.len();
    if item.is_binder {
        let table = loaded.function_table(item.name.unversioned(), functions.clone());
        loaded.binder_tables.push((item.name.clone(), table));
    }
    Exported {
        name: item.name,
        is_binder: item.is_binder,
        functions: item.problem.map_or(Ok(functions), Err),
    }
}
