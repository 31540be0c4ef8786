//! `bindery:os/manager`: a guest's requests, passed on to the manager.
//!
//! The functions are added by hand, since generated ones cannot take a backtrace.

use std::sync::Arc;
use std::time::Duration;

use bindery_manager::{self as records, BindRequest, ContextId, Delivery, ManagerError, Origin};
use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime::{Result, WasmBacktrace, ensure, format_err};

use super::backtrace;
use super::bindings::ContextHandle;
use super::bindings::intents::{ComponentName, Intent};
use super::bindings::manager::{self as wit, BindOptions};
use crate::parcel::BinderHandle;
use crate::process::{GuestStore, Process};
use crate::route::{Call, NodeRef, wait_for_host, wait_for_link};
use crate::system::{Link, LinkState, Manager};
use crate::{EventKind, Guest};

type Context = Resource<ContextHandle>;
/// The outer error traps the guest; the inner one is returned to it.
type Answer<T> = Result<(Result<T, wit::ManagerError>,)>;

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

impl Guest {
    pub(crate) fn own_context(
        &mut self,
        context: ContextId,
        name: records::ComponentName,
    ) -> Result<Context> {
        let limit = self.process.limits.handles;
        ensure!(
            self.contexts.len() < limit,
            "holds {limit} contexts; drop some, or raise `limits.handles`"
        );
        Ok(Resource::new_own(
            self.contexts.insert((context, name)) as u32
        ))
    }

    fn context(&self, context: &Context) -> Result<&(ContextId, records::ComponentName)> {
        let entry = self.contexts.get(context.rep() as usize);
        entry.ok_or_else(|| format_err!("used a context that it does not hold"))
    }

    fn caller(&self, context: &Context) -> Result<(Arc<Process>, ContextId)> {
        Ok((self.process.clone(), self.context(context)?.0))
    }

    fn manage<T>(
        &self,
        context: &Context,
        request: impl FnOnce(&mut Manager, ContextId, Duration) -> T,
    ) -> Result<T> {
        let (context, _) = *self.context(context)?;
        Ok(self
            .process
            .system
            .manage(|manager, now| request(manager, context, now)))
    }

    fn answer<T>(&self, request: &str, outcome: Result<T, ManagerError>) -> Answer<T> {
        if let Err(refusal) = &outcome {
            self.process.emit(|| EventKind::Refused {
                request: request.to_owned(),
                reason: refusal.to_string(),
            });
        }
        Ok((outcome.map_err(Into::into),))
    }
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
    let name = records::ComponentName::new(guest.process.record.package_name.clone(), "");
    Ok((guest.own_context(context, name)?,))
}

fn name(store: GuestStore, (context,): (Context,)) -> Result<(ComponentName,)> {
    Ok(((&store.data().context(&context)?.1).into(),))
}

async fn bind_service(
    store: GuestStore<'_>,
    (context, intent, key, options): (Context, Intent, u64, BindOptions),
) -> Answer<()> {
    let request = bind_request(&store, intent, options, Delivery::Callbacks { key });
    let (process, context) = store.data().caller(&context)?;
    let outcome = wait_for_host(&process, process.bind(context, request, |_, _| ())).await?;
    store.data().answer("bind-service", outcome)
}

async fn connect(
    mut store: GuestStore<'_>,
    (context, intent, key, options, timeout_ms): (Context, Intent, u64, BindOptions, u32),
) -> Answer<Resource<BinderHandle>> {
    let request = bind_request(&store, intent, options, Delivery::FirstDirect { key });
    let guest = store.data_mut();
    let (context, _) = *guest.context(&context)?;
    let timeout = Duration::from_millis(timeout_ms.into());
    let serving = guest.frame.caller.call();
    let binder = match wait_for_binder(&guest.process, serving, context, request, timeout).await? {
        Ok(node) => Ok(guest.own_binder(node)?),
        Err(refusal) => Err(refusal),
    };
    guest.answer("connect", binder)
}

async fn wait_for_binder(
    process: &Arc<Process>,
    serving: Option<&Arc<Call>>,
    context: ContextId,
    request: BindRequest,
    timeout: Duration,
) -> Result<Result<NodeRef, ManagerError>> {
    let system = &process.system;
    let link = match wait_for_host(process, Link::bind(process, context, request, None)).await? {
        Ok(link) => link,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let refusal = match tokio::time::timeout(timeout, wait_for_link(process, serving, &link)).await
    {
        Ok(state) => match state? {
            Some(LinkState::Up {
                binder: Some(node), ..
            }) => return Ok(Ok(node)),
            Some(LinkState::Up { binder: None, .. }) => ManagerError::NullBinding,
            Some(LinkState::Dead(cause)) => {
                ManagerError::Unavailable(link.explain_loss(system, cause))
            }
            None => ManagerError::Failed(format!(
                "{} cannot answer while it waits for this process",
                link.service
            )),
        },
        Err(_) => ManagerError::TimedOut,
    };
    link.unbind(system);
    Ok(Err(refusal))
}

fn unbind_service(store: GuestStore, (context, key): (Context, u64)) -> Answer<()> {
    let origin = origin(&store);
    let outcome = store.data().manage(&context, |manager, context, now| {
        manager.unbind(context, key, origin, now)
    })?;
    store.data().answer("unbind-service", outcome)
}

async fn start_service(
    store: GuestStore<'_>,
    (context, intent): (Context, Intent),
) -> Answer<ComponentName> {
    let (process, context) = store.data().caller(&context)?;
    let outcome = wait_for_host(&process, process.start_service(context, intent.into())).await?;
    store
        .data()
        .answer("start-service", outcome.map(|name| (&name).into()))
}

async fn stop_service(store: GuestStore<'_>, (context, intent): (Context, Intent)) -> Answer<bool> {
    let (process, context) = store.data().caller(&context)?;
    let outcome = wait_for_host(&process, process.stop_service(context, intent.into())).await?;
    store.data().answer("stop-service", outcome)
}

fn stop_self(store: GuestStore, (context, start_id): (Context, Option<u32>)) -> Result<(bool,)> {
    Ok((store.data().manage(&context, |manager, context, now| {
        manager.stop_self(context, start_id, now)
    })?,))
}

fn finish(store: GuestStore, (context, exit_code): (Context, u8)) -> Result<()> {
    Ok(store.data().manage(&context, |manager, context, now| {
        manager.finish(context, exit_code, now)
    })??)
}

async fn query_services(
    store: GuestStore<'_>,
    (intent,): (Intent,),
) -> Result<(Vec<ComponentName>,)> {
    let (process, component) = (store.data().process.clone(), store.data().frame.component);
    let context = store.data().application_context(component)?;
    let found = wait_for_host(&process, process.query(context, intent.into())).await?;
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
