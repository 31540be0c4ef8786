//! Enters a guest for a callback, after making its instance if need be.

use std::sync::Arc;
use std::time::Duration;

use wasmtime::AsContextMut;
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use super::{Caller, Frame, GuestStore, Instance, Process, Work};
use crate::component::CallbackExport;
use crate::model::EventKind;

/// Calls one component's callbacks, each in a frame with the time limit `allowed`.
pub(super) struct CallbackRunner<'a, 'b> {
    pub store: &'a mut GuestStore<'b>,
    process: Arc<Process>,
    component: usize,
    allowed: Option<Duration>,
}

impl<'a, 'b> CallbackRunner<'a, 'b> {
    /// The first time, makes the component's instance and calls `on-application-create`.
    pub async fn open(
        store: &'a mut GuestStore<'b>,
        component: usize,
        allowed: Option<Duration>,
    ) -> wasmtime::Result<Self> {
        Instance::make(store, component).await?;
        let process = store.data().process.clone();
        let application_created = std::mem::replace(
            &mut store.data_mut().instances[component].application_created,
            true,
        );
        let foreground = Some(process.timeouts.foreground);
        let mut runner = Self {
            store,
            process: process.clone(),
            component,
            allowed: foreground,
        };
        if let (false, Some(events)) = (
            application_created,
            &process.linked(component).callbacks.events,
        ) {
            runner.announce(events.application_create.name, String::new());
            runner.call(&events.application_create, ()).await?;
        }
        runner.allowed = allowed.filter(|_| !runner.store.data().is_attached);
        Ok(runner)
    }

    pub fn announce(&self, name: &str, detail: String) {
        self.process.emit(|| EventKind::Callback {
            name: name.to_owned(),
            subject: None,
            detail,
        });
    }

    pub async fn call<P, R>(
        &mut self,
        callback: &CallbackExport<P, R>,
        params: P,
    ) -> wasmtime::Result<R>
    where
        P: ComponentNamedList + Lower,
        R: ComponentNamedList + Lift + 'static,
    {
        self.process.check_alive()?;
        let func = callback.func(
            Instance::handle(self.store, self.component)?,
            &mut *self.store,
        )?;
        let work = Work::Callback(callback.name);
        Frame::enter(self.store, self.component, Caller::Host, work, self.allowed);
        let result = func.call_async(self.store.as_context_mut(), params).await?;
        Frame::leave(self.store)?;
        Ok(result)
    }
}

/// Runs a worker's handler for a [`HostRequest`](super::HostRequest), under the deadline of a call.
pub(crate) async fn call_handler<P: ComponentNamedList + Lower>(
    store: &mut GuestStore<'_>,
    caller: &Arc<Process>,
    handler: &CallbackExport<P, ()>,
    params: P,
) -> wasmtime::Result<()> {
    let (process, component) = (&store.data().process, store.data().first_component);
    process.check_alive()?;
    process.system.note_call(process);
    let (caller, allowed) = (Caller::OneWay(caller.clone()), process.timeouts.call);
    let func = handler.func(Instance::handle(store, component)?, &mut *store)?;
    Frame::enter(store, component, caller, Work::Request, Some(allowed));
    func.call_async(store.as_context_mut(), params).await?;
    Ok(Frame::leave(store)?)
}
