//! Reads, from a package's components, the WIT that its clients need.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use bindery::{Package, PackageInfo};
use wit_component::WitPrinter;
use wit_parser::{
    FunctionKind, Handle, InterfaceId, Resolve, Type, TypeDefKind, TypeId, TypeOwner, WorldItem,
};

pub const OS_PACKAGE: &str = "bindery:os";

pub struct Interface {
    /// Such as `example:calc`.
    pub package: String,
    pub version: Option<String>,
    pub name: String,
    /// A whole WIT file that declares just this interface.
    pub wit: String,
    pub role: Role,
    pub is_binder: bool,
    pub has_functions: bool,
    /// Its first function that is not a resource's, with the names of the parameters but the binder.
    pub example: Option<(String, Vec<String>)>,
    pub is_example_async: bool,
    /// The functions that the client's language cannot call, since they pass streams or futures.
    pub left_out: Vec<String>,
}

#[derive(Clone, PartialEq, PartialOrd)]
pub enum Role {
    /// Another interface uses its types.
    Types,
    /// The package calls it, on an object that a client may have given.
    Callback,
    /// This service offers it.
    Offered(String),
}

impl Interface {
    /// Such as `example:calc/compute`.
    pub fn id(&self) -> String {
        format!("{}/{}", self.package, self.name)
    }

    pub fn versioned_id(&self) -> String {
        let version = self.version.as_ref().map(|it| format!("@{it}"));
        self.id() + &version.unwrap_or_default()
    }
}

/// The interfaces of the exported services, the callbacks, and all whose types those use.
///
/// Unless the client `can_await`, `async` functions become plain ones, which reach the same exports.
pub fn of(package: &Package, info: &PackageInfo, can_await: bool) -> Result<Vec<Interface>> {
    let mut roles = BTreeMap::from_iter(info.calls.iter().map(|it| (it, Role::Callback)));
    // Where two services offer one interface, the first wins.
    for service in info.services.iter().rev().filter(|it| it.exported) {
        roles.extend(
            service
                .interfaces
                .iter()
                .map(|it| (it, Role::Offered(service.name.clone()))),
        );
    }
    let mut found = BTreeMap::<String, (usize, Interface)>::new();
    for path in package.component_paths() {
        let Some((resolve, world)) = decode(&path)? else {
            continue;
        };
        let world = &resolve.worlds[world];
        let items = world.exports.values().chain(world.imports.values());
        let mut wanted: Vec<_> = (items.filter_map(|item| match item {
            WorldItem::Interface { id, .. } => {
                Some((*id, roles.get(&resolve.id_of(*id)?)?.clone()))
            }
            _ => None,
        }))
        .collect();
        let mut next = 0;
        while let Some((id, role)) = wanted.get(next).cloned() {
            next += 1;
            let Some(interface) =
                describe(&resolve, id, role, can_await)?.filter(|it| it.package != OS_PACKAGE)
            else {
                continue;
            };
            for used in resolve.interface_direct_deps(id) {
                if wanted.iter().all(|(known, _)| *known != used) {
                    wanted.push((used, Role::Types));
                }
            }
            // A component imports only the functions that it calls, so the fullest copy is kept.
            let size = resolve.interfaces[id].functions.len() + resolve.interfaces[id].types.len();
            let key = interface.versioned_id();
            let mut best = (size, interface);
            if let Some(other) = found.remove(&key) {
                let role = if other.1.role > best.1.role {
                    &other.1.role
                } else {
                    &best.1.role
                }
                .clone();
                best = if other.0 >= size { other } else { best };
                best.1.role = role;
            }
            found.insert(key, best);
        }
    }
    Ok(found.into_values().map(|(_, it)| it).collect())
}

/// None for a core module, which has no interfaces.
fn decode(path: &Path) -> Result<Option<(Resolve, wit_parser::WorldId)>> {
    let bytes = std::fs::read(path)?;
    // Byte 6 is the layer, which is 0 in a core module.
    if bytes.get(6) == Some(&0) {
        return Ok(None);
    }
    // The decoder expects what toolchains make, and may panic at anything else.
    let decoded = std::panic::catch_unwind(|| wit_component::decode(&bytes));
    let decoded = decoded.unwrap_or_else(|_| Err(anyhow!("its types cannot be written in WIT")));
    match decoded.with_context(|| format!("cannot read the interfaces of {}", path.display()))? {
        wit_component::DecodedWasm::Component(resolve, world) => Ok(Some((resolve, world))),
        wit_component::DecodedWasm::WitPackage(..) => Ok(None),
    }
}

fn describe(
    resolve: &Resolve,
    id: InterfaceId,
    role: Role,
    can_await: bool,
) -> Result<Option<Interface>> {
    let mut alone = resolve.clone();
    let left_out = if can_await {
        Vec::new()
    } else {
        make_sync(&mut alone, id)
    };
    let interface = &alone.interfaces[id];
    let (Some(package), Some(name)) = (interface.package, &interface.name) else {
        return Ok(None);
    };
    alone.packages[package].interfaces.retain(|_, it| *it == id);
    alone.packages[package].worlds.clear();
    let mut printer = WitPrinter::default();
    printer.print(&alone, package, &[])?;

    let mut functions = interface.functions.values();
    let takes_binder = |it: &wit_parser::Function| {
        it.params
            .first()
            .is_some_and(|it| is_binder(resolve, it.ty))
    };
    let is_binder = !interface.functions.is_empty() && functions.clone().all(takes_binder);
    let example = functions.find(|it| it.kind.resource().is_none());
    let is_example_async = example.is_some_and(|it| it.kind.is_async());
    let example = example.map(|function| {
        let params = function.params.iter().skip(is_binder.into());
        (
            function.name.clone(),
            params.map(|it| it.name.clone()).collect(),
        )
    });
    let package = &resolve.packages[package].name;
    Ok(Some(Interface {
        package: format!("{}:{}", package.namespace, package.name),
        version: package.version.as_ref().map(ToString::to_string),
        name: name.clone(),
        wit: printer.output.to_string().trim_end().to_owned() + "\n",
        role,
        is_binder,
        has_functions: !interface.functions.is_empty(),
        example,
        is_example_async,
        left_out,
    }))
}

/// Gives the names of the functions that had to go.
fn make_sync(resolve: &mut Resolve, id: InterfaceId) -> Vec<String> {
    let mut left_out = Vec::new();
    for (name, mut function) in std::mem::take(&mut resolve.interfaces[id].functions) {
        function.kind = match function.kind {
            FunctionKind::AsyncFreestanding => FunctionKind::Freestanding,
            FunctionKind::AsyncMethod(it) => FunctionKind::Method(it),
            FunctionKind::AsyncStatic(it) => FunctionKind::Static(it),
            sync => sync,
        };
        match function.find_futures_and_streams(resolve).is_empty() {
            true => drop(resolve.interfaces[id].functions.insert(name, function)),
            false => left_out.push(name),
        }
    }
    left_out
}

fn is_binder(resolve: &Resolve, ty: Type) -> bool {
    let unaliased = |mut id: TypeId| {
        while let TypeDefKind::Type(Type::Id(target)) = resolve.types[id].kind {
            id = target;
        }
        &resolve.types[id]
    };
    let Type::Id(id) = ty else {
        return false;
    };
    let TypeDefKind::Handle(Handle::Borrow(resource)) = unaliased(id).kind else {
        return false;
    };
    let TypeOwner::Interface(owner) = unaliased(resource).owner else {
        return false;
    };
    (resolve.id_of(owner)).is_some_and(|it| it.starts_with("bindery:os/ipc@"))
}
