//! The model of a WIT value type.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Layout;
use crate::lift::MAX_MESSAGE;

/// Every walk recurses on a type, so this bounds the stack. Components have the same bound.
const MAX_DEPTH: usize = 100;
/// Limits a type's size with its shared parts expanded. That bounds the time to walk the type. A
/// fixed-length list counts its item once, and [`check_size`] bounds its length.
const MAX_WEIGHT: usize = 1_000_000;
const MAX_FLAGS: usize = 32;

/// A WIT value type. Cheap to clone, and equal to any type of the same structure.
#[derive(Clone)]
pub struct Type(pub(super) Arc<Node>);

pub(super) struct Node {
    kind: Kind,
    pub(super) layout: Layout,
    digest: [u8; 32],
    depth: usize,
    weight: usize,
    has_handles: bool,
    has_resources: bool,
    has_streams: bool,
}

/// The outermost layer of a type, whose parts are `T`s.
///
/// Other hosts know each case by its position, so new ones go at the end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Kind<T = Type> {
    Bool,
    S8,
    U8,
    S16,
    U16,
    S32,
    U32,
    S64,
    U64,
    F32,
    F64,
    Char,
    String,
    List(T),
    Record(Vec<(String, T)>),
    Tuple(Vec<T>),
    Variant(Vec<(String, Option<T>)>),
    Enum(Vec<String>),
    Option(T),
    Result {
        ok: Option<T>,
        err: Option<T>,
    },
    Flags(Vec<String>),
    Own(Arc<ResourceInfo>),
    Borrow(Arc<ResourceInfo>),
    /// Its part is the type of an entry: a tuple of the key and the value.
    Map(T),
    FixedList(T, u32),
    /// Its part is the type of its items, if they carry a value.
    // Neither of these two crosses to another host. See `description.rs`.
    #[serde(skip)]
    Stream(Option<T>),
    #[serde(skip)]
    Future(Option<T>),
}

/// The resource that a handle refers to.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ResourceInfo {
    /// Such as `example:store/kv.bucket`, with no version.
    pub name: String,
    pub origin: Origin,
}

/// Who implements a resource, as one component sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Origin {
    Binder,
    /// Another process: the component holds proxies.
    Imported(u32),
    /// The component itself.
    Defined(u32),
    /// WASI, `context` or the embedder. Such a handle cannot leave its process.
    Host,
}

impl Type {
    /// Refuses what no component could declare, since types from other hosts are built here too.
    pub fn new(kind: Kind) -> Result<Self, String> {
        kind.check()?;
        let depth = 1 + kind.parts().map(|part| part.0.depth).max().unwrap_or(0);
        if depth > MAX_DEPTH {
            return Err(format!("a type is nested more than {MAX_DEPTH} deep"));
        }
        let weight = kind
            .parts()
            .fold(1, |sum, part| part.0.weight.saturating_add(sum));
        if weight > MAX_WEIGHT {
            return Err(format!("a type has more than {MAX_WEIGHT} parts"));
        }
        let layout = Layout::of(&kind);
        check_size("a value", layout)?;
        let resource = kind.resource();
        let has_streams = kind.is_stream() || kind.parts().any(Self::has_streams);
        Ok(Self(Arc::new(Node {
            layout,
            digest: kind.digest(),
            depth,
            weight,
            has_streams,
            has_handles: kind.is_handle() || kind.parts().any(Self::has_handles),
            has_resources: has_streams
                || resource.is_some_and(|resource| resource.origin != Origin::Binder)
                || kind.parts().any(Self::has_resources),
            kind,
        })))
    }

    pub fn kind(&self) -> &Kind {
        &self.0.kind
    }

    /// A hash of the structure, the same on every host.
    pub fn digest(&self) -> &[u8; 32] {
        &self.0.digest
    }

    pub fn has_handles(&self) -> bool {
        self.0.has_handles
    }

    /// Whether it can hold a handle that is not a binder. A stream is one.
    pub fn has_resources(&self) -> bool {
        self.0.has_resources
    }

    /// Whether it can hold a stream or a future.
    pub fn has_streams(&self) -> bool {
        self.0.has_streams
    }

    /// What a handle of this type refers to, whether it is owned or borrowed.
    pub fn handle_name(&self) -> String {
        (self.kind().resource()).map_or_else(|| self.to_string(), |it| it.name.clone())
    }

    /// The type of a stream's items or of a future's value, if they carry one.
    pub fn payload(&self) -> Option<&Type> {
        match self.kind() {
            Kind::Stream(payload) | Kind::Future(payload) => payload.as_ref(),
            _ => None,
        }
    }

    /// The two types of a tuple of two.
    pub fn as_pair(&self) -> Option<&[Type; 2]> {
        match self.kind() {
            Kind::Tuple(types) => types.as_array(),
            _ => None,
        }
    }

    /// The name and payload of a case of a variant, an enum, an option or a result.
    pub fn named_case(&self, index: usize) -> Option<(&str, Option<&Type>)> {
        match (self.kind(), index) {
            (Kind::Variant(cases), _) => cases.get(index).map(|(name, ty)| (&**name, ty.as_ref())),
            (Kind::Enum(names), _) => names.get(index).map(|name| (&**name, None)),
            (Kind::Option(_), 0) => Some(("none", None)),
            (Kind::Option(some), 1) => Some(("some", Some(some))),
            (Kind::Result { ok, .. }, 0) => Some(("ok", ok.as_ref())),
            (Kind::Result { err, .. }, 1) => Some(("err", err.as_ref())),
            _ => None,
        }
    }

    pub fn named_cases(&self) -> impl Iterator<Item = (&str, Option<&Type>)> {
        (0..).map_while(|index| self.named_case(index))
    }
}

impl PartialEq for Type {
    fn eq(&self, other: &Self) -> bool {
        self.digest() == other.digest()
    }
}

impl Eq for Type {}

impl<T> Kind<T> {
    /// The word that WIT has for it.
    pub fn keyword(&self) -> &'static str {
        match self {
            Self::Bool => "bool",
            Self::S8 => "s8",
            Self::U8 => "u8",
            Self::S16 => "s16",
            Self::U16 => "u16",
            Self::S32 => "s32",
            Self::U32 => "u32",
            Self::S64 => "s64",
            Self::U64 => "u64",
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::Char => "char",
            Self::String => "string",
            Self::List(_) | Self::FixedList(..) => "list",
            Self::Map(_) => "map",
            Self::Record(_) => "record",
            Self::Tuple(_) => "tuple",
            Self::Variant(_) => "variant",
            Self::Enum(_) => "enum",
            Self::Option(_) => "option",
            Self::Result { .. } => "result",
            Self::Flags(_) => "flags",
            Self::Own(_) => "own",
            Self::Borrow(_) => "borrow",
            Self::Stream(_) => "stream",
            Self::Future(_) => "future",
        }
    }

    /// Whether it is a stream, or a future, which is carried as a stream of one item.
    pub fn is_stream(&self) -> bool {
        matches!(self, Self::Stream(_) | Self::Future(_))
    }

    /// Whether its value is in a parcel's list of handles.
    pub fn is_handle(&self) -> bool {
        self.is_stream() || self.resource().is_some()
    }

    /// Whether it is a handle that its sender gives up.
    pub fn is_owned(&self) -> bool {
        self.is_stream() || matches!(self, Self::Own(_))
    }

    pub fn resource(&self) -> Option<&Arc<ResourceInfo>> {
        match self {
            Self::Own(resource) | Self::Borrow(resource) => Some(resource),
            _ => None,
        }
    }

    /// The `N` of a `list<T, N>`.
    pub fn fixed_length(&self) -> Option<usize> {
        match self {
            Self::FixedList(_, length) => Some(*length as usize),
            _ => None,
        }
    }

    /// Each field, case, flag or item type: its name, and its type, where it has them.
    pub(super) fn members(&self) -> impl Iterator<Item = (Option<&str>, Option<&T>)> {
        (0..).map_while(move |index| match self {
            Self::List(part) | Self::FixedList(part, _) | Self::Map(part) | Self::Option(part) => {
                (index == 0).then_some((None, Some(part)))
            }
            Self::Stream(part) | Self::Future(part) => {
                (index == 0).then_some((None, part.as_ref()))
            }
            Self::Record(fields) => fields
                .get(index)
                .map(|(name, ty)| (Some(&**name), Some(ty))),
            Self::Tuple(types) => types.get(index).map(|ty| (None, Some(ty))),
            Self::Variant(cases) => cases
                .get(index)
                .map(|(name, ty)| (Some(&**name), ty.as_ref())),
            Self::Enum(names) | Self::Flags(names) => {
                names.get(index).map(|name| (Some(&**name), None))
            }
            Self::Result { ok, err } => [(Some("ok"), ok.as_ref()), (Some("err"), err.as_ref())]
                .get(index)
                .copied(),
            _ => None,
        })
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &T> {
        self.members().filter_map(|(_, part)| part)
    }
}

impl Kind {
    fn check(&self) -> Result<(), String> {
        self.members()
            .filter_map(|(name, _)| name)
            .try_for_each(check_label)?;
        match self {
            Self::Record(_)
            | Self::Tuple(_)
            | Self::Variant(_)
            | Self::Enum(_)
            | Self::Flags(_)
                if self.members().next().is_none() =>
            {
                Err(format!("a type is an empty `{}`", self.keyword()))
            }
            Self::FixedList(_, 0) => Err("a `list` has a fixed length of 0".to_owned()),
            Self::Map(entry) if entry.as_pair().is_none() => {
                Err("the entry of a `map` is not a key and a value".to_owned())
            }
            Self::Flags(names) if names.len() > MAX_FLAGS => {
                Err(format!("a type has more than {MAX_FLAGS} flags"))
            }
            Self::Own(resource) | Self::Borrow(resource) if resource.origin == Origin::Host => {
                Err(format!(
                    "a handle to `{}` belongs to the host and cannot leave its process; pass its data instead",
                    resource.name.escape_debug()
                ))
            }
            _ => Ok(()),
        }
    }

    fn digest(&self) -> [u8; 32] {
        let mut hasher = blake3::Hasher::new();
        let mut add = |bytes: &[u8]| {
            hasher
                .update(&(bytes.len() as u64).to_le_bytes())
                .update(bytes);
        };
        add(self.keyword().as_bytes());
        for (name, part) in self.members() {
            add(name.unwrap_or_default().as_bytes());
            add(part.map_or(&[], |part| part.digest()));
        }
        if let Self::FixedList(_, length) = self {
            add(&length.to_le_bytes());
        }
        // A binder's name is not hashed, so no other resource can impersonate it by taking that
        // name.
        if let Some(resource) = self.resource().filter(|it| it.origin != Origin::Binder) {
            add(resource.name.as_bytes());
        }
        hasher.finalize().into()
    }
}

/// Refuses what no message could hold. Wasmtime's sizes have 32 bits, so this also keeps every walk
/// away from types whose sizes it has wrong.
pub(super) fn check_size(what: &str, layout: Layout) -> Result<(), String> {
    if layout.size <= MAX_MESSAGE {
        Ok(())
    } else {
        Err(format!(
            "{what} would take 1 GiB or more, which no message can hold; use a plain `list` in place of a long one of fixed length"
        ))
    }
}

/// Names are printed as they are, so they may hold only what WIT allows.
pub(super) fn check_label(name: &str) -> Result<(), String> {
    if !name.is_empty()
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    {
        Ok(())
    } else {
        Err("a name is not made of ASCII letters, digits and `-`".to_owned())
    }
}
