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
pub(crate) trait Grant: Any + Debug + Send + Sync + RefUnwindSafe {
    /// Whether `others` grant the same. The default value stands for one that they lack.
    fn is_among(&self, others: &Grants) -> bool;
}

impl<T: Any + Debug + Default + PartialEq + Send + Sync + RefUnwindSafe> Grant for T {
    fn is_among(&self, others: &Grants) -> bool {
        self == others.get().unwrap_or(&T::default())
    }
}

/// What each section has read for one package. A capability finds its own by its type.
#[derive(Debug, Clone, Default)]
pub(crate) struct Grants(pub(super) Vec<Arc<dyn Grant>>);

impl Grants {
    /// None if the config has no table for the package.
    pub fn get<T: Any>(&self) -> Option<&T> {
        let mut all = self.0.iter().map(|grant| &**grant as &dyn Any);
        all.find_map(|grant| grant.downcast_ref())
    }

    /// Changes a copy of one grant, and keeps it if that succeeds.
    pub fn change<T: Grant + Clone + Default, E>(
        &mut self,
        change: impl FnOnce(&mut T) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut grant = self.get::<T>().cloned().unwrap_or_default();
        change(&mut grant)?;
        self.0.retain(|it| !(&**it as &dyn Any).is::<T>());
        self.0.push(Arc::new(grant));
        Ok(())
    }
}

impl PartialEq for Grants {
    fn eq(&self, other: &Self) -> bool {
        let covers = |a: &Self, b| a.0.iter().all(|it| (**it).is_among(b));
        covers(self, other) && covers(other, self)
    }
}
