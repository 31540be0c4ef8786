//! Plain imports: each provider is bound at its first call, for the life of the process.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{BindFlags, BindRequest, Delivery, Intent, ManagerError};
use bindery_parcel::Parcel;

use super::guest_call::GuestCall;
use super::send::TimeLimit;
use super::state::Outcome;
use super::{Handle, ImportSite, NodeRef, Request, wait_for_request, wait_for_service};
use crate::kernel::GuestError::Returned;
use crate::kernel::GuestResult;
use crate::kernel::call::Failure;
use crate::kernel::process::GuestStore;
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
}

#[inline(always)]
pub(super) async fn call(
    store: &mut GuestStore<'_>,
    site: ImportSite,
    provider: usize,
    mut args: Parcel<Handle>,
) -> GuestResult<Parcel<Handle>, Failure> {
    loop {
        let known = store.data_mut().providers.get(provider).service.clone();
        let service = match known.filter(|service| !service.owner.is_dead()) {
            Some(service) => service,
            None => Box::pin(connect(store, site.component, provider)).await?,
        };
        let process = &store.data().process;
        // No host can detect a cycle that spans hosts, so a remote call needs a time limit.
        let time_limit = match service.remote {
            Some(_) => TimeLimit::CallTimeout,
            None => TimeLimit::None,
        };
        let request = Request::new(process, Some(service), site.function(process), args);
        let request = request.map_err(Returned)?;
        match GuestCall::new(store, request, time_limit).await? {
            Outcome::Answered(reply) => return reply.map_err(Returned),
            Outcome::Unsent(request) => {
                // A pool that is closing is not dead yet.
                store.data_mut().providers.get(provider).service = None;
                args = request.args;
            }
        }
    }
}

/// Binds if need be, and waits until the provider is up.
async fn connect(
    store: &mut GuestStore<'_>,
    component: usize,
    index: usize,
) -> GuestResult<NodeRef, Failure> {
    let fail = |error: RemoteError| Err(Returned(error.into()));
    let process = &store.data().process.clone();
    let (system, name) = (&process.system, &process.package().providers[index]);
    let context = store.data().application_context(component);
    let context = context.map_err(wasmtime::Error::from)?;
    let serving = store.data().frame.caller.call().cloned();
    let provider = store.data_mut().providers.get(index);
    provider.service = None;
    // The old binding died while it was not in use. A new one may still succeed.
    if let Some(dead) = provider
        .connection
        .take_if(|connection| connection.is_dead())
    {
        dead.unbind(system);
    }
    let connection = match &provider.connection {
        Some(connection) => connection.clone(),
        None => {
            let request = BindRequest::new(
                Intent::to(name.clone()),
                BindFlags::AUTO_CREATE,
                Delivery::Direct,
            );
            match wait_for_request(
                process,
                DirectConnection::bind(process, context, request, None),
            )
            .await?
            {
                Ok(connection) => provider.connection.insert(connection).clone(),
                Err(refusal) => return fail(refusal_of_call(refusal)),
            }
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
    let Ok(state) = tokio::time::timeout(
        time_limit,
        wait_for_service(process, serving.as_ref(), &connection),
    )
    .await
    else {
        return fail(RemoteError::Unavailable(format!(
            "no host that offers {name} can be reached"
        )));
    };
    match state? {
        Some(DirectConnectionState::Up { service, .. }) => {
            Ok(provider.service.insert(service).clone())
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
