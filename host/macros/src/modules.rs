//! Decides which interfaces and worlds get modules, and nests those by namespace and package.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use proc_macro2::{Ident, TokenStream};
use quote::quote;
use wit_parser::{Function, LiveTypes, PackageId, Resolve, Type, TypeOwner, WorldItem};

use crate::functions::Interface;
use crate::names::{docs, module_path};
use crate::types::Types;

/// The host implements these for guests, so nobody is their client.
fn is_of_the_host(name: &str) -> bool {
    name.starts_with("wasi:") || name.starts_with("bindery:os/")
}

/// The package's interfaces, the others that its worlds name, and each world's own exports.
fn wanted(resolve: &Resolve, package: PackageId) -> Vec<(TypeOwner, Interface<'_>)> {
    let (package, types) = (&resolve.packages[package], Types(resolve));
    let mut interfaces: Vec<_> = package.interfaces.values().copied().collect();
    let mut wanted = Vec::new();
    for &id in package.worlds.values() {
        let world = &resolve.worlds[id];
        for item in world.imports.values().chain(world.exports.values()) {
            if let WorldItem::Interface { id, .. } = item
                && !interfaces.contains(id)
                && resolve.id_of(*id).is_some_and(|it| !is_of_the_host(&it))
            {
                interfaces.push(*id);
            }
        }
        let functions = world.exports.values().filter_map(|item| match item {
            WorldItem::Function(function) => Some(function),
            _ => None,
        });
        let (name, functions): (_, Vec<&Function>) = (String::new(), functions.collect());
        if !functions.is_empty() {
            wanted.push((
                TypeOwner::World(id),
                Interface {
                    types,
                    name,
                    functions,
                },
            ));
        }
    }
    wanted.extend(interfaces.into_iter().map(|id| {
        let name = resolve.id_of(id).unwrap_or_default();
        let functions = resolve.interfaces[id].functions.values().collect();
        (
            TypeOwner::Interface(id),
            Interface {
                types,
                name,
                functions,
            },
        )
    }));
    wanted
}

#[derive(Default)]
struct Modules(BTreeMap<[Ident; 3], (TypeOwner, TokenStream)>);

impl Modules {
    fn add(&mut self, resolve: &Resolve, owner: TypeOwner, items: TokenStream) -> Result<()> {
        let path = module_path(resolve, owner).context("an interface has no name; give it one")?;
        let shown = format!("{}::{}::{}", path[0], path[1], path[2]);
        let module = self.0.entry(path).or_insert((owner, TokenStream::new()));
        ensure!(
            module.0 == owner,
            "two versions of a package would both be `{shown}`; use only one"
        );
        module.1.extend(items);
        Ok(())
    }
}

pub fn generate(resolve: &Resolve, package: PackageId) -> Result<TokenStream> {
    let (types, mut live, mut modules) = (Types(resolve), LiveTypes::default(), Modules::default());
    for (owner, interface) in wanted(resolve, package) {
        match owner {
            TypeOwner::Interface(id) => live.add_interface(resolve, id),
            _ => (interface.functions.iter()).for_each(|it| live.add_func(resolve, it)),
        }
        modules.add(resolve, owner, interface.generate()?)?;
    }
    for id in live.iter() {
        let definition = &resolve.types[id];
        let Some(name) = &definition.name else {
            continue;
        };
        if types.built_in(Type::Id(id)).is_none() {
            modules.add(resolve, definition.owner, types.define(id, name)?)?;
        }
    }

    let mut tree = BTreeMap::<_, BTreeMap<_, TokenStream>>::new();
    for ([namespace, package, name], (owner, items)) in modules.0 {
        let docs = match owner {
            TypeOwner::Interface(id) => docs(&resolve.interfaces[id].docs),
            _ => TokenStream::new(),
        };
        let module = quote!(#docs pub mod #name { #items });
        tree.entry(namespace)
            .or_default()
            .entry(package)
            .or_default()
            .extend(module);
    }
    let namespaces = tree.into_iter().map(|(namespace, packages)| {
        let (names, modules) = (packages.keys(), packages.values());
        quote! {
            #[allow(unused, missing_docs, clippy::all)]
            pub mod #namespace { #(pub mod #names { #modules })* }
        }
    });
    Ok(namespaces.collect())
}
