//! What happens when a guest calls an `async` import. Its other tasks go on meanwhile, and if it
//! cancels the call, the future here is dropped.

use std::future::poll_fn;
use std::sync::Arc;

use bindery_parcel::{GuestHandle, Lifted, Parcel};
use wasmtime::component::Accessor;

use super::one_way::post_from_guest;
use super::send::{PendingCall, TimeLimit};
use super::{Call, Failure, Handle, ImportSite, Outcome, Request, Wait, uses};
use crate::kernel::GuestError::Returned;
use crate::kernel::GuestResult;
use crate::kernel::package::Route;
use crate::kernel::process::{Guest, Process, StoreAccess};

pub(crate) async fn call_async_import(
    accessor: &Accessor<Guest>,
    site: ImportSite,
    route: Route,
    lifted: Lifted,
) -> wasmtime::Result<Parcel<GuestHandle>> {
    let (mut access, mut charged) = (StoreAccess::Shared(accessor), None);
    let (caller, serving, args) = access.with(|guest| {
        let args = site.take_arguments(guest, lifted, &mut charged);
        let serving = guest.frame.caller.call().cloned();
        (guest.process.clone(), serving, args)
    });
    caller.check_alive()?;
    let args = args.and_then(|args| {
        if charged.is_none() {
            charged = caller.charge_concurrent(args.size()).map_err(Returned)?;
        }
        Ok(args)
    });
    let function = site.function(&caller);
    let result = match (route, args) {
        (Route::OneWay, args) => {
            Box::pin(post_from_guest(&caller, Wait::Concurrent, function, args)).await?;
            return Ok(Parcel::default());
        }
        (Route::TwoWay, Ok(args)) => match Request::new(&caller, None, function, args) {
            Ok(request) => {
                let outcome = send(&caller, serving, request, TimeLimit::CallTimeout).await;
                outcome.into_reply().map_err(Returned)
            }
            Err(error) => Err(Returned(error)),
        },
        (Route::Uses(provider), Ok(args)) => {
            plain(&mut access, &caller, serving, site, provider, args).await
        }
        (_, Err(error)) => Err(error),
    };
    let reply = match result {
        Ok(result) => Ok(result),
        Err(error) => Err(error.or_trap()?),
    };
    access.with(|guest| site.deliver(guest, reply))
}

async fn plain(
    access: &mut StoreAccess<'_>,
    caller: &Arc<Process>,
    serving: Option<Arc<Call>>,
    site: ImportSite,
    provider: usize,
    mut args: Parcel<Handle>,
) -> GuestResult<Parcel<Handle>, Failure> {
    loop {
        let service = match access.with(|guest| guest.providers.live_service(provider)) {
            Some(service) => service,
            None => Box::pin(uses::connect(access, site.component, provider)).await?,
        };
        let time_limit = TimeLimit::for_provider(&service);
        let request = Request::new(caller, Some(service), site.function(caller), args);
        match send(
            caller,
            serving.clone(),
            request.map_err(Returned)?,
            time_limit,
        )
        .await
        {
            Outcome::Answered(reply) => return reply.map_err(Returned),
            Outcome::Unsent(request) => {
                access.with(|guest| guest.providers.forget_service(provider));
                args = request.args;
            }
        }
    }
}

async fn send(
    caller: &Arc<Process>,
    serving: Option<Arc<Call>>,
    request: Request,
    time_limit: TimeLimit,
) -> Outcome {
    let call = Call::concurrent(caller, &request.target().owner, serving);
    let mut pending = PendingCall::queued(call, request, time_limit);
    let outcome = poll_fn(|cx| pending.poll(cx)).await;
    pending.call.count(&outcome);
    outcome
}
