//! Reads which interfaces a component imports and exports, and of which kind each is.

use std::sync::Arc;

use bindery_parcel::types::{ErrorType, Origin, ResourceInfo, SignatureReader};
use wasmtime::Engine;
use wasmtime::component::types::{ComponentFunc, ComponentItem};
use wasmtime::component::{Component, ResourceType};

use super::{Callbacks, Function, InterfaceName, Style};
use crate::model::Problem;

/// An interface, or one function or resource that a world names directly.
pub(crate) struct Item {
    /// As `[uses]` and `interfaces` spell it.
    pub name: InterfaceName,
    /// Empty for what a world names directly.
    pub interface: InterfaceName,
    /// The imported resources that first appear here, with their numbers.
    pub resources: Vec<(String, u32)>,
    pub functions: Vec<Function>,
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
    interface: InterfaceName,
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
            interface,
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
    pub fn of(component: &Component, is_host_import: impl Fn(&InterfaceName) -> bool) -> Self {
        let (engine, ty) = (component.engine(), component.component_type());
        let (mut interfaces, mut resources) = (Self::default(), Resources::default());
        let (mut imports, mut exports) = (Vec::new(), Vec::new());
        for (name, item) in ty.imports(engine) {
            let members = Members::of(engine, name, item.ty);
            if is_host_import(&members.name) {
                resources.add(&members, |_| Origin::Host);
                interfaces.host_imports.push(members.name);
            } else {
                imports.push((resources.add(&members, Origin::Imported), members));
            }
        }
        for (name, item) in ty.exports(engine) {
            let members = Members::of(engine, name, item.ty);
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
    fn read(members: Members, resources: Vec<(String, u32)>, reader: &mut SignatureReader) -> Self {
        let mut item = Self {
            name: members.name,
            interface: members.interface,
            resources,
            functions: Vec::new(),
            problem: None,
            is_binder: false,
        };
        item.problem = item.read_functions(members.functions, reader).err();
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
            signatures.push((function, signature));
        }
        self.is_binder = !interface.is_world()
            && !signatures.is_empty()
            && signatures.iter().all(|(_, it)| it.takes_binder_first());
        for (function, signature) in signatures {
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
            let function = Function::new(interface.clone(), function, signature, style);
            self.functions.push(function);
        }
        Ok(())
    }
}
