//! What happens when a guest calls one of its routed imports.

use bindery_parcel::{GuestHandle, ImportFuture, Lifted, Parcel};

use super::guest_call::GuestCall;
use super::one_way::post_from_guest;
use super::request::too_large;
use super::send::TimeLimit;
use super::{Failure, Handle, Reply, Request, Wait, boxed, uses};
use crate::component::Function;
use crate::kernel::GuestError::Returned;
use crate::kernel::GuestResult;
use crate::kernel::package::Route;
use crate::kernel::process::{ArgumentCharge, Guest, GuestStore, Process};
use crate::model::{EventKind, RemoteError};

/// Identifies one import of one of a package's components.
#[derive(Clone, Copy)]
pub(crate) struct ImportSite {
    pub component: usize,
    pub import: usize,
}

/// Each route has its own future, so that a call allocates only as much as its route needs.
#[inline]
pub(crate) fn call_import(
    store: GuestStore<'_>,
    site: ImportSite,
    route: Route,
    lifted: Lifted,
) -> ImportFuture<'_> {
    match route {
        Route::TwoWay => boxed(|| two_way(store, site, lifted)),
        Route::OneWay => boxed(|| one_way(store, site, lifted)),
        Route::Uses(provider) => boxed(|| plain(store, site, provider, lifted)),
    }
}

async fn two_way(
    mut store: GuestStore<'_>,
    site: ImportSite,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let (guest, mut charged) = (store.data_mut(), None);
    let args = site.take_arguments(guest, lifted, &mut charged);
    let sender = &guest.process;
    let request = |args| Request::new(sender, None, site.function(sender), args).map_err(Returned);
    let reply = match args.and_then(request) {
        Ok(request) => {
            let outcome = GuestCall::new(&mut store, request, TimeLimit::CallTimeout).await?;
            outcome.into_reply()
        }
        Err(error) => Err(error.or_trap()?),
    };
    site.deliver(store.data_mut(), reply)
}

async fn one_way(
    mut store: GuestStore<'_>,
    site: ImportSite,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let (guest, mut charged) = (store.data_mut(), None);
    let args = site.take_arguments(guest, lifted, &mut charged);
    let sender = &guest.process;
    let wait = Wait::Blocking(guest.frame.caller.call());
    post_from_guest(sender, wait, site.function(sender), args).await?;
    Ok(Parcel::default())
}

async fn plain(
    mut store: GuestStore<'_>,
    site: ImportSite,
    provider: usize,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let mut charged = None;
    let result = match site.take_arguments(store.data_mut(), lifted, &mut charged) {
        Ok(args) => uses::call(&mut store, site, provider, args).await,
        Err(error) => Err(error),
    };
    let reply = match result {
        Ok(result) => Ok(result),
        Err(error) => Err(error.or_trap()?),
    };
    site.deliver(store.data_mut(), reply)
}

impl ImportSite {
    #[inline]
    pub(super) fn function(self, process: &Process) -> &Function {
        &process.package().components[self.component].imports[self.import].function
    }

    #[inline(always)]
    pub(super) fn take_arguments(
        self,
        guest: &mut Guest,
        lifted: Lifted,
        charged: &mut Option<ArgumentCharge>,
    ) -> GuestResult<Parcel<Handle>, Failure> {
        let process = &guest.process;
        let params = self.function(process).params();
        let Some(args) = guest
            .handles
            .export_handles(lifted, params, process, self.component)?
        else {
            return Err(Returned(too_large("arguments", process.limits.message)));
        };
        process
            .charge_arguments(args.size(), charged)
            .map_err(Returned)?;
        Ok(args)
    }

    #[inline(always)]
    pub(super) fn deliver(
        self,
        guest: &mut Guest,
        reply: Reply,
    ) -> wasmtime::Result<Parcel<GuestHandle>> {
        let reply = match reply {
            Ok(result) if result.handles.is_empty() => {
                return result.try_map_handles(|_| unreachable!());
            }
            reply => reply,
        };
        let (process, handles) = (&guest.process, &mut guest.handles);
        let function = self.function(process);
        match reply
            .and_then(|it| handles.import_handles(it, function.results(), process, self.component))
        {
            Ok((result, _no_borrows)) => Ok(result),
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
