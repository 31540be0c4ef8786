//! The lifecycle of services and activities, with methods that can await.

// A guest has one thread, so nobody needs these futures to be `Send`.
#![allow(async_fn_in_trait)]

use crate::bindings::Exports;
use crate::bindings::async_activity::exports::bindery::os::async_activity;
use crate::bindings::async_notices::exports::bindery::os::{
    async_events, async_service_connection,
};
use crate::bindings::async_service::exports::bindery::os::async_service;
use crate::bindings::bindery::os::manager;
use crate::bindings::notices::exports::bindery::os::{events, service_connection};
use crate::{
    Activity, Binder, Cause, ComponentName, Context, Error, Intent, Service, Start, StartFlags,
    StartMode, activity, service,
};

/// A [`Service`] whose methods can await. They still run one at a time, and calls are served meanwhile.
pub trait AsyncService: Sized + 'static {
    /// See [`Service::on_create`].
    async fn on_create(context: Context) -> Self;

    /// See [`Service::on_bind`].
    async fn on_bind(&mut self, _intent: Intent) -> Option<Binder> {
        None
    }

    /// See [`Service::on_unbind`].
    async fn on_unbind(&mut self, _intent: Intent) -> bool {
        false
    }

    /// See [`Service::on_rebind`].
    async fn on_rebind(&mut self, _intent: Intent) {}

    /// See [`Service::on_start_command`].
    async fn on_start_command(&mut self, _start: Start) -> StartMode {
        StartMode::Sticky
    }

    /// See [`Service::on_destroy`].
    async fn on_destroy(self) {}
}

impl<S: Service> AsyncService for S {
    async fn on_create(context: Context) -> Self {
        Service::on_create(context)
    }

    async fn on_bind(&mut self, intent: Intent) -> Option<Binder> {
        Service::on_bind(self, intent)
    }

    async fn on_unbind(&mut self, intent: Intent) -> bool {
        Service::on_unbind(self, intent)
    }

    async fn on_rebind(&mut self, intent: Intent) {
        Service::on_rebind(self, intent);
    }

    async fn on_start_command(&mut self, start: Start) -> StartMode {
        Service::on_start_command(self, start)
    }

    async fn on_destroy(self) {
        Service::on_destroy(self);
    }
}

/// An [`Activity`] whose methods can await. Each has a deadline, so [`spawn`](crate::tasks::spawn) long work.
pub trait AsyncActivity: Sized + 'static {
    /// See [`Activity::on_create`].
    async fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error>;

    /// See [`Activity::on_destroy`].
    async fn on_destroy(self) {}
}

impl<A: Activity> AsyncActivity for A {
    async fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error> {
        Activity::on_create(context, args)
    }

    async fn on_destroy(self) {
        Activity::on_destroy(self);
    }
}

async fn with<S: AsyncService, T>(name: String, callback: impl AsyncFnOnce(&mut S) -> T) -> T {
    let mut service = service::take(&name);
    let answer = callback(&mut service).await;
    service::put(name, service);
    answer
}

impl<S: AsyncService> async_service::Guest for Exports<S> {
    async fn on_create(name: String, context: manager::Context) {
        service::put(name, Box::new(S::on_create(Context::new(context)).await));
    }

    async fn on_bind(name: String, intent: Intent) -> Option<Binder> {
        with(name, async |it: &mut S| it.on_bind(intent).await).await
    }

    async fn on_unbind(name: String, intent: Intent) -> bool {
        with(name, async |it: &mut S| it.on_unbind(intent).await).await
    }

    async fn on_rebind(name: String, intent: Intent) {
        with(name, async |it: &mut S| it.on_rebind(intent).await).await;
    }

    async fn on_start_command(
        name: String,
        intent: Option<Intent>,
        flags: StartFlags,
        id: u32,
    ) -> StartMode {
        let start = Start { intent, flags, id };
        with(name, async |it: &mut S| it.on_start_command(start).await).await
    }

    async fn on_destroy(name: String) {
        service::take::<S>(&name).on_destroy().await;
    }
}

impl<A: AsyncActivity> async_activity::Guest for Exports<A> {
    async fn on_create(name: String, context: manager::Context, args: Vec<String>) {
        let context = activity::begin(name, context);
        activity::keep(&context, A::on_create(context.clone(), args).await);
    }

    async fn on_destroy(name: String) {
        if let Some(activity) = activity::end::<A>(&name) {
            activity.on_destroy().await;
        }
    }
}

/// Implements async callbacks with the sync ones. What a closure spawns then has a task to run in.
macro_rules! forward {
    ($from:ident to $to:ident: $($name:ident($($argument:ident: $ty:ty),*);)*) => {
        impl $from::Guest for Exports<()> {
            $(async fn $name($($argument: $ty),*) {
                <Self as $to::Guest>::$name($($argument),*);
            })*
        }
    };
}

forward! { async_service_connection to service_connection:
    on_service_connected(connection: u64, name: ComponentName, service: Binder);
    on_service_disconnected(connection: u64, name: ComponentName, cause: Cause);
    on_binding_died(connection: u64, name: ComponentName, cause: Cause);
    on_null_binding(connection: u64, name: ComponentName);
}

forward! { async_events to events:
    on_application_create();
    on_binder_died(token: u64);
    on_binder_released(cookie: u64);
    on_timer(token: u64);
}
