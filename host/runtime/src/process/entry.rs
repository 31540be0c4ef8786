//! Enters a guest for a callback, after making its instance if need be.

use std::sync::Arc;
use std::time::Duration;

use wasmtime::AsContextMut;
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use super::{Caller, Frame, GuestStore, Instance, Process, Work};
use crate::EventKind;
use crate::os::Hook;

/// One callback's way into a guest.
pub(super) struct Entry<'a, 'b> {
    pub store: &'a mut GuestStore<'b>,
    process: Arc<Process>,
    component: usize,
    allowed: Option<Duration>,
}

impl<'a, 'b> Entry<'a, 'b> {
    /// Makes the component's instance if need be.
    pub async fn open(
        store: &'a mut GuestStore<'b>,
        component: usize,
        allowed: Option<Duration>,
    ) -> wasmtime::Result<Self> {
        Instance::make(store, component).await?;
        let process = store.data().process.clone();
        let greeted = std::mem::replace(&mut store.data_mut().instances[component].greeted, true);
        let foreground = Some(process.timeouts.foreground);
        let mut entry = Self {
            store,
            process: process.clone(),
            component,
            allowed: foreground,
        };
        if let (false, Some(events)) = (
            greeted,
            &process.package().components[component].callbacks.events,
        ) {
            entry.announce(events.application_create.name, String::new());
            entry.call(&events.application_create, ()).await?;
        }
        entry.allowed = allowed;
        Ok(entry)
    }

    pub fn announce(&self, name: &str, detail: String) {
        self.process.emit(|| EventKind::Callback {
            name: name.to_owned(),
            subject: None,
            detail,
        });
    }

    pub async fn call<P, R>(&mut self, hook: &Hook<P, R>, params: P) -> wasmtime::Result<R>
    where
        P: ComponentNamedList + Lower,
        R: ComponentNamedList + Lift + 'static,
    {
        self.process.check_alive()?;
        let func = hook.func(Instance::handle(self.store, self.component)?, self.store)?;
        let work = Work::Callback(hook.name);
        Frame::enter(self.store, self.component, Caller::Host, work, self.allowed);
        let result = func.call_async(self.store.as_context_mut(), params).await?;
        Frame::leave(self.store)?;
        Ok(result)
    }
}
