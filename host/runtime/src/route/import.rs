//! What happens when a guest calls one of its routed imports.

use super::guest_call::GuestCall;
use super::one_way::post_from_guest;
use super::request::too_large;
use super::send::Patience;
use super::{Failure, Handle, Reply, Request, boxed, uses};
use crate::load::{Function, Route};
use crate::parcel::{Answer, GuestHandle, Lifted, Parcel};
use crate::process::{Carried, GuestStore, Process};
use crate::{EventKind, Guest, RemoteError};

/// Which import of which of a package's components.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub component: usize,
    pub import: usize,
}

/// Each route has a future of its own, so that a call pays only for the size of one.
#[inline]
pub(crate) fn call_import(
    store: GuestStore<'_>,
    site: Site,
    route: Route,
    lifted: Lifted,
) -> Answer<'_> {
    match route {
        Route::TwoWay => boxed(|| two_way(store, site, lifted)),
        Route::OneWay => boxed(|| one_way(store, site, lifted)),
        Route::Uses(provider) => boxed(|| plain(store, site, provider, lifted)),
    }
}

async fn two_way(
    mut store: GuestStore<'_>,
    site: Site,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let (guest, mut carried) = (store.data_mut(), None);
    let args = site.take_arguments(guest, lifted, &mut carried)?;
    let sender = &guest.process;
    let reply = match args.and_then(|args| Request::new(sender, None, site.function(sender), args))
    {
        Ok(request) => {
            let outcome = GuestCall::new(&mut store, request, Patience::Limited).await?;
            outcome.into_reply()
        }
        Err(error) => Err(error),
    };
    site.deliver(store.data_mut(), reply)
}

async fn one_way(
    mut store: GuestStore<'_>,
    site: Site,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let (guest, mut carried) = (store.data_mut(), None);
    let args = site.take_arguments(guest, lifted, &mut carried)?;
    let sender = &guest.process;
    post_from_guest(sender, &guest.frame.caller, site.function(sender), args).await?;
    Ok(Parcel::default())
}

async fn plain(
    mut store: GuestStore<'_>,
    site: Site,
    provider: usize,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let mut carried = None;
    let reply = match site.take_arguments(store.data_mut(), lifted, &mut carried)? {
        Ok(args) => uses::call(&mut store, site, provider, args).await?,
        Err(error) => Err(error),
    };
    site.deliver(store.data_mut(), reply)
}

impl Site {
    #[inline]
    pub(super) fn function(self, process: &Process) -> &Function {
        &process.package().components[self.component].imports[self.import].function
    }

    /// The outer error traps the caller. The inner one fails the call.
    #[inline(always)]
    fn take_arguments(
        self,
        guest: &mut Guest,
        lifted: Lifted,
        carried: &mut Option<Carried>,
    ) -> wasmtime::Result<Result<Parcel<Handle>, Failure>> {
        let process = &guest.process;
        let params = self.function(process).params();
        let Some(args) = guest
            .handles
            .give_out(lifted, params, process, self.component)?
        else {
            return Ok(Err(too_large("arguments", process.limits.message)));
        };
        Ok(process.carry(args.size(), carried).map(|()| args))
    }

    #[inline(always)]
    fn deliver(self, guest: &mut Guest, reply: Reply) -> wasmtime::Result<Parcel<GuestHandle>> {
        let reply = match reply {
            Ok(result) if result.handles.is_empty() => {
                return result.try_map_handles(|_| unreachable!());
            }
            reply => reply,
        };
        let (process, handles) = (&guest.process, &mut guest.handles);
        let function = self.function(process);
        match reply.and_then(|it| handles.take_in(it, function.results(), process, self.component))
        {
            Ok((result, _no_loans)) => Ok(result),
            Err(error) => fail(process, function, &error),
        }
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
    // The two sides were built from different WIT, which only the operator can put right.
    if let RemoteError::WrongInterface(_) = error {
        caller.emit(|| EventKind::Warning {
            message: format!("its call to {function} failed: {error}"),
        });
    }
    Parcel::failure(&function.signature, error).ok_or_else(|| {
        wasmtime::format_err!("its call to {function} failed, and has no error to return: {error}")
    })
}
