//! A signature as data for another host: a flat table, so that shared parts are written once and
//! reading it never recurses.
//!
//! Streams and futures do not cross hosts. Each is described as a resource named by its keyword,
//! which every release can read, so that a call to such a function can be refused by its name.

use std::collections::HashMap;
use std::convert::Infallible;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{Kind, Origin, ResourceInfo, Signature, Type};

/// Types are identified by their index in `types`, and each refers only to earlier ones.
#[derive(Serialize, Deserialize)]
struct Description {
    types: Vec<Kind<usize>>,
    params: Vec<(String, usize)>,
    result: Option<usize>,
}

#[derive(Default)]
struct Table {
    types: Vec<Kind<usize>>,
    indices: HashMap<[u8; 32], usize>,
}

impl Table {
    fn intern(&mut self, ty: &Type) -> usize {
        if let Some(&index) = self.indices.get(ty.digest()) {
            return index;
        }
        let Ok(kind) = match ty.kind() {
            kind if kind.is_stream() => Ok(stand_in(kind.keyword())),
            kind => kind.try_map(|part| Ok::<_, Infallible>(self.intern(part))),
        };
        self.indices.insert(*ty.digest(), self.types.len());
        self.types.push(kind);
        self.types.len() - 1
    }
}

fn stand_in(keyword: &str) -> Kind<usize> {
    Kind::Own(
        ResourceInfo {
            name: keyword.to_owned(),
            origin: Origin::Imported(0),
        }
        .into(),
    )
}

impl Description {
    fn build(self) -> Result<Signature, String> {
        let find = |types: &[Type], index: usize| {
            types
                .get(index)
                .cloned()
                .ok_or_else(|| format!("type {index} is used before it is described"))
        };
        let mut types = Vec::new();
        for kind in &self.types {
            // The name of a real resource holds a dot.
            types.push(Type::new(match kind.resource().map(|it| &*it.name) {
                Some("stream") => Kind::Stream(None),
                Some("future") => Kind::Future(None),
                _ => kind.try_map(|&index| find(&types, index))?,
            })?);
        }
        let params = self
            .params
            .into_iter()
            .map(|(name, index)| Ok((name, find(&types, index)?)));
        Signature::new(
            params.collect::<Result<_, String>>()?,
            self.result.map(|index| find(&types, index)).transpose()?,
        )
    }
}

impl Serialize for Signature {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut table = Table::default();
        let params = self
            .params
            .iter()
            .map(|(name, ty)| (name.clone(), table.intern(ty)))
            .collect();
        let result = self.result.as_ref().map(|ty| table.intern(ty));
        Description {
            types: table.types,
            params,
            result,
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Signature {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Description::deserialize(deserializer)?
            .build()
            .map_err(de::Error::custom)
    }
}

impl<T> Kind<T> {
    fn try_map<U, E>(&self, mut map: impl FnMut(&T) -> Result<U, E>) -> Result<Kind<U>, E> {
        Ok(match self {
            Self::Bool => Kind::Bool,
            Self::S8 => Kind::S8,
            Self::U8 => Kind::U8,
            Self::S16 => Kind::S16,
            Self::U16 => Kind::U16,
            Self::S32 => Kind::S32,
            Self::U32 => Kind::U32,
            Self::S64 => Kind::S64,
            Self::U64 => Kind::U64,
            Self::F32 => Kind::F32,
            Self::F64 => Kind::F64,
            Self::Char => Kind::Char,
            Self::String => Kind::String,
            Self::List(item) => Kind::List(map(item)?),
            Self::Record(fields) => Kind::Record(
                fields
                    .iter()
                    .map(|(name, ty)| Ok((name.clone(), map(ty)?)))
                    .collect::<Result<_, E>>()?,
            ),
            Self::Tuple(types) => Kind::Tuple(types.iter().map(map).collect::<Result<_, E>>()?),
            Self::Variant(cases) => Kind::Variant(
                cases
                    .iter()
                    .map(|(name, ty)| Ok((name.clone(), ty.as_ref().map(&mut map).transpose()?)))
                    .collect::<Result<_, E>>()?,
            ),
            Self::Enum(names) => Kind::Enum(names.clone()),
            Self::Option(some) => Kind::Option(map(some)?),
            Self::Result { ok, err } => Kind::Result {
                ok: ok.as_ref().map(&mut map).transpose()?,
                err: err.as_ref().map(&mut map).transpose()?,
            },
            Self::Flags(names) => Kind::Flags(names.clone()),
            Self::Own(resource) => Kind::Own(resource.clone()),
            Self::Borrow(resource) => Kind::Borrow(resource.clone()),
            Self::Map(entry) => Kind::Map(map(entry)?),
            Self::FixedList(item, length) => Kind::FixedList(map(item)?, *length),
            Self::Stream(item) => Kind::Stream(item.as_ref().map(map).transpose()?),
            Self::Future(value) => Kind::Future(value.as_ref().map(map).transpose()?),
        })
    }
}
