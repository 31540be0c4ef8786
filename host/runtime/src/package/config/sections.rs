//! The part of `[package."NAME"]` that belongs to a capability.

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use crate::package::toml::reader::{Shape, Table};

/// One capability's keys, and how to read them.
pub(crate) struct Section {
    pub keys: &'static [&'static str],
    /// The keys whose values are never shown in a snippet.
    pub secret_keys: &'static [&'static str],
    /// The tables that its values may hold.
    pub shapes: &'static [&'static Shape],
    /// Reads its keys from a package's table. Relative folders start from the path.
    pub read: fn(&Table<'_>, &Path) -> Arc<dyn Grant>,
}

/// What a [`Section`] has read. The public `Config` holds it, and so needs all these bounds.
pub(crate) trait Grant: Any + Debug + Send + Sync + RefUnwindSafe {}

impl<T: Any + Debug + Send + Sync + RefUnwindSafe> Grant for T {}

/// What each section has read for one package. A capability finds its own by its type.
#[derive(Debug, Clone, Default)]
pub(crate) struct Grants(pub(super) Vec<Arc<dyn Grant>>);

impl Grants {
    /// None if the config has no table for the package.
    pub fn get<T: Any>(&self) -> Option<&T> {
        let mut all = self.0.iter().map(|grant| &**grant as &dyn Any);
        all.find_map(|grant| grant.downcast_ref())
    }
}
