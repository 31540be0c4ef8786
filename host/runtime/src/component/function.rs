//! Names of interfaces, and the functions that are routed between processes.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use bindery_parcel::Parcel;
use bindery_parcel::types::{Signature, Type};
use rustc_hash::FxHashMap;
use semver::Version;

/// Such as `example:store/kv@1.2.0`. Empty for functions that a world names directly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct InterfaceName(String);

impl InterfaceName {
    pub fn new(name: &str) -> Self {
        Self(name.to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_world(&self) -> bool {
        self.0.is_empty()
    }

    pub fn unversioned(&self) -> &str {
        split(&self.0).0
    }

    pub fn version(&self) -> Option<&str> {
        split(&self.0).1
    }

    /// Such as `example:store`. None for a plain name, which a component chose for itself.
    pub fn package(&self) -> Option<&str> {
        self.0.split_once('/').map(|(package, _)| package)
    }

    /// Whether a name that a user wrote, with or without a version, means this interface.
    pub fn matches(&self, written: &str) -> bool {
        match split(written) {
            (name, None) => name == self.unversioned(),
            _ => self.is_compatible_with(&Self::new(written)),
        }
    }

    /// The name without its version, unless `others` has an incompatible version of it.
    pub fn spelling_among<'a>(&self, others: impl IntoIterator<Item = &'a Self>) -> &str {
        let is_other_version = |other: &Self| {
            other.unversioned() == self.unversioned() && !other.is_compatible_with(self)
        };
        if others.into_iter().any(is_other_version) {
            self.as_str()
        } else {
            self.unversioned()
        }
    }

    pub fn is_compatible_with(&self, other: &Self) -> bool {
        self.compatibility_key() == other.compatibility_key()
    }

    /// The name with as much of its version as compatible versions share.
    fn compatibility_key(&self) -> String {
        let (name, version) = split(&self.0);
        match version.and_then(|version| Version::parse(version).ok()) {
            Some(version) if !version.pre.is_empty() => self.0.clone(),
            Some(Version {
                major: 0,
                minor: 0,
                patch,
                ..
            }) => format!("{name}@0.0.{patch}"),
            Some(Version {
                major: 0, minor, ..
            }) => format!("{name}@0.{minor}"),
            Some(Version { major, .. }) => format!("{name}@{major}"),
            None => self.0.clone(),
        }
    }
}

fn split(name: &str) -> (&str, Option<&str>) {
    name.split_once('@')
        .map_or((name, None), |(name, version)| (name, Some(version)))
}

impl fmt::Display for InterfaceName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    TwoWay,
    OneWay,
    Plain,
}

/// Which exports an import can call, besides the one with its key.
#[derive(Clone)]
pub(crate) enum Matching {
    Exact,
    /// `[uses]` named its interface without a version.
    AnyVersion,
    /// Its interface has only a name of the importer's own. It calls the one interface that has all
    /// of these functions, by their names and the digests of their types.
    InterfaceWith(Arc<FxHashMap<String, [u8; 32]>>),
}

pub(crate) struct Function {
    pub interface: InterfaceName,
    pub name: String,
    pub signature: Signature,
    pub style: Style,
    /// An import can call the export that has the same key.
    pub key: u128,
    pub matching: Matching,
    /// Whether its WIT says `async`. The other side of a call need not agree.
    pub is_async: bool,
    has_resources: bool,
}

impl Function {
    pub fn new(interface: InterfaceName, name: String, signature: Signature, style: Style) -> Self {
        let mut hasher = blake3::Hasher::new();
        for part in [
            interface.compatibility_key().as_bytes(),
            b"#",
            name.as_bytes(),
            b"#",
            &signature.digest(),
        ] {
            hasher.update(part);
        }
        let mut key = [0; 16];
        hasher.finalize_xof().fill(&mut key);
        let has_resources = signature.has_resources();
        Self {
            interface,
            name,
            signature,
            style,
            key: u128::from_le_bytes(key),
            matching: Matching::Exact,
            is_async: false,
            has_resources,
        }
    }

    pub fn may_call_in(&self, interface: &InterfaceName) -> bool {
        match self.matching {
            Matching::Exact => interface.is_compatible_with(&self.interface),
            Matching::AnyVersion => interface.unversioned() == self.interface.as_str(),
            Matching::InterfaceWith(_) => !interface.is_world(),
        }
    }

    /// The name as WIT users know it: `open`, `bucket.get`, or `bucket` for a constructor.
    pub fn short_name(&self) -> String {
        self.name.rsplit(']').next().unwrap_or_default().to_owned()
    }

    /// Such as `open`, `kv.open`, `example:store/kv.open` and `example:store/kv@1.0.0.open`.
    pub fn spellings(&self) -> BTreeSet<String> {
        let (name, interface) = (self.short_name(), self.interface.unversioned());
        let last = interface.rsplit('/').next().unwrap_or_default();
        let prefixes = [last, interface, self.interface.as_str()]
            .into_iter()
            .filter(|it| !it.is_empty());
        prefixes
            .map(|prefix| format!("{prefix}.{name}"))
            .chain([name.clone()])
            .collect()
    }

    /// Whether it passes a stream or a future.
    #[inline]
    pub fn has_streams(&self) -> bool {
        self.has_resources && self.signature.has_streams()
    }

    pub fn params(&self) -> Values<'_> {
        Values::Params(self)
    }

    pub fn results(&self) -> Values<'_> {
        Values::Result(self)
    }
}

/// What a parcel holds.
#[derive(Clone, Copy)]
pub(crate) enum Values<'a> {
    Params(&'a Function),
    Result(&'a Function),
    /// An item of this stream, or the value of this future.
    Item(&'a Type),
}

impl Values<'_> {
    /// False if the parcel's handles can only be binders.
    #[inline]
    pub fn may_have_resources<H>(self, parcel: &Parcel<H>) -> bool {
        let may_be_there = match self {
            Self::Params(function) | Self::Result(function) => function.has_resources,
            Self::Item(_) => true,
        };
        may_be_there && !parcel.handles.is_empty()
    }

    pub fn handle_types<H>(self, parcel: &Parcel<H>) -> Vec<Type> {
        match self {
            Self::Params(function) => parcel.handle_types(function.signature.param_types()),
            Self::Result(function) => parcel.handle_types(&function.signature.result),
            Self::Item(stream) => parcel.handle_types(stream.payload()),
        }
    }
}

impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if !self.interface.is_world() {
            write!(f, "{}.", self.interface.unversioned())?;
        }
        f.write_str(&self.short_name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn versions_are_compatible_as_in_semver() {
        let compatible = |a: &str, b: &str| {
            InterfaceName(format!("a:b/c{a}"))
                .is_compatible_with(&InterfaceName(format!("a:b/c{b}")))
        };
        for (a, b) in [("@1.0.0", "@1.9.2"), ("@0.2.0", "@0.2.7"), ("", "")] {
            assert!(compatible(a, b), "{a} {b}");
        }
        for (a, b) in [
            ("@1.0.0", "@2.0.0"),
            ("@0.1.0", "@0.2.0"),
            ("@0.0.1", "@0.0.2"),
            ("@1.0.0-rc", "@1.0.0"),
            ("", "@1.0.0"),
        ] {
            assert!(!compatible(a, b), "{a} {b}");
        }
    }
}
