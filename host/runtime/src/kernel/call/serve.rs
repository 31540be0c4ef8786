//! Runs a call in the process that it was sent to.

use std::sync::Arc;

use bindery_parcel::{Lifted, Parcel, preview_arguments, preview_result};
use wasmtime::AsContextMut;
use wasmtime::component::Accessor;

use super::one_way::finish_one_way;
use super::request::{check_size, too_large};
use super::{Handle, Handles, Reply, Request};
use crate::component::Function;
use crate::kernel::process::{Caller, Frame, Guest, GuestStore, Instance, Process, TaskId, Work};
use crate::model::{EventKind, RemoteError};

const MAX_TRACED_ERROR_LEN: usize = 300;

/// An `Err` is a trap, which ends the process. An error that only fails the call is in the
/// [`Reply`].
#[inline(always)]
pub(crate) fn serve(
    store: &mut GuestStore<'_>,
    process: &Arc<Process>,
    request: Request,
    caller: Caller,
) -> impl Future<Output = wasmtime::Result<Reply>> {
    let (component, index) = (request.target().component, request.function);
    let args = request.into_args();
    // An `async fn` would begin by copying its arguments within the future.
    async move {
        let function = &process.package().components[component].exports[index].function;
        process.check_alive()?;
        process.system.note_call(process);
        let traced = process.trace(|id| call_event(id, process, &caller, function, &args));
        let sender_limit = caller.process().map_or(usize::MAX, |it| it.limits.message);

        let export = Instance::export(store, component, index)?;
        let handles = &mut store.data_mut().handles;
        let (args, borrows) =
            match handles.import_handles(args, function.params(), process, component) {
                Ok(taken) => taken,
                Err(error) => return Ok(trace_return(process, traced, function, Err(error))),
            };

        let allowed = Some(process.timeouts.call);
        Frame::enter(store, component, caller, Work::Export(index), allowed);
        let lifted = export.call(store.as_context_mut(), &args).await?.0;
        Frame::leave(store)?;

        let handles = &mut store.data_mut().handles;
        handles.end_borrows(borrows);
        let reply = reply_with(lifted, handles, function, process, component, sender_limit)?;
        Ok(trace_return(process, traced, function, reply))
    }
}

/// Starts a call as a task of an async process. The future answers it once the task has returned.
pub(crate) fn serve_as_task<'a>(
    mut store: GuestStore<'_>,
    accessor: &'a Accessor<Guest>,
    process: &'a Arc<Process>,
    request: Request,
    caller: Caller,
) -> wasmtime::Result<Option<(TaskId, impl Future<Output = wasmtime::Result<()>> + use<'a>)>> {
    let (component, index) = (request.target().component, request.function);
    let function = &*process.package().components[component].exports[index].function;
    let args = request.into_args();
    process.system.note_call(process);
    let traced = process.trace(|id| call_event(id, process, &caller, function, &args));
    let sender_limit = caller.process().map_or(usize::MAX, |it| it.limits.message);
    let answer = move |caller, reply| {
        let reply = trace_return(process, traced, function, reply);
        match caller {
            Caller::Waiting(call) => call.answer(reply),
            Caller::OneWay(sender) => finish_one_way(&sender, process, component, index, reply),
            Caller::Host => {}
        }
    };

    let handles = &mut store.data_mut().handles;
    let (args, borrows) = match handles.import_handles(args, function.params(), process, component)
    {
        Ok((args, scope)) => (args, handles.borrow_for_task(scope)),
        Err(error) => {
            answer(caller, Err(error));
            return Ok(None);
        }
    };
    let started = Instance::export(&mut store, component, index)
        .and_then(|it| it.start(store.as_context_mut(), accessor, &function.signature, args));
    let (task, result) = started.inspect_err(|_| {
        (caller.call()).inspect(|call| call.fail(RemoteError::DeadObject));
    })?;
    let (work, allowed) = (Work::Export(index), Some(process.timeouts.call));
    let task = (store.data_mut().tasks()).add(task, component, caller, work, allowed);

    let answered = async move {
        let lifted = result.await?;
        process.check_alive()?;
        accessor.with(|mut store| {
            let guest = store.data_mut();
            let handles = &mut guest.handles;
            handles.end_task_borrows(borrows);
            let reply = reply_with(lifted, handles, function, process, component, sender_limit)?;
            answer(guest.tasks().finish(task), reply);
            Ok(())
        })
    };
    Ok(Some((task, answered)))
}

#[inline(always)]
fn reply_with(
    lifted: Lifted,
    handles: &mut Handles,
    function: &Function,
    process: &Arc<Process>,
    component: usize,
    sender_limit: usize,
) -> wasmtime::Result<Reply> {
    let limit = process.limits.message;
    Ok(
        match handles.export_handles(lifted, function.results(), process, component)? {
            Some(result) => match result.remote_error(&function.signature) {
                Some(error) => Err(error.said_by_callee()),
                None => check_size("result", &result, limit.min(sender_limit)).map(|()| result),
            },
            None => Err(too_large("result", limit)),
        },
    )
}

#[cold]
pub(super) fn call_event(
    call: u64,
    callee: &Process,
    caller: &Caller,
    function: &Function,
    args: &Parcel<Handle>,
) -> EventKind {
    let sender = caller.process().expect("a call has a sender");
    EventKind::Call {
        call,
        caller: sender.identity.clone(),
        function: function.to_string(),
        arguments: preview_arguments(&function.signature, args),
        one_way: caller.call().is_none(),
        concurrent: callee.is_async() || callee.is_hosted(),
    }
}

#[inline(always)]
pub(super) fn trace_return(
    process: &Process,
    traced: Option<u64>,
    function: &Function,
    reply: Reply,
) -> Reply {
    match traced {
        Some(call) => emit_return(process, call, function, reply),
        None => reply,
    }
}

#[cold]
fn emit_return(process: &Process, call: u64, function: &Function, reply: Reply) -> Reply {
    process.emit(|| EventKind::Return {
        call,
        result: match &reply {
            Ok(result) => preview_result(&function.signature, result),
            Err(error) => error
                .to_string()
                .chars()
                .take(MAX_TRACED_ERROR_LEN)
                .collect(),
        },
        failed: reply.is_err(),
    });
    reply
}
