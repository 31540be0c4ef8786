//! Runs a call in the process that it was sent to.

use std::sync::Arc;

use bindery_parcel::{Parcel, preview_arguments, preview_result};
use wasmtime::AsContextMut;

use super::request::{check_size, too_large};
use super::{Handle, Reply, Request};
use crate::component::Function;
use crate::kernel::process::{Caller, Frame, GuestStore, Instance, Process, Work};
use crate::model::EventKind;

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
        let traced = process.trace(|id| call_event(id, &caller, function, &args));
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
        let limit = process.limits.message;
        let reply = match handles.export_handles(lifted, function.results(), process, component)? {
            Some(result) => match result.remote_error(&function.signature) {
                Some(error) => Err(error.said_by_callee()),
                None => check_size("result", &result, limit.min(sender_limit)).map(|()| result),
            },
            None => Err(too_large("result", limit)),
        };
        Ok(trace_return(process, traced, function, reply))
    }
}

#[cold]
fn call_event(call: u64, caller: &Caller, function: &Function, args: &Parcel<Handle>) -> EventKind {
    let sender = caller.process().expect("a call has a sender");
    EventKind::Call {
        call,
        caller: sender.identity.clone(),
        function: function.to_string(),
        arguments: preview_arguments(&function.signature, args),
        one_way: caller.call().is_none(),
    }
}

#[inline(always)]
fn trace_return(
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
