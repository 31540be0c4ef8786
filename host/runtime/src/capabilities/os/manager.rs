//! `bindery:os/manager`: a guest's requests, passed on to the manager.
//!
//! The functions are added by hand, since generated ones cannot take a backtrace.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{self as manager, BindRequest, ContextId, Delivery, ManagerError, Origin};
use bindery_parcel::BinderHandle;
use wasmtime::component::{Accessor, Linker, Resource, ResourceType};
use wasmtime::{AsContextMut, Result, WasmBacktrace, ensure, format_err};

use crate::component::backtrace;
use crate::component::bindings::ContextHandle;
use crate::component::bindings::intents::{ComponentName, Intent};
use crate::component::bindings::manager::{self as wit, BindOptions};
use crate::kernel::GuestError::Returned;
use crate::kernel::GuestResult;
use crate::kernel::call::{NodeRef, Wait, wait_for_request};
use crate::kernel::process::{Guest, GuestStore, Process, StoreAccess};
use crate::kernel::system::{DirectConnection, DirectConnectionState, Manager};
use crate::model::EventKind;

type Context = Resource<ContextHandle>;
/// What wasmtime takes from a function that returns `result<T, manager-error>`.
type WitResult<T> = Result<(Result<T, wit::ManagerError>,)>;

pub(super) fn add_to_linker(linker: &mut Linker<Guest>) -> Result<()> {
    let mut manager = linker.instance("bindery:os/manager@0.1.0")?;
    manager.resource(
        "context",
        ResourceType::host::<ContextHandle>(),
        |mut store, rep| {
            store.data_mut().contexts.try_remove(rep as usize);
            Ok(())
        },
    )?;
    manager.func_wrap("[static]context.application", application)?;
    manager.func_wrap("[method]context.name", name)?;
    manager.func_wrap_async("[method]context.bind-service", |store, params| {
        Box::new(bind_service(store, params))
    })?;
    manager.func_wrap_async("[method]context.connect", |store, params| {
        Box::new(connect(store, params))
    })?;
    manager.func_wrap("[method]context.unbind-service", unbind_service)?;
    manager.func_wrap_async("[method]context.start-service", |store, params| {
        Box::new(start_service(store, params))
    })?;
    manager.func_wrap_async("[method]context.stop-service", |store, params| {
        Box::new(stop_service(store, params))
    })?;
    manager.func_wrap("[method]context.stop-self", stop_self)?;
    manager.func_wrap("[method]context.finish", finish)?;
    manager.func_wrap_async("query-services", |store, params| {
        Box::new(query_services(store, params))
    })?;
    manager.func_wrap("post-delayed", post_delayed)?;
    manager.func_wrap("cancel-timer", cancel_timer)
}

fn context_of<'a>(
    guest: &'a Guest,
    context: &Context,
) -> Result<&'a (ContextId, manager::ComponentName)> {
    let entry = guest.contexts.get(context.rep() as usize);
    entry.ok_or_else(|| format_err!("used a context that it does not hold"))
}

fn caller(guest: &Guest, context: &Context) -> Result<(Arc<Process>, ContextId)> {
    Ok((guest.process.clone(), context_of(guest, context)?.0))
}

fn manage<T>(
    guest: &Guest,
    context: &Context,
    request: impl FnOnce(&mut Manager, ContextId, Duration) -> T,
) -> Result<T> {
    let (context, _) = *context_of(guest, context)?;
    Ok(guest
        .process
        .system
        .manage(|manager, now| request(manager, context, now)))
}

fn to_wit<T>(guest: &Guest, request: &str, outcome: GuestResult<T, ManagerError>) -> WitResult<T> {
    let refusal = match outcome {
        Ok(value) => return Ok((Ok(value),)),
        Err(error) => error.or_trap()?,
    };
    guest.process.emit(|| EventKind::Refused {
        request: request.to_owned(),
        reason: refusal.to_string(),
    });
    Ok((Err(refusal.into()),))
}

fn origin(store: &GuestStore) -> Option<Origin> {
    Some(Arc::new(backtrace::Origin::new(&WasmBacktrace::capture(
        store,
    ))))
}

fn bind_request(
    store: &GuestStore,
    intent: Intent,
    options: BindOptions,
    delivery: Delivery,
) -> BindRequest {
    BindRequest {
        intent: intent.into(),
        options: options.into(),
        delivery,
        origin: origin(store),
    }
}

fn application(mut store: GuestStore, (): ()) -> Result<(Context,)> {
    let guest = store.data_mut();
    let context = guest.application_context(guest.frame.component)?;
    let name = manager::ComponentName::new(guest.process.package_name.clone(), "");
    Ok((guest.own_context(context, name)?,))
}

fn name(store: GuestStore, (context,): (Context,)) -> Result<(ComponentName,)> {
    Ok(((&context_of(store.data(), &context)?.1).into(),))
}

async fn bind_service(
    store: GuestStore<'_>,
    (context, intent, key, options): (Context, Intent, u64, BindOptions),
) -> WitResult<()> {
    let request = bind_request(&store, intent, options, Delivery::Callbacks { key });
    let (process, context) = caller(store.data(), &context)?;
    let outcome = wait_for_request(&process, process.bind(context, request, |_, _| ())).await?;
    to_wit(store.data(), "bind-service", outcome.map_err(Returned))
}

async fn connect(
    mut store: GuestStore<'_>,
    (context, intent, key, options, timeout_ms): (Context, Intent, u64, BindOptions, u32),
) -> WitResult<Resource<BinderHandle>> {
    let request = bind_request(&store, intent, options, Delivery::FirstDirect { key });
    let guest = store.data_mut();
    let (context, _) = *context_of(guest, &context)?;
    let timeout = Duration::from_millis(timeout_ms.into());
    let wait = Wait::Blocking(guest.frame.caller.call());
    let node = wait_for_binder(&guest.process, wait, context, request, timeout).await;
    let binder = node.and_then(|node| Ok(guest.own_binder(node)?));
    to_wit(guest, "connect", binder)
}

/// `connect` of `bindery:os/tasks`.
pub(super) async fn connect_concurrently(
    accessor: &Accessor<Guest>,
    (context, intent, key, options, timeout_ms): (Context, Intent, u64, BindOptions, u32),
) -> WitResult<Resource<BinderHandle>> {
    let (request, caller) = accessor.with(|mut store| {
        let store = store.as_context_mut();
        let request = bind_request(&store, intent, options, Delivery::FirstDirect { key });
        (request, caller(store.data(), &context))
    });
    let ((process, context), timeout) = (caller?, Duration::from_millis(timeout_ms.into()));
    let node = wait_for_binder(&process, Wait::Concurrent, context, request, timeout).await;
    StoreAccess::Shared(accessor).with(|guest| {
        let binder = node.and_then(|node| Ok(guest.own_binder(node)?));
        to_wit(guest, "connect", binder)
    })
}

async fn wait_for_binder(
    process: &Arc<Process>,
    wait: Wait<'_>,
    context: ContextId,
    request: BindRequest,
    timeout: Duration,
) -> GuestResult<NodeRef, ManagerError> {
    let bound = DirectConnection::bind(process, context, request, None);
    let connection = wait.for_request(process, bound).await?.map_err(Returned)?;
    let unwanted = Unbind(process, &connection);
    let state = tokio::time::timeout(timeout, wait.for_service(process, &connection)).await;
    let Ok(state) = state else {
        return Err(Returned(ManagerError::TimedOut));
    };
    Err(Returned(match state? {
        Some(DirectConnectionState::Up {
            binder: Some(node), ..
        }) => {
            std::mem::forget(unwanted);
            return Ok(node);
        }
        Some(DirectConnectionState::Up { binder: None, .. }) => ManagerError::NullBinding,
        Some(DirectConnectionState::Dead(cause)) => {
            ManagerError::Unavailable(connection.explain_loss(&process.system, cause))
        }
        None => ManagerError::Failed(format!(
            "{} cannot answer while it waits for this process",
            connection.service
        )),
    }))
}

/// Unbinds when dropped, which is also when the guest cancels its `connect`.
struct Unbind<'a>(&'a Process, &'a DirectConnection);

impl Drop for Unbind<'_> {
    fn drop(&mut self) {
        // A death unbinds everything by itself.
        if !self.0.is_dead() {
            self.1.unbind(&self.0.system);
        }
    }
}

fn unbind_service(store: GuestStore, (context, key): (Context, u64)) -> WitResult<()> {
    let origin = origin(&store);
    let outcome = manage(store.data(), &context, |manager, context, now| {
        manager.unbind(context, key, origin, now)
    })?;
    to_wit(store.data(), "unbind-service", outcome.map_err(Returned))
}

async fn start_service(
    store: GuestStore<'_>,
    (context, intent): (Context, Intent),
) -> WitResult<ComponentName> {
    let (process, context) = caller(store.data(), &context)?;
    let outcome = wait_for_request(&process, process.start_service(context, intent.into())).await?;
    to_wit(
        store.data(),
        "start-service",
        outcome.map(|name| (&name).into()).map_err(Returned),
    )
}

async fn stop_service(
    store: GuestStore<'_>,
    (context, intent): (Context, Intent),
) -> WitResult<bool> {
    let (process, context) = caller(store.data(), &context)?;
    let outcome = wait_for_request(&process, process.stop_service(context, intent.into())).await?;
    to_wit(store.data(), "stop-service", outcome.map_err(Returned))
}

fn stop_self(store: GuestStore, (context, start_id): (Context, Option<u32>)) -> Result<(bool,)> {
    Ok((manage(store.data(), &context, |manager, context, now| {
        manager.stop_self(context, start_id, now)
    })?,))
}

fn finish(store: GuestStore, (context, exit_code): (Context, u8)) -> Result<()> {
    Ok(manage(store.data(), &context, |manager, context, now| {
        manager.finish(context, exit_code, now)
    })??)
}

async fn query_services(
    store: GuestStore<'_>,
    (intent,): (Intent,),
) -> Result<(Vec<ComponentName>,)> {
    let (process, component) = (store.data().process.clone(), store.data().frame.component);
    let context = store.data().application_context(component)?;
    let found = wait_for_request(&process, process.query(context, intent.into())).await?;
    Ok((found.iter().map(Into::into).collect(),))
}

fn post_delayed(store: GuestStore, (token, delay_ms): (u64, u64)) -> Result<()> {
    let (process, component) = (&store.data().process, store.data().frame.component);
    ensure!(
        process.package().components[component]
            .callbacks
            .events
            .is_some(),
        "set a timer, but does not export bindery:os/events to hear of it"
    );
    let delay = Duration::from_millis(delay_ms);
    Ok(process
        .system
        .manage(|manager, now| manager.post_delayed(process.id, component, token, delay, now))?)
}

fn cancel_timer(store: GuestStore, (token,): (u64,)) -> Result<()> {
    let (process, component) = (&store.data().process, store.data().frame.component);
    process
        .system
        .manage(|manager, _| manager.cancel_timer(process.id, component, token));
    Ok(())
}
