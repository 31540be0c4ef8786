//! Tells a guest about objects: that another's has died, or that its own is no longer held.

use wasmtime::AsContextMut;
use wasmtime::component::ResourceAny;

use super::callback_runner::CallbackRunner;
use super::{Caller, Frame, GuestStore, StoreAccess, Work};

pub(super) async fn binders_died(mut access: StoreAccess<'_>, serial: u64) -> wasmtime::Result<()> {
    let process = access.process();
    while let Some(link) = access.with(|guest| guest.death_links.take_next(serial)) {
        if let Some(events) = &process.linked(link.component).callbacks.events {
            let allowed = Some(process.timeouts.foreground);
            let mut runner =
                CallbackRunner::open(access.reborrow(), link.component, allowed).await?;
            runner.announce(events.binder_died.name, link.token.to_string());
            runner.call(&events.binder_died, (link.token,)).await?;
        }
    }
    Ok(())
}

pub(super) async fn binder_released(
    mut access: StoreAccess<'_>,
    component: usize,
    cookie: u64,
) -> wasmtime::Result<()> {
    let process = access.process();
    let events = &process.linked(component).callbacks.events;
    let (true, Some(events)) = (process.confirm_release(component, cookie), events) else {
        return Ok(());
    };
    let mut runner =
        CallbackRunner::open(access, component, Some(process.timeouts.background)).await?;
    runner.announce(events.binder_released.name, cookie.to_string());
    runner.call(&events.binder_released, (cookie,)).await
}

pub(super) async fn destroy_resource(
    mut store: GuestStore<'_>,
    component: usize,
    resource: ResourceAny,
) -> wasmtime::Result<()> {
    let allowed = Some(store.data().process.timeouts.foreground);
    let work = Work::Callback("a resource's destructor");
    Frame::enter(&mut store, component, Caller::Host, work, allowed);
    resource.resource_drop_async(store.as_context_mut()).await?;
    Ok(Frame::leave(&mut store)?)
}
