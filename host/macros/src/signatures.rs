//! Code that describes an interface's functions at run time, for comparing them with a service's.

use std::collections::HashSet;

use anyhow::{Result, bail};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use wit_parser::{Function, Handle, Type, TypeDefKind, TypeId};

use crate::types::Types;

/// An expression of the library's type `Interface`.
pub fn describe(types: Types, name: &str, functions: &[&Function]) -> Result<TokenStream> {
    let mut describer = Describer {
        types,
        known: HashSet::new(),
        statements: TokenStream::new(),
    };
    let mut described = Vec::new();
    for function in functions {
        let (name, is_async) = (&function.name, function.kind.is_async());
        let params = describer.each(function.params.iter().map(|it| (&it.name, it.ty)))?;
        let result = describer.optional(function.result)?;
        described.push(quote!((#name, #is_async, #params, #result)));
    }
    let statements = describer.statements;
    Ok(quote!({
        use ::bindery::__generated::{Interface, Kind, resource, ty};
        #statements
        Interface::new(#name, vec![#(#described),*])
    }))
}

/// Gives each type a variable, since one may be a part of many others.
struct Describer<'a> {
    types: Types<'a>,
    known: HashSet<TypeId>,
    statements: TokenStream,
}

impl Describer<'_> {
    fn of(&mut self, ty: Type) -> Result<TokenStream> {
        let id = match ty {
            Type::Id(id) => id,
            Type::ErrorContext => bail!("`error-context` cannot be passed between processes"),
            // The two crates have the same names for these.
            primitive => {
                let kind = format_ident!("{}", format!("{primitive:?}"));
                return Ok(quote!(ty(Kind::#kind)));
            }
        };
        let variable = format_ident!("t{}", id.index());
        if self.known.insert(id) {
            let value = self.compound(id)?;
            self.statements.extend(quote!(let #variable = #value;));
        }
        Ok(quote!(#variable.clone()))
    }

    fn optional(&mut self, ty: Option<Type>) -> Result<TokenStream> {
        let ty = ty.map(|it| self.of(it)).transpose()?;
        Ok(ty.map_or(quote!(None), |it| quote!(Some(#it))))
    }

    fn each<'n>(&mut self, named: impl Iterator<Item = (&'n String, Type)>) -> Result<TokenStream> {
        let pairs = named.map(|(name, ty)| self.of(ty).map(|ty| quote!((#name.into(), #ty))));
        let pairs = pairs.collect::<Result<Vec<_>>>()?;
        Ok(quote!(vec![#(#pairs),*]))
    }

    fn compound(&mut self, id: TypeId) -> Result<TokenStream> {
        let names = |all: Vec<&String>| quote!(vec![#(#all.into()),*]);
        let (kind, parts) = match &self.types.0.types[id].kind {
            TypeDefKind::Type(target) => return self.of(*target),
            TypeDefKind::List(item) => ("List", self.of(*item)?),
            TypeDefKind::Option(some) => ("Option", self.of(*some)?),
            TypeDefKind::Stream(item) => ("Stream", self.optional(*item)?),
            TypeDefKind::Future(value) => ("Future", self.optional(*value)?),
            TypeDefKind::Record(it) => (
                "Record",
                self.each(it.fields.iter().map(|it| (&it.name, it.ty)))?,
            ),
            TypeDefKind::Enum(it) => ("Enum", names(it.cases.iter().map(|it| &it.name).collect())),
            TypeDefKind::Flags(it) => {
                ("Flags", names(it.flags.iter().map(|it| &it.name).collect()))
            }
            TypeDefKind::Handle(Handle::Own(it)) => ("Own", self.resource(*it)),
            TypeDefKind::Handle(Handle::Borrow(it)) => ("Borrow", self.resource(*it)),
            TypeDefKind::Resource => ("Own", self.resource(id)),
            TypeDefKind::Tuple(it) => {
                let parts = it
                    .types
                    .iter()
                    .map(|it| self.of(*it))
                    .collect::<Result<Vec<_>>>()?;
                ("Tuple", quote!(vec![#(#parts),*]))
            }
            TypeDefKind::Variant(it) => {
                let payloads = it.cases.iter().map(|it| self.optional(it.ty));
                let payloads = payloads.collect::<Result<Vec<_>>>()?;
                let names = it.cases.iter().map(|it| &it.name);
                ("Variant", quote!(vec![#((#names.into(), #payloads)),*]))
            }
            TypeDefKind::Map(key, value) => {
                let (key, value) = (self.of(*key)?, self.of(*value)?);
                ("Map", quote!(ty(Kind::Tuple(vec![#key, #value]))))
            }
            TypeDefKind::FixedLengthList(item, length) => {
                let item = self.of(*item)?;
                ("FixedList", quote!(#item, #length))
            }
            TypeDefKind::Result(it) => {
                let (ok, err) = (self.optional(it.ok)?, self.optional(it.err)?);
                return Ok(quote!(ty(Kind::Result { ok: #ok, err: #err })));
            }
            TypeDefKind::Unknown => bail!("a type is unknown"),
        };
        let kind = format_ident!("{kind}");
        Ok(quote!(ty(Kind::#kind(#parts))))
    }

    fn resource(&self, id: TypeId) -> TokenStream {
        let id = self.types.unaliased(Type::Id(id)).unwrap_or(id);
        let name = self.types.0.types[id].name.as_deref().unwrap_or_default();
        let name = format!("{}.{name}", self.types.interface_of(id));
        quote!(resource(#name))
    }
}
