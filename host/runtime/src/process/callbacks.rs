//! Runs the host's callbacks in a guest. A component that lacks one gets a default.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{
    Answer, Callback, CallbackKind, ComponentName, ConnectionEvent, ContextId, ServiceCall,
    StartMode,
};
use wasmtime::AsContextMut;
use wasmtime::component::{ComponentNamedList, Lift, Lower, ResourceAny};
use wasmtime_wasi::I32Exit;

use super::frame::Work;
use super::{Frame, GuestStore, Instance, Process, wasi};
use crate::EventKind;
use crate::os::{self, Hook};
use crate::route::{Handles, NodeRef};
use crate::system::describe_callback;

/// One callback's way into a guest.
struct Entry<'a, 'b> {
    store: &'a mut GuestStore<'b>,
    process: Arc<Process>,
    component: usize,
    allowed: Option<Duration>,
}

impl<'a, 'b> Entry<'a, 'b> {
    /// Makes the component's instance if need be.
    async fn open(
        store: &'a mut GuestStore<'b>,
        component: usize,
        allowed: Option<Duration>,
    ) -> wasmtime::Result<Self> {
        Instance::make(store, component).await?;
        let process = store.data().process.clone();
        let greeted = std::mem::replace(&mut store.data_mut().instances[component].greeted, true);
        let foreground = Some(process.system.config.timeouts.foreground);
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

    fn announce(&self, name: &str, detail: String) {
        self.process.emit(|| EventKind::Callback {
            name: name.to_owned(),
            subject: None,
            detail,
        });
    }

    async fn call<P, R>(&mut self, hook: &Hook<P, R>, params: P) -> wasmtime::Result<R>
    where
        P: ComponentNamedList + Lower,
        R: ComponentNamedList + Lift + 'static,
    {
        self.process.check_alive()?;
        let func = hook.func(Instance::handle(self.store, self.component)?, self.store)?;
        let frame = Frame::for_host(self.component, Work::Callback(hook.name));
        let outer = Frame::enter(self.store, frame, self.allowed);
        let result = func.call_async(self.store.as_context_mut(), params).await?;
        Frame::leave(self.store, outer)?;
        Ok(result)
    }
}

/// Runs the manager's callbacks for this process, as far as a ticket.
pub(super) async fn run_queued(
    process: &Arc<Process>,
    mut store: GuestStore<'_>,
    up_to: u64,
) -> wasmtime::Result<()> {
    let system = &process.system;
    while let Some(callback) =
        system.manage(|manager, now| manager.begin_callback(process.id, up_to, now))
    {
        let answer = run(process, &mut store, callback).await?;
        system.manage(|manager, now| manager.finish_callback(process.id, answer, now));
    }
    Ok(())
}

async fn run(
    process: &Arc<Process>,
    store: &mut GuestStore<'_>,
    callback: Callback<NodeRef>,
) -> wasmtime::Result<Answer<NodeRef>> {
    let Callback {
        component,
        time_allowed,
        kind,
    } = callback;
    let hooks = &process.package().components[component].callbacks;
    let mut entry = Entry::open(store, component, time_allowed).await?;
    process.emit(|| describe_callback(&kind));
    match kind {
        CallbackKind::Service {
            name,
            context,
            call,
        } => {
            return match &hooks.service {
                Some(hooks) => service(entry, hooks, &name, context, call).await,
                None => default_service(process, &name, call),
            };
        }
        CallbackKind::Connection { key, name, event } => {
            if let Some(hooks) = &hooks.connection {
                connection(entry, hooks, key, &name, event).await?;
            }
        }
        CallbackKind::ActivityCreate {
            name,
            context,
            args,
        } => {
            if let Some(hooks) = &hooks.activity {
                let context = entry.store.data_mut().own_context(context, name.clone())?;
                entry
                    .call(&hooks.create, (name.name.to_string(), context, args))
                    .await?;
            }
        }
        CallbackKind::ActivityDestroy { name } => {
            if let Some(hooks) = &hooks.activity {
                entry.call(&hooks.destroy, (name.name.to_string(),)).await?;
            }
        }
        CallbackKind::RunCommand { name, args } => {
            if let Some(run) = &hooks.command {
                let args: Vec<_> = std::iter::once(name.package_name.to_string())
                    .chain(args)
                    .collect();
                entry.store.data_mut().wasi = wasi::context(process, Some(&args))?;
                let code = exit_code(entry.call(run, ()).await)?;
                // Destructors then run before their services hear that the command has left.
                entry.store.data_mut().handles = Handles::default();
                return Ok(Answer::Exit(code));
            }
        }
        CallbackKind::Timer { token } => {
            if let Some(events) = &hooks.events {
                entry.call(&events.timer, (token,)).await?;
            }
        }
    }
    Ok(Answer::Done)
}

fn exit_code(outcome: wasmtime::Result<(Result<(), ()>,)>) -> wasmtime::Result<u8> {
    match outcome {
        Ok((result,)) => Ok(result.is_err().into()),
        Err(error) => error
            .downcast_ref()
            .map(|I32Exit(code)| *code as u8)
            .ok_or(error),
    }
}

async fn service(
    mut entry: Entry<'_, '_>,
    hooks: &os::ServiceHooks,
    service: &ComponentName,
    context: ContextId,
    call: ServiceCall,
) -> wasmtime::Result<Answer<NodeRef>> {
    let name = service.name.to_string();
    match call {
        ServiceCall::Create => {
            let context = entry
                .store
                .data_mut()
                .own_context(context, service.clone())?;
            entry.call(&hooks.create, (name, context)).await?;
        }
        ServiceCall::Bind(intent) => {
            let (binder,) = entry.call(&hooks.bind, (name, (&*intent).into())).await?;
            let handles = &mut entry.store.data_mut().handles;
            return Ok(Answer::Binder(
                binder.map(|it| handles.remove(it.rep())).transpose()?,
            ));
        }
        ServiceCall::Unbind(intent) => {
            return Ok(Answer::Rebind(
                entry
                    .call(&hooks.unbind, (name, (&*intent).into()))
                    .await?
                    .0,
            ));
        }
        ServiceCall::Rebind(intent) => entry.call(&hooks.rebind, (name, (&*intent).into())).await?,
        ServiceCall::StartCommand {
            intent,
            flags,
            start_id,
        } => {
            let params = (
                name,
                intent.as_deref().map(Into::into),
                flags.into(),
                start_id,
            );
            return Ok(Answer::Start(
                entry.call(&hooks.start_command, params).await?.0.into(),
            ));
        }
        ServiceCall::Destroy => entry.call(&hooks.destroy, (name,)).await?,
    }
    Ok(Answer::Done)
}

/// The lifecycle of a component that has never heard of Bindery.
fn default_service(
    process: &Arc<Process>,
    name: &ComponentName,
    call: ServiceCall,
) -> wasmtime::Result<Answer<NodeRef>> {
    Ok(match (call, process.package().service(&name.name)) {
        (ServiceCall::Bind(_), Some(service)) => Answer::Binder(Some(NodeRef::object(
            process,
            service.component,
            service.default_binder.clone(),
            0,
        )?)),
        (ServiceCall::StartCommand { .. }, _) => Answer::Start(StartMode::Sticky),
        _ => Answer::Done,
    })
}

async fn connection(
    mut entry: Entry<'_, '_>,
    hooks: &os::ConnectionHooks,
    key: u64,
    name: &ComponentName,
    event: ConnectionEvent<NodeRef>,
) -> wasmtime::Result<()> {
    let name = name.into();
    match event {
        ConnectionEvent::Connected(node) => {
            let binder = entry.store.data_mut().own_binder(node)?;
            entry.call(&hooks.connected, (key, name, binder)).await
        }
        ConnectionEvent::Disconnected(cause) => {
            entry
                .call(&hooks.disconnected, (key, name, cause.into()))
                .await
        }
        ConnectionEvent::BindingDied(cause) => {
            entry
                .call(&hooks.binding_died, (key, name, cause.into()))
                .await
        }
        ConnectionEvent::NullBinding => entry.call(&hooks.null_binding, (key, name)).await,
    }
}

pub(super) async fn binders_died(mut store: GuestStore<'_>, serial: u64) -> wasmtime::Result<()> {
    let process = store.data().process.clone();
    while let Some(link) = store.data_mut().death_links.take_next(serial) {
        if let Some(events) = &process.package().components[link.component]
            .callbacks
            .events
        {
            let allowed = Some(process.system.config.timeouts.foreground);
            let mut entry = Entry::open(&mut store, link.component, allowed).await?;
            entry.announce(events.binder_died.name, link.token.to_string());
            entry.call(&events.binder_died, (link.token,)).await?;
        }
    }
    Ok(())
}

pub(super) async fn binder_released(
    mut store: GuestStore<'_>,
    component: usize,
    cookie: u64,
) -> wasmtime::Result<()> {
    let process = store.data().process.clone();
    let events = &process.package().components[component].callbacks.events;
    let (true, Some(events)) = (process.confirm_release(component, cookie), events) else {
        return Ok(());
    };
    let mut entry = Entry::open(
        &mut store,
        component,
        Some(process.system.config.timeouts.background),
    )
    .await?;
    entry.announce(events.binder_released.name, cookie.to_string());
    entry.call(&events.binder_released, (cookie,)).await
}

pub(super) async fn destroy_resource(
    mut store: GuestStore<'_>,
    component: usize,
    resource: ResourceAny,
) -> wasmtime::Result<()> {
    let allowed = Some(store.data().process.system.config.timeouts.foreground);
    let frame = Frame::for_host(component, Work::Callback("a resource's destructor"));
    let outer = Frame::enter(&mut store, frame, allowed);
    resource.resource_drop_async(store.as_context_mut()).await?;
    Ok(Frame::leave(&mut store, outer)?)
}
