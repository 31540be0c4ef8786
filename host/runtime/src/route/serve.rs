//! Runs a call in the process that it was sent to.

use std::sync::Arc;

use wasmtime::AsContextMut;

use super::request::{check_size, too_large};
use super::{Call, Reply, Request};
use crate::load::Function;
use crate::parcel::{preview_arguments, preview_result};
use crate::process::{Frame, GuestStore, Instance, Process};
use crate::{EventKind, RemoteError};

const LONGEST_TRACED_ERROR: usize = 300;

/// An `Err` ends the process. What goes wrong short of that is in the reply.
pub(crate) async fn serve(
    mut store: GuestStore<'_>,
    request: Request,
    sender: &Arc<Process>,
    call: Option<&Arc<Call>>,
) -> wasmtime::Result<Reply> {
    let Request {
        target,
        function: index,
        args,
    } = request;
    let (process, component) = (&target.owner, target.component);
    let function = &process.package().components[component].exports[index].function;
    process.check_alive()?;
    process.system.note_call(process);

    let traced = process.trace(|id| EventKind::Call {
        call: id,
        caller: sender.identity.clone(),
        function: function.to_string(),
        arguments: preview_arguments(&function.signature, &args),
        one_way: call.is_none(),
    });
    let export = Instance::export(&mut store, component, index)?;
    let guest = store.data_mut();
    let (args, loans) = match guest
        .handles
        .take_in(args, function.params(), process, component)
    {
        Ok(taken) => taken,
        Err(error) => return Ok(trace_return(process, traced, function, Err(error))),
    };

    let frame = Frame::for_call(component, index, sender, call);
    let outer = Frame::enter(&mut store, frame, Some(process.system.config.timeouts.call));
    let lifted = export.call(store.as_context_mut(), args).await?;
    Frame::leave(&mut store, outer)?;

    let handles = &mut store.data_mut().handles;
    handles.end_loans(loans);
    let reply = match handles.give_out(lifted, function.results(), process, component)? {
        Some(result) => match result.remote_error(&function.signature) {
            Some(error) => Err(error.said_by_callee()),
            None => check_size("result", &result, process, sender).map(|()| result),
        },
        None => Err(too_large("result", process.limits.message)),
    };
    Ok(trace_return(process, traced, function, reply))
}

#[inline]
fn trace_return(
    process: &Process,
    traced: Option<u64>,
    function: &Function,
    reply: Reply,
) -> Reply {
    if let Some(call) = traced {
        let result = match &reply {
            Ok(result) => preview_result(&function.signature, result),
            Err(error) => error
                .to_string()
                .chars()
                .take(LONGEST_TRACED_ERROR)
                .collect(),
        };
        process.emit(|| EventKind::Return {
            call,
            result,
            failed: reply.is_err(),
        });
    }
    reply
}

/// Runs a call on top of the frames that the process already has.
pub(super) async fn serve_nested(
    store: &mut GuestStore<'_>,
    request: Request,
    call: &Arc<Call>,
) -> wasmtime::Result<Reply> {
    let (process, component) = (&call.callee, request.target.component);
    let guest = store.data();
    if guest.instances[component].frames > 0 && !process.package().components[component].reentrant {
        return Ok(Err(RemoteError::Deadlock));
    }
    let limit = process.limits.call_depth;
    if guest.depth > limit {
        let why = format!("calls are nested more than {limit} deep; raise `limits.call-depth`");
        return Ok(Err(RemoteError::TooLarge(why)));
    }
    // The frames below unwind with errors of their own, so the cause is noted here.
    serve(store.as_context_mut(), request, &call.caller, Some(call))
        .await
        .inspect_err(|error| process.fail(error))
}

impl RemoteError {
    /// A callee cannot pass for the host, or its caller would take it for dead.
    fn said_by_callee(self) -> Self {
        if self.is_host_only() {
            Self::Failed(self.to_string())
        } else {
            self
        }
    }
}
