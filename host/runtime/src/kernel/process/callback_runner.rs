//! Enters a guest for a callback, after making its instance if need be.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::timeout;
use wasmtime::AsContextMut;
use wasmtime::component::{Accessor, ComponentNamedList, Lift, Lower};

use super::event_loop::{Exit, leave_for};
use super::{Caller, Ended, Frame, Guest, Instance, Process, StoreAccess, TaskId, Work, watchdog};
use crate::component::CallbackExport;
use crate::model::EventKind;

/// Calls one component's callbacks, each in a frame with the time limit `allowed`.
pub(super) struct CallbackRunner<'a> {
    pub access: StoreAccess<'a>,
    process: Arc<Process>,
    component: usize,
    allowed: Option<Duration>,
}

impl<'a> CallbackRunner<'a> {
    /// The first time, makes the component's instance and calls `on-application-create`.
    pub async fn open(
        mut access: StoreAccess<'a>,
        component: usize,
        allowed: Option<Duration>,
    ) -> wasmtime::Result<Self> {
        let (process, is_made, is_attached, application_created) = access.with(|guest| {
            let instance = &mut guest.instances[component];
            let created = std::mem::replace(&mut instance.application_created, true);
            let is_made = instance.is_made();
            (guest.process.clone(), is_made, guest.is_attached, created)
        });
        match &mut access {
            _ if is_made => {}
            StoreAccess::Exclusive(store) => Instance::make(store, component).await?,
            StoreAccess::Shared(it) => leave_for(it, Exit::Instantiate(component)).await?,
        }
        let mut runner = Self {
            access,
            process: process.clone(),
            component,
            allowed: Some(process.timeouts.foreground),
        };
        if let (false, Some(events)) = (
            application_created,
            &process.linked(component).callbacks.events,
        ) {
            runner.announce(events.application_create.name, String::new());
            runner.call(&events.application_create, ()).await?;
        }
        runner.allowed = allowed.filter(|_| !is_attached);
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
        P: ComponentNamedList + Lower + 'static,
        R: ComponentNamedList + Lift + 'static,
    {
        let entry = Entry {
            component: self.component,
            caller: Caller::Host,
            work: Work::Callback(callback.name),
            allowed: self.allowed,
        };
        self.process.check_alive()?;
        entry.call(&mut self.access, callback, params).await
    }
}

/// How a callback is entered.
struct Entry {
    component: usize,
    caller: Caller,
    work: Work,
    allowed: Option<Duration>,
}

impl Entry {
    async fn call<P, R>(
        self,
        access: &mut StoreAccess<'_>,
        callback: &CallbackExport<P, R>,
        params: P,
    ) -> wasmtime::Result<R>
    where
        P: ComponentNamedList + Lower + 'static,
        R: ComponentNamedList + Lift + 'static,
    {
        let Self {
            component,
            caller,
            work,
            allowed,
        } = self;
        let accessor = match access {
            StoreAccess::Exclusive(store) => {
                let func = callback.func(Instance::handle(store, component)?, &mut *store)?;
                Frame::enter(store, component, caller, work, allowed);
                let result = func.call_async(store.as_context_mut(), params).await?;
                Frame::leave(store)?;
                return Ok(result);
            }
            StoreAccess::Shared(accessor) => *accessor,
        };
        let (func, call, task) = accessor.with(|mut store| {
            let mut store = store.as_context_mut();
            let func = callback.func(Instance::handle(&store, component)?, &mut store)?;
            let call = func.start_call_concurrent(&mut store, params)?;
            let task =
                (store.data_mut().tasks()).add(call.task(), component, caller, work, allowed);
            wasmtime::error::Ok((func, call, task))
        })?;
        // A callback that cannot await is stopped by the meter, which leaves out waits for others.
        let allowed = allowed.filter(|_| callback.is_async);
        let result = func.finish_call_concurrent(accessor, call);
        let result = within_time(accessor, task, allowed, result).await?;
        accessor.with(|mut store| store.data_mut().tasks().finish(task));
        Ok(result)
    }
}

/// Awaits a task that others wait behind. If that takes longer than `allowed`, its process ends.
pub(super) async fn within_time<T>(
    accessor: &Accessor<Guest>,
    task: TaskId,
    allowed: Option<Duration>,
    result: impl Future<Output = wasmtime::Result<T>>,
) -> wasmtime::Result<T> {
    let Some(allowed) = allowed else {
        return result.await;
    };
    let (mut result, reserve) = (pin!(result), watchdog::reserve(allowed));
    if let Ok(result) = timeout(allowed - reserve, &mut result).await {
        return result;
    }
    StoreAccess::Shared(accessor).with(|guest| guest.tasks().warn(task));
    timeout(reserve, result).await.unwrap_or_else(|_| {
        StoreAccess::Shared(accessor).with(|guest| {
            guest.blame(task);
            let allowed = humantime::format_duration(allowed);
            (guest.process).end_as_not_responding(format!(
                "ran or awaited for {allowed}, so spawn long work as a task"
            ));
        });
        Err(Ended.into())
    })
}

/// Runs a worker's handler for a [`HostRequest`](super::HostRequest), under the deadline of a call.
pub(crate) async fn call_handler<P, R>(
    access: &mut StoreAccess<'_>,
    caller: &Arc<Process>,
    handler: &CallbackExport<P, R>,
    params: P,
) -> wasmtime::Result<R>
where
    P: ComponentNamedList + Lower + 'static,
    R: ComponentNamedList + Lift + 'static,
{
    let (process, component) = access.with(|it| (it.process.clone(), it.first_component));
    process.check_alive()?;
    process.system.note_call(&process);
    let entry = Entry {
        component,
        caller: Caller::OneWay(caller.clone()),
        work: Work::Request,
        allowed: Some(process.timeouts.call),
    };
    entry.call(access, handler, params).await
}
