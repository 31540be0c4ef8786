//! Reads which interfaces a component imports and exports, and of which kind each is.

use std::sync::Arc;

use bindery_parcel::types::{ErrorType, Origin, ResourceInfo, SignatureReader};
use rustc_hash::{FxHashMap, FxHashSet};
use wasmtime::Engine;
use wasmtime::component::types::{ComponentFunc, ComponentItem};
use wasmtime::component::{Component, ResourceType};

use super::{Callbacks, Function, InterfaceName, Matching, Style};
use crate::model::Problem;
use crate::package::manifest::Use;

/// An interface, or one function or resource that a world names directly.
///
/// For `import near: example:maps/source`, `name` and `instance` are `near`, and `interface` is
/// `example:maps/source`. For `import get-time: func()`, only `name` is not empty.
pub(crate) struct Item {
    /// As `[uses]` and `interfaces` spell it.
    pub name: InterfaceName,
    /// The instance that holds it in the component. Empty for what a world names directly.
    pub instance: InterfaceName,
    /// The interface that it stands for between processes.
    pub interface: InterfaceName,
    /// The imported resources that first appear here, with their numbers.
    pub resources: Vec<(String, u32)>,
    /// Each with its name in the component.
    pub functions: Vec<(String, Function)>,
    /// Whether a `[uses]` line names it.
    pub is_wired: bool,
    /// Why it cannot be called between processes, if it cannot.
    pub problem: Option<Problem>,
    /// Whether all its functions take a binder first.
    pub is_binder: bool,
}

#[derive(Default)]
pub(crate) struct ComponentInterfaces {
    pub imports: Vec<Item>,
    pub exports: Vec<Item>,
    pub host_imports: Vec<InterfaceName>,
    pub callbacks: Vec<InterfaceName>,
}

struct Members {
    name: InterfaceName,
    instance: InterfaceName,
    interface: InterfaceName,
    matching: Matching,
    /// The name that `[uses]` gives a lone function.
    function_name: Option<String>,
    is_wired: bool,
    resources: Vec<(String, ResourceType)>,
    functions: Vec<(String, ComponentFunc)>,
}

impl Members {
    fn of(engine: &Engine, name: &str, item: ComponentItem) -> Self {
        let (interface, members) = match item {
            ComponentItem::ComponentInstance(instance) => {
                let members = instance
                    .exports(engine)
                    .map(|(name, it)| (name.to_owned(), it.ty));
                (InterfaceName::new(name), members.collect())
            }
            item => (InterfaceName::default(), vec![(name.to_owned(), item)]),
        };
        // A world's own resource is wired as a whole, by its name.
        let name = match name.split_once(']') {
            Some((_, member)) => member.split('.').next().unwrap_or(member),
            None => name,
        };
        let mut found = Self {
            name: InterfaceName::new(name),
            instance: interface.clone(),
            interface,
            matching: Matching::Exact,
            function_name: None,
            is_wired: false,
            resources: Vec::new(),
            functions: Vec::new(),
        };
        for (name, member) in members {
            match member {
                ComponentItem::Resource(resource) => found.resources.push((name, resource)),
                ComponentItem::ComponentFunc(function) => found.functions.push((name, function)),
                _ => {}
            }
        }
        found
    }

    /// Decides which exports this import calls: those that its `[uses]` line names, or else those
    /// of the interface that it `implements`.
    fn choose_target(&mut self, implements: Option<&str>, line: Option<&Use>) {
        self.is_wired = line.is_some();
        if let Some(implements) = implements {
            self.interface = InterfaceName::new(implements);
        }
        if self.instance.is_world() && self.resources.is_empty() {
            self.function_name = line.and_then(|it| Some(it.function.as_ref()?.value.clone()));
        }
        match line.and_then(|it| it.interface.as_deref()) {
            Some(written) if !self.interface.matches(written) => {
                self.interface = InterfaceName::new(written);
                if self.interface.version().is_none() {
                    self.matching = Matching::AnyVersion;
                }
            }
            None if !self.interface.is_world() && self.interface.package().is_none() => {
                self.matching = Matching::InterfaceWith(Arc::default());
            }
            _ => {}
        }
    }

    /// Whether this export was there only so that a toolchain could initialise the component
    /// while building it.
    fn is_for_toolchain(&self) -> bool {
        let [(function, ty)] = &self.functions[..] else {
            return false;
        };
        match (self.interface.as_str(), function.as_str()) {
            // componentize-py
            ("exports", "init") => ty.params().any(|(name, _)| name == "symbols"),
            ("", "wizer-initialize" | "component-init") => ty.params().len() == 0,
            _ => false,
        }
    }
}

/// Each resource is named after the interface in which it first appears.
#[derive(Default)]
struct Resources(Vec<(ResourceType, Arc<ResourceInfo>)>);

impl Resources {
    fn get(&self, ty: ResourceType) -> Option<Arc<ResourceInfo>> {
        self.0
            .iter()
            .find(|(known, _)| *known == ty)
            .map(|(_, info)| info.clone())
    }

    /// Records the resources not seen before, and returns them with their numbers.
    fn add(&mut self, members: &Members, origin: impl Fn(u32) -> Origin) -> Vec<(String, u32)> {
        let mut added = Vec::new();
        for (resource, ty) in &members.resources {
            if self.get(*ty).is_none() {
                let (name, number) = (
                    format!("{}.{resource}", members.interface.unversioned()),
                    self.0.len() as u32,
                );
                let origin = if name == "bindery:os/ipc.binder" {
                    Origin::Binder
                } else {
                    origin(number)
                };
                self.0.push((*ty, Arc::new(ResourceInfo { name, origin })));
                added.push((resource.clone(), number));
            }
        }
        added
    }
}

impl ComponentInterfaces {
    /// `is_host_import` is also told whether any function of the import's WIT package is imported.
    pub fn of(
        component: &Component,
        uses: &[Use],
        is_host_import: impl Fn(&InterfaceName, bool) -> bool,
    ) -> Self {
        let (engine, ty) = (component.engine(), component.component_type());
        let (mut interfaces, mut resources) = (Self::default(), Resources::default());
        let (mut imports, mut exports) = (Vec::new(), Vec::new());
        let imported = ty.imports(engine);
        let imported = imported.map(|(name, it)| (it.implements, Members::of(engine, name, it.ty)));
        let imported: Vec<_> = imported.collect();
        let with_functions = imported.iter().filter(|(_, it)| !it.functions.is_empty());
        let called: FxHashSet<_> = (with_functions.filter_map(|(_, it)| it.name.package()))
            .map(str::to_owned)
            .collect();
        for (implements, mut members) in imported {
            let is_called = members.name.package().is_some_and(|it| called.contains(it));
            if is_host_import(&members.name, is_called) {
                resources.add(&members, |_| Origin::Host);
                interfaces.host_imports.push(members.name);
            } else {
                let line = uses
                    .iter()
                    .find(|it| members.name.matches(&it.import.value));
                members.choose_target(implements, line);
                imports.push((resources.add(&members, Origin::Imported), members));
            }
        }
        let mut exporters = FxHashMap::<_, usize>::default();
        for (name, item) in ty.exports(engine) {
            *exporters
                .entry(item.implements.unwrap_or(name))
                .or_default() += 1;
        }
        for (name, item) in ty.exports(engine) {
            let mut members = Members::of(engine, name, item.ty);
            // Several exports of one interface can be told apart only by their own names.
            if let Some(implements) = item.implements.filter(|it| exporters[it] == 1) {
                members.interface = InterfaceName::new(implements);
            }
            resources.add(&members, Origin::Defined);
            if Callbacks::is_callback(&members.name) {
                interfaces.callbacks.push(members.name);
            } else if !members.functions.is_empty() && !members.is_for_toolchain() {
                exports.push(members);
            }
        }
        let resolve = |ty| resources.get(ty);
        let mut reader = SignatureReader::new(&resolve);
        interfaces.imports = imports
            .into_iter()
            .map(|(new, members)| Item::read(members, new, &mut reader))
            .collect();
        interfaces.exports = exports
            .into_iter()
            .map(|members| Item::read(members, Vec::new(), &mut reader))
            .collect();
        interfaces
    }
}

impl Item {
    /// Whether it is an import that needs a `[uses]` line, and has none.
    pub fn is_unwired(&self) -> bool {
        !self.is_wired && !self.is_binder && (!self.functions.is_empty() || self.problem.is_some())
    }

    fn read(members: Members, resources: Vec<(String, u32)>, reader: &mut SignatureReader) -> Self {
        let mut item = Self {
            name: members.name,
            instance: members.instance,
            interface: members.interface,
            is_wired: members.is_wired,
            resources,
            functions: Vec::new(),
            problem: None,
            is_binder: false,
        };
        item.problem = item.read_functions(members.functions, reader).err();
        // A binder says what it is, so it is never matched by its types alone.
        if !item.is_binder {
            let mut matching = members.matching;
            if let Matching::InterfaceWith(needed) = &mut matching {
                let functions = item.functions.iter();
                *needed = Arc::new(
                    functions
                        .map(|(name, it)| (name.clone(), it.signature.digest()))
                        .collect(),
                );
            }
            for (_, function) in &mut item.functions {
                if let Some(name) = members.function_name.clone() {
                    let (interface, signature) =
                        (item.interface.clone(), function.signature.clone());
                    let is_async = function.is_async;
                    *function = Function::new(interface, name, signature, function.style);
                    function.is_async = is_async;
                }
                function.matching = matching.clone();
            }
        }
        item
    }

    fn read_functions(
        &mut self,
        functions: Vec<(String, ComponentFunc)>,
        reader: &mut SignatureReader,
    ) -> Result<(), Problem> {
        let (name, interface) = (&self.name, &self.interface);
        let mut signatures = Vec::new();
        for (function, ty) in functions {
            let signature = reader.read(&ty).map_err(|cause| {
                let message =
                    format!("`{function}` of {name} cannot be called between processes: {cause}");
                Problem::new(message).with_help("pass plain values, binders or your own resources")
            })?;
            signatures.push((function, signature, ty.async_()));
        }
        self.is_binder = !self.instance.is_world()
            && !signatures.is_empty()
            && signatures.iter().all(|(_, it, _)| it.takes_binder_first());
        for (function, signature, is_async) in signatures {
            let style = match &signature.result {
                _ if !self.is_binder => Style::Plain,
                None => Style::OneWay,
                Some(_) if signature.error_type() == ErrorType::Remote => Style::TwoWay,
                Some(result) => {
                    let message = format!(
                        "`{function}` of the binder interface {name} returns `{result}`, so a failed call has no answer"
                    );
                    let help = "return `result<T, remote-error>`, or nothing for a one-way call";
                    return Err(Problem::new(message).with_help(help));
                }
            };
            let mut routed = Function::new(interface.clone(), function.clone(), signature, style);
            routed.is_async = is_async;
            self.functions.push((function, routed));
        }
        Ok(())
    }
}
