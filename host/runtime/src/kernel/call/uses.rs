//! Plain imports: each provider is bound at its first call, for the life of the process.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{BindFlags, BindRequest, Delivery, Intent, ManagerError};
use bindery_parcel::Parcel;
use wasmtime::AsContextMut;

use super::guest_call::GuestCall;
use super::send::TimeLimit;
use super::state::Outcome;
use super::{Handle, ImportSite, NodeRef, Request, Wait};
use crate::kernel::GuestError::Returned;
use crate::kernel::GuestResult;
use crate::kernel::call::Failure;
use crate::kernel::process::{GuestStore, StoreAccess};
use crate::kernel::system::{DirectConnection, DirectConnectionState};
use crate::model::RemoteError;

/// A process's bindings, in the order of its package's providers.
#[derive(Default)]
pub(crate) struct Providers(Vec<Provider>);

#[derive(Default)]
struct Provider {
    connection: Option<Arc<DirectConnection>>,
    /// Valid for as long as the provider's process lives.
    service: Option<NodeRef>,
}

impl Providers {
    #[inline]
    fn get(&mut self, index: usize) -> &mut Provider {
        if self.0.len() <= index {
            self.0.resize_with(index + 1, Provider::default);
        }
        &mut self.0[index]
    }

    #[inline(always)]
    pub(super) fn live_service(&mut self, index: usize) -> Option<NodeRef> {
        let known = self.get(index).service.clone();
        known.filter(|service| !service.owner.is_dead())
    }

    /// For one that has refused a call. A pool that is closing is not dead yet.
    pub(super) fn forget_service(&mut self, index: usize) {
        self.get(index).service = None;
    }
}

#[inline(always)]
pub(super) async fn call(
    store: &mut GuestStore<'_>,
    site: ImportSite,
    provider: usize,
    mut args: Parcel<Handle>,
) -> GuestResult<Parcel<Handle>, Failure> {
    loop {
        let service = match store.data_mut().providers.live_service(provider) {
            Some(service) => service,
            None => {
                let mut access = StoreAccess::Exclusive(store.as_context_mut());
                Box::pin(connect(&mut access, site.component, provider)).await?
            }
        };
        let (process, time_limit) = (&store.data().process, TimeLimit::for_provider(&service));
        let request = Request::new(process, Some(service), site.function(process), args);
        let request = request.map_err(Returned)?;
        match GuestCall::new(store, request, time_limit).await? {
            Outcome::Answered(reply) => return reply.map_err(Returned),
            Outcome::Unsent(request) => {
                store.data_mut().providers.forget_service(provider);
                args = request.args;
            }
        }
    }
}

/// Binds if need be, and waits until the provider is up.
pub(super) async fn connect(
    access: &mut StoreAccess<'_>,
    component: usize,
    index: usize,
) -> GuestResult<NodeRef, Failure> {
    let fail = |error: RemoteError| Err(Returned(error.into()));
    let process = &access.process();
    let (system, name) = (&process.system, &process.package().providers[index]);
    let (context, serving, known) = access.with(|guest| {
        let provider = guest.providers.get(index);
        provider.service = None;
        // The old binding died while it was not in use. A new one may still succeed.
        if let Some(dead) = provider.connection.take_if(|it| it.is_dead()) {
            dead.unbind(system);
        }
        let known = provider.connection.clone();
        let serving = guest.frame.caller.call().cloned();
        (guest.application_context(component), serving, known)
    });
    let context = context.map_err(wasmtime::Error::from)?;
    let wait = match access {
        StoreAccess::Exclusive(_) => Wait::Blocking(serving.as_ref()),
        StoreAccess::Shared(_) => Wait::Concurrent,
    };
    let connection = match known {
        Some(connection) => connection,
        None => {
            let request = BindRequest::new(
                Intent::to(name.clone()),
                BindFlags::AUTO_CREATE,
                Delivery::Direct,
            );
            let bound = DirectConnection::bind(process, context, request, None);
            let new = match wait.for_request(process, bound).await? {
                Ok(connection) => connection,
                Err(refusal) => return fail(refusal_of_call(refusal)),
            };
            let kept = access.with(|guest| {
                let slot = &mut guest.providers.get(index).connection;
                slot.get_or_insert_with(|| new.clone()).clone()
            });
            // Another task has bound it meanwhile.
            if !Arc::ptr_eq(&kept, &new) {
                new.unbind(system);
            }
            kept
        }
    };
    // A local provider is either restarted or given up on, so that wait ends. Another host may stay
    // away for ever.
    let is_remote = system.hosts_with(&name.package_name).is_some();
    let time_limit = if is_remote {
        let of_provider = system.config().timeouts_of(&name.package_name);
        process.timeouts.call.max(of_provider.call)
    } else {
        Duration::MAX
    };
    let Ok(state) = tokio::time::timeout(time_limit, wait.for_service(process, &connection)).await
    else {
        return fail(RemoteError::Unavailable(format!(
            "no host that offers {name} can be reached"
        )));
    };
    match state? {
        Some(DirectConnectionState::Up { service, .. }) => {
            Ok(access.with(|it| it.providers.get(index).service.insert(service).clone()))
        }
        Some(DirectConnectionState::Dead(cause)) => fail(RemoteError::Unavailable(
            connection.explain_loss(system, cause),
        )),
        None => fail(RemoteError::Deadlock),
    }
}

fn refusal_of_call(refusal: ManagerError) -> RemoteError {
    match refusal {
        ManagerError::Denied(why) => RemoteError::Denied(why),
        ManagerError::LimitReached(why) => RemoteError::TooLarge(why),
        other => RemoteError::Unavailable(other.to_string()),
    }
}
