//! Runs the manager's callbacks in a guest. A component that lacks one gets a default.

use std::sync::Arc;

use bindery_manager::{
    Answer, Callback, CallbackKind, ComponentName, ConnectionEvent, ContextId, ServiceCall,
    StartMode,
};
use wasmtime_wasi::I32Exit;

use super::entry::Entry;
use super::{GuestStore, Process, wasi};
use crate::os;
use crate::route::{Handles, NodeRef};
use crate::system::describe_callback;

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
