//! Reads signatures from a compiled component.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use wasmtime::component::ResourceType;
use wasmtime::component::types::{self as engine, ComponentFunc};

use super::{Kind, ResourceInfo, Signature, Type};

type Resolve<'a> = &'a dyn Fn(ResourceType) -> Option<Arc<ResourceInfo>>;

/// Reads the functions of one component, which must outlive it.
///
/// A small component can use one huge type in a great many places. One reader copies each record,
/// variant, enum and flags type once, however many of its functions use it.
pub struct SignatureReader<'a> {
    resolve: Resolve<'a>,
    /// Keyed by the address of the type's first name: wasmtime shows no other identity.
    named: FxHashMap<usize, Type>,
}

impl<'a> SignatureReader<'a> {
    pub fn new(resolve: Resolve<'a>) -> Self {
        Self {
            resolve,
            named: FxHashMap::default(),
        }
    }

    /// The error says why the function cannot be called from another process.
    pub fn read(&mut self, func: &ComponentFunc) -> Result<Signature, String> {
        let params = func.params().map(|(name, ty)| match self.ty(ty) {
            Ok(ty) => Ok((name.to_owned(), ty)),
            Err(cause) => Err(format!("in parameter `{name}`, {cause}")),
        });
        let params = params.collect::<Result<_, _>>()?;
        let result = self.optional(func.results().next());
        Signature::new(
            params,
            result.map_err(|cause| format!("in the result, {cause}"))?,
        )
    }

    /// Validation has bounded the depth of the component's types, and so of this recursion.
    fn ty(&mut self, ty: engine::Type) -> Result<Type, String> {
        let key = first_name(&ty).map(|name| name.as_ptr().addr());
        if let Some(known) = key.and_then(|key| self.named.get(&key)) {
            return Ok(known.clone());
        }
        let ty = Type::new(self.kind(ty)?)?;
        self.named.extend(key.map(|key| (key, ty.clone())));
        Ok(ty)
    }

    fn optional(&mut self, ty: Option<engine::Type>) -> Result<Option<Type>, String> {
        ty.map(|ty| self.ty(ty)).transpose()
    }

    fn kind(&mut self, ty: engine::Type) -> Result<Kind, String> {
        Ok(match ty {
            engine::Type::Bool => Kind::Bool,
            engine::Type::S8 => Kind::S8,
            engine::Type::U8 => Kind::U8,
            engine::Type::S16 => Kind::S16,
            engine::Type::U16 => Kind::U16,
            engine::Type::S32 => Kind::S32,
            engine::Type::U32 => Kind::U32,
            engine::Type::S64 => Kind::S64,
            engine::Type::U64 => Kind::U64,
            engine::Type::Float32 => Kind::F32,
            engine::Type::Float64 => Kind::F64,
            engine::Type::Char => Kind::Char,
            engine::Type::String => Kind::String,
            engine::Type::List(list) => Kind::List(self.ty(list.ty())?),
            engine::Type::FixedLengthList(list) => Kind::FixedList(self.ty(list.ty())?, list.len()),
            engine::Type::Map(map) => {
                let entry = vec![self.ty(map.key())?, self.ty(map.value())?];
                Kind::Map(Type::new(Kind::Tuple(entry))?)
            }
            engine::Type::Record(record) => {
                let fields = record
                    .fields()
                    .map(|field| Ok((field.name.to_owned(), self.ty(field.ty)?)));
                Kind::Record(fields.collect::<Result<_, String>>()?)
            }
            engine::Type::Tuple(tuple) => Kind::Tuple(
                tuple
                    .types()
                    .map(|ty| self.ty(ty))
                    .collect::<Result<_, _>>()?,
            ),
            engine::Type::Variant(variant) => {
                let cases = variant
                    .cases()
                    .map(|case| Ok((case.name.to_owned(), self.optional(case.ty)?)));
                Kind::Variant(cases.collect::<Result<_, String>>()?)
            }
            engine::Type::Enum(cases) => Kind::Enum(cases.names().map(str::to_owned).collect()),
            engine::Type::Option(option) => Kind::Option(self.ty(option.ty())?),
            engine::Type::Result(result) => Kind::Result {
                ok: self.optional(result.ok())?,
                err: self.optional(result.err())?,
            },
            engine::Type::Flags(flags) => Kind::Flags(flags.names().map(str::to_owned).collect()),
            engine::Type::Own(resource) => Kind::Own(self.resource(resource)?),
            engine::Type::Borrow(resource) => Kind::Borrow(self.resource(resource)?),
            engine::Type::Future(future) => Kind::Future(self.optional(future.ty())?),
            engine::Type::Stream(stream) => Kind::Stream(self.optional(stream.ty())?),
            engine::Type::ErrorContext => {
                return Err("`error-context` is not supported; use a `string`".to_owned());
            }
        })
    }

    fn resource(&self, resource: ResourceType) -> Result<Arc<ResourceInfo>, String> {
        (self.resolve)(resource).ok_or_else(|| {
            "a handle refers to a resource that the component neither imports nor exports"
                .to_owned()
        })
    }
}

fn first_name(ty: &engine::Type) -> Option<&str> {
    match ty {
        engine::Type::Record(record) => record.fields().next().map(|field| field.name),
        engine::Type::Variant(variant) => variant.cases().next().map(|case| case.name),
        engine::Type::Enum(cases) => cases.names().next(),
        engine::Type::Flags(flags) => flags.names().next(),
        _ => None,
    }
}
