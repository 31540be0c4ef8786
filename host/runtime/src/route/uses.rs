//! Plain imports: each provider is bound at its first call, for the life of the process.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{BindFlags, BindRequest, Delivery, Intent, ManagerError};

use super::call::Outcome;
use super::guest_call::GuestCall;
use super::send::Patience;
use super::{Handle, NodeRef, Reply, Request, Site, wait_for_host, wait_for_link};
use crate::RemoteError;
use crate::parcel::Parcel;
use crate::process::GuestStore;
use crate::system::{Link, LinkState};

/// A process's bindings, in the order of its package's providers.
#[derive(Default)]
pub(crate) struct Providers(Vec<Provider>);

#[derive(Default)]
struct Provider {
    link: Option<Arc<Link>>,
    /// Good for as long as its process lives.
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
    site: Site,
    provider: usize,
    mut args: Parcel<Handle>,
) -> wasmtime::Result<Reply> {
    loop {
        let known = store.data_mut().providers.get(provider).service.clone();
        let service = match known.filter(|service| !service.owner.is_dead()) {
            Some(service) => service,
            None => match Box::pin(connect(store, site.component, provider)).await? {
                Ok(service) => service,
                Err(error) => return Ok(Err(error.into())),
            },
        };
        let process = &store.data().process;
        // No host can see a ring that spans hosts, so there a call needs a time limit.
        let patience = match service.proxy {
            Some(_) => Patience::Limited,
            None => Patience::Endless,
        };
        let request = match Request::new(process, Some(service), site.function(process), args) {
            Ok(request) => request,
            Err(error) => return Ok(Err(error)),
        };
        match GuestCall::new(store, request, patience).await? {
            Outcome::Answered(reply) => return Ok(reply),
            Outcome::Unsent(request) => args = request.args,
        }
    }
}

/// Binds if need be, and waits until the provider is up.
async fn connect(
    store: &mut GuestStore<'_>,
    component: usize,
    index: usize,
) -> wasmtime::Result<Result<NodeRef, RemoteError>> {
    let process = &store.data().process.clone();
    let (system, name) = (&process.system, &process.package().providers[index]);
    let context = store.data().application_context(component)?;
    let serving = store.data().frame.caller.call().cloned();
    let provider = store.data_mut().providers.get(index);
    provider.service = None;
    // A binding that died while it was not in use says nothing about a new one.
    if let Some(dead) = provider.link.take_if(|link| link.is_dead()) {
        dead.unbind(system);
    }
    let link = match &provider.link {
        Some(link) => link.clone(),
        None => {
            let request = BindRequest::new(
                Intent::to(name.clone()),
                BindFlags::AUTO_CREATE,
                Delivery::Direct,
            );
            match wait_for_host(process, Link::bind(process, context, request, None)).await? {
                Ok(link) => provider.link.insert(link).clone(),
                Err(refusal) => return Ok(Err(refusal_of_call(refusal))),
            }
        }
    };
    // A provider here restarts or is given up on, but another host may stay away for good.
    let is_remote = system
        .network
        .get()
        .is_some_and(|network| network.wants(&name.package_name));
    let patience = if is_remote {
        let of_provider = system.config.timeouts_of(&name.package_name);
        process.timeouts.call.max(of_provider.call)
    } else {
        Duration::MAX
    };
    let Ok(state) =
        tokio::time::timeout(patience, wait_for_link(process, serving.as_ref(), &link)).await
    else {
        return Ok(Err(RemoteError::Unavailable(format!(
            "no host that offers {name} can be reached"
        ))));
    };
    Ok(match state? {
        Some(LinkState::Up { service, .. }) => Ok(provider.service.insert(service).clone()),
        Some(LinkState::Dead(cause)) => {
            Err(RemoteError::Unavailable(link.explain_loss(system, cause)))
        }
        None => Err(RemoteError::Deadlock),
    })
}

fn refusal_of_call(refusal: ManagerError) -> RemoteError {
    match refusal {
        ManagerError::Denied(why) => RemoteError::Denied(why),
        ManagerError::LimitReached(why) => RemoteError::TooLarge(why),
        other => RemoteError::Unavailable(other.to_string()),
    }
}
