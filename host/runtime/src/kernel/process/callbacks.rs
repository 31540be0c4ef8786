//! Runs the manager's callbacks in a guest. A component that lacks one gets a default.

use std::sync::Arc;

use bindery_manager::{
    Callback, CallbackKind, CallbackResult, ComponentName, ConnectionEvent, ContextId, ServiceCall,
    StartMode,
};
use wasmtime_wasi::I32Exit;

use super::callback_runner::CallbackRunner;
use super::scheduler::finish_calls;
use super::{Process, StoreAccess};
use crate::component::{ConnectionCallbacks, ServiceCallbacks};
use crate::kernel::call::NodeRef;
use crate::kernel::system::describe_callback;

/// Runs the manager's callbacks for this process, as far as a ticket.
pub(super) async fn run_queued(
    process: &Arc<Process>,
    mut access: StoreAccess<'_>,
    up_to: u64,
) -> wasmtime::Result<()> {
    let system = &process.system;
    while let Some(callback) =
        system.manage(|manager, now| manager.begin_callback(process.id, up_to, now))
    {
        let answer = run(process, access.reborrow(), callback).await?;
        system.manage(|manager, now| manager.finish_callback(process.id, answer, now));
    }
    Ok(())
}

async fn run(
    process: &Arc<Process>,
    access: StoreAccess<'_>,
    callback: Callback<NodeRef>,
) -> wasmtime::Result<CallbackResult<NodeRef>> {
    let Callback {
        component,
        time_allowed,
        kind,
    } = callback;
    let callbacks = &process.linked(component).callbacks;
    if let (StoreAccess::Shared(accessor), CallbackKind::Service { call, .. }) = (&access, &kind)
        && matches!(call, ServiceCall::Destroy)
    {
        finish_calls(accessor, component).await;
    }
    let mut runner = CallbackRunner::open(access, component, time_allowed).await?;
    process.emit(|| describe_callback(&kind));
    match kind {
        CallbackKind::Service {
            name,
            context,
            call,
        } => {
            return match &callbacks.service {
                Some(callbacks) => service(runner, callbacks, &name, context, call).await,
                None => default_service(process, &name, call),
            };
        }
        CallbackKind::Connection { key, name, event } => {
            if let Some(callbacks) = &callbacks.connection {
                connection(runner, callbacks, key, &name, event).await?;
            }
        }
        CallbackKind::ActivityCreate {
            name,
            context,
            args,
        } => {
            if let Some(callbacks) = &callbacks.activity {
                let context = runner
                    .access
                    .with(|it| it.own_context(context, name.clone()))?;
                runner
                    .call(&callbacks.create, (name.name.to_string(), context, args))
                    .await?;
            }
        }
        CallbackKind::ActivityDestroy { name } => {
            if let Some(callbacks) = &callbacks.activity {
                runner
                    .call(&callbacks.destroy, (name.name.to_string(),))
                    .await?;
            }
        }
        CallbackKind::RunCommand { name, args } => {
            if let Some(run) = &callbacks.command {
                let args: Vec<_> = std::iter::once(name.package_name.to_string())
                    .chain(args)
                    .collect();
                runner.access.with(|guest| {
                    guest.is_running_command = true;
                    for capability in &process.package().capabilities {
                        capability.prepare_command(guest, &args);
                    }
                });
                let code = exit_code(runner.call(run, ()).await)?;
                // Destructors then run before their services hear that the command has left.
                runner.access.with(|guest| guest.handles.clear());
                return Ok(CallbackResult::Exit(code));
            }
        }
        CallbackKind::Timer { token } => {
            if let Some(events) = &callbacks.events {
                runner.call(&events.timer, (token,)).await?;
            }
        }
    }
    Ok(CallbackResult::Done)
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
    mut runner: CallbackRunner<'_>,
    callbacks: &ServiceCallbacks,
    service: &ComponentName,
    context: ContextId,
    call: ServiceCall,
) -> wasmtime::Result<CallbackResult<NodeRef>> {
    let name = service.name.to_string();
    match call {
        ServiceCall::Create => {
            let context = runner
                .access
                .with(|it| it.own_context(context, service.clone()))?;
            runner.call(&callbacks.create, (name, context)).await?;
        }
        ServiceCall::Bind(intent) => {
            let (binder,) = runner
                .call(&callbacks.bind, (name, (&*intent).into()))
                .await?;
            let node = binder.map(|it| runner.access.with(|guest| guest.handles.remove(it.rep())));
            return Ok(CallbackResult::Binder(node.transpose()?));
        }
        ServiceCall::Unbind(intent) => {
            return Ok(CallbackResult::Rebind(
                runner
                    .call(&callbacks.unbind, (name, (&*intent).into()))
                    .await?
                    .0,
            ));
        }
        ServiceCall::Rebind(intent) => {
            runner
                .call(&callbacks.rebind, (name, (&*intent).into()))
                .await?
        }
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
            return Ok(CallbackResult::Start(
                runner
                    .call(&callbacks.start_command, params)
                    .await?
                    .0
                    .into(),
            ));
        }
        ServiceCall::Destroy => runner.call(&callbacks.destroy, (name,)).await?,
    }
    Ok(CallbackResult::Done)
}

/// The lifecycle of a component that has never heard of Bindery.
pub(super) fn default_service(
    process: &Arc<Process>,
    name: &ComponentName,
    call: ServiceCall,
) -> wasmtime::Result<CallbackResult<NodeRef>> {
    Ok(match (call, process.package().service(&name.name)) {
        (ServiceCall::Bind(_), Some(service)) => CallbackResult::Binder(Some(NodeRef::object(
            process,
            service.component,
            service.default_binder.clone(),
            0,
        )?)),
        (ServiceCall::StartCommand { .. }, _) => CallbackResult::Start(StartMode::Sticky),
        _ => CallbackResult::Done,
    })
}

async fn connection(
    mut runner: CallbackRunner<'_>,
    callbacks: &ConnectionCallbacks,
    key: u64,
    name: &ComponentName,
    event: ConnectionEvent<NodeRef>,
) -> wasmtime::Result<()> {
    let name = name.into();
    match event {
        ConnectionEvent::Connected(node) => {
            let binder = runner.access.with(|it| it.own_binder(node))?;
            runner.call(&callbacks.connected, (key, name, binder)).await
        }
        ConnectionEvent::Disconnected(cause) => {
            runner
                .call(&callbacks.disconnected, (key, name, cause.into()))
                .await
        }
        ConnectionEvent::BindingDied(cause) => {
            runner
                .call(&callbacks.binding_died, (key, name, cause.into()))
                .await
        }
        ConnectionEvent::NullBinding => runner.call(&callbacks.null_binding, (key, name)).await,
    }
}
