//! WIT's names, as Rust spells them.

use heck::{ToShoutySnakeCase, ToSnakeCase, ToUpperCamelCase};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use wit_parser::{Docs, Resolve, TypeOwner};

/// Each generated module has the first two, and its code uses the others.
const RESERVED_TYPES: [&str; 6] = ["Client", "Server", "Ok", "Err", "Some", "None"];

/// A name that Rust keeps for itself gets a final `_`.
fn ident(name: String) -> Ident {
    match syn::parse_str::<Ident>(&name) {
        Ok(ident) if name != "gen" => ident,
        _ => format_ident!("{name}_"),
    }
}

pub fn snake(name: &str) -> Ident {
    ident(name.to_snake_case())
}

pub fn camel(name: &str) -> Ident {
    ident(name.to_upper_camel_case())
}

pub fn constant(name: &str) -> Ident {
    ident(name.to_shouty_snake_case())
}

pub fn of_type(name: &str) -> Ident {
    match camel(name) {
        ident if RESERVED_TYPES.iter().any(|it| ident == it) => format_ident!("{ident}_"),
        ident => ident,
    }
}

/// The namespace, the package, and the interface or the world.
pub fn module_path(resolve: &Resolve, owner: TypeOwner) -> Option<[Ident; 3]> {
    let (package, name) = match owner {
        TypeOwner::Interface(id) => {
            let interface = &resolve.interfaces[id];
            (interface.package?, interface.name.as_ref()?)
        }
        TypeOwner::World(id) => (resolve.worlds[id].package?, &resolve.worlds[id].name),
        TypeOwner::None => return None,
    };
    let package = &resolve.packages[package].name;
    let namespace = match &*package.namespace {
        // A module of this name would hide the crate.
        "bindery" => format_ident!("bindery_"),
        other => snake(other),
    };
    Some([namespace, snake(&package.name), snake(name)])
}

pub fn docs(docs: &Docs) -> TokenStream {
    // Otherwise a code block would be run as a test of Rust.
    let text = docs.contents.iter().map(|it| it.replace("```", "`"));
    quote!(#(#[doc = #text])*)
}
