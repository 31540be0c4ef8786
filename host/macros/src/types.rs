//! Rust's types for WIT's, and how each is written to a parcel and read from one.

use anyhow::{Context, Result, bail};
use proc_macro2::{Literal, TokenStream};
use quote::quote;
use wit_parser::{Handle, LiveTypes, Resolve, Type, TypeDefKind, TypeId, TypeOwner};

use crate::names::{self, camel, constant, docs, snake};

#[derive(Clone, Copy)]
pub struct Types<'a>(pub &'a Resolve);

impl<'a> Types<'a> {
    /// None for a primitive type.
    pub fn unaliased(self, ty: Type) -> Option<TypeId> {
        let Type::Id(id) = ty else {
            return None;
        };
        match self.0.types[id].kind {
            TypeDefKind::Type(target) => self.unaliased(target),
            _ => Some(id),
        }
    }

    pub fn kind(self, ty: Type) -> Option<&'a TypeDefKind> {
        Some(&self.0.types[self.unaliased(ty)?].kind)
    }

    /// The name of its interface, without a version. Empty for a world's own.
    pub fn interface_of(self, id: TypeId) -> String {
        let TypeOwner::Interface(interface) = self.0.types[id].owner else {
            return String::new();
        };
        let name = self.0.id_of(interface).unwrap_or_default();
        name.split('@').next().unwrap_or_default().to_owned()
    }

    /// Whether it is the type of this name in `bindery:os/ipc`.
    pub fn is_ipc(self, ty: Type, name: &str) -> bool {
        self.unaliased(ty).is_some_and(|id| {
            self.0.types[id].name.as_deref() == Some(name)
                && self.interface_of(id) == "bindery:os/ipc"
        })
    }

    /// The library's own type for it, if there is one.
    pub fn built_in(self, ty: Type) -> Option<TokenStream> {
        let binder = self.is_ipc(ty, "binder").then(|| quote!(::bindery::Binder));
        binder.or_else(|| {
            self.is_ipc(ty, "remote-error")
                .then(|| quote!(::bindery::RemoteError))
        })
    }

    pub fn has_streams(self, ty: Type) -> bool {
        let mut live = LiveTypes::default();
        live.add_type(self.0, &ty);
        let mut kinds = live.iter().map(|it| &self.0.types[it].kind);
        kinds.any(|it| matches!(it, TypeDefKind::Stream(_) | TypeDefKind::Future(_)))
    }

    /// The Rust type, as any generated module names it.
    pub fn rust(self, ty: Type) -> Result<TokenStream> {
        Ok(match ty {
            Type::Bool => quote!(bool),
            Type::U8 => quote!(u8),
            Type::U16 => quote!(u16),
            Type::U32 => quote!(u32),
            Type::U64 => quote!(u64),
            Type::S8 => quote!(i8),
            Type::S16 => quote!(i16),
            Type::S32 => quote!(i32),
            Type::S64 => quote!(i64),
            Type::F32 => quote!(f32),
            Type::F64 => quote!(f64),
            Type::Char => quote!(char),
            Type::String => quote!(::std::string::String),
            Type::ErrorContext => bail!("`error-context` cannot be passed between processes"),
            Type::Id(id) => return self.built_in(ty).map_or_else(|| self.compound(id), Ok),
        })
    }

    pub fn rust_or_unit(self, ty: Option<Type>) -> Result<TokenStream> {
        ty.map_or(Ok(quote!(())), |it| self.rust(it))
    }

    fn compound(self, id: TypeId) -> Result<TokenStream> {
        let definition = &self.0.types[id];
        let generic = |outer: TokenStream, parts: &[Option<Type>]| {
            let parts = parts.iter().map(|it| self.rust_or_unit(*it));
            let parts = parts.collect::<Result<Vec<_>>>()?;
            Ok(quote!(#outer<#(#parts),*>))
        };
        match &definition.kind {
            TypeDefKind::Type(target) => self.rust(*target),
            TypeDefKind::Handle(Handle::Own(it) | Handle::Borrow(it)) => self.rust(Type::Id(*it)),
            TypeDefKind::List(item) => generic(quote!(::std::vec::Vec), &[Some(*item)]),
            TypeDefKind::Option(some) => generic(quote!(::std::option::Option), &[Some(*some)]),
            TypeDefKind::Result(it) => generic(quote!(::std::result::Result), &[it.ok, it.err]),
            TypeDefKind::Stream(item) => generic(quote!(::bindery::ValueStream), &[*item]),
            TypeDefKind::Future(value) => generic(quote!(::bindery::ValueFuture), &[*value]),
            TypeDefKind::Map(key, value) => {
                let (key, value) = (self.rust(*key)?, self.rust(*value)?);
                Ok(quote!(::std::vec::Vec<(#key, #value)>))
            }
            TypeDefKind::FixedLengthList(item, length) => {
                let (item, length) = (self.rust(*item)?, *length as usize);
                Ok(quote!([#item; #length]))
            }
            TypeDefKind::Tuple(tuple) => {
                let parts = tuple.types.iter().map(|it| self.rust(*it));
                let parts = parts.collect::<Result<Vec<_>>>()?;
                Ok(quote!((#(#parts,)*)))
            }
            _ => {
                let path = names::module_path(self.0, definition.owner);
                let path = path.context("a type is in an interface with no name; give it one")?;
                let name = names::of_type(definition.name.as_deref().unwrap_or_default());
                Ok(quote!(super::super::super::#(#path)::*::#name))
            }
        }
    }

    /// How a client takes an argument of this type. Only what must be given up is taken by value.
    pub fn parameter(self, ty: Type) -> Result<TokenStream> {
        let owned = self.rust(ty)?;
        Ok(match (ty, self.kind(ty)) {
            (Type::Id(id), None) => match self.0.types[id].kind {
                TypeDefKind::Type(target) => return self.parameter(target),
                _ => owned,
            },
            (Type::String, _) => quote!(&str),
            (_, None | Some(TypeDefKind::Enum(_) | TypeDefKind::Flags(_))) => owned,
            _ if self.has_streams(ty) => owned,
            (_, Some(TypeDefKind::List(item))) => {
                let item = self.rust(*item)?;
                quote!(&[#item])
            }
            _ => quote!(&#owned),
        })
    }

    /// The definition of a type that has a name.
    pub fn define(self, id: TypeId, name: &str) -> Result<TokenStream> {
        let (definition, name) = (&self.0.types[id], names::of_type(name));
        let derives = match self.has_streams(Type::Id(id)) {
            true => quote!(#[derive(Debug)]),
            false => quote!(#[derive(Clone, Debug, PartialEq)]),
        };
        let (item, write, read) = match &definition.kind {
            TypeDefKind::Record(record) => {
                let fields: Vec<_> = record.fields.iter().map(|it| snake(&it.name)).collect();
                let field_docs = record.fields.iter().map(|it| docs(&it.docs));
                let types = record.fields.iter().map(|it| self.rust(it.ty));
                let types = types.collect::<Result<Vec<_>>>()?;
                (
                    quote!(#derives pub struct #name { #(#field_docs pub #fields: #types,)* }),
                    quote!(#(to.write(&self.#fields);)*),
                    quote!(Ok(Self { #(#fields: from.read()?,)* })),
                )
            }
            TypeDefKind::Variant(it) => {
                let cases = it.cases.iter().map(|it| (&*it.name, it.ty, docs(&it.docs)));
                let (cases, write, read) = self.cases(cases)?;
                (quote!(#derives pub enum #name { #cases }), write, read)
            }
            TypeDefKind::Enum(it) => {
                let cases = it.cases.iter().map(|it| (&*it.name, None, docs(&it.docs)));
                let (cases, write, read) = self.cases(cases)?;
                let derives = quote!(#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]);
                (quote!(#derives pub enum #name { #cases }), write, read)
            }
            TypeDefKind::Flags(it) => {
                let bits = match it.flags.len() {
                    ..=8 => quote!(u8),
                    9..=16 => quote!(u16),
                    _ => quote!(u32),
                };
                let (flags, shifts) = (it.flags.iter().map(|it| constant(&it.name)), 0u32..);
                let constants = flags
                    .zip(shifts)
                    .map(|(it, shift)| quote!(const #it = 1 << #shift;));
                let own_docs = docs(&definition.docs);
                let item = quote!(::bindery::__generated::bitflags! {
                    #own_docs
                    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
                    pub struct #name: #bits { #(#constants)* }
                });
                let write = quote!(to.write(&(self.bits() & Self::all().bits())););
                let value = as_value(
                    &name,
                    write,
                    quote!(from.read().map(Self::from_bits_truncate)),
                );
                return Ok(quote!(#item #value));
            }
            TypeDefKind::Resource => (
                quote!(#derives pub struct #name(::bindery::__generated::ResourceProxy);),
                quote!(to.write(&self.0);),
                quote!(from.read().map(Self)),
            ),
            _ => {
                let (docs, target) = (docs(&definition.docs), self.rust(Type::Id(id))?);
                return Ok(quote!(#docs pub type #name = #target;));
            }
        };
        let (docs, value) = (docs(&definition.docs), as_value(&name, write, read));
        Ok(quote!(#docs #item #value))
    }

    /// An enum's body, and the code that writes and reads it.
    fn cases<'c>(
        self,
        cases: impl ExactSizeIterator<Item = (&'c str, Option<Type>, TokenStream)>,
    ) -> Result<(TokenStream, TokenStream, TokenStream)> {
        let count = cases.len();
        let [mut body, mut writes, mut reads] = [(); 3].map(|()| TokenStream::new());
        for (tag, (name, payload, docs)) in cases.enumerate() {
            let (tag, name) = (Literal::usize_unsuffixed(tag), camel(name));
            if let Some(ty) = payload.map(|it| self.rust(it)).transpose()? {
                body.extend(quote!(#docs #name(#ty),));
                writes.extend(quote!(Self::#name(it) => { to.tag(#tag, #count); to.write(it); }));
                reads.extend(quote!(#tag => from.read().map(Self::#name),));
            } else {
                body.extend(quote!(#docs #name,));
                writes.extend(quote!(Self::#name => to.tag(#tag, #count),));
                reads.extend(quote!(#tag => Ok(Self::#name),));
            }
        }
        let read = quote!(match from.tag(#count)? { #reads _ => Err(from.unexpected()) });
        Ok((body, quote!(match self { #writes }), read))
    }
}

fn as_value(name: &proc_macro2::Ident, write: TokenStream, read: TokenStream) -> TokenStream {
    quote! {
        impl ::bindery::__generated::Encode for #name {
            fn encode(&self, to: &mut ::bindery::__generated::Writer) { #write }
        }

        impl ::bindery::__generated::Value for #name {
            fn decode(from: &mut ::bindery::__generated::Reader<'_>) -> ::bindery::Result<Self> { #read }
        }
    }
}
