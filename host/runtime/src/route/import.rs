//! What happens when a guest calls one of its routed imports.

use wasmtime::AsContextMut;

use super::one_way::post_from_guest;
use super::request::too_large;
use super::send::call_from_guest;
use super::{Request, uses};
use crate::load::{Function, Route};
use crate::parcel::{GuestHandle, Lifted, Parcel};
use crate::process::{GuestStore, Process};
use crate::{EventKind, RemoteError};

pub(crate) async fn call_import(
    mut store: GuestStore<'_>,
    component: usize,
    index: usize,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let process = store.data().process.clone();
    let import = &process.package().components[component].imports[index];
    let function = &import.function;
    let handles = &mut store.data_mut().handles;
    let args = handles
        .give_out(lifted, function.params(), &process, component)?
        .ok_or_else(|| too_large("arguments", process.limits.message));
    let mut _carried = None;
    let args = args.and_then(|args| {
        _carried = process.carry(args.size())?;
        Ok(args)
    });

    let reply = match (&import.route, args) {
        (Route::OneWay, args) => {
            post_from_guest(&process, function, args).await?;
            return Ok(Parcel::default());
        }
        (Route::TwoWay, args) => {
            match args.and_then(|args| Request::to_binder(&process, function, args)) {
                Ok(request) => {
                    let timeout = Some(process.system.config.timeouts.call);
                    call_from_guest(store.as_context_mut(), &process, request, timeout)
                        .await?
                        .into_reply()
                }
                Err(error) => Err(error),
            }
        }
        (Route::Uses(provider), Ok(args)) => {
            uses::call(
                store.as_context_mut(),
                &process,
                component,
                *provider,
                function,
                args,
            )
            .await?
        }
        (Route::Uses(_), Err(error)) => Err(error),
    };

    let handles = &mut store.data_mut().handles;
    match reply.and_then(|result| handles.take_in(result, function.results(), &process, component))
    {
        Ok((result, _no_loans)) => Ok(result),
        Err(error) => fail(&process, function, &error),
    }
}

#[cold]
fn fail(
    caller: &Process,
    function: &Function,
    error: &RemoteError,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    if error.is_host_only() {
        caller.trace(|_| EventKind::CallFailed {
            function: function.to_string(),
            reason: error.to_string(),
        });
    }
    Parcel::failure(&function.signature, error).ok_or_else(|| {
        wasmtime::format_err!("its call to {function} failed, and has no error to return: {error}")
    })
}
