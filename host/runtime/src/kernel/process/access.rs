//! The two ways in which the host reaches a Store.

use std::sync::Arc;

use wasmtime::AsContextMut;
use wasmtime::component::Accessor;

use super::{Guest, GuestStore, Process};

pub(crate) enum StoreAccess<'a> {
    /// Nothing else runs in the process until this is given up.
    Exclusive(GuestStore<'a>),
    /// From the event loop of an async process, whose tasks run at each `await`.
    Shared(&'a Accessor<Guest>),
}

impl StoreAccess<'_> {
    pub fn with<R>(&mut self, work: impl FnOnce(&mut Guest) -> R) -> R {
        match self {
            Self::Exclusive(store) => work(store.data_mut()),
            Self::Shared(accessor) => accessor.with(|mut store| work(store.data_mut())),
        }
    }

    pub fn process(&mut self) -> Arc<Process> {
        self.with(|guest| guest.process.clone())
    }

    pub fn reborrow(&mut self) -> StoreAccess<'_> {
        match self {
            Self::Exclusive(store) => StoreAccess::Exclusive(store.as_context_mut()),
            Self::Shared(accessor) => StoreAccess::Shared(accessor),
        }
    }
}
