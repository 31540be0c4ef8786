use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::bindings::Exports;
use crate::bindings::bindery::os::manager;
use crate::bindings::service::exports::bindery::os::service::Guest;
use crate::{Binder, Context, Intent, StartFlags, StartMode};

/// A service's life. Each service in the manifest that names this component gets a value of its own.
#[diagnostic::on_unimplemented(note = "for an `AsyncService`, use `async_entry_points!`")]
pub trait Service: Sized + 'static {
    /// Makes the service. [`Context::name`] says which one, if the component holds several.
    fn on_create(context: Context) -> Self;

    /// Gives the binder for an intent. Later clients with that intent get the same answer.
    fn on_bind(&mut self, _intent: Intent) -> Option<Binder> {
        None
    }

    /// The intent's last client has left. True asks for [`on_rebind`](Self::on_rebind).
    fn on_unbind(&mut self, _intent: Intent) -> bool {
        false
    }

    /// The intent has a client again.
    fn on_rebind(&mut self, _intent: Intent) {}

    /// Handles one start, and says what should happen if the process dies.
    fn on_start_command(&mut self, _start: Start) -> StartMode {
        StartMode::Sticky
    }

    /// The service is no longer needed. Connections among its fields unbind as they drop.
    fn on_destroy(self) {}
}

/// One request to start a service.
#[derive(Debug)]
#[non_exhaustive]
pub struct Start {
    /// None when a sticky service is restarted.
    pub intent: Option<Intent>,
    /// Whether this start was delivered before.
    pub flags: StartFlags,
    /// For [`Context::stop_self`].
    pub id: u32,
}

thread_local! {
    static SERVICES: RefCell<BTreeMap<String, Box<dyn Any>>> = RefCell::default();
}

pub(crate) fn put<S: Any>(name: String, service: Box<S>) {
    SERVICES.with_borrow_mut(|services| services.insert(name, service));
}

pub(crate) fn take<S: Any>(name: &str) -> Box<S> {
    let service = SERVICES.with_borrow_mut(|services| services.remove(name));
    service
        .and_then(|service| service.downcast().ok())
        .expect("on-create comes before a service's other callbacks")
}

fn with<S: Service, T>(name: String, callback: impl FnOnce(&mut S) -> T) -> T {
    let mut service = take(&name);
    let answer = callback(&mut service);
    put(name, service);
    answer
}

impl<S: Service> Guest for Exports<S> {
    fn on_create(name: String, context: manager::Context) {
        put(name, Box::new(S::on_create(Context::new(context))));
    }

    fn on_bind(name: String, intent: Intent) -> Option<Binder> {
        with(name, |service: &mut S| service.on_bind(intent))
    }

    fn on_unbind(name: String, intent: Intent) -> bool {
        with(name, |service: &mut S| service.on_unbind(intent))
    }

    fn on_rebind(name: String, intent: Intent) {
        with(name, |service: &mut S| service.on_rebind(intent));
    }

    fn on_start_command(
        name: String,
        intent: Option<Intent>,
        flags: StartFlags,
        id: u32,
    ) -> StartMode {
        with(name, |service: &mut S| {
            service.on_start_command(Start { intent, flags, id })
        })
    }

    fn on_destroy(name: String) {
        take::<S>(&name).on_destroy();
    }
}
